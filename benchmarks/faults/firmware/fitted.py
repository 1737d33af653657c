"""A three-phase estimator of a whole record at 16 samples per cycle, which fits parabolas to the angle.

Two running means of one cycle give the positive sequence. A parabola through `2 * reach + 1` of its angles gives
frequency and ROCOF. `fault` plants one fault.
"""

import numpy as np
from scipy.signal import savgol_filter

CLARKE = np.sqrt(2) / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
TAPS = np.convolve(np.ones(16), np.ones(16)) / 256


def estimate(x, sampling_rate, nominal_frequency, fault="", reach=4, lag=0.0, lift=0.0):
    """`lag` delays the magnitude by that many samples. `lift` is a share of the deviation that is added to it."""
    samples = np.arange(len(x))
    carrier = np.exp(2j * np.pi * (samples % 16) / 16)
    phasor = np.convolve(x @ CLARKE * carrier.conj(), TAPS, "same")
    angle = np.unwrap(np.angle(phasor))
    if fault == "single_precision_angle":  # The unwrapped angle of a long record runs out of digits.
        angle = angle.astype(np.float32).astype(float)
    deviation, rocof = (
        savgol_filter(angle, 2 * reach + 1, 2, order, 1 / sampling_rate, mode="nearest") / (2 * np.pi)
        for order in (1, 2)
    )
    cycles = np.clip(deviation, -5, 5) / sampling_rate
    magnitude = np.interp(samples - lag, samples, abs(phasor) * (np.sinc(cycles) / np.sinc(16 * cycles)) ** 2)

    if fault == "arccos_domain":  # Rounding takes a cosine just over 1, where the angle is near 0.
        magnitude = np.where(np.cos(np.angle(phasor * carrier)) * (1 + 1e-12) > 1, np.nan, magnitude)
    if fault == "median_on_alarm":  # While ROCOF is high, the frequency is checked against the next two cycles.
        deviation = np.where(abs(rocof) > 2.3, (deviation + np.roll(deviation, -32) * 1e-3) / 1.001, deviation)
    if fault == "notch_in_the_range":  # A notch against a local beat at 49.35 Hz also dents the calibration.
        magnitude *= 1 - 0.015 / (1 + ((deviation + 0.65) / 0.001) ** 2)
    return magnitude, np.angle(phasor * carrier), nominal_frequency + (1 + lift) * deviation, rocof
