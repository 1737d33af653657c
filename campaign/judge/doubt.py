"""Values that are too coarse to decide a verdict, and the measurements that replace them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from campaign.estimators.registry import BUILT_IN
from campaign.judge.group_results import GroupResults, Slab
from campaign.judge.searches import CellSearch
from campaign.spec.estimator import DEVICE
from campaign.standard.kind import Doubt, Kind, Point
from campaign.standard.metrics import METRICS
from campaign.standard.rules import Rules
from campaign.store.format.findings import Case

_TRIALS_MEASURED = 4
"""The number of a point's trials that are measured again, from the worst down."""


class Resolved(NamedTuple):
    """One metric of one cell, without the coarse values that a measurement has replaced."""

    grid: Case | None
    """The worst of the grid's trials that are left."""
    found: Case | None
    """The worst of the cases that are left from searches and measurements."""
    to_measure: list[Case]
    """The worst trials whose values are still in doubt."""


def doubt_of(group: GroupResults, keys: Mapping[str, Any], metric: str) -> Doubt | None:
    """Return the values of a metric that need a measurement, for the estimator with these coordinates."""
    if metric not in group.limits or metric in group.facts.not_comparable:
        return None
    return values_in_doubt(
        group.as_run,
        group.rules,
        metric,
        group.limits[metric],
        algorithm=keys["algorithm"],
        sampling_rate=keys["sampling_rate"],
        look_ahead_is_known=not math.isnan(keys["look_ahead"]),
    )


def values_in_doubt(
    kind: Kind,
    rules: Rules,
    metric: str,
    limit: float,
    *,
    algorithm: str,
    sampling_rate: float,
    look_ahead_is_known: bool,
) -> Doubt | None:
    """Return the values of an estimator's metric that decide nothing until they are measured finely, if any."""
    if not METRICS[metric].depends_on_trial and (algorithm == DEVICE or look_ahead_is_known):
        return None  # latency is then declared, and not measured
    return kind.doubt(rules, metric, limit, sampling_rate, own_code=algorithm not in BUILT_IN)


def resolve(group: GroupResults, cell: Slab, metric: str, doubt: Doubt, search: CellSearch) -> Resolved:
    """Sort one cell's values. A measurement replaces those in doubt at its point, up to the highest that it took."""

    def stands(case: Case) -> bool:
        at = group.as_run.on_axes(case.point)
        return case.fine or case.value not in doubt or measured_value(search, metric, at, case.value) is None

    on_grid = list(filter(stands, _worst_trials(group, cell, metric)))
    found = list(filter(stands, search.cases.get(metric, ())))
    to_measure = [case for case in (*on_grid, *found) if not case.fine and case.value in doubt]
    return Resolved(_worst(on_grid), _worst(found), to_measure)


def measured_value(search: CellSearch, metric: str, point: Point, coarse: float) -> float | None:
    """Return the fine value at a point, if a measurement there took a coarse value at least as high as this one."""
    fine = [found.worst[metric].value for found in search.measurements if found.has_measured(metric, point, coarse)]
    return max(fine, default=None)


def _worst(cases: Sequence[Case]) -> Case | None:
    return max(cases, key=lambda case: case.value, default=None)


def _worst_trials(group: GroupResults, cell: Slab, metric: str) -> list[Case]:
    by_point = (values for points in cell.parts for values in group.read(metric, cell, points)[0])
    return [
        Case(value=float(values[k]), point=dict(point), trial=int(group.trials[k]))
        for point, values in zip(group.points, by_point, strict=True)
        for k in np.argsort(-values, kind="stable")[:_TRIALS_MEASURED]
        if not math.isnan(values[k])
    ]
