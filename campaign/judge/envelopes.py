"""Worst-case envelopes: errors against a test's swept quantity, or against time."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from campaign.errors import InputError, suggest
from campaign.judge.group_results import GroupResults, median
from campaign.judge.searches import NOT_SEARCHED, searches_of
from campaign.quantities import Floats
from campaign.standard.metrics import MAIN_ERRORS, METRICS
from campaign.store.format.findings import Case
from campaign.store.format.variables import TRACED_TRIALS


def envelope_of(group: GroupResults, against: str) -> xr.Dataset:
    """Compute one test's worst and median TVE, FE and RFE against one of its axes, or against "time".

    The result is a plain dataset. `campaign.envelope` describes its variables.
    """
    is_against_time = against == "time"
    along = group.dataset["time"] if is_against_time else [point[against] for point in group.points]
    axis_values, place_by_point = np.unique(along, return_inverse=True)

    # One value per cell, with the estimators' and acquisitions' coordinates as the selection has left them.
    point_dims = group.dataset["duration"].dims
    cells = group.dataset["status"].isel(trial=0, missing_dims="ignore").isel(dict.fromkeys(point_dims, 0))
    coords = cells.drop_vars({"duration", "trial", *group.kind.axes, *point_dims}, errors="ignore").coords
    envelope = xr.Dataset(coords=coords, attrs=group.dataset.attrs | {"against": against})
    envelope = envelope.assign_coords({against: (against, axis_values, {"units": unit_of(group, against)})})

    searches = searches_of(group)
    labels = [keys["label"] for keys in group.estimators]
    for metric in MAIN_ERRORS:
        if is_against_time:
            worst, typical = _against_time(group, metric)
        else:
            worst, typical = _against_axis(group, metric, place_by_point)
        attrs = {"long_name": METRICS[metric].title, "units": METRICS[metric].unit, "limit": limit_of(group, metric)}
        for name, values in ((metric, worst), (f"{metric}_median", typical)):
            envelope[name] = ((*cells.dims, against), values.reshape(*cells.shape, -1), attrs)
        if searches:
            cases = [searches.get(cell, NOT_SEARCHED).worst.get(metric) for cell in product(labels, group.acquisitions)]
            values, places = np.transpose([_marker(case, against) for case in cases]).reshape(2, *cells.shape)
            envelope[f"{metric}_search"] = (cells.dims, values, attrs)
            envelope[f"{metric}_search_at"] = (cells.dims, places, envelope[against].attrs)
    return envelope


def unit_of(group: GroupResults, axis: str) -> str:
    return "s" if axis == "time" else group.kind.axes[axis]


def limit_of(group: GroupResults, metric: str) -> float:
    """Return the level to draw on a plot of an error: its limit, or else a step's response threshold, or else NaN."""
    return (group.thresholds | group.limits).get(metric, np.nan)


def _marker(case: Case | None, against: str) -> tuple[float, float]:
    """Return a search's worst value and its place on the axis `against`, to mark on a plot. Both are NaN if none."""
    if case is None:
        return np.nan, np.nan
    if against == "time":
        return case.value, case.time or 0.0
    return case.value, case.point[against]


def envelope_axis(group: GroupResults, asked: str | None = None) -> str:
    """Choose the axis against which a test's worst errors are plotted.

    It is the one `asked` for, and InputError is raised if the test lacks that. By default it is time, if the test keeps
    errors against time, or else the first axis with several values.
    """
    choices = ["time", *group.kind.axes] if group.kind.traced else list(group.kind.axes)
    if asked and asked not in choices:
        raise InputError(f"against: this test has no {asked!r}; {suggest(asked, choices)}")
    if asked:
        return asked
    for axis in choices:
        if axis == "time" or len({point[axis] for point in group.points}) > 1:
            return axis
    return choices[0]


def _against_axis(group: GroupResults, metric: str, place: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Return a metric's maxima and medians over the trials, each of shape (estimators, acquisitions, axis values).

    `place` gives the index of each point's value on the axis. Where points share a value, the highest counts.
    """
    worst, typical = np.full((2, *group.shape[:2], place.max() + 1), np.nan)
    for slab in group.slabs(metric):
        cells = slab.estimators, slab.acquisition
        for points in slab.parts:
            values = group.read(metric, slab, points)
            places: Any = (slice(None), place[points])
            np.fmax.at(worst[cells], places, np.fmax.reduce(values, axis=2))
            np.fmax.at(typical[cells], places, median(values, axis=2))
    return worst, typical


def _against_time(group: GroupResults, metric: str) -> tuple[Floats, Floats]:
    """Return a metric's maxima and medians over the trials, each of shape (estimators, acquisitions, times).

    Both are the highest over the test's points.
    """
    worst, typical = np.full((2, *group.shape[:2], group.dataset["time"].size), np.nan)
    only_traced = len(group.trials) < group.facts.stored_trials and group.trials.max() < TRACED_TRIALS
    chosen = np.isin(group.dataset["traced_trial"], group.trials) if only_traced else slice(None)
    for slab in group.slabs(f"{metric}_by_trial"):
        cells = slab.estimators, slab.acquisition
        for points in slab.parts:
            traces = group.read(f"{metric}_by_trial", slab, points)[:, :, chosen]
            highest = np.fmax.reduce(traces, axis=2) if only_traced else group.read(f"{metric}_trace", slab, points)
            worst[cells] = np.fmax(worst[cells], np.fmax.reduce(highest, axis=1))
            typical[cells] = np.fmax(typical[cells], np.fmax.reduce(median(traces, axis=2), axis=1))
    return worst, typical
