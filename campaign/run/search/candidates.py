"""The candidates for a worst case that a search has tried, and their values of each objective (an error to maximise).

A candidate has three parts. The first is the number of a band, which is a continuous range of the test's points. The
second is a position in the unit cube. Its first coordinate is the test's swept axis, where peaks are narrow, and its
last ones are initial phases, which wrap around. The third is a row of settings, which give the hardware's errors. They
are 0 in the search's first scan, and only `try_settings` changes them.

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
"""For each objective, the numbers of the candidates from which to search further."""


@dataclass(frozen=True)
class Dimensions:
    """The number of a search candidate's coordinates of each sort: test axes, initial phases and hardware settings."""

    axes: int
    phases: int
    settings: int = 0

    @property
    def cube(self) -> int:
        """The number of coordinates of a candidate's position in the unit cube: its axes and its initial phases."""
        return self.axes + self.phases


class Candidates:
    """All the candidates that a worst-case search has tried, with each objective's value at each of them.

    A candidate is known by its number, which indexes the arrays here. Those of the first scan come first.
    """

    def __init__(
        self, dimensions: Dimensions, evaluate: Evaluate, scan: Sequence[Floats], random: np.random.Generator
    ) -> None:
        """Begin a search by evaluating its first candidates.

        `scan` has an array of shape (candidates, coordinates) for each band, which is a range of the test's points.
        `evaluate` computes the values to maximise. All later stages draw their random numbers from `random`.
        """
        self.dimensions = dimensions
        self._evaluate = evaluate
        self.random = random
        self.scan_sizes = [len(positions) for positions in scan]
        self.bands = np.repeat(np.arange(len(scan)), self.scan_sizes)
        self.positions = np.concatenate(scan)
        self.settings = np.zeros((len(self.bands), dimensions.settings))
        self.scan = np.arange(len(self.bands))
        self._roots = self.scan
        """For each candidate, the candidate of the scan from which it was reached."""
        self.values = dict(evaluate(self.bands, self.positions, self.settings))

    def best(self, objective: str) -> int:
        """Return the number of the candidate at which an objective is highest."""
        return int(np.argmax(self.values[objective]))

    def highest(self, objective: str) -> float:
        """Return an objective's highest value over all the candidates."""
        return float(self.values[objective].max())

    def top(self, objective: str, count: int, among: Integers | None = None) -> Integers:
        """Return the numbers of the `count` candidates with the highest values, highest first.

        If `among` is given, only the candidates with those numbers are considered.
        """
        if among is None:
            among = np.arange(len(self.bands))
        return among[np.argsort(-self.values[objective][among], kind="stable")[:count]]

    def over(self, objectives: Sequence[str], level: float) -> Integers:
        """Return the numbers of the candidates at which any of the objectives is over `level`, highest first."""
        values = np.max([self.values[name] for name in objectives], axis=0)
        numbers = np.flatnonzero(values > level)
        return numbers[np.argsort(-values[numbers], kind="stable")]

    def uphill(self, objective: str, origins: Integers, tried: Integers) -> Integers:
        """For each origin, return the number of the highest candidate among the origin itself and its row of `tried`.

        `origins` and `tried` hold candidates' numbers, in the shapes (origins,) and (origins, tries).
        """
        choices = np.column_stack([origins, tried])
        return np.asarray(choices[np.arange(len(origins)), self.values[objective][choices].argmax(axis=1)])

    def peaks(self, objective: str, count: int, spacing: int) -> Integers:
        """Return the numbers of up to `count` highest candidates, with only one from each peak of the objective.

        Every candidate descends from one of the search's first, evenly spaced candidates. Two share a peak if those
        ancestors lie in the same range of the test's points, and fewer than `spacing` places apart.
        """
        apart = spacing if self.dimensions.axes else 1  # with no swept axis, neighbours in the scan share no peak
        starts: list[int] = []
        for candidate in np.argsort(-self.values[objective], kind="stable").tolist():
            root = self._roots[candidate]
            band = self.bands[candidate]
            if all(abs(root - self._roots[start]) >= apart or band != self.bands[start] for start in starts):
                starts.append(candidate)
                if len(starts) == count:
                    break
        return np.array(starts)

    def try_moves(self, origins: Integers, moves: Floats) -> Integers:
        """Evaluate steps away from each origin candidate, and return the new candidates' numbers as (origins, steps).

        The last two dimensions of `moves` are step and coordinate.
        """
        steps, coordinates = moves.shape[-2:]
        positions = (self.positions[origins, None] + moves).reshape(-1, coordinates)
        origin_by_step = np.repeat(origins, steps)
        return self.add(origin_by_step, positions, self.settings[origin_by_step]).reshape(len(origins), steps)

    def try_settings(self, origins: Integers, settings: Floats) -> Integers:
        """Evaluate each origin candidate with other hardware settings. Return the new numbers as (origins, tries).

        `settings` has the shape (origins, tries, settings).
        """
        _, tries_per_origin, setting_count = settings.shape
        tries = np.column_stack([np.repeat(origins, tries_per_origin), settings.reshape(-1, setting_count)])
        # Equal tries are made once. Sorting by the last setting keeps those with equal reports in one batch.
        last_setting_first = np.roll(tries, 1, axis=1)
        distinct, distinct_by_try = np.unique(last_setting_first, axis=0, return_inverse=True)
        distinct = np.roll(distinct, -1, axis=1)
        distinct_origins = distinct[:, 0].astype(np.int64)
        distinct_settings = np.asarray(distinct[:, 1:], float)
        tried = self.add(distinct_origins, self.positions[distinct_origins], distinct_settings)
        return np.asarray(tried[distinct_by_try.reshape(settings.shape[:2])])

    def add(self, origins: Integers, positions: Floats, settings: Floats) -> Integers:
        """Evaluate and keep new candidates, and return their numbers.

        Each has a row of `positions` and a row of hardware `settings`. It lies in the same range of the test's points
        as the earlier candidate whose number is in `origins`. `positions` are moved into the unit cube in place: the
        test's axes are clipped, and the phases wrap around.
        """
        axes = self.dimensions.axes
        positions[:, :axes] = np.clip(positions[:, :axes], 0, 1)
        positions[:, axes:] %= 1
        bands = self.bands[origins]
        new_values = self._evaluate(bands, positions, settings)

        first_number = len(self.bands)
        self.bands = np.append(self.bands, bands)
        self._roots = np.append(self._roots, self._roots[origins])
        self.positions = np.concatenate([self.positions, positions])
        self.settings = np.concatenate([self.settings, settings])
        self.values = {name: np.append(values, new_values[name]) for name, values in self.values.items()}
        return np.arange(first_number, len(self.bands))
