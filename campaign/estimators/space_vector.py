"""The space vector method, for three phases."""

import math
from typing import Annotated, ClassVar

import numpy as np
from numpy.polynomial import Chebyshev
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.demodulation import demodulator
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.keys import Whole, one_of
from campaign.quantities import Floats, Integers, Measurements

_POINTS_PER_CYCLE = 4
"""The second stage takes the low-passed vector at least this often."""


class SpaceVector(Algorithm):
    """Space vector method: filters the magnitude and the angle of the three-phase space vector. Needs phases = 3.

    1. The Clarke transform gives the vector, which is demodulated at the nominal frequency and low-passed.
    2. FIR filters smooth its magnitude and its unwrapped angle, and take the angle's two derivatives. They are
       those of a Hann-weighted polynomial fit, on about four points per cycle.
    3. The magnitude is divided by the first filter's gain at the frequency found.

    After Toscani, Muscas and Pegoraro. The method and the citation are from memory, unchecked against the papers.
    The filters are this project's own design, and the tests use no published values.

    The defaults are for class P; write design = "M" for class M. Without noise, at 16 samples per cycle and under the
    2018 edition, each is compliant at 50 and 60 Hz, with two exceptions. P fails latency at 100 and 120 frames/s,
    and M fails modulation TVE at 25 frames/s, where order = 6 with filter_cycles = 4 is compliant.
    """

    needs_three_phases: ClassVar[bool] = True

    design: Annotated[str, one_of("P", "M")] = "P"
    """P or M: the class that the defaults of cycles and order are made for."""
    cycles: Cycles | None = None
    """Length of both stages together in nominal cycles. Default: 3 for P, and 13 reporting periods for M."""
    filter_cycles: Cycles = 2
    """Length of the first filter, a Hann window, in nominal cycles. 2 puts a zero on every harmonic."""
    order: Annotated[Whole, Field(ge=2, le=8)] | None = None
    """Order of the second stage's polynomial. Default: 2 for P; 4 for M, or 6 up to 20 frames/s."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator, which low-passes the space vector and fits polynomials to its magnitude and angle."""
        nominal = setup.nominal_frequency
        taps, gain = _low_pass(self.filter_cycles, setup)
        bank = FilterBank(demodulator(taps, setup)[:, None])
        half = len(taps) // 2
        default_cycles, default_order = self._defaults(setup)
        order = self.order or default_order
        shifts = self._shifts(self.cycles or default_cycles, order, setup)
        t = shifts / setup.sampling_rate
        fit = _polynomial_filters(t, order)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            """Low-pass the space vector at points about each report, and fit its magnitude and unwrapped angle."""
            if x.shape[1] != 3:
                raise ValueError("space_vector needs three phases; add phases = 3 at the top of the spec")
            points = centres[:, None] + shifts
            instants = np.unique(points)  # neighbouring reports share most of their points
            of_report = np.searchsorted(instants, points)
            (vector,) = bank.positive_sequence(x, instants - half)
            angles = np.where(vector == 0, np.nan, np.angle(vector))  # an all-zero input has no angle
            angle = np.unwrap(angles.take(of_report, axis=1) - 2 * np.pi * nominal * t) @ fit
            magnitude = np.abs(vector).take(of_report, axis=1) @ fit[:, 0]
            deviation, rocof = angle[..., 1] / (2 * np.pi), angle[..., 2] / np.pi
            droop = gain(np.clip(deviation, *gain.domain))
            return Measurements(np.exp(1j * angle[..., 0]) * (magnitude / droop), nominal + deviation, rocof)

        reach = half + int(shifts[-1])
        return Estimator(estimate=estimate, before=reach, after=reach, trusted_latency=True)

    def _defaults(self, setup: Setup) -> tuple[float, int]:
        """Return the default length in cycles and the default order of the polynomial, for the design's class."""
        if self.design == "P":
            return 3, 2
        cycles = 13 * setup.nominal_frequency / setup.reporting_rate
        order = 6 if setup.reporting_rate <= 20 else 4  # at low rates, class M's modulation needs the wider passband
        return cycles, order

    def _shifts(self, cycles: float, order: int, setup: Setup) -> Integers:
        """Return the points that the polynomial is fitted to, in samples from the report.

        The low-pass filter and these points together span `cycles` nominal cycles. Raise BadKeyError if the points are
        too few for a polynomial of this `order`.
        """
        per_cycle = setup.sampling_rate / setup.nominal_frequency
        step = max(1, math.floor(per_cycle / _POINTS_PER_CYCLE))
        each_side = round((setup.half_window(cycles) - setup.half_window(self.filter_cycles)) / step)
        if 2 * each_side < order:
            needed = self.filter_cycles + math.ceil(order / 2) * 2 * step / per_cycle
            raise BadKeyError(
                "cycles",
                f"{cycles:g} leaves too little for a fit of order {order} after filter_cycles = "
                f"{self.filter_cycles:g}; use at least {needed:.3g}",
            )
        return step * np.arange(-each_side, each_side + 1)


def _low_pass(cycles: float, setup: Setup) -> tuple[Floats, Chebyshev]:
    """Return the taps of a Hann window of exactly `cycles` nominal cycles, and its gain as a Chebyshev series.

    The gain is a function of the deviation from nominal (Hz), and holds out to where it has halved.
    """
    if cycles < 1:
        raise BadKeyError("filter_cycles", f"{cycles:g} is too short to reject harmonics; use at least 1")
    seconds = cycles / setup.nominal_frequency
    t = setup.times(setup.half_window(cycles))
    taps = np.where(np.abs(t) < seconds / 2, np.cos(np.pi * t / seconds) ** 2, 0.0)

    def gain(deviations: Floats) -> Floats:
        return np.asarray(np.cos(2 * np.pi * np.outer(deviations, t)) @ taps / taps.sum())

    return taps, Chebyshev.interpolate(gain, 20, (-1 / seconds, 1 / seconds))


def _polynomial_filters(t: Floats, order: int) -> Floats:
    """Return three FIR filters, as columns, that fit a polynomial of this order to values at the times `t` (s).

    They give its coefficients of 1, t and t^2. The fit is least squares with Hann weights.
    """
    root_weight = np.sqrt(np.hanning(len(t) + 2)[1:-1])
    powers = np.vander(t / t[-1], order + 1, increasing=True)
    solution = np.linalg.pinv(root_weight[:, None] * powers)[:3] * root_weight
    return np.ascontiguousarray(solution.T / t[-1] ** np.arange(3))
