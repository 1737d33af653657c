"""Grouping cells into the lines of a chart, and giving each line a name and a style."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from campaign.report.figures.chart import SPREAD, Line, PlotCell, PlotOptions
from campaign.report.styles import Palette, Style, numbered_style
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.spec.labels import describe, show

_WINDOW_SIZES = ("cycles", "length", "look_ahead")
"""Keys that all describe the window's size, and so vary together."""
_WORDS = {"class": "class {}", "reporting_rate": "{} frames/s"}
_MOST_KEPT = 200
"""A part with more rows than this is reduced at once to its worst values, to save memory."""
_NEUTRAL = Style("#555555", "o")


class LinePart(NamedTuple):
    """The points that one cell contributes to one line."""

    cell: PlotCell
    point: Mapping[str, float]
    """The values of the test's axes that distinguish the lines."""
    points: pd.DataFrame


def _varies(axis: str, cells: Iterable[PlotCell]) -> bool:
    return len({cell.axes.get(axis) for cell in cells}) > 1


def _estimator_axes(x: str, cells: Sequence[PlotCell]) -> list[str]:
    """Return the keys, other than x, in which the estimators differ."""
    keys = dict.fromkeys(key for cell in cells for key in cell.row.keys if key not in ("label", "look_ahead", x))
    if x in _WINDOW_SIZES:
        keys = {key: None for key in keys if key not in _WINDOW_SIZES}
    families = [[c for c in cells if c.axes["algorithm"] == name] for name in {c.axes["algorithm"] for c in cells}]
    sized_in_samples = all("length" in cell.axes for cell in cells)
    varied = [key for key in keys if key == "algorithm" or any(_varies(key, family) for family in families)]
    axes = [key for key in varied if not (key == "cycles" and sized_in_samples)]
    places = {(cell.axes["estimator"], tuple(cell.axes.get(key) for key in (x, *axes))) for cell in cells}
    distinct = len({place for _, place in places}) == len({label for label, _ in places})
    return axes if distinct or x == "algorithm" else ["estimator"]


def line_axes(options: PlotOptions, cells: Sequence[PlotCell]) -> list[str]:
    """Return the axes that distinguish lines: those of --by, or else all in which configurations differ."""
    if options.by:
        return list(options.by)
    x = options.x
    own = _estimator_axes(x, cells) if x in cells[0].row.keys else ["estimator"]
    shared = [*ACQUISITION_AXES, "class", "reporting_rate", *(["test"] if x == "time" else [])]
    return [axis for axis in (*own, *(axis for axis in shared if _varies(axis, cells))) if axis != x]


def _word(axis: str, value: Any) -> str:
    if axis in ("estimator", "algorithm", "test"):
        return str(value)
    if axis in _WORDS:
        return _WORDS[axis].format(show(value))
    if axis in ACQUISITION_AXES:
        return ACQUISITION_AXES[axis].text(value)
    return describe(axis, value)


def _worst_at_each_x(points: pd.DataFrame) -> pd.DataFrame:
    """Keep the worst row at each x, marked as failing or incomplete if any row at that x is."""
    worst = points.sort_values("value", ascending=False, kind="stable").drop_duplicates("x").set_index("x")
    highest = [name for name in ("fails", "incomplete", "on_grid", "grid_value", *SPREAD) if name in points]
    merged = points.groupby("x", sort=pd.api.types.is_numeric_dtype(points["x"]))[highest].max()
    return worst.reindex(merged.index).assign(**merged).reset_index()


def _style(cells: Sequence[PlotCell], x: str, palette: Palette) -> Style:
    """Return the style of a line's first configuration, or of its estimator if x is an acquisition axis."""
    configuration = cells[0].row.configuration
    if x in ("estimator", "algorithm") and _varies(x, cells):
        return _NEUTRAL
    return palette.style(configuration.label, None if x in ACQUISITION_AXES else configuration.acquisition)


def _all_span_the_same_estimators(lines: Sequence[Sequence[LinePart]]) -> bool:
    labels = [{part.cell.row.configuration.label for part in line} for line in lines]
    return len(labels) > 1 and len(labels[0]) > 1 and all(own == labels[0] for own in labels)


def lines_of(parts: Iterable[LinePart], axes: Sequence[str], x: str, palette: Palette) -> list[Line]:
    sorted_parts: dict[tuple[Any, ...], list[LinePart]] = {}
    for part in parts:
        values = part.cell.axes | dict(part.point)
        kept = part._replace(points=_worst_at_each_x(part.points)) if len(part.points) > _MOST_KEPT else part
        sorted_parts.setdefault(tuple(values.get(axis) for axis in axes), []).append(kept)
    styles = [_style([part.cell for part in own], x, palette) for own in sorted_parts.values()]
    if _all_span_the_same_estimators(list(sorted_parts.values())):
        # The lines stand for something other than configurations, such as noise levels.
        styles = [numbered_style(k) for k in range(len(styles))]
    lines = []
    for (place, own), style in zip(sorted_parts.items(), styles, strict=True):
        line_values = dict(zip(axes, place, strict=True))
        name = " ".join(_word(axis, value) for axis, value in line_values.items() if value is not None)
        points = _worst_at_each_x(pd.concat([part.points for part in own], ignore_index=True))
        lines.append(Line(name, line_values, style, points))
    return lines
