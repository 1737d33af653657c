"""The chance of failing under noise, for errors that are in proportion to the noise.

A trial is run again with the same random numbers: once without noise, and once with more. If the noise's effect
on every report grows in proportion, it is a linear function of Gaussian numbers, and so Gaussian itself, out to
errors far rarer than any trial shows. Trials at another noise level than the cell's are never findings.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from campaign.judge.chance import NEGLIGIBLE_CHANCE
from campaign.judge.gaussian import PointErrors, chance_of_any, chance_of_span, gaussian_chances, is_within_limit
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.standard.kind import Point, Run
from campaign.standard.metrics import MAIN_ERRORS, METRICS

RunTrials = Callable[[Point, range], Mapping[str, Floats]]
"""Runs these trials of a point, keeps the worst case, and gives each trial's ratio to each limit."""
_GAIN, _TOLERANCE = 3.0, 0.03
"""With the noise raised by this gain, its effect must be in proportion to within this share (RMS)."""
_CHECKED_REPORTS = 100
"""The fewest reports of each point that are checked for it."""
_FEWEST_TRIALS, _MOST_TRIALS, _FEWEST_RECORDS = 2, 48, 12
_FEWEST_REPORTS, _MOST_REPORTS = 1000, 300_000
_TIGHT = 1.8
"""The ratio of the bound to the estimate at which no more trials are run."""
_MINOR_PART = 0.01
"""A point with less than this share of the worst point's chance gets no more trials."""
_FINEST_BITS = 48


class Criterion(NamedTuple):
    """A way to fail that follows from the error at each report."""

    error: str
    """tve, fe or rfe."""
    level: float
    """The error's limit, or a response time's threshold."""
    allowed: float | None = None
    """The limit of the response time (s), if it is one."""


def criteria(cell: Cell) -> dict[str, Criterion]:
    """The cell's criteria, by the names that `Cell.ratios_to_limits` gives them."""
    found = {name: Criterion(name, cell.limits[name]) for name in MAIN_ERRORS if name in cell.limits}
    for name, threshold in cell.test.kind.response_thresholds(cell.test.rules).items():
        if allowed := cell.limits.get(f"{name}_response_time"):
            found[f"{name}_ripple"] = Criterion(name, threshold, allowed)
    return found


def with_noise_times(cell: Cell, gain: float) -> Cell:
    """The cell with its noise and jitter multiplied by `gain`."""
    snr_db = cell.acquisition.snr_db - 20 * math.log10(gain) if gain else math.inf
    return replace(cell, acquisition=replace(cell.acquisition, snr_db=snr_db, jitter=gain * cell.acquisition.jitter))


def linear_chances(cell: Cell, points: Sequence[Point], names: Collection[str], run: RunTrials) -> dict[str, float]:
    """Bound the chance that one trial of each point fails, by each of the named criteria that proves linear.

    The trials are doubled until the bounds are tight or negligible, or the budget ends.
    """
    smooth, wanted = _without_dithered_rounding(cell), criteria(cell)
    wanted = _in_proportion(smooth, points, {name: wanted[name] for name in names})
    reports = np.array([cell.test.reports_per_trial(point) for point in points])
    done = np.zeros(len(points), int)
    fewest = max(_FEWEST_TRIALS, _FEWEST_RECORDS / len(points), _FEWEST_REPORTS / reports.sum())
    planned = done + min(math.ceil(fewest), _MOST_TRIALS)
    errors: dict[str, dict[int, PointErrors]] = {name: {} for name in wanted}
    bounds: dict[str, float] = {}
    while wanted:
        more = {k: range(1 + done[k], 1 + planned[k]) for k in np.flatnonzero(planned > done).tolist()}
        levels = cell, with_noise_times(smooth, 0)
        cell.expect(level.search_trials(points[k], trials) for k, trials in more.items() for level in levels)
        for k, trials in more.items():
            noisy, quiet = (cell.runs(level.search_trials(points[k], trials)) for level in levels)
            _keep_failure(cell, points[k], trials, noisy, run)
            for name, criterion in wanted.items():
                new = _point_errors(cell, points[k], criterion, noisy, quiet)
                errors[name][k] = _joined(errors[name][k], new) if done[k] else new
        done, matters = planned, np.zeros(len(points), bool)
        for name in list(wanted):
            found = list(errors[name].values())
            finite = all(np.isfinite(point.deviation).all() and np.isfinite(point.covariates).all() for point in found)
            if not finite or (chances := gaussian_chances(found)) is None:
                bounds.pop(name, None)
                del wanted[name]
                continue
            bounds[name] = chances.bound
            if chances.bound <= _TIGHT * chances.estimate + NEGLIGIBLE_CHANCE:
                del wanted[name]
            else:
                matters |= chances.by_point >= _MINOR_PART * chances.by_point.max()
        planned = np.where(matters, np.minimum(2 * done, _MOST_TRIALS), done)
        if (planned == done).all() or planned @ reports > _MOST_REPORTS:
            break
    return bounds


def _without_dithered_rounding(cell: Cell) -> Cell:
    """The cell with a converter that only clips, if noise of half a step or more makes the rounding white noise too."""
    converter = cell.conditions.converter(cell.acquisition)
    if converter is None or 10 ** (-cell.acquisition.snr_db / 20) < converter.step / 2:
        return cell
    return replace(cell, acquisition=replace(cell.acquisition, adc_bits=_FINEST_BITS))


def _in_proportion(cell: Cell, points: Sequence[Point], wanted: Mapping[str, Criterion]) -> dict[str, Criterion]:
    """The criteria whose errors grow in proportion to the noise, at every point."""
    linear, cells = dict(wanted), [with_noise_times(cell, gain) for gain in (0, 1, _GAIN)]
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
                expected, found = _GAIN * (noisy - bias)[used], (raised - bias)[used]
                if not np.linalg.norm(found - expected) < _TOLERANCE * np.linalg.norm(expected):
                    del linear[name]
    return linear


def _keep_failure(cell: Cell, point: Point, trials: range, runs: Sequence[Run], run: RunTrials) -> None:
    """If one of these trials fails, run it again as a case of the search."""
    values = cell.test.kind.score(cell.test.rules, point, runs).values
    ratios = np.max([values[metric] / limit for metric, limit in cell.limits.items()], axis=0)
    if ratios.max() > 1:
        run(point, trials[int(ratios.argmax()) :][:1])


def _stacked(runs: Sequence[Run], side: str, quantity: str) -> Floats:
    """One quantity of the estimates or the truth, of shape (trials, reports, runs), in the order of the time axis."""
    shape = getattr(runs[0].truth, quantity).shape
    values = [getattr(getattr(run, side), quantity) for run in reversed(runs)]
    return np.stack([np.full(shape, np.nan) if value is None else value for value in values], axis=-1)


def signed_errors(runs: Sequence[Run], criterion: Criterion) -> Floats:
    """An error over its level, of shape (trials, reports, runs, parts). TVE has two parts, real and imaginary."""
    quantity = METRICS[criterion.error].needs
    assert quantity
    estimates, truth = _stacked(runs, "estimates", quantity), _stacked(runs, "truth", quantity)
    with np.errstate(all="ignore"):
        if criterion.error != "tve":
            return np.asarray((estimates - truth)[..., None] / criterion.level)
        relative = 100 * (estimates / truth - 1) / criterion.level
    return np.stack([relative.real, relative.imag], axis=-1)


def _point_errors(
    cell: Cell, point: Point, criterion: Criterion, noisy: Sequence[Run], quiet: Sequence[Run]
) -> PointErrors:
    noisy, quiet = ([cell.test.kind.scored_part(cell.test.rules, run) for run in runs] for runs in (noisy, quiet))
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
    bias, deviation, covariates = (np.concatenate(pair) for pair in zip(old[:3], new[:3], strict=True))
    return PointErrors(bias, deviation, covariates, new.trial_chance)
