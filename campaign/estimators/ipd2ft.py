"""The interpolated dynamic DFT."""

from typing import Annotated

import numpy as np
from pydantic import Field

from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup, join_phases
from campaign.estimators.kernels.taylor import check_model, from_taylor, taylor_filters_from_bins
from campaign.estimators.kernels.tuned_bank import TunedBank
from campaign.estimators.kernels.tuning import HannTuner
from campaign.estimators.kernels.windows import window_weights
from campaign.keys import Whole
from campaign.quantities import Complexes, Floats, Integers, Measurements

_SEGMENT = 1 / 7
"""Width of a tuning segment in bins. An odd fraction puts an edge at every half bin, where the three bins change."""


class Ipd2ft(Algorithm):
    """Interpolated dynamic DFT: solves a Taylor model of order 2 from the three Hann bins about the tone.

    A Hann interpolated DFT gives the first frequency, and each solution gives the next.

    After Petri, Fontanelli and Macii, 2014. The method and the citation are from memory, unchecked against the paper.
    The tests compare it with a separate implementation, not with published values.
    """

    cycles: Cycles = 4
    """Window length in nominal cycles, at least 2."""
    iterations: Annotated[Whole, Field(ge=1, le=20)] = 3
    """How many times the model is solved in all."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator, which solves a Taylor model from three DFT bins and retunes it to each solution."""
        tuner = HannTuner(self.cycles, setup)
        half, bin_width = tuner.half, tuner.bin_width
        t = setup.times(half)
        window = window_weights("hann", 2 * half + 1, self.cycles)
        # The model must still hold 10 % above the nominal frequency, at the top of class M's range.
        check_model(t, window, [(1.1 * setup.nominal_frequency, 2)], setup.sampling_rate)

        def design(tuning: float) -> Complexes:
            """Return the filters for a tone's three Taylor coefficients, fitted to the three DFT bins about it.

            `tuning` is the tone's frequency, in bins.
            """
            middle = max(2, round(tuning))  # bin 0 is real, and would leave five equations
            bin_frequencies = bin_width * np.arange(middle - 1, middle + 2, dtype=float)
            return taylor_filters_from_bins(t, window, tuning * bin_width, bin_frequencies)

        solve = TunedBank(design, _SEGMENT)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            tuning = tuner(x, centres)
            for _ in range(self.iterations):
                by_phase = from_taylor(solve(x, centres - half, tuning), tuning * bin_width)
                tuning = tuner.clip(np.asarray(by_phase.frequency) / bin_width)
            return join_phases(by_phase)

        return Estimator(estimate=estimate, before=half, after=half, trusted_latency=True)
