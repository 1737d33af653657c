"""Merging the stores' numbers and findings, one chunk at a time, so that memory does not grow with the stores."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.errors import InputError, Say
from campaign.store.array import write_chunk
from campaign.store.change.prepare import existing_manifest, is_unwritten, laid_out
from campaign.store.disk.files import explain_write_errors
from campaign.store.disk.lock import writer_of
from campaign.store.format.findings import Finding, distinct, fingerprint, write_findings
from campaign.store.format.layout import ArrayLayout, data_arrays, shape_of
from campaign.store.format.manifest import Manifest, StoredGroup
from campaign.store.format.variables import Status, is_done
from campaign.store.history import merge_histories
from campaign.store.inventory import Inventory
from campaign.store.merge.agreement import SHARE_OF_LIMIT, disagree
from campaign.store.merge.manifests import merged_manifest
from campaign.store.reader import Store
from campaign.store.source import DamagedError, Folder, open_source
from campaign.store.versions import WorkerVersions
from campaign.store.writer import write_failures

Region = Sequence[slice]
Values = NDArray[Any]


def merge(paths: Sequence[str], root: Path, say: Say) -> Store:
    """Add the stores at `paths` to that at `root`, which may be new. All are checked before anything is written."""
    inputs = _inputs(paths, root, say)
    old = existing_manifest(root)
    everything = [_Input(Store(root, old)), *inputs] if old else inputs
    new = merged_manifest([one.store for one in everything], old)
    for path, group in new.groups.items():
        views, layout = _views(everything, path, group), data_arrays(group)["status"]
        for chunk in layout.all_chunks:
            _records(views, group, layout, layout.region(chunk))
    files = [content for one in everything for content in one.store.user_files()]

    def revise(stored: Manifest | None) -> tuple[Manifest | None, Manifest]:
        if repr(stored) != repr(old):  # a NaN in it would make it unequal to itself
            raise InputError(f"{root} has changed since the merge began; run it again")
        return stored, new

    with laid_out(root, lambda _: files, revise, say) as (store, inventory), explain_write_errors(root):
        everything = [_Input(store, inventory), *inputs] if old else inputs
        _write_notes(store, [one.store for one in everything])
        for path, group in new.groups.items():
            _write_group(store, path, _views(everything, path, group))
        for path in new.groups:
            if findings := _findings([one.store for one in everything], new, path):
                write_findings(root, path, findings)
    return store


def _inputs(paths: Sequence[str], root: Path, say: Say) -> list["_Input"]:
    """Open the stores to be merged, without those whose submit was stopped before it had stored anything."""
    inputs = []
    for path in paths:
        source = open_source(path)
        if isinstance(source, Folder):
            if root.resolve().is_relative_to(source.path.resolve()):
                raise InputError(f"--out {root}: a merge changes no input, and {path} is one; name another folder")
            if writer := writer_of(source.path):
                raise InputError(f"{path} is being written ({writer}); merge it once that has ended")
            if is_unwritten(source.path):
                say(f"{path} is skipped: it holds nothing, as when its submit was stopped at the start.")
                continue
        inputs.append(_Input(Store(path)))
    if not inputs:
        raise InputError("none of these stores holds anything to merge; run their submits again")
    return inputs


class _Input:
    """A store to be merged, which is read whole to see that it is sound."""

    def __init__(self, store: Store, inventory: Inventory | None = None) -> None:
        inventory = inventory or Inventory(store)
        if inventory.damage:
            raise DamagedError(
                f"{store.source.place(inventory.damage[0].file)} is damaged. Submit to that store again, which "
                "repairs it, or leave it out: a submit to the merged store fills the gap."
            )
        for path in store.manifest.groups:
            store.findings(path)
        self.store, self.groups = store, inventory.groups


class _View:
    """One input's group, read at the merged group's positions."""

    def __init__(self, one: _Input, path: str, merged: StoredGroup) -> None:
        self.name, self.path, self.inventory = str(one.store.source), path, one.groups[path]
        self._arrays, own = one.store.arrays(path), self.inventory.group
        self._positions = [
            _positions_in([e.key for e in own.estimators], [e.key for e in merged.estimators]),
            _positions_in(own.acquisitions, merged.acquisitions),
            _positions_in(own.points, merged.points),
        ]

    def read(self, name: str, layout: ArrayLayout, region: Region) -> Values:
        values = layout.blank(shape_of(region))
        picks, targets = self._places(region, self._arrays[name].layout.shape)
        if all(map(len, picks)):
            values[np.ix_(*targets)] = self._arrays[name].read(tuple(picks))
        return values

    def is_traced(self, region: Region) -> Values:
        """For each record, whether the errors against time that go with it are there."""
        traced = np.zeros(shape_of(region), bool)
        picks, targets = self._places(region, self.inventory.group.shape)
        traced[np.ix_(*targets)] = self.inventory.is_traced(picks)
        return traced

    def _places(self, region: Region, shape: Sequence[int]) -> tuple[list[Values], list[Values]]:
        """Along each dimension, the input's positions that lie in the region, and their places there."""
        along = [positions[part] for positions, part in zip(self._positions, region, strict=False)]
        along += [np.arange(part.start, min(part.stop, n)) for part, n in zip(region[3:], shape[3:], strict=True)]
        return [own[own >= 0] for own in along], [np.flatnonzero(own >= 0) for own in along]


def _positions_in(own: Sequence[Any], merged: Sequence[Any]) -> Values:
    """The position in `own` of each merged label, or -1."""
    positions = {label: k for k, label in enumerate(own)}
    return np.array([positions.get(label, -1) for label in merged], int)


def _views(inputs: Sequence[_Input], path: str, group: StoredGroup) -> list[_View]:
    return [_View(one, path, group) for one in inputs if path in one.groups]


def _records(views: Sequence[_View], group: StoredGroup, layout: ArrayLayout, region: Region) -> dict[str, Values]:
    """Merge one chunk of each variable, with the status last. Of values that agree, the largest is kept: the worst."""
    status = layout.blank(shape_of(region))
    highest = {name: np.full(status.shape, np.nan) for name in group.variables}
    lowest = {name: np.full(status.shape, np.nan) for name in group.variables}
    layouts, overlaps = data_arrays(group), False
    for view in views:
        if not (own_status := view.read("status", layout, region)).any():
            continue
        own = {name: view.read(name, layouts[name], region) for name in view.inventory.group.variables}
        done = is_done(own_status, own.values()) & view.is_traced(region)
        overlaps |= bool((done & is_done(status)).any())
        for name, values in own.items():
            np.fmax(highest[name], values, out=highest[name], where=done)
            np.fmin(lowest[name], values, out=lowest[name], where=done)
        taken = done | ((own_status == Status.FAILED) & (status == 0))
        status[taken] = own_status[taken]
    if overlaps:
        _check_agreement(views, group, region, lowest, highest)
    return highest | {"status": status}


def _check_agreement(
    views: Sequence[_View], group: StoredGroup, region: Region, lowest: dict[str, Values], highest: dict[str, Values]
) -> None:
    """Refuse a chunk in which the stores' lowest and highest values of a record are too far apart."""
    for name in group.variables:
        if name == "cpu_time":
            continue
        apart = disagree(lowest[name], highest[name], name, group.limits)
        if name == "latency":  # an earlier release counted it otherwise; the next submit computes it again
            is_outdated = [not placed.latency_from_tag for placed in group.estimators[region[0]]]
            apart[is_outdated] = False
        if apart.any():
            record = np.argwhere(apart)[0] + [part.start for part in region]
            raise _conflict(views, group, name, record.tolist())


def _conflict(views: Sequence[_View], group: StoredGroup, name: str, record: list[int]) -> InputError:
    """Build the error that names a record, and the two stores that differ most on it."""
    region, layout = [slice(position, position + 1) for position in record], data_arrays(group)[name]
    values = [view.read(name, layout, region).item() for view in views]
    low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
    estimator, acquisition, point, trial = record
    axes = {**group.point(point), **group.acquisitions[acquisition].non_ideal, "trial": trial}
    where = ", ".join(f"{axis} = {value:g}" for axis, value in axes.items())
    return InputError(
        f"two stores disagree on {name} of {group.estimators[estimator].label} in {views[low].path}, at {where}: "
        f"{views[low].name} has {values[low]:.9g} and {views[high].name} has {values[high]:.9g}. A merge allows "
        f"{100 * SHARE_OF_LIMIT:g} % of the limit for rounding. The method may amplify the rounding of different "
        "processors, be random, or use files that are not watched. Leave one of the stores out."
    )


def _write_group(store: Store, path: str, views: Sequence[_View]) -> None:
    """Write in the order that `Writer` does, so that a kill leaves no record marked done without its numbers."""
    arrays, group = store.arrays(path), store.manifest.groups[path]
    for name, array in arrays.items():
        for chunk in array.layout.all_chunks if "time" in array.layout.dimensions else ():
            region, worst = array.layout.region(chunk), None
            for view in views:
                values = view.read(name, array.layout, region)
                worst = values if worst is None else np.fmax(worst, values)
            if worst is not None and not np.isnan(worst).all():
                write_chunk(array, chunk, worst)
    layout = arrays["status"].layout
    for chunk in layout.all_chunks:
        records = _records(views, group, layout, layout.region(chunk))
        for name, values in records.items() if records["status"].any() else ():
            write_chunk(arrays[name], chunk, values)


def _findings(stores: Sequence[Store], merged: Manifest, path: str) -> list[Finding]:
    """Gather the findings, each once. They get the merged fingerprint, which may be of other line ends.

    A search that ended in an error keeps its worst cases, and also its error unless another store has finished it.
    """
    findings = [
        found.model_copy(update={"fingerprint": fingerprint(merged, path, found.estimator)})
        for store in stores
        if path in store.manifest.groups
        for found in store.findings(path)
    ]
    finished = {(found.estimator, found.acquisition) for found in findings if found.is_finished_search}
    kept: list[Finding] = []
    for found in findings:
        kept += found.as_replaced() if found.error and (found.estimator, found.acquisition) in finished else [found]
    return distinct(kept)


def _write_notes(merged: Store, stores: Sequence[Store]) -> None:
    """Write the estimators' errors, the workers' versions and the history."""
    merge_histories(merged, stores)
    if failures := list(dict.fromkeys(failure for store in stores for failure in store.failures())):
        write_failures(merged.root, failures)
    known = WorkerVersions(merged)
    for versions in chain.from_iterable(store.worker_versions() for store in stores):
        known.add(versions)
