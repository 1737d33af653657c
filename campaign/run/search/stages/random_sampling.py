"""Drawing many more places where the error is rough.

Rounding in a converter, or in fixed-point or single-precision code, makes the error jump between neighbouring places.
No slope leads to the worst of them, so they are drawn at random: the nearer a limit, the more.
"""

from collections.abc import Sequence

import numpy as np

from campaign.run.search.optimiser import Optimiser

_MOST_PLACES, _MOST_SAMPLES = 2**17, 2**26
"""The most that one cell draws. The second bounds the cost of long records and high sampling rates."""
_FEWEST_PLACES = 32
_FALL = 8.0
"""The factor by which the draws fall for each standard deviation between the highest value and the limit."""
_FAR = 12.0
"""The number of standard deviations beyond which a first, coarse measure of roughness rules out a failure."""
_LINE = np.arange(1, 6) / 300
"""The steps (turns) along which roughness is measured. Each changes a sample by up to two codes of 8 bits."""
_LINES = 8
_BATCHES = 16


def draw_where_rough(optimiser: Optimiser, objectives: Sequence[str], samples: int, enough: int) -> int:
    """Draw places for the objectives that roughness might take over 1, and return how many were drawn.

    Each place costs `samples` samples. The drawing stops once `enough` places are over 1.
    """

    def is_decided() -> bool:
        return len(optimiser.over(objectives, 1.0)) >= enough

    def margin(name: str, deviation: float) -> float:
        return (1 - optimiser.highest(name)) / deviation if deviation else np.inf

    if is_decided():
        return 0
    near = [name for name in objectives if margin(name, _roughness(optimiser, name, 1)) < _FAR]
    deviations = {name: _roughness(optimiser, name, _LINES) for name in near}
    most, drawn = max(_FEWEST_PLACES, min(_MOST_PLACES, _MOST_SAMPLES // samples)), 0
    while not is_decided():
        due = {name: most / _FALL ** np.clip(margin(name, deviations[name]) - 1, 0, _FAR) for name in near}
        wanting = [name for name in near if due[name] >= drawn + _FEWEST_PLACES]
        if not wanting:
            break
        count = max(_FEWEST_PLACES, min(int(max(due.values())) - drawn, most // _BATCHES, max(drawn, most // 256)))
        optimiser.draw(wanting, count)
        drawn += count
    return drawn


def _roughness(optimiser: Optimiser, objective: str, lines: int) -> float:
    """The standard deviation of an objective about a smooth curve, beside its highest places.

    A second difference removes the curve, and has six times the variance of independent values.
    """
    heights = optimiser.beside_highest(objective, lines, _LINE)
    if not np.isfinite(heights).all():
        return 0.0
    return float(np.sqrt(np.mean(np.diff(heights, 2) ** 2) / 6))
