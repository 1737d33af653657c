"""Measuring a latency or a step response again, finely, where its first value is too coarse to decide a verdict.

A kind of test says in `Kind.doubt` which values need such a measurement, and in `Kind.fine_measurement` how it is made.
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
    """The work of measuring one configuration's latency, or its step response at one point, finely."""


def measure(unit: MeasurementUnit) -> Finding:
    """Measure a latency or a step response finely, and return the finding, which holds any error."""
    assert unit.test.kind.fine_measurement
    function = _MEASURES[unit.test.kind.fine_measurement]
    try:
        measured = function(unit)
        worst = {metric: case.model_copy(update={"fine": True}) for metric, case in measured.items()}
    except Pause:
        raise
    except Exception as error:  # any error affects only this measurement
        return unit.failed(str(as_estimator_error(error)))
    return unit.blank.model_copy(update={"worst": worst})
