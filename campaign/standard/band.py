"""The continuous ranges that a test's points are samples of."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Band:
    """Every point from `low` to `high` on each axis. On an axis that does not vary, the two are equal."""

    low: dict[str, float]
    high: dict[str, float]

    @classmethod
    def around(cls, points: Sequence[Mapping[str, float]]) -> Self:
        values = {axis: [point[axis] for point in points] for axis in points[0]}
        return cls({axis: min(v) for axis, v in values.items()}, {axis: max(v) for axis, v in values.items()})

    @property
    def varying(self) -> list[str]:
        return [axis for axis in self.low if self.low[axis] < self.high[axis]]

    def __contains__(self, point: Mapping[str, float]) -> bool:
        return all(self.low[axis] <= value <= self.high[axis] for axis, value in point.items())

    def at(self, shares: Mapping[str, float]) -> dict[str, float]:
        """The point that lies these shares of the way along each axis. No rounding takes it outside."""
        point = dict(self.low)
        for axis, share in shares.items():
            if (low := self.low[axis]) < (high := self.high[axis]):
                point[axis] = min(high, low + share * (high - low))
        return point

    def on(self, axes: Collection[str]) -> "Band":
        """Return this band with only these axes."""
        return Band({axis: self.low[axis] for axis in axes}, {axis: self.high[axis] for axis in axes})

    def overlaps(self, other: "Band") -> bool:
        return all(self.low[axis] <= other.high[axis] and other.low[axis] <= self.high[axis] for axis in self.low)

    def without(self, other: "Band") -> Iterator["Band"]:
        """Yield the parts of this band that lie outside the other. They end one floating-point number short of it."""
        if not self.overlaps(other):
            yield self
            return
        low, high = self.low, self.high
        for axis in self.low:
            if low[axis] < other.low[axis]:
                yield Band(low, high | {axis: math.nextafter(other.low[axis], -math.inf)})
                low = low | {axis: other.low[axis]}
            if high[axis] > other.high[axis]:
                yield Band(low | {axis: math.nextafter(other.high[axis], math.inf)}, high)
                high = high | {axis: other.high[axis]}

    def closed(self) -> "Band":
        """Return a part that `without` gave, with its ends moved back onto the points next to them."""
        return Band(*({axis: tidy(value) for axis, value in end.items()} for end in (self.low, self.high)))

    def continued_by(self, other: "Band") -> bool:
        """Tell whether the other band begins just where this one ends on one axis, and equals it on the rest."""
        differing = [a for a in other.low if (self.low[a], self.high[a]) != (other.low[a], other.high[a])]
        return len(differing) == 1 and other.low[differing[0]] == math.nextafter(self.high[differing[0]], math.inf)


def covered(point: Mapping[str, float], bands: Sequence[Band]) -> bool:
    return any(point in band for band in bands)


def uncovered(ranges: Sequence[Band], bands: Iterable[Band]) -> list[Band]:
    """Return the parts of the ranges that lie in none of the bands."""
    left = list(ranges)
    for band in bands:
        left = [part for whole in left for part in whole.without(band)]
    return left


def tidy(value: float) -> float:
    """Round to twelve digits, so that a computed 47.3 and a typed one are the same point."""
    return float(f"{value:.12g}")
