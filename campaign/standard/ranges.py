"""The standard's continuous ranges, and how several tests of one kind share them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from campaign.standard.band import Band, covered, uncovered
from campaign.standard.kind import Kind, Point
from campaign.standard.rules import Limits, Rules


class Part(NamedTuple):
    """One test's part of a sweep."""

    kind: Kind
    limits: Limits
    points: Sequence[Point]


def ranges_of(kind: Kind, rules: Rules, points: Sequence[Point]) -> list[Band]:
    """Return the bands of these points on the test's own axes, without any that only the search has."""
    return [band.on(kind.axes) for band in kind.bands(rules, points)]


@cache
def standard_ranges(standard: Kind, rules: Rules) -> list[Band]:
    """Return the ranges of a test that has the standard's own sweep."""
    return ranges_of(standard, rules, standard.points(rules))


def standard_sweep(kind: type[Kind], rules: Rules, points: Iterable[Point]) -> list[Point]:
    """Return the standard's points of this kind. For magnitude that is the current range, if `points` has all of it."""
    standard = kind()
    widest = standard.standard_points(rules)
    return widest if _includes(points, widest) else standard.points(rules)


def _includes(points: Iterable[Point], wanted: Iterable[Point]) -> bool:
    return {tuple(point.values()) for point in points} >= {tuple(point.values()) for point in wanted}


def shortfalls(kind: Kind, rules: Rules, limits: Limits) -> list[str]:
    """List how a test's settings and limits make it easier than the standard's, in phrases."""
    standard = type(kind)()
    looser = any(limits.get(metric, math.inf) > limit for metric, limit in standard.limits(rules).items())
    found = [kind.falls_short(standard.resolved(rules)), "looser limits" if looser else None]
    return [flaw for flaw in found if flaw]


def is_as_strict(part: Part, rules: Rules) -> bool:
    """Tell whether a test is the standard's, or a harder one, somewhere in the standard's ranges."""
    standard = type(part.kind)()
    allowed = standard.bands(rules, standard.standard_points(rules))
    return not shortfalls(part.kind, rules, part.limits) and any(
        part.kind.scored_seconds(rules, point) >= standard.scored_seconds(rules, point)
        for point in part.points
        if covered(point, allowed)
    )


def gaps_between(parts: Mapping[str, Part], rules: Rules) -> dict[str, list[Band]]:
    """Find what lies between tests of one kind that together make up the standard's sweep, and give it to them.

    A gap goes to the test that ends where it begins, unless that one has tighter limits than another.
    """
    strict = {name: part for name, part in parts.items() if is_as_strict(part, rules)}
    if not strict:
        return {}
    standard = type(next(iter(strict.values())).kind)()
    points = [point for part in strict.values() for point in part.points]
    if not _includes(points, sweep := standard_sweep(type(standard), rules, points)):
        return {}
    allowed = standard.bands(rules, standard.standard_points(rules))
    own = {
        name: ranges_of(part.kind, rules, [point for point in part.points if covered(point, allowed)])
        for name, part in strict.items()
    }
    hosts = [name for name, part in strict.items() if part.limits == standard.limits(rules)] or list(strict)
    gaps: dict[str, list[Band]] = {}
    for gap in uncovered(ranges_of(standard, rules, sweep), [band for bands in own.values() for band in bands]):
        before = (name for name in hosts if any(band.continued_by(gap) for band in own[name]))
        beside = (name for name in hosts if any(band.overlaps(gap.closed()) for band in own[name]))
        gaps.setdefault(next(before, None) or next(beside, hosts[0]), []).append(gap)
    return gaps


def with_gaps(bands: Sequence[Band], gaps: Sequence[Band]) -> list[Band]:
    """Add gaps to a test's bands. Each band then has grid points in it, whose number sets how densely it is scanned."""
    found = list(bands)
    for gap in gaps:
        if before := next((band for band in found if band.continued_by(gap)), None):
            found[found.index(before)] = Band(before.low, gap.high)
        else:
            found.append(gap.closed())
    return sorted(found, key=lambda band: tuple(band.low.values())) if gaps else found
