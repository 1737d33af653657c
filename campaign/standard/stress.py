"""Steady tests beyond the standard: unbalance and offset. They have no limits unless the user gives some."""

import cmath
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from campaign.errors import BadKeyError
from campaign.keys import Axis, NonNegative, Number, NumberOrInfinity, Positive
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Offset, Scaling, Signal
from campaign.standard.kind import Dwelling, Point, Sweep
from campaign.standard.per_unit import per_unit
from campaign.standard.rules import Limits, Rules

_OFF_NOMINAL = 2.0
"""The default distance from the nominal frequency, to either side (Hz)."""
_LEAST_POSITIVE_SEQUENCE = 1e-3

OffsetLevel = Annotated[Number, per_unit(lambda level: abs(level) <= 1, "from -1 to 1")]
TimeConstant = Annotated[NumberOrInfinity, Field(ge=1e-6)]


def _radians(angle: float) -> float:
    """Return an angle if it is within one turn in radians.

    Otherwise raise ValueError, since degrees may have been meant.
    """
    if abs(angle) > 2 * math.pi:
        raise ValueError(f"it is in rad, within one turn; for {angle:g} degrees write {math.radians(angle):.4g}")
    return angle


class SteadyStress(Dwelling):
    """The base class of the steady tests beyond the standard: a fundamental of 1 p.u., plus a disturbance."""

    is_steady = True
    beyond_standard = True

    frequency: Axis[Positive] = ()
    """Frequency of the fundamental (Hz). Default: nominal, and 2 Hz to either side."""

    def sweep(self, rules: Rules) -> Sweep:
        nominal = rules.nominal_frequency
        return {"frequency": [nominal - _OFF_NOMINAL, nominal, nominal + _OFF_NOMINAL]}

    def limits(self, rules: Rules) -> Limits:
        return {}

    def signal(self, rules: Rules, point: Point) -> Signal:
        return Signal(rules.nominal_frequency, Steady(point["frequency"] - rules.nominal_frequency))


class Unbalance(SteadyStress):
    """Phase A differs from the other two. It needs three phases, and has no limits unless you give some.

    A's phasor is multiplied by c = magnitude exp(j angle). The truth is the positive sequence, (2 + c) / 3.
    The negative and zero sequences are each (c - 1) / 3.
    """

    name = "unbalance"
    axes: ClassVar = {"frequency": "Hz", "magnitude": "p.u.", "angle": "rad"}
    continuous = ("frequency", "magnitude", "angle")

    magnitude: Axis[Annotated[NonNegative, per_unit(lambda rms: rms <= 2, "up to 2")]] = ()
    """RMS magnitude of phase A (p.u.); 0 is a lost phase. Default: 0.85, so give 1 to try an angle alone."""
    angle: Axis[Annotated[Number, AfterValidator(_radians)]] = ()
    """How far phase A leads its balanced place (rad). Default: 0."""

    def sweep(self, rules: Rules) -> Sweep:
        return {**super().sweep(rules), "magnitude": [0.85], "angle": [0.0]}

    def check_phases(self, phases: int) -> None:
        if phases != 3:
            raise BadKeyError("kind", "unbalance needs three phases; add phases = 3 at the top of the spec")

    def points(self, rules: Rules) -> list[Point]:
        points = super().points(rules)
        if any(abs(2 + _phase_a_factor(point)) / 3 < _LEAST_POSITIVE_SEQUENCE for point in points):
            raise BadKeyError("magnitude", "2 p.u. at half a turn leaves no positive sequence to measure; use less")
        return points

    def signal(self, rules: Rules, point: Point) -> Signal:
        return replace(super().signal(rules, point), scalings=(Scaling(_phase_a_factor(point)), Scaling(), Scaling()))


def _phase_a_factor(point: Point) -> complex:
    """Return the complex factor by which the unbalance test multiplies phase A's phasor at a point."""
    return cmath.rect(point["magnitude"], point["angle"])


class DcOffset(SteadyStress):
    """A constant or decaying offset in the first phase. No limits unless you give some.

    That phase gains level sqrt(2) at all times; or, with a time constant, level sqrt(2) exp(-t / time_constant)
    from t = 0, the first report. The truth is the fundamental alone.
    """

    name = "offset"
    axes: ClassVar = {"frequency": "Hz", "level": "p.u.", "time_constant": "s"}
    continuous = ("frequency", "level", "time_constant")

    level: Axis[OffsetLevel] = ()
    """The offset, as a share of the fundamental's peak (p.u.). Default: 0.1."""
    time_constant: Axis[TimeConstant] = ()
    """Time constant of the decay (s). Default: inf, for a constant offset."""

    def sweep(self, rules: Rules) -> Sweep:
        return {**super().sweep(rules), "level": [0.1], "time_constant": [math.inf]}

    def signal(self, rules: Rules, point: Point) -> Signal:
        return replace(super().signal(rules, point), offsets=(Offset(point["level"], point["time_constant"]),))

    def _band_of(self, rules: Rules, point: Point) -> Hashable:
        """Tell whether a point's offset is constant.

        It then has no onset, and so is not in one continuous range with decaying ones.
        """
        return math.isinf(point["time_constant"])
