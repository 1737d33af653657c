"""Measurements: units beside the search that take a value again, finely, where its coarse figure is in doubt.

A kind of test says in `Kind.doubt` which values need one, and in `Kind.fine_measurement` which one they get.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from campaign.run.latency.suite import worst_latency
from campaign.run.search.checkpoints import Pause
from campaign.run.search.fine_steps import measure_steps
from campaign.run.search.unit import SearchUnit, cell_of
from campaign.run.trials import as_estimator_error
from campaign.standard.kind import FineMeasurement
from campaign.store.format.findings import Case, Finding


def _measure_latency(unit: SearchUnit) -> dict[str, Case]:
    return {"latency": worst_latency(cell_of(replace(unit, progress=None)))}


def _measure_steps(unit: SearchUnit) -> dict[str, Case]:
    return measure_steps(cell_of(unit), unit.blank.request.coarse)


_MEASURES: dict[FineMeasurement, Callable[[SearchUnit], dict[str, Case]]] = {
    "latency": _measure_latency,
    "response": _measure_steps,
}
"""The functions that measure a unit, and return each metric's worst case."""


@dataclass(frozen=True)
class MeasurementUnit(SearchUnit):
    """The measurement of one cell at one point."""


def measure(unit: MeasurementUnit) -> Finding:
    assert unit.test.kind.fine_measurement
    function = _MEASURES[unit.test.kind.fine_measurement]
    try:
        worst = {metric: case.model_copy(update={"fine": True}) for metric, case in function(unit).items()}
    except Pause:
        raise
    except Exception as error:  # any error affects only this measurement
        return unit.failed(str(as_estimator_error(error)))
    return unit.blank.model_copy(update={"worst": worst})
