"""A figure with a panel for each chart. A line has one style in all panels, so they share a legend."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from campaign.formats.columns import csv_text
from campaign.report.figures import canvas
from campaign.report.figures.canvas import LegendEntry
from campaign.report.figures.chart import Chart, Line, LineKey
from campaign.report.figures.draw import draw
from campaign.report.styles import Style, told_apart

SUFFIXES = (".pdf", ".svg", ".png", ".csv")

_HEIGHTS = {1: 2.3, 2: 3.0}
"""The height in inches of a single panel, by the figure's width in columns."""
_HEIGHT_AMONG_OTHERS = 1.9


def _severity(line: Line) -> float:
    """Score how bad a line is, for ranking: its largest value, or an estimate's summed distance from the truth."""
    points = line.points
    if "truth" in points:
        return float((points["value"] - points["truth"]).abs().sum())
    return float(points["value"].max())


def _named_styles(charts: Sequence[Chart]) -> tuple[dict[LineKey, Style], int]:
    """Choose the lines that a figure's legend names. Return their styles by key, and how many lines are left unnamed.

    A line that is in several charts is ranked by its values in the first.
    """
    by_key: dict[LineKey, Line] = {}
    for chart in charts:
        for line in chart.lines:
            by_key.setdefault(line.key, line)
    lines = list(by_key.values())
    named = [lines[index] for index in canvas.named([_severity(line) for line in lines])]
    styles = told_apart([line.style for line in named])
    return {line.key: style for line, style in zip(named, styles, strict=True)}, len(lines) - len(named)


def draw_panels(charts: Sequence[Chart], panels: Sequence[Axes]) -> list[list[LegendEntry]]:
    """Draw each chart on its axes, and return the legend entries of each."""
    styles, unnamed = _named_styles(charts)
    others = canvas.others(unnamed, are_between=len(charts) == 1)
    legends = []
    for chart, axes in zip(charts, panels, strict=True):
        names, marks = draw(chart, axes, styles)
        legends.append([*names, *others, *marks])
    return legends


def fill_figure(charts: Sequence[Chart], figure: Figure, columns: int, title: str | None) -> list[Axes]:
    """Draw the charts as panels of a figure, with a legend and any title, and return the panels' axes.

    `columns` is the figure's width in columns of a journal's page. At 1 the panels are stacked, and at 2 they stand
    side by side.
    """
    across = 1
    if columns == 2:
        across = len(charts) if len(charts) <= 3 else 2
    down = math.ceil(len(charts) / across)
    figure.set_size_inches(canvas.WIDTHS[columns], max(_HEIGHTS[columns], down * _HEIGHT_AMONG_OTHERS))
    panels = [figure.add_subplot(down, across, number + 1) for number in range(len(charts))]
    keys = []
    for legend in draw_panels(charts, panels):
        keys += legend
    ticks = panels[0].get_xticklabels()
    if ticks and ticks[0].get_rotation():  # upright labels need more height
        tallest = max(tick.get_window_extent().height for tick in ticks) / figure.dpi
        figure.set_figheight(figure.get_figheight() + down * tallest)
    canvas.legend_below(figure, _once_each(keys))
    if title:
        canvas.add_title(figure, title)
    return panels


def _once_each(keys: Sequence[LegendEntry]) -> list[LegendEntry]:
    return [key for index, key in enumerate(keys) if key not in keys[:index]]


def write_charts(charts: Sequence[Chart], path: Path, columns: int, title: str | None) -> None:
    """Write a figure, or the plotted numbers if the name ends in .csv."""
    if path.suffix.lower() == ".csv":
        table = pd.concat([chart.table() for chart in charts], ignore_index=True)
        path.write_text(csv_text(table), "utf-8", newline="")
        return
    with canvas.print_style():
        figure = Figure(layout="constrained")
        fill_figure(charts, figure, columns, title)
        canvas.save(figure, path)
