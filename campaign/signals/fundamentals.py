"""The ways in which a fundamental can move: its magnitude, and its angle against the nominal-frequency clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.quantities import Floats

Course = tuple[Floats | float, Floats | float]
"""Two quantities over time, such as magnitude and angle. One that is constant may be a single number."""


def has_come(time: Floats | float, t: Floats) -> NDArray[np.bool_]:
    """Tell for each of the times `t` whether it is at or after an event's `time`, allowing for rounding."""
    return t >= time - 1e-12


def _on_carrier(angle: Floats | float, deviation: float, t: Floats) -> Floats | float:
    """Add to an angle (rad) what a steady frequency `deviation` (Hz) from nominal turns it by at the times `t`."""
    return angle + 2 * np.pi * deviation * t if np.any(deviation) else angle


class Fundamental(ABC):
    """How a test signal's fundamental changes over time: its magnitude, angle, frequency and ROCOF.

    In each method `phase` is the modulation's initial phase (rad), which most kinds ignore.
    """

    uses_phase: ClassVar[bool] = False

    @abstractmethod
    def envelope(self, t: Floats, phase: Floats) -> Course:
        """Return the magnitude (p.u.) and the angle against the nominal-frequency clock (rad) at the times `t` (s)."""

    @abstractmethod
    def motion(self, t: Floats, phase: Floats) -> Course:
        """Return the frequency's deviation from nominal (Hz) and the ROCOF (Hz/s) at the times `t` (s)."""

    def envelopes(self, t: Floats) -> Callable[[Floats], Course]:
        """Return a function from the modulation's initial phase to the magnitude and the angle at the times `t`.

        Many trials can then share the work that depends on the times alone.
        """
        return partial(self.envelope, t)

    @property
    def carrier(self) -> float | None:
        """The frequency's steady or mean deviation from nominal (Hz). None if it has none, as in a ramp."""
        return None

    def check(self, start: float, stop: float) -> None:  # noqa: B027
        """Raise an error if a fundamental that the user wrote is invalid between `start` and `stop` (s).

        A built-in fundamental is always valid, so by default this does nothing.
        """


class Stretch(NamedTuple):
    """A part of a signal, from `start` (s) until the next part, with a constant magnitude and a constant ROCOF."""

    start: float
    deviation: float
    """The frequency deviation at the start (Hz)."""
    rocof: float = 0.0


class Piecewise(Fundamental):
    """A fundamental made of a few stretches of time, each with a constant magnitude and a constant ROCOF."""

    @property
    @abstractmethod
    def stretches(self) -> tuple[Stretch, ...]:
        """The parts of the signal with a constant ROCOF, in order. The first is steady, and starts at -inf."""


@dataclass(frozen=True)
class Steady(Piecewise):
    """A fundamental of constant `magnitude` (p.u.), whose frequency is `deviation` Hz off nominal."""

    deviation: float = 0.0
    magnitude: float = 1.0

    @property
    def carrier(self) -> float:
        return self.deviation

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return (Stretch(-math.inf, self.deviation),)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        return self.magnitude, 2 * np.pi * self.deviation * t

    def motion(self, t: Floats, phase: Floats) -> Course:
        return self.deviation, 0.0


@dataclass(frozen=True)
class Modulated(Fundamental):
    """A fundamental with sinusoidal modulation of its amplitude and phase, on a carrier `deviation` Hz off nominal.

    The magnitude is 1 + amplitude_depth cos(wt + phase) and the angle is phase_depth cos(wt + phase - pi), where w = 2
    pi frequency.
    """

    uses_phase = True

    frequency: float
    amplitude_depth: float
    phase_depth: float
    deviation: float = 0.0

    @property
    def carrier(self) -> float:
        return self.deviation

    def envelope(self, t: Floats, phase: Floats) -> Course:
        return self.envelopes(t)(phase)

    def envelopes(self, t: Floats) -> Callable[[Floats], Course]:
        """Return a function from the modulation's initial phase to the magnitude and the angle at the times `t`."""
        turn = 2 * np.pi * self.frequency * t
        cos, sin = np.cos(turn), np.sin(turn)

        def envelope(phase: Floats) -> Course:
            wave = np.cos(phase) * cos - np.sin(phase) * sin
            magnitude = 1 + self.amplitude_depth * wave if np.any(self.amplitude_depth) else 1.0
            angle = -self.phase_depth * wave if np.any(self.phase_depth) else 0.0
            return magnitude, _on_carrier(angle, self.deviation, t)

        return envelope

    def motion(self, t: Floats, phase: Floats) -> Course:
        """Return the frequency's deviation from nominal (Hz) and the ROCOF (Hz/s) at the times `t` (s)."""
        turn = 2 * np.pi * self.frequency * t + phase
        swing = self.phase_depth * self.frequency
        return self.deviation + swing * np.sin(turn), 2 * np.pi * self.frequency * swing * np.cos(turn)


@dataclass(frozen=True)
class RampedFrequency(Piecewise):
    """A fundamental whose frequency is steady until `time` (s), ramps at `rate` Hz/s, and is then steady again.

    The ramp runs from `span` Hz on one side of nominal to as far on the other.
    """

    rate: float
    span: float
    time: float = 0.0

    @property
    def duration(self) -> float:
        return 2 * self.span / abs(self.rate)

    @property
    def _initial_deviation(self) -> float:
        """The frequency's deviation from nominal (Hz) before the ramp: below if it rises, and above if it falls."""
        return -self.span * (self.rate / abs(self.rate))

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return (
            Stretch(-math.inf, self._initial_deviation),
            Stretch(self.time, self._initial_deviation, self.rate),
            Stretch(self.time + self.duration, -self._initial_deviation),
        )

    def envelope(self, t: Floats, phase: Floats) -> Course:
        """Return the magnitude (p.u.) and the angle (rad), which is the integral of the ramp's frequency deviation."""
        since = t - self.time
        ramped = np.clip(since, 0, self.duration)
        return 1.0, 2 * np.pi * (self._initial_deviation * t + self.rate * ramped * (since - ramped / 2))

    def motion(self, t: Floats, phase: Floats) -> Course:
        """Return the frequency's deviation from nominal (Hz) and the ROCOF (Hz/s), which is 0 outside the ramp."""
        since = t - self.time
        ramped = np.clip(since, 0, self.duration)
        return self._initial_deviation + self.rate * ramped, np.where(ramped == since, self.rate, 0.0)


@dataclass(frozen=True)
class Step(Piecewise):
    """A fundamental, `deviation` Hz off nominal, that jumps at `time` (s) by `magnitude` (p.u.) and `angle` (rad)."""

    time: float
    magnitude: float = 0.0
    angle: float = 0.0
    deviation: float = 0.0

    @property
    def carrier(self) -> float:
        return self.deviation

    def has_happened(self, t: Floats) -> NDArray[np.bool_]:
        return has_come(self.time, t)

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return Stretch(-math.inf, self.deviation), Stretch(self.time, self.deviation)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        after = self.has_happened(t).astype(float)
        return 1 + self.magnitude * after, _on_carrier(self.angle * after, self.deviation, t)

    def motion(self, t: Floats, phase: Floats) -> Course:
        return self.deviation, 0.0


@dataclass(frozen=True)
class SteppedFrequency(Piecewise):
    """A fundamental, `deviation` Hz off nominal, whose frequency jumps by `size` Hz at `time` (s).

    Its angle is continuous.
    """

    time: float
    deviation: float
    size: float

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return Stretch(-math.inf, self.deviation), Stretch(self.time, self.deviation + self.size)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        return 1.0, 2 * np.pi * (self.deviation * t + self.size * np.maximum(t - self.time, 0))

    def motion(self, t: Floats, phase: Floats) -> Course:
        return self.deviation + self.size * has_come(self.time, t), 0.0


@dataclass(frozen=True)
class SteppedRocof(Piecewise):
    """A fundamental, `deviation` Hz off nominal, whose frequency begins to ramp at `size` Hz/s at `time` (s)."""

    time: float
    deviation: float
    size: float

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return Stretch(-math.inf, self.deviation), Stretch(self.time, self.deviation, self.size)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        return 1.0, 2 * np.pi * (self.deviation * t + self.size * np.maximum(t - self.time, 0) ** 2 / 2)

    def motion(self, t: Floats, phase: Floats) -> Course:
        deviation = self.deviation + self.size * np.maximum(t - self.time, 0)
        rocof = np.where(has_come(self.time, t), self.size, 0.0)
        return deviation, rocof


class Recorded(Fundamental):
    """A fundamental that follows a table of frequency deviation (Hz) and magnitude (p.u.) over time, from t = 0.

    Frequency follows a natural cubic spline and goes on in a straight line beyond both ends, so the lead-in
    has no corner. Magnitude follows a shape-preserving cubic, and holds its end values.
    """

    def __init__(self, time: Floats, deviation: Floats, magnitude: Floats) -> None:
        """Interpolate a table with the columns `time` (s), `deviation` from nominal (Hz) and `magnitude` (p.u.)."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        self.time = time
        self._deviation = CubicSpline(time, deviation, bc_type="natural")
        self._turns = self._deviation.antiderivative()
        """The integral of the deviation, which is the angle in whole turns."""
        self._magnitude = PchipInterpolator(time, magnitude)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        """Return the magnitude (p.u.) and the angle (rad) at the times `t` (s), which may lie outside the table."""
        inside = np.clip(t, 0, self.time[-1])
        beyond = t - inside
        mean_beyond = self._deviation(inside) + beyond * self._deviation(inside, 1) / 2
        return self._magnitude(inside), 2 * np.pi * (self._turns(inside) + beyond * mean_beyond)

    def motion(self, t: Floats, phase: Floats) -> Course:
        """Return the frequency deviation (Hz) and ROCOF (Hz/s) at the times `t`, which may lie outside the table."""
        inside = np.clip(t, 0, self.time[-1])
        rocof = self._deviation(inside, 1)
        return self._deviation(inside) + (t - inside) * rocof, rocof

    def bends(self, rows: slice) -> Floats:
        """Return the frequency spline's coefficients of s, s^2 and s^3, where s is the time since a row of the table.

        The result has the shape (3, rows).
        """
        return np.asarray(self._deviation.c[2::-1, rows])
