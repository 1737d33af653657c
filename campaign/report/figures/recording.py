"""A recorded waveform, with the estimators' reports below it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from campaign.formats.waveforms.recorded import Stretch
from campaign.quantities import Floats
from campaign.report.figures.canvas import (
    WIDTHS,
    LegendEntry,
    add_title,
    legend,
    legend_below,
    line_look,
    literal,
    print_style,
    save,
)
from campaign.report.styles import numbered_style

_PHASE_COLOURS = ("#333333", "#8a8f94", "#c3c9cf")
_MOST_POINTS = 4000
_MARKERS_PER_LINE = 25


def write_figure(
    path: Path,
    title: str,
    *,
    names: Sequence[str],
    unit: str,
    stretches: Sequence[Stretch],
    reports: Mapping[str, Sequence[Mapping[str, Floats]]],
) -> None:
    """Save a figure of a recording's samples, with each estimator's magnitude, angle, frequency and ROCOF below.

    `names` are the channels' names. `stretches` are the parts of the recording in which no sample is missing, and no
    line crosses from one to the next. `reports` holds, by estimator's label, the reported columns for each stretch.
    """
    in_unit = f" ({literal(unit)})" if unit else ""
    titles = {
        "magnitude": f"RMS magnitude{in_unit}",
        "angle": "angle (rad)",
        "frequency": "frequency (Hz)",
        "rocof": "ROCOF (Hz/s)",
    }
    with print_style():
        figure = Figure((WIDTHS[2], 8.0), layout="constrained")
        top, *panels = figure.subplots(1 + len(titles), sharex=True)
        _draw_samples(top, names, stretches)
        top.set_ylabel(f"samples{in_unit}")
        angles = []
        for parts in reports.values():
            _, estimators_angles = _one_line(parts, "angle")
            angles.append(estimators_angles)
        middle_angle = float(np.angle(np.nansum(np.exp(1j * np.concatenate(angles)))))
        every = max(1, max(map(len, angles)) // _MARKERS_PER_LINE)
        entries = []
        for number, (label, parts) in enumerate(reports.items()):
            entries.append(LegendEntry(label, line_look(numbered_style(number))))
            for axes, quantity in zip(panels, titles, strict=True):
                times, values = _one_line(parts, quantity)
                if quantity == "angle":
                    times, values = _wrapped(times, values, middle_angle)
                axes.plot(times, values, markevery=(number % every, every), **entries[-1].look)
        for axes, quantity in zip(panels, titles, strict=True):
            axes.set_ylabel(titles[quantity])
            axes.ticklabel_format(useOffset=False)
        panels[-1].set_xlabel("time (s)")
        figure.align_ylabels()
        add_title(figure, title)
        legend_below(figure, entries)
        save(figure, path)


def _draw_samples(axes: Axes, names: Sequence[str], stretches: Sequence[Stretch]) -> None:
    """Draw each channel of a recording. A long one is reduced to the minimum and maximum of each bin of samples.

    `names` are the channels' names, and `stretches` are the parts of the recording in which no sample is missing.
    """
    samples_per_bin = 2 * sum(stretch.x.shape[1] for stretch in stretches) // _MOST_POINTS
    entries = []
    for channel, name in enumerate(names):
        entries.append(LegendEntry(name, {"color": _PHASE_COLOURS[channel], "linewidth": 0.6, "zorder": 5 - channel}))
        parts = []
        for stretch in stretches:
            times = stretch.times
            x = stretch.x[channel]
            if samples_per_bin > 2:
                starts = np.arange(0, len(x), samples_per_bin)
                times = np.repeat(times[starts], 2)
                x = np.column_stack([np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)]).ravel()
            parts.append({"time": times, "x": x})
        axes.plot(*_one_line(parts, "x"), **entries[-1].look)
    legend(axes, entries, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def _one_line(parts: Sequence[Mapping[str, Floats]], quantity: str) -> tuple[Floats, Floats]:
    """Join the times, and one quantity's values, of separate parts of a recording. A NaN after each breaks the line."""
    times = np.concatenate([np.append(part["time"], np.nan) for part in parts])
    values = np.concatenate([np.append(part[quantity], np.nan) for part in parts])
    return times, values


def _wrapped(times: Floats, angles: Floats, middle: float) -> tuple[Floats, Floats]:
    """Bring angles to within half a turn of `middle`, so that they seldom wrap. Break the line where they do."""
    angles = middle + np.angle(np.exp(1j * (angles - middle)))
    wraps = np.flatnonzero(np.abs(np.diff(angles)) > np.pi) + 1
    return np.insert(times, wraps, np.nan), np.insert(angles, wraps, np.nan)
