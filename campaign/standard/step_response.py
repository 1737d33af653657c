"""Response time, settling time, delay and overshoot of one step response. `t` is the time from the step, ascending."""

import math
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats

_SETTLED_SHARE = 10
"""The settled levels are the means over the first and the last tenth of the response."""


def _crossing(t: Floats, y: Floats, index: int, level: float) -> float:
    """Where y passes `level` between `index` and the next point."""
    return float(t[index] + (t[index + 1] - t[index]) * (level - y[index]) / (y[index + 1] - y[index]))


def excursion_ends(error: Floats, threshold: float) -> list[int]:
    """Return the indices after which the error first exceeds the threshold and finally returns, if it does."""
    beyond = np.flatnonzero(error > threshold)
    return [beyond[0] - 1, beyond[-1]] if beyond.size else []


def response_time(t: Floats, error: Floats, threshold: float) -> float:
    """The time from the first exit beyond the threshold to the final return.

    It is inf unless the error is within the threshold all through the first and last tenth of the record:
    one that still rings or ripples there has not been seen to return for good.
    """
    beyond = np.flatnonzero(error > threshold)
    if not beyond.size:
        return 0.0
    margin = max(1, len(t) // _SETTLED_SHARE)
    if beyond[0] < margin or beyond[-1] >= len(t) - margin or not np.isfinite(error).all():
        return math.inf
    return _crossing(t, error, beyond[-1], threshold) - _crossing(t, error, beyond[0] - 1, threshold)


def settling_time(t: Floats, error: Floats, threshold: float) -> float:
    """The time from t = 0 to the final return within the threshold. An error that is NaN is ignored.

    It is inf unless the error is within the threshold all through the last fifth of the time after t = 0,
    which is the last tenth of a step's record.
    """
    beyond = np.flatnonzero(error > threshold)
    if not beyond.size:
        return 0.0
    last, margin = beyond[-1], max(1, 2 * int(np.count_nonzero(t >= 0)) // _SETTLED_SHARE)
    if last >= len(t) - margin:
        return math.inf
    can_interpolate = np.isfinite(error[last : last + 2]).all()
    return max(0.0, _crossing(t, error, last, threshold) if can_interpolate else float(t[last + 1]))


def ripple_after(t: Floats, errors: Floats, allowed: float) -> Floats:
    """For each trial, the largest error later than `allowed`. If it exceeds the threshold, settling takes longer."""
    return np.asarray(np.fmax.reduce(errors[:, t > allowed], axis=1, initial=0.0))


def rise(levels: Floats) -> Floats:
    """For each trial, the settled level after the step less that before it."""
    margin = max(1, levels.shape[1] // _SETTLED_SHARE)
    return np.asarray(levels[:, -margin:].mean(axis=1) - levels[:, :margin].mean(axis=1))


def ripple_outside(t: Floats, errors: Floats, allowed: float) -> Floats:
    """For each trial, the largest error outside a stretch of `allowed` seconds, placed to make that least.

    If this exceeds the threshold, the response time exceeds `allowed`. Unlike that time, it has no jumps.
    """
    padded = np.zeros((len(errors), len(t) + 2))
    padded[:, 1:-1] = errors
    before = np.maximum.accumulate(padded, axis=1)[:, :-2]
    from_here_on = np.maximum.accumulate(padded[:, ::-1], axis=1)[:, ::-1][:, 1:]
    ends = np.searchsorted(t, t + allowed + 1e-12, side="right")
    return np.asarray(np.maximum(before, from_here_on[:, ends]).min(axis=1))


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
    """Describe a level that should rise by 1. None if it does not follow the step."""
    if (y := _normalized(level)) is None:
        return None
    crossings = [_crossing(t, y, index, 0.5) for index in _half_way(y)]
    return StepShape(t, y, max(crossings, key=abs), int(_swings(y).argmax()))


def delay_and_overshoot(t: Floats, level: Floats) -> tuple[float, float]:
    """Absolute delay (s) and overshoot (%) of a level that should rise by 1, against its own settled values.

    The delay is that of the half-way crossing; of several, the one farthest from the step. The transition
    runs from the last time at the old level to the first at the new one. Outside it, a swing to either side
    of the level counts as overshoot. A level that does not follow the step scores inf.
    """
    if (y := _normalized(level)) is None:
        return math.inf, math.inf
    return max(abs(_crossing(t, y, index, 0.5)) for index in _half_way(y)), 100 * float(_swings(y).max())


def delay_and_overshoot_gaps(level: Floats) -> list[int]:
    """Return the indices after which a level crosses half-way, and those on either side of its overshoot's peak."""
    if (y := _normalized(level)) is None:
        return []
    peak = int(_swings(y).argmax())
    return [*_half_way(y), peak - 1, peak]


def _normalized(level: Floats) -> Floats | None:
    """Scale a level so that it settles at 0 before the step and at 1 after it. None if it does not follow the step."""
    margin = max(1, len(level) // _SETTLED_SHARE)
    if not np.isfinite(level).all():
        return None
    old, new = level[:margin].mean(), level[-margin:].mean()
    return (level - old) / (new - old) if new - old > 0.1 else None


def _half_way(y: Floats) -> tuple[int, int]:
    crossings = np.flatnonzero(np.diff(y >= 0.5))
    return crossings[0], crossings[-1]


def _swings(y: Floats) -> Floats:
    """Return the distance from the settled level at each point, and 0 during the transition."""
    arrives = np.flatnonzero(y >= 1 - 1e-9)[0]
    leaves = np.flatnonzero(y[:arrives] <= 1e-9).max(initial=0)
    swings = np.zeros(len(y))
    swings[: leaves + 1] = np.abs(y[: leaves + 1])
    swings[arrives:] = np.maximum(swings[arrives:], np.abs(y[arrives:] - 1))
    return swings
