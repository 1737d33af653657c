"""The public function `campaign.plot`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from campaign.errors import CampaignError, InputError
from campaign.judge.filters import Filters, judged_by_option, narrowed
from campaign.judge.group_results import GroupResults, groups_in
from campaign.judge.open import as_tree
from campaign.report.figures import canvas
from campaign.report.figures.build_chart import charts_of
from campaign.report.figures.chart import DEFAULT_RMS_TRIALS, Chart, PlotOptions
from campaign.report.figures.panels import SUFFIXES, draw_panels, fill_figure, write_charts
from campaign.standard.registry import group_path
from campaign.store.reader import Store

Names = str | Sequence[str]
File = str | PathLike[str]


def plot(
    tree: xr.DataTree | xr.Dataset,
    x: str,
    metric: Names = "tve",
    *,
    by: Names | None = None,
    relative: bool = False,
    spread: bool = False,
    rms: bool = False,
    trials: int = DEFAULT_RMS_TRIALS,
    columns: int = 1,
    title: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    class_: Names | None = None,
    test: Names | None = None,
    estimator: Names | None = None,
    at: Mapping[str, Any] | Names | None = None,
    standard: str | int | None = None,
    latest: bool = False,
    out: File | Sequence[File] | None = None,
) -> Any:
    """Draw the worst `metric` against `x`, which is any axis of estimator, acquisition or test, or "time".

        campaign.plot(tree, "frequency", "fe", test="frequency", at={"snr_db": 60}, out="fe.pdf")

    `tree` is from `open_results`, or a part or selection of it. There is a line for each configuration, or for
    each value of `by`. `relative` divides by the limits, and `spread` adds the spread over the trials. `rms` shows
    the RMS error of at most `trials` trials, beside the Cramér-Rao bound. The metrics "magnitude", "angle",
    "frequency" and "rocof" show one trial's estimate and truth against "time". Those and `rms` run the estimators
    again, and so any code that the store holds.

    `class_`, `test`, `estimator`, `at`, `standard` and `latest` select results as the command's options do. A list
    stands for an option that is repeated. `out` names .pdf, .svg, .png or .csv files to write as the command does.

    It draws on `ax`, or else on a new figure that is `columns` (1 or 2) of a journal's page wide, and returns the
    axes. A list of metrics takes a list of axes, and returns one. docs/paper.md has examples.
    """
    if columns not in canvas.WIDTHS:
        raise InputError(f"columns = {columns!r}: a figure is 1 or 2 columns wide")
    paths = [Path(name) for name in _listed(out)]
    for path in paths:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"out = {str(path)!r}: its name must end in one of {', '.join(SUFFIXES)}")
    groups = groups_in(tree)
    if not groups:
        raise InputError("these results hold no test; pass open_results' tree, or a selection of it")
    store = _store_of(groups)
    if latest:
        groups = _latest(groups, store)
    filters = Filters.of(_texts(class_), _texts(test), _texts(estimator), _assignments(at))
    selected = narrowed(_as_tree(groups), filters)
    if edition := standard or (store and store.manifest.standard):
        selected = judged_by_option(selected, str(edition))
    options = PlotOptions(x, _texts(metric), _texts(by), relative, spread, rms, trials)
    charts = charts_of(groups_in(selected), options, store)
    panels = _drawn(charts, ax, columns, title)
    for path in paths:
        _write(charts, path, columns, title)
    return panels[0] if isinstance(metric, str) else panels


def _listed(given: Any) -> list[Any]:
    """Return the items of a list, or a list of the one value that was given, or no item for None."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | set | range | np.ndarray) else [given]


def _texts(given: Any) -> list[str]:
    return [str(item) for item in _listed(given)]


def _assignments(at: Mapping[str, Any] | Names | None) -> list[str]:
    """Write `at` as the command takes it, as in ["snr_db=60"]."""
    if not isinstance(at, Mapping):
        return _texts(at)
    return [f"{axis}={value}" for axis, values in at.items() for value in _texts(values) or [""]]


def _path_of(group: GroupResults) -> str:
    return group_path(group.rules.performance_class, group.rules.reporting_rate, group.name)


def _as_tree(groups: Sequence[GroupResults]) -> xr.DataTree:
    return xr.DataTree.from_dict({_path_of(group): group.dataset for group in groups})


def _latest(groups: Sequence[GroupResults], store: Store | None) -> list[GroupResults]:
    """Return what the latest spec asks for in these tests. Only the store can tell, so they must be whole."""
    advice = "open the store with open_results(path, latest=True), and select from that"
    if store is None:
        raise InputError(f"latest: these results no longer have their store; {advice}")
    if not store.manifest.holds_retired:
        return list(groups)
    asked_for = {_path_of(group): group for group in groups_in(as_tree(store, latest=True))}
    kept = []
    for group in groups:
        stored = store.manifest.groups.get(path := _path_of(group))
        if stored is None or group.shape != stored.shape:
            raise InputError(f"latest: these results are a selection already; {advice}")
        if path in asked_for:
            kept.append(asked_for[path])
    if not kept:
        raise InputError("latest: the latest spec asks for none of these tests; leave it out")
    return kept


def _drawn(charts: Sequence[Chart], ax: Axes | Sequence[Axes] | None, columns: int, title: str | None) -> list[Axes]:
    if ax is None:
        from matplotlib import pyplot

        with canvas.print_style():
            return fill_figure(charts, pyplot.figure(layout="constrained"), columns, title)
    panels: list[Axes] = list(np.ravel(np.array(ax, object)))
    if len(panels) != len(charts):
        raise InputError(f"ax: give one for each metric, which is {len(charts)} and not {len(panels)}")
    for axes, keys in zip(panels, draw_panels(charts, panels), strict=True):
        if keys:
            canvas.legend(axes, keys, fontsize="small")
    if title:
        panels[0].set_title(canvas.literal(title))
    return panels


def _write(charts: Sequence[Chart], path: Path, columns: int, title: str | None) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_charts(charts, path, columns, title)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}; name another place") from None


def _store_of(groups: Sequence[GroupResults]) -> Store | None:
    """Open the store that the results came from. Return None if there is none, or it was moved or replaced."""
    if source := groups[0].dataset.encoding.get("source"):
        with suppress(CampaignError):
            store = Store(source)
            labels = {placed.label for group in store.manifest.groups.values() for placed in group.estimators}
            same = all(group.conditions == store.manifest.conditions for group in groups)
            if same and all(keys["label"] in labels for group in groups for keys in group.estimators):
                return store
    return None
