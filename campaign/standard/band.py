"""Bands: the continuous ranges of a test's axes, such as 48 to 52 Hz, of which its grid has only some points."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Band:
    """A box in the space of a test's axes: every point from `low` to `high` on each axis, both ends included.

    On an axis that does not vary, the two are equal.
    """

    low: dict[str, float]
    high: dict[str, float]

    @classmethod
    def around(cls, points: Sequence[Mapping[str, float]]) -> Self:
        """Return the smallest band that holds all the points."""
        low = {}
        high = {}
        for axis in points[0]:
            values = [point[axis] for point in points]
            low[axis] = min(values)
            high[axis] = max(values)
        return cls(low, high)

    @property
    def varying(self) -> list[str]:
        return [axis for axis in self.low if self.low[axis] < self.high[axis]]

    def __contains__(self, point: Mapping[str, float]) -> bool:
        return all(self.low[axis] <= value <= self.high[axis] for axis, value in point.items())

    def at(self, shares: Mapping[str, float]) -> dict[str, float]:
        """Return the point that lies a given fraction, from 0 to 1, of the way along each axis of the band.

        An axis that `shares` lacks is at its low end. Rounding never takes the point outside the band.
        """
        point = dict(self.low)
        for axis, share in shares.items():
            low, high = self.low[axis], self.high[axis]
            if low < high:
                point[axis] = min(high, low + share * (high - low))
        return point

    def on(self, axes: Collection[str]) -> "Band":
        """Return the band restricted to the named axes."""
        return Band({axis: self.low[axis] for axis in axes}, {axis: self.high[axis] for axis in axes})

    def overlaps(self, other: "Band") -> bool:
        return all(self.low[axis] <= other.high[axis] and other.low[axis] <= self.high[axis] for axis in self.low)

    def without(self, other: "Band") -> Iterator["Band"]:
        """Subtract another band from this one, and yield what is left as bands that do not overlap.

        Each ends one floating-point number short of the other band.
        """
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
        """Return the band with its ends rounded to twelve digits.

        A band that a subtraction left one floating-point number short of a grid point then includes that point.
        """
        low = {axis: tidy(value) for axis, value in self.low.items()}
        high = {axis: tidy(value) for axis, value in self.high.items()}
        return Band(low, high)

    def continued_by(self, other: "Band") -> bool:
        """Tell whether the other band begins just where this one ends on one axis, and equals it on the rest."""
        differing = [
            axis for axis in other.low if (self.low[axis], self.high[axis]) != (other.low[axis], other.high[axis])
        ]
        if len(differing) != 1:
            return False
        (axis,) = differing
        return other.low[axis] == math.nextafter(self.high[axis], math.inf)


def covered(point: Mapping[str, float], bands: Sequence[Band]) -> bool:
    return any(point in band for band in bands)


def uncovered(ranges: Sequence[Band], bands: Iterable[Band]) -> list[Band]:
    """Return the parts of the ranges that lie in none of the bands."""
    remaining = list(ranges)
    for band in bands:
        parts: list[Band] = []
        for whole in remaining:
            parts += whole.without(band)
        remaining = parts
    return remaining


def tidy(value: float) -> float:
    """Round to twelve digits, so that a computed 47.3 and a typed one are the same point."""
    return float(f"{value:.12g}")
