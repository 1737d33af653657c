"""A first estimate of the frequency, to tune a model with."""

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Setup
from campaign.estimators.kernels.bins import centred_bins
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.windows import window_weights
from campaign.quantities import Floats, Integers


class HannTuner:
    """A first estimate of the frequency, in DFT bins, by the three-point interpolated DFT under a Hann window."""

    def __init__(self, cycles: float, setup: Setup) -> None:
        """Make the DFT filters for the bins near the nominal frequency, for a window of `cycles` nominal cycles."""
        if cycles < 2:
            raise BadKeyError("cycles", f"{cycles:g} is too short to tune the model; use at least 2")
        self.half = setup.half_window(cycles)
        """The number of samples on each side of the window's centre."""
        self.bin_width = setup.sampling_rate / (2 * self.half)
        """The distance between two bins (Hz)."""
        self._nominal = setup.nominal_frequency / self.bin_width
        # The peak is sought among the bins nearest to nominal +-10 %.
        self._bins = range(round(0.9 * self._nominal) - 1, round(1.1 * self._nominal) + 2)
        window = window_weights("hann", 2 * self.half, cycles, periodic=True)
        self._bank = FilterBank(centred_bins(window, self._bins, setup))

    def __call__(self, x: Floats, centres: Integers) -> Floats:
        """Estimate the frequency in DFT bins about each sample in `centres`, in the shape (trials, phases, reports)."""
        magnitudes = np.abs(self._bank(x, centres - self.half))
        peak = 1 + np.argmax(magnitudes[1:-1], axis=0, keepdims=True)
        below, top, above = (np.take_along_axis(magnitudes, peak + k, 0)[0] for k in (-1, 0, 1))
        offset = 2 * (above - below) / (below + 2 * top + above)
        return self.clip(self._bins[0] + peak[0] + offset)

    def clip(self, tuning: Floats) -> Floats:
        """Limit frequencies in bins to the range that is searched. NaN, as from an all-zero input, becomes nominal."""
        return np.where(np.isnan(tuning), self._nominal, np.clip(tuning, self._bins[0], self._bins[-1]))
