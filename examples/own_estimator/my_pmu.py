"""A small estimator: three Hann-windowed DFTs, half a cycle apart. my_pmu.c and my_pmu.m are the same."""

import numpy as np


def estimate(x, sampling_rate, nominal_frequency):
    """x is one window. The phasor is RMS, and its angle is that of the cosine at the window's centre."""
    # Three Hann-windowed DFTs, half a cycle apart.
    hop = round(sampling_rate / nominal_frequency / 2)
    size, dt = len(x) - 2 * hop, hop / sampling_rate
    t = (np.arange(size) - (size - 1) / 2) / sampling_rate
    window = np.hanning(size)
    weights = window * np.exp(-2j * np.pi * nominal_frequency * t)
    p = np.array([weights @ x[k * hop : k * hop + size] for k in range(3)])

    # How far their angles turn gives the frequency and the ROCOF.
    first, second = np.angle(p[1:] / p[:-1] * np.exp(-2j * np.pi * nominal_frequency * dt))
    deviation = (first + second) / (4 * np.pi * dt)
    rocof = (second - first) / (2 * np.pi * dt**2)

    gain = window @ np.cos(2 * np.pi * deviation * t)  # it droops off nominal
    return np.sqrt(2) * p[1] / gain, nominal_frequency + deviation, rocof
