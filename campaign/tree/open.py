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
    """Return the tree's root, whose attributes describe the whole campaign."""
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
    """Return one group's results and findings. With `latest`, only what `group` asks for is kept, and its devices."""
    dataset = _with_findings(_dataset(store, path, group, latest), store, path, findings)
    if outdated := outdated_latencies(store, path):
        dataset.attrs["outdated_latency"] = [group.estimators[k].label for k in outdated]
    processors = {one.label: processor_in(store.manifest.estimators[one.key].parameters) for one in group.estimators}
    if on_targets := {label: asdict(processor) for label, processor in processors.items() if processor}:
        dataset.attrs["processors"] = on_targets
    dataset.encoding["source"] = str(store.source)
    return dataset


def _positions(group: StoredGroup, latest: bool) -> dict[str, list[int]]:
    """Return each flat dimension's stored positions, in the order that a new store of the latest spec would have."""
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
    """Return the group's arrays as lazy variables, with their positions in `order`."""
    picks: dict[str, Any] = {"trial": slice(trials), "traced_trial": slice(min(trials, TRACED_TRIALS))}
    for dimension, length in zip(FLAT_DIMENSIONS, store.manifest.groups[path].shape, strict=False):
        if order[dimension] != list(range(length)):
            picks[dimension] = np.array(order[dimension])
    return {name: lazy_variable(array).isel(picks, missing_dims="ignore") for name, array in store.arrays(path).items()}


def _dataset(store: Store, path: str, group: StoredGroup, latest: bool) -> xr.Dataset:
    order = _positions(group, latest)
    trials = group.current.trials if latest and group.current else group.trials
    lists = {"estimators": "estimator", "acquisitions": "acquisition", "points": "point", "durations": "point"}
    shown = {field: [getattr(group, field)[k] for k in order[dimension]] for field, dimension in lists.items()}
    labels = coordinates(store.manifest, group.model_copy(update=shown | {"trials": trials}))
    keys = [name for name, coordinate in labels.items() if coordinate.dimension == "estimator"]
    attrs = group_attributes(store.manifest, group) | {"estimator_keys": keys, "latest": _latest_request(group)}
    dataset = xr.Dataset(_variables(store, path, order, trials), attrs=attrs)
    return _with_coordinates(dataset, labels, list(group.kind_type.axes))


def _with_coordinates(dataset: xr.Dataset, labels: dict[str, Coordinate], axes: list[str]) -> xr.Dataset:
    """Add the coordinates, and index each flat dimension by the axes that it unstacks into. `axes` are the test's."""
    levels = {"estimator": _estimator_levels(labels), "acquisition": _acquisition_levels(labels), "point": axes}
    indexed = {name for names in levels.values() for name in names}
    variables = {name: variable_of((c.dimension,), c.values) for name, c in labels.items()}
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
    """Add the search's results: all as JSON in the attribute `findings`, and the worst as `fe_search` and the like."""
    labels = {placed.key: placed.label for placed in store.manifest.groups[path].estimators}
    findings = [found.model_copy(update={"estimator": labels[found.estimator]}) for found in stored]
    if not findings:
        return dataset
    rows = {label: k for k, label in enumerate(dataset.variables["label"].values)}
    axes = zip(*(dataset.variables[axis].values.tolist() for axis in ACQUISITION_AXES), strict=True)
    columns = {Acquisition(*values): k for k, values in enumerate(axes)}
    variables = {}
    for metric in store.manifest.groups[path].kind_type.metrics:
        values = np.full((len(rows), len(columns)), np.nan)
        for found in findings:
            if metric in found.worst and found.estimator in rows and found.acquisition in columns:
                cell = rows[found.estimator], columns[found.acquisition]
                values[cell] = np.fmax(values[cell], found.worst[metric].value)
        attrs = {"long_name": f"worst {METRICS[metric].title} found by search", "units": METRICS[metric].unit}
        variables[f"{metric}_search"] = variable_of(("estimator", "acquisition"), values, attrs)
    return dataset.assign(variables).assign_attrs(findings=dump_findings(findings), search=store.manifest.search)


def _latest_request(group: StoredGroup) -> dict[str, Any]:
    """Describe what the latest spec asks for and what devices were scored on. Labels stay valid after a selection."""
    asked = group.current or Selection(estimators=[], acquisitions=[], points=[], trials=0)
    return {
        "labels": [group.estimators[k].label for k in asked.estimators],
        "acquisitions": [asdict(group.acquisitions[k]) for k in asked.acquisitions],
        "trials": asked.trials,
        "devices": {
            label: run.model_dump(include={"losses", "remarks", "distrusted"})
            | {"acquisitions": [asdict(group.acquisitions[k]) for k in run.asked.acquisitions]}
            | {"trials": run.asked.trials}
            for label, run in group.devices_by_label().items()
        },
    }


def _acquisition_levels(labels: dict[str, Coordinate]) -> list[str]:
    """List the original axes, and each added one that is in use. An unused one would change what `unstack` gives."""
    axes = ACQUISITION_AXES.items()
    return [name for name, axis in axes if name in ORIGINAL_AXES or (labels[name].values != axis.default).any()]


def _estimator_levels(labels: dict[str, Coordinate]) -> list[str]:
    """Choose the estimator index's levels: the usual axes, and any other key needed to tell estimators apart."""
    keys = [name for name, c in labels.items() if c.dimension == "estimator" and name not in ("label", "look_ahead")]
    codes = {name: pd.factorize(labels[name].values)[0].tolist() for name in keys}  # NaN is one value here

    def told_apart(names: Sequence[str]) -> int:
        return len(set(zip(*(codes[name] for name in names), strict=True)))

    usual = told_apart(ESTIMATOR_AXES)
    levels = [key for key in keys if key in ESTIMATOR_AXES or told_apart([*ESTIMATOR_AXES, key]) > usual]
    return levels if told_apart(levels) == len(labels["label"].values) else [*levels, "label"]


def _multi_index(levels: dict[str, Any]) -> pd.MultiIndex:
    """Build an index with -inf where a key does not apply, because `unstack` misplaces the values of a NaN label."""
    return pd.MultiIndex.from_arrays(
        [np.where(np.isnan(v), NOT_APPLICABLE, v) if v.dtype == float else v for v in levels.values()],
        names=list(levels),
    )
