"""One build of the hardware: the errors of its clock and its channels, each within a tolerance."""

import math
from collections.abc import Mapping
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
    def corners(cls, tolerances: Mapping[str, float], phases: int) -> list[Self]:
        """List every combination of the tolerances' ends. The first has all at their upper end."""
        ends = [[tolerances[name], -tolerances[name]] if name in tolerances else [0.0] for name in cls._fields]
        each = (product(end, repeat=_count(name, phases)) for name, end in zip(cls._fields, ends, strict=True))
        return [cls(*values) for values in product(*each)]

    def drifted(self, t: Floats) -> Floats:
        """The true times at which a fast clock, which is corrected at each whole second, shows `t`."""
        fast = 1e-6 * self.clock_drift[0]
        return t - (t - np.floor(t)) * (fast / (1 + fast))

    def lateness(self, nominal_frequency: float) -> list[float]:
        """For each phase, how much later in the signal its samples lie (s). A delayed phase shows an earlier part."""
        return [self.clock_offset[0] - angle / (2 * math.pi * nominal_frequency) for angle in self.channel_phase]


def _count(name: str, phases: int) -> int:
    return phases if name.startswith("channel") else 1
