"""The public function `campaign.plot`."""

from collections.abc import Sequence
from contextlib import suppress

import xarray as xr
from matplotlib.axes import Axes

from campaign.errors import CampaignError, InputError
from campaign.judge.group_results import GroupResults, groups_in
from campaign.report.figures import canvas
from campaign.report.figures.build_chart import chart_of
from campaign.report.figures.chart import DEFAULT_RMS_TRIALS, PlotOptions
from campaign.report.figures.draw import draw, fill_figure
from campaign.store.reader import Store


def plot(
    tree: xr.DataTree | xr.Dataset,
    x: str,
    metric: str = "tve",
    *,
    by: str | Sequence[str] | None = None,
    relative: bool = False,
    spread: bool = False,
    rms: bool = False,
    trials: int = DEFAULT_RMS_TRIALS,
    columns: int = 1,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the worst `metric` against `x`, which is any axis of estimator, acquisition or test, or "time".

    `tree` is from `open_results`, or a part or selection of it. There is a line for each configuration, or for
    each value of `by`. `relative` divides by the limits, and `spread` adds the spread over the trials. `rms` shows
    the RMS error of at most `trials` trials, beside the Cramér-Rao bound. The metrics "magnitude", "angle",
    "frequency" and "rocof" show one trial's estimate and truth against "time". Those and `rms` run the estimators
    again, and so any code that the store holds.

    It draws on `ax`, or else on a new figure that is `columns` (1 or 2) of a journal's page wide, and returns the
    axes. docs/paper.md has examples.
    """
    if columns not in canvas.WIDTHS:
        raise InputError(f"columns = {columns!r}: a figure is 1 or 2 columns wide")
    groups = groups_in(tree)
    options = PlotOptions(x, metric, [by] if isinstance(by, str) else by or (), relative, spread, rms, trials)
    chart = chart_of(groups, options, _store_of(groups))
    if ax is None:
        from matplotlib import pyplot

        with canvas.print_style():
            return fill_figure(chart, pyplot.figure(layout="constrained"), columns, title)
    if keys := draw(chart, ax):
        canvas.legend(ax, keys, fontsize="small")
    if title:
        ax.set_title(canvas.literal(title))
    return ax


def _store_of(groups: Sequence[GroupResults]) -> Store | None:
    """Open the store that the results came from. Return None if there is none, or it was moved or replaced."""
    if groups and (source := groups[0].dataset.encoding.get("source")):
        with suppress(CampaignError):
            store = Store(source)
            labels = {placed.label for group in store.manifest.groups.values() for placed in group.estimators}
            same = all(group.conditions == store.manifest.conditions for group in groups)
            if same and all(keys["label"] in labels for group in groups for keys in group.estimators):
                return store
    return None
