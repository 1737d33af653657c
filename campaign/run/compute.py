"""Computing one unit of the grid. The result depends on the unit alone, apart from the times measured."""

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
"""The number of configured estimators that each thread keeps."""
_BATCH_ESTIMATES = 2**15
"""Points are estimated and scored together up to this many estimates, which stay near the processor's cache."""


class _Configured:
    """An estimator that is ready to run, with the figures that need measuring only once: look-ahead and CPU time."""

    def __init__(self, estimator_spec: EstimatorSpec, rules: Rules, converter: Converter | None, phases: int) -> None:
        """Configure the estimator for the standard's `rules` and an A/D `converter`, on signals of `phases` phases."""
        self._estimator_spec = estimator_spec
        self._rules = rules
        self._phases = phases
        self.setup, self.estimator = estimator_spec.configure_under(rules, converter)
        self.cpu_times: dict[tuple[str, str, Acquisition], float | None] = {}
        """The seconds per estimate by submit, test and acquisition. None where the timed trial failed."""

    @cached_property
    def look_ahead(self) -> float:
        """The most samples after its time tag that a report depends on."""
        return look_ahead(self.estimator, self.setup, self._phases)

    @cached_property
    def to_time(self) -> Estimator:
        """The estimator to call for timing.

        A user's code is loaded a second time for this, so that the timing calls cannot change the state of the copy
        that computes the results.
        """
        if self._estimator_spec.is_built_in:
            return self.estimator
        _, second_copy = self._estimator_spec.configure_under(self._rules, self.setup.converter)
        return second_copy


class _Cache(threading.local):
    """Each thread's most recently used estimators, kept because designing filters takes longer than a small unit."""

    def __init__(self) -> None:
        """Start with no estimators. Python calls this again in each thread that uses the cache."""
        self._kept: dict[str, _Configured] = {}
        """The estimators by a text of all their settings, from the least to the most recently used."""

    def get(
        self, estimator_spec: EstimatorSpec, rules: Rules, conditions: Conditions, acquisition: Acquisition
    ) -> _Configured:
        """Return the estimator configured for the given settings, from the cache if it is there."""
        converter = conditions.converter(acquisition)
        rules_without_class = rules.nominal_frequency, rules.reporting_rate, rules.edition
        key = repr((estimator_spec, estimator_spec.hashes, rules_without_class, converter, conditions.phases))
        cached = self._kept.pop(key, None)  # put back below, as the most recently used
        self._kept[key] = cached or _Configured(estimator_spec, rules, converter, conditions.phases)
        if len(self._kept) > _CONFIGURED_KEPT:
            least_recently_used = next(iter(self._kept))
            del self._kept[least_recently_used]
        return self._kept[key]


configured = _Cache().get


def compute(unit: Unit) -> Result:
    """Run and score every trial of a unit of the grid. An estimator's error is returned in the result, not raised."""
    computation = _Computation(unit)
    for parts in _batches(unit):
        computation.run(parts, parts[0].estimators)
    return computation.result


def _batches(unit: Unit) -> Iterator[list[PointTrials]]:
    """Group a unit's points, in order, into batches that can be estimated and scored in one call.

    Only a steady test scores all its points in the same way. Users' code gets one point at a time: finding
    the point at which a batch failed would run it again, and could hide a fault that comes only now and then.
    """
    with_users_code = {position for position, estimator_spec in unit.estimators.items() if estimator_spec.code}
    batch: list[PointTrials] = []
    batch_estimates = 0
    batch_layout = None
    for part in unit.parts:
        reports = unit.test.kind.reports(unit.test.rules, part.point)
        layout = reports, part.estimators
        estimates = len(reports) * len(part.trials)
        may_be_batched = unit.test.kind.dwells and with_users_code.isdisjoint(part.estimators)
        fits = layout == batch_layout and batch_estimates + estimates <= _BATCH_ESTIMATES
        if batch and not (may_be_batched and fits):
            yield batch
            batch = []
            batch_estimates = 0
        batch.append(part)
        batch_estimates += estimates
        batch_layout = layout
    if batch:
        yield batch


class _Computation:
    """The work on one unit of the grid. It gathers scores, failures and times in `result`."""

    def __init__(self, unit: Unit) -> None:
        """Begin the work on `unit`, with an empty result and no estimator configured yet."""
        self.result = Result()
        self._unit = unit
        self._penalties = Counter[int]()
        """By each estimator's position, the summed weight of its failures. At PENALTY_LIMIT it is no longer run."""
        self._configured: dict[int, _Configured] = {}
        self._seconds_timing = 0.0
        """The time that has gone into the extra calls which measure `cpu_time`."""

    def run(self, parts: Sequence[PointTrials], estimators: Sequence[int]) -> None:
        """Run the estimators at the given positions on a batch of points, and add their scores to `result`.

        An estimator that fails on the batch is run again on each point alone, so that only the bad points are lost.
        """
        unit = self._unit
        self._configure(parts[0], estimators)
        running = [position for position in estimators if self._penalties[position] < PENALTY_LIMIT]
        if not running:
            return

        began = self._clock()
        setup = self._configured[running[0]].setup
        points = [
            Trials(unit.test, part.point, unit.conditions, unit.acquisition, setup, part.trials) for part in parts
        ]
        try:
            outcomes = estimate_together(points, [self._configured[position].estimator for position in running])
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
        self._add_times(running, outcomes, self._clock() - began)

        if to_run_alone:
            for part in parts:
                self.run([part], to_run_alone)

    def _add_times(self, estimators: Sequence[int], outcomes: Sequence[Estimates], batch_seconds: float) -> None:
        """Charge each estimator with the time of its own calls, plus an equal share of the rest of a batch's time."""
        shared = (batch_seconds - sum(outcome.seconds for outcome in outcomes)) / len(outcomes)
        for position, outcome in zip(estimators, outcomes, strict=True):
            self.result.seconds[position] = self.result.seconds.get(position, 0) + outcome.seconds + shared

    def _clock(self) -> float:
        """Read a wall clock (s) that leaves out the extra calls made to measure `cpu_time`.

        Later units are sized by this clock, and they make no extra calls.
        """
        return time.perf_counter() - self._seconds_timing

    def _blocks(self, parts: Sequence[PointTrials], position: int, outcome: Estimates) -> list[Block]:
        """Score one estimator's results, or raise its error. Return a block of records to store for each point.

        Each of `parts` is some trials of one point, and `outcome` has a row for each of those trials, in order.
        `position` is the estimator's position in the store.
        """
        if outcome.error:
            raise outcome.error
        unit = self._unit
        built = self._configured[position]
        figures = {"cpu_time": self._cpu_time(parts, position, outcome)}
        figures |= unit.test.kind.estimator_values(
            built.estimator, built.setup, unit.conditions, unit.acquisition, lambda: built.look_ahead
        )
        return scored_blocks(
            unit.test, parts, outcome.runs, figures, estimator=position, acquisition=unit.acquisition_position
        )

    def _cpu_time(self, parts: Sequence[PointTrials], position: int, outcome: Estimates) -> float:
        """Return the CPU seconds per estimate of the estimator at `position`, whose results for `parts` are `outcome`.

        A built-in method is timed in extra calls, on one trial. A user's code is not, since an extra call could be slow
        or change its state. Its own calls will do, because it always takes one trial at a time.
        """
        warm_up = len(outcome.runs) * self._configured[position].estimator.warm_up
        estimates = sum(len(part.trials) * (part.reports + warm_up) for part in parts)
        if self._unit.estimators[position].code:
            return outcome.plugin_seconds / estimates
        return self._timed_apart(position) or outcome.seconds / estimates

    def _timed_apart(self, position: int) -> float | None:
        """Time an estimator in extra calls at one fixed point of the test, and return its seconds per estimate.

        The figure is cached for the submit. It is None if the unit names no point to time, or if the trial there fails.
        """
        unit = self._unit
        built = self._configured[position]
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
        """Configure each of the estimators at the given positions, unless that has been tried before.

        If one does not load, its failure is recorded against the trials in `part`.
        """
        unit = self._unit
        for position in estimators:
            if position not in self._configured and not self._penalties[position]:
                try:
                    built = configured(unit.estimators[position], unit.test.rules, unit.conditions, unit.acquisition)
                    self._configured[position] = built
                except Exception as error:  # such as a package that this worker lacks
                    self._fail(part, position, error, "load")

    def _fail(self, part: PointTrials, position: int, error: Exception, cause: str | None = None) -> None:
        """Record that the estimator at `position` failed on the trials in `part`.

        Each failure adds a penalty that depends on its `cause`, which by default is the error's own. An estimator whose
        penalties reach PENALTY_LIMIT is no longer run.
        """
        problem = as_estimator_error(error)
        cause = cause or problem.cause
        self._penalties[position] += PENALTIES[cause]
        self.result.add_failure(self._unit, part, position, str(problem), cause)


def scored_blocks(
    test: Test,
    parts: Sequence[PointTrials],
    runs: Sequence[Run],
    figures: Mapping[str, float],
    *,
    estimator: int,
    acquisition: int,
) -> list[Block]:
    """Score one estimator's runs, and return a block of records to store for each point's trials in `parts`.

    The runs have a row for each trial of each part, in order. `figures` are the values that were measured separately:
    CPU time and latency. `estimator` and `acquisition` are positions in the store's arrays.
    """
    kind = test.kind
    trial_count = sum(len(part.trials) for part in parts)
    values, errors, _ = kind.score(test.rules, parts[0].point, runs)
    values |= {name: np.full(trial_count, figure) for name, figure in figures.items()}
    table = np.array([values[name] for name in record_variables(kind)])

    status = Status.DONE
    for index, quantity in enumerate(Measurements._fields):
        if all(run.estimates[index] is None for run in runs):
            status |= Status.lacking(quantity)
    traced_errors = errors if kind.traced else {}

    path = test.path
    blocks = []
    rows = slice(0, 0)
    for part in parts:
        rows = slice(rows.stop, rows.stop + len(part.trials))
        worst = {name: error[rows].max(axis=0) for name, error in traced_errors.items()}
        trials_to_trace = TRACED_TRIALS - part.trials.start
        traces = {}
        if trials_to_trace > 0:
            traces = {name: error[rows][:trials_to_trace].copy() for name, error in traced_errors.items()}
        scores = table[:, rows].copy()
        blocks.append(Block(path, estimator, acquisition, part.position, part.trials, status, scores, worst, traces))
    return blocks
