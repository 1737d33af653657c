"""The failures that were stored under earlier specs, and still count against a configuration.

A stored failure of one of the standard's own tests counts even when the latest spec no longer has its point. Taking a
point out of a spec does not fix the code.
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
    """Return, by path, the tests that the latest spec has in one class and at one reporting rate."""
    groups = manifest.groups.items()
    return {path: group for path, group in groups if group.current and manifest.rules_of(group) == rules}


class FailureCriteria:
    """Decides which of a test's stored values still fail a configuration, even if the spec has dropped their points."""

    def __init__(self, manifest: Manifest, group: StoredGroup, findings: Sequence[Finding] = ()) -> None:
        """Set up the criteria for the stored test `group`.

        `findings` are its stored searches and finer measurements. Only the measurements matter here.
        """
        rules = manifest.rules_of(group)
        self._rules = rules
        self._group = group
        self._estimators = manifest.estimators
        self._measurements = [finding for finding in findings if finding.request.coarse]
        self._kind = group.asked_part().kind
        self._standard = group.kind_type()
        self._own_bands = self._kind.bands(rules, group.asked_part().points)

        current = _current_groups(manifest, rules).values()
        same_kind = [other.asked_part() for other in current if other.kind == group.kind]
        self._current_tests = [(part.limits, part.kind.bands(rules, part.points)) for part in same_kind]
        """The limits and bands of each test of this kind in the latest spec."""
        sweep = standard_sweep(group.kind_type, rules, (point for part in same_kind for point in part.points))
        self.ranges = self._standard.bands(rules, sweep)
        """The standard's ranges of points. A failure outside them does not count."""

    def limits(self, point: Point | None = None) -> Limits:
        """Return the limits that a stored value at `point` must meet, or without a point the general ones.

        Within the range that this test now sweeps, they are the test's own. Elsewhere they are the standard's, or
        looser ones where the spec has loosened them. Outside the standard's ranges there are none.
        """
        spec_limits: list[Limits] = []
        if point is not None:
            on_axes = {axis: point[axis] for axis in self._kind.axes}
            if not covered(on_axes, self.ranges):
                return {}
            if covered(on_axes, self._own_bands):
                return self._group.limits
            spec_limits = [limits for limits, bands in self._current_tests if covered(on_axes, bands)]
        if not spec_limits:
            spec_limits = [limits for limits, _ in self._current_tests] or [self._group.limits]

        held_to = {}
        for metric, standard_limit in self._standard.limits(self._rules).items():
            if metric not in self._not_comparable():
                tightest_in_spec = min(limits.get(metric, math.inf) for limits in spec_limits)
                held_to[metric] = max(standard_limit, tightest_in_spec)
        return held_to

    def failure(
        self, placed: GroupEstimator, acquisition: Acquisition, metric: str, case: Case, *, by_search: bool
    ) -> StoredFailure | None:
        """Return a stored trial, `case`, as a failure if its value is over the metric's limit, and otherwise None.

        It is no failure if a finer measurement has replaced it. `placed` is the estimator, and `by_search` says whether
        the worst-case search found the trial.
        """
        limit = self.limits(case.point).get(metric, math.inf)
        if not exceeds(case.value, limit):
            return None
        in_doubt = not case.fine and self._is_in_doubt(placed, metric, case.value, limit)
        if in_doubt and self._was_measured(placed, acquisition, metric, case):
            return None
        return StoredFailure(
            label=placed.label,
            acquisition=acquisition,
            metric=metric,
            case=case,
            by_search=by_search,
            in_doubt=in_doubt,
        )

    def _was_measured(self, placed: GroupEstimator, acquisition: Acquisition, metric: str, case: Case) -> bool:
        """Tell whether a finer measurement of the same estimator and acquisition has replaced a case's value."""
        point = self._kind.on_axes(case.point)
        for finding in self._measurements:
            is_same_cell = (finding.estimator, finding.acquisition) == (placed.key, acquisition)
            if is_same_cell and finding.has_measured(metric, point, case.value):
                return True
        return False

    def _is_in_doubt(self, placed: GroupEstimator, metric: str, value: float, limit: float) -> bool:
        """Tell whether an estimator's value of a metric is too coarse to be judged against the limit."""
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
        """List the metrics to which the standard's limits do not apply, since this test measures them differently.

        A steady test's duration makes no difference.
        """
        kind = self._kind.model_copy(update={"duration": None}) if self._kind.dwells else self._kind
        standard = self._standard.resolved(self._rules)
        differing = {key for key, value in kind.settings().items() if standard.settings().get(key) != value}
        if differing <= {*kind.set_by_edition, *kind.internal_keys}:
            return kind.not_comparable(standard)
        return kind.metrics


def stored_failures(store: Store, path: str, findings: Sequence[Finding], *, grid: bool) -> list[StoredFailure]:
    """Find a test's stored failures that still count, though the latest spec no longer has their points or trials.

    They come from the search results in `findings`. If `grid` is true, the stored trials are read too. Only the latest
    spec's configurations count, each with its worst failure of each metric. Failures that still need a finer
    measurement are an exception: the worst at each point is kept, since each point is measured separately.
    """
    manifest = store.manifest
    group = manifest.groups[path]
    rules = manifest.rules_of(group)
    reads_grid = grid and not group.is_current()
    if group.kind not in rules.suite or not (reads_grid or findings):
        return []

    part = group.asked_part()
    bands = part.kind.bands(rules, part.points)
    outside_the_spec = []
    for finding in findings:
        if not all(covered(part.kind.on_axes(case.point), bands) for case in finding.worst.values()):
            outside_the_spec.append(finding)
    if not (reads_grid or outside_the_spec):
        return []
    estimators, acquisitions = _positions_still_in_use(manifest, group)
    if not (estimators and acquisitions):
        return []

    criteria = FailureCriteria(manifest, group, findings)
    failures = list(_on_the_grid(store, path, criteria, estimators, acquisitions)) if reads_grid else []
    failures += _by_search(group, outside_the_spec, criteria, estimators, acquisitions)
    worst: dict[object, StoredFailure] = {}
    for failure in sorted(failures, key=lambda failure: failure.case.value):
        point = tuple(part.kind.on_axes(failure.case.point).values()) if failure.in_doubt else None
        worst[failure.label, failure.acquisition, failure.metric, point] = failure
    return list(worst.values())


def _positions_still_in_use(manifest: Manifest, group: StoredGroup) -> tuple[list[int], list[int]]:
    """Return the positions of a group's estimators, and of its acquisitions, that the latest spec still has.

    They may be in any test of the group's class and reporting rate.
    """
    keys: set[str] = set()
    acquisitions: set[Acquisition] = set()
    for other in _current_groups(manifest, manifest.rules_of(group)).values():
        assert other.current
        keys.update(other.asked_keys())
        acquisitions.update(other.acquisitions[position] for position in other.current.acquisitions)
    return (
        [position for position, placed in enumerate(group.estimators) if placed.key in keys],
        [position for position, acquisition in enumerate(group.acquisitions) if acquisition in acquisitions],
    )


def narrowed_to_failures(manifest: Manifest, group: StoredGroup, failures: Sequence[StoredFailure]) -> StoredGroup:
    """Return a copy of a test that the spec no longer has, which selects only the configurations in `failures`.

    The copy keeps the points within the standard's ranges, and has the limits that stored values must still meet.
    """
    criteria = FailureCriteria(manifest, group)
    labels = {failure.label for failure in failures}
    acquisitions = {failure.acquisition for failure in failures}
    all_points = list(range(len(group.points)))
    standard_points = [position for position in all_points if covered(group.point(position), criteria.ranges)]
    selection = Selection(
        estimators=[position for position, placed in enumerate(group.estimators) if placed.label in labels],
        acquisitions=[position for position, stored in enumerate(group.acquisitions) if stored in acquisitions],
        points=standard_points or all_points,
        trials=group.trials,
    )
    limits = {metric: limit for metric, limit in criteria.limits().items() if np.isfinite(limit)}
    return group.model_copy(update={"current": selection, "limits": limits, "devices": []})


def _failure_counts(group: StoredGroup, estimator: int, acquisition: int) -> bool:
    """Tell whether a cell's stored failures count: the latest spec has the cell, or has dropped its whole test."""
    if not group.current:
        return True
    return estimator in group.current.estimators and acquisition in group.current.acquisitions


def _on_the_grid(
    store: Store, path: str, criteria: FailureCriteria, estimators: list[int], acquisitions: list[int]
) -> Iterator[StoredFailure]:
    """Yield the failures among a test's stored trials that the latest spec no longer asks for: the worst at each point.

    `estimators` and `acquisitions` are the positions to look at in the test's arrays.
    """
    group = store.manifest.groups[path]
    limits = [criteria.limits(group.point(position)) for position in range(len(group.points))]
    first_unlisted_trial = np.zeros(len(group.points), int)
    if group.current:
        first_unlisted_trial[list(group.current.points)] = group.current.trials
    to_read = [
        position
        for position in range(len(limits))
        if limits[position] and first_unlisted_trial[position] < group.trials
    ]
    points_at_once = max(1, _VALUES_AT_ONCE // (len(group.estimators) * group.trials))
    metrics = [metric for metric in group.variables if any(metric in at_point for at_point in limits)]

    for metric, acquisition, start in product(metrics, acquisitions, range(0, len(to_read), points_at_once)):
        points = to_read[start : start + points_at_once]
        region = slice(None), slice(acquisition, acquisition + 1), np.array(points), slice(None)
        values = store.arrays(path)[metric].read(region)[:, 0]  # of shape (estimators, points, trials)
        over = exceeds(values, np.array([[limits[position].get(metric, math.inf)] for position in points]))
        over &= np.arange(group.trials) >= first_unlisted_trial[points, None]
        for estimator in estimators:
            if not _failure_counts(group, estimator, acquisition):
                continue
            placed = group.estimators[estimator]
            for row in np.flatnonzero(over[estimator].any(axis=1)):
                trial = int(np.where(over[estimator, row], values[estimator, row], -np.inf).argmax())
                case = Case(value=values[estimator, row, trial], point=dict(group.point(points[row])), trial=trial)
                failure = criteria.failure(placed, group.acquisitions[acquisition], metric, case, by_search=False)
                if failure:
                    yield failure


def _by_search(
    group: StoredGroup,
    findings: Sequence[Finding],
    criteria: FailureCriteria,
    estimators: list[int],
    acquisitions: list[int],
) -> Iterator[StoredFailure]:
    """Yield the failures among the worst cases of `findings`, for the given estimator and acquisition positions."""
    placed_by_cell = {}
    for estimator, acquisition in product(estimators, acquisitions):
        if _failure_counts(group, estimator, acquisition):
            placed_by_cell[group.estimators[estimator].key, group.acquisitions[acquisition]] = group.estimators[
                estimator
            ]
    for finding in findings:
        placed = placed_by_cell.get((finding.estimator, finding.acquisition))
        if placed is None:
            continue
        for metric, case in finding.worst.items():
            failure = criteria.failure(placed, finding.acquisition, metric, case, by_search=True)
            if failure:
                yield failure
