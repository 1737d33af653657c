"""One build of the hardware: the errors of its clock and its channels, each within a tolerance."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from campaign.quantities import Floats
from campaign.signals.streams import Streams

_FIRST_STREAM = -2


class Hardware(NamedTuple):
    """Each field has the name of its tolerance, and one value for the clock or one for each phase."""

    clock_offset: tuple[float, ...]
    clock_drift: tuple[float, ...]
    channel_gain: tuple[float, ...]
    channel_phase: tuple[float, ...]
    channel_offset: tuple[float, ...]

    @classmethod
    def drawn(cls, tolerances: Mapping[str, float], phases: int, streams: Streams, trial: int) -> Self:
        """Draw a trial's values evenly. Each tolerance has a stream of its own."""
        values = []
        for k, name in enumerate(cls._fields):
            count, width = _count(name, phases), tolerances.get(name, 0.0)
            shares = streams.uniform(trial, _FIRST_STREAM - k, count) if width else np.zeros(count)
            values.append(tuple((width * shares).tolist()))
        return cls(*values)

    @classmethod
    def at(cls, tolerances: Mapping[str, float], phases: int, shares: Iterable[float]) -> Self:
        """The build whose errors are these shares, from -1 to 1, of their tolerances.

        There is a share for each of the `free_errors`, in the order of the fields.
        """
        share = iter(shares)
        values = []
        for name in cls._fields:
            width = tolerances.get(name)
            values.append(tuple(width * next(share) if width else 0.0 for _ in range(_count(name, phases))))
        return cls(*values)

    @classmethod
    def ideal(cls, phases: int) -> Self:
        return cls.at({}, phases, ())

    @classmethod
    def corners(cls, tolerances: Mapping[str, float], phases: int) -> list[Self]:
        """List every combination of the tolerances' ends. Reversing the list gives each corner's opposite."""
        ends = product((1.0, -1.0), repeat=len(free_errors(tolerances, phases)))
        return [cls.at(tolerances, phases, shares) for shares in ends]

    @classmethod
    def latest(cls, tolerances: Mapping[str, float]) -> Self:
        """The clock that takes its samples latest: it is late and slow."""
        late, slow = tolerances.get("clock_offset", 0.0), -tolerances.get("clock_drift", 0.0)
        return cls.ideal(1)._replace(clock_offset=(late,), clock_drift=(slow,))

    @property
    def is_ideal(self) -> bool:
        return not any(map(any, self))

    @property
    def unbalances(self) -> tuple[float, float]:
        """What unequal channels add to a balanced input's space vector (p.u.): a negative sequence, and a constant.

        Both are 0 with one phase.
        """
        if len(self.channel_gain) == 1:
            return 0.0, 0.0
        turns = np.exp(2j * np.pi / 3 * np.arange(3))
        gains = (1 + np.array(self.channel_gain)) * np.exp(-1j * np.array(self.channel_phase))
        return float(abs(gains @ turns)) / 3, 2 * float(abs(np.array(self.channel_offset) @ turns)) / 3

    def drifted(self, t: Floats) -> Floats:
        """The true times at which a fast clock, which is corrected at each whole second, shows `t`."""
        fast = 1e-6 * self.clock_drift[0]
        return t - (t - np.floor(t)) * (fast / (1 + fast))

    def lateness(self, nominal_frequency: float, channel_delays: Sequence[float]) -> list[float]:
        """For each phase, how much later in the signal its samples lie (s).

        A phase that is sampled late shows a later part. One that `channel_phase` holds back shows an earlier part.
        """
        pairs = zip(self.channel_phase, channel_delays, strict=True)
        return [self.clock_offset[0] - angle / (2 * math.pi * nominal_frequency) + delay for angle, delay in pairs]

    def apply_gain_and_offset(self, x: Floats, phase: int) -> None:
        """Change one phase's samples in place, as its channel does."""
        x *= 1 + self.channel_gain[phase]
        if np.any(self.channel_offset[phase]):
            x += math.sqrt(2) * self.channel_offset[phase]


def most_unbalanced(builds: Sequence[Hardware]) -> Hardware:
    """The first of these builds whose channels differ most."""
    return max(builds, key=lambda build: sum(build.unbalances))


def free_errors(tolerances: Mapping[str, float], phases: int) -> list[str]:
    """Name each error that these tolerances leave open. A channel's is named once for each phase."""
    return [name for name in Hardware._fields if tolerances.get(name) for _ in range(_count(name, phases))]


def _count(name: str, phases: int) -> int:
    return phases if name.startswith("channel") else 1
