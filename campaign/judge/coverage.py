"""What a campaign left out of the standard's suite. Compliance is claimed only if that is nothing."""

from collections.abc import Container, Iterable, Iterator, Sequence

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.standard.band import Band, covered, uncovered
from campaign.standard.kind import Kind, Point
from campaign.standard.ranges import Part, is_as_strict, shortfalls, standard_ranges
from campaign.standard.registry import KINDS
from campaign.standard.rules import Rules
from campaign.standard.steady import Magnitude

CURRENT = Magnitude(quantity="current")
_PARTIAL_SWEEP = "not the standard's full sweep"


def left_out(rules: Rules, tests: Sequence[GroupResults], hidden: Container[str] = ()) -> list[str]:
    """What is missing from the suite, in phrases, given the tests that one configuration ran under these rules.

    It also ran tests of the `hidden` kinds, which filters have taken out of `tests` wholly or in part.
    """
    ran = {group.kind.name for group in tests}
    absent = [name for name in rules.suite if name not in ran]
    gaps = []
    if never_run := [name for name in absent if name not in hidden]:
        gaps.append(f"not run: {', '.join(never_run)}")
    if not_shown := [name for name in absent if name in hidden]:
        gaps.append(f"not shown: {', '.join(not_shown)}")
    if tests and tests[0].conditions.initial_phase == "zero":
        gaps.append("zero initial phases, where compliance needs all")
    alike: dict[str, list[str]] = {}
    for name in rules.suite:
        if name in ran:
            for gap in _gaps(rules, KINDS[name](), tests):
                is_filtered = gap == _PARTIAL_SWEEP and name in hidden
                alike.setdefault("shown only in part" if is_filtered else gap, []).append(name)
    return gaps + [f"{gap}: {', '.join(names)}" for gap, names in alike.items()]


def _gaps(rules: Rules, standard: Kind, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Say how the tests of the `standard` test's kind, taken together, fall short of it."""
    needed = {tuple(p.values()): standard.scored_seconds(rules, p) for p in standard.points(rules)}
    flaws: dict[tuple[float, ...], list[str]] = {}
    for group in tests:
        if group.kind.name != standard.name:
            continue
        common = shortfalls(group.as_run, rules, group.limits)
        for point, seconds in zip(group.points, group.durations, strict=True):
            if (values := tuple(point.values())) in needed:
                brief = "a shorter duration" if seconds < needed[values] - 1e-9 else None
                found = [flaw for flaw in (*common, brief) if flaw]
                flaws[values] = min(found, flaws.get(values, found), key=len)
    if len(flaws) < len(needed):
        yield _PARTIAL_SWEEP
    yield from dict.fromkeys(flaw for found in flaws.values() for flaw in found)


def easier_than_standard(rules: Rules, tests: Sequence[GroupResults]) -> set[str]:
    """Name the tests whose search must not stand in for that of a stricter test of the same kind."""
    names: set[str] = set()
    for kind in rules.suite:
        if len(alike := [group for group in tests if group.kind.name == kind]) > 1:
            strict = {g.name for g in alike if is_as_strict(Part(g.as_run, g.limits, g.points), rules)}
            names |= {group.name for group in alike if strict and group.name not in strict}
    return names


def _searched_bands(kind: Kind | type[Kind], rows: Iterable[Row]) -> list[Band]:
    findings = {row.test: row.findings for row in rows if row.kind == kind.name}
    return [band for found in findings.values() for finding in found for band in finding.request.bands]


def range_is_searched(standard: Kind, rules: Rules, rows: Iterable[Row]) -> bool:
    """Whether the searches in these rows of one configuration leave no gap in the ranges of a standard test."""
    return not (standard.searched and uncovered(standard_ranges(standard, rules), _searched_bands(standard, rows)))


def is_searched(kind: Kind | type[Kind], points: Iterable[Point], rows: Iterable[Row]) -> bool:
    """Whether the searches in these rows of one configuration have covered all of these points of a test."""
    bands = _searched_bands(kind, rows)
    return not kind.searched or all(covered(point, bands) for point in points)


def covers_current(rules: Rules, tests: Sequence[GroupResults]) -> bool:
    return not any(_gaps(rules, CURRENT, tests))
