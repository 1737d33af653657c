"""Extending a manifest with a spec's work, and finding which stored numbers the spec would alter."""

import json
import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

from campaign.estimators.latency import declared_latency
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.labels import show, with_distinct_labels
from campaign.spec.resolved import Group, Spec
from campaign.store.format.manifest import (
    METHOD_REVISION,
    ChunkNames,
    GroupEstimator,
    Manifest,
    Selection,
    StoredEstimator,
    StoredGroup,
    TimeAxis,
)
from campaign.store.format.variables import record_variables
from campaign.store.versions import own_versions

Shape = tuple[int, int, int, int]
"""A size along estimator, acquisition, point and trial."""

_CHUNK_VALUES = 2**15
"""The number of values that a chunk should hold: 256 kB in double precision."""
_SLAB_VALUES = 2**21
"""The most values that all trials of one chunk's estimators and points should come to, so that they fit in memory."""
_MOST_ESTIMATORS = 8
_TOLERATED_FILE_RATIO = 1.25
"""A grown group may have this many times the files of a fresh one."""


def chunks_for(shape: Shape, old: StoredGroup | None) -> tuple[Shape, ChunkNames]:
    """Choose the chunk shape, and the style of the chunks' file names, for a group whose arrays have `shape`.

    An existing group `old` keeps its chunks unless they would need too many files. New chunks then take the other style
    of name, so that the old and the new files can exist side by side until the new manifest is written.
    """
    best = _best_chunks(*shape)
    if old is None:
        return best, "default"
    if shape == old.shape or _file_count_ratio(shape, old.chunks, traced=bool(old.time)) <= _TOLERATED_FILE_RATIO:
        return old.chunks, old.chunk_names
    other_names: ChunkNames = "v2" if old.chunk_names == "default" else "default"
    return best, other_names


def _file_count_ratio(shape: Shape, chunks: Shape, *, traced: bool) -> float:
    """Return how many times more files an array of `shape` needs with the given chunks than with the best chunks.

    `traced` says that the group also stores errors against time. Those arrays take only their chunk size along
    estimators from `chunks`, and the larger of the two ratios is returned.
    """
    ratios = [
        math.ceil(length / size) / math.ceil(length / best)
        for length, size, best in zip(shape, chunks, _best_chunks(*shape), strict=True)
    ]
    ratio_of_traces = ratios[0] if traced else 0
    return max(math.prod(ratios), ratio_of_traces)


def _best_chunks(estimators: int, acquisitions: int, points: int, trials: int) -> Shape:
    """Choose a chunk's size along estimator, acquisition, point and trial, for an array with the given lengths.

    A chunk holds about 256 kB and has room to grow. All trials of its estimators and points together fit in memory.
    """
    cells = max(1, min(512, _SLAB_VALUES // trials))
    cells = max(cells, min(2048, _CHUNK_VALUES // trials))  # few trials of many points would leave chunks near empty
    with_room = estimators if points * trials > _CHUNK_VALUES else max(estimators, 2)
    along_estimators = min(with_room, _MOST_ESTIMATORS, cells)
    along_points = min(max(points, 2), cells // along_estimators)
    room = _CHUNK_VALUES // (along_estimators * along_points)
    along_acquisitions = min(acquisitions, max(1, room // trials))
    along_trials = min(room // along_acquisitions, max(trials, 1024))
    return along_estimators, along_acquisitions, along_points, along_trials


Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True)
class Change:
    """A difference in conditions, settings or code that makes stored numbers invalid, and the groups it affects."""

    what: str
    groups: Sequence[str]
    estimator: str | None = None
    """The key of the one estimator affected. None: the groups as a whole."""


_IN_WORDS = {
    "file": "file has other numbers",
    "signal_code": "the code of its signal has changed",
    "whole_axes": "an axis has changed between whole numbers and fractions, which its signal may tell apart",
}
"""The settings that a user does not write, or whose values are hashes, with what a change of each means."""


def changes(old: Manifest, new: Manifest) -> list[Change]:
    """List the differences between two manifests that would alter stored numbers. `new` is `extended(old, spec)`."""
    all_groups = list(old.groups)
    differences = []
    for field in fields(old.conditions):
        before = getattr(old.conditions, field.name)
        after = getattr(new.conditions, field.name)
        if before != after:
            differences.append(Change(_describe_change(field.name, before, after), all_groups))
    if old.method_revision != new.method_revision:
        differences.append(Change("this release of pmu-campaign computes the tests differently", all_groups))
    for path, group in old.groups.items():
        before = {"kind": group.kind} | group.settings
        after = {"kind": new.groups[path].kind} | new.groups[path].settings
        for key in before | after:
            if json.dumps(before.get(key)) != json.dumps(after.get(key)):
                what = _IN_WORDS.get(key) or _describe_change(key, before.get(key), after.get(key))
                differences.append(Change(what, [path]))
    for key, estimator in old.estimators.items():
        if edited := new.estimators[key].edits_since(estimator):
            differences.append(Change(f"{', '.join(edited)} has changed", old.groups_with(key), key))
    return differences


def _describe_change(key: str, old: object, new: object) -> str:
    before, after = ("the default" if value is None else show(value) for value in (old, new))
    return f"{key} was {before} and is now {after}"


def extended(old: Manifest | None, spec: Spec) -> Manifest:
    """Return the manifest `old` with the spec's work appended, and marked as what the latest spec asks for.

    `old` is None for a new store. Groups that the spec no longer has are kept, and nothing in them is asked for.
    """
    estimators = dict(old.estimators) if old else {}
    for key, estimator_spec in spec.estimators_by_key.items():
        estimators[key] = _stored_estimator(estimator_spec, estimators.get(key))

    old_groups = old.groups if old else {}
    entries = _group_estimators(spec)
    groups = {}
    for group in spec.groups:
        groups[group.test.path] = _extended_group(old_groups.get(group.test.path), group, spec, entries)
    for path, old_group in old_groups.items():
        if path not in groups:
            groups[path] = old_group.model_copy(update={"current": None})

    versions = own_versions()
    other_versions = [known for known in old.versions if known != versions] if old else []
    return Manifest(
        name=spec.name,
        standard=spec.standard,
        spec=spec.text,
        conditions=spec.conditions,
        method_revision=METHOD_REVISION,
        search=spec.search,
        versions=[*other_versions, versions],
        estimators=estimators,
        groups=labelled(groups, estimators, spec.groups),
        refreshed=old.refreshed if old else {},
    )


def _stored_estimator(estimator_spec: EstimatorSpec, old: StoredEstimator | None) -> StoredEstimator:
    """Make the manifest's record of an estimator. `old` is its earlier record, if the store has one.

    If the code has not been edited since `old` was made, the new record keeps two things from `old`: the line endings
    (LF or CRLF) of its files, which affect their hashes, and what was found out about how to call the code.
    """
    if old:
        estimator_spec = estimator_spec.with_line_ends_of(old.hashes, old.version)
    new = StoredEstimator(
        algorithm=estimator_spec.algorithm,
        parameters=dict(estimator_spec.parameters),
        sampling_rate=estimator_spec.sampling_rate,
        code=estimator_spec.code,
        hashes=estimator_spec.hashes,
        version=estimator_spec.version,
    )
    if old and old.code and new.code and not new.edits_since(old):  # it must run as it did for the stored numbers
        code = replace(new.code.as_probed(old.code), keeps_state=old.code.keeps_state)
        return new.model_copy(update={"code": code})
    return new


def appended(old: Iterable[Item], asked: Iterable[Item]) -> tuple[list[Item], list[int]]:
    """Append to `old` the items of `asked` that it lacks. Return the joined list, and each asked item's position."""
    positions = {item: position for position, item in enumerate(old)}
    chosen = [positions.setdefault(item, len(positions)) for item in asked]
    return list(positions), chosen


def _group_estimators(spec: Spec) -> dict[tuple[str, int], GroupEstimator]:
    """Describe each of a spec's estimators at each of its reporting rates, keyed by estimator's key and rate."""
    estimator_specs = {}
    for group in spec.groups:
        for estimator in group.estimators:
            estimator_specs[estimator.key, group.test.rules.reporting_rate] = estimator
    return {(key, rate): _group_estimator(estimator, spec, rate) for (key, rate), estimator in estimator_specs.items()}


def _group_estimator(estimator_spec: EstimatorSpec, spec: Spec, reporting_rate: int) -> GroupEstimator:
    """Configure an estimator at a reporting rate, to record its window's length in cycles and its latency.

    The label is left empty, to be set later.
    """
    if estimator_spec.is_device:
        return GroupEstimator(key=estimator_spec.key, label="", cycles=math.nan, look_ahead=None)
    setup, estimator = estimator_spec.configure(spec.conditions.nominal_frequency, reporting_rate, spec.standard)
    length = estimator.window_length or estimator.before + estimator.after + 1
    built_cycles = round((length - 1) * setup.nominal_frequency / setup.sampling_rate, 6)
    cycles = estimator_spec.parameters.get("cycles")
    return GroupEstimator(
        key=estimator_spec.key,
        label="",
        cycles=cycles if isinstance(cycles, int | float) else built_cycles,
        look_ahead=declared_latency(estimator, setup) if estimator.trusted_latency else None,
        latency_from_tag=True,
    )


def labelled(
    groups: dict[str, StoredGroup], estimators: dict[str, StoredEstimator], of_spec: Sequence[Group]
) -> dict[str, StoredGroup]:
    """Return the groups with a distinct label for each estimator, the same in all tests of a class.

    Verdicts are gathered by label. The estimators of `of_spec`, the spec's groups, get the spec's labels. An estimator
    that the spec no longer has is renamed if its label is taken.
    """
    by_class: dict[str, dict[str, EstimatorSpec]] = {group.performance_class: {} for group in groups.values()}
    for asked in of_spec:
        by_class[asked.test.rules.performance_class] |= {estimator.key: estimator for estimator in asked.estimators}
    for group in groups.values():
        for estimator in group.estimators:
            stored = estimators[estimator.key]
            retired = EstimatorSpec(stored.algorithm, stored.parameters, stored.sampling_rate, estimator.label)
            by_class[group.performance_class].setdefault(estimator.key, retired)

    labels = {}
    for performance_class, by_key in by_class.items():
        for key, distinct in zip(by_key, with_distinct_labels(list(by_key.values())), strict=True):
            labels[performance_class, key] = distinct.label

    relabelled = {}
    for path, group in groups.items():
        renamed = [
            estimator.model_copy(update={"label": labels[group.performance_class, estimator.key]})
            for estimator in group.estimators
        ]
        relabelled[path] = group.model_copy(update={"estimators": renamed})
    return relabelled


def _extended_group(
    old: StoredGroup | None, group: Group, spec: Spec, known: dict[tuple[str, int], GroupEstimator]
) -> StoredGroup:
    """Make the manifest's entry for one test of a spec, appended to its earlier entry `old` if there is one.

    `known` describes each estimator, by its key and the reporting rate.
    """
    test = group.test
    rules = test.rules
    by_key = {estimator.key: estimator for estimator in (old.estimators if old else [])}
    keys, asked_estimators = appended(by_key, (estimator.key for estimator in group.estimators))
    by_key |= {estimator.key: known[estimator.key, rules.reporting_rate] for estimator in group.estimators}
    acquisitions, asked_acquisitions = appended(old.acquisitions if old else [], spec.acquisitions)
    points, asked_points = appended(old.points if old else [], (tuple(point.values()) for point in group.points))
    durations = list(old.durations if old else [])
    for position, point in zip(asked_points, group.points, strict=True):
        if position == len(durations):
            durations.append(test.kind.scored_seconds(rules, point))

    time = old.time if old else None
    if test.kind.traced:
        asked_durations = [durations[position] for position in asked_points]
        longest = group.points[asked_durations.index(max(asked_durations))]
        times = test.kind.times(rules, longest)
        step = (times[-1] - times[0]) / max(1, len(times) - 1)
        if time is None or len(times) > time.count:
            time = TimeAxis(start=times[0], step=float(f"{step:.13g}"), count=len(times))
    trials = max(spec.trials, old.trials if old else 0)
    chunks, chunk_names = chunks_for((len(keys), len(acquisitions), len(points), trials), old)
    # Recording one more metric means computing every record again, so an older group does that only for a limit.
    variables = list(record_variables(test.kind))
    if old:
        variables = [name for name in variables if name in old.variables or name in group.limits]
    return StoredGroup(
        name=test.name,
        performance_class=rules.performance_class,
        reporting_rate=rules.reporting_rate,
        standard=rules.edition,
        kind=test.kind.name,
        settings=test.kind.settings(),
        limits=group.limits,
        variables=variables,
        estimators=[by_key[key] for key in keys],
        acquisitions=acquisitions,
        points=points,
        durations=durations,
        trials=trials,
        time=time,
        chunks=chunks,
        chunk_names=chunk_names,
        current=Selection(
            estimators=asked_estimators, acquisitions=asked_acquisitions, points=asked_points, trials=spec.trials
        ),
        devices=old.devices if old else [],
    )
