"""The step responses that the page plots.

A store keeps only errors and not estimates, so the trials with the worst overshoot and delay are computed again.
"""

import math
from typing import Any

import numpy as np

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.report.content import Section
from campaign.report.page.answer import rank
from campaign.report.page.words import limit_with_unit, value_with_unit
from campaign.run.replay import place_in_store, replay
from campaign.standard.step_response import StepShape
from campaign.standard.steps import Stepping
from campaign.store.reader import Store

MOST_REPLAYED = 12
"""In each class, only this many configurations run again, the best first, so that the page is quick to build."""
_SAME = 1e-4
"""The relative difference up to which a replay counts as giving the stored value."""


def step_responses(store: Store, section: Section, group: GroupResults) -> dict[str, Any] | None:
    """Return the data for the page's plots of a step test's responses, or None for any other kind of test.

    The responses are keyed by the position of each configuration in `section`. They come from running trials again.
    Only built-in methods are run, since building a page must never run code that came with a store.
    """
    if not issubclass(group.kind, Stepping):
        return None
    candidates = []
    for position, verdict in enumerate(section.verdicts):
        if group.name in verdict.by_test and _is_built_in(store, verdict.by_test[group.name]["overshoot"]):
            candidates.append(position)
    candidates.sort(key=lambda position: rank(section.verdicts[position]))

    by_metric: dict[str, dict[int, Any]] = {"overshoot": {}, "delay_time": {}}
    for position in candidates[:MOST_REPLAYED]:
        for metric, responses in by_metric.items():
            row = section.verdicts[position].by_test[group.name][metric]
            if shape := _replayed(store, row):
                responses[position] = _response(row, shape)
    return {
        "quantity": group.kind.stepped_quantity,
        "mostReplayed": MOST_REPLAYED,
        "overshootLimit": group.limits.get("overshoot", math.nan),
        "delayLimit": group.limits.get("delay_time", math.nan),
        "overshoot": by_metric["overshoot"],
        "delay": by_metric["delay_time"],
    }


def _is_built_in(store: Store, row: Row) -> bool:
    _, key = place_in_store(store, row)
    return store.manifest.estimators[key].is_built_in


def _replayed(store: Store, row: Row) -> StepShape | None:
    """Run a step test's worst trial for a row again, and return the shape of its response.

    Returns None if the row has no complete, finite result, or if the replay does not give the value in the tables.
    """
    if row.worst is None or not row.whole or not math.isfinite(row.value):
        return None
    trial = replay(store, row)
    if not math.isclose(trial.scores.values[row.metric][0], row.value, rel_tol=_SAME, abs_tol=1e-9):
        return None
    assert isinstance(trial.test.kind, Stepping)
    return trial.test.kind.shape(trial.test.rules, trial.point, trial.runs)


def _response(row: Row, shape: StepShape) -> dict[str, Any]:
    """Return the page's data for a step response, in % of the step, with a mark at its peak or half-way point."""
    if row.metric == "overshoot":
        mark_time = shape.t[shape.peak]
        mark_level = 100 * shape.level[shape.peak]
    else:
        mark_time = shape.half_way
        mark_level = 50
    return {
        "x": np.round(shape.t, 6).tolist(),
        "y": np.round(100 * shape.level, 2).tolist(),
        "mark": [float(mark_time), float(mark_level)],
        "value": value_with_unit(row),
        "limit": limit_with_unit(row),
    }
