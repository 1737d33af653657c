"""Stage 3 of the worst-case search: many random candidates, where the error does not vary smoothly.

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
"""With noise, this many candidates over a limit are sought, since noise changes how each of them rounds."""
_MOST_DRAWS = 2**17
"""The most candidates that one cell draws."""
_MOST_SAMPLES = 2**26
"""The most samples in those candidates, which bounds the cost of long records and high sampling rates."""
_FEWEST_DRAWS = 32
_FALL = 8.0
"""The factor by which the draws fall for each standard deviation between the highest value and the limit."""
_FAR = 12.0
"""The number of standard deviations beyond which a first, coarse measure of roughness rules out a failure."""
_LINE = np.arange(1, 6) / 300
"""The steps (turns) along which roughness is measured. Each changes a sample by up to two codes of 8 bits."""
_LINES = 8
_BATCHES = 16
_DRAWN_AROUND = 32
"""The number of high candidates that draws are made around."""
_DRAW_REACHES = (-5.0, -0.5)
"""The range of a draw's distance from its candidate, in powers of ten."""


def run(state: SearchState) -> None:
    """Try random candidates if rounding could take a metric over its limit.

    The highest that are over a limit are added to `state.shortlist`, to be run later as whole trials.
    """
    candidates = state.candidates
    near = _near_a_limit(state)
    if not (state.may_be_rough and candidates.dimensions.cube and near):
        return
    enough = _OVER_UNDER_NOISE if state.space.cell.acquisition.is_noisy else 1
    state.drawn += draw_where_rough(candidates, near, state.space.samples_per_candidate(), enough)
    if state.drawn:
        state.shortlist += candidates.over(_near_a_limit(state), 1.0)[:enough].tolist()


def _near_a_limit(state: SearchState) -> list[str]:
    """Name the objectives that are so near their limits that rounding might take them over."""
    return [name for name in state.limited() if state.candidates.highest(name) >= _MAY_ROUND_OVER]


def draw_where_rough(candidates: Candidates, objectives: Sequence[str], samples: int, enough: int) -> int:
    """Try random candidates for the objectives that rounding might take over their limits. Return how many were tried.

    The objectives are ratios to their limits. Rounding makes them jump between neighbouring candidates. The nearer an
    objective is to 1, in standard deviations of those jumps, the more candidates are drawn. Each candidate costs
    `samples` samples. The drawing stops once `enough` candidates are over 1.
    """

    def is_decided() -> bool:
        return len(candidates.over(objectives, 1.0)) >= enough

    def margin(name: str, deviation: float) -> float:
        """Return the distance from an objective's highest value to its limit, in standard deviations."""
        return (1 - candidates.highest(name)) / deviation if deviation else np.inf

    if is_decided():
        return 0
    near = [name for name in objectives if margin(name, _roughness(candidates, name, lines=1)) < _FAR]
    deviations = {name: _roughness(candidates, name, _LINES) for name in near}
    most = max(_FEWEST_DRAWS, min(_MOST_DRAWS, _MOST_SAMPLES // samples))
    drawn = 0
    while not is_decided():
        needed = {name: most / _FALL ** np.clip(margin(name, deviations[name]) - 1, 0, _FAR) for name in near}
        wanting = [name for name in near if needed[name] >= drawn + _FEWEST_DRAWS]
        if not wanting:
            break
        still_needed = int(max(needed.values())) - drawn
        batch_size = min(most // _BATCHES, max(drawn, most // 256))  # it starts small, and doubles
        count = max(_FEWEST_DRAWS, min(still_needed, batch_size))
        _draw(candidates, wanting, count)
        drawn += count
    return drawn


def _draw(candidates: Candidates, objectives: Sequence[str], count: int) -> None:
    """Evaluate `count` random candidates: half of them anywhere, and half around the highest ones so far.

    The distances of the second half range over several powers of ten. All take their hardware errors from the highest
    candidates.
    """
    random = candidates.random
    coordinates = candidates.dimensions.cube
    nearby_count = count // 2
    highest = np.concatenate([candidates.top(name, _DRAWN_AROUND) for name in objectives])
    centres = random.choice(highest, nearby_count)
    reach = 10 ** random.uniform(*_DRAW_REACHES, (nearby_count, coordinates))
    nearby = candidates.positions[centres] + reach * random.uniform(-1, 1, reach.shape)
    origins = np.append(centres, random.choice(candidates.scan, count - nearby_count))
    positions = np.concatenate([nearby, random.random((count - nearby_count, coordinates))])
    settings = candidates.settings[np.resize(centres, count)]
    order = np.argsort(candidates.bands[origins], kind="stable")  # neighbours in one band are evaluated together
    candidates.add(origins[order], positions[order], settings[order])


def _roughness(candidates: Candidates, objective: str, lines: int) -> float:
    """Measure how much an objective jumps between close neighbours, as a standard deviation about a smooth curve.

    It is evaluated along a short line from each of its `lines` highest candidates.

    The lines change the first phase or, if there is none, lead along the first axis towards its middle. A second
    difference removes the curve, and has six times the variance of independent values.
    """
    origins = candidates.top(objective, lines)
    dimensions = candidates.dimensions
    directions = np.eye(dimensions.cube)
    if dimensions.phases:
        moves = np.outer(_LINE, directions[dimensions.axes])
    else:
        towards_middle = np.where(candidates.positions[origins, :1, None] < 0.5, 1, -1)
        moves = towards_middle * np.outer(_LINE, directions[0])
    tried = candidates.try_moves(origins, moves)
    values = candidates.values[objective][tried]
    if not np.isfinite(values).all():
        return 0.0
    return float(np.sqrt(np.mean(np.diff(values, 2) ** 2) / 6))
