"""The chance that Gaussian noise takes an error over its limit, from the error of every report.

A report's error is its bias, which a trial without noise shows, plus a Gaussian deviation. The logarithm of that
deviation's variance is fitted to the signal's magnitude, frequency and angle (a gamma regression), with an offset
for each point where the points differ by more than sampling explains. Adding up the reports' chances errs high
where neighbouring reports are correlated.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Mask

_STANDARD_ERRORS = 2.6
"""The margin of the bound: 99.5 % confidence."""
_KURTOSIS_ERRORS = 4.0
"""The standard errors by which the deviations' kurtosis may exceed that of a Gaussian."""
_FEWEST_REPORTS = 100
_OUT_OF_REACH = 9.0
"""Standard deviations from the limit, beyond which a report's chance counts as zero."""
_DIRECTIONS = 48
"""The number of directions over which the chance of a two-dimensional error is averaged."""
_LAGS = 24
"""The number of lags, in reports, over which the deviations' correlation is summed."""
_ITERATIONS = 6
"""The number of steps of the variance's regression."""
_STEP = 0.02
"""The change of a log variance over which a chance's slope is taken."""


class PointErrors(NamedTuple):
    """The signed errors of one point, divided by their limit, of shape (trials, reports, runs, components).

    FE and RFE have one component. TVE has two: along the true phasor, and across it.
    """

    bias: Floats
    """The errors of the same trials without noise."""
    deviation: Floats
    """What the noise added to the bias."""
    covariates: Floats
    """The quantities that the noise's variance may depend on. They lie along the last axis."""
    trial_chance: Callable[[Floats], Floats]
    """Turns the reports' chances of exceeding the limit, of shape (trials, times), into each trial's of failing."""


class Chances(NamedTuple):
    """The chance that noise fails a test when each point gets one trial: the best estimate, and an upper bound."""

    estimate: float
    bound: float
    by_point: Floats
    """Each point's part of the bound, before the margin for sampling."""


def gaussian_chances(points: Sequence[PointErrors]) -> Chances | None:
    """Estimate and bound the chance that noise fails a run of one trial at each point, from a model of the errors.

    Each report's error is modelled as its bias plus Gaussian noise. Return None if the noise's effect is not Gaussian.
    """
    fits = []
    for component in range(points[0].bias.shape[-1]):
        fit = _fit_variance(points, component)
        if fit is None:
            return None
        fits.append(fit)
    cuts = np.cumsum([point.bias[..., 0].size for point in points])[:-1]

    def by_trial(by_report: Floats) -> list[Floats]:
        """Turn all reports' chances of exceeding the limit into each trial's of failing, with an array per point."""
        parts = zip(points, np.split(np.minimum(by_report, 1), cuts), strict=True)
        return [point.trial_chance(part.reshape(len(point.bias), -1)) for point, part in parts]

    def by_point(by_report: Floats) -> Floats:
        """Turn all reports' chances of exceeding the limit into each point's chance of failing in one trial."""
        return np.array([trials.mean() for trials in by_trial(by_report)])

    log_variance = np.column_stack([fit.log_variance for fit in fits])
    estimate = by_point(chance_beyond_one(_flat([point.bias for point in points]), log_variance)).sum()

    # The bound allows for worse initial phases, for the scatter between trials, and for the errors of the fits.
    bias = _flat([_bias_with_unseen_phases(point.bias) for point in points])
    by_report = chance_beyond_one(bias, log_variance)
    parts = by_point(by_report)
    variance = sum(trials.var(ddof=1) / len(trials) for trials in by_trial(by_report))
    tiny = np.finfo(float).tiny
    for fit, step in zip(fits, _STEP * np.eye(len(fits)), strict=True):
        slope = np.log((chance_beyond_one(bias, log_variance + step) + tiny) / (by_report + tiny)) / _STEP
        slope = np.where(by_report > 0, slope, 0.0)  # of a log chance, against the log variance
        variance += sum((by_point(by_report * np.exp(slope * error)) - parts).sum() ** 2 for error in fit.shared.T)
        variance += ((by_point(by_report * np.exp(slope * fit.own)) - parts) ** 2).sum()
    total = parts.sum()
    margin = _STANDARD_ERRORS * math.sqrt(variance) / total if total else 0.0
    bound = total * math.exp(min(margin, 50))  # the cap only prevents an overflow
    # One point that fails for certain makes the run do so, however small the sum over the points is.
    floor = parts.max()
    return Chances(estimate=-math.expm1(-estimate), bound=float(max(floor, -math.expm1(-bound))), by_point=parts)


def chance_beyond_one(bias: Floats, log_variance: Floats) -> Floats:
    """Return, for each row, the chance that a Gaussian error with the given mean and log variance is longer than 1.

    Both arrays have the shape (rows, components), with one component or two independent ones.
    """
    from scipy.special import ndtr

    sigma = np.exp(log_variance / 2)
    size = np.linalg.norm(bias, axis=1)
    chances = (size >= 1).astype(float)
    near = (size < 1) & (1 - size < _OUT_OF_REACH * sigma.max(axis=1))
    bias, sigma, size = bias[near], sigma[near], size[near]
    if bias.shape[1] == 1:
        chances[near] = ndtr((size - 1) / sigma[:, 0]) + ndtr((-size - 1) / sigma[:, 0])
        return np.asarray(chances)
    # In units of sigma, every direction is as likely, and the radius exceeds r with the chance exp(-r**2 / 2).
    total = np.zeros(len(bias))
    for angle in 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        x, y = sigma[:, 0] * math.cos(angle), sigma[:, 1] * math.sin(angle)
        square = x**2 + y**2
        along = bias[:, 0] * x + bias[:, 1] * y
        radius = (np.sqrt(along**2 + square * (1 - size**2)) - along) / square
        total += np.exp(-(radius**2) / 2)
    chances[near] = total / _DIRECTIONS
    return np.asarray(chances)


def chance_of_any(chances: Floats) -> Floats:
    """Return each trial's chance that at least one of its reports exceeds the limit.

    `chances` has each report's own chance, in the shape (trials, reports). They are taken to be independent.
    """
    return np.asarray(-np.expm1(_log_within(chances).sum(axis=1)))


def chance_of_span(times: Floats, allowed: float, chances: Floats) -> Floats:
    """Return each trial's chance that a step's response time is longer than `allowed` seconds.

    That happens if two reports further apart than that both exceed the error threshold which defines the response time.
    `chances` has each report's chance of exceeding it, in the shape (trials, times). `times` are in seconds.
    """
    log_within = _log_within(chances)
    is_first_over = chances * np.exp(np.cumsum(log_within, axis=1) - log_within)
    log_none_from = np.pad(np.cumsum(log_within[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    too_late = np.searchsorted(times, times + allowed + 1e-12, side="right")
    return np.asarray((is_first_over * -np.expm1(log_none_from[:, too_late])).sum(axis=1))


def is_within_limit(bias: Floats) -> Mask:
    """Tell whether each report passes without noise.

    `bias` is the error without noise, divided by its limit, with its components on the last axis. Reports that fail
    even without noise, as in a step's transient, say nothing of the chance that noise causes a failure.
    """
    return np.asarray(np.linalg.norm(bias, axis=-1) < 1)


def _log_within(chances: Floats) -> Floats:
    """Return the logarithm of the chance of staying within the limit, from the chance of exceeding it."""
    return np.asarray(np.log1p(-np.minimum(chances, 1 - 1e-15)))


def _flat(arrays: Sequence[Floats]) -> Floats:
    """Join arrays into one with a row for each report, keeping only their last axis."""
    return np.concatenate([array.reshape(-1, array.shape[-1]) for array in arrays])


def _bias_with_unseen_phases(bias: Floats) -> Floats:
    """Scale up one point's noise-free errors to allow for an initial phase that is worse than any of its trials had.

    `bias` is divided by the limit, and has the shape (trials, reports, runs, components). The trials miss the top of a
    smooth peak by an amount that falls with the square of their number, so the factor does too.
    """
    size = np.linalg.norm(bias, axis=-1)
    peaks = np.where(size < 1, size, 0.0).max(axis=(1, 2))
    if not peaks.max() or (size >= 1).any():  # a transient crosses the threshold whatever the phase
        return bias
    return np.asarray(bias * (1 + np.ptp(peaks) / peaks.max() * (4 / len(bias)) ** 2))


class _VarianceFit(NamedTuple):
    """The fitted log variance of one component of the error at each report, and the fit's uncertainty."""

    log_variance: Floats
    shared: Floats
    """A column for each independent error of the regression: the change that one standard error makes."""
    own: Floats
    """The standard error of the offset of the report's point."""


def _fit_variance(points: Sequence[PointErrors], component: int) -> _VarianceFit | None:
    """Fit how the variance of one error component's noise depends on the signal, over all the reports of the points.

    `component` indexes the errors' last axis. The log variance is a gamma regression on the signal's magnitude,
    frequency and angle, plus an offset for each point. Return None if there are too few reports or no noise, or if the
    noise has heavier tails than a Gaussian.
    """
    used = is_within_limit(_flat([point.bias for point in points]))
    squares = _flat([point.deviation for point in points])[used, component] ** 2
    if len(squares) < _FEWEST_REPORTS or not squares.any():
        return None
    basis = _orthonormal(_flat([point.covariates for point in points]), used)
    fitted = basis[used]
    log_variance = np.full(len(used), math.log(squares.mean()))
    for _ in range(_ITERATIONS):
        log_variance += np.clip(basis @ (fitted.T @ (squares * np.exp(-log_variance[used]) - 1)), -1, 1)

    # The variance of a squared Gaussian is 2. Correlated reports tell less, as if it were larger.
    spread = 2 * _correlation_factor(points, component)

    # Each point's offset is shrunk towards 0, as far as sampling explains the differences between the points.
    point_by_report = np.repeat(np.arange(len(points)), [point.bias[..., 0].size for point in points])
    counts = np.maximum(np.bincount(point_by_report[used], minlength=len(points)), 1)
    means = np.bincount(point_by_report[used], squares * np.exp(-log_variance[used]), len(points)) / counts
    sampling_variance = spread / counts
    between_points = max(0.0, float(np.mean((means - 1) ** 2 - sampling_variance)))
    weight = between_points / (between_points + sampling_variance)
    log_variance += np.log1p(weight * (means - 1))[point_by_report]

    standardised = squares * np.exp(-log_variance[used])
    kurtosis = np.mean(standardised**2) / np.mean(standardised) ** 2
    # A Gaussian's kurtosis is 3. Its estimate from n independent values has the variance 24 / n.
    if not kurtosis - 3 < _KURTOSIS_ERRORS * math.sqrt(12 * spread / len(standardised)):
        return None
    return _VarianceFit(log_variance, basis * math.sqrt(spread), np.sqrt(weight * sampling_variance)[point_by_report])


def _orthonormal(covariates: Floats, used: Mask) -> Floats:
    """Build a regression's basis: a constant and the covariates that vary, made orthonormal over the `used` rows."""
    centred = covariates - covariates[used].mean(axis=0)
    scale = centred[used].std(axis=0)
    columns = np.column_stack([np.ones(len(used)), centred[:, scale > 1e-6] / scale[scale > 1e-6]])
    values, vectors = np.linalg.eigh(columns[used].T @ columns[used])
    independent = values > 1e-6 * values.max()
    return np.asarray(columns @ (vectors[:, independent] / np.sqrt(values[independent])))


def _correlation_factor(points: Sequence[PointErrors], component: int) -> float:
    """Return how many correlated reports tell as much about the noise's variance as one independent report does."""
    products = np.zeros(_LAGS)
    for point in points:
        values = point.deviation[..., component] * is_within_limit(point.bias)
        for lag in range(min(_LAGS, values.shape[1])):
            products[lag] += (values[:, lag:] * values[:, : values.shape[1] - lag]).sum()
    return float(2 * ((products / products[0]) ** 2).sum() - 1)
