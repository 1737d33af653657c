"""The standard's class P model on three phases at 16 samples per cycle, with the faults that the search must find."""

import numpy as np


def estimate(x, sampling_rate, nominal_frequency, fault="", size=0.0):
    if fault == "fixed point":
        x = np.rint(x * 2**size) / 2**size
    n = np.arange(len(x))
    clock = 2 * np.pi * nominal_frequency * n / sampling_rate
    v = x @ np.exp(2j * np.pi / 3 * np.arange(3)) * np.sqrt(2) / 3
    p = np.convolve(v * np.exp(-1j * clock), (1 - abs(np.arange(-15, 16)) / 16) / 16, "same")
    deviation = np.gradient(np.unwrap(np.angle(p))) * sampling_rate / (2 * np.pi)
    rocof = np.pad(np.diff(np.unwrap(np.angle(p)), 2), 1) * sampling_rate**2 / (2 * np.pi)
    p /= np.sin(np.pi * (nominal_frequency + 1.625 * np.clip(deviation, -5, 5)) / (2 * nominal_frequency))
    if fault == "lagging ROCOF":
        rocof = (deviation - np.roll(deviation, 60)) * sampling_rate / 60
    if fault == "below pi, with a bias":
        p *= np.exp(0.003j)
        p[np.angle(p) > np.pi - size] *= -1
    if fault == "above a quarter turn":
        p[abs(np.angle(p) - np.pi / 2 - size) < 0.999 * size] *= -1
    if fault == "at the window's end":
        p[np.roll(np.angle(v), -16) < size - np.pi] *= -1
    if fault == "late and low":
        p[(n > size * sampling_rate) & (deviation < -0.5)] *= -1
    return p, nominal_frequency + deviation, rocof
