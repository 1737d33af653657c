"""The candidates for a worst case that a search has tried, and the value of each objective at each.

A candidate is a band's number, a position in the unit cube, and a row of settings. The cube's first coordinate is the
test's swept axis, where peaks are narrow. Its last ones are initial phases, which wrap around. The settings are 0 in
the scan, and a step within the cube keeps them. Only `try_settings` changes them.

Candidates are numbered in the order in which they were tried, and are passed around as these numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from campaign.quantities import Floats, Integers

Values = Mapping[str, Floats]
"""Each objective's value at each candidate. An objective that has a limit is divided by it."""
Evaluate = Callable[[Integers, Floats, Floats], Values]
"""Gives the values of candidates, from their bands, positions and settings."""
Starts = Mapping[str, Integers]
"""Some candidates for each objective."""


@dataclass(frozen=True)
class Dimensions:
    """How many coordinates of each sort a candidate has."""

    axes: int
    phases: int
    settings: int = 0

    @property
    def cube(self) -> int:
        return self.axes + self.phases


class Candidates:
    """Every candidate that was tried, beginning with those of the scan."""

    def __init__(
        self, dimensions: Dimensions, evaluate: Evaluate, scan: Sequence[Floats], random: np.random.Generator
    ) -> None:
        """`scan` has the first positions to try in each band. All the stages draw from `random`, in turn."""
        self.dimensions, self._evaluate, self.random = dimensions, evaluate, random
        self.scan_sizes = [len(positions) for positions in scan]
        self.bands = np.repeat(np.arange(len(scan)), self.scan_sizes)
        self.positions = np.concatenate(scan)
        self.settings = np.zeros((len(self.bands), dimensions.settings))
        self.scan = np.arange(len(self.bands))
        self._roots = self.scan
        """For each candidate, the candidate of the scan from which it was reached."""
        self.values = dict(evaluate(self.bands, self.positions, self.settings))

    def best(self, objective: str) -> int:
        """The candidate with the highest value."""
        return int(np.argmax(self.values[objective]))

    def highest(self, objective: str) -> float:
        """The highest value."""
        return float(self.values[objective].max())

    def top(self, objective: str, count: int, among: Integers | None = None) -> Integers:
        """The `count` highest candidates of all, or of those given, with the highest first."""
        if among is None:
            among = np.arange(len(self.bands))
        return among[np.argsort(-self.values[objective][among], kind="stable")[:count]]

    def over(self, objectives: Sequence[str], level: float) -> Integers:
        """The candidates at which any of the objectives is over `level`, with the highest first."""
        values = np.max([self.values[name] for name in objectives], axis=0)
        found = np.flatnonzero(values > level)
        return found[np.argsort(-values[found], kind="stable")]

    def uphill(self, objective: str, origins: Integers, tried: Integers) -> Integers:
        """The highest of each origin and its row of `tried`."""
        choices = np.column_stack([origins, tried])
        return np.asarray(choices[np.arange(len(origins)), self.values[objective][choices].argmax(axis=1)])

    def peaks(self, objective: str, count: int, spacing: int) -> Integers:
        """The highest candidates, but only one to a peak: their roots lie at least `spacing` apart in the scan."""
        apart = spacing if self.dimensions.axes else 1  # with no swept axis, neighbours in the scan share no peak
        starts: list[int] = []
        for candidate in np.argsort(-self.values[objective], kind="stable").tolist():
            root, band = self._roots[candidate], self.bands[candidate]
            if all(abs(root - self._roots[start]) >= apart or band != self.bands[start] for start in starts):
                starts.append(candidate)
                if len(starts) == count:
                    break
        return np.array(starts)

    def try_moves(self, origins: Integers, moves: Floats) -> Integers:
        """Try steps from each origin, and return the new candidates, of shape (origins, steps).

        The last two dimensions of `moves` are step and coordinate.
        """
        steps, coordinates = moves.shape[-2:]
        positions = (self.positions[origins, None] + moves).reshape(-1, coordinates)
        each = np.repeat(origins, steps)
        return self.add(each, positions, self.settings[each]).reshape(len(origins), steps)

    def try_settings(self, origins: Integers, settings: Floats) -> Integers:
        """Try each origin with other settings, and return the new candidates, of shape (origins, tries).

        `settings` has the shape (origins, tries, settings).
        """
        # Equal tries are made once. Sorting by the last setting keeps those with equal reports in one batch.
        tries = np.column_stack([np.repeat(origins, settings.shape[1]), settings.reshape(-1, settings.shape[2])])
        distinct, which = np.unique(np.roll(tries, 1, axis=1), axis=0, return_inverse=True)
        distinct = np.roll(distinct, -1, axis=1)
        each = distinct[:, 0].astype(np.int64)
        tried = self.add(each, self.positions[each], np.asarray(distinct[:, 1:], float))
        return np.asarray(tried[which.reshape(settings.shape[:2])])

    def add(self, origins: Integers, positions: Floats, settings: Floats) -> Integers:
        """Try these positions, moved into the unit cube, in their origins' bands. Return the new candidates."""
        axes, first, bands = self.dimensions.axes, len(self.bands), self.bands[origins]
        positions[:, :axes] = np.clip(positions[:, :axes], 0, 1)
        positions[:, axes:] %= 1
        found = self._evaluate(bands, positions, settings)
        self.bands, self._roots = np.append(self.bands, bands), np.append(self._roots, self._roots[origins])
        self.positions = np.concatenate([self.positions, positions])
        self.settings = np.concatenate([self.settings, settings])
        self.values = {name: np.append(values, found[name]) for name, values in self.values.items()}
        return np.arange(first, len(self.bands))
