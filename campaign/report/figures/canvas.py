"""The parts that all figures for print share: sizes, fonts, markers, the log axis and the legend."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from campaign.quantities import Floats
from campaign.report.styles import Style

BLUE = "#1b5e9e"
"""The colour of a lone line."""
RED = "#a8271f"
"""The colour of limits and failures."""
GREY = "#c3c9cf"
"""The colour of the lines that the legend does not name."""
WIDTHS = {1: 3.48, 2: 7.13}
"""The widths in inches of one and two columns of IEEEtran (252 and 516 TeX points)."""
MOST_NAMED = 8

_PRINT: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 300,
}
_DECADES_SHOWN = 7
_LEGEND_LETTERS = 26
"""The number of letters that fit in a legend's column, which is half a column of the page."""


class LegendEntry(NamedTuple):
    """A legend's text for a line or marker, and its Matplotlib properties."""

    text: str
    look: dict[str, Any]


def _mark(text: str, marker: str, size: float, **look: Any) -> LegendEntry:
    return LegendEntry(text, {"marker": marker, "markersize": size, "linestyle": "", "zorder": 6} | look)


LIMIT = LegendEntry("limit", {"color": RED, "linestyle": "--", "linewidth": 1.1, "zorder": 5})
FAILS = _mark("fails", "x", 6, color=RED, markeredgewidth=1.1, zorder=7)
FOUND = _mark("found by search", "*", 9, color="white", markeredgecolor="black", markeredgewidth=0.5, zorder=8)
FOUND_FAILS = _mark(
    "found by search, fails", "*", 12, color="white", markeredgecolor=RED, markeredgewidth=1.1, zorder=8
)
"""In place of a cross, which would cover the star."""
NOT_FINITE = _mark("inf or not provided", r"$\infty$", 9, color="black", markeredgewidth=0, zorder=9)
INCOMPLETE = _mark("incomplete", "$?$", 7, color="black", markeredgewidth=0.2)


@contextmanager
def print_style() -> Iterator[None]:
    """Apply the fonts, grid and resolution for print to the Matplotlib figures made inside the context."""
    with mpl.rc_context(_PRINT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: str, width: int = 110) -> str:
    """Wrap a user's text, and escape $ so that Matplotlib does not read it as mathematics."""
    return fill(text, width).replace("$", r"\$")


def line_look(style: Style) -> dict[str, Any]:
    return {"color": style.colour, "marker": style.marker, "markersize": 3.5, "linewidth": 1.1}


def named(worst: Sequence[float] | Floats) -> list[int]:
    """Choose which lines to colour and name, given each one's worst error, and return their indices.

    That is all of them, or if there are too many, the few best and the few worst.
    """
    if len(worst) <= MOST_NAMED:
        return list(range(len(worst)))
    order = np.argsort(worst, kind="stable").tolist()  # NaN comes last, among the worst
    return list(order[: MOST_NAMED // 2] + order[-MOST_NAMED // 2 :])


def distinct(keys: Sequence[LegendEntry]) -> list[LegendEntry]:
    """Keep one legend entry for each text."""
    return list({key.text: key for key in keys}.values())


def others(count: int, *, are_between: bool = True) -> list[LegendEntry]:
    """Return a list with one legend entry for the `count` grey lines that are not named, or [] if there are none.

    `are_between` says that their errors lie between those of the best and the worst lines, which are named.
    """
    text = f"{count} more, between these" if are_between else f"{count} more"
    return [LegendEntry(text, {"color": GREY})] if count else []


def log_scale(axes: Axes, values: Floats, limit: float) -> Callable[[ArrayLike], Floats]:
    """Make the y axis logarithmic, with a range for the values and the limit, and draw the limit unless it is NaN.

    Returns a function that clips values, such as 0 and inf, to that range.
    """
    finite = np.append(values.ravel(), limit)
    finite = finite[np.isfinite(finite) & (finite > 0)]
    high = 2 * min(finite.max(initial=1e-12), 1e100)
    low = max(finite.min(initial=high / 20) / 2, np.fmin(high, limit) / 10**_DECADES_SHOWN)
    margin = (high / low) ** 0.04
    top = high * margin**2 if np.isinf(values).any() else high
    axes.set(yscale="log", ylim=(low / margin, top * margin))
    if not math.isnan(limit):
        axes.axhline(limit, **LIMIT.look)
    return lambda y: np.clip(np.asarray(y, float), low, top)


def mark(axes: Axes, key: LegendEntry, x: ArrayLike, y: ArrayLike, **look: Any) -> list[LegendEntry]:
    """Draw markers at (x, y) in the style of the legend entry `key`, with any changes that `look` gives.

    Return a list that holds `key`, for the legend, or an empty list if there are no points.
    """
    if not np.size(x):
        return []
    axes.plot(x, y, **key.look | look)
    return [key]


def legend(owner: Figure | Axes, keys: Sequence[LegendEntry], letters: int = 40, **options: Any) -> Legend:
    """Add a legend with the entries `keys` to a figure or axes. Its texts wrap after `letters` characters.

    The texts are set afterwards, because Matplotlib drops labels that begin with an underscore.
    """
    made = owner.legend([Line2D([], [], **key.look) for key in keys], ["-"] * len(keys), **options)
    for text, key in zip(made.get_texts(), keys, strict=True):
        text.set_text(literal(key.text, letters))
    return made


def legend_below(figure: Figure, keys: Sequence[LegendEntry]) -> None:
    """Add a legend under the plot, and make the figure taller so that the plot keeps its height."""
    if not keys:
        return
    width, height = figure.get_size_inches()
    is_narrow = width < WIDTHS[2]
    columns = 2 if is_narrow else 4
    if max(len(key.text) for key in keys) > _LEGEND_LETTERS:
        columns -= 1
    letters = 50 if is_narrow else 36
    layout = {"ncols": columns, "columnspacing": 1.0, "handletextpad": 0.5}
    made = legend(figure, keys, letters, loc="outside lower center", frameon=False, **layout)
    figure.set_size_inches(width, height + made.get_window_extent().height / figure.dpi)


def save(figure: Figure, path: Path) -> None:
    figure.draw_without_rendering()  # the layout changes the ticks, whose labels then need a second pass
    figure.savefig(path)


def add_title(figure: Figure, title: str) -> None:
    """Put a wrapped title above a figure, and make the figure taller so that the plot keeps its height."""
    width, height = figure.get_size_inches()
    text = "\n".join(literal(line, int(14 * width)) for line in title.splitlines())
    figure.suptitle(text, fontsize=9)
    figure.set_size_inches(width, height + 0.15 * len(text.splitlines()))
