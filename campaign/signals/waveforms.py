"""A test signal and its analytic truth.

Phase k of every signal, shifted by s = -2 pi k / 3, is

sqrt(2) Re(c_k(t) m(t) exp(j (2 pi f0 t + a(t) + phi + s)) + the sum of level exp(j (2 pi f t + psi + sequence s)))

That is a fundamental with magnitude m and angle a against the nominal-frequency clock, a factor c_k that can unbalance
the phases, and any number of disturbing tones. The first phase may also have offsets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from campaign.quantities import Complexes, Floats, Measurements
from campaign.signals.fundamentals import Fundamental, has_come


class Phases(NamedTuple):
    """The initial phase angles (rad) of a signal's fundamental, modulation and tones, with a row for each trial.

    `tone` has a column for each tone, and the others have one column.
    """

    fundamental: Floats
    modulation: Floats
    tone: Floats

    @classmethod
    def of(cls, angles: Floats) -> "Phases":
        """Split a table whose columns are the phases of the fundamental, the modulation and each tone."""
        return cls(angles[:, 0:1], angles[:, 1:2], angles[:, 2:])

    @classmethod
    def repeated(cls, angles: Sequence[float], trials: int) -> "Phases":
        """Give all the trials the same initial phases (rad): of the fundamental, the modulation and each tone."""
        return cls.of(np.tile(np.array(angles, float), (trials, 1)))

    def rows(self, trials: slice) -> "Phases":
        """Return the initial phases of a slice of the trials."""
        return Phases(*(column[trials] for column in self))


@dataclass(frozen=True)
class Tone:
    """An interfering sinusoid, such as a harmonic, with a `frequency` (Hz) and an RMS `level` (p.u.).

    In three phases it is shifted by `sequence` times each phase's own shift of 120 degrees.
    """

    frequency: float
    level: float
    sequence: int = 1
    follows: bool = False
    """Whether it is a harmonic of a fundamental whose frequency moves. It then has `sequence` times that one's angle,
    and `frequency` is the highest that it reaches."""


@dataclass(frozen=True)
class Offset:
    """A DC offset of `level` times the rated peak.

    It is constant or, with a finite time constant (s), begins at t = 0 and decays from there.
    """

    level: float
    time_constant: float = math.inf

    def at(self, t: Floats) -> Floats:
        """Return the offset's value (p.u.) at the times `t` (s)."""
        if self.time_constant == math.inf:
            return np.full(t.shape, math.sqrt(2) * self.level)
        decay = np.exp(-np.maximum(t, 0) / self.time_constant)
        return np.where(has_come(0, t), math.sqrt(2) * self.level * decay, 0.0)


@dataclass(frozen=True)
class Scaling:
    """A complex factor on one phase's fundamental, as in a dip: `gain` from `start` until `stop` (s), and else 1."""

    gain: complex = 1.0
    start: float = -math.inf
    stop: float = math.inf

    def at(self, t: Floats) -> Complexes:
        """Return the factor at the times `t` (s)."""
        return np.where(has_come(self.start, t) & ~has_come(self.stop, t), self.gain, 1 + 0j)


@dataclass(frozen=True)
class Signal:
    """A test waveform: a fundamental, with any interfering tones, DC offsets and unbalance between the phases."""

    nominal_frequency: float
    fundamental: Fundamental
    tones: tuple[Tone, ...] = ()
    angle: float | None = None
    """The fundamental's initial phase, where the test sets it."""
    offsets: tuple[Offset, ...] = ()
    scalings: tuple[Scaling, ...] = ()
    """One for each of the three phases, or none if they are balanced."""

    @property
    def has_constant_scalings(self) -> bool:
        """Whether no phase's scaling begins or ends at a finite time. That is so too if there are no scalings."""
        return all(np.all(np.isinf(scaling.start) & np.isinf(scaling.stop)) for scaling in self.scalings)

    def initial_angle(self, phases: Phases) -> Floats:
        """Return the fundamental's initial phase (rad) in each trial: the one that the test sets, or the drawn one."""
        return phases.fundamental if self.angle is None else np.zeros_like(phases.fundamental) + self.angle

    def truth(self, t: Floats, phases: Phases, count: int) -> Measurements:
        """Return the fundamental's true phasor, frequency and ROCOF at the times `t` (s), in the shape (trials, times).

        `phases` has each trial's initial phase angles. `count` is the number of phases: with three the phasor is the
        positive sequence, and with one it is that of the first phase.
        """
        magnitude, angle = self.fundamental.envelope(t, phases.modulation)
        deviation, rocof = self.fundamental.motion(t, phases.modulation)
        phasor = magnitude * np.exp(1j * (2 * np.pi * self.nominal_frequency * t + angle))
        phasor = phasor * np.exp(1j * self.initial_angle(phases))
        if self.scalings:
            phasor = phasor * (sum(scaling.at(t) for scaling in self.scalings[:count]) / count)
        frequency = np.broadcast_to(self.nominal_frequency + deviation, phasor.shape)
        return Measurements(phasor, frequency, np.broadcast_to(rocof, phasor.shape))
