"""The rules for an outcome, case by case."""

import math

import pytest

from campaign.judge.outcome import outcome_for_configuration, outcome_of_value, worst_outcome

WHOLE = {"comparable": True, "unfinished": False, "skipped": False}


@pytest.mark.parametrize(
    ("value", "limit", "state", "expected"),
    [
        (1.0, 1.0, {}, "pass"),
        (math.nextafter(1, 2), 1.0, {}, "fail"),
        (2.0, 1.0, {"unfinished": True, "skipped": True}, "fail"),
        (2.0, 1.0, {"comparable": False}, "incomplete"),
        (0.5, 1.0, {"unfinished": True}, "incomplete"),
        (0.5, 1.0, {"skipped": True}, "skipped"),
        (math.nan, 1.0, {}, "incomplete"),
        (math.inf, math.nan, {}, ""),
    ],
)
def test_a_value_against_its_limit(value, limit, state, expected):
    assert outcome_of_value(value, limit, **WHOLE | state) == expected


@pytest.mark.parametrize(
    ("flaw", "expected"), [("broken", "fail"), ("unfinished", "incomplete"), ("skipped", "skipped")]
)
def test_a_value_without_a_limit_can_still_keep_its_configuration_from_passing(flaw, expected):
    flaws = {"broken": False, "unfinished": False, "skipped": False} | {flaw: True}
    assert worst_outcome(["pass", outcome_for_configuration("", **flaws)]) == expected


def test_the_worst_outcome_holds():
    best_first = ["", "pass", "skipped", "incomplete", "fail"]
    assert [worst_outcome(best_first[:count]) for count in range(6)] == ["", *best_first]
