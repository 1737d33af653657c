"""Drawing a chart on Matplotlib's axes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from campaign.quantities import Floats
from campaign.report.figures import canvas
from campaign.report.figures.canvas import (
    FAILS,
    FOUND,
    FOUND_FAILS,
    GREY,
    INCOMPLETE,
    LIMIT,
    NOT_FINITE,
    LegendEntry,
    literal,
    mark,
)
from campaign.report.figures.chart import SPREAD, Chart, Line, LineKey
from campaign.report.styles import Style
from campaign.report.wording import shown_unit
from campaign.spec.labels import show

ToPosition = Callable[[ArrayLike], Floats]

_BOUND_LOOK = {"color": "grey", "linestyle": "-.", "linewidth": 0.8}
_SINGLE_DASHES = {"linestyle": "", "marker": "_", "markersize": 9}
_MEDIAN = LegendEntry("median of the trials", {"color": "grey", "linestyle": ":", "linewidth": 1.0})
_BAND = LegendEntry(
    "5 to 95 % of the trials", {"color": "grey", "linewidth": 6, "alpha": 0.25, "solid_capstyle": "butt"}
)
_TRUTH = LegendEntry("true value", {"color": "dimgrey", "linestyle": "--", "linewidth": 0.8})
_MOST_MARKS = 12
_LETTER_WIDTH = 4.8
"""The width of a letter in a tick label, in points."""
_LINE_HEIGHT = 8
"""The height of a tick label, in points."""
_WIDE_RANGE = 30
"""An axis whose ends are this many times apart is logarithmic, unless it is evenly spaced."""


def _title(title: str, unit: str) -> str:
    return literal(f"{title} ({unit})" if unit else title)


def _x_axis(axes: Axes, chart: Chart) -> tuple[ToPosition, bool]:
    """Set up a chart's x axis. Return a function from x values to positions, and whether x is numeric."""
    values = pd.concat([line.points["x"] for line in chart.lines]).drop_duplicates()
    axes.set_xlabel(_title(chart.x.title, chart.x.unit))
    if values.dtype.kind in "fi":  # floats or integers
        return _numeric_x_axis(axes, chart, values), True
    return _categorical_x_axis(axes, values), False


def _categorical_x_axis(axes: Axes, values: pd.Series) -> ToPosition:
    """Give each distinct x value an evenly spaced tick, and return a function from x values to their positions."""
    texts = [literal(show(value), 30) for value in values]
    room = axes.bbox.width / axes.figure.dpi * 72 / len(texts)  # per label, in points
    crowded = _LETTER_WIDTH * max(map(len, texts)) > room
    axes.set_xticks(range(len(texts)), texts, rotation=90 if crowded else 0)
    if room < _LINE_HEIGHT:
        axes.tick_params("x", labelsize=room)
    axes.set_xlim(-0.5, len(texts) - 0.5)
    return lambda x: pd.Index(values).get_indexer(x).astype(float)


def _numeric_x_axis(axes: Axes, chart: Chart, values: pd.Series) -> ToPosition:
    """Set up a linear or logarithmic x axis for the distinct `values`, and return a function from x to positions.

    An infinite x, such as the SNR without noise, gets a tick of its own beyond the last finite one.
    """
    finite = np.sort(values[np.isfinite(values)].to_numpy(float))
    is_even = len(finite) < 3 or np.diff(finite).max() < 2 * np.median(np.diff(finite))
    logarithmic = not is_even and finite[0] > 0 and finite[-1] > _WIDE_RANGE * finite[0] and chart.x.name != "time"
    if logarithmic:
        axes.set_xscale("log")
    elif (finite == finite.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    infinity_at = math.inf
    if len(finite) < len(values):
        last = finite.max(initial=0)
        spacing = np.ptp(finite) / 3 if len(finite) > 1 else 1
        infinity_at = 4 * last if logarithmic else last + spacing
        on_grid = np.intersect1d(finite, np.concatenate([_grid_x(line) for line in chart.lines]))
        ticks = on_grid[:: math.ceil(len(on_grid) / 6) or 1]
        axes.set_xticks([*ticks, infinity_at], [*(f"{tick:g}" for tick in ticks), "\N{INFINITY}"])
        axes.xaxis.set_minor_locator(NullLocator())
    if chart.zoom:
        axes.set_xlim(chart.zoom)
        axes.locator_params("x", nbins=5)
    return lambda x: np.minimum(np.asarray(x, float), infinity_at)


def _grid_x(line: Line) -> Floats:
    """Return a line's x values, without those that only the search tested."""
    points = line.points
    if "grid_value" in points:
        points = points[points["grid_value"].notna()]
    return np.asarray(points["x"], float)


def _y_axis(axes: Axes, chart: Chart) -> ToPosition:
    """Set up the y axis. Return a function from values to positions in the displayed unit, with inf at the top."""
    is_error = chart.y.name != "frequency"  # an FE reads best in mHz, and the frequency itself in Hz
    unit, power = shown_unit(chart.y.unit) if is_error else (chart.y.unit, 0)
    names = ["value", "bound", "truth", *SPREAD]
    values = np.concatenate([line.points.filter(names).to_numpy(float).ravel() for line in chart.lines]) * 10**power
    limit = chart.limit * 10**power
    axes.set_ylabel(_title(chart.y.title, unit))
    if chart.logarithmic:
        clip_to_axis = canvas.log_scale(axes, values, limit)
        return lambda y: clip_to_axis(np.asarray(y, float) * 10**power)
    origin = np.nan if "truth" in chart.lines[0].points else 0  # an error's axis includes 0, an estimate's need not
    included = np.append(values, [limit, origin])
    finite = included[np.isfinite(included)]
    low, high = finite.min(), finite.max()
    margin = (high - low) / 14 or 1
    top = high + 2 * margin if np.isinf(values).any() else high
    axes.set_ylim(low - margin, top + margin)
    if not math.isnan(limit):
        axes.axhline(limit, **LIMIT.look)
    return lambda y: np.minimum(np.asarray(y, float) * 10**power, top)


def _path(line: Line, gap: float | None) -> pd.DataFrame:
    """Return the points through which a line is drawn, which leaves out those that only the search found.

    If `gap` is given, a row with no value is put at that x, so that the line breaks there.
    """
    points = line.points[line.points["on_grid"]] if "on_grid" in line.points else line.points
    if gap is None or (points["x"] == gap).any():
        return points
    return pd.concat([points, pd.DataFrame({"x": [gap]})]).sort_values("x")


def _draw_line(
    axes: Axes, line: Line, chart: Chart, x: ToPosition, y: ToPosition, *, joined: bool, turn: int
) -> list[LegendEntry]:
    """Draw one coloured line of a chart, and return its legend entries, the line's own first.

    Its Cramér-Rao bound, and the median and the spread of its trials, are drawn too if it has them. `x` and `y` map
    values to positions. Points are connected if `joined`. `turn` is the line's number, which staggers its markers
    against those of the other lines.
    """
    path = _path(line, chart.gap)
    colour = line.style.colour
    at = x(path["x"])
    look = canvas.line_look(line.style)
    look["linestyle"] = "-" if joined else ""
    seen = np.count_nonzero(np.abs(at) <= chart.zoom[1]) if chart.zoom else len(at)
    every = max(1, seen // _MOST_MARKS) if joined else 1
    first_marker = turn * every // canvas.MOST_NAMED
    axes.plot(at, y(path["value"]), markevery=(first_marker, every), label=literal(line.name), **look)
    keys = []
    for name, key in (("bound", LegendEntry(chart.bound_title, _BOUND_LOOK)), ("median", _MEDIAN)):
        if name in path and path[name].notna().any():
            is_a_curve = joined and path[name].count() > 1
            key_look = key.look if is_a_curve else key.look | _SINGLE_DASHES
            (drawn,) = axes.plot(at, y(path[name]), **key_look)
            drawn.set_color(colour)
            keys.append(LegendEntry(key.text, key_look))
    if "p05" in path:
        if joined and len(at) > 1:
            axes.fill_between(at, y(path["p05"]), y(path["p95"]), color=colour, alpha=0.2, linewidth=0)
        else:
            axes.vlines(at, y(path["p05"]), y(path["p95"]), color=colour, alpha=0.2, linewidth=6)
        keys.append(_BAND)
    return [LegendEntry(line.name, look), *keys]


def _thinned(points: pd.DataFrame) -> pd.DataFrame:
    """Reduce many points to a few evenly spaced ones and the worst one."""
    if len(points) <= 2 * _MOST_MARKS:
        return points
    return pd.concat([points.iloc[:: len(points) // _MOST_MARKS], points.nlargest(1, "value")])


def _draw_marks(axes: Axes, line: Line, x: ToPosition, y: ToPosition, style: Style | None) -> list[LegendEntry]:
    """Mark a line's points that fail, are infinite or incomplete, or were found by search. Return the legend entries.

    `x` and `y` map values to positions. A line whose `style` is None is grey, and only its worst failure gets a cross.
    """
    points = line.points
    colour = style.colour if style else GREY
    found = points[points["found_by"] == "search"] if "found_by" in points else points[:0]
    failed = _thinned(points[points["fails"]]) if style else points[points["fails"]].nlargest(1, "value")
    failed = failed[np.isfinite(failed["value"]) & ~failed.index.isin(found.index)]
    infinite = _thinned(points[np.isinf(points["value"])])
    lacking = _thinned(points[points["incomplete"]])
    found_passing = found[~found["fails"]]
    found_failing = found[found["fails"]]
    return [
        *mark(axes, FOUND, x(found_passing["x"]), y(found_passing["value"]), color=colour),
        *mark(axes, FOUND_FAILS, x(found_failing["x"]), y(found_failing["value"]), color=colour),
        *mark(axes, FAILS, x(failed["x"]), y(failed["value"])),
        *mark(axes, NOT_FINITE, x(infinite["x"]), y(infinite["value"])),
        *mark(axes, INCOMPLETE, x(lacking["x"]), np.full(len(lacking), 0.04), transform=axes.get_xaxis_transform()),
    ]


def _distinct_truths(chart: Chart) -> list[pd.DataFrame]:
    """Return the points of one line for each distinct curve of true values, so that each is drawn only once.

    Steps of the same size count as one curve, at any sampling rate.
    """
    distinct = {}
    for line in chart.lines:
        if "truth" in line.points:
            truth = line.points["truth"].round(6)
            identity = (len(truth), truth.min(), truth.max()) if chart.has_event else tuple(truth)
            distinct[identity] = line.points
    return list(distinct.values())


def draw(chart: Chart, axes: Axes, styles: Mapping[LineKey, Style]) -> tuple[list[LegendEntry], list[LegendEntry]]:
    """Draw a chart, and return the legend entries of its lines and of its marks. Lines without a style are grey."""
    x, joined = _x_axis(axes, chart)
    y = _y_axis(axes, chart)
    by_key = {line.key: line for line in chart.lines}
    named = [replace(by_key[key], style=style) for key, style in styles.items() if key in by_key]
    names = []
    keys = []
    for line in chart.lines:
        if line.key not in styles:
            path = _path(line, chart.gap)
            look: dict[str, Any] = {
                "linestyle": "-" if joined else "",
                "marker": "." if len(path) <= _MOST_MARKS else "",
            }
            axes.plot(x(path["x"]), y(path["value"]), color=GREY, linewidth=0.5, markersize=2, zorder=1, **look)
        keys += _draw_marks(axes, line, x, y, styles.get(line.key))
    for turn, line in enumerate(named):
        line_entry, *other_entries = _draw_line(axes, line, chart, x, y, joined=joined, turn=turn)
        if line_entry.text:
            names.append(line_entry)
        keys += other_entries
    for truth in _distinct_truths(chart):
        drawstyle = "steps-post" if chart.has_event else "default"
        axes.plot(x(truth["x"]), y(truth["truth"]), drawstyle=drawstyle, **_TRUTH.look)
        keys.append(_TRUTH)
    if not math.isnan(chart.limit):
        keys.append(LegendEntry(chart.limit_title, LIMIT.look))
    return names, canvas.distinct(keys)
