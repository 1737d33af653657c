"""The stages of a campaign, for the dispatcher: the grid, then the measurements and the search."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

from campaign.judge.limits import exceeds
from campaign.judge.row import Configuration
from campaign.pipeline.progress import ProgressMeter
from campaign.run.plan import Planner
from campaign.run.screen import ScreenPlanner
from campaign.run.search.compute import SearchUnit
from campaign.run.search.due import configuration_of
from campaign.run.unit import Result, Unit
from campaign.store.format.findings import Finding
from campaign.store.reader import Store
from campaign.store.writer import Writer, add_findings

_FAILURES_SHOWN = 5
_WRITE_INTERVAL = 1.0


class _ReportingStage:
    """A stage that prints the first failure of each of the first few estimators, as it happens."""

    def __init__(self, meter: ProgressMeter) -> None:
        self._meter = meter
        self._failed_keys: set[str] = set()

    @property
    def has_failures(self) -> bool:
        return bool(self._failed_keys)

    def _announce(self, key: str, what: str, message: str) -> None:
        if key not in self._failed_keys and len(self._failed_keys) < _FAILURES_SHOWN:
            self._meter.say(f"{what}: {message.splitlines()[0]}")
        self._failed_keys.add(key)


class GridStage(_ReportingStage):
    def __init__(self, planner: Planner, writer: Writer, meter: ProgressMeter) -> None:
        super().__init__(meter)
        self._planner, self._writer = planner, writer

    def units(self) -> Iterator[Unit]:
        return self._planner.units()

    def set_unit_seconds(self, seconds: float) -> None:
        self._planner.unit_seconds = seconds

    def split(self, unit: Unit) -> list[Unit]:
        return [unit.only(position) for position in unit.estimators]

    def gave_up(self, unit: Unit) -> bool:
        costs = self._planner.costs
        return all(costs.gave_up(unit.test.path, estimator) for estimator in unit.estimators.values())

    def failed(self, unit: Unit, reason: str) -> Result:
        result = Result()
        for part in unit.parts:
            result.add_failure(unit, part, part.estimators[0], reason, "worker")
        return result

    def collect(self, unit: Unit, result: Result) -> None:
        self._planner.learn(unit, result)
        self._writer.add(result.blocks, result.failures, result.chunks)
        self._meter.failing.note_blocks(result.peaks)
        tried = sum(part.reports * len(part.trials) * len(part.estimators) for part in unit.parts)
        self._meter.advance(tried, result.estimates)
        for failure in result.failures:
            self._announce(failure.key, f"{failure.label} failed in {failure.group}", failure.message)

    def flush_if_due(self) -> None:
        self._writer.flush_if_due()

    def flush(self) -> None:
        self._writer.flush()


class ScreenStage(GridStage):
    """The grid, with progress that leaves out the work of the configurations that have failed."""

    def __init__(
        self, planner: ScreenPlanner, writer: Writer, meter: ProgressMeter, left: dict[Configuration, float]
    ) -> None:
        """`left` has the estimates that each configuration lacks."""
        super().__init__(planner, writer, meter)
        self._failed, self._left = planner.failed, dict(left)

    def collect(self, unit: Unit, result: Result) -> None:
        super().collect(unit, result)
        for position, estimator in unit.estimators.items():
            configuration = Configuration.under(unit.test.rules, estimator.label, unit.acquisition)
            if configuration in self._left:
                self._left[configuration] -= sum(
                    p.reports * len(p.trials) for p in unit.parts if position in p.estimators
                )
                if configuration in self._failed:
                    self._meter.drop(self._left.pop(configuration))


class SearchStage(_ReportingStage):
    """Runs searches or measurements. Under a screen, a failure in one cell ends its configuration's work."""

    def __init__(self, units: Sequence[SearchUnit], store: Store, meter: ProgressMeter) -> None:
        super().__init__(meter)
        self._units, self._store = units, store
        self._pending: dict[str, list[Finding]] = defaultdict(list)
        self._due = 0.0
        self._screened_out: set[Configuration] = set()

    def units(self) -> Iterator[SearchUnit]:
        for unit in self._units:
            if configuration_of(unit) in self._screened_out:
                self._meter.drop(1)
            else:
                yield unit

    def set_unit_seconds(self, seconds: float) -> None:
        """A cell's search cannot be cut."""

    def split(self, unit: SearchUnit) -> list[SearchUnit]:
        return [unit]

    def gave_up(self, unit: SearchUnit) -> bool:
        return False

    def failed(self, unit: SearchUnit, reason: str) -> Finding:
        return unit.failed(reason)

    def collect(self, unit: SearchUnit, result: Finding) -> None:
        self._pending[unit.test.path].append(result)
        limits = result.request.limits
        if over := [name for name, case in result.worst.items() if exceeds(case.value, limits.get(name, math.inf))]:
            self._meter.failing.note(configuration_of(unit), unit.test.path, over[0])
            if self._store.manifest.screen:
                self._screened_out.add(configuration_of(unit))
        self._meter.advance(1, 0 if result.error else 1)
        if result.error:
            what = f"{unit.estimator_spec.label} failed in the search of {unit.test.path}"
            self._announce(result.estimator, what, result.error)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        for path in list(self._pending):
            add_findings(self._store, path, self._pending[path])
            del self._pending[path]
            self._due = time.monotonic() + _WRITE_INTERVAL
