"""Searching one cell. The finding depends on the unit alone, and not on the grid's trials or on the workers.

Short records without noise only guide the search. Every value that is kept comes from a whole trial through the
whole acquisition chain, within the standard's ranges unless the spec goes beyond them, and `replay` reproduces it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from campaign.estimators.registry import BUILT_IN
from campaign.judge.limits import exceeds
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats
from campaign.run.compute import configured
from campaign.run.search.angle_wrapping import wrapping_places
from campaign.run.search.batches import WholeTrials
from campaign.run.search.cell import Cell
from campaign.run.search.corners import at_first_corner, over_corners
from campaign.run.search.fine_steps import EventCell
from campaign.run.search.journal import Journal, Pause, Piece, Progress
from campaign.run.search.linear_noise import search_trials
from campaign.run.search.long_run import long_runs_of
from campaign.run.search.noise import chance_of_failing, only_noise_fails
from campaign.run.search.places import WorstPlace, worst_places
from campaign.run.trials import as_estimator_error
from campaign.signals.acquisition import Conditions
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.band import covered
from campaign.standard.equivalent_time import Event
from campaign.standard.kind import Point, Scores
from campaign.standard.metrics import ERRORS
from campaign.standard.registry import Test
from campaign.standard.steady import Frequency, Magnitude
from campaign.store.format.findings import Case, Finding
from campaign.store.format.pieces import Part, Parts

_TRIALS_NEAR_A_LIMIT, _NEAR = 4, 0.8


@dataclass(frozen=True)
class SearchUnit:
    test: Test
    conditions: Conditions
    estimator_spec: EstimatorSpec
    blank: Finding
    """A finding that names the cell and the request. The search fills in the rest."""
    progress: Progress | None = None
    """What the search has done so far, or None if it may not pause."""
    number: int = 0
    """Tells the cell from the others of its stage."""

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return [self.estimator_spec]

    def failed(self, message: str) -> Finding:
        return self.blank.model_copy(update={"error": message})


@dataclass(frozen=True)
class PieceUnit:
    cell: SearchUnit
    piece: Piece

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return self.cell.estimator_specs


def compute_piece(unit: PieceUnit) -> Parts:
    parts: dict[str, list[Part]] = {}
    for batch, rows in unit.piece.work:
        try:
            cell = cell_of(unit.cell, batch.test)
            part = Part(rows, batch.estimate(cell.setup, cell.estimator, rows))
        except Exception as error:  # the search meets it when it needs this batch
            part = Part(rows, [], as_estimator_error(error))
        parts.setdefault(batch.key, []).append(part)
    return parts


def search(unit: SearchUnit) -> Finding:
    """Search a cell. Raises `Pause` if the unit has `progress`, and the next step is better done in pieces."""
    worst = _WorstCases()
    try:
        finding = _search(unit, worst)
    except Pause:
        raise
    except Exception as error:  # any error affects only this cell's search
        finding = unit.failed(str(as_estimator_error(error)))
    return finding.model_copy(update={"worst": worst.by_metric})


def _search(unit: SearchUnit, worst: "_WorstCases") -> Finding:
    cell, rules = cell_of(unit), unit.test.rules
    own_code = unit.estimator_spec.algorithm not in BUILT_IN
    long_runs = long_runs_of(unit.estimator_spec, at_first_corner(cell), unit.blank.request.bands) if own_code else []
    if cell.journal:
        cell.journal.start_early(long_runs)
    drawn = _try_worst_places(cell, unit, worst, may_be_rough=own_code or cell.setup.converter is not None)

    if own_code and isinstance(unit.test.kind, Frequency | Magnitude):
        _try_wrapping_angles(at_first_corner(cell), unit, worst)
    lengths = _run_long(cell, unit, long_runs, worst)

    chance = _chance_under_noise(cell, unit, worst)
    one_phase: dict[str, float] | None = None
    if not worst.over(cell):
        if unit.test.kind.beyond_standard:  # the scope's claim about one phase is a claim about the suite
            one_phase = {}
        elif unit.conditions.phases > 1:
            one_phase = _one_phase_alone(cell.on_one_phase(), unit)

    reports = range(rules.reporting_rate)
    slips = cell.estimator.instants(cell.setup, reports) - np.array(reports) / rules.reporting_rate
    found = {"chance": chance, "one_phase": one_phase, "off_instant": float(abs(slips).max()), "rough_places": drawn}
    return unit.blank.model_copy(update=found | dict(zip(("long_run", "long_run_low"), lengths, strict=False)))


def cell_of(unit: SearchUnit, variant: Test | None = None) -> Cell:
    """Make the unit's cell. A `variant` of its test that lasts longer gets a longer time limit, and no journal."""
    test, acquisition, estimator_spec = variant or unit.test, unit.blank.acquisition, unit.estimator_spec
    if test.kind.dwells and test.kind.duration != unit.test.kind.duration:
        estimator_spec = estimator_spec.given_time_for(test.kind.duration or 0)
    built = configured(estimator_spec, test.rules, unit.conditions, acquisition)
    journal = None
    if unit.progress and not variant:
        journal = Journal(unit.progress, built.setup, built.estimator, own_code=bool(estimator_spec.code))
    cell_type = EventCell if isinstance(test.kind, Event) else Cell
    limits = unit.blank.request.limits
    return cell_type(test, limits, unit.conditions, acquisition, built.setup, built.estimator, journal)


def _try_worst_places(cell: Cell, unit: SearchUnit, worst: "_WorstCases", *, may_be_rough: bool = False) -> int:
    """Find and confirm the worst places. Return how many places were drawn because the error is rough."""
    request, drawn = unit.blank.request, 0
    find = partial(worst_places, bands=request.bands, thorough=request.thorough, may_be_rough=may_be_rough)
    for corner, found in over_corners(cell, find):
        _confirm(corner, found.places, worst)
        drawn += found.drawn
    return drawn


def _try_wrapping_angles(cell: Cell, unit: SearchUnit, worst: "_WorstCases") -> None:
    if cell.conditions.initial_phase != "zero" and not worst.over(cell):
        for band in unit.blank.request.bands:
            _confirm(cell, wrapping_places(cell, band), worst)


def _confirm(cell: Cell, places: list[WorstPlace], worst: "_WorstCases") -> None:
    trials = [range(_TRIALS_NEAR_A_LIMIT if cell.acquisition.is_noisy and p.nearness > _NEAR else 1) for p in places]
    cell.expect(
        search_trials(cell, place.point, some, place.phases) for place, some in zip(places, trials, strict=True)
    )
    for place, some in zip(places, trials, strict=True):
        worst.run(cell, place.point, some, place.phases)


def _chance_under_noise(cell: Cell, unit: SearchUnit, worst: "_WorstCases") -> float | None:
    """Bound the chance that noise fails a run of the test. None without noise, or if the cell fails without it too."""
    if not (cell.acquisition.is_noisy and cell.limits and only_noise_fails(cell, worst.by_metric)):
        return None
    points = _points_under_noise(unit, worst)
    corners = [replace(cell, hardware=one) for one in dict.fromkeys(worst.by_metric[m].hardware for m in cell.limits)]
    return max(chance_of_failing(one, points, partial(worst.run, one)) for one in corners) if points else None


def _points_under_noise(unit: SearchUnit, worst: "_WorstCases") -> list[Point]:
    """The standard's points. Beyond the standard, the ends of each band and the worst places found."""
    kind, bands = unit.test.kind, unit.blank.request.bands
    if not kind.beyond_standard:
        return [point for point in kind.standard_points(unit.test.rules) if covered(point, bands)]
    points = [end for band in bands for end in (band.low, band.high)]
    points += [case.point for metric, case in worst.by_metric.items() if metric in unit.blank.request.limits]
    return list({tuple(point.values()): point for point in points}.values())


def _run_long(cell: Cell, unit: SearchUnit, long_runs: Sequence[WholeTrials], worst: "_WorstCases") -> list[float]:
    """Run the first long trial, and the next unless the cell has failed. Return their lengths (s)."""
    lengths: list[float] = []
    for batch in long_runs:
        if not (lengths and worst.over(cell)):
            long, seconds = replace(cell_of(unit, batch.test), journal=cell.journal), batch.test.kind.duration or 0.0
            scores = long.test.kind.score(long.test.rules, batch.points[0], long.runs(batch))
            worst.keep(long, batch, scores, duration=seconds)
            lengths.append(seconds)
    return lengths


def _one_phase_alone(cell: Cell, unit: SearchUnit) -> dict[str, float] | None:
    alone = _WorstCases()
    if not cell.limits:
        return {}
    try:
        _try_worst_places(cell, unit, alone)
    except EstimatorError:  # the method needs all three
        return None
    return {metric: alone.by_metric[metric].value for metric in cell.limits}


class _WorstCases:
    """Runs whole trials, and keeps the worst for each metric."""

    def __init__(self) -> None:
        self.by_metric: dict[str, Case] = {}

    def over(self, cell: Cell) -> bool:
        return any(exceeds(self.by_metric[metric].value, limit) for metric, limit in cell.limits.items())

    def run(
        self, cell: Cell, point: Point, trials: range, phases: tuple[float, ...] | None = None
    ) -> dict[str, Floats]:
        """Run some trials, and return each one's nearness to each limit."""
        batch = search_trials(cell, point, trials, phases)
        scores = cell.trials(point, batch.numbers, batch.phases)
        self.keep(cell, batch, scores, phases=phases)
        return cell.nearness(point, scores)

    def keep(
        self,
        cell: Cell,
        batch: WholeTrials,
        scores: Scores,
        *,
        phases: tuple[float, ...] | None = None,
        duration: float | None = None,
    ) -> None:
        kind, (point,) = cell.test.kind, batch.points
        for metric in kind.metrics:
            row = int(scores.values[metric].argmax())
            value = float(scores.values[metric][row])
            if metric in self.by_metric and value <= self.by_metric[metric].value:
                continue
            time = first_over = None
            if metric in scores.errors:
                times, errors = kind.times(cell.test.rules, point), scores.errors[metric][row]
                over = times[exceeds(errors, cell.limits.get(metric, math.inf))]
                time, first_over = float(times[np.nanargmax(errors)]), float(over[0]) if over.size else None
            events = () if metric in ERRORS else scores.events.get(row, ())
            self.by_metric[metric] = Case(
                value=value,
                point=dict(point),
                trial=batch.numbers[row],
                phases=phases,
                hardware=batch.hardware,
                duration=duration,
                time=time,
                first_over=first_over,
                fine=bool(events),
                events=events,
            )
