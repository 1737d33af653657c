"""What a spec does to a manifest: what it adds, and which stored numbers it would alter."""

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
_SLAB_VALUES = 2**21
_MOST_ESTIMATORS = 8
_TOLERATED = 1.25
"""A grown group may have this many times the files of a fresh one."""


def chunks_for(shape: Shape, old: StoredGroup | None) -> tuple[Shape, ChunkNames]:
    best = _best(*shape)
    if old is None:
        return best, "default"
    if shape == old.shape or _scatter(shape, old.chunks, traced=bool(old.time)) <= _TOLERATED:
        return old.chunks, old.chunk_names
    return best, "v2" if old.chunk_names == "default" else "default"


def _scatter(shape: Shape, chunks: Shape, *, traced: bool) -> float:
    """How many times more files these chunks take than the best. Traces share only their size along estimators."""
    ratios = [
        math.ceil(length / size) / math.ceil(length / best)
        for length, size, best in zip(shape, chunks, _best(*shape), strict=True)
    ]
    return max(math.prod(ratios), ratios[0] if traced else 0)


def _best(estimators: int, acquisitions: int, points: int, trials: int) -> Shape:
    """Choose chunks of about 256 kB, with room to grow, such that all trials of their cells fit in memory."""
    cells = max(1, min(512, _SLAB_VALUES // trials))
    cells = max(cells, min(2048, _CHUNK_VALUES // trials))  # few trials of many points would leave chunks near empty
    with_room = estimators if points * trials > _CHUNK_VALUES else max(estimators, 2)
    along_estimators = min(with_room, _MOST_ESTIMATORS, cells)
    along_points = min(max(points, 2), cells // along_estimators)
    room = _CHUNK_VALUES // (along_estimators * along_points)
    along_acquisitions = min(acquisitions, max(1, room // trials))
    return along_estimators, along_acquisitions, along_points, min(room // along_acquisitions, max(trials, 1024))


Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True)
class Change:
    """Something that stored numbers depend on is different now."""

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
    """List the differences that stored numbers depend on. `new` is `extended(old, spec)`."""
    everything = list(old.groups)
    found = [
        Change(_was(field.name, getattr(old.conditions, field.name), getattr(new.conditions, field.name)), everything)
        for field in fields(old.conditions)
        if getattr(old.conditions, field.name) != getattr(new.conditions, field.name)
    ]
    if old.method_revision != new.method_revision:
        found.append(Change("this release of pmu-campaign computes the tests differently", everything))
    for path, group in old.groups.items():
        before, after = ({"kind": g.kind} | g.settings for g in (group, new.groups[path]))
        for key in before | after:
            if json.dumps(before.get(key)) != json.dumps(after.get(key)):
                what = _IN_WORDS.get(key) or _was(key, before.get(key), after.get(key))
                found.append(Change(what, [path]))
    for key, estimator in old.estimators.items():
        if edited := new.estimators[key].edits_since(estimator):
            found.append(Change(f"{', '.join(edited)} has changed", old.groups_with(key), key))
    return found


def _was(key: str, old: object, new: object) -> str:
    before, after = ("the default" if value is None else show(value) for value in (old, new))
    return f"{key} was {before} and is now {after}"


def extended(old: Manifest | None, spec: Spec) -> Manifest:
    """The manifest with the spec's work appended, and the spec's selection marked."""
    known = old.estimators if old else {}
    estimators = known | {key: _stored(c, known.get(key)) for key, c in spec.estimators_by_key.items()}
    earlier = old.groups if old else {}
    pairs = {(c.key, group.test.rules.reporting_rate): c for group in spec.groups for c in group.estimators}
    described = {
        (key, rate): _group_estimator(estimator_spec, spec, rate) for (key, rate), estimator_spec in pairs.items()
    }
    groups = {group.test.path: _group(earlier.get(group.test.path), group, spec, described) for group in spec.groups}
    groups |= {
        path: group.model_copy(update={"current": None}) for path, group in earlier.items() if path not in groups
    }
    versions = own_versions()
    return Manifest(
        name=spec.name,
        standard=spec.standard,
        spec=spec.text,
        conditions=spec.conditions,
        method_revision=METHOD_REVISION,
        search=spec.search,
        versions=[*(known for known in (old.versions if old else []) if known != versions), versions],
        estimators=estimators,
        groups=labelled(groups, estimators, spec.groups),
        refreshed=old.refreshed if old else {},
    )


def _stored(estimator_spec: EstimatorSpec, old: StoredEstimator | None) -> StoredEstimator:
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
    """The old items followed by the new, and the position of each one asked for."""
    positions = {item: k for k, item in enumerate(old)}
    chosen = [positions.setdefault(item, len(positions)) for item in asked]
    return list(positions), chosen


def _group_estimator(estimator_spec: EstimatorSpec, spec: Spec, reporting_rate: int) -> GroupEstimator:
    if estimator_spec.is_device:
        return GroupEstimator(key=estimator_spec.key, label="", cycles=math.nan, look_ahead=None)
    setup, estimator = estimator_spec.configure(spec.conditions.nominal_frequency, reporting_rate, spec.standard)
    length = estimator.window_length or estimator.before + estimator.after + 1
    built = round((length - 1) * setup.nominal_frequency / setup.sampling_rate, 6)
    cycles = estimator_spec.parameters.get("cycles")
    return GroupEstimator(
        key=estimator_spec.key,
        label="",
        cycles=cycles if isinstance(cycles, int | float) else built,
        look_ahead=declared_latency(estimator, setup) if estimator.trusted_latency else None,
        latency_from_tag=True,
    )


def labelled(
    groups: dict[str, StoredGroup], estimators: dict[str, StoredEstimator], of_spec: Sequence[Group]
) -> dict[str, StoredGroup]:
    """Give each estimator one label in all tests of a class, since verdicts are gathered by label.

    The spec's estimators get its labels. One that it no longer has is renamed if its label is taken.
    """
    named: dict[str, dict[str, EstimatorSpec]] = {group.performance_class: {} for group in groups.values()}
    for asked in of_spec:
        named[asked.test.rules.performance_class] |= {c.key: c for c in asked.estimators}
    for group in groups.values():
        for estimator in group.estimators:
            stored = estimators[estimator.key]
            retired = EstimatorSpec(stored.algorithm, stored.parameters, stored.sampling_rate, estimator.label)
            named[group.performance_class].setdefault(estimator.key, retired)
    labels = {
        (name, key): distinct.label
        for name, by_key in named.items()
        for key, distinct in zip(by_key, with_distinct_labels(list(by_key.values())), strict=True)
    }

    def relabelled(group: StoredGroup) -> StoredGroup:
        renamed = [c.model_copy(update={"label": labels[group.performance_class, c.key]}) for c in group.estimators]
        return group.model_copy(update={"estimators": renamed})

    return {path: relabelled(group) for path, group in groups.items()}


def _group(
    old: StoredGroup | None, group: Group, spec: Spec, known: dict[tuple[str, int], GroupEstimator]
) -> StoredGroup:
    test, rules = group.test, group.test.rules
    by_key = {estimator.key: estimator for estimator in (old.estimators if old else [])}
    keys, asked_estimators = appended(by_key, (c.key for c in group.estimators))
    by_key |= {c.key: known[c.key, rules.reporting_rate] for c in group.estimators}
    acquisitions, asked_acquisitions = appended(old.acquisitions if old else [], spec.acquisitions)
    points, asked_points = appended(old.points if old else [], (tuple(p.values()) for p in group.points))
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
    shape = len(keys), len(acquisitions), len(points), max(spec.trials, old.trials if old else 0)
    chunks, chunk_names = chunks_for(shape, old)
    # Recording one more metric means computing every record again, so an older group does that only for a limit.
    variables = [n for n in record_variables(test.kind) if not old or n in old.variables or n in group.limits]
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
        trials=shape[3],
        time=time,
        chunks=chunks,
        chunk_names=chunk_names,
        current=Selection(
            estimators=asked_estimators, acquisitions=asked_acquisitions, points=asked_points, trials=spec.trials
        ),
        devices=old.devices if old else [],
    )
