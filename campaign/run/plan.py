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
"""A campaign is long if the first guess at its CPU time is over this (s). The guess is cautious, so such a campaign may
really take only a few seconds."""
_WORTH_REPEATING = 100
"""With this many trials the first is computed again, so that workers can fill whole chunks."""


class MissingTrials(NamedTuple):
    """Consecutive trials of one point that are missing for the same estimators."""

    position: int
    trials: range
    estimators: list[int]


class Planner:
    """Cuts a campaign's missing records into units of work, each sized to take about `unit_seconds`."""

    _fills_chunks = True
    """Whether units are cut so that a worker can fill and encode whole chunks of the store."""

    def __init__(self, spec: Spec, inventory: Inventory) -> None:
        """Prepare to plan whatever `spec` asks for that is missing from `inventory`, the list of stored records."""
        self._spec = spec
        self._inventory = inventory
        self._submit = uuid.uuid4().hex
        """A random name that tells this submit from others."""
        self.unit_seconds = 0.1
        """How long the next unit should take."""
        self.costs = CostEstimates()
        self.is_in_first_pass = False
        """Whether the units now being cut give every point its first trial."""

    def learn(self, unit: Unit, result: Result) -> None:
        """Take in a finished unit's times and failures, which shape the units that are cut later."""
        self.costs.learn(unit, result)

    def is_wanted(self, group: StoredGroup, estimator: int, acquisition: int) -> bool:
        """Tell whether the records of the estimator and the acquisition at these positions are still needed.

        Here they always are. The planner of `submit --screen` says no once that configuration has failed.
        """
        return True

    def units(self) -> Iterator[Unit]:
        """Yield units of work that cover all the missing records.

        Records that failed before come last, so as not to delay the others. A long campaign first gives every point one
        trial, cheap tests first, so that the user soon sees which tests fail.
        """
        groups = self._spec.groups
        trials = range(self._spec.trials)
        trials_left = trials
        if len(trials) > 1 and self._guessed_seconds() > _LONG_CAMPAIGN:
            self.is_in_first_pass = True
            yield from self._sweep(sorted(groups, key=lambda group: group.reports), trials[:1], retry=False)
            self.is_in_first_pass = False
            trials_left = trials if len(trials) >= _WORTH_REPEATING else trials[1:]
        yield from self._sweep(groups, trials_left, retry=False)
        yield from self._sweep(groups, trials, retry=True)

    def _guessed_seconds(self) -> float:
        """Guess the CPU time (s) of the whole grid."""
        seconds_per_trial = sum(
            group.reports * self.costs.cost(group.test.path, estimator_spec)
            for group in self._spec.groups
            for estimator_spec in group.estimators
        )
        return seconds_per_trial * self._spec.trials * len(self._spec.acquisitions)

    def _sweep(self, groups: Sequence[Group], trials: range, *, retry: bool) -> Iterator[Unit]:
        """Yield units for the groups' missing records, among the trial numbers in `trials`.

        Those are the records that were never tried or, with `retry`, those that were tried and failed.

        Estimators with one sampling rate share their units, and so their waveforms.
        """
        for bundles, group in product(rounds(self._spec), groups):
            inventory = self._inventory.groups[group.test.path]
            asked = inventory.group.asked
            by_rate: dict[float, list[tuple[int, EstimatorSpec]]] = defaultdict(list)
            missing = inventory.failed if retry else inventory.wanted - inventory.done - inventory.failed
            for position, estimator_spec in zip(asked.estimators, group.estimators, strict=True):
                if missing[position] and estimator_spec.bundle_key in bundles:
                    by_rate[estimator_spec.sampling_rate].append((position, estimator_spec))
            for same_rate, acquisition in product(by_rate.values(), asked.acquisitions):
                for first in range(0, len(same_rate), MOST_ESTIMATORS):
                    estimators = dict(same_rate[first : first + MOST_ESTIMATORS])
                    runs = missing_trials(inventory, acquisition, list(estimators), retry=retry, within=trials)
                    yield from self._units(group, inventory, acquisition, estimators, runs)

    def _units(
        self,
        group: Group,
        inventory: GroupInventory,
        acquisition: int,
        estimators: dict[int, EstimatorSpec],
        runs: Iterable[MissingTrials],
    ) -> Iterator[Unit]:
        """Pack the ranges of missing trials in `runs` into units of work, for some estimators in one test.

        `acquisition` and the keys of `estimators` are positions in the store's arrays.
        """
        stored = inventory.group
        chunking = Chunking(stored.shape, stored.chunks) if self._fills_chunks and not stored.time else None
        middle_point = group.points[len(group.points) // 2]
        empty = Unit(
            test=group.test,
            conditions=self._spec.conditions,
            acquisition_position=acquisition,
            acquisition=stored.acquisitions[acquisition],
            estimators=estimators,
            parts=[],
            chunking=chunking,
            timing=Timing(middle_point, self._submit),
        )
        return _UnitBuilder(self, stored, empty).units(runs)


class _UnitBuilder:
    """Fills one unit after another, for some estimators in one group and under one acquisition.

    Results arrive between two units, so each step asks the planner again how fast each estimator is, and whether it is
    still needed.
    """

    def __init__(self, planner: Planner, group: StoredGroup, empty: Unit) -> None:
        """Begin the first unit. Each unit is a copy of the template `empty`, filled with trials of `group`."""
        self._planner = planner
        self._group = group
        self._empty = empty
        self._points: dict[int, tuple[Point, int]] = {}
        """A cache of each test point and its reports per trial, by position in the store."""
        self._parts: list[PointTrials] = []
        """The trials in the unit being built. `_seconds` and `_records` are its expected time and its size."""
        self._seconds = 0.0
        self._records = 0

    def units(self, runs: Iterable[MissingTrials]) -> Iterator[Unit]:
        """Pack ranges of missing trials into units of work.

        The trials that fill one chunk of the store's arrays stay in one unit, unless they are few or would take too
        long.
        """
        for chunk in _by_chunk(runs, self._group):
            seconds_whole = self._seconds_if_kept_whole(chunk)
            if seconds_whole and self._parts and not self._has_room_for(seconds_whole / 2):
                yield self._finished()
            for missing in chunk:
                yield from self._add(missing, may_cut=not seconds_whole)
        if self._parts:
            yield self._finished()

    def _add(self, missing: MissingTrials, *, may_cut: bool) -> Iterator[Unit]:
        """Add one point's missing trials to the unit being built. With `may_cut`, yield each unit that gets full."""
        point, reports = self._point_at(missing.position)
        trials = missing.trials
        while trials:
            running = list(filter(self._is_active, missing.estimators))
            if not running:
                return
            trial_seconds = reports * sum(map(self._cost, running))
            time_left = self._planner.unit_seconds - self._seconds if may_cut else math.inf
            trials_that_fit = min(time_left / trial_seconds, _MOST_ESTIMATES / (reports * len(running)))
            count = min(len(trials), max(1, round(trials_that_fit)))
            self._parts.append(PointTrials(missing.position, point, trials[:count], running, reports))
            self._seconds += count * trial_seconds
            self._records += count * len(running)
            trials = trials[count:]
            if may_cut and not self._has_room_for(trial_seconds):
                yield self._finished()

    def _has_room_for(self, seconds: float) -> bool:
        """Tell whether the unit being built can take `seconds` more of work, and does not have too many records."""
        return self._seconds + seconds <= self._planner.unit_seconds and self._records <= _MOST_RECORDS

    def _finished(self) -> Unit:
        """Return the unit that has been built so far, and begin an empty one."""
        parts = self._parts
        self._parts = []
        self._seconds = 0.0
        self._records = 0
        used = {position: self._empty.estimators[position] for part in parts for position in part.estimators}
        return replace(self._empty, estimators=used, parts=parts)

    def _seconds_if_kept_whole(self, chunk: Sequence[MissingTrials]) -> float | None:
        """Estimate the time (s) to compute a store chunk's missing trials in one unit.

        Return None if the chunk may be cut instead, because it is too small to matter or too slow for one unit.
        """
        records = sum(len(missing.trials) * len(missing.estimators) for missing in chunk)
        if not self._empty.chunking or records < SMALLEST_WHOLE_CHUNK:
            return None
        cost = {estimator: self._cost(estimator) for estimator in self._empty.estimators}
        seconds = 0.0
        for missing in chunk:
            _, reports = self._point_at(missing.position)
            for estimator in missing.estimators:
                seconds += reports * len(missing.trials) * cost[estimator]
        return seconds if seconds <= _MOST_STRETCH * self._planner.unit_seconds else None

    def _point_at(self, position: int) -> tuple[Point, int]:
        """Return the test point at a position in the store, and the number of reports in each of its trials."""
        if position not in self._points:
            point = self._group.point(position)
            self._points[position] = point, self._empty.test.reports_per_trial(point)
        return self._points[position]

    def _cost(self, estimator: int) -> float:
        """Return the seconds per estimate of the estimator at a position in the store."""
        return self._planner.costs.cost(self._empty.test.path, self._empty.estimators[estimator])

    def _is_active(self, estimator: int) -> bool:
        """Tell whether the estimator at a position in the store is still to be run.

        It is not if it has raised too many errors, or if `submit --screen` has stopped testing it for failing a limit.
        """
        if self._planner.costs.gave_up(self._empty.test.path, self._empty.estimators[estimator]):
            return False
        return self._planner.is_wanted(self._group, estimator, self._empty.acquisition_position)


def _by_chunk(runs: Iterable[MissingTrials], group: StoredGroup) -> Iterator[list[MissingTrials]]:
    """Group consecutive ranges of missing trials by the chunk of the store's arrays that holds them."""
    _, _, along_points, along_trials = group.chunks
    for _, chunk in groupby(runs, lambda run: (run.position // along_points, run.trials.start // along_trials)):
        yield list(chunk)


def rounds(spec: Spec) -> list[set[str | None]]:
    """Split a spec's plug-ins into sets that are computed one after another, so that their processes start seldom.

    Each set has as many as a worker can keep running at once. A plug-in is given by the key of its bundle of files. The
    first set also has None, which stands for the built-in estimators.
    """
    keys = (estimator_spec.bundle_key for group in spec.groups for estimator_spec in group.estimators)
    bundles = list(dict.fromkeys(key for key in keys if key))
    by_round: list[set[str | None]] = [{None, *bundles[:PROCESSES_PER_THREAD]}]
    for first in range(PROCESSES_PER_THREAD, len(bundles), PROCESSES_PER_THREAD):
        by_round.append({*bundles[first : first + PROCESSES_PER_THREAD]})
    return by_round


def missing_trials(
    inventory: GroupInventory, acquisition: int, estimators: Sequence[int], *, retry: bool, within: range
) -> Iterator[MissingTrials]:
    """Yield, point by point, the ranges of consecutive trials that the store lacks for some of the estimators.

    Those are the trials that were never tried or, with `retry`, those that were tried and failed.

    Only the trials in `within` count. `acquisition` and `estimators` are positions in the store's arrays.
    """
    _, _, points_per_chunk, trials_per_chunk = inventory.group.chunks
    positions_by_chunk: dict[int, list[int]] = defaultdict(list)
    for position in inventory.group.asked.points:
        positions_by_chunk[position // points_per_chunk].append(position)
    trial_chunks = range(within.start // trials_per_chunk, (within.stop - 1) // trials_per_chunk + 1)

    for (point_chunk, positions), trial_chunk in product(positions_by_chunk.items(), trial_chunks):
        failed = inventory.failed_marks.get(acquisition, point_chunk, trial_chunk)
        untried = ~(failed | inventory.done_marks.get(acquisition, point_chunk, trial_chunk))
        missing = failed if retry else untried  # of shape (estimators, the chunk's points, the chunk's trials)
        chunk_start = trial_chunk * trials_per_chunk
        first_trial = max(chunk_start, within.start)
        missing = missing[estimators, :, first_trial - chunk_start : within.stop - chunk_start]

        # A point's trials are cut wherever the set of estimators that lack them changes.
        cuts: dict[int, list[int]] = defaultdict(list)
        for row, before in np.argwhere(np.diff(missing).any(axis=0)).tolist():
            cuts[row].append(before + 1)
        for position in positions:
            row = position % points_per_chunk
            for start, stop in pairwise([0, *cuts[row], missing.shape[2]]):
                lacking = list(compress(estimators, missing[:, row, start].tolist()))
                if lacking:
                    yield MissingTrials(position, range(first_trial + start, first_trial + stop), lacking)
