"""Stage 4 of the worst-case search: its worst candidates are run as whole trials, with noise, and can be stored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from campaign.run.search.cell import Cell
from campaign.run.search.space import Candidate
from campaign.run.search.state import SearchState
from campaign.run.search.worst_cases import WorstCases

_NEAR = 0.8
"""A candidate is near a limit if it is over this share of it."""
_TRIALS_NEAR_A_LIMIT = 4
"""Under noise, the number of trials of a candidate that is near a limit."""
_AS_HIGH = 0.997
"""The share of a metric's highest value at which another candidate will do instead."""
_CLOSE = 0.1
"""The distance from a limit, as a share of it, within which a metric gets a trial of its own."""


def run(cell: Cell, candidates: Sequence[Candidate], worst: WorstCases) -> None:
    """Run whole trials of each candidate, and keep the worst in `worst`."""
    planned = []
    for candidate in candidates:
        count = _TRIALS_NEAR_A_LIMIT if cell.acquisition.is_noisy and candidate.ratio > _NEAR else 1
        planned.append((replace(cell, hardware=candidate.hardware), candidate, range(count)))
    cell.expect(
        on_hardware.search_trials(candidate.point, trials, candidate.phases)
        for on_hardware, candidate, trials in planned
    )
    for on_hardware, candidate, trials in planned:
        worst.run(on_hardware, candidate.point, trials, candidate.phases)


def choose(state: SearchState) -> list[Candidate]:
    """Return the candidates of a search that are to be run as whole trials.

    They are those that earlier stages put on `state.shortlist`, and the worst of all that were tried.
    """
    numbers = np.unique(state.shortlist + worst_so_far(state)).astype(np.int64)
    return state.space.describe(state.candidates, numbers, state.limited())


def worst_so_far(state: SearchState) -> list[int]:
    """List the numbers of the candidates that deserve a full trial: the highest of each metric that is near its limit.

    The metric nearest to its limit always gets one. In a thorough search (`search = "all"`), so does every metric that
    has a limit or is among the test's main results.
    """
    candidates = state.candidates
    # A step's late ripple is no metric. It only guides the search to response times that are over their limit.
    metrics = [name for name in state.wanted() if name in state.space.cell.test.kind.metrics]
    chosen = [candidates.best(name) for name in metrics] if state.thorough else _candidates_covering(state, metrics)
    # An estimate that is not finite fails, limit or no limit.
    return chosen + [candidates.best(name) for name, values in candidates.values.items() if np.isinf(values).any()]


def _candidates_covering(state: SearchState, metrics: Sequence[str]) -> list[int]:
    """Choose few candidates that between them reach the worst value of each metric that is near its limit.

    Values are compared as ratios to their limits. The metric with the highest ratio always gets its worst candidate.
    Any other gets its own if the chosen candidates fall short of its worst value, or if that is within a tenth of the
    limit.
    """
    candidates = state.candidates
    chosen: list[int] = []
    for name in sorted(metrics, key=candidates.highest, reverse=True):
        highest = candidates.highest(name)
        reached = candidates.values[name][chosen].max(initial=0.0)
        is_covered = reached >= _AS_HIGH * highest and abs(highest - 1) > _CLOSE
        if not chosen or (highest >= state.effort.worth_refining and not is_covered):
            chosen.append(candidates.best(name))
    return chosen
