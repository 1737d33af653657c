"""The failures that stand from earlier specs.

A stored failure stands when a later spec no longer asks for it, if it is a failure of the standard's own test: taking
a point out of a spec does not fix the code.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from campaign.judge.doubt import values_in_doubt
from campaign.judge.limits import exceeds
from campaign.signals.acquisition import Acquisition
from campaign.standard.band import covered
from campaign.standard.kind import Point
from campaign.standard.ranges import standard_sweep
from campaign.standard.rules import Limits, Rules
from campaign.store.format.findings import Case, Finding
from campaign.store.format.manifest import GroupEstimator, Manifest, Selection, StoredGroup
from campaign.store.reader import Store
from campaign.tree.unlisted import StoredFailure

_VALUES_AT_ONCE = 2**21


def _current_groups(manifest: Manifest, rules: Rules) -> dict[str, StoredGroup]:
    groups = manifest.groups.items()
    return {path: group for path, group in groups if group.current and manifest.rules_of(group) == rules}


class FailureCriteria:
    """Decides which of a group's stored values still fail a configuration, wherever the spec now puts its points."""

    def __init__(self, manifest: Manifest, group: StoredGroup, findings: Sequence[Finding] = ()) -> None:
        self._estimators = manifest.estimators
        self._measurements = [finding for finding in findings if finding.request.coarse]
        self._group, self._rules = group, (rules := manifest.rules_of(group))
        self._kind, self._standard = group.asked_part().kind, group.kind_type()
        current = [
            other.asked_part() for other in _current_groups(manifest, rules).values() if other.kind == group.kind
        ]
        self._tests = [(part.limits, part.kind.bands(rules, part.points)) for part in current]
        self._own = self._kind.bands(rules, group.asked_part().points)
        sweep = standard_sweep(group.kind_type, rules, (point for part in current for point in part.points))
        self.ranges = self._standard.bands(rules, sweep)
        """The standard's ranges. No failure outside them stands."""

    def limits(self, point: Point | None = None) -> Limits:
        """Return the limits that a stored value is held to, at a point or else in general.

        Within a test's present sweep they are its own. Elsewhere they are the standard's, or looser ones where the
        spec has loosened them.
        """
        on_axes = {axis: point[axis] for axis in self._kind.axes} if point is not None else None
        if on_axes is not None and not covered(on_axes, self.ranges):
            return {}
        if on_axes is not None and covered(on_axes, self._own):
            return self._group.limits
        there = [limits for limits, bands in self._tests if on_axes is not None and covered(on_axes, bands)]
        asked = there or [limits for limits, _ in self._tests] or [self._group.limits]
        return {
            metric: max(limit, min(limits.get(metric, math.inf) for limits in asked))
            for metric, limit in self._standard.limits(self._rules).items()
            if metric not in self._not_comparable()
        }

    def failure(
        self, placed: GroupEstimator, acquisition: Acquisition, metric: str, case: Case, *, by_search: bool
    ) -> StoredFailure | None:
        """Return a case as a failure if it is over its limit, unless a finer measurement has replaced it."""
        limit = self.limits(case.point).get(metric, math.inf)
        if not exceeds(case.value, limit):
            return None
        in_doubt = not case.fine and self._is_in_doubt(placed, metric, case.value, limit)
        point, cell = self._kind.on_axes(case.point), (placed.key, acquisition)
        measurements = (found for found in self._measurements if (found.estimator, found.acquisition) == cell)
        if in_doubt and any(found.has_measured(metric, point, case.value) for found in measurements):
            return None
        return StoredFailure(
            label=placed.label,
            acquisition=acquisition,
            metric=metric,
            case=case,
            by_search=by_search,
            in_doubt=in_doubt,
        )

    def _is_in_doubt(self, placed: GroupEstimator, metric: str, value: float, limit: float) -> bool:
        estimator = self._estimators[placed.key]
        doubt = values_in_doubt(
            self._kind,
            self._rules,
            metric,
            limit,
            algorithm=estimator.algorithm,
            sampling_rate=estimator.sampling_rate,
            look_ahead_is_known=placed.look_ahead is not None,
        )
        return doubt is not None and value in doubt

    def _not_comparable(self) -> Sequence[str]:
        """List the metrics that the group's settings make differ from the standard's. A dwell may have any length."""
        kind = self._kind.model_copy(update={"duration": None}) if self._kind.dwells else self._kind
        standard = self._standard.resolved(self._rules)
        differing = {key for key, value in kind.settings().items() if standard.settings().get(key) != value}
        return (
            kind.not_comparable(standard) if differing <= {*kind.set_by_edition, *kind.internal_keys} else kind.metrics
        )


def stored_failures(store: Store, path: str, findings: Sequence[Finding], *, grid: bool) -> list[StoredFailure]:
    """Find the failures that stand in a group, for the latest spec's configurations: the worst per cell and metric.

    They come from `findings`, and with `grid` from the stored points and trials too. Of those in doubt, each point's
    worst is kept, since each point is measured by itself.
    """
    manifest, group = store.manifest, store.manifest.groups[path]
    rules, grid = manifest.rules_of(group), grid and not group.is_current()
    if group.kind not in rules.suite or not (grid or findings):
        return []
    part = group.asked_part()
    own = part.kind.bands(rules, part.points)
    unlisted = [
        found for found in findings if not all(covered(part.kind.on_axes(c.point), own) for c in found.worst.values())
    ]
    if not (grid or unlisted):
        return []
    current = _current_groups(manifest, rules).values()
    keys = {key for other in current for key in other.asked_keys()}
    acquisitions = {other.acquisitions[j] for other in current if other.current for j in other.current.acquisitions}
    estimators = [k for k, placed in enumerate(group.estimators) if placed.key in keys]
    columns = [j for j, acquisition in enumerate(group.acquisitions) if acquisition in acquisitions]
    if not (estimators and columns):
        return []
    criteria = FailureCriteria(manifest, group, findings)
    found = list(_on_the_grid(store, path, criteria, estimators, columns)) if grid else []
    found += _by_search(group, unlisted, criteria, estimators, columns)
    worst: dict[object, StoredFailure] = {}
    for failure in sorted(found, key=lambda failure: failure.case.value):
        point = tuple(part.kind.on_axes(failure.case.point).values()) if failure.in_doubt else None
        worst[failure.label, failure.acquisition, failure.metric, point] = failure
    return list(worst.values())


def narrowed_to_failures(manifest: Manifest, group: StoredGroup, failures: Sequence[StoredFailure]) -> StoredGroup:
    """Narrow a test that the spec no longer has to the cells that fail, within the standard's ranges and limits."""
    criteria = FailureCriteria(manifest, group)
    labels, acquisitions = {f.label for f in failures}, {f.acquisition for f in failures}
    positions = range(len(group.points))
    selection = Selection(
        estimators=[k for k, placed in enumerate(group.estimators) if placed.label in labels],
        acquisitions=[j for j, acquisition in enumerate(group.acquisitions) if acquisition in acquisitions],
        points=[k for k in positions if covered(group.point(k), criteria.ranges)] or list(positions),
        trials=group.trials,
    )
    limits = {metric: limit for metric, limit in criteria.limits().items() if np.isfinite(limit)}
    return group.model_copy(update={"current": selection, "limits": limits, "devices": []})


def _asks_for(group: StoredGroup, estimator: int, acquisition: int) -> bool:
    return bool(group.current and estimator in group.current.estimators and acquisition in group.current.acquisitions)


def _on_the_grid(
    store: Store, path: str, criteria: FailureCriteria, estimators: list[int], acquisitions: list[int]
) -> Iterator[StoredFailure]:
    group = store.manifest.groups[path]
    limits = [criteria.limits(group.point(position)) for position in range(len(group.points))]
    listed, trials = (set(group.current.points), group.current.trials) if group.current else (set(), 0)
    first_trial = np.array([trials if position in listed else 0 for position in range(len(group.points))])
    positions = [position for position, at in enumerate(limits) if at and first_trial[position] < group.trials]
    step = max(1, _VALUES_AT_ONCE // (len(group.estimators) * group.trials))
    metrics = [metric for metric in group.variables if any(metric in at for at in limits)]
    for metric, j, start in product(metrics, acquisitions, range(0, len(positions), step)):
        points = positions[start : start + step]
        region = slice(None), slice(j, j + 1), np.array(points), slice(None)
        values = store.arrays(path)[metric].read(region)[:, 0]
        over = exceeds(values, np.array([[limits[position].get(metric, math.inf)] for position in points]))
        over &= np.arange(group.trials) >= first_trial[points, None]
        for k in estimators:
            if not (_asks_for(group, k, j) or not group.current):
                continue
            for row in np.flatnonzero(over[k].any(axis=1)):
                trial = int(np.where(over[k, row], values[k, row], -np.inf).argmax())
                case = Case(value=values[k, row, trial], point=dict(group.point(points[row])), trial=trial)
                if failure := criteria.failure(
                    group.estimators[k], group.acquisitions[j], metric, case, by_search=False
                ):
                    yield failure


def _by_search(
    group: StoredGroup,
    findings: Sequence[Finding],
    criteria: FailureCriteria,
    estimators: list[int],
    acquisitions: list[int],
) -> Iterator[StoredFailure]:
    cells = {
        (group.estimators[k].key, group.acquisitions[j]): group.estimators[k]
        for k, j in product(estimators, acquisitions)
        if _asks_for(group, k, j) or not group.current
    }
    for finding in findings:
        if placed := cells.get((finding.estimator, finding.acquisition)):
            for metric, case in finding.worst.items():
                if failure := criteria.failure(placed, finding.acquisition, metric, case, by_search=True):
                    yield failure
