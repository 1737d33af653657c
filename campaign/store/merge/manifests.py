"""The manifest of a merged store, and the differences that forbid a merge."""

from collections.abc import Sequence

from campaign.errors import InputError
from campaign.spec.estimator import DEVICE
from campaign.store.change.extend import Item, appended, changes, chunks_for, labelled
from campaign.store.change.prepare import refuse_case_twins
from campaign.store.format.manifest import Manifest, Selection, StoredEstimator, StoredGroup
from campaign.store.holdings import holds_results
from campaign.store.reader import Store


def merged_manifest(stores: Sequence[Store], old: Manifest | None) -> Manifest:
    """Join the manifests of several stores into one. Raises InputError if they were made under different conditions.

    If the store to be written already exists, `old` is its manifest, and it must be the first of `stores`.
    """
    first, *others = stores
    merged = first.manifest
    owners = dict.fromkeys(merged.estimators, first)
    for store in others:
        merged = _with_store(merged, store, owners)

    groups = {}
    for path, group in labelled(merged.groups, merged.estimators, ()).items():
        chunks, chunk_names = chunks_for(group.shape, old.groups.get(path) if old else None)
        groups[path] = group.model_copy(update={"chunks": chunks, "chunk_names": chunk_names})
    refreshed = old.refreshed if old else {}
    merged = merged.model_copy(update={"groups": groups, "screen": False, "share": "", "refreshed": refreshed})
    refuse_case_twins(merged)
    return merged


def _with_store(merged: Manifest, store: Store, owners: dict[str, Store]) -> Manifest:
    """Add one more store's manifest to a merged manifest. Raises InputError if their conditions or code conflict.

    `owners` says, by estimator's key, which store's version of its code is in use, and is updated. Two versions
    conflict only if both have results.
    """
    theirs = store.manifest
    estimators = dict(merged.estimators)
    differences = _differences_in_conditions(merged, theirs)
    for key in theirs.estimators:
        edits = _differences_in_code(store, key, estimators[key]) if key in estimators else []
        if key not in estimators or (edits and not _has_results(owners[key], key)):
            estimators[key] = theirs.estimators[key]
            owners[key] = store
        elif edits and _has_results(store, key):
            differences += edits
    if differences:
        lines = [f"{store.source} was made under other conditions than the stores before it:"]
        lines += [f"- {what}" for what in dict.fromkeys(differences)]
        raise InputError("\n".join([*lines, "Leave it out, or submit the same spec to it with --refresh."]))
    groups = dict(merged.groups)
    for path, group in theirs.groups.items():
        groups[path] = _joined_group(merged.groups.get(path, group), group)
    new_versions = [versions for versions in theirs.versions if versions not in merged.versions]
    widest_search = max(merged.search, theirs.search, key=["off", "auto", "all"].index)
    changed = {
        "estimators": estimators,
        "groups": groups,
        "versions": [*merged.versions, *new_versions],
        "search": widest_search,
    }
    return merged.model_copy(update=changed)


def _differences_in_conditions(ours: Manifest, theirs: Manifest) -> list[str]:
    """List, in phrases, how two manifests differ in conditions, test settings, standard or a device's scores."""
    comparable = theirs.model_copy(update={"groups": ours.groups | theirs.groups, "estimators": ours.estimators})
    differences = [change.what for change in changes(ours, comparable)]
    if ours.standard != theirs.standard:
        differences.append(f"standard was {ours.standard} and is now {theirs.standard}")
    for path in ours.groups.keys() & theirs.groups.keys():
        our_runs = ours.groups[path].devices_by_key()
        for run in theirs.groups[path].devices:
            device = theirs.groups[path].estimators[run.position]
            if device.key in our_runs and our_runs[device.key].fingerprint != run.fingerprint:
                differences.append(f"the device {device.label} has other scores")
    return differences


def _differences_in_code(store: Store, key: str, ours: StoredEstimator) -> list[str]:
    """List, in phrases, how a store's estimator `key` differs from `ours` in its files or in how it was called.

    A difference in line ends alone does not count.
    """
    theirs = store.manifest.estimators[key]
    if theirs.algorithm != DEVICE:
        hashes = store.estimator_spec(key).with_line_ends_of(ours.hashes, ours.version).hashes
        theirs = theirs.model_copy(update={"hashes": hashes})
    edits = [f"{name} differs" for name in theirs.edits_since(ours)]
    if ours.code and theirs.code:
        our_state = ours.code.hidden_state if ours.code.has_hidden_state else False
        their_state = theirs.code.hidden_state if theirs.code.has_hidden_state else False
        if our_state != their_state or ours.code.rebound != theirs.code.rebound:
            edits.append(f"{ours.algorithm} was called in another way")
    return edits


def _ordered_union(first: Sequence[Item], second: Sequence[Item]) -> list[Item]:
    return list(dict.fromkeys([*first, *second]))


def _has_results(store: Store, key: str) -> bool:
    return holds_results(store, store.manifest.groups_with(key), key)


def _joined_group(ours: StoredGroup, theirs: StoredGroup) -> StoredGroup:
    """Join two stores' entries for one test, by appending the new estimators, acquisitions and points of `theirs`.

    Where the entries have different limits for a metric, the stricter is kept. The joined entry asks for every
    estimator, acquisition, point and trial that either entry asks for.
    """
    estimators = {estimator.key: estimator for estimator in [*theirs.estimators, *ours.estimators]}
    for estimator in theirs.estimators:
        if not estimator.latency_from_tag:  # an outdated latency must stay marked as such
            estimators[estimator.key] = estimator
    keys, to_estimator = appended(ours.estimator_keys, theirs.estimator_keys)
    acquisitions, to_acquisition = appended(ours.acquisitions, theirs.acquisitions)
    points, to_point = appended(ours.points, theirs.points)
    durations = dict(zip([*theirs.points, *ours.points], [*theirs.durations, *ours.durations], strict=True))

    def moved(asked: Selection, first: Selection | None = None) -> Selection:
        """Translate a selection of `theirs` to positions in the joined group, and append it to `first` if given."""
        first = first or Selection(estimators=[], acquisitions=[], points=[], trials=0)
        return Selection(
            estimators=_ordered_union(first.estimators, [to_estimator[old] for old in asked.estimators]),
            acquisitions=_ordered_union(first.acquisitions, [to_acquisition[old] for old in asked.acquisitions]),
            points=_ordered_union(first.points, [to_point[old] for old in asked.points]),
            trials=max(first.trials, asked.trials),
        )

    their_devices = [run.model_copy(update={"asked": moved(run.asked)}) for run in theirs.devices]
    devices_by_position = {run.position: run for run in [*their_devices, *ours.devices]}
    limits = ours.limits | theirs.limits
    changed = {
        "limits": {metric: min(limit, ours.limits.get(metric, limit)) for metric, limit in limits.items()},
        "variables": _ordered_union(ours.variables, theirs.variables),
        "estimators": [estimators[key] for key in keys],
        "acquisitions": acquisitions,
        "points": points,
        "durations": [durations[point] for point in points],
        "trials": max(ours.trials, theirs.trials),
        "time": max(ours.time, theirs.time, key=lambda time: time.count if time else 0),
        "current": moved(theirs.current, ours.current) if theirs.current else ours.current,
        "devices": list(devices_by_position.values()),
    }
    return ours.model_copy(update=changed)
