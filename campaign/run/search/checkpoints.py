"""Dividing the worst-case search of a slow estimator into short tasks, which several workers can compute.

A search is a fixed sequence of batches of trials, each chosen from the results of those before. Checkpoints keep those
results. When the next batches would take long, the search pauses and hands them out in tasks. It then starts again from
the beginning, on any worker, and reads from the checkpoints what is done. So its result does not depend on how the work
was divided.
"""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import concatenated
from campaign.run.search.batches import Batch
from campaign.standard.kind import Run
from campaign.store.format.pieces import Part, Parts

_SLOW = 1.5e-4
"""A search is never divided if the code takes fewer seconds per report than this. Its results would cost more to send
than to compute."""
_FIRST_GUESS = 1e-3
"""The seconds per reporting period that a user's code is taken to cost, until it has been timed."""
_TIMED_ENOUGH = 0.05
"""The seconds of computing after which the measured cost is trusted."""
_SHORTEST_TASK = 0.1
"""The least time (s) that a task is planned to take."""
_LONGEST_STEP = 2.0
"""The time (s) after which a search pauses even with one worker, so that its progress is stored."""
_TIMES_THE_REPLAY = 4
"""A pause must save this many times as long as it takes to start again."""
_VALUES_PER_SECOND = 3e5
"""The speed at which the checkpoints' estimates, with their truth, are sent to a worker."""


@dataclass(frozen=True)
class Progress:
    """The results that a worst-case search has so far, and how to divide its remaining work among workers."""

    parts: Parts = field(default_factory=dict)
    under_way: Collection[str] = ()
    """The keys of the batches whose tasks have been handed out."""
    cost: float | None = None
    """Seconds per reporting period, once measured."""
    task_seconds: float = _LONGEST_STEP
    workers: int = 1
    """The number of workers that this search may keep busy."""


class Task(NamedTuple):
    """The part of a search's batches that one worker computes. Its results are stored as a checkpoint."""

    work: list[tuple[Batch, range]]
    """Batches, each with the rows to compute."""
    seconds: float


class Pause(Exception):
    """Raised to stop a worst-case search until other workers have computed the trials that it needs next."""

    def __init__(self, parts: Parts, tasks: Sequence[Task], awaited: Collection[str], cost: float) -> None:
        """Keep what the search hands back when it pauses.

        `parts` are its new results, and `tasks` the work to hand out. `awaited` has the keys of the batches that it
        needs before it can go on. `cost` is the estimator's time (s) for one reporting period of signal.
        """
        super().__init__(parts, tasks, awaited, cost)
        self.parts = parts
        self.tasks = tasks
        self.awaited = awaited
        self.cost = cost


class Checkpoints:
    """The results that one search has so far. It computes what they lack, or pauses the search to have that done."""

    def __init__(self, progress: Progress, setup: Setup, estimator: Estimator, *, own_code: bool) -> None:
        """Take up a search from its `progress` so far, for an estimator that is configured with `setup`.

        `own_code` says that the estimator is the user's, and so is taken to be slow until it has been timed.
        """
        self._progress = progress
        self._setup = setup
        self._estimator = estimator
        self._new: dict[str, list[Part]] = {}
        """The results that were computed here since the search last started, by the batch's key."""
        self._early: Sequence[Batch] = ()
        """Long batches that are needed only later, and can be handed out at the next pause."""
        self._cost = progress.cost or (_FIRST_GUESS if own_code else 0.0)
        """The estimator's seconds per reporting period."""
        self._calls = 0
        self._timed_seconds = 0.0
        self._timed_periods = 0.0
        """The length, in reporting periods, of the signals that took `_timed_seconds` to compute."""
        self._seconds_computing = 0.0
        self._began = time.perf_counter() - _seconds_to_send(progress.parts)

    def start_early(self, batches: Sequence[Batch]) -> None:
        """Name long batches that are needed only later, so that workers get them at the search's first pause."""
        self._early = batches

    def expect(self, batches: Sequence[Batch]) -> None:
        """Raise `Pause` if the batches that the search needs next are better computed as tasks on other workers."""
        if not (self._is_timed and self._is_in_use):
            return
        missing = [batch for batch in batches if self._gaps(batch)]
        if not missing:
            return
        progress = self._progress
        seconds_to_replay = time.perf_counter() - self._began - self._seconds_computing
        least_saving = _TIMES_THE_REPLAY * seconds_to_replay
        longest_step = max(least_saving, 2 * _SHORTEST_TASK if progress.workers > 1 else _LONGEST_STEP)

        awaited = {batch.key for batch in missing}
        to_hand_out = [batch for batch in missing if batch.key not in progress.under_way]
        early = [batch for batch in self._early if batch.key not in awaited and batch.key not in progress.under_way]
        if self._time_for(early) <= longest_step:
            early = []

        seconds_needed = self._time_for(to_hand_out)
        has_run_long = self._seconds_computing > max(least_saving, _LONGEST_STEP)
        waits_for_others = len(to_hand_out) < len(missing)
        if early or has_run_long or waits_for_others or seconds_needed > longest_step:
            task_seconds = min(max(seconds_needed / progress.workers, _SHORTEST_TASK), progress.task_seconds)
            tasks = [*self._tasks(to_hand_out, task_seconds), *self._tasks(early, progress.task_seconds)]
            raise Pause(self._new, tasks, awaited, self._cost)

    def runs(self, batch: Batch, estimator: Estimator) -> list[Run]:
        """Return a batch's results: from a checkpoint, or computed now, unless the search pauses for them."""
        if not self._is_in_use:
            return self._compute(batch, estimator, range(batch.rows)).runs
        while gaps := self._gaps(batch):
            self.expect([batch])
            rows = gaps[0]
            if self._is_in_use and not self._is_timed:
                rows = rows[: max(1, round(_TIMED_ENOUGH / self._row_seconds(batch)))]
            self._new.setdefault(batch.key, []).append(self._compute(batch, estimator, rows))
        return _joined(self._parts(batch), batch.axis)

    @property
    def _is_in_use(self) -> bool:
        """Whether results are kept as checkpoints: the estimator is slow, or the search has paused before."""
        return self._cost >= _SLOW or bool(self._progress.parts or self._progress.under_way)

    @property
    def _is_timed(self) -> bool:
        """Whether the estimator's cost has been measured, and is no longer a guess."""
        return self._progress.cost is not None or self._timed_seconds >= _TIMED_ENOUGH

    def _compute(self, batch: Batch, estimator: Estimator, rows: range) -> Part:
        """Compute some rows of a batch in this process, and update the estimator's cost from the time taken."""
        began = time.perf_counter()
        runs = batch.estimate(self._setup, estimator, rows)
        seconds = time.perf_counter() - began
        self._seconds_computing += seconds
        if self._calls and self._progress.cost is None:  # the first call may have loaded the code
            self._timed_seconds += seconds
            self._timed_periods += len(rows) * batch.periods_per_row(self._setup, estimator)
            self._cost = self._timed_seconds / self._timed_periods
        self._calls += 1
        return Part(rows, runs)

    def _parts(self, batch: Batch) -> list[Part]:
        """List the computed parts of a batch, stored and new, in the order of their rows."""
        parts = [*self._progress.parts.get(batch.key, ()), *self._new.get(batch.key, ())]
        return sorted(parts, key=lambda part: part.rows.start)

    def _gaps(self, batch: Batch) -> list[range]:
        """List the ranges of a batch's rows that are still to be computed."""
        gaps = []
        start = 0
        for part in self._parts(batch):
            gaps.append(range(start, part.rows.start))
            start = part.rows.stop
        gaps.append(range(start, batch.rows))
        return [gap for gap in gaps if gap]

    def _row_seconds(self, batch: Batch) -> float:
        """Estimate the time (s) to compute one row of a batch."""
        return max(self._cost, 1e-9) * batch.periods_per_row(self._setup, self._estimator)

    def _time_for(self, batches: Sequence[Batch]) -> float:
        """Estimate the time (s) to compute all the rows that the batches still lack."""
        return sum(self._row_seconds(batch) * sum(map(len, self._gaps(batch))) for batch in batches)

    def _tasks(self, batches: Sequence[Batch], seconds: float) -> Iterator[Task]:
        """Cut the rows that the batches lack into tasks of about `seconds` each, or of one row if that takes longer."""
        work: list[tuple[Batch, range]] = []
        work_seconds = 0.0
        for batch in batches:
            row_seconds = self._row_seconds(batch)
            for rows in self._gaps(batch):
                is_kept_whole = row_seconds * len(rows) <= batch.seconds_kept_whole
                while rows:
                    rows_that_fit = max(1, round((seconds - work_seconds) / row_seconds))
                    taken = rows if is_kept_whole else rows[:rows_that_fit]
                    work.append((batch, taken))
                    work_seconds += len(taken) * row_seconds
                    rows = rows[len(taken) :]
                    if work_seconds + row_seconds / 2 >= seconds:
                        yield Task(work, work_seconds)
                        work = []
                        work_seconds = 0.0
        if work:
            yield Task(work, work_seconds)


def with_parts(known: Parts, new: Parts) -> Mapping[str, list[Part]]:
    """Merge two sets of a search's results. Each lists the computed parts of batches, by the batch's key."""
    return {key: [*known.get(key, ()), *new.get(key, ())] for key in {*known, *new}}


def _seconds_to_send(parts: Parts) -> float:
    """Estimate the time (s) that it takes to send a search's stored results to a worker."""
    values = 0
    for parts_of_batch in parts.values():
        for part in parts_of_batch:
            values += sum(np.asarray(run.truth.phasor).size for run in part.runs)
    return values / _VALUES_PER_SECOND


def _joined(parts: Sequence[Part], axis: int) -> list[Run]:
    """Join the computed parts of a batch along `axis` (0 for trials, 1 for reports). Raise any part's error."""
    for part in parts:
        if part.error:
            raise part.error

    joined = []
    for runs in zip(*(part.runs for part in parts), strict=True):
        times, estimates, truths = zip(*runs, strict=True)
        shapes = [np.shape(truth.phasor) for truth in truths]
        all_times = np.concatenate(times) if axis else times[0]
        joined.append(Run(all_times, concatenated(estimates, shapes, axis), concatenated(truths, shapes, axis)))
    return joined
