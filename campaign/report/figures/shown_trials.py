"""Choosing the tests and the points at which a plot shows the estimate against the truth."""

from collections.abc import Sequence

import numpy as np

from campaign.errors import InputError, option
from campaign.judge.group_results import GroupResults
from campaign.judge.summary import rows_of
from campaign.report.figures.values import point_sets
from campaign.standard.kind import Point

_EVENT_SIZES = ("size", "depth", "length")
"""These axes of --by split the lines of a step or a dip that has them, and do not choose the test."""


def tests_to_show(groups: Sequence[GroupResults], quantity: str, error: str, by: Sequence[str]) -> list[GroupResults]:
    """Choose the tests in which to plot an estimated quantity against time. They are all of one kind.

    A step in that quantity is preferred, and then any other test with a sudden event, such as a dip. Failing that, the
    test is chosen in which the quantity's metric `error` is largest. A test with a steady signal is chosen only if
    there is no other. The tests must have the axes `by`.
    """
    scored = [group for group in groups if error in group.kind.metrics]
    if not scored:
        raise InputError(
            f"{option('metric', quantity)}: these tests score no estimates; choose another with {option('test')}"
        )
    needed = set(by) - {"estimator", *_EVENT_SIZES}
    candidates = [group for group in scored if needed <= set(group.kind.axes)]
    if not candidates:
        raise InputError(
            f"{option('by')}: each line of the {quantity} is one trial; "
            "give axes of one test, such as size, or leave it out"
        )
    events = [group for group in candidates if group.kind.has_event]
    steps = [group for group in events if group.kind.stepped_quantity == quantity]
    if steps:
        chosen = min(steps, key=lambda group: group.kind.beyond_standard)
    elif events:
        chosen = events[0]
    else:
        moving = [group for group in candidates if not group.kind.is_steady]
        chosen = max(moving or candidates, key=lambda group: _largest_error(group, error))
    return [group for group in candidates if group.kind is chosen.kind]


def _largest_error(group: GroupResults, error: str) -> float:
    values = np.array([row.value for row in rows_of(group) if row.metric == error])
    return float(values[np.isfinite(values)].max(initial=0))


def largest_points(group: GroupResults, by: Sequence[str]) -> list[Point]:
    """Return the largest point, such as the deepest dip or the fastest modulation, for each value of the axes `by`."""
    largest = []
    for positions in point_sets(group, by):
        points = [group.points[position] for position in positions]
        largest.append(max(points, key=lambda point: [point[axis] for axis in group.kind.axes]))
    return largest
