"""Adding a device's scores to a store without changing its other results."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from campaign.errors import InputError, Say
from campaign.spec.estimator import DEVICE
from campaign.spec.resolved import Spec
from campaign.store.change.extend import Change, changes, extended
from campaign.store.change.prepare import files_of, laid_out, refuse_case_twins
from campaign.store.change.refresh import changes_to_results, clear_results
from campaign.store.format.manifest import DeviceRun, Loss, Manifest, StoredGroup
from campaign.store.format.variables import Block
from campaign.store.history import HistoryWriter
from campaign.store.holdings import holds_results
from campaign.store.reader import Store
from campaign.store.writer import Writer


@dataclass
class GroupScores:
    """The scores of one device in one group, with what was wrong with its log of reports."""

    blocks: list[Block] = field(default_factory=list)
    """Each block's acquisition and point are positions in the spec, not in the store."""
    losses: list[Loss] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    distrusted: bool = False
    """Whether the log has a fault that no record accounts for. Then nothing passes."""


DeviceScores = Mapping[tuple[str, str], GroupScores]
"""Scores by the group's path and the device's key."""


def store_devices(root: Path, spec: Spec, scores: DeviceScores, *, refresh: bool, say: Say) -> Store:
    """Write devices' scores to the store at `root`, creating it if needed. The spec's estimators are the devices.

    `refresh` allows new scores to replace different ones that are stored, and `say` prints a message to the user.
    """

    def revise(old: Manifest | None) -> tuple[Manifest | None, Manifest]:
        """Clear the scores that are being replaced, and return the old manifest and the one with the devices."""
        if old:
            _refuse_conflicts(root, old, spec)
            old = _clear_replaced_scores(Store(root, old), spec, scores, refresh, say)
        return old, _with_devices(old, spec, scores)

    with laid_out(root, partial(files_of, spec), revise, say) as (store, _):
        HistoryWriter(store).add({})
        writer = Writer(store)
        for (path, key), group_scores in scores.items():
            run = store.manifest.groups[path].devices_by_key()[key]
            for block in group_scores.blocks:
                acquisition = run.asked.acquisitions[block.acquisition]
                point = run.asked.points[block.point]
                placed = replace(block, estimator=run.position, acquisition=acquisition, point=point)
                writer.add([placed], failures=[])
        writer.flush()
    return store


def _refuse_conflicts(root: Path, old: Manifest, spec: Spec) -> None:
    """Raise InputError if a device's spec has other conditions or limits than the store, or a label that is taken.

    `old` is the manifest of the store at `root`. Not even --refresh overrides this error, so that scoring a device
    deletes no other results.
    """
    new = extended(old, spec)
    refuse_case_twins(new)
    differences = [change.what for change in changes(old, new)]
    if old.standard != new.standard:
        differences.append(f"standard was {old.standard} and is now {new.standard}")
    else:
        for path, group in old.groups.items():
            if group.limits != new.groups[path].limits:
                differences.append(f"{path} has other limits")
    if differences:
        lines = [f"- {what}" for what in dict.fromkeys(differences)]
        way_out = "Export the store's own spec, or name another store with --out."
        raise InputError("\n".join([f"the export was not made under the conditions of {root}:", *lines, way_out]))
    keys_by_label = {device.label: key for key, device in spec.estimators_by_key.items()}
    for group in old.groups.values():
        for stored in group.estimators:
            if stored.label in keys_by_label and keys_by_label[stored.label] != stored.key:
                what = "another device" if old.estimators[stored.key].algorithm == DEVICE else "a simulated estimator"
                raise InputError(f"--label {stored.label}: in {root} that is {what}; choose another label")


def _fingerprint(spec: Spec, path: str, blocks: Sequence[Block]) -> str:
    """Hash a device's scores in the test at `path`, with the points, acquisitions and trials that they are for."""
    points = next(group.points for group in spec.groups if group.test.path == path)
    content = hashlib.sha256(repr((list(points), list(spec.acquisitions), spec.trials)).encode())
    for block in blocks:
        content.update(repr((block.acquisition, block.point, block.trials, block.status.value)).encode())
        content.update(b"" if block.values is None else block.values.tobytes())
    return content.hexdigest()[:16]


def _replaced_groups(store: Store, spec: Spec, scores: DeviceScores, key: str) -> list[str]:
    """List the paths of the groups in which new scores make a device's stored scores invalid.

    `key` names the device. If its scores differ in one test, all its tests of the same class and reporting rate are
    listed. If its sampling rate differs, all its tests are listed.
    """
    old = store.manifest
    device = spec.estimators_by_key[key]
    stored_runs = {}
    for path, group in old.groups.items():
        if run := group.devices_by_key().get(key):
            stored_runs[path] = run
    altered = set()
    for path, run in stored_runs.items():
        differs = (path, key) in scores and run.fingerprint != _fingerprint(spec, path, scores[path, key].blocks)
        if differs and holds_results(store, [path], key):
            altered.add(_class_and_rate(old.groups[path]))
    if stored_runs and old.estimators[key].sampling_rate != device.sampling_rate:
        return list(stored_runs)
    return [path for path in stored_runs if _class_and_rate(old.groups[path]) in altered]


def _clear_replaced_scores(store: Store, spec: Spec, scores: DeviceScores, refresh: bool, say: Say) -> Manifest:
    """Clear a device's old scores in each class and rate where the new ones differ, so that no verdict mixes both.

    Returns what is left of the manifest. Raises InputError if scores would be lost and `refresh` is not set.
    """
    replaced = []
    for key, device in spec.estimators_by_key.items():
        if paths := _replaced_groups(store, spec, scores, key):
            replaced.append(Change(device.label, paths, key))
    if not replaced:
        return store.manifest
    serious = changes_to_results(store, replaced)
    if serious and not refresh:
        raise InputError(
            f"{store.root} holds other scores for {serious[0].what}. Use --refresh to replace them, which keeps "
            "a copy of the store, or choose another --label."
        )
    kept = clear_results(store, replaced, refresh, say)
    groups = dict(kept.groups)
    for change in replaced:
        for path in change.groups:
            group = groups[path]
            others = [run for run in group.devices if group.estimators[run.position].key != change.estimator]
            groups[path] = group.model_copy(update={"devices": others})
    return kept.model_copy(update={"groups": groups})


def _class_and_rate(group: StoredGroup) -> tuple[str, int]:
    return group.performance_class, group.reporting_rate


def _with_devices(old: Manifest | None, spec: Spec, scores: DeviceScores) -> Manifest:
    """Return the manifest `old`, or a new one, with the spec's devices and a record of their scores added.

    Each group's `current`, which says what the latest submit asked for, stays as it was. In a new group it lists no
    estimators, because no submit can compute a device's results.
    """
    new = extended(old, spec)
    old_groups = old.groups if old else {}
    groups = {path: new.groups[path] for path in [*old_groups, *new.groups]}  # the old groups keep their order
    for path, group in groups.items():
        runs = {run.position: run for run in group.devices}
        selection = old_groups[path].current if path in old_groups else None
        if exported := group.current:
            for position in exported.estimators:
                group_scores = scores[path, group.estimators[position].key]
                runs[position] = DeviceRun(
                    asked=exported.model_copy(update={"estimators": [position]}),
                    fingerprint=_fingerprint(spec, path, group_scores.blocks),
                    losses=group_scores.losses,
                    remarks=group_scores.remarks,
                    distrusted=group_scores.distrusted,
                )
            if not (selection and selection.estimators):
                selection = exported.model_copy(update={"estimators": []})
        groups[path] = group.model_copy(update={"current": selection, "devices": list(runs.values())})
    if not old:
        return new.model_copy(update={"search": "off", "groups": groups})
    kept = {"name": old.name, "spec": old.spec, "search": old.search, "screen": old.screen}
    return new.model_copy(update={**kept, "groups": groups})
