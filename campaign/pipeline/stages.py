"""The stages that compute the grid: every trial of every test point."""

from collections.abc import Iterator

from campaign.judge.row import Configuration
from campaign.pipeline.progress import ProgressMeter
from campaign.run.plan import Planner
from campaign.run.screen import ScreenPlanner
from campaign.run.unit import Result, Unit
from campaign.store.writer import Writer

_FAILURES_SHOWN = 5


class ReportingStage:
    """The base of the stages that print an estimator's first error as it happens, for the first few estimators."""

    def __init__(self, meter: ProgressMeter) -> None:
        """Set up a stage that shows its progress, and prints its messages, through `meter`."""
        self._meter = meter
        self._failed_keys: set[str] = set()
        """The keys of the estimators that have had an error."""

    @property
    def has_failures(self) -> bool:
        return bool(self._failed_keys)

    def _announce(self, key: str, what: str, message: str) -> None:
        """Record an error of the estimator with this key, and print it if it is the first from that estimator.

        Only the first few estimators to fail get a line, which has `what` failed and the first line of `message`.
        """
        if key not in self._failed_keys and len(self._failed_keys) < _FAILURES_SHOWN:
            self._meter.say(f"{what}: {message.splitlines()[0]}")
        self._failed_keys.add(key)


class GridStage(ReportingStage):
    """The stage of a campaign that computes the trials of the tests' points, and writes them to the store."""

    def __init__(self, planner: Planner, writer: Writer, meter: ProgressMeter) -> None:
        """Set up the stage: `planner` makes the units of work, `writer` stores results, and `meter` shows progress."""
        super().__init__(meter)
        self._planner = planner
        self._writer = writer
        self._first_pass: dict[int, Unit] = {}
        """The units under way that give points their first trial, by identity."""

    def units(self) -> Iterator[Unit]:
        """Yield the planner's units of work, and remember those that give test points their first trial."""
        for unit in self._planner.units():
            if self._planner.is_in_first_pass:
                self._first_pass[id(unit)] = unit
            yield unit

    def set_pace(self, seconds: float, threads: int) -> None:
        self._planner.unit_seconds = seconds

    def split(self, unit: Unit) -> list[Unit]:
        """Split a unit of work into units of one estimator each."""
        return [unit.only(position) for position in unit.estimators]

    def gave_up(self, unit: Unit) -> bool:
        """Tell whether the planner has given up on all of a unit's estimators in its test, so that no retry is due."""
        costs = self._planner.costs
        return all(costs.gave_up(unit.test.path, estimator) for estimator in unit.estimators.values())

    def failed(self, unit: Unit, reason: str) -> Result:
        """Return the result for a unit that no worker could finish: its trials are marked as failed for `reason`."""
        result = Result()
        for part in unit.parts:
            result.add_failure(unit, part, part.estimators[0], reason, "worker")
        return result

    def collect(self, unit: Unit, result: Result) -> None:
        """Pass a unit's result to the planner and the store's writer, and report progress and any failures."""
        self._planner.learn(unit, result)
        self._writer.add(result.blocks, result.failures, result.chunks)
        self._meter.failing.note_blocks(result.peaks)
        tried = sum(part.reports * len(part.trials) * len(part.estimators) for part in unit.parts)
        self._meter.advance(tried, result.estimates)
        for failure in result.failures:
            self._announce(failure.key, f"{failure.label} failed in {failure.group}", failure.message)
        was_in_first_pass = self._first_pass.pop(id(unit), None) is not None
        is_first_pass_over = not self._first_pass and not self._planner.is_in_first_pass
        if was_in_first_pass and is_first_pass_over:
            self._meter.failing.sum_up_first_pass()

    def flush_if_due(self) -> None:
        self._writer.flush_if_due()

    def flush(self) -> None:
        self._writer.flush()


class ScreenStage(GridStage):
    """The grid stage under --screen, whose progress leaves out the work of configurations that have failed."""

    def __init__(
        self, planner: ScreenPlanner, writer: Writer, meter: ProgressMeter, left: dict[Configuration, float]
    ) -> None:
        """Set up the stage. `left` has the number of estimates that each configuration still lacks."""
        super().__init__(planner, writer, meter)
        self._failed = planner.failed
        self._estimates_left = dict(left)

    def collect(self, unit: Unit, result: Result) -> None:
        """Take in a unit's result, and drop the remaining work of any failed configuration from the progress total."""
        super().collect(unit, result)
        for position, estimator in unit.estimators.items():
            configuration = Configuration.under(unit.test.rules, estimator.label, unit.acquisition)
            if configuration not in self._estimates_left:
                continue
            tried = sum(part.reports * len(part.trials) for part in unit.parts if position in part.estimators)
            self._estimates_left[configuration] -= tried
            if configuration in self._failed:
                self._meter.drop(self._estimates_left.pop(configuration))
