"""Searching one cell. The finding depends on the unit alone, and not on the grid's trials or on the workers.

Short records without noise only guide the search. Every value that is kept comes from a whole trial through the
whole acquisition chain, within the standard's ranges unless the spec goes beyond them, and `replay` reproduces it.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from campaign.estimators.registry import BUILT_IN
from campaign.plugins.code import EstimatorError
from campaign.run.search.cell import Cell
from campaign.run.search.checkpoints import Pause
from campaign.run.search.linear_noise import search_trials
from campaign.run.search.off_instant import largest_slip, unmoved_tve
from campaign.run.search.places import WorstPlace, WorstPlaces, worst_places
from campaign.run.search.stages.angle_wrapping import wrapping_places
from campaign.run.search.stages.long_runs import LongRuns
from campaign.run.search.stages.more_trials import chance_of_failing, only_noise_fails
from campaign.run.search.unit import SearchUnit, TaskUnit, cell_of
from campaign.run.search.worst_cases import WorstCases
from campaign.run.trials import as_estimator_error
from campaign.signals.hardware import Hardware
from campaign.standard.band import covered
from campaign.standard.kind import Point, delayed
from campaign.store.format.findings import Finding
from campaign.store.format.pieces import Part, Parts

_TRIALS_NEAR_A_LIMIT, _NEAR = 4, 0.8


def compute_task(unit: TaskUnit) -> Parts:
    parts: dict[str, list[Part]] = {}
    for batch, rows in unit.task.work:
        try:
            cell = cell_of(unit.cell, batch.test)
            part = Part(rows, batch.estimate(cell.setup, cell.estimator, rows))
        except Exception as error:  # the search meets it when it needs this batch
            part = Part(rows, [], as_estimator_error(error))
        parts.setdefault(batch.key, []).append(part)
    return parts


def search(unit: SearchUnit) -> Finding:
    """Search a cell. Raises `Pause` if the unit has `progress`, and the next step is better done in tasks."""
    worst = WorstCases()
    try:
        finding = _search(unit, worst)
    except Pause:
        raise
    except Exception as error:  # any error affects only this cell's search
        finding = unit.failed(str(as_estimator_error(error)))
    return finding.model_copy(update={"worst": worst.by_metric})


def _search(unit: SearchUnit, worst: WorstCases) -> Finding:
    cell, bands = cell_of(unit).with_ideal_hardware(), unit.blank.request.bands
    own_code = unit.estimator_spec.algorithm not in BUILT_IN
    is_frequency_test = unit.test.kind.gets_long_runs
    long_runs = None
    if own_code and is_frequency_test:
        long_runs = LongRuns(cell, unit.estimator_spec, bands, partial(cell_of, unit))
        long_runs.start_early()

    places, drawn = _try_worst_places(cell, unit, worst, may_be_rough=own_code or cell.setup.converter is not None)
    found: dict[str, Any] = {"rough_places": drawn, "off_instant": largest_slip(cell)}
    if own_code and unit.test.kind.gets_angle_wrapping:
        _try_wrapping_angles(cell, unit, worst)
    if long_runs:
        found |= long_runs.run(worst)
    found["chance"] = _chance_under_noise(cell, unit, places, worst)

    if not worst.over(cell):
        if unit.test.kind.beyond_standard:  # the scope's claim about one phase is a claim about the suite
            found["one_phase"] = {}
        elif unit.conditions.phases > 1:
            found["one_phase"] = _one_phase_alone(cell.on_one_phase(), unit)
        if is_frequency_test and found["off_instant"]:
            found["unmoved_tve"] = unmoved_tve(cell, bands)
    return unit.blank.model_copy(update=found)


def _try_worst_places(cell: Cell, unit: SearchUnit, worst: WorstCases, *, may_be_rough: bool = False) -> WorstPlaces:
    """Find the worst places, and run a whole trial at each."""
    request = unit.blank.request
    found = worst_places(cell, request.bands, thorough=request.thorough, may_be_rough=may_be_rough)
    _confirm(cell, found.places, worst)
    return found


def _try_wrapping_angles(cell: Cell, unit: SearchUnit, worst: WorstCases) -> None:
    """Try them with ideal hardware, and with every error at the upper end of its tolerance, and at the lower."""
    if cell.conditions.initial_phase == "zero" or worst.over(cell):
        return
    cells = [cell]
    if tolerances := cell.acquisition.tolerances:
        corners = Hardware.corners(tolerances, cell.conditions.phases)
        cells += [replace(cell, hardware=corners[0]), replace(cell, hardware=corners[-1])]
    for one, band in product(cells, unit.blank.request.bands):
        _confirm(one, wrapping_places(one, band), worst)


def _confirm(cell: Cell, places: list[WorstPlace], worst: WorstCases) -> None:
    confirmations = []
    for place in places:
        count = _TRIALS_NEAR_A_LIMIT if cell.acquisition.is_noisy and place.nearness > _NEAR else 1
        confirmations.append((replace(cell, hardware=place.hardware), place.point, range(count), place.phases))
    cell.expect(search_trials(*confirmation) for confirmation in confirmations)
    for confirmation in confirmations:
        worst.run(*confirmation)


def _chance_under_noise(cell: Cell, unit: SearchUnit, places: list[WorstPlace], worst: WorstCases) -> float | None:
    """Bound the chance that noise fails a run of the test. None without noise, or if the cell fails without it too.

    Under tolerances it is the greatest with ideal hardware, and with that of each of the worst places.
    """
    if not (cell.acquisition.is_noisy and cell.limits and only_noise_fails(cell, worst.by_metric)):
        return None
    if not (points := _points_under_noise(unit, worst)):
        return None
    chances = []
    for hardware, delay in dict.fromkeys([(cell.hardware, 0.0), *((place.hardware, place.delay) for place in places)]):
        built = replace(cell, hardware=hardware)
        later = [delayed(point, delay) for point in points]
        chances.append(chance_of_failing(built, later, partial(worst.run, built)))
    return max(chances)


def _points_under_noise(unit: SearchUnit, worst: WorstCases) -> list[Point]:
    """The standard's points. Beyond the standard, the ends of each band and the worst places found."""
    kind, bands = unit.test.kind, unit.blank.request.bands
    if not kind.beyond_standard:
        return [point for point in kind.standard_points(unit.test.rules) if covered(point, bands)]
    points = [end for band in bands for end in (band.low, band.high)]
    points += [case.point for metric, case in worst.by_metric.items() if metric in unit.blank.request.limits]
    return list({tuple(point.values()): point for point in points}.values())


def _one_phase_alone(cell: Cell, unit: SearchUnit) -> dict[str, float] | None:
    alone = WorstCases()
    if not cell.limits:
        return {}
    try:
        _try_worst_places(cell, unit, alone)
    except EstimatorError:  # the method needs all three
        return None
    return {metric: alone.by_metric[metric].value for metric in cell.limits}
