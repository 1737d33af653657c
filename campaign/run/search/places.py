"""Where in a test's bands, and with which initial phases and hardware, a cell does worst."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.cell import Cell
from campaign.run.search.corners import Starts, ToleranceSearch
from campaign.run.search.effort import Effort, effort_for, scan_sizes
from campaign.run.search.optimiser import Heights, Optimiser, Pass, Space
from campaign.run.search.stages.random_sampling import draw_where_rough
from campaign.signals.fundamentals import Piecewise
from campaign.signals.hardware import Hardware, free_errors
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.kind import INSTANT, Point, delayed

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
_MOST_TURNS, _HIGHER = 3, 1.001
"""The hardware and the point are searched in turn, at most so often, while each turn raises a metric by this factor."""


class WorstPlace(NamedTuple):
    point: Point
    phases: tuple[float, ...]
    nearness: float
    """The largest ratio of a value to its limit."""
    hardware: Hardware | None = None
    delay: float = 0.0
    """The part of the point's instant that only moves it within the clock's second (s)."""


class WorstPlaces(NamedTuple):
    places: list[WorstPlace]
    drawn: int
    """The number of places that were drawn at random because the error is rough."""


def worst_places(cell: Cell, bands: Sequence[Band], *, thorough: bool, may_be_rough: bool = False) -> WorstPlaces:
    """The highest place of each metric that is near its limit, or else of the nearest.

    With `thorough`, that of every limited or headline metric. With `may_be_rough`, roughness is measured wherever a
    limit is near, and more places are drawn if it could decide.

    Under tolerances, ideal hardware is searched first, just as if there were none. The search then goes on within them.
    """
    search = _Search(cell, bands, thorough=thorough, may_be_rough=may_be_rough)
    search.refine()
    drawn = search.draw_where_rough()
    chosen = search.places_to_confirm(drawn)
    if cell.acquisition.tolerances:
        search.refine_within_tolerances()
        drawn += search.draw_where_rough()
        chosen += search.places_to_confirm(drawn) + search.highest_places()
    return WorstPlaces(search.described(np.unique(chosen).astype(np.int64)), drawn)


class _Search:
    """The scan of one cell, and the local searches that follow it."""

    def __init__(self, cell: Cell, bands: Sequence[Band], *, thorough: bool, may_be_rough: bool) -> None:
        self._cell, self._bands, self._thorough, self._may_be_rough = cell, bands, thorough, may_be_rough
        kind, first = cell.test.kind, bands[0].low
        self._effort = effort_for(cell, first)
        self._axes = [axis for axis in first if any(axis in band.varying for band in bands)]
        self._is_free = _free_phases(cell, first)
        self._errors = free_errors(cell.acquisition.tolerances, cell.conditions.phases)
        self._varies = bool(self._axes) or any(self._is_free)
        self._aligning = any(self._is_free) and len(cell.test.scenario(first).runs[0].tones) > 1

        scan = scan_sizes(cell, bands, self._effort) if self._varies else [1] * len(bands)
        space = Space(scan, len(self._axes), sum(self._is_free), settings=len(self._errors) + 1)
        self._optimiser = Optimiser(space, self._evaluate, cell.conditions.seed)
        self._limited = [name for name in self._optimiser.heights if name in cell.limits or name not in kind.metrics]
        self._wanted = list(dict.fromkeys([*self._limited, *kind.headline])) if thorough else self._limited
        self._enough_over = _OVER_UNDER_NOISE if cell.acquisition.is_noisy else 1

    def _evaluate(self, bands: Integers, positions: Floats, settings: Floats) -> Heights:
        points = self._points(bands, positions, settings)
        phases = self._phases(points, positions, settings)
        return self._cell.try_short_records(
            points, Phases.of(phases), self._builds(settings), one_report=self._aligning
        )

    def _points(self, bands: Integers, positions: Floats, settings: Floats) -> Sequence[Point]:
        shares = [dict(zip(self._axes, row, strict=True)) for row in positions[:, : len(self._axes)].tolist()]
        points = [self._bands[band].at(own) for band, own in zip(bands, shares, strict=True)]
        return list(map(delayed, points, self._delays(settings))) if settings[:, -1].any() else points

    def _delays(self, settings: Floats) -> list[float]:
        return [reports / self._cell.setup.reporting_rate for reports in settings[:, -1].tolist()]

    def _phases(self, points: Sequence[Point], positions: Floats, settings: Floats) -> Floats:
        """Each place's initial phases, in a row. A delayed ramp or step begins at the same angle as without delay."""
        phases = np.zeros((len(self._is_free), len(positions)))
        phases[self._is_free] = 2 * np.pi * positions[:, len(self._axes) :].T
        if self._is_free[0] and settings[:, -1].any():
            phases[0] -= 2 * np.pi * np.multiply(list(map(self._first_frequency, points)), self._delays(settings))
        return phases.T

    def _first_frequency(self, point: Point) -> float:
        signal = self._cell.test.scenario(point).runs[0]
        assert isinstance(signal.fundamental, Piecewise)
        return signal.nominal_frequency + signal.fundamental.stretches[0].deviation

    def _builds(self, settings: Floats) -> list[Hardware]:
        tolerances, phases = self._cell.acquisition.tolerances, self._cell.conditions.phases
        return [Hardware.at(tolerances, phases, shares) for shares in settings[:, :-1].tolist()] if tolerances else []

    def _finite(self) -> list[str]:
        return [name for name in self._wanted if np.isfinite(self._optimiser.highest(name))]

    def refine(self, scans: Starts | None = None) -> None:
        """Search locally along the test's axes and the phases.

        Under tolerances, `scans` holds the scan's places, each at its worst corner.
        """
        optimiser, effort, finite = self._optimiser, self._effort, self._finite()
        if self._aligning:  # however low the scan is: random phases fall far short of aligned ones
            for name in finite:
                optimiser.align(name, _ALIGNING, scans[name] if scans else optimiser.scan)
            return
        metrics = self._cell.test.kind.metrics
        worth = [name for name in finite if _worth_refining(optimiser.heights[name], name in metrics, effort)]
        rounds = effort.corner_rounds if scans else effort.rounds
        optimiser.refine(finite if self._thorough else worth, rounds, effort.spacing)

    def refine_within_tolerances(self) -> None:
        """Give each place of the scan its own worst corner. Then search the hardware and the point in turn."""
        optimiser, effort, cell = self._optimiser, self._effort, self._cell
        if not (objectives := self._finite()):
            return
        can_be_delayed = cell.acquisition.clock_drift and INSTANT in self._bands[0].low
        tolerances = ToleranceSearch(optimiser, self._errors, cell.setup.reporting_rate if can_be_delayed else 1)
        ideal_peaks = [optimiser.best(name) for name in objectives]
        origins = np.union1d(optimiser.scan, ideal_peaks)
        scans = tolerances.to_worst_corners(origins, objectives)

        starts = {}
        for name in self._worth_climbing(objectives):
            starts[name] = optimiser.peaks(name, effort.corner_starts, effort.spacing)
            if not effort.is_costly:  # a ramp's worst report with ideal hardware may need the jump just beside it
                starts[name] = np.union1d(starts[name], scans[name][origins == ideal_peaks[objectives.index(name)]])
        tolerances.try_each_error(tolerances.try_every_delay(starts))
        for _ in range(_MOST_TURNS):
            before = {name: optimiser.highest(name) for name in objectives}
            self.refine(scans)
            if not (raised := self._raised_since(before)):
                break
            before = {name: optimiser.highest(name) for name in objectives}
            best = {name: np.array([optimiser.best(name)]) for name in raised}
            tolerances.try_each_error(best if effort.is_costly else tolerances.try_every_delay(best))
            if not self._raised_since(before):
                break

    def _worth_climbing(self, objectives: Sequence[str]) -> list[str]:
        nearest = max(objectives, key=self._optimiser.highest)
        least = 0.0 if self._thorough else self._effort.worth_refining
        return [name for name in objectives if name == nearest or self._optimiser.highest(name) >= least]

    def _raised_since(self, before: Mapping[str, float]) -> list[str]:
        names = self._worth_climbing(list(before))
        return [name for name in names if self._optimiser.highest(name) > _HIGHER * before[name]]

    def _near_a_limit(self) -> list[str]:
        return [name for name in self._limited if self._optimiser.highest(name) >= _MAY_ROUND_OVER]

    def draw_where_rough(self) -> int:
        """Draw more places if rounding could take a metric over its limit, and return how many."""
        if not (self._may_be_rough and self._varies and (near := self._near_a_limit())):
            return 0
        samples = self._cell.samples_per_short_record(self._bands[0].low, one_report=self._aligning)
        return draw_where_rough(self._optimiser, near, samples, self._enough_over)

    def places_to_confirm(self, drawn: int) -> list[int]:
        optimiser = self._optimiser
        # A ripple only guides the search: where it passes its threshold, the response time is over its limit.
        metrics = [name for name in self._wanted if name in self._cell.test.kind.metrics]
        chosen = list(map(optimiser.best, metrics)) if self._thorough else _few_best(optimiser, metrics, self._effort)
        # An estimate that is not finite fails, limit or no limit.
        chosen += [optimiser.best(name) for name, heights in optimiser.heights.items() if np.isinf(heights).any()]
        if drawn:
            chosen += optimiser.over(self._near_a_limit(), 1.0)[: self._enough_over].tolist()
        return chosen

    def highest_places(self) -> list[int]:
        """The highest place of each way to fail, however far from failing it is."""
        return list(map(self._optimiser.best, self._limited))

    def described(self, places: Integers) -> list[WorstPlace]:
        optimiser = self._optimiser
        positions, settings = optimiser.positions[places], optimiser.settings[places]
        points = self._points(optimiser.bands[places], positions, settings)
        phases = self._phases(points, positions, settings).tolist()
        builds, delays = self._builds(settings), self._delays(settings)
        return [
            WorstPlace(
                points[k],
                tuple(phases[k]),
                nearness=max((optimiser.heights[name][place] for name in self._limited), default=0.0),
                hardware=builds[k] if builds else None,
                delay=delays[k],
            )
            for k, place in enumerate(places)
        ]


def _worth_refining(scan: Floats, is_metric: bool, effort: Effort) -> bool:
    """Whether a local search might cross the limit, or else add a hundredth to a value that is reported."""
    highest = scan.max()
    if highest < effort.worth_refining:
        return False
    if not effort.smooth:
        return True
    spread = highest - scan.min()
    might_cross = highest <= 1 < highest + spread
    return bool(might_cross or (is_metric and spread > _SPREAD_WORTH_REFINING * highest))


def _few_best(optimiser: Optimiser, metrics: Sequence[str], effort: Effort) -> list[int]:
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
