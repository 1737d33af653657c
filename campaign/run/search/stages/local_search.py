"""Stage 2 of the worst-case search: small steps from the worst candidates of each metric to its local maximum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.candidates import Candidates, Starts
from campaign.run.search.effort import Round
from campaign.run.search.state import SearchState


class _Pass(NamedTuple):
    """One pass of a search that changes one coordinate at a time, from its `starts` highest candidates."""

    starts: int
    turns: Sequence[float]
    """The changes of each phase that are tried, in whole turns."""


_PASSES = [
    _Pass(32, (1 / 4, 1 / 2, 3 / 4)),
    _Pass(16, (-1 / 8, 1 / 8, 1 / 2)),
    _Pass(6, (-1 / 4, -1 / 16, 1 / 16, 1 / 4, 1 / 2)),
    *(_Pass(3, (-1 / 8, -turn, turn, 1 / 8)) for turn in (1 / 16, 1 / 32, 1 / 64)),
]
"""The local search for a signal of several tones."""
_SPREAD_WORTH_REFINING = 0.1
"""A wide peak is refined if the scan's values spread by more than this share of the highest. The scan itself misses the
top by at most a tenth of that spread."""
_AXIS_REACH = 0.5
"""The longest first step along an axis, as a share of its band."""
_PHASE_REACH = 0.2
"""The longest first step of an initial phase, in turns."""
_SHRINK = 0.75
"""The factor by which the steps shorten in each round."""


def run(state: SearchState, scan_at_corners: Starts | None = None) -> None:
    """Climb from the highest candidates towards each objective's local maximum, along the axes and initial phases.

    `scan_at_corners` is given once the hardware's tolerances are being searched. For each objective, it has the numbers
    of the search's first candidates, each with the hardware errors that are worst for it.
    """
    candidates = state.candidates
    effort = state.effort
    objectives = state.finite()
    if state.space.has_many_phases:  # however low the scan is: random phases fall far short of aligned ones
        for name in objectives:
            _align_phases(candidates, name, scan_at_corners[name] if scan_at_corners else candidates.scan)
        return
    if not state.thorough:
        objectives = [name for name in objectives if _is_worth_refining(state, name)]
    rounds = effort.corner_rounds if scan_at_corners else effort.rounds
    _climb(candidates, objectives, rounds, effort.spacing)


def _is_worth_refining(state: SearchState, objective: str) -> bool:
    """Tell whether a local search might take an objective over its limit, or raise a reported value by 1 %."""
    values = state.candidates.values[objective]
    highest = values.max()
    if highest < state.effort.worth_refining:
        return False
    if not state.effort.smooth:
        return True
    spread = highest - values.min()
    might_cross = highest <= 1 < highest + spread
    is_reported = objective in state.space.cell.test.kind.metrics
    return bool(might_cross or (is_reported and spread > _SPREAD_WORTH_REFINING * highest))


def _climb(candidates: Candidates, objectives: Sequence[str], rounds: Sequence[Round], spacing: int) -> None:
    """Climb each objective from its highest peaks: in each round, try random steps from each start and take the best.

    Each round drops the lowest starts and shortens the steps.

    Two starts lie at least `spacing` places apart among the search's first, evenly spaced candidates.
    """
    dimensions = candidates.dimensions
    if not objectives or not dimensions.cube:
        return
    starts = {name: candidates.peaks(name, rounds[0].starts, spacing) for name in objectives}
    is_phase = np.arange(dimensions.cube) >= dimensions.axes
    reach = np.where(is_phase, _PHASE_REACH, _AXIS_REACH)
    if dimensions.axes:
        reach[0] = min(_AXIS_REACH, 2 * spacing / max(candidates.scan_sizes))
    for kept, steps, leap in rounds:
        for name, numbers in starts.items():
            starts[name] = candidates.top(name, kept, among=numbers)
        origins = np.unique(np.concatenate(list(starts.values())))
        round_reach = np.where(is_phase, 0.5, reach / 4) if leap else reach
        tried = _try_around(candidates, origins, steps, round_reach)
        for name, numbers in starts.items():
            starts[name] = candidates.uphill(name, numbers, tried[np.searchsorted(origins, numbers)])
        reach *= _SHRINK


def _try_around(candidates: Candidates, origins: Integers, steps: int, reach: Floats) -> Integers:
    """Evaluate random steps from each origin candidate, and return the new candidates' numbers as (origins, steps).

    `reach` is the longest step along each coordinate. The steps come in opposite pairs, so one of each pair leads
    uphill.
    """
    moves = reach * candidates.random.uniform(-1, 1, (len(origins), steps // 2, len(reach)))
    moves *= candidates.random.random((len(origins), steps // 2, 1)) ** 0.5
    return candidates.try_moves(origins, np.concatenate([moves, -moves], axis=1))


def _align_phases(candidates: Candidates, objective: str, scan: Integers) -> None:
    """Maximise an objective for a signal of several tones, by changing one initial phase or test axis at a time.

    With many phases, a random step seldom leads upwards. But the error of a linear method is a sum with a term for each
    tone, so each tone's phase has a best value whatever the others are. `scan` has the numbers of the search's first
    candidates. Their random phases say little of where the sum is greatest, so the starts are spread evenly over them.
    """
    axes = candidates.dimensions.axes
    directions = np.eye(candidates.dimensions.cube)
    start_count = _PASSES[0].starts
    evenly_spread = scan[np.linspace(0, len(scan) - 1, start_count - 1).round().astype(np.int64)]
    starts = np.append(evenly_spread, candidates.best(objective))
    reach = 1 / start_count
    for kept, turns in _PASSES:
        starts = candidates.top(objective, kept, among=starts)
        moves = [np.outer(turns, direction) for direction in directions[axes:]]
        moves += [np.outer([-reach, -reach / 2, reach / 2, reach], direction) for direction in directions[:axes]]
        for along in moves:
            starts = candidates.uphill(objective, starts, candidates.try_moves(starts, along))
        reach *= _SHRINK
