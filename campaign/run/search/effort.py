"""How many candidates the search tries in each kind of test, by what a candidate costs there."""

from collections.abc import Sequence
from typing import NamedTuple

from campaign.run.search.cell import Cell
from campaign.standard.kind import Point


class Round(NamedTuple):
    """One round of a local search, which tries random steps from each of its `starts` best candidates so far."""

    starts: int
    steps: int
    """The number of steps that are tried from each start."""
    leap: bool = False
    """Whether a step may go to any initial phase, so that the search can escape from a lower peak."""


class Effort(NamedTuple):
    """How many candidates each stage of a worst-case search tries, in one kind of test."""

    per_point: int
    """The candidates that the first scan tries for each of the standard's test points. With 12, neighbouring
    frequencies are less than 0.009 Hz apart."""
    fewest: int
    """The fewest candidates that the first scan tries in all."""
    spacing: int
    """The least distance between two starts of the local search, in candidates of the scan."""
    rounds: Sequence[Round]
    """The local search with ideal hardware."""
    worth_refining: float
    """A metric gets a local search only if the first scan takes it to at least this share of its limit."""
    smooth: bool
    """Whether peaks are wide, so that the local search can be skipped if the first scan is flat."""
    corner_rounds: Sequence[Round]
    """The local search under tolerances."""
    corner_starts: int
    """The number of each metric's highest candidates from which the hardware is varied closely."""
    is_costly: bool = False
    """Whether a candidate costs so much that each metric gets only one pass through a drifting clock's second."""


_NARROWING = [Round(32, 6)] * 2 + [Round(10, 16, leap=True)] + [Round(10, 8)] * 3 + [Round(4, 12)] * 5
_SHORT_RECORDS = Effort(
    per_point=12,
    fewest=96,
    spacing=4,
    rounds=_NARROWING,
    worth_refining=0.25,
    smooth=False,
    corner_rounds=_NARROWING,
    corner_starts=8,
)
"""The effort for steady and modulated signals, where a candidate is only a few reports."""
_WHOLE_RECORDS = Effort(
    per_point=13,
    fewest=13,
    spacing=1,
    rounds=[Round(3, 2)] * 2 + [Round(1, 2)] * 4,
    worth_refining=0.45,
    smooth=True,
    corner_rounds=[Round(4, 8)] * 2 + [Round(2, 8)] * 6,
    corner_starts=4,
)
"""The effort for ramps, where a candidate costs as much as a trial, and only the start and the phase vary."""
_MANY_RUNS = Effort(
    per_point=9,
    fewest=9,
    spacing=1,
    rounds=[Round(2, 2)] + [Round(1, 2)] * 4,
    worth_refining=0.45,
    smooth=True,
    corner_rounds=[Round(2, 4)] + [Round(1, 4)] * 4,
    corner_starts=1,
    is_costly=True,
)
"""The effort for steps, where a trial is a record for each shift."""


def effort_for(cell: Cell, point: Point) -> Effort:
    """Choose how many candidates to try in a cell: many for a steady signal, fewer for a ramp, fewest for a step."""
    if cell.test.kind.dwells:
        return _SHORT_RECORDS
    return _WHOLE_RECORDS if len(cell.test.scenario(point).runs) == 1 else _MANY_RUNS
