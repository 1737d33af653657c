"""Response time, settling time, delay and overshoot of one step response. `t` is the time from the step, ascending."""

import math
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats

_SETTLED_SHARE = 10
"""The settled levels are the means over the first and the last tenth of the response."""


def _crossing(t: Floats, y: Floats, index: int, level: float) -> float:
    """Return the time at which `y` passes `level` between the points `index` and `index + 1`, by interpolation."""
    return float(t[index] + (t[index + 1] - t[index]) * (level - y[index]) / (y[index + 1] - y[index]))


def excursion_ends(error: Floats, threshold: float) -> list[int]:
    """Return the index just before an error first exceeds the threshold, and the last index at which it does.

    Empty if it never does.
    """
    beyond = np.flatnonzero(error > threshold)
    return [beyond[0] - 1, beyond[-1]] if beyond.size else []


def response_time(t: Floats, error: Floats, threshold: float) -> float:
    """Return the time (s) from when an error first exceeds the threshold until it finally returns within it.

    It is inf unless the error is within the threshold all through the first and last tenth of the record: one that
    still rings or ripples there has not been seen to return for good.
    """
    beyond = np.flatnonzero(error > threshold)
    if not beyond.size:
        return 0.0
    margin = max(1, len(t) // _SETTLED_SHARE)
    if beyond[0] < margin or beyond[-1] >= len(t) - margin or not np.isfinite(error).all():
        return math.inf
    return _crossing(t, error, beyond[-1], threshold) - _crossing(t, error, beyond[0] - 1, threshold)


def settling_time(t: Floats, error: Floats, threshold: float) -> float:
    """Return the time (s) from t = 0 until an error finally returns within the threshold. NaN is ignored.

    It is inf unless the error is within the threshold all through the last fifth of the time after t = 0, which is the
    last tenth of a step's record.
    """
    beyond = np.flatnonzero(error > threshold)
    if not beyond.size:
        return 0.0
    last = beyond[-1]
    points_after_step = int(np.count_nonzero(t >= 0))
    margin = max(1, 2 * points_after_step // _SETTLED_SHARE)
    if last >= len(t) - margin:
        return math.inf
    can_interpolate = np.isfinite(error[last : last + 2]).all()
    return max(0.0, _crossing(t, error, last, threshold) if can_interpolate else float(t[last + 1]))


def ripple_after(t: Floats, errors: Floats, allowed: float) -> Floats:
    """Return each trial's largest error at times `t` later than `allowed` (s). `errors` has the shape (trials, times).

    The settling time exceeds `allowed` if that error exceeds the threshold by which settling is defined.
    """
    return np.asarray(np.fmax.reduce(errors[:, t > allowed], axis=1, initial=0.0))


def rise(levels: Floats) -> Floats:
    """Return how far each trial's step response rises: the mean of its last tenth less that of its first.

    `levels` has the shape (trials, times).
    """
    margin = max(1, levels.shape[1] // _SETTLED_SHARE)
    return np.asarray(levels[:, -margin:].mean(axis=1) - levels[:, :margin].mean(axis=1))


def ripple_outside(t: Floats, errors: Floats, allowed: float) -> Floats:
    """Return each trial's largest error outside a window of `allowed` seconds, placed to make that error least.

    `errors` has the shape (trials, times). The response time exceeds `allowed` if the result exceeds the error
    threshold by which that time is defined. Unlike the response time, the result changes smoothly with the signal, so a
    search can follow it.
    """
    padded = np.zeros((len(errors), len(t) + 2))
    padded[:, 1:-1] = errors
    largest_before = np.maximum.accumulate(padded, axis=1)[:, :-2]
    largest_from = np.maximum.accumulate(padded[:, ::-1], axis=1)[:, ::-1][:, 1:]
    window_ends = np.searchsorted(t, t + allowed + 1e-12, side="right")
    return np.asarray(np.maximum(largest_before, largest_from[:, window_ends]).min(axis=1))


class StepShape(NamedTuple):
    """A step response, with the two places that its delay and its overshoot are read from."""

    t: Floats
    level: Floats
    """It settles at 0 before the step, and at 1 after it."""
    half_way: float
    """The time (s) at which it crosses 0.5; of several, the one farthest from the step."""
    peak: int
    """The index of the largest swing outside the transition."""


def shape_of(t: Floats, level: Floats) -> StepShape | None:
    """Normalize a step response that should rise by 1, and find its half-way crossing and its largest overshoot.

    `t` is the time (s) from the step. Return None if `level` does not follow the step.
    """
    if (y := _normalized(level)) is None:
        return None
    crossings = [_crossing(t, y, index, 0.5) for index in _half_way_indices(y)]
    return StepShape(t, level=y, half_way=max(crossings, key=abs), peak=int(_swings(y).argmax()))


def delay_and_overshoot(t: Floats, level: Floats) -> tuple[float, float]:
    """Return the absolute delay (s) and overshoot (%) of a step response, against its own settled levels.

    The delay is that of the half-way crossing; of several, the one farthest from the step. The transition
    runs from the last time at the old level to the first at the new one. Outside it, a swing to either side
    of the level counts as overshoot. `level` should rise by 1, and scores inf if it does not follow the step.
    """
    if (y := _normalized(level)) is None:
        return math.inf, math.inf
    delay = max(abs(_crossing(t, y, index, 0.5)) for index in _half_way_indices(y))
    overshoot = 100 * float(_swings(y).max())
    return delay, overshoot


def delay_and_overshoot_gaps(level: Floats) -> list[int]:
    """List the indices of a step response that begin the intervals in which its delay and its overshoot are decided.

    They are its first and last half-way crossings, and the intervals on either side of its peak. Empty if `level` does
    not follow the step.
    """
    if (y := _normalized(level)) is None:
        return []
    peak = int(_swings(y).argmax())
    return [*_half_way_indices(y), peak - 1, peak]


def _normalized(level: Floats) -> Floats | None:
    """Scale a step response so that it settles at 0 before the step and at 1 after it.

    `level` should rise by about 1. Return None if it is not finite, or rises by 0.1 or less and so does not follow the
    step.
    """
    margin = max(1, len(level) // _SETTLED_SHARE)
    if not np.isfinite(level).all():
        return None
    old, new = level[:margin].mean(), level[-margin:].mean()
    return (level - old) / (new - old) if new - old > 0.1 else None


def _half_way_indices(y: Floats) -> tuple[int, int]:
    """Return the indices just before the first and the last crossing of 0.5, in a step response from 0 to 1."""
    crossings = np.flatnonzero(np.diff(y >= 0.5))
    return crossings[0], crossings[-1]


def _swings(y: Floats) -> Floats:
    """Return each point's distance from the settled level in a step response from 0 to 1, and 0 in the transition."""
    arrives = np.flatnonzero(y >= 1 - 1e-9)[0]
    leaves = np.flatnonzero(y[:arrives] <= 1e-9).max(initial=0)
    swings = np.zeros(len(y))
    swings[: leaves + 1] = np.abs(y[: leaves + 1])
    swings[arrives:] = np.maximum(swings[arrives:], np.abs(y[arrives:] - 1))
    return swings
