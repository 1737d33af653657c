"""Finding the shortest length at which the programme meets a margin."""

import math

from campaign.design.forms import SAMPLES_AHEAD, Design, Designer, Form
from campaign.design.target import Target
from campaign.errors import Say

SHORTEST = 5
_BETWEEN_CASES = 0.003
"""The share of a limit that is kept for what lies between the cases, and for errors of second order."""
_FIRST_SHARE, _GROWTH = 0.5, 1.3


def longest_allowed(target: Target, form: Form) -> int:
    """The most taps whose latency is within the limit."""
    samples = math.floor(target.rules.latency_limits["latency"] * target.sampling_rate + 1e-9)
    return max(SHORTEST, 2 * (samples - SAMPLES_AHEAD[form]) + 1)


def shortest(target: Target, form: Form, margin: float, at_least: int, say: Say) -> Design:
    """Bisect on the length. If no length meets the margin, return the best design of the longest."""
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
    while (best := tried(high)) is None:
        if high == most:
            return Designer(target, 2 * most + 1).design(form, None)
        low, high = high, min(math.ceil(_GROWTH * high), most)
    while high - low > 1:
        middle = (low + high) // 2
        if design := tried(middle):
            best, high = design, middle
        else:
            low = middle
    return best
