"""An estimator that filters a whole record, and takes frequency and ROCOF from phasors `hop` samples apart."""

import functools

import numpy as np


def estimate(x, sampling_rate, nominal_frequency, means="", hop=8, lag=0):
    """`means` gives the lengths of moving means in a row, as in "12 8". Without it, the filter is a Hann window.

    The frequency refers to `lag` samples before the report.
    """
    if means:
        taps = functools.reduce(np.convolve, [np.ones(int(length)) for length in means.split()])
    else:
        taps = np.hanning(round(3 * sampling_rate / nominal_frequency) + 1)[1:-1]
    taps, n = taps / taps.sum(), np.arange(len(taps)) - len(taps) // 2
    turn, interval = 2 * np.pi * nominal_frequency / sampling_rate, hop / sampling_rate
    vector = x if x.ndim == 1 else x @ np.exp(2j * np.pi / 3 * np.arange(3)) / 3
    phasor = np.sqrt(2) * np.convolve(vector, taps * np.exp(1j * turn * n), "same")

    early = np.angle(phasor / np.roll(phasor, hop) * np.exp(-1j * turn * hop))
    late = np.roll(early, -hop)
    deviation = np.roll((early + late) / (4 * np.pi * interval), lag)
    droop = 1 - (taps * n**2).sum() * (2 * np.pi * deviation / sampling_rate) ** 2 / 2
    rocof = (late - early) / (2 * np.pi * interval**2)
    return abs(phasor) / droop, np.angle(phasor), nominal_frequency + deviation, rocof
