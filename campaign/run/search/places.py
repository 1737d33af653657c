"""Where in a test's bands, and with which initial phases, a cell does worst."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.cell import Cell
from campaign.run.search.optimiser import Heights, Optimiser, Pass, Round, Space
from campaign.run.search.random_sampling import draw_where_rough
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.kind import Point


class _Effort(NamedTuple):
    per_point: int
    """Places of the scan for each of the standard's points. 12 leave under 0.009 Hz between two frequencies."""
    fewest: int
    """Places of the scan in all."""
    spacing: int
    rounds: Sequence[Round]
    worth_refining: float
    """The least nearness to a limit, in the scan, that gets a local search."""
    smooth: bool
    """Whether peaks are wide, so that the local search can be skipped if the first scan is flat."""


_NARROWING = [Round(32, 6)] * 2 + [Round(10, 16, leap=True)] + [Round(10, 8)] * 3 + [Round(4, 12)] * 5
_SHORT_RECORDS = _Effort(12, 96, 4, _NARROWING, 0.25, smooth=False)
_WHOLE_RECORDS = _Effort(13, 13, 1, [Round(3, 2)] * 2 + [Round(1, 2)] * 4, 0.45, smooth=True)
"""The effort for ramps, where a place costs as much as a trial, and only the start and the phase vary."""
_MANY_RUNS = _Effort(9, 9, 1, [Round(2, 2)] + [Round(1, 2)] * 4, 0.45, smooth=True)
"""The effort for steps, where a trial is a record for each shift."""
_ALIGNING = [
    Pass(32, (1 / 4, 1 / 2, 3 / 4)),
    Pass(16, (-1 / 8, 1 / 8, 1 / 2)),
    Pass(6, (-1 / 4, -1 / 16, 1 / 16, 1 / 4, 1 / 2)),
    *(Pass(3, (-1 / 8, -turn, turn, 1 / 8)) for turn in (1 / 16, 1 / 32, 1 / 64)),
]
"""The local search for a signal of several tones."""
_SPREAD_WORTH_REFINING = 0.1
"""The scan comes within a tenth of its own spread of a wide peak's top."""
_AS_HIGH = 0.997
"""The share of a metric's highest value at which another place will do instead."""
_CLOSE = 0.1
"""The distance from a limit, as a share of it, within which a metric gets a trial of its own."""
_MAY_ROUND_OVER = 0.4
"""The least nearness to a limit at which roughness is measured."""
_OVER_UNDER_NOISE = 16
"""The number of rough places over a limit that are run under noise, which changes how each of them rounds."""


class WorstPlace(NamedTuple):
    point: Point
    phases: tuple[float, ...]
    nearness: float
    """The largest ratio of a value to its limit."""


class WorstPlaces(NamedTuple):
    places: list[WorstPlace]
    drawn: int
    """The number of places that were drawn at random because the error is rough."""


def worst_places(cell: Cell, bands: Sequence[Band], *, thorough: bool, may_be_rough: bool = False) -> WorstPlaces:
    """The highest place of each metric that is near its limit, or else of the nearest.

    With `thorough`, that of every limited or headline metric. With `may_be_rough`, roughness is measured wherever a
    limit is near, and more places are drawn if it could decide.
    """
    kind = cell.test.kind
    effort = _effort(cell, bands[0].low)
    axes = [axis for axis in bands[0].low if any(axis in band.varying for band in bands)]
    is_free = _free_phases(cell, bands[0].low)
    free = np.flatnonzero(is_free).tolist()
    aligning = bool(free) and len(cell.test.scenario(bands[0].low).runs[0].tones) > 1

    def places(numbers: Integers, positions: Floats) -> tuple[list[Point], Floats]:
        shares = [dict(zip(axes, row, strict=True)) for row in positions[:, : len(axes)].tolist()]
        phases = np.zeros((len(is_free), len(numbers)))
        phases[free] = 2 * np.pi * positions[:, len(axes) :].T
        return [bands[number].at(row) for number, row in zip(numbers, shares, strict=True)], phases

    def evaluate(numbers: Integers, positions: Floats) -> Heights:
        points, phases = places(numbers, positions)
        return cell.probe(points, Phases.of(phases.T), one_report=aligning)

    space = Space(_scan_sizes(cell, bands, effort) if axes or free else [1] * len(bands), len(axes), len(free))
    optimiser = Optimiser(space, evaluate, cell.conditions.seed)
    limited = [name for name in optimiser.heights if name in cell.limits or name not in kind.metrics]
    wanted = list(dict.fromkeys([*limited, *kind.headline])) if thorough else limited
    finite = [name for name in wanted if np.isfinite(optimiser.highest(name))]
    if aligning:  # however low the scan is: random phases fall far short of aligned ones
        for name in finite:
            optimiser.align(name, _ALIGNING)
    else:
        worth = [name for name in finite if _worth_refining(optimiser.heights[name], name in kind.metrics, effort)]
        optimiser.refine(finite if thorough else worth, effort.rounds, effort.spacing)

    drawn, enough = 0, _OVER_UNDER_NOISE if cell.acquisition.is_noisy else 1
    near = [name for name in limited if optimiser.highest(name) >= _MAY_ROUND_OVER]
    if may_be_rough and near and (axes or free):
        drawn = draw_where_rough(optimiser, near, cell.probe_samples(bands[0].low, one_report=aligning), enough)

    # A ripple only guides the search: where it passes its threshold, the response time is over its limit.
    metrics = [name for name in wanted if name in kind.metrics]
    chosen = [optimiser.best(name) for name in metrics] if thorough else _few_best(optimiser, metrics, effort)
    # An estimate that is not finite fails, limit or no limit.
    chosen += [optimiser.best(name) for name, heights in optimiser.heights.items() if np.isinf(heights).any()]
    if drawn:
        chosen += optimiser.over(near, 1.0)[:enough].tolist()
    best = np.unique(chosen).astype(np.int64)
    points, phases = places(optimiser.bands[best], optimiser.positions[best])
    worst = [
        WorstPlace(point, tuple(angles), max((optimiser.heights[name][place] for name in limited), default=0.0))
        for place, point, angles in zip(best, points, phases.T.tolist(), strict=True)
    ]
    return WorstPlaces(worst, drawn)


def _effort(cell: Cell, point: Point) -> _Effort:
    if cell.test.kind.dwells:
        return _SHORT_RECORDS
    return _WHOLE_RECORDS if len(cell.test.scenario(point).runs) == 1 else _MANY_RUNS


def _worth_refining(scan: Floats, is_metric: bool, effort: _Effort) -> bool:
    """Whether a local search might cross the limit, or else add a hundredth to a value that is reported."""
    highest = scan.max()
    if highest < effort.worth_refining:
        return False
    if not effort.smooth:
        return True
    spread = highest - scan.min()
    might_cross = highest <= 1 < highest + spread
    return bool(might_cross or (is_metric and spread > _SPREAD_WORTH_REFINING * highest))


def _few_best(optimiser: Optimiser, metrics: Sequence[str], effort: _Effort) -> list[int]:
    """The places to run as whole trials. One serves several metrics, unless they are close to their limits."""
    chosen: list[int] = []
    for name in sorted(metrics, key=optimiser.highest, reverse=True):
        highest, reached = optimiser.highest(name), optimiser.heights[name][chosen].max(initial=0.0)
        served = reached >= _AS_HIGH * highest and abs(highest - 1) > _CLOSE
        if not chosen or (highest >= effort.worth_refining and not served):
            chosen.append(optimiser.best(name))
    return chosen


def _free_phases(cell: Cell, point: Point) -> list[bool]:
    """For each column of `Phases`: whether the test's signal depends on it, and the campaign leaves it open."""
    signal = cell.test.scenario(point).runs[0]
    tones = [True] * len(signal.tones) or [False]
    used = [signal.angle is None, signal.fundamental.uses_phase, *tones]
    return [is_used and cell.conditions.initial_phase != "zero" for is_used in used]


def _scan_sizes(cell: Cell, bands: Sequence[Band], effort: _Effort) -> list[int]:
    standard = cell.test.kind.standard_points(cell.test.rules)
    counts = [effort.per_point * max(1, sum(point in band for point in standard)) for band in bands]
    return [max(count, -(-effort.fewest * count // sum(counts))) for count in counts]
