"""Stage 3, random sampling: many more candidates where the error is rough.

Rounding in a converter, or in fixed-point or single-precision code, makes the error jump between neighbours.
No slope leads to the worst of them, so they are drawn at random: the nearer a limit, the more.
"""

from collections.abc import Sequence

import numpy as np

from campaign.run.search.candidates import Candidates
from campaign.run.search.state import SearchState

_MAY_ROUND_OVER = 0.4
"""The least ratio to a limit at which roughness is measured."""
_OVER_UNDER_NOISE = 16
"""The number of candidates over a limit that are run under noise, which changes how each of them rounds."""
_MOST_DRAWS, _MOST_SAMPLES = 2**17, 2**26
"""The most that one cell draws. The second bounds the cost of long records and high sampling rates."""
_FEWEST_DRAWS = 32
_FALL = 8.0
"""The factor by which the draws fall for each standard deviation between the highest value and the limit."""
_FAR = 12.0
"""The number of standard deviations beyond which a first, coarse measure of roughness rules out a failure."""
_LINE = np.arange(1, 6) / 300
"""The steps (turns) along which roughness is measured. Each changes a sample by up to two codes of 8 bits."""
_LINES = 8
_BATCHES = 16
_DRAWN_AROUND, _DRAW_REACHES = 32, (-5.0, -0.5)
"""The number of high candidates that draws are made around, and the range of their reach, in powers of ten."""


def run(state: SearchState) -> None:
    """Draw more candidates if rounding could take a metric over its limit. Shortlist the highest that are over."""
    candidates, near = state.candidates, _near_a_limit(state)
    if not (state.may_be_rough and candidates.dimensions.cube and near):
        return
    enough = _OVER_UNDER_NOISE if state.space.cell.acquisition.is_noisy else 1
    state.drawn += draw_where_rough(candidates, near, state.space.samples_per_candidate(), enough)
    if state.drawn:
        state.shortlist += candidates.over(_near_a_limit(state), 1.0)[:enough].tolist()


def _near_a_limit(state: SearchState) -> list[str]:
    return [name for name in state.limited() if state.candidates.highest(name) >= _MAY_ROUND_OVER]


def draw_where_rough(candidates: Candidates, objectives: Sequence[str], samples: int, enough: int) -> int:
    """Draw candidates for the objectives that roughness might take over 1, and return how many were drawn.

    Each candidate costs `samples` samples. The drawing stops once `enough` candidates are over 1.
    """

    def is_decided() -> bool:
        return len(candidates.over(objectives, 1.0)) >= enough

    def margin(name: str, deviation: float) -> float:
        return (1 - candidates.highest(name)) / deviation if deviation else np.inf

    if is_decided():
        return 0
    near = [name for name in objectives if margin(name, _roughness(candidates, name, 1)) < _FAR]
    deviations = {name: _roughness(candidates, name, _LINES) for name in near}
    most, drawn = max(_FEWEST_DRAWS, min(_MOST_DRAWS, _MOST_SAMPLES // samples)), 0
    while not is_decided():
        needed = {name: most / _FALL ** np.clip(margin(name, deviations[name]) - 1, 0, _FAR) for name in near}
        wanting = [name for name in near if needed[name] >= drawn + _FEWEST_DRAWS]
        if not wanting:
            break
        count = max(_FEWEST_DRAWS, min(int(max(needed.values())) - drawn, most // _BATCHES, max(drawn, most // 256)))
        _draw(candidates, wanting, count)
        drawn += count
    return drawn


def _draw(candidates: Candidates, objectives: Sequence[str], count: int) -> None:
    """Try random candidates: half of them anywhere, and half around the highest, at every scale.

    All have the settings of the highest candidates.
    """
    random, coordinates, around = candidates.random, candidates.dimensions.cube, count // 2
    highest = np.concatenate([candidates.top(name, _DRAWN_AROUND) for name in objectives])
    centres = random.choice(highest, around)
    reach = 10 ** random.uniform(*_DRAW_REACHES, (around, coordinates))
    nearby = candidates.positions[centres] + reach * random.uniform(-1, 1, reach.shape)
    origins = np.append(centres, random.choice(candidates.scan, count - around))
    positions = np.concatenate([nearby, random.random((count - around, coordinates))])
    settings = candidates.settings[np.resize(centres, count)]
    order = np.argsort(candidates.bands[origins], kind="stable")  # neighbours in one band are evaluated together
    candidates.add(origins[order], positions[order], settings[order])


def _roughness(candidates: Candidates, objective: str, lines: int) -> float:
    """The standard deviation of an objective about a smooth curve, along a line from each of its highest candidates.

    The lines change the first phase or, if there is none, lead along the first axis towards its middle. A second
    difference removes the curve, and has six times the variance of independent values.
    """
    origins, dimensions = candidates.top(objective, lines), candidates.dimensions
    directions = np.eye(dimensions.cube)
    if dimensions.phases:
        moves = np.outer(_LINE, directions[dimensions.axes])
    else:
        moves = np.where(candidates.positions[origins, :1, None] < 0.5, 1, -1) * np.outer(_LINE, directions[0])
    tried = candidates.try_moves(origins, moves)
    values = candidates.values[objective][tried]
    if not np.isfinite(values).all():
        return 0.0
    return float(np.sqrt(np.mean(np.diff(values, 2) ** 2) / 6))
