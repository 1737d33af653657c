"""Finding the ranges that no test covers when a spec splits one of the standard's sweeps among several tests."""

from functools import cache

from campaign.standard.band import Band
from campaign.standard.ranges import gaps_between
from campaign.standard.rules import Rules
from campaign.store.format.manifest import Manifest


def gaps_in(manifest: Manifest) -> dict[str, dict[str, list[Band]]]:
    """Find the ranges that are left out where the latest spec splits one of the standard's sweeps among several tests.

    The search covers each such gap with one of those tests. The result is by that test's path, and then by the
    estimator's key.
    """
    paths_by_sweep: dict[tuple[Rules, str, str], list[str]] = {}
    for path, group in manifest.groups.items():
        rules = manifest.rules_of(group)
        if group.kind_type.continuous and group.kind in rules.suite:
            for key in group.asked_keys():
                paths_by_sweep.setdefault((rules, group.kind, key), []).append(path)

    @cache  # most estimators run the same tests
    def between(rules: Rules, *paths: str) -> dict[str, list[Band]]:
        if len(paths) == 1:
            return {}
        return gaps_between({path: manifest.groups[path].asked_part() for path in paths}, rules)

    by_path: dict[str, dict[str, list[Band]]] = {}
    for (rules, _, key), paths in paths_by_sweep.items():
        for path, gaps in between(rules, *paths).items():
            by_path.setdefault(path, {})[key] = gaps
    return by_path
