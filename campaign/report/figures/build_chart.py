"""Building a chart's data from the options of `campaign plot`."""

from collections.abc import Sequence
from dataclasses import replace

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
    """Build a chart for each metric.

    Without `store`, no trial can be recomputed, and the colours depend on `groups` alone.
    """
    if not options.metrics:
        raise InputError('metric: name at least one, such as "tve"')
    metrics = dict.fromkeys(map(plain, options.metrics))
    return [_chart(groups, replace(options, metrics=[metric]), store) for metric in metrics]


def _chart(groups: Sequence[GroupResults], options: PlotOptions, store: Store | None) -> Chart:
    by = list(dict.fromkeys(axis_named("by", axis, groups) for axis in options.by))
    is_recomputed = options.metric in _ESTIMATES and plain(options.x) == "time"  # so any test has that axis
    x = "time" if is_recomputed else axis_named("x", options.x, groups)
    options = replace(options, x=x, by=by)
    _check(options)
    if is_recomputed:
        return _estimate_chart(groups, options, _require_store(store))

    every = cells_of(tests_for(groups, options.metric, [options.x, *by]), options.metric)
    cells = [cell for cell in every if cell.has(options.x)]
    notes = _left_out(f"no {options.x}", [cell.row.configuration.label for cell in every if not cell.has(options.x)])
    if options.relative:
        notes += _left_out("no limit", [cell.row.test for cell in cells if np.isnan(cell.row.limit)])
        cells = [cell for cell in cells if not np.isnan(cell.row.limit)]
    if not cells:
        raise InputError(f"there is nothing to plot. {' '.join(notes)} Choose another axis, metric or test.")
    chart = _rms_chart(cells, options, _require_store(store)) if options.rms else _worst_chart(cells, options, store)
    is_split = any(cell.group.kind.split_axis == options.x for cell in cells)
    gap = cells[0].group.rules.nominal_frequency if is_split else None
    return replace(chart, notes=[*chart.notes, *notes], gap=gap)


def _check(options: PlotOptions) -> None:
    estimate = options.metric in _ESTIMATES
    rms, spread, relative = option("rms", True), option("spread", True), option("relative", True)
    against_time = option("x", "time")
    if options.x in options.by or "time" in options.by:
        raise InputError(f"{option('by')}: a line cannot be one value of time or of {option('x')}; choose another axis")
    if estimate and (options.x != "time" or options.rms or options.spread or options.relative):
        raise InputError(
            f"{option('metric', options.metric)} is the estimate in one trial: give {against_time}, and none of "
            f"{rms}, {spread} and {relative}. Its error is {_ESTIMATES[options.metric][1]}"
        )
    if options.rms and (options.spread or options.relative or options.x == "time"):
        raise InputError(f"{rms} has no limit, spread or time axis; leave out {relative}, {spread} and {against_time}")
    if options.rms and options.metric not in ERRORS:
        raise InputError(
            f"{rms}: {options.metric} is not an error that is measured at each report; choose from {', '.join(ERRORS)}"
        )
    if options.trials < 1:
        raise InputError(f"{option('trials', options.trials)}: an RMS error needs at least 1")


def _require_store(store: Store | None) -> Store:
    if store is None:
        raise InputError("this plot runs trials again, so it needs the store; pass the tree from open_results")
    return store


def _left_out(reason: str, names: Sequence[str]) -> list[str]:
    return [f"Left out, with {reason}: {', '.join(dict.fromkeys(names))}."] if names else []


def _palette(cells: Sequence[PlotCell], store: Store | None) -> Palette:
    if store:
        return Palette.of(store.manifest)
    return Palette((c.row.configuration.label for c in cells), (c.row.configuration.acquisition for c in cells))


def _tests_text(cells: Sequence[PlotCell]) -> str:
    return ", ".join(dict.fromkeys(cell.row.test for cell in cells))


def _zoom(lines: Sequence[Line], departures: Sequence[Sequence[bool]]) -> tuple[float, float] | None:
    """Return a time range, centred on the step, that includes every point marked in `departures`."""
    times = np.concatenate([line.points["x"].to_numpy(float) for line in lines])
    reach = min(1.5 * np.abs(times[np.concatenate(departures)]).max(initial=0), np.abs(times).max())
    return (-reach, reach) if reach else None


def _worst_chart(cells: Sequence[PlotCell], options: PlotOptions, store: Store | None) -> Chart:
    x, axes, metric = axis_of(options.x, cells), line_axes(options, cells), described(options.metric)
    groups = list(dict.fromkeys(cell.group for cell in cells))
    read = against_time if options.x == "time" else against_axis
    parts = (part for g in groups for part in read(g, [c for c in cells if c.group is g], options, axes))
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
        zoom = _zoom(lines, [line.points["value"] > thresholds[0] for line in lines])
        return replace(chart, limit=thresholds[0], limit_title="threshold", zoom=zoom)
    if len(limits := np.unique([cell.row.limit if cell.row.comparable else np.nan for cell in cells])) > 1:
        note = f"Their limits differ, so none is drawn; {option('relative', True)} divides by them."
        return replace(chart, notes=[*notes, note])
    return replace(chart, limit=float(limits[0]))


def _rms_chart(cells: Sequence[PlotCell], options: PlotOptions, store: Store) -> Chart:
    x, axes, metric = axis_of(options.x, cells), line_axes(options, cells), METRICS[options.metric]
    parts = (part for cell in cells for part in rms_parts(store, cell, options, axes))
    lines = lines_of(parts, axes, options.x, _palette(cells, store))
    counts = sorted({min(options.trials, len(cell.group.trials)) for cell in cells})
    note = (
        f"The RMS {metric.title} over all reports of {' or '.join(map(str, counts))} recomputed trials, "
        f"at the grid's worst point in: {_tests_text(cells)}."
    )
    y = Axis(options.metric, f"RMS {metric.title}", metric.unit)
    return _with_bound_named(Chart(x, y, lines, [note]))


def _with_bound_named(chart: Chart) -> Chart:
    """Say in the legend and in the notes which window the Cramér-Rao bound is for."""
    windows: set[float] = set()
    unbounded = []
    for line in chart.lines:
        cycles = line.points["bound_cycles"]
        windows.update(cycles[line.points["bound"].notna()])
        if cycles.isna().any():
            unbounded.append(line.name or "the estimator")
    notes, title = list(chart.notes), "Cramér-Rao bound"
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
    """One trial's estimate and truth against time."""
    quantity, (unit, error) = options.metric, _ESTIMATES[options.metric]
    tests = tests_to_show(groups, quantity, error, options.by)
    kind, cells = tests[0].kind, cells_of(tests, "tve")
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
    drawn = [point for own in points.values() for point in own]
    values = {axis: dict.fromkeys(show(round(point[axis], 4)) for point in drawn) for axis in drawn[0]}
    place = "; ".join(f"{axis} {', '.join(shown)}" for axis, shown in values.items())
    note = f"Trial {tests[0].trials[0]} of {_tests_text(cells)}, recomputed{f', at {place}' if place else ''}."
    y = Axis(quantity, f"estimated {'ROCOF' if quantity == 'rocof' else quantity}", unit)
    return Chart(axis_of("time", cells), y, lines, [note], logarithmic=False, zoom=zoom, has_event=kind.has_event)


def _around_the_transient(lines: Sequence[Line]) -> tuple[float, float] | None:
    """Return the time range in which the estimates have not settled."""
    departures = [(line.points["value"] - line.points["truth"]).abs() for line in lines]
    transients = [departure - departure.iloc[[0, -1]].max() for departure in departures]  # minus the steady error
    largest = max(departure[np.isfinite(departure)].to_numpy().max(initial=0) for departure in transients)
    return _zoom(lines, [departure > _SETTLED * largest for departure in transients])


def _first_periods(lines: Sequence[Line]) -> tuple[float, float] | None:
    """Return the time range of the slowest truth's first few periods. None if that is all, or a truth is steady."""
    ends = []
    for line in lines:
        times, truth = line.points["x"].to_numpy(), line.points["truth"].to_numpy().round(9)
        is_high = truth > (truth.min() + truth.max()) / 2
        crossings = times[1:][is_high[1:] != is_high[:-1]]
        if len(crossings) <= 2 * _PERIODS_SHOWN:
            return None
        ends.append(crossings[2 * _PERIODS_SHOWN])
    return 0.0, float(max(ends))
