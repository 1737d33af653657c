"""Which values of a store still need a finer measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from campaign.judge.group_results import groups_in
from campaign.judge.open import as_tree
from campaign.judge.row import Row
from campaign.judge.summary import failed_in, rows_of
from campaign.run.replay import as_stored
from campaign.run.search.measure import MeasurementUnit
from campaign.store.format.findings import Case, Finding, Request, fingerprint
from campaign.store.reader import Store

_REVISION = 1


def pending_measurements(store: Store) -> list[MeasurementUnit]:
    """List the fine measurements of latency and step response that the latest spec needs and the store lacks.

    A configuration that already fails for certain needs none.
    """
    if store.manifest.search == "off":
        return []
    tree = as_tree(store, latest=True, devices=False)
    tests = [test for test in groups_in(tree) if test.kind.fine_measurement]
    rows = [row for test in tests for row in rows_of(test) if row.to_measure]
    failed = failed_in(tree) if rows else set()
    rows_by_cell: dict[object, list[Row]] = {}
    for row in rows:
        if row.configuration not in failed:
            rows_by_cell.setdefault((row.configuration, row.test), []).append(row)
    units = [unit for cell_rows in rows_by_cell.values() for unit in _units(store, cell_rows)]
    return sorted(units, key=lambda unit: unit.estimator_spec.bundle_key or "")  # a plug-in's process starts once


def _units(store: Store, rows: Sequence[Row]) -> Iterator[MeasurementUnit]:
    """Yield a measurement for each point at which values are too coarse to judge. The `rows` are those of one cell."""
    test, estimator = as_stored(store, rows[0])
    configuration = rows[0].configuration
    manifest = store.manifest
    group = manifest.groups[test.path]
    key = next(placed.key for placed in group.estimators if placed.label == configuration.label)
    by_point: dict[tuple[float, ...], dict[str, list[Case]]] = {}
    for row in rows:
        for case in row.to_measure:
            axis_values = tuple(case.point[axis] for axis in test.kind.axes)
            by_point.setdefault(axis_values, {}).setdefault(row.metric, []).append(case)
    for axis_values, coarse in by_point.items():
        bands = test.kind.bands(test.rules, [dict(zip(test.kind.axes, axis_values, strict=True))])
        blank = Finding(
            estimator=key,
            acquisition=configuration.acquisition,
            fingerprint=fingerprint(manifest, test.path, key),
            request=Request(bands=bands, limits=group.limits, thorough=False, revision=_REVISION, coarse=coarse),
        )
        yield MeasurementUnit(test, manifest.conditions, replace(estimator, label=configuration.label), blank)
