"""Steady-state tests."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from campaign.keys import Axis, NonNegative, Number, Positive, Whole, one_of
from campaign.signals.acquisition import Conditions
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Signal, Tone
from campaign.standard.kind import Dwelling, Point, Sweep, spaced, spread_over
from campaign.standard.per_unit import LARGEST_MAGNITUDE, per_unit
from campaign.standard.rules import Limits, Rules

_WIDEST_INTERFERER_GAP = 2.5

Level = Annotated[NonNegative, per_unit(lambda level: level <= 1, "up to 1")]
_Magnitude = Annotated[
    Positive, Field(ge=1e-9), per_unit(lambda rms: rms <= LARGEST_MAGNITUDE, f"up to {LARGEST_MAGNITUDE:g}")
]


class _SteadyState(Dwelling):
    """The base class of the standard's steady-state tests: a constant fundamental, with any added tones."""

    is_steady = True
    continuous = ("frequency", "magnitude", "angle", "interferer", "level")

    frequency: Axis[Positive] = ()
    """Frequency of the fundamental (Hz)."""

    def tones(self, point: Point) -> tuple[Tone, ...]:
        """Return the tones that the test adds to the fundamental at a point, such as a harmonic or an interferer."""
        return ()

    def signal(self, rules: Rules, point: Point) -> Signal:
        fundamental = Steady(point["frequency"] - rules.nominal_frequency, point.get("magnitude", 1.0))
        return Signal(rules.nominal_frequency, fundamental, self.tones(point), point.get("angle"))


class _CleanTone(_SteadyState):
    is_clean_tone = True
    gets_angle_wrapping = True

    magnitude: Axis[_Magnitude] = ()
    """RMS magnitude (p.u.)."""
    quantity: Annotated[str, one_of("voltage", "current")] = "voltage"
    """Whose range the magnitude test sweeps: voltage or current."""

    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in super().settings().items() if key != "quantity"}


class Frequency(_CleanTone):
    """A clean tone across the class's frequency range, in steps of 0.1 Hz."""

    name = "frequency"
    title = "Off-nominal frequency"
    axes: ClassVar = {"frequency": "Hz", "magnitude": "p.u."}
    sweeps_frequency_range = True
    gets_long_runs = True
    latency_point_count = 9

    def sweep(self, rules: Rules) -> Sweep:
        nominal, span = rules.nominal_frequency, rules.frequency_span
        return {"frequency": spaced(nominal - span, nominal + span, 0.1), "magnitude": [1.0]}

    def limits(self, rules: Rules) -> Limits:
        return rules.steady_limits


class Magnitude(_CleanTone):
    """A clean tone across the voltage or current range, in steps of 0.1 p.u."""

    name = "magnitude"
    axes: ClassVar = {"magnitude": "p.u.", "frequency": "Hz"}
    current_range: ClassVar = (0.1, 2.0)
    latency_point_count = 3

    def standard_points(self, rules: Rules) -> list[Point]:
        """List the points of the standard's magnitude range for currents, which include those for voltages."""
        return Magnitude(quantity="current").points(rules)

    def sweep(self, rules: Rules) -> Sweep:
        low, high = self.current_range if self.quantity == "current" else rules.voltage_range
        return {"magnitude": spaced(low, high, 0.1), "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return {"tve": rules.steady_limits["tve"]}


class Phase(_SteadyState):
    """A clean tone at angles from -pi to pi, in steps of 10 degrees."""

    name = "phase"
    title = "Phase angle"
    axes: ClassVar = {"angle": "rad", "frequency": "Hz"}
    latency_point_count = 4
    is_clean_tone = True
    draws_initial_phase = False

    angle: Axis[Number] = ()
    """Angle at t = 0 (rad). It replaces the random initial phase."""

    def sweep(self, rules: Rules) -> Sweep:
        return {"angle": [k * math.pi / 18 for k in range(-18, 19)], "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return {"tve": rules.steady_limits["tve"]}


class Harmonic(_SteadyState):
    """One harmonic at a time, orders 2 to 50."""

    name = "harmonic"
    title = "Harmonic distortion"
    axes: ClassVar = {"order": "", "level": "p.u.", "frequency": "Hz"}
    latency_point_count = 7
    may_have_large_errors = True

    order: Axis[Annotated[Whole, Field(ge=2, le=10_000)]] = ()
    """Multiple of the fundamental's actual frequency."""
    level: Axis[Level] = ()
    """RMS magnitude of the harmonic (p.u.)."""

    def sweep(self, rules: Rules) -> Sweep:
        return {"order": range(2, 51), "level": [rules.harmonic_level], "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return rules.harmonic_limits

    @classmethod
    def harmonic_at(cls, point: Point) -> Tone:
        return Tone(point["order"] * point["frequency"], point["level"], sequence=int(point["order"]))

    @classmethod
    def disturbance_at(cls, point: Point) -> str:
        return f"harmonic {point['order']:g}"

    def tones(self, point: Point) -> tuple[Tone, ...]:
        return (self.harmonic_at(point),)

    def harmonics_at(self, rules: Rules, point: Point) -> Sequence[Tone]:
        return self.tones(point)

    def some_of(self, points: Sequence[Point], conditions: Conditions, sampling_rate: float) -> list[Point]:
        """Choose a few points at which to measure latency and cost, among those whose harmonic reaches the estimator.

        Low orders matter most, so the choice is spaced geometrically.
        """
        sampled = [point for point in points if not conditions.drops(self.tones(point)[0], sampling_rate)]
        return spread_over(sampled, self.latency_point_count, by_ratio=True)


class OutOfBand(_SteadyState):
    """One interfering tone from 10 Hz to twice nominal, outside the reporting band.

    Class P has no such test: it runs there, with no limits, only if asked for or if the campaign has no class M.
    The interferers crowd towards the band's edges, at 0.1 * 2**n Hz from each, with more added so that no gap
    exceeds 2.5 Hz. They stay where they are when the fundamental moves by a twentieth of the reporting rate.
    """

    name = "out_of_band"
    title = "Out-of-band interference"
    axes: ClassVar = {"interferer": "Hz", "level": "p.u.", "frequency": "Hz"}
    latency_point_count = 8
    split_axis = "interferer"
    usual_class = "M"
    may_have_large_errors = True

    interferer: Axis[Positive] = ()
    """Frequency of the interfering tone (Hz)."""
    level: Axis[Level] = ()
    """RMS magnitude of the interfering tone (p.u.)."""

    def sweep(self, rules: Rules) -> Sweep:
        """Return the standard's interferers on both sides of the reporting band, their level, and 3 fundamentals."""
        nominal, half_rate = rules.nominal_frequency, rules.reporting_rate / 2
        below = [nominal - half_rate - distance for distance in _distances_from_edge(nominal - half_rate - 10)]
        above = [nominal + half_rate + distance for distance in _distances_from_edge(nominal - half_rate)]
        frequency = [nominal - half_rate / 10, nominal, nominal + half_rate / 10]
        return {"interferer": below + above, "level": [0.1], "frequency": frequency}

    def limits(self, rules: Rules) -> Limits:
        return rules.out_of_band_limits

    def tones(self, point: Point) -> tuple[Tone, ...]:
        return (Tone(point["interferer"], point["level"]),)

    @classmethod
    def disturbance_at(cls, point: Point) -> str:
        return f"an interferer at {point['interferer']:g} Hz"

    def _band_of(self, rules: Rules, point: Point) -> bool:
        """Tell whether a point's interferer is above the nominal frequency.

        Each side is a separate continuous range.
        """
        return point["interferer"] > rules.nominal_frequency

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        return max(point["frequency"], point["interferer"])


def _distances_from_edge(width: float) -> list[float]:
    """List the interferers' distances (Hz) from the edge of the reporting band, from 0 to `width`.

    They double from 0.1 Hz, with more added so that no gap exceeds 2.5 Hz. Some are listed twice. The list is empty if
    `width` is negative.
    """
    if width < 0:
        return []
    doubling = [0.0, *(0.1 * 2**n for n in range(10) if 0.1 * 2**n < width), width]
    distances: list[float] = []
    for near, far in pairwise(doubling):
        steps = math.ceil((far - near) / _WIDEST_INTERFERER_GAP)
        distances += np.linspace(near, far, steps + 1).tolist()
    return distances
