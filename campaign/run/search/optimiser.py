"""Maximising several functions at once: an even scan, then local searches from its highest places.

A place is a band's number, a position in the unit cube, and a row of settings. The cube's first coordinate is the
test's swept axis, where peaks are narrow. Its last ones are initial phases, which wrap around. The settings are 0 in
the scan, and a step within the cube keeps them. Only `try_settings` changes them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Integers

Heights = Mapping[str, Floats]
"""Each objective's value at each place."""

_END_SHARE = 0.015
"""The share of the scan at each end of the swept axis. Worst cases often lie there, so they get several phases."""
_SNAP = ([0.17, 0.42, 0.58, 0.83], [0.0, 0.5, 0.5, 1.0])
"""On the other axes, a sixth of the scan moves to each end, and a sixth to the middle: the nominal frequency."""
_AXIS_REACH, _PHASE_REACH = 0.5, 0.2
_SHRINK = 0.75
_DRAWN_AROUND, _DRAW_REACHES = 32, (-5.0, -0.5)
"""The number of high places that draws are made around, and the range of their reach, in powers of ten."""


class Round(NamedTuple):
    """One step of the local search, from each of its best places so far."""

    starts: int
    steps: int
    """The number of steps that are tried from each start."""
    leap: bool = False
    """Whether the steps reach every phase, to escape a lower peak."""


class Pass(NamedTuple):
    """One visit to each coordinate in turn."""

    starts: int
    turns: Sequence[float]
    """The changes of each phase that are tried, in whole turns."""


@dataclass(frozen=True)
class Space:
    scan: Sequence[int]
    """The number of places to scan in each band."""
    axes: int
    phases: int
    settings: int = 0


class Optimiser:
    """A scan and local searches. It keeps every place that was tried, and the objectives' values (heights) there."""

    def __init__(self, space: Space, evaluate: Callable[[Integers, Floats, Floats], Heights], seed: int) -> None:
        self._space, self._evaluate = space, evaluate
        self.random = np.random.default_rng(seed)
        self.bands = np.repeat(np.arange(len(space.scan)), space.scan)
        self.positions = np.concatenate([self._even(count) for count in space.scan])
        self.settings = np.zeros((len(self.bands), space.settings))
        self.scan = np.arange(len(self.bands))
        self._roots = self.scan
        """For each place, the place of the scan from which it was reached."""
        self.heights = dict(evaluate(self.bands, self.positions, self.settings))

    def _even(self, count: int) -> Floats:
        """Equal steps along the first axis, with both ends. On the rest, Roberts's additive sequence.

        A lone phase takes equal steps too, in a scattered order. With an odd count they are also equal within
        half a turn, after which most errors repeat.
        """
        axes, dimensions = self._space.axes, self._space.axes + self._space.phases
        positions = np.empty((count, dimensions))
        first = min(axes, 1)
        repeats = math.ceil(_END_SHARE * count) if count > 3 else 0
        positions[:, :first] = np.pad(np.linspace(0, 1, count - 2 * repeats), repeats, "edge")[:, None]
        others, ratio = dimensions - first, 2.0
        for _ in range(40):
            ratio = (1 + ratio) ** (1 / (others + 1))
        strides = ratio ** -np.arange(1.0, others + 1)
        if others == self._space.phases == 1:
            strides[0] = next(k for k in range(round(count * strides[0]), count + 1) if math.gcd(k, count) == 1) / count
        positions[:, first:] = (self.random.random(others) + np.outer(np.arange(count), strides)) % 1
        positions[:, first:axes] = np.interp(positions[:, first:axes], *_SNAP)
        return positions

    def best(self, objective: str) -> int:
        return int(np.argmax(self.heights[objective]))

    def highest(self, objective: str) -> float:
        return float(self.heights[objective].max())

    def over(self, objectives: Sequence[str], level: float) -> Integers:
        """The places at which any of the objectives is over `level`, with the highest first."""
        heights = np.max([self.heights[name] for name in objectives], axis=0)
        places = np.flatnonzero(heights > level)
        return places[np.argsort(-heights[places], kind="stable")]

    def beside_highest(self, objective: str, count: int, steps: Floats) -> Floats:
        """The heights at these steps from each of the `count` highest places, of shape (count, steps).

        The steps change the first phase or, if there is none, lead along the first axis towards its middle.
        """
        origins, directions = self._highest_places(objective, count), np.eye(self.positions.shape[1])
        if self._space.phases:
            moves = np.outer(steps, directions[self._space.axes])
        else:
            moves = np.where(self.positions[origins, :1, None] < 0.5, 1, -1) * np.outer(steps, directions[0])
        tried = self._try(origins, moves)
        return self.heights[objective][tried]

    def draw(self, objectives: Sequence[str], count: int) -> None:
        """Try random places: half of them anywhere, and half around the highest places, at every scale.

        All have the settings of the highest places.
        """
        dimensions, around = self.positions.shape[1], count // 2
        highest = np.concatenate([self._highest_places(name, _DRAWN_AROUND) for name in objectives])
        origins = self.random.choice(highest, around)
        reach = 10 ** self.random.uniform(*_DRAW_REACHES, (around, dimensions))
        nearby = self.positions[origins] + reach * self.random.uniform(-1, 1, reach.shape)
        anywhere = self.random.choice(self.scan, count - around)
        bands, settings = self.bands[np.append(origins, anywhere)], self.settings[np.resize(origins, count)]
        positions = np.concatenate([nearby, self.random.random((count - around, dimensions))])
        order = np.argsort(bands, kind="stable")  # neighbours in one band are evaluated together
        self._add(np.append(origins, anywhere)[order], positions[order], settings[order])

    def _highest_places(self, objective: str, count: int) -> Integers:
        return np.argsort(-self.heights[objective], kind="stable")[:count]

    def refine(self, objectives: Sequence[str], rounds: Sequence[Round], spacing: int) -> None:
        """Search locally: from each start, try random steps and take the best. Each round drops the lowest starts.

        `spacing` is the least distance between two starts, in places of the scan.
        """
        if not objectives or not self.positions.shape[1]:
            return
        starts = {name: self.peaks(name, rounds[0].starts, spacing) for name in objectives}
        is_phase = np.arange(self.positions.shape[1]) >= self._space.axes
        reach = np.where(is_phase, _PHASE_REACH, _AXIS_REACH)
        if self._space.axes:
            reach[0] = min(_AXIS_REACH, 2 * spacing / max(self._space.scan))
        for kept, steps, leap in rounds:
            for name, places in starts.items():
                starts[name] = places[np.argsort(-self.heights[name][places], kind="stable")[:kept]]
            origins = np.unique(np.concatenate(list(starts.values())))
            tried = self._try_around(origins, steps, np.where(is_phase, 0.5, reach / 4) if leap else reach)
            for name, places in starts.items():
                starts[name] = self.uphill(name, places, tried[np.searchsorted(origins, places)])
            reach *= _SHRINK

    def align(self, objective: str, passes: Sequence[Pass], scan: Integers) -> None:
        """Search along one coordinate at a time. This is for many phases, where a random step seldom leads up.

        The error of a linear method is a sum with a term for each phase, so each has a best value whatever the rest
        are. The scan says little of where that sum is greatest, so the starts are spread evenly over `scan`.
        """
        axes, directions = self._space.axes, np.eye(self.positions.shape[1])
        spread = scan[np.linspace(0, len(scan) - 1, passes[0].starts - 1).round().astype(np.int64)]
        places, reach = np.append(spread, self.best(objective)), 1 / passes[0].starts
        for kept, turns in passes:
            places = places[np.argsort(-self.heights[objective][places], kind="stable")[:kept]]
            moves = [np.outer(turns, direction) for direction in directions[axes:]]
            moves += [np.outer([-reach, -reach / 2, reach / 2, reach], direction) for direction in directions[:axes]]
            for along in moves:
                places = self.uphill(objective, places, self._try(places, along))
            reach *= _SHRINK

    def uphill(self, objective: str, places: Integers, tried: Integers) -> Integers:
        """The highest of each place and its row of `tried`."""
        choices = np.column_stack([places, tried])
        return np.asarray(choices[np.arange(len(places)), self.heights[objective][choices].argmax(axis=1)])

    def peaks(self, objective: str, count: int, spacing: int) -> Integers:
        """The highest places, but only one to a peak: they come from places at least `spacing` apart in the scan."""
        apart = spacing if self._space.axes else 1  # with no swept axis, neighbours in the scan share no peak
        starts: list[int] = []
        for place in np.argsort(-self.heights[objective], kind="stable").tolist():
            root, band = self._roots[place], self.bands[place]
            if all(abs(root - self._roots[start]) >= apart or band != self.bands[start] for start in starts):
                starts.append(place)
                if len(starts) == count:
                    break
        return np.array(starts)

    def _try_around(self, origins: Integers, steps: int, reach: Floats) -> Integers:
        """Random steps. They come in opposite pairs, so one of each leads uphill."""
        moves = reach * self.random.uniform(-1, 1, (len(origins), steps // 2, len(reach)))
        moves *= self.random.random((len(origins), steps // 2, 1)) ** 0.5
        return self._try(origins, np.concatenate([moves, -moves], axis=1))

    def _try(self, origins: Integers, moves: Floats) -> Integers:
        """The new places, of shape (origins, steps). The last two dimensions of `moves` are step and coordinate."""
        steps, dimensions = moves.shape[-2:]
        positions = (self.positions[origins, None] + moves).reshape(-1, dimensions)
        each = np.repeat(origins, steps)
        return self._add(each, positions, self.settings[each]).reshape(len(origins), steps)

    def try_settings(self, origins: Integers, settings: Floats) -> Integers:
        """Try each origin with other settings, of shape (origins, tries, settings). Return (origins, tries) places."""
        # Equal tries are made once. Sorting by the last setting keeps those with equal reports in one batch.
        tries = np.column_stack([np.repeat(origins, settings.shape[1]), settings.reshape(-1, settings.shape[2])])
        distinct, which = np.unique(np.roll(tries, 1, axis=1), axis=0, return_inverse=True)
        distinct = np.roll(distinct, -1, axis=1)
        each = distinct[:, 0].astype(np.int64)
        places = self._add(each, self.positions[each], np.asarray(distinct[:, 1:], float))
        return np.asarray(places[which.reshape(settings.shape[:2])])

    def _add(self, origins: Integers, positions: Floats, settings: Floats) -> Integers:
        """Evaluate and keep these positions, moved into the unit cube, in their origins' bands. Return their places."""
        axes, first, bands = self._space.axes, len(self.bands), self.bands[origins]
        positions[:, :axes] = np.clip(positions[:, :axes], 0, 1)
        positions[:, axes:] %= 1
        found = self._evaluate(bands, positions, settings)
        self.bands, self._roots = np.append(self.bands, bands), np.append(self._roots, self._roots[origins])
        self.positions = np.concatenate([self.positions, positions])
        self.settings = np.concatenate([self.settings, settings])
        self.heights = {name: np.append(heights, found[name]) for name, heights in self.heights.items()}
        return np.arange(first, len(self.bands))
