"""Finding the shortest length at which the programme meets a margin."""

import math
from collections.abc import Callable, Iterator

from campaign.design.forms import SAMPLES_AHEAD, Design, Designer, Form
from campaign.design.target import Target
from campaign.errors import Say

SHORTEST = 5
_BETWEEN_CASES = 0.003
"""The share of a limit that is kept for what lies between the cases, and for errors of second order."""
_FIRST_SHARE, _GROWTH = 0.5, 1.3

Solve = Callable[[int, float | None], Design]
"""Designs a filter of a length: the first whose ratio is at most the second argument, or with None the best."""


def solver(target: Target, form: Form) -> Solve:
    return lambda length, enough: Designer(target, length).design(form, enough)


def longest_allowed(target: Target, form: Form) -> int:
    """The most taps whose latency is within the limit."""
    return max(SHORTEST, 2 * (target.samples_ahead - SAMPLES_AHEAD[form]) + 1)


def margin_of(design: Design) -> float:
    """The widest margin that a design meets. It is negative if an error is over its limit."""
    return 1 - design.ratio / (1 - _BETWEEN_CASES)


def shortest(target: Target, form: Form, margin: float, at_least: int, say: Say, solve: Solve | None = None) -> Design:
    """Return the shortest design that meets the margin or, if none does, the best design of the longest length."""
    solve = solve or solver(target, form)
    found = list(ever_shorter(target, form, margin, at_least, say, solve))
    return found[-1] if found else solve(longest_allowed(target, form), None)


def ever_shorter(
    target: Target, form: Form, margin: float, at_least: int, say: Say, solve: Solve | None = None
) -> Iterator[Design]:
    """Yield designs that meet the margin: lengthen the filter until one does, and then bisect on the length."""
    solve = solve or solver(target, form)
    enough, most = (1 - margin) * (1 - _BETWEEN_CASES), longest_allowed(target, form) // 2

    def tried(half: int) -> Design | None:
        design = solve(2 * half + 1, enough)
        say(f"{2 * half + 1} taps: {'enough' if design.ratio <= enough else 'too few'}")
        return design if design.ratio <= enough else None

    # A class P filter is about two cycles long, however much latency its reporting rate allows.
    cycle = target.sampling_rate / target.rules.nominal_frequency
    guess = _FIRST_SHARE * most if "out_of_band" in target.rules.suite else cycle
    low = min(at_least // 2, most) - 1
    high = min(max(round(guess), low + 1), most)
    while (design := tried(high)) is None:
        if high == most:
            return
        low, high = high, min(math.ceil(_GROWTH * high), most)
    yield design
    while high - low > 1:
        middle = (low + high) // 2
        if design := tried(middle):
            yield design
            high = middle
        else:
            low = middle
