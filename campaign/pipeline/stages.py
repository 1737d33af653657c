"""The stage that computes the grid, for the dispatcher."""

from collections.abc import Iterator

from campaign.judge.row import Configuration
from campaign.pipeline.progress import ProgressMeter
from campaign.run.plan import Planner
from campaign.run.screen import ScreenPlanner
from campaign.run.unit import Result, Unit
from campaign.store.writer import Writer

_FAILURES_SHOWN = 5


class ReportingStage:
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


class GridStage(ReportingStage):
    def __init__(self, planner: Planner, writer: Writer, meter: ProgressMeter) -> None:
        super().__init__(meter)
        self._planner, self._writer = planner, writer
        self._first_pass: dict[int, Unit] = {}
        """The units under way that give points their first trial, by identity."""

    def units(self) -> Iterator[Unit]:
        for unit in self._planner.units():
            if self._planner.is_in_first_pass:
                self._first_pass[id(unit)] = unit
            yield unit

    def set_pace(self, seconds: float, threads: int) -> None:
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
        if self._first_pass.pop(id(unit), None) and not (self._first_pass or self._planner.is_in_first_pass):
            self._meter.failing.sum_up_first_pass()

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
