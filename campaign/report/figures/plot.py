"""The public function `campaign.plot`."""

from collections.abc import Mapping, Sequence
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
    """Draw the worst value of a metric against an axis of the campaign, or an estimate against time.

    Parameters
    ----------
    tree : xarray.DataTree or xarray.Dataset
        The tree from `open_results`, or a part or selection of it.
    x : str
        Any axis of the estimators, the acquisition or a test, such as ``"cycles"``, ``"snr_db"`` or
        ``"frequency"``. Also ``"estimator"``, ``"test"``, ``"reporting_rate"`` or ``"time"``.
    metric : str or list of str, optional
        A variable of the results, such as ``"tve"``, ``"fe"`` or ``"overshoot"``. A list gives a panel for each.
        ``"magnitude"``, ``"angle"``, ``"frequency"`` and ``"rocof"`` show one trial's estimate and truth against time.
    by : str or list of str, optional
        The axes whose values each get a line. By default each configuration gets one.
    relative : bool, optional
        Divide each value by its limit.
    spread : bool, optional
        Add the median over the trials, and their 5th to 95th percentile.
    rms : bool, optional
        Show the RMS error beside the Cramér-Rao bound, in place of the worst error.
    trials : int, optional
        The most trials that `rms` runs.
    columns : {1, 2}, optional
        The width of a new figure, in columns of a journal's page: 3.48 or 7.13 inches.
    title : str, optional
        The figure's title.
    ax : matplotlib.axes.Axes or list of Axes, optional
        The axes to draw on, one for each metric. By default a new figure is made.
    class_, test, estimator : str or list of str, optional
        Keep only these classes, tests or estimators. Names may have wildcards, as in ``"tltft*"``.
    at : dict, optional
        Keep only these values of axes, as in ``{"snr_db": 60}``.
    standard : str or int, optional
        Judge by the limits of this edition: 2011, 2014 or 2018.
    latest : bool, optional
        Leave out the results that the latest spec no longer asks for.
    out : str, os.PathLike or list of them, optional
        Files to write: a .pdf, .svg or .png figure, or the plotted numbers as .csv.

    Returns
    -------
    matplotlib.axes.Axes or list of Axes
        The axes that were drawn on. It is a list if `metric` is one.

    Raises
    ------
    CampaignError
        If the results have no such axis or metric, if the selection is empty, or if a file cannot be written.

    Notes
    -----
    `rms` and the estimates against time run the estimators again, and so run any code that the store holds.

    Examples
    --------
    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "estimator": {"algorithm": "tft", "cycles": [2, 4]},
    ...     "test": {"kind": "frequency", "frequency": [48, 49, 51, 52]},
    ... }
    >>> tree = campaign.submit(spec, out="windows.zarr", workers=0)
    >>> axes = campaign.plot(tree, "frequency", "fe", by="cycles", out="fe.pdf")
    >>> axes.get_ylabel()
    'worst FE (mHz)'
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
    edition = standard or (store.manifest.standard if store else None)
    if edition:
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
    """Return an argument that may be None, one value or a list as a list of strings."""
    return [str(item) for item in _listed(given)]


def _assignments(at: Mapping[str, Any] | Names | None) -> list[str]:
    """Write a selection such as {"snr_db": 60} as the command's --at takes it: ["snr_db=60"]."""
    if not isinstance(at, Mapping):
        return _texts(at)
    assignments = []
    for axis, values in at.items():
        texts = _texts(values) or [""]  # an empty list is refused later, as an empty value is
        assignments += [f"{axis}={text}" for text in texts]
    return assignments


def _path_of(group: GroupResults) -> str:
    return group_path(group.rules.performance_class, group.rules.reporting_rate, group.name)


def _as_tree(groups: Sequence[GroupResults]) -> xr.DataTree:
    return xr.DataTree.from_dict({_path_of(group): group.dataset for group in groups})


def _latest(groups: Sequence[GroupResults], store: Store | None) -> list[GroupResults]:
    """Reduce these tests' results to what the store's latest spec asks for.

    Raises InputError if the store is gone or the results are a selection, since they are read from the store again.
    """
    advice = "open the store with open_results(path, latest=True), and select from that"
    if store is None:
        raise InputError(f"latest: these results no longer have their store; {advice}")
    if not store.manifest.holds_retired:
        return list(groups)
    asked_for = {_path_of(group): group for group in groups_in(as_tree(store, latest=True))}
    kept = []
    for group in groups:
        path = _path_of(group)
        stored = store.manifest.groups.get(path)
        if stored is None or group.shape != stored.shape:
            raise InputError(f"latest: these results are a selection already; {advice}")
        if path in asked_for:
            kept.append(asked_for[path])
    if not kept:
        raise InputError("latest: the latest spec asks for none of these tests; leave it out")
    return kept


def _drawn(charts: Sequence[Chart], ax: Axes | Sequence[Axes] | None, columns: int, title: str | None) -> list[Axes]:
    """Draw each chart on one of the caller's axes, or else in a new figure, and return the axes."""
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
    source = groups[0].dataset.encoding.get("source")
    if not source:
        return None
    try:
        store = Store(source)
    except CampaignError:
        return None
    return store if all(_may_come_from(store, group) for group in groups) else None


def _may_come_from(store: Store, group: GroupResults) -> bool:
    """Tell whether one test's results could have come from a store: it has the same conditions and their estimators."""
    labels: set[str] = set()
    for stored in store.manifest.groups.values():
        labels.update(placed.label for placed in stored.estimators)
    has_estimators = all(keys["label"] in labels for keys in group.estimators)
    return has_estimators and group.conditions == store.manifest.conditions
