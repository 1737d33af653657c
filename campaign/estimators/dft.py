"""The windowed DFT at the nominal frequency."""

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.demodulation import demodulator
from campaign.estimators.kernels.differences import frequency_from_angle, rate_of_change
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.quantities import Floats, Integers, Measurements


class Dft(Algorithm):
    """The windowed DFT at the nominal frequency. Frequency and ROCOF are differences between reports.

    The window is odd so that it has a centre sample. Its two end samples lie a whole window apart and count
    half each, which keeps the DFT's exact rejection of the image and the harmonics.
    """

    cycles: Cycles = 1
    """Window length in nominal cycles."""
    window: Window = "rectangular"
    """The window."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator: one windowed DFT filter at the nominal frequency, and differences between reports."""
        if self.cycles < 0.5:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short for a DFT; use at least 0.5")
        half = setup.half_window(self.cycles)
        window = window_weights(self.window, 2 * half, self.cycles, periodic=True)
        taps = np.append(window, window[0])
        taps[[0, -1]] /= 2
        phasor_filter = demodulator(taps, setup)
        bank = FilterBank(phasor_filter[:, None])

        def estimate(x: Floats, centres: Integers) -> Measurements:
            (phasor,) = bank.positive_sequence(x, centres - half)
            frequency = frequency_from_angle(phasor, centres, setup)
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(
            estimate=estimate, before=half, after=half, warm_up=2, phasor_filter=phasor_filter, trusted_latency=True
        )
