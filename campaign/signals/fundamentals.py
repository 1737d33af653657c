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


def has_come(time: Floats | float, t: Floats) -> NDArray[np.bool_]:
    """Whether an event has happened. A sample at its own time has the new value, whatever the rounding."""
    return t >= time - 1e-12


def _on_carrier(angle: Floats | float, deviation: float, t: Floats) -> Floats | float:
    return angle + 2 * np.pi * deviation * t if np.any(deviation) else angle


class Fundamental(ABC):
    """How the fundamental moves. `phase` is the modulation's initial phase, which most kinds ignore."""

    uses_phase: ClassVar[bool] = False

    @abstractmethod
    def envelope(self, t: Floats, phase: Floats) -> Course:
        """Magnitude (p.u.) and angle (rad)."""

    @abstractmethod
    def motion(self, t: Floats, phase: Floats) -> Course:
        """Frequency deviation (Hz) and ROCOF (Hz/s): the angle's derivatives over 2 pi."""

    def envelopes(self, t: Floats) -> Callable[[Floats], Course]:
        """The envelope as a function of `phase`, for many trials at the same times."""
        return partial(self.envelope, t)

    @property
    def carrier(self) -> float | None:
        """The deviation (Hz) of the frequency that it keeps, or swings about. None if it moves on, as in a ramp."""
        return None

    def check(self, start: float, stop: float) -> None:  # noqa: B027
        """Raise an error if it is the user's own, and makes no signal between these times (s)."""


class Stretch(NamedTuple):
    """From `start` until the next stretch, the magnitude is constant and the frequency deviation is a straight line."""

    start: float
    deviation: float
    """The frequency deviation at the start (Hz)."""
    rocof: float = 0.0


class Piecewise(Fundamental):
    """A fundamental that is made of a few stretches."""

    @property
    @abstractmethod
    def stretches(self) -> tuple[Stretch, ...]:
        """The stretches in order of time. The first is steady and has no beginning."""


@dataclass(frozen=True)
class Steady(Piecewise):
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
    """m = 1 + kx cos(wt + phase) and a = ka cos(wt + phase - pi), on a carrier `deviation` Hz off nominal."""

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
        cos, sin = (wave(2 * np.pi * self.frequency * t) for wave in (np.cos, np.sin))

        def envelope(phase: Floats) -> Course:
            wave = np.cos(phase) * cos - np.sin(phase) * sin
            magnitude = 1 + self.amplitude_depth * wave if np.any(self.amplitude_depth) else 1.0
            angle = -self.phase_depth * wave if np.any(self.phase_depth) else 0.0
            return magnitude, _on_carrier(angle, self.deviation, t)

        return envelope

    def motion(self, t: Floats, phase: Floats) -> Course:
        turn = 2 * np.pi * self.frequency * t + phase
        swing = self.phase_depth * self.frequency
        return self.deviation + swing * np.sin(turn), 2 * np.pi * self.frequency * swing * np.cos(turn)


@dataclass(frozen=True)
class RampedFrequency(Piecewise):
    """Steady until `time`, then across nominal +-span at `rate` Hz/s, then steady again."""

    rate: float
    span: float
    time: float = 0.0

    @property
    def duration(self) -> float:
        return 2 * self.span / abs(self.rate)

    @property
    def _start(self) -> float:
        return -self.span * (self.rate / abs(self.rate))

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return (
            Stretch(-math.inf, self._start),
            Stretch(self.time, self._start, self.rate),
            Stretch(self.time + self.duration, -self._start),
        )

    def envelope(self, t: Floats, phase: Floats) -> Course:
        since = t - self.time
        ramped = np.clip(since, 0, self.duration)
        return 1.0, 2 * np.pi * (self._start * t + self.rate * ramped * (since - ramped / 2))

    def motion(self, t: Floats, phase: Floats) -> Course:
        since = t - self.time
        ramped = np.clip(since, 0, self.duration)
        return self._start + self.rate * ramped, np.where(ramped == since, self.rate, 0.0)


@dataclass(frozen=True)
class Step(Piecewise):
    """A jump in magnitude (p.u.), in angle (rad) or in both, on a carrier `deviation` Hz off nominal."""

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
    """From `deviation` Hz off nominal, the frequency jumps by `size`. The angle is continuous."""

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
    """From `deviation` Hz off nominal, the frequency begins to move at `size` Hz/s."""

    time: float
    deviation: float
    size: float

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        return Stretch(-math.inf, self.deviation), Stretch(self.time, self.deviation, self.size)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        return 1.0, 2 * np.pi * (self.deviation * t + self.size * np.maximum(t - self.time, 0) ** 2 / 2)

    def motion(self, t: Floats, phase: Floats) -> Course:
        return self.deviation + self.size * np.maximum(t - self.time, 0), np.where(
            has_come(self.time, t), self.size, 0.0
        )


class Recorded(Fundamental):
    """A fundamental that follows a table, from t = 0.

    Frequency follows a natural cubic spline and goes on in a straight line beyond both ends, so the lead-in
    has no corner. Magnitude follows a shape-preserving cubic, and holds its end values.
    """

    def __init__(self, time: Floats, deviation: Floats, magnitude: Floats) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        self.time = time
        self._deviation = CubicSpline(time, deviation, bc_type="natural")
        self._turns = self._deviation.antiderivative()
        self._magnitude = PchipInterpolator(time, magnitude)

    def envelope(self, t: Floats, phase: Floats) -> Course:
        inside = np.clip(t, 0, self.time[-1])
        beyond = t - inside
        mean_beyond = self._deviation(inside) + beyond * self._deviation(inside, 1) / 2
        return self._magnitude(inside), 2 * np.pi * (self._turns(inside) + beyond * mean_beyond)

    def motion(self, t: Floats, phase: Floats) -> Course:
        inside = np.clip(t, 0, self.time[-1])
        rocof = self._deviation(inside, 1)
        return self._deviation(inside) + (t - inside) * rocof, rocof

    def bends(self, rows: slice) -> Floats:
        """The frequency's coefficients of s, s^2 and s^3, at s seconds after each of these rows of the table."""
        return np.asarray(self._deviation.c[2::-1, rows])
