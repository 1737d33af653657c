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
    """List, in phrases for the user, how the tests that one configuration ran fall short of the standard's suite.

    The list is empty if the whole suite was run. `hidden` names kinds of test that were also run, but that filters have
    taken out of `tests` wholly or in part.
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

    kinds_by_gap: dict[str, list[str]] = {}
    for name in rules.suite:
        if name not in ran:
            continue
        for gap in _gaps(rules, KINDS[name](), tests):
            is_filtered = gap == _PARTIAL_SWEEP and name in hidden
            kinds_by_gap.setdefault("shown only in part" if is_filtered else gap, []).append(name)
    return gaps + [f"{gap}: {', '.join(names)}" for gap, names in kinds_by_gap.items()]


def _gaps(rules: Rules, standard: Kind, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Yield a phrase for each way in which the tests of one kind, taken together, fall short of the `standard` test.

    If several tests have the same point, the one that departs least from the standard counts for it.
    """
    seconds_needed = {tuple(point.values()): standard.scored_seconds(rules, point) for point in standard.points(rules)}
    flaws_by_point: dict[tuple[float, ...], list[str]] = {}
    for group in tests:
        if group.kind.name != standard.name:
            continue
        flaws_of_test = shortfalls(group.as_run, rules, group.limits)
        for point, seconds in zip(group.points, group.durations, strict=True):
            key = tuple(point.values())
            if key not in seconds_needed:
                continue
            flaws = list(flaws_of_test)
            if seconds < seconds_needed[key] - 1e-9:
                flaws.append("a shorter duration")
            if key not in flaws_by_point or len(flaws) <= len(flaws_by_point[key]):
                flaws_by_point[key] = flaws
    if len(flaws_by_point) < len(seconds_needed):
        yield _PARTIAL_SWEEP
    yield from dict.fromkeys(flaw for flaws in flaws_by_point.values() for flaw in flaws)


def easier_than_standard(rules: Rules, tests: Sequence[GroupResults]) -> set[str]:
    """Name the tests that are easier than the standard's, if another test of the same kind is as strict as that.

    The worst-case search of such an easier test must not count as a search of the standard's test.
    """
    easier: set[str] = set()
    for kind in rules.suite:
        same_kind = [group for group in tests if group.kind.name == kind]
        if len(same_kind) < 2:
            continue
        strict = set()
        for group in same_kind:
            if is_as_strict(Part(group.as_run, group.limits, group.points), rules):
                strict.add(group.name)
        if strict:
            easier |= {group.name for group in same_kind} - strict
    return easier


def _searched_bands(kind: Kind | type[Kind], rows: Iterable[Row]) -> list[Band]:
    """List the ranges that finished searches have covered, in the summary rows of one kind of test."""
    findings_by_test = {row.test: row.findings for row in rows if row.kind == kind.name}
    bands: list[Band] = []
    for findings in findings_by_test.values():
        for finding in findings:
            bands += finding.request.bands
    return bands


def range_is_searched(standard: Kind, rules: Rules, rows: Iterable[Row]) -> bool:
    """Tell whether the searches in one configuration's summary rows cover all the ranges of a standard test."""
    if not standard.searched:  # this kind of test has nothing to search
        return True
    return not uncovered(standard_ranges(standard, rules), _searched_bands(standard, rows))


def is_searched(kind: Kind | type[Kind], points: Iterable[Point], rows: Iterable[Row]) -> bool:
    """Tell whether the searches in one configuration's summary rows cover the given points of a kind of test."""
    bands = _searched_bands(kind, rows)
    return not kind.searched or all(covered(point, bands) for point in points)


def covers_current(rules: Rules, tests: Sequence[GroupResults]) -> bool:
    """Tell whether the tests include the standard's whole magnitude test for current, and not only for voltage."""
    return not any(_gaps(rules, CURRENT, tests))
