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
from campaign.store.reader import Store
from campaign.store.writer import Writer


@dataclass
class GroupScores:
    """The scores of one device in one group."""

    blocks: list[Block] = field(default_factory=list)
    """Each block's acquisition and point are positions in the spec, not in the store."""
    losses: list[Loss] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    distrusted: bool = False


DeviceScores = Mapping[tuple[str, str], GroupScores]
"""Scores by the group's path and the device's key."""


def store_devices(root: Path, spec: Spec, scores: DeviceScores, *, refresh: bool, say: Say) -> Store:
    """Write the scores to the store at `root`, creating it if needed. The spec's estimators are the devices."""

    def revise(old: Manifest | None) -> tuple[Manifest | None, Manifest]:
        if old:
            _refuse_conflicts(root, old, spec)
            old = _clear_replaced_scores(Store(root, old), spec, scores, refresh, say)
        return old, _with_devices(old, spec, scores)

    with laid_out(root, partial(files_of, spec), revise, say) as (store, _):
        HistoryWriter(store).add({})
        writer = Writer(store)
        for (path, key), found in scores.items():
            group = store.manifest.groups[path]
            asked = next(run.asked for run in group.devices if group.estimators[run.position].key == key)
            for block in found.blocks:
                acquisition, point = asked.acquisitions[block.acquisition], asked.points[block.point]
                writer.add([replace(block, estimator=asked.estimators[0], acquisition=acquisition, point=point)], [])
        writer.flush()
    return store


def _refuse_conflicts(root: Path, old: Manifest, spec: Spec) -> None:
    """Refuse scores that conflict with the store, even with --refresh, so that no other results are deleted."""
    new = extended(old, spec)
    refuse_case_twins(new)
    differences = [change.what for change in changes(old, new)]
    if old.standard != new.standard:
        differences.append(f"standard was {old.standard} and is now {new.standard}")
    else:
        differences += [f"{p} has other limits" for p, g in old.groups.items() if g.limits != new.groups[p].limits]
    if differences:
        lines = [f"- {what}" for what in dict.fromkeys(differences)]
        way_out = "Export the store's own spec, or name another store with --out."
        raise InputError("\n".join([f"the export was not made under the conditions of {root}:", *lines, way_out]))
    labels = {device.label: key for key, device in spec.estimators_by_key.items()}
    for placed in (placed for group in old.groups.values() for placed in group.estimators):
        if labels.get(placed.label, placed.key) != placed.key:
            what = "another device" if old.estimators[placed.key].algorithm == DEVICE else "a simulated estimator"
            raise InputError(f"--label {placed.label}: in {root} that is {what}; choose another label")


def _fingerprint(spec: Spec, path: str, blocks: Sequence[Block]) -> str:
    points = next(group.points for group in spec.groups if group.test.path == path)
    content = hashlib.sha256(repr((list(points), list(spec.acquisitions), spec.trials)).encode())
    for block in blocks:
        content.update(repr((block.acquisition, block.point, block.trials, block.status.value)).encode())
        content.update(b"" if block.values is None else block.values.tobytes())
    return content.hexdigest()[:16]


def _clear_replaced_scores(store: Store, spec: Spec, scores: DeviceScores, refresh: bool, say: Say) -> Manifest:
    """Clear a device's old scores in each class and rate where the new ones differ, so that no verdict mixes both."""
    old, found = store.manifest, []
    for key, device in spec.estimators_by_key.items():
        held = {p: run for p, g in old.groups.items() for run in g.devices if g.estimators[run.position].key == key}
        altered = {
            _section(old.groups[path])
            for path, run in held.items()
            if (path, key) in scores
            and run.fingerprint != _fingerprint(spec, path, scores[path, key].blocks)
            and changes_to_results(store, [Change(device.label, [path], key)])
        }
        if held and old.estimators[key].sampling_rate != device.sampling_rate:
            altered = {_section(old.groups[path]) for path in held}
        if altered:
            found.append(Change(device.label, [path for path in held if _section(old.groups[path]) in altered], key))
    if not found:
        return old
    if (serious := changes_to_results(store, found)) and not refresh:
        raise InputError(
            f"{store.root} holds other scores for {serious[0].what}. Use --refresh to replace them, which keeps "
            "a copy of the store, or choose another --label."
        )
    kept = clear_results(store, found, refresh, say)
    groups = dict(kept.groups)
    for change in found:
        for path in change.groups:
            group = groups[path]
            others = [run for run in group.devices if group.estimators[run.position].key != change.estimator]
            groups[path] = group.model_copy(update={"devices": others})
    return kept.model_copy(update={"groups": groups})


def _section(group: StoredGroup) -> tuple[str, int]:
    return group.performance_class, group.reporting_rate


def _with_devices(old: Manifest | None, spec: Spec, scores: DeviceScores) -> Manifest:
    """Add the devices to the manifest. The latest submit's selection is kept, and is empty in a new group."""
    new = extended(old, spec)
    groups = {path: new.groups[path] for path in [*(old.groups if old else ()), *new.groups]}
    for path, group in groups.items():
        runs = {run.position: run for run in group.devices}
        before = old.groups[path].current if old and path in old.groups else None
        if exported := group.current:
            for position in exported.estimators:
                found = scores[path, group.estimators[position].key]
                runs[position] = DeviceRun(
                    asked=exported.model_copy(update={"estimators": [position]}),
                    fingerprint=_fingerprint(spec, path, found.blocks),
                    losses=found.losses,
                    remarks=found.remarks,
                    distrusted=found.distrusted,
                )
            if not (before and before.estimators):
                before = exported.model_copy(update={"estimators": []})
        groups[path] = group.model_copy(update={"current": before, "devices": list(runs.values())})
    kept = {name: getattr(old, name) for name in ("name", "spec", "search", "screen")} if old else {"search": "off"}
    return new.model_copy(update=kept | {"groups": groups})
