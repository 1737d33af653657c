"""The gaps between tests that share one of the standard's sweeps. The search looks there too, and its finds count."""

from functools import cache

from campaign.standard.band import Band
from campaign.standard.ranges import gaps_between
from campaign.standard.rules import Rules
from campaign.store.format.manifest import Manifest


def gaps_in(manifest: Manifest) -> dict[str, dict[str, list[Band]]]:
    """Return the gaps that the search adds to the latest spec's tests, by the group's path and the estimator's key."""
    sweeps: dict[tuple[Rules, str, str], list[str]] = {}
    for path, group in manifest.groups.items():
        if group.kind_type.continuous and group.kind in (rules := manifest.rules_of(group)).suite:
            for key in group.asked_keys():
                sweeps.setdefault((rules, group.kind, key), []).append(path)

    @cache  # most estimators run the same tests
    def between(rules: Rules, *paths: str) -> dict[str, list[Band]]:
        if len(paths) == 1:
            return {}
        return gaps_between({path: manifest.groups[path].asked_part() for path in paths}, rules)

    found: dict[str, dict[str, list[Band]]] = {}
    for (rules, _, key), paths in sweeps.items():
        for path, gaps in between(rules, *paths).items():
            found.setdefault(path, {})[key] = gaps
    return found
