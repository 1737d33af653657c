"""Tests that share a sweep are given what lies between them."""

from itertools import product

import numpy as np
import pytest

from campaign.standard.band import covered, uncovered
from campaign.standard.ranges import Part, gaps_between, standard_ranges, with_gaps
from campaign.standard.registry import KINDS
from campaign.standard.rules import Rules

RULES = Rules("2018", "M", 50.0, 50)
CUTS = {
    "one point each": lambda k, point: k,
    "alternate points": lambda k, point: k % 2,
    "runs of five": lambda k, point: k // 5,
    "by fundamental": lambda k, point: point.get("frequency"),
}


def parts_of(kind, cut):
    points = {}
    for k, point in enumerate(kind.points(RULES)):
        points.setdefault(str(cut(k, point)), []).append(point)
    return {name: Part(kind, kind.limits(RULES), own) for name, own in points.items()}


def searched(parts):
    gaps = gaps_between(parts, RULES)
    return [
        band
        for name, part in parts.items()
        for band in with_gaps(part.kind.bands(RULES, part.points), gaps.get(name, []))
    ]


@pytest.mark.parametrize(
    ("name", "cut"), list(product(["frequency", "magnitude", "out_of_band", "phase_modulation"], CUTS))
)
def test_a_cut_sweep_is_searched_everywhere_in_its_ranges_and_nowhere_else(name, cut):
    kind = KINDS[name]()
    bands, ranges = searched(parts_of(kind, CUTS[cut])), standard_ranges(kind, RULES)
    shares = np.random.default_rng(1).random((200, len(kind.axes)))
    assert all(covered(whole.at(dict(zip(kind.axes, row, strict=True))), bands) for whole in ranges for row in shares)
    assert uncovered(ranges, bands) == uncovered(bands, ranges) == []


def test_no_point_is_searched_twice_when_each_test_has_one_fundamental():
    """The chance under noise is a sum over the points in each band."""
    kind = KINDS["out_of_band"]()
    bands = searched(parts_of(kind, CUTS["by fundamental"]))
    assert {sum(point in band for band in bands) for point in kind.points(RULES)} == {1}


def halves(low=None, high=None):
    kind = KINDS["frequency"]()
    parts = parts_of(kind, lambda k, point: "low" if point["frequency"] <= 50 else "high")
    return {
        name: p._replace(limits=p.limits | (own or {}))
        for (name, p), own in zip(parts.items(), (low, high), strict=True)
    }


def test_a_gap_is_held_to_the_standards_limits_if_any_test_has_them():
    assert list(gaps_between(halves(), RULES)) == ["low"]
    assert list(gaps_between(halves(low={"fe": 1e-4}), RULES)) == ["high"]


def test_a_looser_test_covers_nothing():
    whole = KINDS["frequency"]()
    parts = halves() | {"loose": Part(whole, {"tve": 5.0}, whole.points(RULES))}
    assert list(gaps_between(parts, RULES)) == ["low"]


def test_tests_that_leave_out_part_of_the_sweep_get_no_gaps():
    parts = halves()
    assert gaps_between(parts | {"high": parts["high"]._replace(points=parts["high"].points[1:])}, RULES) == {}
