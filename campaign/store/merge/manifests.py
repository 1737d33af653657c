"""The manifest of a merged store, and the differences that forbid a merge."""

from collections.abc import Sequence

from campaign.errors import InputError
from campaign.spec.estimator import DEVICE
from campaign.store.change.extend import appended, changes, chunks_for, labelled
from campaign.store.change.prepare import refuse_case_twins
from campaign.store.format.manifest import Manifest, Selection, StoredEstimator, StoredGroup
from campaign.store.holdings import holds_results
from campaign.store.reader import Store


def merged_manifest(stores: Sequence[Store], old: Manifest | None) -> Manifest:
    """Join the stores' manifests. `old` is that of the store to be written, which is then the first of them."""
    merged, owners = stores[0].manifest, dict.fromkeys(stores[0].manifest.estimators, stores[0])
    for store in stores[1:]:
        theirs, estimators = store.manifest, dict(merged.estimators)
        differences = _other_conditions(merged, theirs)
        for key in theirs.estimators:
            edits = _edits(store, key, estimators[key]) if key in estimators else []
            if key not in estimators or (edits and not _has_results(owners[key], key)):
                estimators[key], owners[key] = theirs.estimators[key], store
            elif edits and _has_results(store, key):
                differences += edits
        if differences:
            lines = [f"{store.source} was made under other conditions than the stores before it:"]
            lines += [f"- {what}" for what in dict.fromkeys(differences)]
            raise InputError("\n".join([*lines, "Leave it out, or submit the same spec to it with --refresh."]))
        groups = merged.groups | {
            path: _joined(merged.groups.get(path, group), group) for path, group in theirs.groups.items()
        }
        versions = [*merged.versions, *(one for one in theirs.versions if one not in merged.versions)]
        search = max(merged.search, theirs.search, key=["off", "auto", "all"].index)
        changed = {"estimators": estimators, "groups": groups, "versions": versions, "search": search}
        merged = merged.model_copy(update=changed)

    groups = {}
    for path, group in labelled(merged.groups, merged.estimators, ()).items():
        chunks, chunk_names = chunks_for(group.shape, old.groups.get(path) if old else None)
        groups[path] = group.model_copy(update={"chunks": chunks, "chunk_names": chunk_names})
    refreshed = old.refreshed if old else {}
    merged = merged.model_copy(update={"groups": groups, "screen": False, "share": "", "refreshed": refreshed})
    refuse_case_twins(merged)
    return merged


def _other_conditions(ours: Manifest, theirs: Manifest) -> list[str]:
    shared = {"groups": ours.groups | theirs.groups, "estimators": ours.estimators}
    found = [change.what for change in changes(ours, theirs.model_copy(update=shared))]
    if ours.standard != theirs.standard:
        found.append(f"standard was {ours.standard} and is now {theirs.standard}")
    for path in ours.groups.keys() & theirs.groups.keys():
        scored = {ours.groups[path].estimators[run.position].key: run for run in ours.groups[path].devices}
        for run in theirs.groups[path].devices:
            placed = theirs.groups[path].estimators[run.position]
            if scored.get(placed.key, run).fingerprint != run.fingerprint:
                found.append(f"the device {placed.label} has other scores")
    return found


def _edits(store: Store, key: str, ours: StoredEstimator) -> list[str]:
    """Say how a store's estimator differs from ours, in more than its line ends."""
    theirs = store.manifest.estimators[key]
    if theirs.algorithm != DEVICE:
        hashes = store.estimator_spec(key).with_line_ends_of(ours.hashes, ours.version).hashes
        theirs = theirs.model_copy(update={"hashes": hashes})
    edits = [f"{name} differs" for name in theirs.edits_since(ours)]
    if ours.code and theirs.code:
        ways = [(c.has_hidden_state and c.hidden_state, c.rebound) for c in (ours.code, theirs.code)]
        edits += [f"{ours.algorithm} was called in another way"] * (ways[0] != ways[1])
    return edits


def _has_results(store: Store, key: str) -> bool:
    return holds_results(store, store.manifest.groups_with(key), key)


def _joined(ours: StoredGroup, theirs: StoredGroup) -> StoredGroup:
    """Append their positions to ours. Of two limits the stricter holds, and all that either asks for is asked for."""
    placed = {one.key: one for one in [*theirs.estimators, *ours.estimators]}
    for one in theirs.estimators:
        if not one.latency_from_tag:
            placed[one.key] = one
    keys, to_estimator = appended((e.key for e in ours.estimators), (e.key for e in theirs.estimators))
    acquisitions, to_acquisition = appended(ours.acquisitions, theirs.acquisitions)
    points, to_point = appended(ours.points, theirs.points)
    durations = dict(zip([*theirs.points, *ours.points], [*theirs.durations, *ours.durations], strict=True))

    def moved(asked: Selection, first: Selection | None = None) -> Selection:
        first = first or Selection(estimators=[], acquisitions=[], points=[], trials=0)
        return Selection(
            estimators=appended(first.estimators, (to_estimator[k] for k in asked.estimators))[0],
            acquisitions=appended(first.acquisitions, (to_acquisition[k] for k in asked.acquisitions))[0],
            points=appended(first.points, (to_point[k] for k in asked.points))[0],
            trials=max(first.trials, asked.trials),
        )

    devices = [*(run.model_copy(update={"asked": moved(run.asked)}) for run in theirs.devices), *ours.devices]
    limits = ours.limits | theirs.limits
    changed = {
        "limits": {metric: min(limit, ours.limits.get(metric, limit)) for metric, limit in limits.items()},
        "variables": appended(ours.variables, theirs.variables)[0],
        "estimators": [placed[key] for key in keys],
        "acquisitions": acquisitions,
        "points": points,
        "durations": [durations[point] for point in points],
        "trials": max(ours.trials, theirs.trials),
        "time": max(ours.time, theirs.time, key=lambda time: time.count if time else 0),
        "current": moved(theirs.current, ours.current) if theirs.current else ours.current,
        "devices": list({run.position: run for run in devices}.values()),
    }
    return ours.model_copy(update=changed)
