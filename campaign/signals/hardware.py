"""The errors of one PMU's sampling clock and input channels, each within a tolerance."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from campaign.quantities import Floats
from campaign.signals.streams import Streams

_FIRST_STREAM = -2


class Hardware(NamedTuple):
    """The errors of one particular PMU's sampling clock and input channels.

    Each field has the name and the unit of its tolerance, and one value for the clock or one for each phase.
    """

    clock_offset: tuple[float, ...]
    clock_drift: tuple[float, ...]
    channel_gain: tuple[float, ...]
    channel_phase: tuple[float, ...]
    channel_offset: tuple[float, ...]

    @classmethod
    def drawn(cls, tolerances: Mapping[str, float], phases: int, streams: Streams, trial: int) -> Self:
        """Draw one trial's hardware errors, each uniformly within plus and minus its tolerance.

        Each tolerance has a random stream of its own.
        """
        values = []
        for position, name in enumerate(cls._fields):
            count = _value_count(name, phases)
            width = tolerances.get(name, 0.0)
            shares = streams.uniform(trial, _FIRST_STREAM - position, count) if width else np.zeros(count)
            values.append(tuple((width * shares).tolist()))
        return cls(*values)

    @classmethod
    def at(cls, tolerances: Mapping[str, float], phases: int, shares: Iterable[float]) -> Self:
        """Make the hardware whose errors are given shares, from -1 to 1, of their tolerances.

        `shares` has a value for each error whose tolerance is not 0, in the order of the fields and then of the phases.
        """
        remaining_shares = iter(shares)
        values = []
        for name in cls._fields:
            count = _value_count(name, phases)
            width = tolerances.get(name)
            if width:
                values.append(tuple(width * next(remaining_shares) for _ in range(count)))
            else:
                values.append((0.0,) * count)
        return cls(*values)

    @classmethod
    def ideal(cls, phases: int) -> Self:
        return cls.at({}, phases, ())

    @classmethod
    def corners(cls, tolerances: Mapping[str, float], phases: int) -> list[Self]:
        """List the hardware for every combination of errors at the ends of their tolerances.

        Reversing the list gives the opposite of each.
        """
        ends = product((1.0, -1.0), repeat=len(free_errors(tolerances, phases)))
        return [cls.at(tolerances, phases, shares) for shares in ends]

    @classmethod
    def latest(cls, tolerances: Mapping[str, float]) -> Self:
        """Make the one-phase hardware that samples latest within the tolerances: its clock is both late and slow."""
        late, slow = tolerances.get("clock_offset", 0.0), -tolerances.get("clock_drift", 0.0)
        return cls.ideal(1)._replace(clock_offset=(late,), clock_drift=(slow,))

    @property
    def is_ideal(self) -> bool:
        """Whether every error of the clock and the channels is 0."""
        return not any(map(any, self))

    @property
    def unbalances(self) -> tuple[float, float]:
        """The sizes (p.u.) of the negative sequence and of the DC that unequal channels add to a balanced input.

        Both are parts of the three phases' space vector, and are 0 with one phase.
        """
        if len(self.channel_gain) == 1:
            return 0.0, 0.0
        turns = np.exp(2j * np.pi / 3 * np.arange(3))
        gains = (1 + np.array(self.channel_gain)) * np.exp(-1j * np.array(self.channel_phase))
        negative_sequence = float(abs(gains @ turns)) / 3
        constant = 2 * float(abs(np.array(self.channel_offset) @ turns)) / 3
        return negative_sequence, constant

    def drifted(self, t: Floats) -> Floats:
        """Return the true times (s) at which the drifting clock shows `t`. It is corrected at each whole second."""
        fast = 1e-6 * self.clock_drift[0]
        return t - (t - np.floor(t)) * (fast / (1 + fast))

    def lateness(self, nominal_frequency: float, channel_delays: Sequence[float]) -> list[float]:
        """Return, for each phase, the time (s) by which the clock's offset and the channel shift its samples.

        A positive time means that the samples show a later part of the signal. The clock's offset and `channel_delays`
        add to it. `channel_phase` delays the signal itself, and so subtracts from it.
        """
        pairs = zip(self.channel_phase, channel_delays, strict=True)
        return [self.clock_offset[0] - angle / (2 * math.pi * nominal_frequency) + delay for angle, delay in pairs]

    def apply_gain_and_offset(self, x: Floats, phase: int) -> None:
        """Apply the gain error and DC offset of the channel numbered `phase` to its samples `x` (p.u.), in place."""
        x *= 1 + self.channel_gain[phase]
        if np.any(self.channel_offset[phase]):
            x += math.sqrt(2) * self.channel_offset[phase]


def most_unbalanced(builds: Sequence[Hardware]) -> Hardware:
    """Return the hardware whose three channels differ most from each other, or the first of several that tie."""
    return max(builds, key=lambda build: sum(build.unbalances))


def free_errors(tolerances: Mapping[str, float], phases: int) -> list[str]:
    """List the name of each hardware error whose tolerance is not 0. A channel's error is listed for each phase."""
    names = []
    for name in Hardware._fields:
        if tolerances.get(name):
            names += [name] * _value_count(name, phases)
    return names


def _value_count(name: str, phases: int) -> int:
    """Return how many values a hardware error has: one for each phase if it is a channel's, and one if the clock's."""
    return phases if name.startswith("channel") else 1
