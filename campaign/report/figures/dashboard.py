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
    suffix: str
    columns: int
    """The width in columns of a journal's page: 1 or 2."""
    titled: bool


def write_figures(report: Report, store: Store, folder: Path, form: FigureForm) -> list[Path]:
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
    palette = Palette.of(store.manifest)
    yield "verdicts", _matrix(section, width)
    for curves in section_curves(section, _MOST_POINTS):
        yield curves.test, _envelopes(section, curves, palette, width)
    yield "cost", _cost(section, palette, width)
    if gains := responses(store, section):
        yield "responses", _responses(section, gains, palette, width)


def _line_looks(verdicts: Sequence[Verdict], palette: Palette) -> list[dict[str, Any]]:
    """Return a look for each configuration that one figure names."""
    styles = [palette.style(verdict.configuration.label, verdict.configuration.acquisition) for verdict in verdicts]
    return [canvas.line_look(style) for style in told_apart(styles)]


def _legend_entries(
    verdicts: Sequence[Verdict], outcomes: Sequence[Outcome], worst: Floats, palette: Palette
) -> dict[int, LegendEntry]:
    """Choose the configurations to name by their `worst` errors, and return their entries by position."""
    chosen = canvas.named(worst)
    entries = {}
    for k, look in zip(chosen, _line_looks([verdicts[k] for k in chosen], palette), strict=True):
        entries[k] = LegendEntry(verdicts[k].name + _OUTCOMES.get(outcomes[k], ""), look)
    return entries


def _envelopes(section: Section, curves: Curves, palette: Palette, width: float) -> Figure:
    figure = Figure((width, 4.8), layout="constrained")
    verdicts = [section.verdicts[k] for k in curves.configurations]
    limited = [panel for panel in curves.panels if not math.isnan(panel.limit)] or curves.panels[:1]
    worst = [np.fmax.reduce(np.c_[p.worst, p.found[:, 1]], axis=1) / np.nan_to_num(p.limit, nan=1) for p in limited]
    outcomes = [outcome_of(verdict.by_test.get(curves.test, {}).values()) for verdict in verdicts]
    names = _legend_entries(verdicts, outcomes, np.fmax.reduce(worst), palette)
    keys = [_MEDIAN]
    for axes, panel in zip(figure.subplots(3, sharex=True), curves.panels, strict=True):
        keys += _panel(axes, curves, panel, names)
    axes.set_xlabel(curves.x_title)
    canvas.legend_below(figure, [*names.values(), *canvas.others(len(verdicts) - len(names)), *canvas.distinct(keys)])
    return figure


def _panel(axes: Axes, curves: Curves, panel: Panel, names: dict[int, LegendEntry]) -> list[LegendEntry]:
    """Draw one error's envelopes, and mark each peak that fails. Return the legend entries for the marks."""
    x, every = curves.x, max(1, len(curves.x) // 12)
    values = np.concatenate([panel.worst, panel.median[list(names)], panel.found[:, 1]], axis=None)
    place = canvas.log_scale(axes, values, panel.limit)
    axes.set_ylabel(f"worst {panel.title}")
    axes.plot(x, place(panel.worst.T), color=GREY, linewidth=0.5, marker="." if len(x) == 1 else "")
    for turn, (row, key) in enumerate(names.items()):
        axes.plot(x, place(panel.worst[row]), markevery=(turn % every, every), **key.look)
        axes.plot(x, place(panel.median[row]), **_MEDIAN.look | {"color": key.look["color"]})
    keys = [] if math.isnan(panel.limit) else [LegendEntry(curves.limit_title, LIMIT.look)]
    for row, (found_at, found) in enumerate(panel.found):
        peak = np.nan_to_num(panel.worst[row], nan=-1).argmax()
        at, value = (x[peak], panel.worst[row, peak]) if math.isnan(found) else (found_at, found)
        fails = exceeds(value, panel.limit) and curves.limit_title == LIMIT.text
        if not math.isnan(found):
            colour = names[row].look["color"] if row in names else GREY
            keys += mark(axes, FOUND_FAILS if fails else FOUND, at, place(value), color=colour)
        if math.isinf(value):
            keys += mark(axes, NOT_FINITE, at, place(value))
        elif fails and math.isnan(found):
            keys += mark(axes, _PEAK_FAILS, at, place(value))
    return keys


def _matrix(section: Section, width: float) -> Figure:
    """Draw the verdict matrix, wider than `width` if the tests do not fit."""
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
    axes.set_yticks(
        range(len(squares)), [literal(f"{v.name[:50]}: {verdict_word(v)}") for v in section.verdicts], fontsize=7
    )
    figure.supxlabel("worst error / limit (* fails, ^ found by search, ? incomplete)", fontsize=7)
    axes.tick_params(length=0)
    axes.grid(False)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    return figure


def _cost(section: Section, palette: Palette, width: float) -> Figure:
    """Plot the worst error against latency and CPU time. A ring marks a failed verdict, whatever its cause."""
    figure, verdicts = Figure((width, 2.6), layout="constrained"), section.verdicts
    scores = np.array([verdict.scores["max"] for verdict in verdicts])
    outcomes = np.array([verdict.verdict for verdict in verdicts])
    names = _legend_entries(verdicts, [verdict.verdict for verdict in verdicts], scores, palette)
    names = {k: LegendEntry(text, look | {"markersize": 5, "linestyle": ""}) for k, (text, look) in names.items()}
    costs = np.array([(1e3 * verdict.latency, 1e6 * verdict.cpu_time) for verdict in verdicts])
    (left, right), keys = figure.subplots(1, 2, sharey=True), [LIMIT]
    for axes, x in zip((left, right), costs.T, strict=True):
        y = canvas.log_scale(axes, scores, 1.0)(np.nan_to_num(scores, nan=0, posinf=np.inf))
        known, failed = ~np.isnan(scores), outcomes == "fail"
        axes.plot(x[known], y[known], ".", color=GREY)
        for k, key in names.items():
            axes.plot(x[k], y[k] if known[k] else np.nan, **key.look)
        keys += mark(axes, _FAILS_SOME_TEST, x[failed & known], y[failed & known])
        keys += mark(axes, NOT_FINITE, x[np.isinf(scores)], y[np.isinf(scores)])
        keys += mark(axes, INCOMPLETE, x[outcomes == "incomplete"], y[outcomes == "incomplete"])
    left.axvline(1e3 * section.rules.latency_limits["latency"], **LIMIT.look)
    left.set(xlabel="latency (ms)", ylabel="worst TVE, FE or RFE / limit")
    decades = np.log10(costs[costs[:, 1] > 0, 1] if (costs[:, 1] > 0).any() else 1)
    span = 10 ** np.floor(decades.min() - 0.05), 10 ** np.ceil(decades.max() + 0.05)
    right.set(xlabel="CPU per estimate (µs)", xlim=span, xscale="log")
    right.tick_params("x", which="minor", labelbottom=False)
    canvas.legend_below(figure, [*names.values(), *canvas.others(len(scores) - len(names)), *canvas.distinct(keys)])
    return figure


def _responses(section: Section, gains: dict[str, Floats], palette: Palette, width: float) -> Figure:
    figure = Figure((width, 2.6), layout="constrained")
    axes, frequencies, labels = figure.subplots(), response_frequencies(section), list(gains)
    outside = np.abs(frequencies - section.rules.nominal_frequency) >= section.rules.reporting_rate / 2
    chosen = [labels[k] for k in canvas.named([gain[outside].max() for gain in gains.values()])]
    first = {verdict.configuration.label: verdict for verdict in reversed(section.verdicts)}
    keys = list(map(LegendEntry, chosen, _line_looks([first[label] for label in chosen], palette)))
    axes.plot(frequencies, np.transpose(list(gains.values())), color=GREY, linewidth=0.5)
    for turn, key in enumerate(keys):
        axes.plot(frequencies, gains[key.text], markevery=(7 * turn, 60), **key.look)
    axes.set(xlabel="frequency (Hz)", ylabel="gain to the phasor (dB)", ylim=(-140, 15), xlim=frequencies[[0, -1]])
    canvas.legend_below(figure, [*keys, *canvas.others(len(labels) - len(keys))])
    return figure
