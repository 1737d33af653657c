"""Finding the configurations on a target processor whose instructions and memory have yet to be counted."""

import json
from dataclasses import replace

from campaign.plugins.c.target.processor import processor_in
from campaign.run.cost import CostUnit
from campaign.spec.estimator import digest
from campaign.standard.registry import Test
from campaign.store.format.findings import Finding, Request, fingerprint
from campaign.store.format.manifest import StoredGroup
from campaign.store.reader import Store
from campaign.store.search_revisions import LATEST


def pending_costs(store: Store) -> list[CostUnit]:
    """List the work of counting instructions and memory on an emulated processor that is still to be done.

    It is what the latest spec asks for and the store lacks. A count is made again when the spec gains tests or points.
    """
    units = []
    for path, group in store.manifest.groups.items():
        if group.current and "latency" in group.kind_type.metrics:
            units += _units(store, path)
    return sorted(units, key=lambda unit: unit.estimator_spec.bundle_key or "")


def _units(store: Store, path: str) -> list[CostUnit]:
    """List the counts of instructions and memory that the latency test at `path` still lacks.

    There is one for each acquisition of each estimator that names a target processor.
    """
    manifest = store.manifest
    test = store.test(path)
    group = manifest.groups[path]
    assert group.current
    asked = [group.estimators[position] for position in group.current.estimators]
    on_targets = [placed for placed in asked if processor_in(manifest.estimators[placed.key].parameters)]
    if not on_targets:
        return []

    others = _other_tests(store, path)
    signals = json.dumps([[other.kind.name, other.kind.settings(), points] for other, points in others], default=str)
    request = Request(bands=[], limits={}, thorough=False, revision=LATEST, counted_under=digest(signals.encode())[:16])
    counts = [finding for finding in store.findings(path) if finding.cost and finding.request == request]
    done = {(finding.estimator, finding.acquisition) for finding in counts}

    units = []
    for placed in on_targets:
        estimator_spec = replace(store.estimator_spec(placed.key), label=placed.label)
        for position in group.current.acquisitions:
            acquisition = group.acquisitions[position]
            if (placed.key, acquisition) not in done:
                mark = fingerprint(manifest, path, placed.key)
                blank = Finding(estimator=placed.key, acquisition=acquisition, fingerprint=mark, request=request)
                units.append(CostUnit(test, manifest.conditions, estimator_spec, blank, others=others))
    return units


def _other_tests(store: Store, path: str) -> list[tuple[Test, list[dict[str, float]]]]:
    """List the latest spec's searchable tests, with their points, in the class and rate of the test at `path`."""
    rules = store.test(path).rules
    others = []
    for other_path, group in store.manifest.groups.items():
        if group.current and other_path != path:
            test = store.test(other_path)
            if test.rules == rules and test.kind.searched:
                others.append((test, _points(group)))
    return others


def _points(group: StoredGroup) -> list[dict[str, float]]:
    """List the points that the latest spec asks for in a group, each as its values by axis."""
    assert group.current
    return [dict(zip(group.kind_type.axes, group.points[position], strict=True)) for position in group.current.points]
