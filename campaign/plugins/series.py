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
"""The relative error of the interval between time tags that is put down to rounding, as in single precision."""


def at_reports(outputs: Outputs, call: Call, samples: int, indices: Sequence[int]) -> Outputs:
    """Select the values at the wanted reports from the series that a user's code returned for a whole record.

    `samples` is the record's length. `indices` are sample numbers for form = "record", and report numbers for form =
    "reports". The result has the reports on each output's first axis. Raises EstimatorError if a series has the wrong
    length.
    """
    try:
        series = [None if role == SKIPPED else _time_axis_first(value) for role, value in zip(*outputs, strict=True)]
    except (TypeError, ValueError):
        raise wrong_outputs(call, described(outputs.values)) from None
    lengths = {len(values) for values in series if values is not None}
    reports = int((samples - 1) * call.reporting_rate / call.sampling_rate) + 1
    times = series[outputs.roles.index("time")] if "time" in outputs.roles else None

    rows = np.asarray(indices)
    is_present = np.ones(len(indices), bool)
    if call.form == "record":
        if lengths - {samples}:
            advice = f"The record has {samples} samples."
            if max(lengths) <= reports + 1:
                advice += ' For a value per report, set form = "reports"; for one in all, form = "window".'
            raise wrong_outputs(call, described(outputs.values), advice)
    elif times is not None and len(lengths) == 1:
        rows, is_present = _rows_at(times.ravel().real, call, indices)
    elif any(not rows.max() < length <= reports + 1 for length in lengths):
        advice = f"The record has {reports} reports, the first at its first sample."
        if samples in lengths:
            advice += ' For a value per sample, set form = "record".'
        else:
            advice += " For values at other instants, return their time too, and name it in convention.returns."
        raise wrong_outputs(call, described(outputs.values), advice)
    return Outputs(
        outputs.roles, tuple(None if values is None else _take_rows(values, rows, is_present) for values in series)
    )


def _time_axis_first(value: Any) -> NDArray[Any] | None:
    """Convert one output to an array of numbers whose first axis is time, which is taken to be its longest axis.

    An entry that is None becomes NaN. Return None for an absent or empty output.
    """
    if value is None:
        return None
    values = np.atleast_1d(value)
    if values.dtype == object:
        values = np.where(np.equal(values, np.array(None)), np.nan, values).astype(complex)
    if values.dtype.kind not in "fiuc":
        raise TypeError
    return np.moveaxis(values, int(np.argmax(values.shape)), 0) if values.size else None


def _take_rows(values: NDArray[Any], rows: NDArray[Any], is_present: NDArray[np.bool_]) -> NDArray[Any]:
    """Return the given rows of `values` as floating-point numbers, with NaN where `is_present` is false."""
    taken: NDArray[Any] = values[rows].astype(np.result_type(values, float))
    taken[~is_present] = np.nan
    return taken


def _rows_at(times: Floats, call: Call, indices: Sequence[int]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Find, among the time tags (s) that the code returned, the one nearest to each wanted report's instant.

    `indices` are the reports' numbers. Return the tags' rows, and whether each is within 1 us of its instant. Raises
    EstimatorError if none is.
    """
    wanted = np.asarray(indices) / call.reporting_rate - call.delay / call.sampling_rate
    order = np.argsort(times, kind="stable")
    later = np.searchsorted(times[order], wanted).clip(0, len(times) - 1)
    before, after = order[(later - 1).clip(0)], order[later]
    rows = np.where(abs(times[after] - wanted) < abs(times[before] - wanted), after, before)
    misses = times[rows] - wanted
    is_on_time = abs(misses) <= _TIME_TOLERANCE
    if not is_on_time.any():
        raise _missed_instants(times[order], call, misses, example=(times[rows[0]], wanted[0]))
    return rows, is_on_time


def _missed_instants(times: Floats, call: Call, misses: Floats, example: tuple[float, float]) -> EstimatorError:
    """Make the error for code whose time tags fall on none of the reports' instants, with advice on the likely cause.

    `times` are the tags in ascending order, and `misses` is by how much each report is missed. `example` is one tag,
    and the instant that it should have. All are in seconds.
    """
    advice = "They are seconds from the first sample of x, and must fall on the reports' instants."
    delay = None
    steps = np.diff(times[np.isfinite(times)])
    interval = float(np.median(steps)) if steps.size else 0.0
    due = 1 / call.reporting_rate
    tags_per_report = max(1, round(due / interval)) if interval else 0
    if interval and abs(tags_per_report * interval / due - 1) > _SAME_PACE:
        advice = f"They are {1e3 * interval:.6g} ms apart, where reports are {1e3 * due:.6g} ms apart. {advice}"
    elif np.ptp(misses) <= _TIME_TOLERANCE:
        delay = round(call.delay - float(misses.mean()) * call.sampling_rate, 4) + 0.0
        advice = f"To score them where they are, set convention = {{delay = {delay:g}}}."
    returned_time, due_time = example
    message = f"{call.name} returned times such as {returned_time:.6g}, where a report is due at {due_time:.6g} s."
    return EstimatorError(f"{message} {advice}", details=Details("time_tags", delay=delay))
