"""Grouping the configurations' results into the lines of a chart, and giving each line a name and a style."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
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
    """The points that one configuration in one test contributes to one line of a chart."""

    cell: PlotCell
    point: Mapping[str, float]
    """The values of the test's axes that distinguish the lines."""
    points: pd.DataFrame


def _varies(axis: str, cells: Iterable[PlotCell]) -> bool:
    return len({cell.axes.get(axis) for cell in cells}) > 1


def _estimator_axes(x: str, cells: Sequence[PlotCell]) -> list[str]:
    """Choose the estimators' keys, such as `window`, whose values each get a line in a chart whose x axis is a key too.

    For example, a chart against `cycles` may have a line for each window. If those keys would put different estimators
    at the same place on a line, the result is ["estimator"], which gives each estimator a line of its own.
    """
    ignored = {"label", "look_ahead", x}
    if x in _WINDOW_SIZES:
        ignored.update(_WINDOW_SIZES)
    if all("length" in cell.axes for cell in cells):  # the windows are sized in samples
        ignored.add("cycles")
    cells_by_algorithm: dict[str, list[PlotCell]] = {}
    for cell in cells:
        cells_by_algorithm.setdefault(cell.axes["algorithm"], []).append(cell)

    axes = []
    for key in dict.fromkeys(chain.from_iterable(cell.row.keys for cell in cells)):
        if key in ignored:
            continue
        if key == "algorithm" or any(_varies(key, family) for family in cells_by_algorithm.values()):
            axes.append(key)

    labels = {cell.axes["estimator"] for cell in cells}
    places = set()
    for cell in cells:
        places.add(tuple(cell.axes.get(key) for key in (x, *axes)))
    return axes if len(places) == len(labels) or x == "algorithm" else ["estimator"]


def line_axes(options: PlotOptions, cells: Sequence[PlotCell]) -> list[str]:
    """Return the axes that distinguish lines: those of --by, or else all in which configurations differ."""
    if options.by:
        return list(options.by)
    x = options.x
    of_estimators = _estimator_axes(x, cells) if x in cells[0].row.keys else ["estimator"]
    others = [*ACQUISITION_AXES, "class", "reporting_rate"]
    if x == "time":
        others.append("test")
    varying = [axis for axis in others if _varies(axis, cells)]
    return [axis for axis in (*of_estimators, *varying) if axis != x]


def _word(axis: str, value: Any) -> str:
    """Word one axis's value for a line's name in the legend, as in "class M" or "50 frames/s"."""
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
    """Choose the colour and marker of the line that is made from `cells`, in a chart against the axis `x`.

    They are those of its first configuration, or of that one's estimator if `x` is an acquisition axis such as the
    noise level. A line that runs across several estimators along `x` is grey.
    """
    configuration = cells[0].row.configuration
    if x in ("estimator", "algorithm") and _varies(x, cells):
        return _NEUTRAL
    return palette.style(configuration.label, None if x in ACQUISITION_AXES else configuration.acquisition)


def _all_span_the_same_estimators(lines: Sequence[Sequence[LinePart]]) -> bool:
    """Tell whether there are several lines, and each is made from the same set of several estimators."""
    if len(lines) < 2:
        return False
    first, *others = ({part.cell.row.configuration.label for part in line} for line in lines)
    return len(first) > 1 and all(labels == first for labels in others)


def lines_of(parts: Iterable[LinePart], axes: Sequence[str], x: str, palette: Palette) -> list[Line]:
    """Join sets of points into a chart's named, styled lines, keeping the worst value at each place on the axis `x`.

    Each of the `parts` has the points of one configuration in one test. Those with the same values on `axes` form one
    line.
    """
    parts_by_line: dict[tuple[Any, ...], list[LinePart]] = {}
    for part in parts:
        values = part.cell.axes | dict(part.point)
        kept = part._replace(points=_worst_at_each_x(part.points)) if len(part.points) > _MOST_KEPT else part
        parts_by_line.setdefault(tuple(values.get(axis) for axis in axes), []).append(kept)
    styles = [_style([part.cell for part in line_parts], x, palette) for line_parts in parts_by_line.values()]
    if _all_span_the_same_estimators(list(parts_by_line.values())):
        # The lines stand for something other than configurations, such as noise levels.
        styles = [numbered_style(number) for number in range(len(styles))]
    lines = []
    for (place, line_parts), style in zip(parts_by_line.items(), styles, strict=True):
        line_values = dict(zip(axes, place, strict=True))
        name = " ".join(_word(axis, value) for axis, value in line_values.items() if value is not None)
        points = _worst_at_each_x(pd.concat([part.points for part in line_parts], ignore_index=True))
        lines.append(Line(name, line_values, style, points))
    return lines
