"""Three Hann DFTs half a cycle apart, at 800 samples/s. The frequency refers to 5 samples before the report."""

import numpy as np

HOP, SIZE, LAG = 8, 47, 5


def estimate(x, sampling_rate, nominal_frequency):
    turn, dt = 2 * np.pi * nominal_frequency / sampling_rate, HOP / sampling_rate
    n, window = np.arange(SIZE) - SIZE // 2, np.hanning(SIZE + 2)[1:-1]
    p = np.convolve(x, window * np.exp(1j * turn * n), "same")
    early, late = (np.angle(a / b * np.exp(-1j * turn * HOP)) for a, b in ((p, np.roll(p, HOP)), (np.roll(p, -HOP), p)))
    deviation = np.roll((early + late) / (4 * np.pi * dt), LAG)
    gain = window.sum() - (window * n**2).sum() * (2 * np.pi * deviation / sampling_rate) ** 2 / 2
    return np.sqrt(2) * p / gain, nominal_frequency + deviation, (late - early) / (2 * np.pi * dt**2)
