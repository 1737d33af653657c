"""The dashboard's figures, for print."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from campaign.judge.limits import exceeds
from campaign.judge.outcome import Outcome
from campaign.judge.verdicts import Verdict, outcome_of
from campaign.quantities import Floats
from campaign.report.content import VERDICT_MARKS, Report, Section
from campaign.report.curves import Curves, Panel, response_frequencies, responses, section_curves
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
from campaign.report.matrix import SHADES, square
from campaign.report.styles import Palette, told_apart
from campaign.report.wording import verdict_word
from campaign.store.reader import Store

_MOST_POINTS = 2000
_MEDIAN = LegendEntry("median of the trials", {"color": "grey", "linestyle": ":", "linewidth": 0.8})
_PEAK_FAILS = LegendEntry("highest point, which fails", FAILS.look)
_FAILS_SOME_TEST = LegendEntry("fails some test", FAILS.look | {"marker": "o", "markersize": 9, "fillstyle": "none"})
"""A ring, which leaves the configuration's own marker in view."""
_OUTCOMES = {"fail": ": FAIL", "incomplete": ": incomplete"}


class FigureForm(NamedTuple):
    """How the dashboard's figures are written: the files' suffix, their width, and whether they have a title."""

    suffix: str
    columns: int
    """The width in columns of a journal's page: 1 or 2."""
    titled: bool


def write_figures(report: Report, store: Store, folder: Path, form: FigureForm) -> list[Path]:
    """Write the dashboard's figures for each section of a report into a folder, and return the files' paths."""
    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []
    with canvas.print_style():
        for section in report.sections:
            for name, figure in _figures(section, store, canvas.WIDTHS[form.columns]):
                title = [f"{name}. {section.title}", section.conditions] if form.titled else []
                if report.partial:
                    title.append("Partial results")
                if title:
                    canvas.add_title(figure, "\n".join(title))
                stem = f"{section.rules.performance_class}-{section.rules.reporting_rate}fps-"
                stem += re.sub(r"[^\w.-]", "_", name)
                while (path := folder / f"{stem}.{form.suffix}") in written:
                    stem += "_"
                canvas.save(figure, path)
                written.append(path)
    return written


def _figures(section: Section, store: Store, width: float) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of a section with its name: the verdicts, each test's errors, the cost and filter gains."""
    palette = Palette.of(store.manifest)
    yield "verdicts", _matrix_figure(section, width)
    for curves in section_curves(section, _MOST_POINTS):
        yield curves.test, _envelope_figure(section, curves, palette, width)
    yield "cost", _cost_figure(section, palette, width)
    if gains := responses(store, section):
        yield "responses", _response_figure(section, gains, palette, width)


def _line_looks(verdicts: Sequence[Verdict], palette: Palette) -> list[dict[str, Any]]:
    """Return Matplotlib line properties for each verdict's configuration, chosen so that no two look alike."""
    styles = [palette.style(verdict.configuration.label, verdict.configuration.acquisition) for verdict in verdicts]
    return [canvas.line_look(style) for style in told_apart(styles)]


def _legend_entries(
    verdicts: Sequence[Verdict], outcomes: Sequence[Outcome], worst: Floats, palette: Palette
) -> dict[int, LegendEntry]:
    """Choose the configurations that a legend names, and return their entries by position among the verdicts.

    If there are too many, those with the lowest and highest `worst` errors are chosen.
    """
    chosen = canvas.named(worst)
    entries = {}
    for position, look in zip(chosen, _line_looks([verdicts[position] for position in chosen], palette), strict=True):
        entries[position] = LegendEntry(verdicts[position].name + _OUTCOMES.get(outcomes[position], ""), look)
    return entries


def _envelope_figure(section: Section, curves: Curves, palette: Palette, width: float) -> Figure:
    """Draw one test's figure, `width` inches wide: the worst and median TVE, FE and RFE of each configuration."""
    figure = Figure((width, 4.8), layout="constrained")
    verdicts = [section.verdicts[position] for position in curves.configurations]
    limited = [panel for panel in curves.panels if not math.isnan(panel.limit)] or curves.panels[:1]
    worst = []  # for each panel, each configuration's highest error divided by the limit
    for panel in limited:
        highest = np.fmax.reduce(np.column_stack([panel.worst, panel.found_values]), axis=1)
        worst.append(highest / np.nan_to_num(panel.limit, nan=1))
    outcomes = [outcome_of(verdict.by_test.get(curves.test, {}).values()) for verdict in verdicts]
    names = _legend_entries(verdicts, outcomes, np.fmax.reduce(worst), palette)
    keys = [_MEDIAN]
    for axes, panel in zip(figure.subplots(3, sharex=True), curves.panels, strict=True):
        keys += _draw_panel(axes, curves, panel, names)
    axes.set_xlabel(curves.x_title)
    canvas.legend_below(figure, [*names.values(), *canvas.others(len(verdicts) - len(names)), *canvas.distinct(keys)])
    return figure


def _draw_panel(axes: Axes, curves: Curves, panel: Panel, names: dict[int, LegendEntry]) -> list[LegendEntry]:
    """Draw each configuration's curve of one error, and mark the peaks that fail. Return the marks' legend entries.

    `names` holds the legend entries, by row, of the configurations that get a colour. The others are grey.
    """
    x = curves.x
    every = max(1, len(x) // 12)  # points between markers
    values = np.concatenate([panel.worst, panel.median[list(names)], panel.found_values], axis=None)
    clip_to_axis = canvas.log_scale(axes, values, panel.limit)
    axes.set_ylabel(f"worst {panel.title}")
    axes.plot(x, clip_to_axis(panel.worst.T), color=GREY, linewidth=0.5, marker="." if len(x) == 1 else "")
    for turn, (row, key) in enumerate(names.items()):
        axes.plot(x, clip_to_axis(panel.worst[row]), markevery=(turn % every, every), **key.look)
        axes.plot(x, clip_to_axis(panel.median[row]), **_MEDIAN.look | {"color": key.look["color"]})
    keys = [] if math.isnan(panel.limit) else [LegendEntry(curves.limit_title, LIMIT.look)]
    for row, (found_at, found) in enumerate(panel.found):  # where the search found a worse error, and that error
        peak = np.nan_to_num(panel.worst[row], nan=-1).argmax()
        by_search = not math.isnan(found)
        at = found_at if by_search else x[peak]
        value = found if by_search else panel.worst[row, peak]
        fails = exceeds(value, panel.limit) and curves.limit_title == LIMIT.text  # to pass a threshold is no failure
        if by_search:
            colour = names[row].look["color"] if row in names else GREY
            keys += mark(axes, FOUND_FAILS if fails else FOUND, at, clip_to_axis(value), color=colour)
        if math.isinf(value):
            keys += mark(axes, NOT_FINITE, at, clip_to_axis(value))
        elif fails and not by_search:
            keys += mark(axes, _PEAK_FAILS, at, clip_to_axis(value))
    return keys


def _matrix_figure(section: Section, width: float) -> Figure:
    """Draw a coloured grid of each configuration's worst ratio of error to limit in each test.

    The figure is `width` inches wide, or wider if the tests do not fit.
    """
    tests = [group.name for group in section.tests]
    squares = [[square(verdict, test) for test in tests] for verdict in section.verdicts]
    figure = Figure((max(width, 2.4 + 0.42 * len(tests)), 1.3 + 0.18 * len(squares)), layout="constrained")
    axes = figure.subplots()
    colours = np.array([[to_rgb(SHADES[cell.shade][0]) for cell in row] for row in squares])
    axes.pcolormesh(np.arange(len(tests) + 1) - 0.5, np.arange(len(squares) + 1) - 0.5, colours, edgecolors="white")
    for y, row in enumerate(squares):
        for x, cell in enumerate(row):
            text = VERDICT_MARKS.get(cell.verdict, "") + cell.text
            weight = "bold" if cell.verdict == "fail" else "normal"
            colour = "white" if cell.shade == "far" else "black"
            axes.text(x, y, text, ha="center", va="center", fontsize=6.5, weight=weight, color=colour)
    axes.set_xticks(range(len(tests)), [literal(test.replace("_", " "), 14) for test in tests], rotation=90)
    row_titles = [literal(f"{verdict.name[:50]}: {verdict_word(verdict)}") for verdict in section.verdicts]
    axes.set_yticks(range(len(squares)), row_titles, fontsize=7)
    figure.supxlabel("worst error / limit (* fails, ^ found by search, ? incomplete)", fontsize=7)
    axes.tick_params(length=0)
    axes.grid(False)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    return figure


def _cost_figure(section: Section, palette: Palette, width: float) -> Figure:
    """Plot the worst error against latency and CPU time. A ring marks a failed verdict, whatever its cause."""
    figure = Figure((width, 2.6), layout="constrained")
    verdicts = section.verdicts
    scores = np.array([verdict.scores["max"] for verdict in verdicts])
    outcomes = np.array([verdict.verdict for verdict in verdicts])
    names = _legend_entries(verdicts, [verdict.verdict for verdict in verdicts], scores, palette)
    for position, (text, look) in names.items():
        names[position] = LegendEntry(text, look | {"markersize": 5, "linestyle": ""})
    latencies = np.array([1e3 * verdict.latency for verdict in verdicts])
    cpu_times = np.array([1e6 * verdict.cpu_time for verdict in verdicts])
    known = ~np.isnan(scores)
    failed = outcomes == "fail"
    left, right = figure.subplots(1, 2, sharey=True)
    keys = [LIMIT]
    for axes, x in ((left, latencies), (right, cpu_times)):
        clip_to_axis = canvas.log_scale(axes, scores, 1.0)
        y = clip_to_axis(np.nan_to_num(scores, nan=0, posinf=np.inf))
        axes.plot(x[known], y[known], ".", color=GREY)
        for position, key in names.items():
            axes.plot(x[position], y[position] if known[position] else np.nan, **key.look)
        keys += mark(axes, _FAILS_SOME_TEST, x[failed & known], y[failed & known])
        keys += mark(axes, NOT_FINITE, x[np.isinf(scores)], y[np.isinf(scores)])
        keys += mark(axes, INCOMPLETE, x[outcomes == "incomplete"], y[outcomes == "incomplete"])
    left.axvline(1e3 * section.rules.latency_limits["latency"], **LIMIT.look)
    left.set(xlabel="latency (ms)", ylabel="worst TVE, FE or RFE / limit")
    measured_times = cpu_times[cpu_times > 0]
    decades = np.log10(measured_times if measured_times.size else 1)
    span = 10 ** np.floor(decades.min() - 0.05), 10 ** np.ceil(decades.max() + 0.05)
    right.set(xlabel="CPU per estimate (µs)", xlim=span, xscale="log")
    right.tick_params("x", which="minor", labelbottom=False)
    canvas.legend_below(figure, [*names.values(), *canvas.others(len(scores) - len(names)), *canvas.distinct(keys)])
    return figure


def _response_figure(section: Section, gains: dict[str, Floats], palette: Palette, width: float) -> Figure:
    """Draw each filter's gain (dB) against frequency, in a figure `width` inches wide. `gains` is keyed by label.

    If there are too many to name in the legend, those with the lowest and the highest out-of-band gain are named.
    """
    figure = Figure((width, 2.6), layout="constrained")
    axes = figure.subplots()
    frequencies = response_frequencies(section)
    labels = list(gains)
    outside = np.abs(frequencies - section.rules.nominal_frequency) >= section.rules.reporting_rate / 2
    highest_outside = [gain[outside].max() for gain in gains.values()]
    chosen = [labels[position] for position in canvas.named(highest_outside)]
    first_verdicts = {verdict.configuration.label: verdict for verdict in reversed(section.verdicts)}
    looks = _line_looks([first_verdicts[label] for label in chosen], palette)
    keys = [LegendEntry(label, look) for label, look in zip(chosen, looks, strict=True)]
    axes.plot(frequencies, np.transpose(list(gains.values())), color=GREY, linewidth=0.5)
    for turn, key in enumerate(keys):
        axes.plot(frequencies, gains[key.text], markevery=(7 * turn, 60), **key.look)
    axes.set(xlabel="frequency (Hz)", ylabel="gain to the phasor (dB)", ylim=(-140, 15), xlim=frequencies[[0, -1]])
    canvas.legend_below(figure, [*keys, *canvas.others(len(labels) - len(keys))])
    return figure
