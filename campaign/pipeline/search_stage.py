"""The stage that runs worst-case searches or fine measurements, and shares a slow one's trials among the workers."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta

from campaign.errors import WorkError
from campaign.judge.limits import exceeds
from campaign.judge.row import Configuration
from campaign.pipeline.progress import ProgressMeter
from campaign.pipeline.stages import ReportingStage
from campaign.run.search.checkpoints import Pause, Progress, with_parts
from campaign.run.search.pending import configuration_of
from campaign.run.search.unit import SearchUnit, TaskUnit
from campaign.store.disk.files import explain_write_errors
from campaign.store.format.findings import Finding
from campaign.store.format.pieces import Part, Parts, PieceFolder
from campaign.store.reader import Store
from campaign.store.writer import add_findings

_WRITE_INTERVAL = 1.0
"""The seconds between two writes of findings and checkpoints."""
_LONG_TASK = 2.5
"""Tasks are normally planned to be shorter than this (s). A longer one is taken to be work that cannot be divided."""
_WORTH_A_NOTICE = 60.0
"""The user is told of a task that is expected to take more seconds than this."""
_WALLTIME_FACTOR = 1.5
"""The walltime to ask for, as a multiple of a task's expected time."""

_Unit = SearchUnit | TaskUnit
_Result = Finding | Pause | Parts


@dataclass
class _OpenCell:
    """The state of a search that has begun and not ended, for one configuration in one test."""

    unit: SearchUnit
    folder: PieceFolder
    """Where the search's checkpoints are stored."""
    parts: Parts
    """The results of its trials so far, by batch."""
    unwritten: Parts = field(default_factory=dict)
    """The results that are in no checkpoint yet."""
    under_way: Counter[str] = field(default_factory=Counter)
    """By batch, the number of its tasks that have not come back."""
    awaited: Collection[str] | None = None
    """The batches that the search has paused for. None while it runs."""
    cost: float | None = None

    def add(self, parts: Parts) -> None:
        """Add the results of some trials to the search, and keep them for its next checkpoint."""
        self.parts = with_parts(self.parts, parts)
        self.unwritten = with_parts(self.unwritten, parts)


class SearchStage(ReportingStage):
    """The stage of a campaign that runs a worst-case search or a measurement for each configuration and test.

    A slow search pauses, and its trials go to the workers as tasks. Under --screen, a configuration that fails one
    search starts no others.
    """

    def __init__(
        self, units: Sequence[SearchUnit], store: Store, meter: ProgressMeter, walltime: Callable[[], float]
    ) -> None:
        """Queue the searches in `units`. `walltime` gives the longest that a worker is known to live (s)."""
        super().__init__(meter)
        self._store = store
        self._walltime = walltime
        self._unopened = deque(units)
        self._opened_count = 0
        self._open: dict[int, _OpenCell] = {}
        """The searches that have begun and not ended, by number."""
        self._needed_now: deque[_OpenCell | TaskUnit] = deque()
        """The searches that are ready to go on, and the tasks that searches are waiting for."""
        self._needed_later: deque[TaskUnit] = deque()
        """The tasks that are started ahead of need, when there is nothing else to do."""
        self._findings: dict[str, list[Finding]] = defaultdict(list)
        self._obsolete_checkpoints: list[PieceFolder] = []
        self._screened_out: set[Configuration] = set()
        self._next_write = 0.0
        self._unit_seconds = 0.0
        self._threads = 1

    def units(self) -> Iterator[_Unit | None]:
        """Yield the units to compute, or None whenever the next must wait for a result.

        First comes the work that a running search waits for, then a new search, and last what is needed only later.
        """
        while self._unopened or self._open:
            if not self._needed_now and self._unopened:
                self._open_next()
                continue
            queue = self._needed_now or self._needed_later
            if not queue:
                yield None
                continue
            item = queue.popleft()
            if isinstance(item, _OpenCell):
                yield self._unit_to_resume(item)
            elif item.cell.number in self._open:  # else the task's search has ended
                yield item

    def _open_next(self) -> None:
        """Queue the next search, with its stored checkpoints.

        Under --screen, it is dropped instead if its configuration has already failed another search.
        """
        unit = replace(self._unopened.popleft(), number=self._opened_count)
        self._opened_count += 1
        if configuration_of(unit) in self._screened_out:
            self._meter.drop(1)
            return
        folder = PieceFolder(self._store.root, unit.test.path, unit.blank)
        cell = _OpenCell(unit, folder, parts=folder.read())
        self._open[unit.number] = cell
        self._needed_now.append(cell)

    def _unit_to_resume(self, cell: _OpenCell) -> SearchUnit:
        """Make the unit that takes a search further, given its results so far and its share of the workers."""
        workers = math.ceil(self._threads / (len(self._open) + len(self._unopened)))
        batches_under_way = {key for key, tasks in cell.under_way.items() if tasks > 0}
        progress = Progress(cell.parts, batches_under_way, cell.cost, self._unit_seconds, workers)
        return replace(cell.unit, progress=progress)

    def set_pace(self, seconds: float, threads: int) -> None:
        self._unit_seconds = seconds
        self._threads = max(1, threads)

    def split(self, unit: _Unit) -> list[_Unit]:
        return [unit]

    def gave_up(self, unit: _Unit) -> bool:
        return False

    def failed(self, unit: _Unit, reason: str) -> _Result:
        """Return the result to store for a search or a task that no worker could finish."""
        if isinstance(unit, SearchUnit):
            return unit.failed(reason)
        if unit.task.seconds > _LONG_TASK:
            reason = f"{reason}. It is {_walltime_needed(unit)}"
        return _failed_parts(unit, reason)

    def collect(self, unit: _Unit, result: _Result) -> None:
        """Take in a search's finding, its request to pause, or a task's results.

        A paused search is queued again once all the tasks that it waits for have come back.
        """
        cell = self._open.get(unit.number if isinstance(unit, SearchUnit) else unit.cell.number)
        if cell is None:  # a task that was started early, and not needed after all
            return
        if isinstance(result, Finding):
            self._finish(cell, result)
            return
        if isinstance(result, Pause):
            self._queue_tasks(cell, result)
        else:
            cell.add(result)
            cell.under_way.subtract({key: len(parts) for key, parts in result.items()})
        if cell.awaited is not None and not any(cell.under_way[key] for key in cell.awaited):
            cell.awaited = None
            self._needed_now.appendleft(cell)

    def _queue_tasks(self, cell: _OpenCell, pause: Pause) -> None:
        """Queue the tasks that a paused search asks for, the longest first.

        A task that would take longer than a worker's batch job lasts is recorded as failed instead.
        """
        cell.add(pause.parts)
        cell.awaited = pause.awaited
        cell.cost = pause.cost
        for task in sorted(pause.tasks, key=lambda task: max(task.seconds, _LONG_TASK)):
            unit = TaskUnit(cell.unit, task)
            if task.seconds > self._walltime():
                reason = f"the workers live for {self._walltime():.0f} s. This is {_walltime_needed(unit)}"
                cell.add(_failed_parts(unit, reason))
                continue
            batch_keys = [batch.key for batch, _ in task.work]
            cell.under_way.update(batch_keys)
            if task.seconds > _WORTH_A_NOTICE:
                self._meter.say(f"{cell.unit.estimator_spec.label} starts {_walltime_needed(unit)}")
            if task.seconds > max(_LONG_TASK, 2 * self._unit_seconds):
                self._needed_now.appendleft(unit)
            elif batch_keys[0] in pause.awaited:
                self._needed_now.append(unit)
            else:
                self._needed_later.append(unit)

    def _finish(self, cell: _OpenCell, finding: Finding) -> None:
        """End a search: keep its finding for the store, and report any broken limit or error."""
        unit = cell.unit
        limits = finding.request.limits
        del self._open[unit.number]
        self._findings[unit.test.path].append(finding)
        failing_metrics = [
            metric for metric, case in finding.worst.items() if exceeds(case.value, limits.get(metric, math.inf))
        ]
        if failing_metrics:
            self._meter.failing.note(configuration_of(unit), unit.test.path, failing_metrics[0])
            if self._store.manifest.screen:
                self._screened_out.add(configuration_of(unit))
        self._meter.advance(tried=1, computed=0 if finding.error else 1)
        if finding.error:
            what = f"{unit.estimator_spec.label} failed in {finding.request.work(unit.test.path)}"
            self._announce(finding.estimator, what, finding.error)
            self._write_checkpoint(cell)
        elif cell.parts:
            self._obsolete_checkpoints.append(cell.folder)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._next_write:
            self.flush()

    def flush(self) -> None:
        """Store the new findings, delete the checkpoints of finished searches, and write those of running ones."""
        for path in list(self._findings):
            add_findings(self._store, path, self._findings[path])
            del self._findings[path]
        while self._obsolete_checkpoints:
            self._obsolete_checkpoints.pop().remove()
        for cell in self._open.values():
            self._write_checkpoint(cell)
        self._next_write = time.monotonic() + _WRITE_INTERVAL

    def _write_checkpoint(self, cell: _OpenCell) -> None:
        with explain_write_errors(self._store.root):
            cell.folder.add(cell.unwritten)
        cell.unwritten = {}


def _walltime_needed(unit: TaskUnit) -> str:
    """Return the end of a sentence that says how long a task runs, and which time limit its batch job needs."""
    seconds = unit.task.seconds
    walltime = timedelta(minutes=math.ceil(_WALLTIME_FACTOR * seconds / 60))
    return f"a run of about {seconds:.0f} s that cannot be cut, so it needs a walltime of {walltime} or more."


def _failed_parts(unit: TaskUnit, reason: str) -> Parts:
    """Return the results of a task that could not be computed: an error for each of its batches, by key."""
    parts: dict[str, list[Part]] = defaultdict(list)
    for batch, rows in unit.task.work:
        parts[batch.key].append(Part(rows, [], WorkError(reason)))
    return dict(parts)
