"""Values that were measured too coarsely to decide a verdict, and the finer measurements that replace them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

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
    """The worst cases of one configuration's metric, once fine measurements have replaced the coarse values."""

    grid: Case | None
    """The worst of the grid's trials whose values no finer measurement has replaced."""
    found: Case | None
    """The worst such case from the searches and the finer measurements themselves."""
    to_measure: list[Case]
    """The worst trials whose values are still in doubt."""


def doubt_of(group: GroupResults, keys: Mapping[str, Any], metric: str) -> Doubt | None:
    """Return the range of a metric's values that are too coarse to judge, or None if all can be judged.

    `keys` are the estimator's coordinates in the group, such as its algorithm and sampling rate.
    """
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
    """Return the range of an estimator's values of a metric that need a finer measurement to be judged, or None.

    `look_ahead_is_known` says that the estimator declares how far it reads beyond a report's time tag.
    """
    if not METRICS[metric].depends_on_trial and (algorithm == DEVICE or look_ahead_is_known):
        return None  # latency is then declared, and not measured
    # Only a user's code leaves its look-ahead unknown. Its name cannot tell: in an older store it may be a built-in's.
    return kind.doubt(rules, metric, limit, sampling_rate, own_code=not look_ahead_is_known)


def resolve(group: GroupResults, cell: Slab, metric: str, doubt: Doubt, search: CellSearch) -> Resolved:
    """Return one configuration's worst cases of a metric, leaving out the coarse values that were measured again.

    `cell` selects the configuration in `group`. `doubt` is the range of values that are too near the limit to judge
    without a finer measurement, and `search` holds those measurements. A measurement replaces the doubtful values at
    its point, up to the highest one that it was made for. The result also lists the cases that still need one.
    """

    def stands(case: Case) -> bool:
        """Tell whether no finer measurement has replaced a case."""
        point = group.as_run.on_axes(case.point)
        return case.fine or case.value not in doubt or measured_value(search, metric, point, case.value) is None

    on_grid = list(filter(stands, _worst_trials(group, cell, metric)))
    by_search = list(filter(stands, search.cases.get(metric, ())))
    to_measure = [case for case in (*on_grid, *by_search) if not case.fine and case.value in doubt]
    return Resolved(_worst(on_grid), _worst(by_search), to_measure)


def measured_value(search: CellSearch, metric: str, point: Point, coarse: float) -> float | None:
    """Return the finely measured value that replaces a `coarse` value of a metric at a point, or None.

    A measurement counts if it was made there for a coarse value at least as high.
    """
    covering = [finding for finding in search.measurements if finding.has_measured(metric, point, coarse)]
    return max((finding.worst[metric].value for finding in covering), default=None)


def _worst(cases: Sequence[Case]) -> Case | None:
    return max(cases, key=lambda case: case.value, default=None)


def _worst_trials(group: GroupResults, cell: Slab, metric: str) -> list[Case]:
    """List the few trials with the highest values of a metric at each point of a test's grid.

    `cell` selects the results of one estimator under one acquisition.
    """
    by_point = (values for points in cell.parts for values in group.read(metric, cell, points)[0])
    cases = []
    for point, by_trial in zip(group.points, by_point, strict=True):
        worst_first = np.argsort(-by_trial, kind="stable")
        for index in worst_first[:_TRIALS_MEASURED]:
            if not math.isnan(by_trial[index]):
                cases.append(Case(value=float(by_trial[index]), point=dict(point), trial=int(group.trials[index])))
    return cases
