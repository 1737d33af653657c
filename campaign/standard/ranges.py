"""The standard's continuous ranges, such as 48 to 52 Hz, and how several tests of one kind can cover one together."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from campaign.standard.band import Band, covered, uncovered
from campaign.standard.kind import Kind, Point
from campaign.standard.rules import Limits, Rules


class Part(NamedTuple):
    """One of several tests that together make up one of the standard's sweeps: its settings, limits and points."""

    kind: Kind
    limits: Limits
    points: Sequence[Point]


def ranges_of(kind: Kind, rules: Rules, points: Sequence[Point]) -> list[Band]:
    """Return the continuous ranges that a test's points span, without any axis that the worst-case search adds."""
    return [band.on(kind.axes) for band in kind.bands(rules, points)]


@cache
def standard_ranges(standard: Kind, rules: Rules) -> list[Band]:
    """Return the continuous ranges that the standard asks a kind of test to cover.

    `standard` is that test with default keys.
    """
    return ranges_of(standard, rules, standard.points(rules))


def standard_sweep(kind: type[Kind], rules: Rules, points: Iterable[Point]) -> list[Point]:
    """Return the points that the standard asks of a kind of test.

    For the magnitude test these are the points of the range for currents if `points` has all of those, and else of the
    range for voltages.
    """
    standard = kind()
    widest = standard.standard_points(rules)
    return widest if _includes(points, widest) else standard.points(rules)


def _includes(points: Iterable[Point], wanted: Iterable[Point]) -> bool:
    """Tell whether every one of the `wanted` points is among `points`."""
    return {tuple(point.values()) for point in points} >= {tuple(point.values()) for point in wanted}


def shortfalls(kind: Kind, rules: Rules, limits: Limits) -> list[str]:
    """List how a test's settings and limits make it easier than the standard's, in phrases."""
    standard = type(kind)()
    looser = any(limits.get(metric, math.inf) > limit for metric, limit in standard.limits(rules).items())
    phrases = [kind.falls_short(standard.resolved(rules)), "looser limits" if looser else None]
    return [phrase for phrase in phrases if phrase]


def is_as_strict(part: Part, rules: Rules) -> bool:
    """Tell whether a test is at least as hard as the standard's.

    Its settings and limits must be no easier, and at least one of its points must lie in the standard's ranges and be
    scored for as long as the standard asks.
    """
    standard = type(part.kind)()
    allowed = standard.bands(rules, standard.standard_points(rules))
    if shortfalls(part.kind, rules, part.limits):
        return False
    return any(
        part.kind.scored_seconds(rules, point) >= standard.scored_seconds(rules, point)
        for point in part.points
        if covered(point, allowed)
    )


def gaps_between(parts: Mapping[str, Part], rules: Rules) -> dict[str, list[Band]]:
    """Find the ranges between tests that together make up the standard's sweep, and assign each to one of the tests.

    `parts` are tests of one kind, by name. The result has, by test, the gaps that its search must cover too. Each gap
    goes to a test next to it if possible. Tests with exactly the standard's limits are preferred to stricter ones.
    """
    strict = {name: part for name, part in parts.items() if is_as_strict(part, rules)}
    if not strict:
        return {}
    kind = type(next(iter(strict.values())).kind)
    standard = kind()
    points: list[Point] = []
    for part in strict.values():
        points += part.points
    sweep = standard_sweep(kind, rules, points)
    if not _includes(points, sweep):
        return {}

    allowed = standard.bands(rules, standard.standard_points(rules))
    bands_by_test = {}
    all_bands = []
    for name, part in strict.items():
        points_in_range = [point for point in part.points if covered(point, allowed)]
        bands_by_test[name] = ranges_of(part.kind, rules, points_in_range)
        all_bands += bands_by_test[name]

    with_standard_limits = [name for name, part in strict.items() if part.limits == standard.limits(rules)]
    candidates = {name: bands_by_test[name] for name in with_standard_limits or strict}
    gaps: dict[str, list[Band]] = {}
    for gap in uncovered(ranges_of(standard, rules, sweep), all_bands):
        gaps.setdefault(_test_next_to(gap, candidates), []).append(gap)
    return gaps


def _test_next_to(gap: Band, bands_by_test: Mapping[str, Sequence[Band]]) -> str:
    """Name the test with a band that ends where `gap` begins, or else with one that touches it, or else the first."""
    for name, bands in bands_by_test.items():
        if any(band.continued_by(gap) for band in bands):
            return name
    for name, bands in bands_by_test.items():
        if any(band.overlaps(gap.closed()) for band in bands):
            return name
    return next(iter(bands_by_test))


def with_gaps(bands: Sequence[Band], gaps: Sequence[Band]) -> list[Band]:
    """Return a test's continuous ranges, `bands`, extended by the `gaps` between it and other tests.

    A gap is merged into the range that ends where the gap begins. If there is none, it becomes a range of its own,
    widened to include the test points at its ends. Every range must hold some test points, since their number sets how
    densely the search scans it.
    """
    extended = list(bands)
    for gap in gaps:
        if preceding := next((band for band in extended if band.continued_by(gap)), None):
            extended[extended.index(preceding)] = Band(preceding.low, gap.high)
        else:
            extended.append(gap.closed())
    return sorted(extended, key=lambda band: tuple(band.low.values())) if gaps else extended
