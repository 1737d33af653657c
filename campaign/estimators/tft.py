"""The Taylor-Fourier transform at the nominal frequency."""

from typing import Annotated

from pydantic import Field

from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.taylor import check_model, from_taylor, taylor_filters
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.keys import Whole
from campaign.quantities import Floats, Integers, Measurements


class Tft(Algorithm):
    """Taylor-Fourier transform: a fixed least-squares fit of a moving phasor at the nominal frequency.

    As in I. Jassiem, "Selectable PMU algorithms for smart grid applications", CPUT, 2024.
    """

    cycles: Cycles = 2
    """Window length in nominal cycles."""
    window: Window = "rectangular"
    """Multiplies both the data and the model."""
    order: Annotated[Whole, Field(ge=0, le=3)] = 2
    """Taylor order of every tone. Order 0 gives no frequency, and order 1 no ROCOF."""
    harmonics: Annotated[Whole, Field(ge=1, le=50)] = 1
    """Highest harmonic in the model; 1 is the fundamental alone."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator: fixed filters that fit a Taylor model at the nominal frequency and its harmonics."""
        half = setup.half_window(self.cycles)
        t = setup.times(half)
        window = window_weights(self.window, 2 * half + 1, self.cycles)
        model = [(harmonic * setup.nominal_frequency, self.order) for harmonic in range(1, self.harmonics + 1)]
        check_model(t, window, model, setup.sampling_rate)
        filters = taylor_filters(t, window, model)
        bank = FilterBank(filters)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            return from_taylor(bank.positive_sequence(x, centres - half), setup.nominal_frequency)

        return Estimator(estimate=estimate, before=half, after=half, phasor_filter=filters[:, 0], trusted_latency=True)
