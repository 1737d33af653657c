"""A three-phase estimator of a whole record at 20 samples per cycle, which also watches the residual voltage.

Running means of one cycle give each phase's phasor. The positive sequence's turn over `span` samples to either side
gives frequency and ROCOF. `fault` plants one fault.
"""

import numpy as np
from numpy.typing import NDArray

CYCLE = 20
ROTATORS = np.exp(2j * np.pi * np.arange(3) / 3)
CARRIER = np.exp(2j * np.pi * np.arange(CYCLE) / CYCLE)
MEAN = np.ones(CYCLE) / CYCLE
CENTRED_MEAN = np.convolve(MEAN, [0.5, 0.5])
TAPS = {1: CENTRED_MEAN, 3: np.convolve(CENTRED_MEAN, np.convolve(MEAN, MEAN))}


def estimate(
    x: NDArray[np.float64],
    sampling_rate: float,
    nominal_frequency: float,
    fault: str = "",
    means: int = 3,
    span: int = 10,
) -> tuple[NDArray[np.float64], ...]:
    """`means` is the number of running means in a row, 1 or 3."""
    carrier = CARRIER[np.arange(len(x)) % CYCLE]

    def filtered(samples: NDArray[np.inexact]) -> NDArray[np.complex128]:
        return np.convolve(np.sqrt(2) * samples * carrier.conj(), TAPS[means], "same")

    phasor = filtered(x @ ROTATORS / 3)
    if fault == "residual_fallback":
        # A residual over 0.5 % is taken for a blown fuse, and phase A is used alone. There is no hysteresis, and the
        # angle jumps at each change by the channels' skew.
        residual = abs(filtered(x.sum(axis=1)))
        phasor = np.where(residual > 0.005, filtered(x[:, 0]), phasor)

    interval = span / sampling_rate
    first = np.angle(phasor * np.roll(phasor, span).conj())
    second = np.roll(first, -span)
    deviation = (first + second) / (4 * np.pi * interval)
    rocof = (second - first) / (2 * np.pi * interval**2)
    cycles = np.clip(deviation, -5, 5) / sampling_rate
    magnitude = abs(phasor) * (np.sinc(cycles) / np.sinc(CYCLE * cycles)) ** means

    if fault == "unbalance_smoothing":
        # While the residual is over 1.25 % of the magnitude, ROCOF is averaged over a period of the unbalance's ripple.
        unbalanced = abs(filtered(x.sum(axis=1))) > 0.0125 * magnitude
        rocof = np.where(unbalanced, np.convolve(rocof, np.ones(11) / 11, "same"), rocof)
    return magnitude, np.angle(phasor * carrier), nominal_frequency + deviation, rocof
