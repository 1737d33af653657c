"""Searching one cell. The finding depends on the unit alone, and not on the grid's trials or on the workers.

Short records without noise only guide the search. Every value that is kept comes from a whole trial through the
whole acquisition chain, within the standard's ranges unless the spec goes beyond them, and `replay` reproduces it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from campaign.estimators.registry import BUILT_IN
from campaign.judge.limits import exceeds
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.search.fine_steps import EventCell
from campaign.run.search.noise import chance_of_failing, only_noise_fails
from campaign.run.search.places import WorstPlace, worst_places
from campaign.run.search.wraps import wrapping_places
from campaign.run.trials import as_estimator_error
from campaign.signals.acquisition import Conditions
from campaign.signals.waveforms import Phases
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.schema import MAX_TRIALS
from campaign.standard.band import Band, covered
from campaign.standard.equivalent_time import Event
from campaign.standard.kind import Point
from campaign.standard.metrics import ERRORS
from campaign.standard.registry import Test
from campaign.standard.steady import Frequency, Magnitude
from campaign.store.format.findings import Case, Finding

LONG_RUN = 600.0
"""The length of the long run at the highest frequency (s)."""
_SHARE_AT_THE_BOTTOM = 0.5
"""The length of the long run at the lowest frequency, as a share of that at the highest."""
_INSIDE_THE_END = math.sqrt(2) / 1000
"""The long runs' distance from the ends of the range, as a share of it."""
_LONG_RUN_SAMPLES = 32_000_000
"""The most samples in a long run. This bounds its memory, and shortens it above 53 kHz."""
_FIRST_TRIAL = MAX_TRIALS
"""Beyond any grid's trials, so that the search draws numbers of its own."""
_TRIALS_NEAR_A_LIMIT, _NEAR = 4, 0.8


@dataclass(frozen=True)
class SearchUnit:
    test: Test
    conditions: Conditions
    estimator_spec: EstimatorSpec
    blank: Finding
    """A finding that names the cell and the request. The search fills in the rest."""

    def failed(self, message: str) -> Finding:
        return self.blank.model_copy(update={"error": message})


def search(unit: SearchUnit) -> Finding:
    worst = _WorstCases()
    try:
        finding = _search(unit, worst)
    except Exception as error:  # any error affects only this cell's search
        finding = unit.failed(str(as_estimator_error(error)))
    return finding.model_copy(update={"worst": worst.by_metric})


def _search(unit: SearchUnit, worst: "_WorstCases") -> Finding:
    cell, rules = cell_of(unit), unit.test.rules
    own_code = unit.estimator_spec.algorithm not in BUILT_IN
    drawn = _try_worst_places(cell, unit, worst, may_be_rough=own_code or cell.setup.converter is not None)

    long_run = long_run_low = None
    if own_code and isinstance(unit.test.kind, Frequency | Magnitude):
        _try_wrapping_angles(cell, unit, worst)
    if own_code and isinstance(unit.test.kind, Frequency):
        long_run, long_run_low = _run_long_at_both_ends(cell, unit, worst)

    chance = _chance_under_noise(cell, unit, worst)
    one_phase: dict[str, float] | None = None
    if not worst.over(cell):
        if unit.test.kind.beyond_standard:  # the scope's claim about one phase is a claim about the suite
            one_phase = {}
        elif unit.conditions.phases > 1:
            one_phase = _one_phase_alone(cell.on_one_phase(), unit)

    reports = range(rules.reporting_rate)
    slips = cell.estimator.instants(cell.setup, reports) - np.array(reports) / rules.reporting_rate
    found = {"chance": chance, "long_run": long_run, "one_phase": one_phase, "off_instant": float(abs(slips).max())}
    return unit.blank.model_copy(update=found | {"long_run_low": long_run_low, "rough_places": drawn})


def cell_of(unit: SearchUnit) -> Cell:
    converter = unit.conditions.converter(unit.blank.acquisition)
    setup, estimator = unit.estimator_spec.configure_under(unit.test.rules, converter)
    cell_type = EventCell if isinstance(unit.test.kind, Event) else Cell
    return cell_type(unit.test, unit.blank.request.limits, unit.conditions, unit.blank.acquisition, setup, estimator)


def _try_worst_places(cell: Cell, unit: SearchUnit, worst: "_WorstCases", *, may_be_rough: bool = False) -> int:
    """Finds and confirms the worst places. Returns how many places were drawn because the error is rough."""
    request = unit.blank.request
    places, drawn = worst_places(cell, request.bands, thorough=request.thorough, may_be_rough=may_be_rough)
    _confirm(cell, places, worst)
    return drawn


def _try_wrapping_angles(cell: Cell, unit: SearchUnit, worst: "_WorstCases") -> None:
    if cell.conditions.initial_phase != "zero" and not worst.over(cell):
        for band in unit.blank.request.bands:
            _confirm(cell, wrapping_places(cell, band), worst)


def _confirm(cell: Cell, places: list[WorstPlace], worst: "_WorstCases") -> None:
    for point, phases, nearness in places:
        trials = _TRIALS_NEAR_A_LIMIT if cell.acquisition.is_noisy and nearness > _NEAR else 1
        worst.run(cell, point, range(trials), phases)


def _chance_under_noise(cell: Cell, unit: SearchUnit, worst: "_WorstCases") -> float | None:
    """Bound the chance that noise fails a run of the test. None without noise, or if the cell fails without it too."""
    if not (cell.acquisition.is_noisy and cell.limits and only_noise_fails(cell, worst.by_metric)):
        return None
    points = _points_under_noise(unit, worst)
    return chance_of_failing(cell, points, lambda point, trials: worst.run(cell, point, trials)) if points else None


def _points_under_noise(unit: SearchUnit, worst: "_WorstCases") -> list[Point]:
    """The standard's points. Beyond the standard, the ends of each band and the worst places found."""
    kind, bands = unit.test.kind, unit.blank.request.bands
    if not kind.beyond_standard:
        return [point for point in kind.standard_points(unit.test.rules) if covered(point, bands)]
    points = [end for band in bands for end in (band.low, band.high)]
    points += [case.point for metric, case in worst.by_metric.items() if metric in unit.blank.request.limits]
    return list({tuple(point.values()): point for point in points}.values())


def _run_long_at_both_ends(cell: Cell, unit: SearchUnit, worst: "_WorstCases") -> tuple[float, float | None]:
    """Runs a long trial at the highest frequency and a shorter one at the lowest, and returns their lengths (s).

    At the highest, a clock or an angle that is never wrapped grows fastest. At the lowest, the angle runs backwards.
    Any code of the user's gets them, since state can hide in a global or a static variable.
    """
    low, high = _just_inside(unit.blank.request.bands[0], 0), _just_inside(unit.blank.request.bands[-1], 1)
    seconds = min(LONG_RUN, math.floor(_LONG_RUN_SAMPLES / unit.estimator_spec.sampling_rate))
    _run_long(unit, high, seconds, worst)
    if low["frequency"] == high["frequency"] or worst.over(cell):
        return seconds, None
    _run_long(unit, low, _SHARE_AT_THE_BOTTOM * seconds, worst)
    return seconds, _SHARE_AT_THE_BOTTOM * seconds


def _just_inside(band: Band, end: int) -> Point:
    """Return a point beside the band's low (0) or high (1) end. At a round frequency, the reports' angles repeat."""
    return band.at(dict.fromkeys(band.varying, end) | {"frequency": abs(end - _INSIDE_THE_END)})


def _run_long(unit: SearchUnit, point: Point, seconds: float, worst: "_WorstCases") -> None:
    long = replace(unit, test=unit.test.lasting(seconds), estimator_spec=unit.estimator_spec.given_time_for(seconds))
    worst.run(cell_of(long), point, range(1), duration=seconds)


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
        self,
        cell: Cell,
        point: Point,
        trials: range,
        phases: tuple[float, ...] | None = None,
        duration: float | None = None,
    ) -> dict[str, Floats]:
        """Returns each trial's nearness to each limit."""
        kind, trials = cell.test.kind, range(_FIRST_TRIAL + trials.start, _FIRST_TRIAL + trials.stop)
        scores = cell.trials(point, trials, Phases.repeated(phases, len(trials)) if phases else None)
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
                trial=trials[row],
                phases=phases,
                duration=duration,
                time=time,
                first_over=first_over,
                fine=bool(events),
                events=events,
            )
        return cell.nearness(point, scores)
