"""What a campaign left out of the standard's suite. Compliance is claimed only if that is nothing."""

import math
from collections.abc import Iterable, Iterator, Sequence

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.standard.band import covered
from campaign.standard.kind import Kind, Point
from campaign.standard.registry import KINDS
from campaign.standard.rules import Rules
from campaign.standard.steady import Magnitude

CURRENT = Magnitude(quantity="current")


def left_out(rules: Rules, tests: Sequence[GroupResults]) -> list[str]:
    """What is missing from the suite, in phrases, given the tests that one configuration ran under these rules."""
    ran = {group.kind.name for group in tests}
    absent = [name for name in rules.suite if name not in ran]
    gaps = [f"not run: {', '.join(absent)}"] if absent else []
    if tests and tests[0].conditions.initial_phase == "zero":
        gaps.append("zero initial phases, where compliance needs all")
    alike: dict[str, list[str]] = {}
    for name in rules.suite:
        if name in ran:
            for gap in _gaps(rules, KINDS[name](), [group for group in tests if group.kind.name == name]):
                alike.setdefault(gap, []).append(name)
    return gaps + [f"{gap}: {', '.join(names)}" for gap, names in alike.items()]


def _gaps(rules: Rules, standard: Kind, tests: Sequence[GroupResults]) -> Iterator[str]:
    """How the tests of one kind, taken together, fall short of the standard's test."""
    needed = {tuple(p.values()): standard.scored_seconds(rules, p) for p in standard.points(rules)}
    flaws: dict[tuple[float, ...], list[str]] = {}
    for group in tests:
        looser = any(group.limits.get(metric, math.inf) > limit for metric, limit in standard.limits(rules).items())
        common = [group.as_run.falls_short(standard.resolved(rules)), "looser limits" if looser else None]
        for point, seconds in zip(group.points, group.durations, strict=True):
            if (values := tuple(point.values())) in needed:
                brief = "a shorter duration" if seconds < needed[values] - 1e-9 else None
                found = [flaw for flaw in (*common, brief) if flaw]
                flaws[values] = min(found, flaws.get(values, found), key=len)
    if len(flaws) < len(needed):
        yield "not the standard's full sweep"
    yield from dict.fromkeys(flaw for found in flaws.values() for flaw in found)


def is_searched(kind: Kind | type[Kind], points: Iterable[Point], rows: Iterable[Row]) -> bool:
    """Whether the searches in these rows of one configuration have covered all of these points of a test."""
    findings = {row.test: row.findings for row in rows if row.kind == kind.name}
    bands = [band for found in findings.values() for finding in found for band in finding.request.bands]
    return not kind.searched or all(covered(point, bands) for point in points)


def covers_current(rules: Rules, tests: Sequence[GroupResults]) -> bool:
    return not any(_gaps(rules, CURRENT, [group for group in tests if group.kind is Magnitude]))
