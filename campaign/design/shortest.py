"""Finding the shortest length at which the programme meets a margin."""

import math
from collections.abc import Iterator

from campaign.design.forms import SAMPLES_AHEAD, Design, Designer, Form
from campaign.design.target import Target
from campaign.errors import Say

SHORTEST = 5
_BETWEEN_CASES = 0.003
"""The share of a limit that is kept for what lies between the cases, and for errors of second order."""
_FIRST_SHARE, _GROWTH = 0.5, 1.3


def longest_allowed(target: Target, form: Form) -> int:
    """The most taps whose latency is within the limit."""
    return max(SHORTEST, 2 * (target.samples_ahead - SAMPLES_AHEAD[form]) + 1)


def margin_of(design: Design) -> float:
    """The widest margin that a design meets. It is negative if an error is over its limit."""
    return 1 - design.ratio / (1 - _BETWEEN_CASES)


def shortest(target: Target, form: Form, margin: float, at_least: int, say: Say) -> Design:
    """Return the shortest design that meets the margin or, if none does, the best design of the longest length."""
    found = list(ever_shorter(target, form, margin, at_least, say))
    return found[-1] if found else Designer(target, longest_allowed(target, form)).design(form, None)


def ever_shorter(target: Target, form: Form, margin: float, at_least: int, say: Say) -> Iterator[Design]:
    """Yield designs that meet the margin: lengthen the filter until one does, and then bisect on the length."""
    enough, most = (1 - margin) * (1 - _BETWEEN_CASES), longest_allowed(target, form) // 2

    def tried(half: int) -> Design | None:
        design = Designer(target, 2 * half + 1).design(form, enough)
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
