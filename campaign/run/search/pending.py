"""Which cells of a store still need a search. This needs only the store, so `status` uses it too."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

from campaign.judge.coverage import left_out
from campaign.judge.gaps import gaps_in
from campaign.judge.group_results import by_rules, groups_in
from campaign.judge.open import as_tree
from campaign.judge.row import Configuration
from campaign.judge.summary import rows_of
from campaign.judge.verdicts import Verdict, verdicts_of
from campaign.run.pending_costs import pending_costs
from campaign.run.search.pending_measurements import pending_measurements
from campaign.run.search.unit import SearchUnit
from campaign.signals.acquisition import Acquisition
from campaign.standard.band import Band, covered
from campaign.standard.ranges import with_gaps
from campaign.standard.registry import Test
from campaign.store.format.findings import Finding, Request, fingerprint
from campaign.store.format.manifest import StoredGroup
from campaign.store.reader import Store
from campaign.store.search_revisions import LATEST, revision_needed, revision_of_format


def pending_searches(store: Store, *, release: int = LATEST) -> list[SearchUnit]:
    """What the latest spec asks for and the store lacks. A search that failed is pending again.

    `release` is a revision of the search. With an earlier one, a search that it has made in its own way is not pending.
    """
    manifest = store.manifest
    groups = {path: group for path, group in manifest.groups.items() if group.current}
    if manifest.search == "off":
        return []
    thorough = manifest.search == "all"
    ranks = _screening_order(store, thorough) if manifest.screen else {}
    if manifest.screen:
        chosen = {configuration for configuration, _ in ranks}
    else:
        chosen = set() if thorough else set(_passed_the_grid(store, list(groups.values())))
    everything = thorough and not manifest.screen
    if not (everything or chosen):
        return []

    units, estimator_spec, gaps = [], cache(store.estimator_spec), gaps_in(manifest)
    for path, group in groups.items():
        test = store.test(path)
        if not (bands := _bands(test, group, thorough)):
            continue
        done = _finished(store.findings(path))
        for k, j in product(group.asked.estimators, group.asked.acquisitions):
            placed, acquisition = group.estimators[k], group.acquisitions[j]
            if not (everything or group.configuration_at(k, j) in chosen):
                continue
            cell = test.kind, manifest.estimators[placed.key].algorithm, acquisition
            whole = with_gaps(bands, gaps.get(path, {}).get(placed.key, ()))
            request = Request(bands=whole, limits=group.limits, thorough=thorough, revision=revision_needed(*cell))
            as_released = {"revision": revision_needed(*cell, release), "bands": bands if release == 1 else whole}
            enough = [request, request.model_copy(update=as_released)]
            if not any(earlier in enough for earlier in done.get((placed.key, acquisition), ())):
                mark = fingerprint(manifest, path, placed.key)
                blank = Finding(estimator=placed.key, acquisition=acquisition, fingerprint=mark, request=request)
                estimator = replace(estimator_spec(placed.key), label=placed.label)
                units.append(SearchUnit(test, manifest.conditions, estimator, blank))
    units.sort(key=lambda unit: not (unit.estimator_spec.code and unit.test.kind.gets_long_runs))
    units.sort(key=lambda unit: ranks.get((configuration_of(unit), unit.test.name), 0))
    units.sort(key=lambda unit: unit.estimator_spec.bundle_key or "")  # so that a plug-in's process starts once
    return units


def search_is_unfinished(store: Store, verdicts: Sequence[Verdict]) -> bool:
    """Whether a search is still pending. The verdicts usually show that none is, without reading the store again."""
    in_doubt = any(verdict.in_doubt for verdict in verdicts)
    may_be_pending = store.manifest.search == "all" or any(verdict.standing == "not searched" for verdict in verdicts)
    return (in_doubt or may_be_pending) and bool(count_unfinished(store))


def count_unfinished(store: Store) -> int:
    """Count the measurements and searches that the last submit left undone. An earlier release had fewer to do."""
    release = revision_of_format(store.format_version)
    measurements = pending_measurements(store) if release > 1 else []
    return len(pending_costs(store)) + len(measurements) + len(pending_searches(store, release=release))


def configuration_of(unit: SearchUnit) -> Configuration:
    return Configuration.under(unit.test.rules, unit.estimator_spec.label, unit.blank.acquisition)


def _screening_order(store: Store, thorough: bool) -> dict[tuple[Configuration, str], int]:
    """For each configuration that a screen may search, the order of its tests: the nearest to a limit is first."""
    ranks: dict[tuple[Configuration, str], int] = {}
    for section in by_rules(groups_in(as_tree(store, latest=True))).values():
        for verdict in verdicts_of(section, (row for test in section for row in rows_of(test))):
            whole_suite = not verdict.left_out and all(row.whole for row in verdict.rows if row.judged)
            if verdict.verdict != "fail" and (thorough or whole_suite):
                rows = sorted(verdict.rows, key=lambda row: 0 if math.isnan(row.ratio) else -row.ratio)
                names = dict.fromkeys(row.test for row in rows)
                ranks |= {(verdict.configuration, name): rank for rank, name in enumerate(names)}
    return ranks


def _finished(findings: Sequence[Finding]) -> dict[tuple[str, Acquisition], list[Request]]:
    """Group the requests of the finished searches by estimator and acquisition."""
    requests: dict[tuple[str, Acquisition], list[Request]] = {}
    for finding in findings:
        if not (finding.error or finding.replaced):
            requests.setdefault((finding.estimator, finding.acquisition), []).append(finding.request)
    return requests


def _bands(test: Test, group: StoredGroup, thorough: bool) -> list[Band]:
    """What to search in a test. Unless `thorough`, only what has a limit and lies within the standard's ranges."""
    points = [group.point(position) for position in group.asked.points]
    if not (thorough or test.kind.beyond_standard):
        allowed = test.kind.bands(test.rules, test.kind.standard_points(test.rules))
        points = [point for point in points if covered(point, allowed)]
    if not (test.kind.searched and points and (thorough or group.limits)):
        return []
    return test.kind.bands(test.rules, sorted(points, key=lambda point: tuple(point.values())))


def _passed_the_grid(store: Store, groups: Sequence[StoredGroup]) -> Iterator[Configuration]:
    """The configurations that pass the whole suite, or may fail it only by chance.

    Searches are ignored, so an interrupted search resumes alike.
    """
    if not any(group.kind == "latency" for group in groups):  # a quick way to see that this is no whole suite
        return
    grid = as_tree(store, latest=True)
    for rules, section in by_rules(groups_in(grid)).items():
        if not left_out(rules, section):
            verdicts = verdicts_of(section, (row for test in section for row in rows_of(test, searched=False)))
            yield from (v.configuration for v in verdicts if v.verdict == "pass" or v.may_fail_by_chance)
