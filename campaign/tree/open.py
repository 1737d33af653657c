"""A store's groups as lazy, plain xarray datasets."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from campaign.plugins.c.target.processor import processor_in
from campaign.signals.acquisition import ACQUISITION_AXES, ORIGINAL_AXES, Acquisition
from campaign.standard.metrics import METRICS
from campaign.store.format.coordinates import (
    ESTIMATOR_AXES,
    FLAT_DIMENSIONS,
    NOT_APPLICABLE,
    Coordinate,
    coordinates,
)
from campaign.store.format.findings import Finding, dump_findings
from campaign.store.format.layout import group_attributes, root_attributes
from campaign.store.format.manifest import Manifest, Selection, StoredGroup
from campaign.store.format.variables import TRACED_TRIALS
from campaign.store.history import History, read_history
from campaign.store.outdated import outdated_latencies
from campaign.store.reader import Store
from campaign.tree.variables import lazy_variable, variable_of


def root_dataset(store: Store) -> xr.Dataset:
    """Build the root of a store's results tree: an empty dataset whose attributes describe the whole campaign."""
    history = read_history(store)
    added = {
        "worker_versions": store.worker_versions(),
        "computed_on": history.days,
        "computed_by": history.releases,
        "estimator_code": _estimator_code(store.manifest, history),
    }
    return xr.Dataset(attrs=root_attributes(store.manifest) | added)


def _estimator_code(manifest: Manifest, history: History) -> list[dict[str, Any]]:
    """Describe each estimator's code, with the fields of `EstimatorCode` in facts.py."""
    labels: dict[str, dict[str, str]] = {key: {} for key in manifest.estimators}
    for group in manifest.groups.values():
        for placed in group.estimators:
            labels[placed.key][group.performance_class] = placed.label
    return [
        {
            "labels": labels[key],
            "algorithm": stored.algorithm,
            "language": stored.code.language if stored.code else "",
            "hashes": stored.hashes,
            "version": stored.version,
            "compilers": history.compilers.get(key, []),
        }
        for key, stored in manifest.estimators.items()
    ]


def group_dataset(
    store: Store, path: str, group: StoredGroup, findings: Sequence[Finding], *, latest: bool
) -> xr.Dataset:
    """Open the results of one test in a store as a lazy dataset, with the findings of its worst-case search.

    `group` is the manifest's entry for the test at `path`. If `latest` is set, the dataset leaves out results that only
    earlier specs asked for. The scores of devices, which no spec asks for, are included either way.
    """
    dataset = _with_findings(_dataset(store, path, group, latest), store, path, findings)
    if outdated := outdated_latencies(store, path):
        dataset.attrs["outdated_latency"] = [group.estimators[k].label for k in outdated]
    processors = {}
    for estimator in group.estimators:
        if processor := processor_in(store.manifest.estimators[estimator.key].parameters):
            processors[estimator.label] = asdict(processor)
    if processors:
        dataset.attrs["processors"] = processors
    dataset.encoding["source"] = str(store.source)
    return dataset


def _positions(group: StoredGroup, latest: bool) -> dict[str, list[int]]:
    """Return which stored positions of a test to show along `estimator`, `acquisition` and `point`, and in what order.

    Those that the latest spec asks for come first, as in a new store, and then the rest. With `latest` the rest are
    left out, except for devices. Points are sorted by their values.
    """
    asked = group.current
    asked_for = (asked.estimators, asked.acquisitions, asked.points) if asked else ([], [], [])
    order = {}
    for dimension, chosen, length in zip(FLAT_DIMENSIONS, asked_for, group.shape, strict=False):
        others = [] if latest else sorted(set(range(length)) - set(chosen))
        order[dimension] = [*chosen, *others]
    if latest:
        order["estimator"] += [run.position for run in group.devices]
    order["point"].sort(key=lambda position: group.points[position])
    return order


def _variables(store: Store, path: str, order: dict[str, list[int]], trials: int) -> dict[str, xr.Variable]:
    """Return a test's stored arrays as lazy variables, cut to the first `trials` and to the positions in `order`."""
    picks: dict[str, Any] = {"trial": slice(trials), "traced_trial": slice(min(trials, TRACED_TRIALS))}
    for dimension, length in zip(FLAT_DIMENSIONS, store.manifest.groups[path].shape, strict=False):
        if order[dimension] != list(range(length)):
            picks[dimension] = np.array(order[dimension])
    return {name: lazy_variable(array).isel(picks, missing_dims="ignore") for name, array in store.arrays(path).items()}


def _dataset(store: Store, path: str, group: StoredGroup, latest: bool) -> xr.Dataset:
    """Open one test's stored arrays as a lazy dataset with its coordinates and attributes, but no search findings.

    If `latest` is set, results that only earlier specs asked for are left out.
    """
    order = _positions(group, latest)
    trials = group.current.trials if latest and group.current else group.trials
    shown = {
        "estimators": [group.estimators[k] for k in order["estimator"]],
        "acquisitions": [group.acquisitions[k] for k in order["acquisition"]],
        "points": [group.points[k] for k in order["point"]],
        "durations": [group.durations[k] for k in order["point"]],
        "trials": trials,
    }
    labels = coordinates(store.manifest, group.model_copy(update=shown))
    keys = [name for name, coordinate in labels.items() if coordinate.dimension == "estimator"]
    attrs = group_attributes(store.manifest, group) | {"estimator_keys": keys, "latest": _latest_request(group)}
    dataset = xr.Dataset(_variables(store, path, order, trials), attrs=attrs)
    return _with_coordinates(dataset, labels, list(group.kind_type.axes))


def _with_coordinates(dataset: xr.Dataset, labels: dict[str, Coordinate], axes: list[str]) -> xr.Dataset:
    """Add the coordinates in `labels` to a test's dataset, and index them so that `sel` and `unstack` work.

    The dimensions `estimator`, `acquisition` and `point` each get an index, which is a MultiIndex if it has several
    coordinates. `axes` are the test's own axes, which index `point`.
    """
    levels = {"estimator": _estimator_levels(labels), "acquisition": _acquisition_levels(labels), "point": axes}
    indexed = {name for names in levels.values() for name in names}
    variables = {name: variable_of((label.dimension,), label.values) for name, label in labels.items()}
    dataset = dataset.assign_coords({name: variable for name, variable in variables.items() if name not in indexed})
    for dimension, names in levels.items():
        if len(names) > 1:
            index = _multi_index({name: labels[name].values for name in names})
            dataset = dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dimension))
        elif names:
            dataset = dataset.assign_coords({names[0]: variables[names[0]]}).set_xindex(names[0])
    for name, coordinate in labels.items():
        if coordinate.unit:
            dataset.variables[name].attrs["units"] = coordinate.unit
    return dataset


def _with_findings(dataset: xr.Dataset, store: Store, path: str, stored: Sequence[Finding]) -> xr.Dataset:
    """Add the findings of the worst-case search to a test's dataset.

    All go into the attribute `findings` as JSON. Each metric's worst value also becomes a variable such as `fe_search`,
    of the shape (estimator, acquisition).
    """
    labels = {placed.key: placed.label for placed in store.manifest.groups[path].estimators}
    findings = [finding.model_copy(update={"estimator": labels[finding.estimator]}) for finding in stored]
    if not findings:
        return dataset
    rows = {label: index for index, label in enumerate(dataset.variables["label"].values)}
    axes = zip(*(dataset.variables[axis].values.tolist() for axis in ACQUISITION_AXES), strict=True)
    columns = {Acquisition(*values): index for index, values in enumerate(axes)}
    variables = {}
    for metric in store.manifest.groups[path].kind_type.metrics:
        values = np.full((len(rows), len(columns)), np.nan)
        for finding in findings:
            if metric in finding.worst and finding.estimator in rows and finding.acquisition in columns:
                cell = rows[finding.estimator], columns[finding.acquisition]
                values[cell] = np.fmax(values[cell], finding.worst[metric].value)
        attrs = {"long_name": f"worst {METRICS[metric].title} found by search", "units": METRICS[metric].unit}
        variables[f"{metric}_search"] = variable_of(("estimator", "acquisition"), values, attrs)
    return dataset.assign(variables).assign_attrs(findings=dump_findings(findings), search=store.manifest.search)


def _latest_request(group: StoredGroup) -> dict[str, Any]:
    """Describe what the latest spec asks for in a test, and what devices were scored on, as the attribute `latest`.

    It holds labels and values, not positions, so it stays valid after a selection.
    """
    asked = group.current or Selection(estimators=[], acquisitions=[], points=[], trials=0)
    devices = {}
    for label, run in group.devices_by_label().items():
        device = run.model_dump(include={"losses", "remarks", "distrusted"})
        device["acquisitions"] = [asdict(group.acquisitions[k]) for k in run.asked.acquisitions]
        device["trials"] = run.asked.trials
        devices[label] = device
    return {
        "labels": [group.estimators[k].label for k in asked.estimators],
        "acquisitions": [asdict(group.acquisitions[k]) for k in asked.acquisitions],
        "trials": asked.trials,
        "devices": devices,
    }


def _acquisition_levels(labels: dict[str, Coordinate]) -> list[str]:
    """List the acquisition axes, such as the noise level, that become levels of the `acquisition` MultiIndex.

    The axes of this package's first release always do. One that was added later does only if it has a value other than
    its default, since an unused level would change what `unstack` gives.
    """
    axes = ACQUISITION_AXES.items()
    return [name for name, axis in axes if name in ORIGINAL_AXES or (labels[name].values != axis.default).any()]


def _estimator_levels(labels: dict[str, Coordinate]) -> list[str]:
    """Choose the levels of the `estimator` MultiIndex: ESTIMATOR_AXES, and any other key that tells estimators apart.

    If some estimators are still alike in all of those, `label` is the last level.
    """
    codes = {}  # for each key, an integer for each estimator's value, so that NaN equals NaN
    for name, coordinate in labels.items():
        if coordinate.dimension == "estimator" and name not in ("label", "look_ahead"):
            codes[name] = pd.factorize(coordinate.values)[0].tolist()

    def count_distinct(names: Sequence[str]) -> int:
        """Count the different combinations of values that the estimators have for the keys in `names`."""
        return len(set(zip(*(codes[name] for name in names), strict=True)))

    by_usual_axes = count_distinct(ESTIMATOR_AXES)
    levels = [key for key in codes if key in ESTIMATOR_AXES or count_distinct([*ESTIMATOR_AXES, key]) > by_usual_axes]
    if count_distinct(levels) != len(labels["label"].values):
        levels.append("label")
    return levels


def _multi_index(levels: dict[str, Any]) -> pd.MultiIndex:
    """Build a MultiIndex from an array for each level, with -inf in place of NaN, which marks a key that is absent.

    `unstack` would misplace the values of a NaN label.
    """
    arrays = []
    for values in levels.values():
        arrays.append(np.where(np.isnan(values), NOT_APPLICABLE, values) if values.dtype == float else values)
    return pd.MultiIndex.from_arrays(arrays, names=list(levels))
