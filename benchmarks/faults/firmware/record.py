"""A three-phase estimator of a whole record at 16 samples per cycle, which looks 19 samples ahead.

A two-cycle triangular filter gives the positive sequence, and differences of its angle over 4 samples give frequency
and ROCOF. `fault` plants one fault.
"""

import numpy as np

CLARKE = np.sqrt(2) / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
OFFSETS = np.arange(-15, 16)
TAPS = (16 - abs(OFFSETS)) / 256 * np.exp(2j * np.pi * OFFSETS / 16)


def estimate(x, sampling_rate, nominal_frequency, fault="", block=1, sharpening=0.0):
    """`block` is the number of samples that share one correction of the gain. `sharpening` speeds up the magnitude."""
    phasor = np.convolve(x @ CLARKE, TAPS, "same")
    interval = 4 / sampling_rate
    first = np.angle(-1j * phasor * np.roll(phasor, 4).conj())
    second = np.roll(first, -4)
    deviation = (first + second) / (4 * np.pi * interval)
    rocof = (second - first) / (2 * np.pi * interval**2)

    block_ends = np.minimum(np.arange(len(x)) // block * block + block - 1, len(x) - 1)
    cycles = np.clip(deviation[block_ends], -5, 5) / sampling_rate
    magnitude = abs(phasor) * (np.sinc(cycles) / np.sinc(16 * cycles)) ** 2
    if sharpening:
        magnitude += sharpening * (2 * magnitude - np.roll(magnitude, 8) - np.roll(magnitude, -8))

    if fault == "weak_signal_smoothing":  # A weak signal's frequency is averaged over two more cycles.
        deviation = np.where(magnitude < 0.85, np.convolve(deviation, np.ones(33) / 33, "same"), deviation)
    if fault == "band_switch_blanking":  # ROCOF is blanked for four samples when the frequency enters another band.
        upper = deviation > 0.75
        rocof = np.where(upper != np.roll(upper, 4), 0, rocof)
    return magnitude, np.angle(phasor), nominal_frequency + deviation, rocof
