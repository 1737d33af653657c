"""Merging the stores' numbers and findings, one chunk at a time, so that memory does not grow with the stores."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.errors import InputError, Say
from campaign.store.array import StoredArray, write_chunk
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

_ABSENT = -1
"""The position, in an input, of a label that it does not have."""


def merge(paths: Sequence[str], root: Path, say: Say) -> Store:
    """Merge the stores at `paths` into the store at `root`, which may be new, and return that store.

    Every input is checked before anything is written.
    """
    inputs = _open_inputs(paths, root, say)
    old = existing_manifest(root)
    sources = [_Input(Store(root, old)), *inputs] if old else inputs
    new = merged_manifest([source.store for source in sources], old)
    _check_all_chunks(sources, new)
    files = []
    for source in sources:
        files += source.store.user_files()

    def revise(stored: Manifest | None) -> tuple[Manifest | None, Manifest]:
        """Return the stored and the merged manifest, unless the store changed before its lock was taken."""
        if repr(stored) != repr(old):  # a NaN in it would make it unequal to itself
            raise InputError(f"{root} has changed since the merge began; run it again")
        return stored, new

    with laid_out(root, lambda _: files, revise, say) as (store, inventory), explain_write_errors(root):
        sources = [_Input(store, inventory), *inputs] if old else inputs
        source_stores = [source.store for source in sources]
        _write_notes(store, source_stores)
        for path, group in new.groups.items():
            _write_group(store, path, _views(sources, path, group))
        for path in new.groups:
            if findings := _merged_findings(source_stores, new, path):
                write_findings(root, path, findings)
    return store


def _open_inputs(paths: Sequence[str], root: Path, say: Say) -> list["_Input"]:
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
    """A store to be merged, with its inventory. Making one reads the whole store, and raises if it is damaged."""

    def __init__(self, store: Store, inventory: Inventory | None = None) -> None:
        """Check that a store to be merged has no damaged file, and keep its counts of records by group.

        `inventory` holds those counts. If it is not given, the whole store is read to make it.
        """
        inventory = inventory or Inventory(store)
        if inventory.damage:
            raise DamagedError(
                f"{store.source.place(inventory.damage[0].file)} is damaged. Submit to that store again, which "
                "repairs it, or leave it out: a submit to the merged store fills the gap."
            )
        for path in store.manifest.groups:
            store.findings(path)  # raises if their file is damaged
        self.store = store
        self.groups = inventory.groups


class _View:
    """Reads one test of one input store as if its arrays had the positions of the merged store."""

    def __init__(self, source: _Input, path: str, merged: StoredGroup) -> None:
        """Prepare to read the test at `path` from the input store `source`, at the positions of the group `merged`."""
        self.name = str(source.store.source)
        self.path = path
        self.inventory = source.groups[path]
        self._arrays = source.store.arrays(path)
        group = self.inventory.group
        # For each estimator, acquisition and point of the merged group: its position in the input, or _ABSENT.
        self._positions = [
            _positions_in(group.estimator_keys, merged.estimator_keys),
            _positions_in(group.acquisitions, merged.acquisitions),
            _positions_in(group.points, merged.points),
        ]

    def read(self, name: str, layout: ArrayLayout, region: Region) -> Values:
        """Read the input's array `name` over a region of the merged array, with the fill value where it has nothing."""
        values = layout.blank(shape_of(region))
        picks, targets = self._places(region, self._arrays[name].layout.shape)
        if all(map(len, picks)):
            values[np.ix_(*targets)] = self._arrays[name].read(tuple(picks))
        return values

    def is_traced(self, region: Region) -> Values:
        """Tell, for each record in a region of the merged group, whether the input holds its errors against time."""
        traced = np.zeros(shape_of(region), bool)
        picks, targets = self._places(region, self.inventory.group.shape)
        traced[np.ix_(*targets)] = self.inventory.is_traced(picks)
        return traced

    def _places(self, region: Region, shape: Sequence[int]) -> tuple[list[Values], list[Values]]:
        """Match a region of a merged array to the input's array, which has the given shape.

        Returns two lists, each with an array for every dimension: the positions to read from the input, and the places
        in the region where they go.
        """
        by_dimension = [positions[part] for positions, part in zip(self._positions, region, strict=False)]
        for part, length in zip(region[3:], shape[3:], strict=True):  # trials and times keep their positions
            by_dimension.append(np.arange(part.start, min(part.stop, length)))
        picks = [positions[positions != _ABSENT] for positions in by_dimension]
        targets = [np.flatnonzero(positions != _ABSENT) for positions in by_dimension]
        return picks, targets


def _positions_in(labels: Sequence[Any], merged: Sequence[Any]) -> Values:
    """Return the position in `labels` of each label in `merged`, or -1 for a label that is not there."""
    positions = {label: position for position, label in enumerate(labels)}
    return np.array([positions.get(label, _ABSENT) for label in merged], int)


def _views(inputs: Sequence[_Input], path: str, group: StoredGroup) -> list[_View]:
    """Make a reader for each input store that has the test at `path`, which reads at the merged `group`'s positions."""
    return [_View(source, path, group) for source in inputs if path in source.groups]


def _check_all_chunks(inputs: Sequence[_Input], merged: Manifest) -> None:
    """Merge every chunk without writing it, so that stores which disagree raise InputError before any write."""
    for path, group in merged.groups.items():
        views = _views(inputs, path, group)
        layout = data_arrays(group)["status"]
        for chunk in layout.all_chunks:
            _merged_chunk(views, group, layout, layout.region(chunk))


def _merged_chunk(views: Sequence[_View], group: StoredGroup, layout: ArrayLayout, region: Region) -> dict[str, Values]:
    """Merge the input stores' records in one chunk, and return an array for each variable, with the status last.

    Where several stores have a record, the largest value is kept, which is the worst. Raises InputError if they
    disagree.
    """
    status = layout.blank(shape_of(region))
    highest = {name: np.full(status.shape, np.nan) for name in group.variables}
    lowest = {name: np.full(status.shape, np.nan) for name in group.variables}
    layouts = data_arrays(group)
    overlaps = False
    for view in views:
        input_status = view.read("status", layout, region)
        if not input_status.any():
            continue
        input_values = {name: view.read(name, layouts[name], region) for name in view.inventory.group.variables}
        done = is_done(input_status, input_values.values()) & view.is_traced(region)
        overlaps |= bool((done & is_done(status)).any())
        for name, values in input_values.items():
            np.fmax(highest[name], values, out=highest[name], where=done)
            np.fmin(lowest[name], values, out=lowest[name], where=done)
        taken = done | ((input_status == Status.FAILED) & (status == 0))
        status[taken] = input_status[taken]
    if overlaps:
        _check_agreement(views, group, region, lowest, highest)
    return highest | {"status": status}


def _check_agreement(
    views: Sequence[_View], group: StoredGroup, region: Region, lowest: dict[str, Values], highest: dict[str, Values]
) -> None:
    """Raise InputError if the lowest and highest values that the stores have for any record are too far apart."""
    for name in group.variables:
        if name == "cpu_time":
            continue
        apart = disagree(lowest[name], highest[name], name, group.limits)
        if name == "latency":  # an earlier release counted it otherwise; the next submit computes it again
            is_outdated = [not placed.latency_from_tag for placed in group.estimators[region[0]]]
            apart[is_outdated] = False
        if apart.any():
            first_in_chunk = np.argwhere(apart)[0]
            record = first_in_chunk + [part.start for part in region]
            raise _conflict_error(views, group, name, record.tolist())


def _conflict_error(views: Sequence[_View], group: StoredGroup, name: str, record: list[int]) -> InputError:
    """Build the error for a record on which stores disagree. It names the two stores whose values differ most."""
    region = [slice(position, position + 1) for position in record]
    layout = data_arrays(group)[name]
    values = [view.read(name, layout, region).item() for view in views]
    low = int(np.nanargmin(values))
    high = int(np.nanargmax(values))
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
    """Write the merged results of one test to the store: first the errors against time, then values, then statuses.

    In that order, which is also `Writer`'s, a kill leaves no record marked done without its numbers.
    """
    arrays = store.arrays(path)
    for name, array in arrays.items():
        if "time" in array.layout.dimensions:
            _write_worst_traces(array, name, views)
    layout = arrays["status"].layout
    for chunk in layout.all_chunks:
        records = _merged_chunk(views, store.manifest.groups[path], layout, layout.region(chunk))
        if records["status"].any():
            for name, values in records.items():
                write_chunk(arrays[name], chunk, values)


def _write_worst_traces(array: StoredArray, name: str, views: Sequence[_View]) -> None:
    """Fill the merged array `name` of errors against time with the largest value that any input store has."""
    for chunk in array.layout.all_chunks:
        region = array.layout.region(chunk)
        worst = None
        for view in views:
            values = view.read(name, array.layout, region)
            worst = values if worst is None else np.fmax(worst, values)
        if worst is not None and not np.isnan(worst).all():
            write_chunk(array, chunk, worst)


def _merged_findings(stores: Sequence[Store], merged: Manifest, path: str) -> list[Finding]:
    """Gather the stores' search findings for the test at `path`, without duplicates.

    Each gets the merged manifest's fingerprint, since the stores' code may differ in its line ends. A search that ended
    in an error keeps its worst cases, and also its error unless another store has finished it.
    """
    findings = []
    for store in stores:
        if path in store.manifest.groups:
            for finding in store.findings(path):
                findings.append(
                    finding.model_copy(update={"fingerprint": fingerprint(merged, path, finding.estimator)})
                )
    finished = {(finding.estimator, finding.acquisition) for finding in findings if finding.is_finished_search}
    kept: list[Finding] = []
    for finding in findings:
        if finding.error and (finding.estimator, finding.acquisition) in finished:
            kept += finding.as_replaced()
        else:
            kept.append(finding)
    return distinct(kept)


def _write_notes(merged: Store, stores: Sequence[Store]) -> None:
    """Copy the history, the estimators' failures and the workers' versions of `stores` into the merged store."""
    merge_histories(merged, stores)
    failures = dict.fromkeys(chain.from_iterable(store.failures() for store in stores))
    if failures:
        write_failures(merged.root, list(failures))
    known = WorkerVersions(merged)
    for versions in chain.from_iterable(store.worker_versions() for store in stores):
        known.add(versions)
