"""Computing one unit. The result depends on the unit alone, apart from the times measured."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from campaign.estimators.interface import Estimator
from campaign.estimators.latency import look_ahead
from campaign.quantities import Converter, Measurements
from campaign.run.timing import seconds_per_estimate
from campaign.run.trials import Estimates, Trials, as_estimator_error, estimate_together
from campaign.run.unit import PENALTIES, PENALTY_LIMIT, PointTrials, Result, Unit
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.formula import SignalError
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.kind import Run
from campaign.standard.registry import Test
from campaign.standard.rules import Rules
from campaign.store.format.variables import TRACED_TRIALS, Block, Status, record_variables

_CONFIGURED_KEPT = 64
_BATCH_ESTIMATES = 2**15
"""Points are estimated and scored together up to this many estimates, which stay near the processor's cache."""


class _Configured:
    def __init__(self, estimator_spec: EstimatorSpec, rules: Rules, converter: Converter | None, phases: int) -> None:
        self._estimator_spec, self._rules, self._phases = estimator_spec, rules, phases
        self.setup, self.estimator = estimator_spec.configure_under(rules, converter)
        self.cpu_times: dict[tuple[str, str, Acquisition], float | None] = {}
        """The seconds per estimate by submit, test and acquisition. None where the timed trial failed."""

    @cached_property
    def look_ahead(self) -> float:
        return look_ahead(self.estimator, self.setup, self._phases)

    @cached_property
    def to_time(self) -> Estimator:
        """The estimator to time. A user's is a second copy, so that no state passes from those calls to the grid's."""
        if self._estimator_spec.is_built_in:
            return self.estimator
        return self._estimator_spec.configure_under(self._rules, self.setup.converter)[1]


class _Cache(threading.local):
    """Designing filters takes longer than a small unit, so each thread keeps its latest estimators."""

    def __init__(self) -> None:
        self._kept: dict[str, _Configured] = {}

    def get(
        self, estimator_spec: EstimatorSpec, rules: Rules, conditions: Conditions, acquisition: Acquisition
    ) -> _Configured:
        converter, phases = conditions.converter(acquisition), conditions.phases
        in_any_class = rules.nominal_frequency, rules.reporting_rate, rules.edition
        key = repr((estimator_spec, estimator_spec.hashes, in_any_class, converter, phases))
        known = self._kept.pop(key, None)
        self._kept[key] = known or _Configured(estimator_spec, rules, converter, phases)
        if len(self._kept) > _CONFIGURED_KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]


configured = _Cache().get


def compute(unit: Unit) -> Result:
    computation = _Computation(unit)
    for parts in _batches(unit):
        computation.run(parts, parts[0].estimators)
    return computation.result


def _batches(unit: Unit) -> Iterator[list[PointTrials]]:
    """The unit's parts in order, with neighbours together where they can be estimated and scored as one.

    Only a steady test scores all its points in the same way. Users' code gets one point at a time: finding
    the point at which a batch failed would run it again, and could hide a fault that comes only now and then.
    """
    users_code = {position for position, estimator_spec in unit.estimators.items() if estimator_spec.code}
    batch: list[PointTrials] = []
    estimates, batch_shape = 0, None
    for part in unit.parts:
        reports = unit.test.kind.reports(unit.test.rules, part.point)
        shape, size = (reports, part.estimators), len(reports) * len(part.trials)
        joins = unit.test.kind.dwells and users_code.isdisjoint(part.estimators)
        if batch and not (joins and shape == batch_shape and estimates + size <= _BATCH_ESTIMATES):
            yield batch
            batch, estimates = [], 0
        batch.append(part)
        estimates, batch_shape = estimates + size, shape
    if batch:
        yield batch


class _Computation:
    def __init__(self, unit: Unit) -> None:
        self.result = Result()
        self._unit = unit
        self._penalties = Counter[int]()
        self._configured: dict[int, _Configured] = {}
        self._seconds_timing = 0.0

    def run(self, parts: Sequence[PointTrials], estimators: Sequence[int]) -> None:
        """Computes the parts together. An estimator that fails is run again on each part, to lose only the bad ones."""
        unit, built = self._unit, self._configured
        self._configure(parts[0], estimators)
        if not (running := [position for position in estimators if self._penalties[position] < PENALTY_LIMIT]):
            return
        began, setup = self._clock(), built[running[0]].setup
        points = [Trials(unit.test, p.point, unit.conditions, unit.acquisition, setup, p.trials) for p in parts]
        try:
            outcomes = estimate_together(points, [built[position].estimator for position in running])
        except SignalError as error:
            outcomes = [Estimates(error=as_estimator_error(error)) for _ in running]
        to_run_alone = []
        for position, outcome in zip(running, outcomes, strict=True):
            try:
                self.result.blocks += self._blocks(parts, position, outcome)
                self.result.estimates += sum(part.reports * len(part.trials) for part in parts)
            except Exception as error:
                if len(parts) == 1:
                    self._fail(parts[0], position, error)
                else:
                    to_run_alone.append(position)
        shared = (self._clock() - began - sum(outcome.seconds for outcome in outcomes)) / len(outcomes)
        for position, outcome in zip(running, outcomes, strict=True):
            self.result.seconds[position] = self.result.seconds.get(position, 0) + outcome.seconds + shared
        if to_run_alone:
            for part in parts:
                self.run([part], to_run_alone)

    def _clock(self) -> float:
        """Wall time that stands still while an estimator is timed. Later units are sized by it, and time nothing."""
        return time.perf_counter() - self._seconds_timing

    def _blocks(self, parts: Sequence[PointTrials], position: int, outcome: Estimates) -> list[Block]:
        """A block for each part. The outcome's rows are the parts' trials, in order."""
        if outcome.error:
            raise outcome.error
        unit, built = self._unit, self._configured[position]
        figures = {"cpu_time": self._cpu_time(parts, position, outcome)}
        figures |= unit.test.kind.estimator_values(
            built.estimator, built.setup, unit.conditions, unit.acquisition, lambda: built.look_ahead
        )
        return scored_blocks(
            unit.test, parts, outcome.runs, figures, estimator=position, acquisition=unit.acquisition_position
        )

    def _cpu_time(self, parts: Sequence[PointTrials], position: int, outcome: Estimates) -> float:
        """Return the estimator's seconds per estimate.

        A plug-in gets no extra call, which could be slow or change its state. It needs none, since it always takes
        one trial at a time.
        """
        warm_up = len(outcome.runs) * self._configured[position].estimator.warm_up
        estimates = sum(len(part.trials) * (part.reports + warm_up) for part in parts)
        if self._unit.estimators[position].code:
            return outcome.plugin_seconds / estimates
        return self._timed_apart(position) or outcome.seconds / estimates

    def _timed_apart(self, position: int) -> float | None:
        """Return the seconds per estimate at the test's timed point. None if it has none, or the trial there fails."""
        unit, built = self._unit, self._configured[position]
        if unit.timing is None:
            return None
        cell = unit.timing.submit, unit.test.path, unit.acquisition
        if cell not in built.cpu_times:
            began = time.perf_counter()
            built.cpu_times[cell] = None
            with suppress(Exception):  # the grid has this trial too, and reports its error
                trial = Trials(unit.test, unit.timing.point, unit.conditions, unit.acquisition, built.setup, range(1))
                built.cpu_times[cell] = seconds_per_estimate(built.to_time, trial)
            self._seconds_timing += time.perf_counter() - began
        return built.cpu_times[cell]

    def _configure(self, part: PointTrials, estimators: Sequence[int]) -> None:
        unit = self._unit
        for position in estimators:
            if position not in self._configured and not self._penalties[position]:
                try:
                    built = configured(unit.estimators[position], unit.test.rules, unit.conditions, unit.acquisition)
                    self._configured[position] = built
                except Exception as error:  # such as a package that this worker lacks
                    self._fail(part, position, error, "load")

    def _fail(self, part: PointTrials, position: int, error: Exception, cause: str | None = None) -> None:
        problem = as_estimator_error(error)
        self._penalties[position] += PENALTIES[cause or problem.cause]
        self.result.add_failure(self._unit, part, position, str(problem), cause or problem.cause)


def scored_blocks(
    test: Test,
    parts: Sequence[PointTrials],
    runs: Sequence[Run],
    figures: Mapping[str, float],
    *,
    estimator: int,
    acquisition: int,
) -> list[Block]:
    """Scores the runs into a block for each part. `figures` are the values measured apart: CPU time and latency."""
    kind, count = test.kind, sum(len(part.trials) for part in parts)
    values, errors, _ = kind.score(test.rules, parts[0].point, runs)
    values |= {name: np.full(count, figure) for name, figure in figures.items()}
    table = np.array([values[name] for name in record_variables(kind)])

    status = Status.DONE
    for k, quantity in enumerate(Measurements._fields):
        if all(run.estimates[k] is None for run in runs):
            status |= Status.lacking(quantity)
    errors = errors if kind.traced else {}

    blocks, path, rows = [], test.path, slice(0, 0)
    for part in parts:
        rows = slice(rows.stop, rows.stop + len(part.trials))
        kept = TRACED_TRIALS - part.trials.start
        worst = {name: error[rows].max(axis=0) for name, error in errors.items()}
        traces = {name: error[rows][:kept].copy() for name, error in errors.items() if kept > 0}
        own = table[:, rows].copy()
        blocks.append(Block(path, estimator, acquisition, part.position, part.trials, status, own, worst, traces))
    return blocks
