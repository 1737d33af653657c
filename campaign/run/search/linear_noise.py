"""The chance of failing under noise, for errors that are in proportion to the noise.

A trial is run again with the same random numbers: once without noise, and once with more. If the noise's effect on
every report grows in proportion, it is a linear function of Gaussian numbers, and so Gaussian itself, out to errors far
rarer than any trial shows. Trials at another noise level than the spec's are never reported as worst cases.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from campaign.judge.chance import NEGLIGIBLE_CHANCE
from campaign.judge.gaussian import (
    Chances,
    PointErrors,
    chance_of_any,
    chance_of_span,
    gaussian_chances,
    is_within_limit,
)
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.standard.kind import Point, Run
from campaign.standard.metrics import MAIN_ERRORS, METRICS

RunTrials = Callable[[Point, range], Mapping[str, Floats]]
"""Runs these trials of a point, keeps the worst case, and gives each trial's ratio to each limit."""
_GAIN = 3.0
"""The factor by which the noise is raised, to check that its effect grows in proportion."""
_TOLERANCE = 0.03
"""The share (RMS) by which the effect may differ from proportion."""
_CHECKED_REPORTS = 100
"""The fewest reports of each point that are checked for it."""
_FEWEST_TRIALS = 2
_MOST_TRIALS = 48
"""The most trials of any one point."""
_FEWEST_RECORDS = 12
"""The fewest trials over all the points together."""
_FEWEST_REPORTS = 1000
_MOST_REPORTS = 300_000
"""The most reports over all the trials of all the points."""
_TIGHT = 1.8
"""The ratio of the bound to the estimate at which no more trials are run."""
_MINOR_PART = 0.01
"""A point with less than this share of the worst point's chance gets no more trials."""
_FINEST_BITS = 48


class Criterion(NamedTuple):
    """One way to fail a test: an error exceeds its limit, or takes too long to settle after a step."""

    error: str
    """tve, fe or rfe."""
    level: float
    """The error's limit, or a response time's threshold."""
    allowed: float | None = None
    """The limit of the response time (s), if it is one."""


def criteria(cell: Cell) -> dict[str, Criterion]:
    """List the ways in which the reports' errors can fail a cell, by the names that `Cell.ratios_to_limits` uses."""
    by_name = {name: Criterion(name, cell.limits[name]) for name in MAIN_ERRORS if name in cell.limits}
    for name, threshold in cell.test.kind.response_thresholds(cell.test.rules).items():
        if allowed := cell.limits.get(f"{name}_response_time"):
            by_name[f"{name}_ripple"] = Criterion(name, threshold, allowed)
    return by_name


def with_scaled_noise(cell: Cell, gain: float) -> Cell:
    """Return a copy of a cell with the amplitude of its noise and its jitter multiplied by `gain`.

    A gain of 0 gives a cell without noise.
    """
    snr_db = cell.acquisition.snr_db - 20 * math.log10(gain) if gain else math.inf
    return replace(cell, acquisition=replace(cell.acquisition, snr_db=snr_db, jitter=gain * cell.acquisition.jitter))


def linear_chances(cell: Cell, points: Sequence[Point], names: Collection[str], run: RunTrials) -> dict[str, float]:
    """Bound the chance that noise fails the test when each point gets one trial, for each way to fail in `names`.

    A name is left out of the result unless its errors prove to be Gaussian, and in proportion to the noise. The number
    of trials is doubled until each bound is near its estimate or negligible, or until a limit on the work is reached. A
    trial that fails is passed to the function `run`, which records it as a worst case.
    """
    unrounded = _without_dithered_rounding(cell)
    all_criteria = criteria(cell)
    unsettled = _linear_criteria(unrounded, points, {name: all_criteria[name] for name in names})
    reports = np.array([cell.test.reports_per_trial(point) for point in points])
    done = np.zeros(len(points), int)  # trials, by point
    fewest = max(_FEWEST_TRIALS, _FEWEST_RECORDS / len(points), _FEWEST_REPORTS / reports.sum())
    planned = done + min(math.ceil(fewest), _MOST_TRIALS)
    errors: dict[str, dict[int, PointErrors]] = {name: {} for name in unsettled}
    bounds: dict[str, float] = {}
    while unsettled:
        # Run the planned trials with the noise and without it.
        behind = np.flatnonzero(planned > done).tolist()
        new_trials = {index: range(1 + done[index], 1 + planned[index]) for index in behind}
        levels = cell, with_scaled_noise(unrounded, gain=0)
        cell.expect(level.search_trials(points[index], new_trials[index]) for index in behind for level in levels)
        for index, trials in new_trials.items():
            point = points[index]
            noisy, quiet = (cell.runs(level.search_trials(point, trials)) for level in levels)
            _keep_failure(cell, point, trials, noisy, run)
            for name, criterion in unsettled.items():
                new = _point_errors(cell, point, criterion, noisy, quiet)
                errors[name][index] = _joined(errors[name][index], new) if done[index] else new
        done = planned

        # Bound each criterion's chance, and see at which points a loose bound needs more trials.
        needs_more = np.zeros(len(points), bool)
        for name in list(unsettled):
            chances = _chances_if_gaussian(list(errors[name].values()))
            if chances is None:
                bounds.pop(name, None)
                del unsettled[name]
                continue
            bounds[name] = chances.bound
            if chances.bound <= _TIGHT * chances.estimate + NEGLIGIBLE_CHANCE:
                del unsettled[name]
            else:
                needs_more |= chances.by_point >= _MINOR_PART * chances.by_point.max()
        planned = np.where(needs_more, np.minimum(2 * done, _MOST_TRIALS), done)
        if (planned == done).all() or planned @ reports > _MOST_REPORTS:
            break
    return bounds


def _chances_if_gaussian(points: Sequence[PointErrors]) -> Chances | None:
    """Estimate and bound the chance of failing from the points' errors. None unless they are finite and Gaussian."""
    for point in points:
        if not (np.isfinite(point.deviation).all() and np.isfinite(point.covariates).all()):
            return None
    return gaussian_chances(points)


def _without_dithered_rounding(cell: Cell) -> Cell:
    """Return the cell with a converter that only clips, if its noise is at least half a step of the converter.

    So much noise turns the rounding into white noise too. With less noise, the cell is returned as it is.
    """
    converter = cell.conditions.converter(cell.acquisition)
    if converter is None or 10 ** (-cell.acquisition.snr_db / 20) < converter.step / 2:
        return cell
    return replace(cell, acquisition=replace(cell.acquisition, adc_bits=_FINEST_BITS))


def _linear_criteria(cell: Cell, points: Sequence[Point], wanted: Mapping[str, Criterion]) -> dict[str, Criterion]:
    """Keep the criteria whose errors grow in proportion to the noise at every point.

    The same trials are run with no noise, with the cell's noise and with more.
    """
    linear = dict(wanted)
    cells = [with_scaled_noise(cell, gain) for gain in (0, 1, _GAIN)]
    checks = []
    for point in points:
        trials = range(math.ceil(_CHECKED_REPORTS / cell.test.reports_per_trial(point)))
        checks.append([level.search_trials(point, trials) for level in cells])
    cell.expect(batch for batches in checks for batch in batches)
    for batches in checks:
        if not linear:
            break
        try:
            levels = list(map(cell.runs, batches))
        except EstimatorError:  # code may refuse a signal that its own test never gives it
            return {}
        for name, criterion in list(linear.items()):
            bias, noisy, raised = (signed_errors(runs, criterion) for runs in levels)
            with np.errstate(invalid="ignore", over="ignore"):
                used = is_within_limit(bias)
                expected = _GAIN * (noisy - bias)[used]
                observed = (raised - bias)[used]
                if not np.linalg.norm(observed - expected) < _TOLERANCE * np.linalg.norm(expected):
                    del linear[name]
    return linear


def _keep_failure(cell: Cell, point: Point, trials: range, runs: Sequence[Run], run: RunTrials) -> None:
    """Score the runs of some trials. If the worst trial fails, pass it to `run`, so that the search records it."""
    values = cell.test.kind.score(cell.test.rules, point, runs).values
    ratios = np.max([values[metric] / limit for metric, limit in cell.limits.items()], axis=0)
    if ratios.max() > 1:
        worst_trial = trials[int(ratios.argmax())]
        run(point, range(worst_trial, worst_trial + 1))


def _stacked(runs: Sequence[Run], side: str, quantity: str) -> Floats:
    """Stack one quantity of several runs into the shape (trials, reports, runs).

    The runs are reversed, which puts those of a step test in order of the time since the step.

    `side` is "estimates" or "truth". A quantity that the estimator does not give is NaN.
    """
    shape = getattr(runs[0].truth, quantity).shape
    values = [getattr(getattr(run, side), quantity) for run in reversed(runs)]
    return np.stack([np.full(shape, np.nan) if value is None else value for value in values], axis=-1)


def signed_errors(runs: Sequence[Run], criterion: Criterion) -> Floats:
    """Return each report's signed error, divided by the limit or threshold that `criterion` sets for it.

    The shape is (trials, reports, runs, parts). TVE has two parts, real and imaginary. FE and RFE have one.
    """
    quantity = METRICS[criterion.error].needs
    assert quantity
    estimates = _stacked(runs, "estimates", quantity)
    truth = _stacked(runs, "truth", quantity)
    with np.errstate(all="ignore"):
        if criterion.error != "tve":
            return np.asarray((estimates - truth)[..., None] / criterion.level)
        relative = 100 * (estimates / truth - 1) / criterion.level
    return np.stack([relative.real, relative.imag], axis=-1)


def _point_errors(
    cell: Cell, point: Point, criterion: Criterion, noisy: Sequence[Run], quiet: Sequence[Run]
) -> PointErrors:
    """Split one point's errors into a bias and the noise's effect, from the same trials with and without noise.

    The result also has what the variance may depend on: the signal's magnitude, frequency offset and angle.
    """
    noisy = [cell.test.kind.scored_part(cell.test.rules, run) for run in noisy]
    quiet = [cell.test.kind.scored_part(cell.test.rules, run) for run in quiet]
    bias = signed_errors(quiet, criterion)
    phasor = _stacked(quiet, "truth", "phasor")
    offset = _stacked(quiet, "truth", "frequency") - cell.test.rules.nominal_frequency
    waves = [wave(order * np.angle(phasor)) for order in (2, 4) for wave in (np.cos, np.sin)]
    with np.errstate(all="ignore"):
        covariates = np.stack(np.broadcast_arrays(np.log(np.abs(phasor)), offset, offset**2, *waves), axis=-1)
        deviation = signed_errors(noisy, criterion) - bias
    if criterion.allowed is None:
        return PointErrors(bias, deviation, covariates, chance_of_any)
    times = cell.test.kind.times(cell.test.rules, point)
    return PointErrors(bias, deviation, covariates, partial(chance_of_span, times, criterion.allowed))


def _joined(old: PointErrors, new: PointErrors) -> PointErrors:
    """Append the errors of new trials of a point to those of its earlier trials."""
    return PointErrors(
        bias=np.concatenate([old.bias, new.bias]),
        deviation=np.concatenate([old.deviation, new.deviation]),
        covariates=np.concatenate([old.covariates, new.covariates]),
        trial_chance=new.trial_chance,
    )
