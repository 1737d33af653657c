"""Taylor weighted least squares, tuned by an interpolated DFT."""

from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup, join_phases
from campaign.estimators.kernels.taylor import check_model, from_taylor, taylor_filters
from campaign.estimators.kernels.tuned_bank import TunedBank
from campaign.estimators.kernels.tuning import HannTuner
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.quantities import Floats, Integers, Measurements


class Twls(Algorithm):
    """Taylor weighted least squares: a fit of order 2 at the frequency that a three-point Hann interpolated DFT finds.

    After Belega, Fontanelli and Petri, 2015. The method and the citation are from memory, unchecked against the paper.
    The tests compare it with a separate implementation, not with published values.
    """

    cycles: Cycles = 4
    """Window length in nominal cycles, at least 2."""
    window: Window = "hann"
    """Multiplies both the data and the model. The tuning always uses hann."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator: an interpolated DFT gives the frequency, and a Taylor fit is tuned to it."""
        tuner = HannTuner(self.cycles, setup)
        half, bin_width = tuner.half, tuner.bin_width
        t = setup.times(half)
        window = window_weights(self.window, 2 * half + 1, self.cycles)
        # The model must still hold 10 % above the nominal frequency, at the top of class M's range.
        check_model(t, window, [(1.1 * setup.nominal_frequency, 2)], setup.sampling_rate)
        fit = TunedBank(lambda tuning: taylor_filters(t, window, [(tuning * bin_width, 2)]), width=1 / 8)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            tuning = tuner(x, centres)
            coefficients = fit(x, centres - half, tuning)
            return join_phases(from_taylor(coefficients, tuning * bin_width))

        return Estimator(estimate=estimate, before=half, after=half, trusted_latency=True)
