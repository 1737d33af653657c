"""The stage that runs searches or measurements, and hands out the tasks of those that pause."""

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
_LONG_TASK, _WORTH_A_NOTICE = 2.5, 60.0
"""The seconds beyond which a task cannot have been cut, and beyond which the user is told of it."""
_ROOM = 1.5
"""The walltime to ask for, as a multiple of a task's expected time."""

_Unit = SearchUnit | TaskUnit
_Result = Finding | Pause | Parts


@dataclass
class _OpenCell:
    """A cell whose search has begun."""

    unit: SearchUnit
    folder: PieceFolder
    parts: Parts
    unwritten: Parts = field(default_factory=dict)
    under_way: Counter[str] = field(default_factory=Counter)
    """By batch, the number of its tasks that have not come back."""
    awaited: Collection[str] | None = None
    """The batches that the search has paused for. None while it runs."""
    cost: float | None = None

    def add(self, parts: Parts) -> None:
        self.parts, self.unwritten = with_parts(self.parts, parts), with_parts(self.unwritten, parts)


class SearchStage(ReportingStage):
    """Runs each cell's search. Under --screen, a failure in one cell ends its configuration's other searches."""

    def __init__(
        self, units: Sequence[SearchUnit], store: Store, meter: ProgressMeter, walltime: Callable[[], float]
    ) -> None:
        """`walltime` gives the longest that a worker is known to live (s)."""
        super().__init__(meter)
        self._unopened, self._store, self._walltime = deque(units), store, walltime
        self._open: dict[int, _OpenCell] = {}
        self._next: deque[_OpenCell | TaskUnit] = deque()
        self._later: deque[TaskUnit] = deque()
        self._findings: dict[str, list[Finding]] = defaultdict(list)
        self._finished: list[PieceFolder] = []
        self._screened_out: set[Configuration] = set()
        self._next_write, self._seconds, self._threads, self._opened = 0.0, 0.0, 1, 0

    def units(self) -> Iterator[_Unit | None]:
        """Give what an open search waits for, then a new search, and last what is needed only later."""
        while self._unopened or self._open:
            if not self._next and self._unopened:
                self._open_next()
            elif not (queue := self._next or self._later):
                yield None
            elif isinstance(item := queue.popleft(), _OpenCell):
                yield self._step(item)
            elif item.cell.number in self._open:
                yield item

    def _open_next(self) -> None:
        unit = replace(self._unopened.popleft(), number=self._opened)
        self._opened += 1
        if configuration_of(unit) in self._screened_out:
            self._meter.drop(1)
            return
        folder = PieceFolder(self._store.root, unit.test.path, unit.blank)
        self._open[unit.number] = _OpenCell(unit, folder, folder.read())
        self._next.append(self._open[unit.number])

    def _step(self, cell: _OpenCell) -> SearchUnit:
        workers = math.ceil(self._threads / (len(self._open) + len(self._unopened)))
        progress = Progress(cell.parts, set(+cell.under_way), cell.cost, self._seconds, workers)
        return replace(cell.unit, progress=progress)

    def set_pace(self, seconds: float, threads: int) -> None:
        self._seconds, self._threads = seconds, max(1, threads)

    def split(self, unit: _Unit) -> list[_Unit]:
        return [unit]

    def gave_up(self, unit: _Unit) -> bool:
        return False

    def failed(self, unit: _Unit, reason: str) -> _Result:
        if isinstance(unit, SearchUnit):
            return unit.failed(reason)
        if unit.task.seconds > _LONG_TASK:
            reason = f"{reason}. It is {_walltime_needed(unit)}"
        return _lost(unit, reason)

    def collect(self, unit: _Unit, result: _Result) -> None:
        cell = self._open.get(unit.number if isinstance(unit, SearchUnit) else unit.cell.number)
        if cell is None:  # a task that was started early, and not needed after all
            return
        if isinstance(result, Finding):
            self._finish(cell, result)
            return
        if isinstance(result, Pause):
            self._hand_out(cell, result)
        else:
            cell.add(result)
            cell.under_way.subtract({key: len(parts) for key, parts in result.items()})
        if cell.awaited is not None and not any(cell.under_way[key] for key in cell.awaited):
            cell.awaited = None
            self._next.appendleft(cell)

    def _hand_out(self, cell: _OpenCell, pause: Pause) -> None:
        cell.add(pause.parts)
        cell.awaited, cell.cost = pause.awaited, pause.cost
        for task in sorted(pause.tasks, key=lambda task: max(task.seconds, _LONG_TASK)):
            unit, keys = TaskUnit(cell.unit, task), [batch.key for batch, _ in task.work]
            if task.seconds > self._walltime():
                cell.add(
                    _lost(unit, f"the workers live for {self._walltime():.0f} s. This is {_walltime_needed(unit)}")
                )
                continue
            cell.under_way.update(keys)
            if task.seconds > _WORTH_A_NOTICE:
                self._meter.say(f"{cell.unit.estimator_spec.label} starts {_walltime_needed(unit)}")
            if task.seconds > max(_LONG_TASK, 2 * self._seconds):
                self._next.appendleft(unit)
            else:
                (self._later if keys[0] not in pause.awaited else self._next).append(unit)

    def _finish(self, cell: _OpenCell, finding: Finding) -> None:
        unit, limits = cell.unit, finding.request.limits
        del self._open[unit.number]
        self._findings[unit.test.path].append(finding)
        if over := [name for name, case in finding.worst.items() if exceeds(case.value, limits.get(name, math.inf))]:
            self._meter.failing.note(configuration_of(unit), unit.test.path, over[0])
            if self._store.manifest.screen:
                self._screened_out.add(configuration_of(unit))
        self._meter.advance(1, 0 if finding.error else 1)
        if finding.error:
            what = f"{unit.estimator_spec.label} failed in {finding.request.work(unit.test.path)}"
            self._announce(finding.estimator, what, finding.error)
            self._write_checkpoint(cell)
        elif cell.parts:
            self._finished.append(cell.folder)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._next_write:
            self.flush()

    def flush(self) -> None:
        for path in list(self._findings):
            add_findings(self._store, path, self._findings[path])
            del self._findings[path]
        while self._finished:
            self._finished.pop().remove()
        for cell in self._open.values():
            self._write_checkpoint(cell)
        self._next_write = time.monotonic() + _WRITE_INTERVAL

    def _write_checkpoint(self, cell: _OpenCell) -> None:
        with explain_write_errors(self._store.root):
            cell.folder.add(cell.unwritten)
        cell.unwritten = {}


def _walltime_needed(unit: TaskUnit) -> str:
    seconds = unit.task.seconds
    walltime = timedelta(minutes=math.ceil(_ROOM * seconds / 60))
    return f"a run of about {seconds:.0f} s that cannot be cut, so it needs a walltime of {walltime} or more."


def _lost(unit: TaskUnit, reason: str) -> Parts:
    parts: dict[str, list[Part]] = defaultdict(list)
    for batch, rows in unit.task.work:
        parts[batch.key].append(Part(rows, [], WorkError(reason)))
    return dict(parts)
