"""Which configurations and tests still need a search. This needs only the store, so `status` uses it too."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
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
    """List the worst-case searches that the latest spec asks for and the store lacks, in the order to run them.

    A search that ended in an error is pending again. `release` is a version number of the search method. A stored
    search that was made by that version counts as done.
    """
    manifest = store.manifest
    if manifest.search == "off":
        return []
    groups = {path: group for path, group in manifest.groups.items() if group.current}
    thorough = manifest.search == "all"
    ranks: dict[tuple[Configuration, str], int] = {}
    chosen: set[Configuration] | None = None  # None stands for all
    if manifest.screen:
        ranks = _screening_order(store, thorough)
        chosen = {configuration for configuration, _ in ranks}
    elif not thorough:
        chosen = set(_passed_the_grid(store, list(groups.values())))
    if chosen is not None and not chosen:
        return []

    units = list(_missing_searches(store, groups, chosen, release))
    # The sorts are stable, so the last one is the main order. The first puts slow searches early.
    units.sort(key=lambda unit: not (unit.estimator_spec.code and unit.test.kind.gets_long_runs))
    units.sort(key=lambda unit: ranks.get((configuration_of(unit), unit.test.name), 0))
    units.sort(key=lambda unit: unit.estimator_spec.bundle_key or "")  # so that a plug-in's process starts once
    return units


def _missing_searches(
    store: Store, groups: Mapping[str, StoredGroup], chosen: Container[Configuration] | None, release: int
) -> Iterator[SearchUnit]:
    """Yield a unit for each cell of the groups that has no finished search of its present ranges and limits.

    Only the `chosen` configurations count, or all if that is None. `release` is a version number of the search method,
    and a search that was made by that version counts as finished.
    """
    manifest = store.manifest
    thorough = manifest.search == "all"
    estimator_spec = cache(store.estimator_spec)
    gaps = gaps_in(manifest)
    for path, group in groups.items():
        test = store.test(path)
        bands = _bands(test, group, thorough)
        if not bands:
            continue
        finished = _finished(store.findings(path))
        for estimator_position, acquisition_position in product(group.asked.estimators, group.asked.acquisitions):
            if chosen is not None and group.configuration_at(estimator_position, acquisition_position) not in chosen:
                continue
            placed = group.estimators[estimator_position]
            acquisition = group.acquisitions[acquisition_position]
            algorithm = manifest.estimators[placed.key].algorithm
            bands_and_gaps = with_gaps(bands, gaps.get(path, {}).get(placed.key, ()))
            revision = revision_needed(test.kind, algorithm, acquisition)
            request = Request(bands=bands_and_gaps, limits=group.limits, thorough=thorough, revision=revision)
            as_released = request.model_copy(
                update={
                    "revision": revision_needed(test.kind, algorithm, acquisition, release),
                    "bands": bands if release == 1 else bands_and_gaps,
                }
            )
            done = finished.get((placed.key, acquisition), [])
            if request in done or as_released in done:
                continue
            mark = fingerprint(manifest, path, placed.key)
            blank = Finding(estimator=placed.key, acquisition=acquisition, fingerprint=mark, request=request)
            estimator = replace(estimator_spec(placed.key), label=placed.label)
            yield SearchUnit(test, manifest.conditions, estimator, blank)


def search_is_unfinished(store: Store, verdicts: Sequence[Verdict]) -> bool:
    """Tell whether a store still lacks a search or a fine measurement.

    The verdicts usually show that it lacks none, without reading the store again.
    """
    in_doubt = any(verdict.in_doubt for verdict in verdicts)
    may_be_pending = store.manifest.search == "all" or any(verdict.standing == "not searched" for verdict in verdicts)
    return (in_doubt or may_be_pending) and bool(count_unfinished(store))


def count_unfinished(store: Store) -> int:
    """Count the searches, fine measurements and counts of instructions that the last submit left undone.

    If an earlier release wrote the store, only the work that it would have done counts.
    """
    release = revision_of_format(store.format_version)
    measurements = pending_measurements(store) if release > 1 else []
    return len(pending_costs(store)) + len(measurements) + len(pending_searches(store, release=release))


def configuration_of(unit: SearchUnit) -> Configuration:
    return Configuration.under(unit.test.rules, unit.estimator_spec.label, unit.blank.acquisition)


def _screening_order(store: Store, thorough: bool) -> dict[tuple[Configuration, str], int]:
    """Order the searches of `submit --screen`, so that a configuration's likeliest failure is sought first.

    Return a rank for each configuration and test's name, from 0 for the test that is nearest to a limit. A
    configuration is left out if it has failed or, unless `thorough`, if it lacks some of the standard's tests.
    """
    ranks: dict[tuple[Configuration, str], int] = {}
    for groups in by_rules(groups_in(as_tree(store, latest=True))).values():
        for verdict in verdicts_of(groups, (row for group in groups for row in rows_of(group))):
            whole_suite = not verdict.left_out and all(row.whole for row in verdict.rows if row.judged)
            if verdict.verdict != "fail" and (thorough or whole_suite):
                nearest_first = sorted(verdict.rows, key=lambda row: 0 if math.isnan(row.ratio) else -row.ratio)
                for rank, test in enumerate(dict.fromkeys(row.test for row in nearest_first)):
                    ranks[verdict.configuration, test] = rank
    return ranks


def _finished(findings: Sequence[Finding]) -> dict[tuple[str, Acquisition], list[Request]]:
    """List what each finished search was asked to cover, by the estimator's key and the acquisition."""
    requests: dict[tuple[str, Acquisition], list[Request]] = {}
    for finding in findings:
        if not (finding.error or finding.replaced):
            requests.setdefault((finding.estimator, finding.acquisition), []).append(finding.request)
    return requests


def _bands(test: Test, group: StoredGroup, thorough: bool) -> list[Band]:
    """Return the ranges of a test's axes that are to be searched.

    Unless `thorough`, a test without limits has none, and points outside the standard's ranges are left out.
    """
    points = [group.point(position) for position in group.asked.points]
    if not (thorough or test.kind.beyond_standard):
        allowed = test.kind.bands(test.rules, test.kind.standard_points(test.rules))
        points = [point for point in points if covered(point, allowed)]
    if not (test.kind.searched and points and (thorough or group.limits)):
        return []
    return test.kind.bands(test.rules, sorted(points, key=lambda point: tuple(point.values())))


def _passed_the_grid(store: Store, groups: Sequence[StoredGroup]) -> Iterator[Configuration]:
    """Yield the configurations that pass the whole suite on the grid, or that may fail it only by rare noise.

    The results of searches are ignored, so that an interrupted search resumes with the same configurations.
    """
    if not any(group.kind == "latency" for group in groups):  # a quick way to see that this is no whole suite
        return
    grid = as_tree(store, latest=True)
    for rules, tests in by_rules(groups_in(grid)).items():
        if not left_out(rules, tests):
            rows = (row for test in tests for row in rows_of(test, searched=False))
            for verdict in verdicts_of(tests, rows):
                if verdict.verdict == "pass" or verdict.may_fail_by_chance:
                    yield verdict.configuration
