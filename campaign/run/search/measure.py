"""Measurements: units beside the search that take a value again, finely, where its coarse figure is in doubt.

A kind of test says in `Kind.doubt` which values need one, and has its function in `_MEASURES`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from campaign.judge.group_results import GroupResults, tests_in
from campaign.judge.row import Row
from campaign.judge.summary import failed_in, rows_of
from campaign.run.latency.suite import worst_latency
from campaign.run.replay import as_stored
from campaign.run.search.compute import SearchUnit, cell_of
from campaign.run.search.fine_steps import measure_steps
from campaign.run.search.journal import Pause
from campaign.run.trials import as_estimator_error
from campaign.standard.equivalent_time import Event
from campaign.standard.latency import Latency
from campaign.standard.registry import KINDS
from campaign.store.format.findings import Case, Finding, Request, fingerprint
from campaign.store.reader import Store
from campaign.tree.open import as_tree

_REVISION = 1


def _measure_latency(unit: SearchUnit) -> dict[str, Case]:
    return {"latency": worst_latency(cell_of(replace(unit, progress=None)))}


def _measure_steps(unit: SearchUnit) -> dict[str, Case]:
    return measure_steps(cell_of(unit), unit.blank.request.coarse)


_MEASURES: dict[type, Callable[[SearchUnit], dict[str, Case]]] = {Latency: _measure_latency, Event: _measure_steps}
"""For a kind and its subclasses, the function that measures a unit and returns each metric's worst case."""


@dataclass(frozen=True)
class MeasurementUnit(SearchUnit):
    """The measurement of one cell at one point."""


def measure(unit: MeasurementUnit) -> Finding:
    function = next(function for kind, function in _MEASURES.items() if isinstance(unit.test.kind, kind))
    try:
        worst = {metric: case.model_copy(update={"fine": True}) for metric, case in function(unit).items()}
    except Pause:
        raise
    except Exception as error:  # any error affects only this measurement
        return unit.failed(str(as_estimator_error(error)))
    return unit.blank.model_copy(update={"worst": worst})


def measurements_due(store: Store) -> list[MeasurementUnit]:
    """List the measurements that the latest spec's configurations lack, unless they fail for certain."""
    if store.manifest.search == "off":
        return []
    tree = as_tree(store, latest=True, devices=False)
    tests = [test for test in tests_in(tree) if issubclass(KINDS[test.attrs["kind"]], tuple(_MEASURES))]
    rows = [row for test in tests for row in rows_of(GroupResults(test)) if row.to_measure]
    failed = failed_in(tree) if rows else set()
    cells: dict[object, list[Row]] = {}
    for row in rows:
        if row.configuration not in failed:
            cells.setdefault((row.configuration, row.test), []).append(row)
    units = [unit for cell in cells.values() for unit in _units(store, cell)]
    return sorted(units, key=lambda unit: unit.estimator_spec.bundle_key or "")  # a plug-in's process starts once


def _units(store: Store, rows: Sequence[Row]) -> Iterator[MeasurementUnit]:
    """Yield a unit for each point at which one cell's rows have values in doubt."""
    test, estimator = as_stored(store, rows[0])
    configuration, manifest = rows[0].configuration, store.manifest
    group = manifest.groups[test.path]
    key = next(placed.key for placed in group.estimators if placed.label == configuration.label)
    by_point: dict[tuple[float, ...], dict[str, list[Case]]] = {}
    for row in rows:
        for case in row.to_measure:
            at = tuple(case.point[axis] for axis in test.kind.axes)
            by_point.setdefault(at, {}).setdefault(row.metric, []).append(case)
    for at, coarse in by_point.items():
        bands = test.kind.bands(test.rules, [dict(zip(test.kind.axes, at, strict=True))])
        blank = Finding(
            estimator=key,
            acquisition=configuration.acquisition,
            fingerprint=fingerprint(manifest, test.path, key),
            request=Request(bands=bands, limits=group.limits, thorough=False, revision=_REVISION, coarse=coarse),
        )
        yield MeasurementUnit(test, manifest.conditions, replace(estimator, label=configuration.label), blank)
