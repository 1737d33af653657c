"""Running a store's trials again: one for `campaign replay`, or many to get the RMS errors, which are not stored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from campaign.errors import WorkError
from campaign.estimators.interface import Estimator
from campaign.estimators.latency import look_ahead
from campaign.judge.row import Row
from campaign.plugins.process.pool import stop_processes
from campaign.run.latency.suite import suite_test, worst_look_ahead
from campaign.run.search.cell import Cell
from campaign.run.trials import Trials
from campaign.signals.waveforms import Phases
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.kind import Point
from campaign.standard.registry import Test, group_path
from campaign.standard.trial_vector import TrialVector
from campaign.store.reader import Store


def place_in_store(store: Store, row: Row) -> tuple[str, str]:
    """Return the path of the test and the key of the estimator that a summary's row comes from."""
    configuration = row.configuration
    path = group_path(configuration.performance_class, configuration.reporting_rate, row.test)
    key = next(placed.key for placed in store.manifest.groups[path].estimators if placed.label == configuration.label)
    return path, key


def as_stored(store: Store, row: Row) -> tuple[Test, EstimatorSpec]:
    """Rebuild, from the store, the test and the estimator that a summary's row comes from."""
    path, key = place_in_store(store, row)
    return store.test(path), store.estimator_spec(key)


def replay(store: Store, row: Row) -> TrialVector:
    """Run the worst trial of a summary's row again, and return its samples, estimates and scores.

    For a user's code, the copy in the store is run, and not the present files.
    """
    assert row.worst
    case = row.worst.case
    acquisition = row.configuration.acquisition
    test, estimator_spec = as_stored(store, row)
    rules = test.rules
    limits = store.manifest.groups[test.path].limits
    conditions = store.manifest.conditions

    point = row.worst.point
    trial = row.worst.trial or 0
    phases = hardware = signal = None
    if case:  # the worst value is from the search, which chooses what the grid leaves to the spec or to chance
        trial = case.trial
        hardware = case.hardware
        if case.phases:
            phases = Phases.repeated(case.phases, 1)
        if case.events:
            test = replace(test, kind=test.kind.with_events(case.events))
        if case.duration:
            test = test.lasting(case.duration)
            estimator_spec = estimator_spec.given_time_for(case.duration)
        if not row.is_counted:  # a signal from counting instructions affects only the time to compute
            signal = case.signal

    setup, estimator = estimator_spec.configure_under(rules, conditions.converter(acquisition))
    cell = Cell(test, limits, conditions, acquisition, setup, estimator)
    if signal:  # the worst latency was found under a signal of another test
        test = suite_test(rules, signal.kind)
        point = signal.point
    trials = Trials(test, point, conditions, acquisition, setup, range(trial, trial + 1), phases, hardware)

    def samples_ahead() -> float:
        """Measure the look-ahead as it was for the row: under the suite's signals, or on one tone."""
        if signal or row.search.measurements:
            return worst_look_ahead(cell).samples
        return look_ahead(estimator, setup, conditions.phases)

    try:
        (outcome,) = trials.estimate([estimator])
        if outcome.error:
            raise WorkError(f"{row.configuration.label} failed: {outcome.error}")
        scores = test.kind.score(rules, point, outcome.runs)
        figures = cell.test.kind.estimator_values(estimator, setup, conditions, acquisition, samples_ahead)
        for metric, value in figures.items():
            scores.values[metric] = np.array([value])
    finally:
        stop_processes()

    reports = trials.scenario.reports
    samples = estimator.samples(setup, reports)
    x = np.concatenate([next(trials.batches(run, samples)) for run in range(len(outcome.runs))])
    return TrialVector(
        test, point, setup.sampling_rate, samples, x, setup.centres(reports), outcome.runs, scores, limits
    )


_TRIALS_AT_ONCE = 16


class RmsErrors(NamedTuple):
    """The RMS of one error at each of a test's points, with the length of the estimator's window."""

    by_point: list[float]
    window: int
    """The number of samples in the estimator's window, or 0 if it has none."""


def _window_of(estimator: Estimator) -> int:
    """Count the samples in an estimator's window, without the memory of any filter before the window.

    Return 0 for a recursive method, and for code that gets a stream or a whole record, whose window is not known.
    """
    if estimator.window_length is not None:
        return estimator.window_length if estimator.window_length > 1 else 0
    is_recursive = estimator.after <= estimator.offset  # it estimates at its newest sample
    return 0 if is_recursive else estimator.before + estimator.after + 1


def rms_errors(store: Store, row: Row, points: Sequence[Point], trials: Sequence[int]) -> RmsErrors:
    """Run the given trials again, and return the RMS of a row's error over their scored reports, at each point."""
    configuration = row.configuration
    conditions = store.manifest.conditions
    test, estimator_spec = as_stored(store, row)
    setup, estimator = estimator_spec.configure_under(test.rules, conditions.converter(configuration.acquisition))

    def mean_squares(point: Point, batch: range) -> list[float]:
        (outcome,) = Trials(test, point, conditions, configuration.acquisition, setup, batch).estimate([estimator])
        if outcome.error:
            raise WorkError(f"{configuration.label} failed: {outcome.error}")
        errors = np.hstack([test.kind.report_errors(test.rules, run)[row.metric] for run in outcome.runs])
        with np.errstate(over="ignore"):
            return list(np.nanmean(errors**2, axis=-1))  # NaN is unscored, or a dead input; a bad estimate is inf

    squares = []  # by point and trial
    try:
        for point in points:
            squares.append([value for batch in _batches(trials) for value in mean_squares(point, batch)])
    finally:
        stop_processes()
    return RmsErrors(np.sqrt(np.mean(squares, axis=1)).tolist(), _window_of(estimator))


def _batches(trials: Sequence[int]) -> list[range]:
    """Group trial numbers into short ranges of consecutive trials, each of which is run at once."""
    batches: list[range] = []
    for trial in trials:
        if batches and batches[-1].stop == trial and len(batches[-1]) < _TRIALS_AT_ONCE:
            batches[-1] = range(batches[-1].start, trial + 1)
        else:
            batches.append(range(trial, trial + 1))
    return batches
