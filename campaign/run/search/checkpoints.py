"""Cutting the search of a slow estimator into short tasks.

A search is a fixed sequence of batches, each chosen from the results of those before. Checkpoints keep those results.
When the next batches would take long, the search pauses and hands them out in tasks. It then starts again from the
top, on any worker, and reads from the checkpoints what is done. So its finding does not depend on how it was cut.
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
"""Code that takes fewer seconds per report is never cut: its results would cost more to send than to compute."""
_FIRST_GUESS, _TIMED_ENOUGH = 1e-3, 0.05
"""A user's code is taken to cost this much per period, until it has been timed for this many seconds."""
_SHORTEST_TASK, _LONGEST_STEP = 0.1, 2.0
_TIMES_THE_REPLAY = 4
"""A pause must save this many times as long as it takes to start again."""
_VALUES_PER_SECOND = 3e5
"""The speed at which the checkpoints' estimates, with their truth, are sent to a worker."""


@dataclass(frozen=True)
class Progress:
    """What a search has done so far, and how to cut the rest."""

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
    """A search stops until the `awaited` batches are done."""

    def __init__(self, parts: Parts, tasks: Sequence[Task], awaited: Collection[str], cost: float) -> None:
        super().__init__(parts, tasks, awaited, cost)
        self.parts, self.tasks, self.awaited, self.cost = parts, tasks, awaited, cost


class Checkpoints:
    """The results that one search has so far. It computes what they lack, or pauses the search to have that done."""

    def __init__(self, progress: Progress, setup: Setup, estimator: Estimator, *, own_code: bool) -> None:
        self._progress, self._setup, self._estimator = progress, setup, estimator
        self._new: dict[str, list[Part]] = {}
        self._early: Sequence[Batch] = ()
        self._cost = progress.cost or (_FIRST_GUESS if own_code else 0.0)
        self._calls, self._seconds, self._periods = 0, 0.0, 0.0
        runs = (run for parts in progress.parts.values() for part in parts for run in part.runs)
        sending = sum(np.asarray(run.truth.phasor).size for run in runs) / _VALUES_PER_SECOND
        self._began, self._computing = time.perf_counter() - sending, 0.0

    def start_early(self, batches: Sequence[Batch]) -> None:
        """Have these long batches handed out at the first pause, though they are needed only later."""
        self._early = batches

    def expect(self, batches: Sequence[Batch]) -> None:
        """Pause if these batches, which are needed next, are better computed in tasks."""
        if not (self._is_timed and self._is_in_use):
            return
        missing = [batch for batch in batches if self._gaps(batch)]
        if not missing:
            return
        progress, least = self._progress, _TIMES_THE_REPLAY * (time.perf_counter() - self._began - self._computing)
        longest = max(least, 2 * _SHORTEST_TASK if progress.workers > 1 else _LONGEST_STEP)
        keys = {batch.key for batch in missing}
        own = [batch for batch in missing if batch.key not in progress.under_way]
        early = [batch for batch in self._early if batch.key not in keys and batch.key not in progress.under_way]
        early = early if self._time_for(early) > longest else []
        has_run_long = self._computing > max(least, _LONGEST_STEP)
        if early or has_run_long or len(own) < len(missing) or self._time_for(own) > longest:
            seconds = min(max(self._time_for(own) / progress.workers, _SHORTEST_TASK), progress.task_seconds)
            tasks = [*self._tasks(own, seconds), *self._tasks(early, progress.task_seconds)]
            raise Pause(self._new, tasks, keys, self._cost)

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
        return self._cost >= _SLOW or bool(self._progress.parts or self._progress.under_way)

    @property
    def _is_timed(self) -> bool:
        return self._progress.cost is not None or self._seconds >= _TIMED_ENOUGH

    def _compute(self, batch: Batch, estimator: Estimator, rows: range) -> Part:
        began = time.perf_counter()
        runs = batch.estimate(self._setup, estimator, rows)
        self._computing += (seconds := time.perf_counter() - began)
        if self._calls and self._progress.cost is None:  # the first call may have loaded the code
            self._seconds += seconds
            self._periods += len(rows) * batch.periods_per_row(self._setup, estimator)
            self._cost = self._seconds / self._periods
        self._calls += 1
        return Part(rows, runs)

    def _parts(self, batch: Batch) -> list[Part]:
        parts = [*self._progress.parts.get(batch.key, ()), *self._new.get(batch.key, ())]
        return sorted(parts, key=lambda part: part.rows.start)

    def _gaps(self, batch: Batch) -> list[range]:
        """The rows that are still to be computed."""
        edges = [0, *(edge for part in self._parts(batch) for edge in (part.rows.start, part.rows.stop)), batch.rows]
        return [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]

    def _row_seconds(self, batch: Batch) -> float:
        return max(self._cost, 1e-9) * batch.periods_per_row(self._setup, self._estimator)

    def _time_for(self, batches: Sequence[Batch]) -> float:
        return sum(self._row_seconds(batch) * sum(map(len, self._gaps(batch))) for batch in batches)

    def _tasks(self, batches: Sequence[Batch], seconds: float) -> Iterator[Task]:
        """Cut what the batches lack into tasks of about this length, or of one row where that takes longer."""
        work: list[tuple[Batch, range]] = []
        filled = 0.0
        for batch in batches:
            each = self._row_seconds(batch)
            for rows in self._gaps(batch):
                is_kept_whole = each * len(rows) <= batch.seconds_kept_whole
                while rows:
                    count = len(rows) if is_kept_whole else min(len(rows), max(1, round((seconds - filled) / each)))
                    work.append((batch, rows[:count]))
                    rows, filled = rows[count:], filled + count * each
                    if filled + each / 2 >= seconds:
                        yield Task(work, filled)
                        work, filled = [], 0.0
        if work:
            yield Task(work, filled)


def with_parts(known: Parts, new: Parts) -> Mapping[str, list[Part]]:
    return {key: [*known.get(key, ()), *new.get(key, ())] for key in {*known, *new}}


def _joined(parts: Sequence[Part], axis: int) -> list[Run]:
    """Join the parts of a batch, or raise the error of one."""
    for part in parts:
        if part.error:
            raise part.error

    joined = []
    for runs in zip(*(part.runs for part in parts), strict=True):
        times, estimates, truths = zip(*runs, strict=True)
        shapes = [np.shape(truth.phasor) for truth in truths]
        sides = (concatenated(side, shapes, axis) for side in (estimates, truths))
        joined.append(Run(np.concatenate(times) if axis else times[0], *sides))
    return joined
