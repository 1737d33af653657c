"""Searching one test for a configuration's worst case, in the stages that docs/compliance.md describes.

Short records without noise only guide the search. Every value that is kept comes from a whole trial through the whole
acquisition chain, within the standard's ranges unless the spec goes beyond them, and `replay` reproduces it. The result
depends only on the `SearchUnit` that describes the work, and not on the grid's trials or on the workers.
"""

from typing import Any

from campaign.run.search.cell import Cell
from campaign.run.search.checkpoints import Pause
from campaign.run.search.off_instant import largest_slip, unmoved_tve
from campaign.run.search.one_phase import worst_on_one_phase
from campaign.run.search.stages import (
    angle_wrapping,
    confirmation,
    local_search,
    long_runs,
    more_trials,
    random_sampling,
    scan,
    under_tolerances,
)
from campaign.run.search.unit import SearchUnit, TaskUnit, cell_of
from campaign.run.search.worst_cases import WorstCases
from campaign.run.trials import as_estimator_error
from campaign.store.format.findings import Finding, Request
from campaign.store.format.pieces import Part, Parts


def search(unit: SearchUnit) -> Finding:
    """Search one configuration in one test for its worst case, and return the finding, which holds any error.

    Raises `Pause` if the unit has `progress`, and the next step is better done in tasks on other workers.
    """
    request = unit.blank.request
    worst = WorstCases()
    try:
        cell = cell_of(unit).with_ideal_hardware()
        may_be_rough = unit.is_own_code or cell.setup.converter is not None
        long_runs.start_early(unit, cell)

        state = scan.run(cell, request.bands, thorough=request.thorough, may_be_rough=may_be_rough)
        local_search.run(state)
        random_sampling.run(state)
        under_tolerances.run(state)
        candidates = confirmation.choose(state)
        confirmation.run(cell, candidates, worst)
        angle_wrapping.run(unit, cell, worst)
        fields = long_runs.run(unit, cell, worst)
        fields["chance"] = more_trials.run(cell, request.bands, candidates, worst)

        fields["rough_places"] = state.drawn
        fields |= _scope_fields(cell, request, worst)
    except Pause:
        raise
    except Exception as error:  # any error affects only this cell's search, and its worst cases still count
        fields = {"error": str(as_estimator_error(error))}
    return unit.blank.model_copy(update=fields | {"worst": worst.by_metric})


def _scope_fields(cell: Cell, request: Request, worst: WorstCases) -> dict[str, Any]:
    """Measure the fields of a `Finding` that decide no verdict, but that a report quotes to qualify a pass.

    `off_instant` is the longest time between the instant that a report estimates and its time tag. `unmoved_tve` is the
    TVE if that difference is not corrected. `one_phase` has the worst errors with a single phase as the input.
    """
    fields: dict[str, Any] = {"off_instant": largest_slip(cell)}
    if not worst.over(cell):
        fields["one_phase"] = worst_on_one_phase(cell, request)
        if cell.test.kind.sweeps_frequency_range and fields["off_instant"]:
            fields["unmoved_tve"] = unmoved_tve(cell, request.bands)
    return fields


def compute_task(unit: TaskUnit) -> Parts:
    """Compute some rows of the batches that a paused search is waiting for. Return them by the batch's key."""
    parts: dict[str, list[Part]] = {}
    for batch, rows in unit.task.work:
        try:
            cell = cell_of(unit.cell, batch.test)
            part = Part(rows, batch.estimate(cell.setup, cell.estimator, rows))
        except Exception as error:  # the search meets it when it needs this batch
            part = Part(rows, [], as_estimator_error(error))
        parts.setdefault(batch.key, []).append(part)
    return parts
