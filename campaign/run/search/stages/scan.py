"""Stage 1 of the worst-case search: short signals without noise, spread evenly over a test's ranges and phases."""

import math
from collections.abc import Sequence

import numpy as np

from campaign.quantities import Floats
from campaign.run.search.candidates import Candidates, Dimensions, Evaluate
from campaign.run.search.cell import Cell
from campaign.run.search.effort import Effort, effort_for
from campaign.run.search.space import Space
from campaign.run.search.state import SearchState
from campaign.standard.band import Band

_END_SHARE = 0.015
"""The share of the scan at each end of the swept axis. Worst cases often lie there, so they get several phases."""
_SNAP = ([0.17, 0.42, 0.58, 0.83], [0.0, 0.5, 0.5, 1.0])
"""On the other axes, a sixth of the scan moves to each end, and a sixth to the middle: the nominal frequency."""


def run(cell: Cell, bands: Sequence[Band], *, thorough: bool, may_be_rough: bool = False) -> SearchState:
    """Begin a worst-case search with candidates spread evenly over `bands`, the ranges of the test's points.

    Return the state that the later stages carry on from. With `thorough`, they maximise even the metrics that are far
    from their limits. `may_be_rough` tells them that rounding may make the error jump between neighbouring candidates.
    """
    space = Space(cell, bands)
    effort = effort_for(cell, bands[0].low)
    candidates = scan_evenly(space.dimensions, space.evaluate, _sizes(space, effort), cell.conditions.seed)
    return SearchState(space, effort, candidates, thorough=thorough, may_be_rough=may_be_rough)


def _sizes(space: Space, effort: Effort) -> list[int]:
    """Choose how many candidates to try first in each range of a test, in proportion to the standard's points in it."""
    if not space.dimensions.cube:
        return [1] * len(space.bands)
    test = space.cell.test
    standard = test.kind.standard_points(test.rules)
    counts = []
    for band in space.bands:
        points_in_band = sum(point in band for point in standard)
        counts.append(effort.per_point * max(1, points_in_band))
    return [max(count, math.ceil(effort.fewest * count / sum(counts))) for count in counts]


def scan_evenly(dimensions: Dimensions, evaluate: Evaluate, sizes: Sequence[int], seed: int) -> Candidates:
    """Begin a search by evaluating evenly spread candidates. `sizes` gives their number in each range of points."""
    random = np.random.Generator(np.random.PCG64(seed))
    positions = [_even_positions(dimensions, count, random) for count in sizes]
    return Candidates(dimensions, evaluate, positions, random)


def _even_positions(dimensions: Dimensions, count: int, random: np.random.Generator) -> Floats:
    """Spread `count` positions evenly over the unit cube, in an array of shape (count, coordinates).

    The first axis takes equal steps, with both ends repeated. The other coordinates follow Roberts's additive sequence.
    If the only other coordinate is an initial phase, it takes equal steps too, in a scattered order. With an odd
    `count` those phases are also evenly spaced modulo half a turn, which is the period of most errors.
    """
    positions = np.empty((count, dimensions.cube))
    swept = min(dimensions.axes, 1)  # the number of swept axes, 0 or 1
    repeats = math.ceil(_END_SHARE * count) if count > 3 else 0
    positions[:, :swept] = np.pad(np.linspace(0, 1, count - 2 * repeats), repeats, "edge")[:, None]

    others = dimensions.cube - swept
    strides = _golden_ratio(others) ** -np.arange(1.0, others + 1)
    if others == dimensions.phases == 1:
        steps = round(count * strides[0])
        while math.gcd(steps, count) != 1:  # so that every step of the phase is visited once
            steps += 1
        strides[0] = steps / count
    positions[:, swept:] = (random.random(others) + np.outer(np.arange(count), strides)) % 1
    other_axes = slice(swept, dimensions.axes)
    positions[:, other_axes] = np.interp(positions[:, other_axes], *_SNAP)
    return positions


def _golden_ratio(dimensions: int) -> float:
    """Return the golden ratio generalised to several dimensions: the root of x ** (dimensions + 1) = x + 1."""
    ratio = 2.0
    for _ in range(40):  # a fixed-point iteration, which has converged by then
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return ratio
