"""Which configurations on a target still need their cost counted."""

import json
from dataclasses import replace

from campaign.plugins.c.target.processor import processor_in
from campaign.run.cost import CostUnit
from campaign.spec.estimator import digest
from campaign.store.format.findings import Finding, Request, fingerprint
from campaign.store.format.manifest import StoredGroup
from campaign.store.reader import Store
from campaign.store.search_revisions import LATEST


def pending_costs(store: Store) -> list[CostUnit]:
    """List the counts that the latest spec asks for and the store lacks. More tests or points need a new count."""
    groups = {path: group for path, group in store.manifest.groups.items() if group.current}
    units = [
        unit for path, group in groups.items() if "latency" in group.kind_type.metrics for unit in _units(store, path)
    ]
    return sorted(units, key=lambda unit: unit.estimator_spec.bundle_key or "")


def _units(store: Store, path: str) -> list[CostUnit]:
    manifest, test = store.manifest, store.test(path)
    group = manifest.groups[path]
    assert group.current
    placed = [group.estimators[k] for k in group.current.estimators]
    placed = [one for one in placed if processor_in(manifest.estimators[one.key].parameters)]
    if not placed:
        return []
    current = [(store.test(name), one) for name, one in manifest.groups.items() if one.current and name != path]
    others = [(other, _points(one)) for other, one in current if other.rules == test.rules and other.kind.searched]
    asked = json.dumps([[other.kind.name, other.kind.settings(), points] for other, points in others], default=str)
    request = Request(bands=[], limits={}, thorough=False, revision=LATEST, counted_under=digest(asked.encode())[:16])
    done = {(one.estimator, one.acquisition) for one in store.findings(path) if one.cost and one.request == request}
    units = []
    for one in placed:
        estimator_spec = replace(store.estimator_spec(one.key), label=one.label)
        for acquisition in (group.acquisitions[k] for k in group.current.acquisitions):
            if (one.key, acquisition) not in done:
                mark = fingerprint(manifest, path, one.key)
                blank = Finding(estimator=one.key, acquisition=acquisition, fingerprint=mark, request=request)
                units.append(CostUnit(test, manifest.conditions, estimator_spec, blank, others=others))
    return units


def _points(group: StoredGroup) -> list[dict[str, float]]:
    assert group.current
    return [dict(zip(group.kind_type.axes, group.points[k], strict=True)) for k in group.current.points]
