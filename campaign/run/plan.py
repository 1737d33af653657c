"""Cutting the missing records into units, one at a time, as the workers need them.

Units are sized by the time that earlier ones took. They follow the store's chunks, so that results which
arrive together are written together. On a large cluster they are long enough to fill whole chunks.
"""

import math
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby, pairwise, product
from typing import NamedTuple

import numpy as np

from campaign.plugins.process.pool import PROCESSES_PER_THREAD
from campaign.run.cost_estimates import CostEstimates
from campaign.run.unit import PointTrials, Result, Timing, Unit
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec
from campaign.standard.kind import Point
from campaign.store.format.manifest import StoredGroup
from campaign.store.format.whole_chunks import SMALLEST_WHOLE_CHUNK, Chunking
from campaign.store.inventory import GroupInventory, Inventory

MOST_ESTIMATORS = 32
_MOST_ESTIMATES = 500_000
"""The most estimates in one part of a unit. All are held in memory until the part is scored."""
_MOST_RECORDS = 150_000
"""The most records in a unit, which bounds the size of its result."""
_MOST_STRETCH = 2.0
"""A unit may take this many times as long as it should, to fill a chunk."""
_LONG_CAMPAIGN = 60.0
"""A campaign is long if the first, cautious guess at its time is over this (s). That is a few real seconds."""
_WORTH_REPEATING = 100
"""With this many trials the first is computed again, so that workers can fill whole chunks."""


class MissingTrials(NamedTuple):
    """Consecutive trials of one point that are missing for the same estimators."""

    position: int
    trials: range
    estimators: list[int]


class Planner:
    _fills_chunks = True

    def __init__(self, spec: Spec, inventory: Inventory) -> None:
        self._spec, self._inventory = spec, inventory
        self._submit = uuid.uuid4().hex
        self.unit_seconds = 0.1
        """How long the next unit should take."""
        self.costs = CostEstimates()
        self.is_in_first_pass = False
        """Whether the units now being cut give every point its first trial."""

    def learn(self, unit: Unit, result: Result) -> None:
        self.costs.learn(unit, result)

    def is_wanted(self, group: StoredGroup, estimator: int, acquisition: int) -> bool:
        """Whether a cell's records are still of use. Always true, except under --screen."""
        return True

    def units(self) -> Iterator[Unit]:
        """All the units. Records that failed before come last, so that a second failure does not stop the others.

        A long campaign first gives every point one trial, cheap tests first, so that its whole table shows early.
        """
        groups, trials = self._spec.groups, range(self._spec.trials)
        sizes = {g.test.path: g.reports for g in groups}
        seconds = sum(sizes[g.test.path] * self.costs.cost(g.test.path, e) for g in groups for e in g.estimators)
        rest = trials
        if len(trials) > 1 and seconds * len(trials) * len(self._spec.acquisitions) > _LONG_CAMPAIGN:
            self.is_in_first_pass = True
            yield from self._sweep(sorted(groups, key=lambda group: sizes[group.test.path]), trials[:1], retry=False)
            self.is_in_first_pass = False
            rest = trials if len(trials) >= _WORTH_REPEATING else trials[1:]
        yield from self._sweep(groups, rest, retry=False)
        yield from self._sweep(groups, trials, retry=True)

    def _sweep(self, groups: Sequence[Group], trials: range, *, retry: bool) -> Iterator[Unit]:
        """Units for these trials: the records never tried, or with `retry` those that failed."""
        for bundles, group in product(rounds(self._spec), groups):
            inventory = self._inventory.groups[group.test.path]
            asked = inventory.group.asked
            by_rate: dict[float, list[tuple[int, EstimatorSpec]]] = defaultdict(list)
            missing = inventory.failed if retry else inventory.wanted - inventory.done - inventory.failed
            for position, estimator_spec in zip(asked.estimators, group.estimators, strict=True):
                if missing[position] and estimator_spec.bundle_key in bundles:
                    by_rate[estimator_spec.sampling_rate].append((position, estimator_spec))
            for alike, acquisition in product(by_rate.values(), asked.acquisitions):
                for first in range(0, len(alike), MOST_ESTIMATORS):
                    some = dict(alike[first : first + MOST_ESTIMATORS])
                    runs = missing_trials(inventory, acquisition, list(some), retry=retry, within=trials)
                    yield from self._units(group, inventory, acquisition, some, runs)

    def _units(
        self,
        group: Group,
        inventory: GroupInventory,
        acquisition: int,
        estimators: dict[int, EstimatorSpec],
        runs: Iterable[MissingTrials],
    ) -> Iterator[Unit]:
        stored = inventory.group
        chunking = Chunking(stored.shape, stored.chunks) if self._fills_chunks and not stored.time else None
        conditions, acquired = self._spec.conditions, stored.acquisitions[acquisition]
        timing = Timing(group.points[len(group.points) // 2], self._submit)
        empty = Unit(group.test, conditions, acquisition, acquired, estimators, [], chunking, timing)
        return _UnitBuilder(self, stored, empty).units(runs)


class _UnitBuilder:
    """Fills one unit after another, for some estimators in one group and under one acquisition.

    Results arrive between two units, so the planner's costs and wanted cells are read again at each step.
    """

    def __init__(self, planner: Planner, group: StoredGroup, empty: Unit) -> None:
        self._planner, self._group, self._empty = planner, group, empty
        self._points: dict[int, tuple[Point, int]] = {}
        self._parts: list[PointTrials] = []
        self._seconds, self._records = 0.0, 0

    def units(self, runs: Iterable[MissingTrials]) -> Iterator[Unit]:
        for chunk in _by_chunk(runs, self._group):
            seconds_whole = self._seconds_if_kept_whole(chunk)
            if seconds_whole and self._parts and not self._has_room_for(seconds_whole / 2):
                yield self._finished()
            for missing in chunk:
                yield from self._add(missing, may_cut=not seconds_whole)
        if self._parts:
            yield self._finished()

    def _add(self, missing: MissingTrials, *, may_cut: bool) -> Iterator[Unit]:
        """Yields each unit that these trials fill."""
        (point, reports), trials = self._point_at(missing.position), missing.trials
        while trials and (running := list(filter(self._is_active, missing.estimators))):
            trial_seconds = reports * sum(map(self._cost, running))
            time_left = self._planner.unit_seconds - self._seconds if may_cut else math.inf
            fitting = min(time_left / trial_seconds, _MOST_ESTIMATES / (reports * len(running)))
            count = min(len(trials), max(1, round(fitting)))
            self._parts.append(PointTrials(missing.position, point, trials[:count], running, reports))
            self._seconds += count * trial_seconds
            self._records += count * len(running)
            trials = trials[count:]
            if may_cut and not self._has_room_for(trial_seconds):
                yield self._finished()

    def _has_room_for(self, seconds: float) -> bool:
        return self._seconds + seconds <= self._planner.unit_seconds and self._records <= _MOST_RECORDS

    def _finished(self) -> Unit:
        parts, self._parts, self._seconds, self._records = self._parts, [], 0.0, 0
        used = {k: self._empty.estimators[k] for part in parts for k in part.estimators}
        return replace(self._empty, estimators=used, parts=parts)

    def _seconds_if_kept_whole(self, chunk: Sequence[MissingTrials]) -> float | None:
        """The time that a whole chunk takes. None if it is too small to matter, or too slow for one unit."""
        records = sum(len(missing.trials) * len(missing.estimators) for missing in chunk)
        if not self._empty.chunking or records < SMALLEST_WHOLE_CHUNK:
            return None
        cost = {k: self._cost(k) for k in self._empty.estimators}
        needed = sum(self._point_at(d.position)[1] * len(d.trials) * cost[k] for d in chunk for k in d.estimators)
        return needed if needed <= _MOST_STRETCH * self._planner.unit_seconds else None

    def _point_at(self, position: int) -> tuple[Point, int]:
        """The point at a position, and its reports per trial."""
        if position not in self._points:
            point = self._group.point(position)
            self._points[position] = point, self._empty.test.reports_per_trial(point)
        return self._points[position]

    def _cost(self, estimator: int) -> float:
        return self._planner.costs.cost(self._empty.test.path, self._empty.estimators[estimator])

    def _is_active(self, estimator: int) -> bool:
        if self._planner.costs.gave_up(self._empty.test.path, self._empty.estimators[estimator]):
            return False
        return self._planner.is_wanted(self._group, estimator, self._empty.acquisition_position)


def _by_chunk(runs: Iterable[MissingTrials], group: StoredGroup) -> Iterator[list[MissingTrials]]:
    _, _, along_points, along_trials = group.chunks
    for _, chunk in groupby(runs, lambda run: (run.position // along_points, run.trials.start // along_trials)):
        yield list(chunk)


def rounds(spec: Spec) -> list[set[str | None]]:
    """The bundles of users' code, as many at a time as a worker keeps running. Built-in estimators join the first."""
    keys = (estimator_spec.bundle_key for group in spec.groups for estimator_spec in group.estimators)
    bundles = list(dict.fromkeys(key for key in keys if key))
    found: list[set[str | None]] = [{None, *bundles[:PROCESSES_PER_THREAD]}]
    for first in range(PROCESSES_PER_THREAD, len(bundles), PROCESSES_PER_THREAD):
        found.append({*bundles[first : first + PROCESSES_PER_THREAD]})
    return found


def missing_trials(
    inventory: GroupInventory, acquisition: int, estimators: Sequence[int], *, retry: bool, within: range
) -> Iterator[MissingTrials]:
    """The trials in `within` that were never tried, or with `retry` those that failed."""
    asked, (_, _, along_points, along_trials) = inventory.group.asked, inventory.group.chunks
    by_chunk: dict[int, list[int]] = defaultdict(list)
    for position in asked.points:
        by_chunk[position // along_points].append(position)
    trial_chunks = range(within.start // along_trials, (within.stop - 1) // along_trials + 1)
    for (chunk, positions), trial_chunk in product(by_chunk.items(), trial_chunks):
        at, offset = (acquisition, chunk, trial_chunk), trial_chunk * along_trials
        first = max(offset, within.start)
        failed = inventory.failed_marks.get(*at)
        untried = ~(failed | inventory.done_marks.get(*at))
        missing = failed if retry else untried
        missing = missing[estimators, :, first - offset : within.stop - offset]
        edges: dict[int, list[int]] = defaultdict(list)  # by row: the trials from which other estimators are missing
        for row, before in np.argwhere(np.diff(missing).any(axis=0)).tolist():
            edges[row].append(before + 1)
        for position in positions:
            row = position % along_points
            for start, stop in pairwise([0, *edges[row], missing.shape[2]]):
                if lacking := list(compress(estimators, missing[:, row, start].tolist())):
                    yield MissingTrials(position, range(first + start, first + stop), lacking)
