"""The rules that turn one value, or several together, into pass, fail, incomplete or skipped.

They apply both to results in a store and to a summary that is read from a file.
"""

import math
from collections.abc import Iterable
from typing import Literal

from campaign.judge.limits import exceeds

Outcome = Literal["pass", "fail", "incomplete", "skipped", ""]
"""The verdict on one value, or on several. It is empty where there is no limit."""

_WORST_FIRST: tuple[Outcome, ...] = ("fail", "incomplete", "skipped", "pass")


def outcome_of_value(value: float, limit: float, *, comparable: bool, unfinished: bool, skipped: bool) -> Outcome:
    """Judge a value against its limit. One over the limit fails, and nothing passes with records missing or skipped.

    A value is not `comparable` if it was measured under other conditions than its limit is for.

    It is `unfinished` if records are missing, and `skipped` if `submit --screen` left them out.
    """
    if math.isnan(limit):
        return ""
    if not comparable:
        return "incomplete"
    if exceeds(value, limit):
        return "fail"
    if skipped:
        return "skipped"
    if unfinished or math.isnan(value):
        return "incomplete"
    return "pass"


def outcome_for_configuration(own: Outcome, *, broken: bool, unfinished: bool, skipped: bool) -> Outcome:
    """Return what one value means for its configuration's verdict, given its `own` outcome against its limit.

    Three things count even where the value has no limit. `broken` says that an estimate was not finite, which fails.
    `unfinished` says that records are missing, and `skipped` that `submit --screen` left them out. Both prevent a pass.
    """
    if broken or own == "fail":
        return "fail"
    if unfinished or own == "incomplete":
        return "incomplete"
    if skipped:
        return "skipped"
    return own


def worst_outcome(outcomes: Iterable[Outcome]) -> Outcome:
    """Return the outcome of several values together, which is the worst of theirs."""
    present = set(outcomes)
    for outcome in _WORST_FIRST:
        if outcome in present:
            return outcome
    return ""
