"""Taking the wanted reports from the series that code returns for a whole record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.plugins.code import Details, EstimatorError
from campaign.plugins.outputs import SKIPPED, Outputs, described, wrong_outputs
from campaign.plugins.wire import Call
from campaign.quantities import Floats

_TIME_TOLERANCE = 1e-6
"""The standard's tolerance for a time tag (s)."""
_SAME_PACE = 1e-5
"""The share by which an interval between time tags may be off, as in single precision, and not be named."""


def at_reports(outputs: Outputs, call: Call, samples: int, indices: Sequence[int]) -> Outputs:
    """Select the wanted reports, along each output's first axis. `samples` is the record's length."""
    try:
        series = [None if role == SKIPPED else _along_time(value) for role, value in zip(*outputs, strict=True)]
    except (TypeError, ValueError):
        raise wrong_outputs(call, described(outputs.values)) from None
    lengths = {len(values) for values in series if values is not None}
    reports = int((samples - 1) * call.reporting_rate / call.sampling_rate) + 1
    times = series[outputs.roles.index("time")] if "time" in outputs.roles else None

    rows, found = np.asarray(indices), np.ones(len(indices), bool)
    if call.form == "record":
        if lengths - {samples}:
            advice = f"The record has {samples} samples."
            if max(lengths) <= reports + 1:
                advice += ' For a value per report, set form = "reports"; for one in all, form = "window".'
            raise wrong_outputs(call, described(outputs.values), advice)
    elif times is not None and len(lengths) == 1:
        rows, found = _rows_at(times.ravel().real, call, indices)
    elif any(not rows.max() < length <= reports + 1 for length in lengths):
        advice = f"The record has {reports} reports, the first at its first sample."
        if samples in lengths:
            advice += ' For a value per sample, set form = "record".'
        else:
            advice += " For values at other instants, return their time too, and name it in convention.returns."
        raise wrong_outputs(call, described(outputs.values), advice)
    return Outputs(outputs.roles, tuple(None if values is None else _taken(values, rows, found) for values in series))


def _along_time(value: Any) -> NDArray[Any] | None:
    """Move the time axis, taken to be the longest, to the front."""
    if value is None:
        return None
    values = np.atleast_1d(value)
    if values.dtype == object:
        values = np.where(np.equal(values, np.array(None)), np.nan, values).astype(complex)
    if values.dtype.kind not in "fiuc":
        raise TypeError
    return np.moveaxis(values, int(np.argmax(values.shape)), 0) if values.size else None


def _taken(values: NDArray[Any], rows: NDArray[Any], found: NDArray[np.bool_]) -> NDArray[Any]:
    taken: NDArray[Any] = values[rows].astype(np.result_type(values, float))
    taken[~found] = np.nan
    return taken


def _rows_at(times: Floats, call: Call, indices: Sequence[int]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Find the row nearest to each report's instant, and whether it is at that instant."""
    wanted = np.asarray(indices) / call.reporting_rate - call.delay / call.sampling_rate
    order = np.argsort(times, kind="stable")
    later = np.searchsorted(times[order], wanted).clip(0, len(times) - 1)
    before, after = order[(later - 1).clip(0)], order[later]
    rows = np.where(abs(times[after] - wanted) < abs(times[before] - wanted), after, before)
    off = times[rows] - wanted
    found = abs(off) <= _TIME_TOLERANCE
    if not found.any():
        raise _missed_instants(times[order], call, off, example=(times[rows[0]], wanted[0]))
    return rows, found


def _missed_instants(times: Floats, call: Call, off: Floats, example: tuple[float, float]) -> EstimatorError:
    """Make the error for ascending times of which none is a report's. `off` is by how much each report is missed."""
    advice, delay = "They are seconds from the first sample of x, and must fall on the reports' instants.", None
    steps = np.diff(times[np.isfinite(times)])
    interval, due = float(np.median(steps)) if steps.size else 0.0, 1 / call.reporting_rate
    if interval and abs(max(1, round(due / interval)) * interval / due - 1) > _SAME_PACE:
        advice = f"They are {1e3 * interval:.6g} ms apart, where reports are {1e3 * due:.6g} ms apart. {advice}"
    elif np.ptp(off) <= _TIME_TOLERANCE:
        delay = round(call.delay - float(off.mean()) * call.sampling_rate, 4) + 0.0
        advice = f"To score them where they are, set convention = {{delay = {delay:g}}}."
    message = f"{call.name} returned times such as {example[0]:.6g}, where a report is due at {example[1]:.6g} s."
    return EstimatorError(f"{message} {advice}", details=Details("time_tags", delay=delay))
