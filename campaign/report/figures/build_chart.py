"""Building a chart's data from the options of `campaign plot`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from campaign.errors import InputError, option
from campaign.judge.group_results import GroupResults
from campaign.keys import plain
from campaign.report.figures.chart import (
    Axis,
    Chart,
    Line,
    PlotCell,
    PlotOptions,
    axis_named,
    axis_of,
    cells_of,
    tests_for,
)
from campaign.report.figures.lines import line_axes, lines_of
from campaign.report.figures.shown_trials import largest_points, tests_to_show
from campaign.report.figures.values import against_axis, against_time, estimate_part, rms_parts
from campaign.report.styles import Palette
from campaign.report.unjudged import described, row_metric
from campaign.spec.labels import show
from campaign.standard.kind import Point
from campaign.standard.metrics import ERRORS, METRICS
from campaign.store.reader import Store

_ESTIMATES = {
    "magnitude": ("p.u.", "magnitude_error"),
    "angle": ("rad", "phase_error"),
    "frequency": ("Hz", "fe"),
    "rocof": ("Hz/s", "rfe"),
}
"""For each estimated quantity: its unit and its error metric."""
_SETTLED = 0.05
"""An estimate counts as settled when its error is under this fraction of the largest error."""
_PERIODS_SHOWN = 3
_MOST_WINDOWS_NAMED = 3


def charts_of(groups: Sequence[GroupResults], options: PlotOptions, store: Store | None) -> list[Chart]:
    """Build a chart of the tests `groups` for each metric that the plot's options name.

    Without `store`, no trial can be recomputed, and the colours depend on `groups` alone.
    """
    if not options.metrics:
        raise InputError('metric: name at least one, such as "tve"')
    metrics = dict.fromkeys(map(plain, options.metrics))
    return [_chart(groups, replace(options, metrics=[metric]), store) for metric in metrics]


def _chart(groups: Sequence[GroupResults], options: PlotOptions, store: Store | None) -> Chart:
    """Build the chart of one metric: its worst values, its RMS error, or the estimate itself against time."""
    by = list(dict.fromkeys(axis_named("by", axis, groups) for axis in options.by))
    is_recomputed = options.metric in _ESTIMATES and plain(options.x) == "time"  # so any test has that axis
    x = "time" if is_recomputed else axis_named("x", options.x, groups)
    options = replace(options, x=x, by=by)
    _check_options(options)
    if is_recomputed:
        return _estimate_chart(groups, options, _require_store(store))

    tests = tests_for(groups, options.metric, [options.x, *by])
    all_cells = cells_of(tests, options.metric)
    cells = [cell for cell in all_cells if cell.has(options.x)]
    without_x = [cell.row.configuration.label for cell in all_cells if not cell.has(options.x)]
    notes = _left_out(f"no {options.x}", without_x)
    if options.relative:
        notes += _left_out("no limit", [cell.row.test for cell in cells if np.isnan(cell.row.limit)])
        cells = [cell for cell in cells if not np.isnan(cell.row.limit)]
    if not cells:
        raise InputError(f"there is nothing to plot. {' '.join(notes)} Choose another axis, metric or test.")
    chart = _rms_chart(cells, options, _require_store(store)) if options.rms else _worst_chart(cells, options, store)
    is_split = any(cell.group.kind.split_axis == options.x for cell in cells)
    gap = cells[0].group.rules.nominal_frequency if is_split else None
    return replace(chart, notes=[*chart.notes, *notes], gap=gap)


def _check_options(options: PlotOptions) -> None:
    """Raise InputError if the options of a plot contradict each other."""
    is_estimate = options.metric in _ESTIMATES
    rms = option("rms", True)
    spread = option("spread", True)
    relative = option("relative", True)
    against_time = option("x", "time")
    if options.x in options.by or "time" in options.by:
        raise InputError(f"{option('by')}: a line cannot be one value of time or of {option('x')}; choose another axis")
    if is_estimate and (options.x != "time" or options.rms or options.spread or options.relative):
        _, error = _ESTIMATES[options.metric]
        raise InputError(
            f"{option('metric', options.metric)} is the estimate in one trial: give {against_time}, and none of "
            f"{rms}, {spread} and {relative}. Its error is {error}"
        )
    if options.rms and (options.spread or options.relative or options.x == "time"):
        raise InputError(f"{rms} has no limit, spread or time axis; leave out {relative}, {spread} and {against_time}")
    if options.rms and options.metric not in ERRORS:
        raise InputError(
            f"{rms}: {options.metric} is not an error that is measured at each report; choose from {', '.join(ERRORS)}"
        )
    if options.trials < 1:
        raise InputError(f"{option('trials', options.trials)}: an RMS error needs at least 1 trial")


def _require_store(store: Store | None) -> Store:
    if store is None:
        raise InputError("this plot runs trials again, so it needs the store; pass the tree from open_results")
    return store


def _left_out(reason: str, names: Sequence[str]) -> list[str]:
    """Make the caption's note that the named items were left out for a reason, or no note if there are no names."""
    return [f"Left out, with {reason}: {', '.join(dict.fromkeys(names))}."] if names else []


def _palette(cells: Sequence[PlotCell], store: Store | None) -> Palette:
    """Return the store's palette of line styles, or without a store a palette for just the given cells."""
    if store:
        return Palette.of(store.manifest)
    labels = [cell.row.configuration.label for cell in cells]
    acquisitions = [cell.row.configuration.acquisition for cell in cells]
    return Palette(labels, acquisitions)


def _tests_text(cells: Sequence[PlotCell]) -> str:
    return ", ".join(dict.fromkeys(cell.row.test for cell in cells))


def _zoom_on_step(lines: Sequence[Line], departures: Sequence[Sequence[bool]]) -> tuple[float, float] | None:
    """Return a time range (s), centred on the step at 0, that shows every point of interest. None if there is none.

    `departures` has a boolean for each point of each line, which is True for the points that must be in view.
    """
    times = np.concatenate([line.points["x"].to_numpy(float) for line in lines])
    furthest_departure = np.abs(times[np.concatenate(departures)]).max(initial=0)
    reach = min(1.5 * furthest_departure, np.abs(times).max())
    return (-reach, reach) if reach else None


def _worst_chart(cells: Sequence[PlotCell], options: PlotOptions, store: Store | None) -> Chart:
    """Build a chart of a metric's stored worst values, with a horizontal line at the limit if all cells share one.

    Against time, that line is at the threshold which defines the response time, if the tests share one.
    """
    x = axis_of(options.x, cells)
    axes = line_axes(options, cells)
    metric = described(options.metric)
    groups = list(dict.fromkeys(cell.group for cell in cells))
    read = against_time if options.x == "time" else against_axis
    cells_by_group = {group: [cell for cell in cells if cell.group is group] for group in groups}
    parts = chain.from_iterable(read(group, cells_by_group[group], options, axes) for group in groups)
    lines = lines_of(parts, axes, options.x, _palette(cells, store))

    title = metric.title if options.spread else f"worst {metric.title}"
    y = Axis(options.metric, title, metric.unit)
    if options.relative:
        y = Axis(options.metric, f"{title} / limit", "")
    notes = [f"The worst {metric.title} in: {_tests_text(cells)}."]
    chart = Chart(x, y, lines, notes, logarithmic=row_metric(options.metric) in ERRORS)
    if options.relative:
        return replace(chart, limit=1.0)
    thresholds = [group.thresholds.get(options.metric, np.nan) for group in groups]
    if options.x == "time" and len(np.unique(thresholds)) == 1 and not np.isnan(thresholds[0]):
        zoom = _zoom_on_step(lines, [line.points["value"] > thresholds[0] for line in lines])
        return replace(chart, limit=thresholds[0], limit_title="threshold", zoom=zoom)
    limits = np.unique([cell.row.limit if cell.row.comparable else np.nan for cell in cells])
    if len(limits) > 1:
        note = f"Their limits differ, so none is drawn; {option('relative', True)} divides by them."
        return replace(chart, notes=[*notes, note])
    return replace(chart, limit=float(limits[0]))


def _rms_chart(cells: Sequence[PlotCell], options: PlotOptions, store: Store) -> Chart:
    """Build a chart of a metric's RMS error, from trials that are run again, with the Cramér-Rao bound."""
    x = axis_of(options.x, cells)
    axes = line_axes(options, cells)
    metric = METRICS[options.metric]
    parts = chain.from_iterable(rms_parts(store, cell, options, axes) for cell in cells)
    lines = lines_of(parts, axes, options.x, _palette(cells, store))
    counts = sorted({min(options.trials, len(cell.group.trials)) for cell in cells})
    note = (
        f"The RMS {metric.title} over all reports of {' or '.join(map(str, counts))} recomputed trials, "
        f"at the grid's worst point in: {_tests_text(cells)}."
    )
    y = Axis(options.metric, f"RMS {metric.title}", metric.unit)
    return _with_bound_named(Chart(x, y, lines, [note]))


def _with_bound_named(chart: Chart) -> Chart:
    """Return a chart whose legend and notes say which window lengths its Cramér-Rao bound was computed for."""
    windows: set[float] = set()
    unbounded = []
    for line in chart.lines:
        cycles = line.points["bound_cycles"]
        windows.update(cycles[line.points["bound"].notna()])
        if cycles.isna().any():
            unbounded.append(line.name or "the estimator")
    notes = list(chart.notes)
    title = "Cramér-Rao bound"
    if windows:
        *shorter, longest = (f"{cycles:.4g}" for cycles in sorted(windows))
        lengths = f"{', '.join(shorter)} or {longest}" if shorter else longest
        unit = "cycle" if windows == {1} else "cycles"
        notes.append(f"The {title} is for the estimator's own window, of {lengths} {unit}.")
        title += f", {lengths} {unit}" if len(windows) <= _MOST_WINDOWS_NAMED else ", own window"
    if unbounded:
        notes.append(f"No bound is drawn where the window is not known: {', '.join(unbounded)}.")
    return replace(chart, notes=notes, bound_title=title)


def _estimate_chart(groups: Sequence[GroupResults], options: PlotOptions, store: Store) -> Chart:
    """Build a chart of an estimated quantity and its true value against time, by running one trial again."""
    quantity = options.metric
    unit, error = _ESTIMATES[quantity]
    tests = tests_to_show(groups, quantity, error, options.by)
    kind = tests[0].kind
    cells = cells_of(tests, "tve")
    by = [axis for axis in options.by if axis in kind.axes]
    axes = [*line_axes(replace(options, by=()), cells), *by]
    points = {group: largest_points(group, by) for group in tests}
    parts = (estimate_part(store, cell, point, quantity, axes) for cell in cells for point in points[cell.group])
    lines = lines_of(parts, axes, "time", _palette(cells, store))

    zoom = None
    if kind.has_event:
        zoom = _around_the_transient(lines)
    elif kind.dwells:
        zoom = _first_periods(lines)
    note = f"Trial {tests[0].trials[0]} of {_tests_text(cells)}, recomputed"
    if place := _points_text(list(chain.from_iterable(points.values()))):
        note += f", at {place}"
    y = Axis(quantity, f"estimated {'ROCOF' if quantity == 'rocof' else quantity}", unit)
    return Chart(axis_of("time", cells), y, lines, [f"{note}."], logarithmic=False, zoom=zoom, has_event=kind.has_event)


def _points_text(points: Sequence[Point]) -> str:
    """List the distinct values that points of one test have on each axis, as in "depth 0.2, 0.5; length 0.1"."""
    phrases = []
    for axis in points[0]:
        values = dict.fromkeys(show(round(point[axis], 4)) for point in points)
        phrases.append(f"{axis} {', '.join(values)}")
    return "; ".join(phrases)


def _around_the_transient(lines: Sequence[Line]) -> tuple[float, float] | None:
    """Return the time range (s) around a step in which the lines' estimates have not settled, or None."""
    departures = [(line.points["value"] - line.points["truth"]).abs() for line in lines]
    transients = [departure - departure.iloc[[0, -1]].max() for departure in departures]  # minus the steady error
    largest = max(departure[np.isfinite(departure)].to_numpy().max(initial=0) for departure in transients)
    return _zoom_on_step(lines, [departure > _SETTLED * largest for departure in transients])


def _first_periods(lines: Sequence[Line]) -> tuple[float, float] | None:
    """Return the time range (s) that shows the first three periods of the most slowly oscillating true value.

    Returns None if any line's true value is steady, or has no more periods than that.
    """
    ends = []
    for line in lines:
        times = line.points["x"].to_numpy()
        truth = line.points["truth"].to_numpy().round(9)
        is_high = truth > (truth.min() + truth.max()) / 2
        crossings = times[1:][is_high[1:] != is_high[:-1]]
        if len(crossings) <= 2 * _PERIODS_SHOWN:
            return None
        ends.append(crossings[2 * _PERIODS_SHOWN])
    return 0.0, float(max(ends))
