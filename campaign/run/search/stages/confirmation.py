"""Stage 4, confirmation: the worst candidates run as whole trials, with noise. Only such trials are stored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from campaign.run.search.cell import Cell
from campaign.run.search.space import Candidate
from campaign.run.search.state import SearchState
from campaign.run.search.worst_cases import WorstCases

_TRIALS_NEAR_A_LIMIT, _NEAR = 4, 0.8
"""Under noise, a candidate gets this many trials if it is over this share of a limit."""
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
    cell.expect(built.search_trials(candidate.point, trials, candidate.phases) for built, candidate, trials in planned)
    for built, candidate, trials in planned:
        worst.run(built, candidate.point, trials, candidate.phases)


def choose(state: SearchState) -> list[Candidate]:
    """Return the candidates to confirm: those on the shortlist, and the worst of all that were tried."""
    numbers = np.unique(state.shortlist + worst_so_far(state)).astype(np.int64)
    return state.space.describe(state.candidates, numbers, state.limited())


def worst_so_far(state: SearchState) -> list[int]:
    """List the highest candidate of each metric that is near its limit, or else of the nearest.

    A thorough search takes that of every limited or headline metric.
    """
    candidates = state.candidates
    # A ripple only guides the search: where it passes its threshold, the response time is over its limit.
    metrics = [name for name in state.wanted() if name in state.space.cell.test.kind.metrics]
    chosen = list(map(candidates.best, metrics)) if state.thorough else _few_best(state, metrics)
    # An estimate that is not finite fails, limit or no limit.
    return chosen + [candidates.best(name) for name, values in candidates.values.items() if np.isinf(values).any()]


def _few_best(state: SearchState, metrics: Sequence[str]) -> list[int]:
    """Choose few candidates for these metrics. One serves several, unless they are close to their limits."""
    candidates = state.candidates
    chosen: list[int] = []
    for name in sorted(metrics, key=candidates.highest, reverse=True):
        highest, reached = candidates.highest(name), candidates.values[name][chosen].max(initial=0.0)
        served = reached >= _AS_HIGH * highest and abs(highest - 1) > _CLOSE
        if not chosen or (highest >= state.effort.worth_refining and not served):
            chosen.append(candidates.best(name))
    return chosen
