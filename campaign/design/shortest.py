"""Finding the fewest taps with which a designed filter keeps its errors a given margin under their limits."""

import math
from collections.abc import Callable, Iterator

from campaign.design.forms import SAMPLES_AHEAD, Design, Designer, Form
from campaign.design.target import Target
from campaign.errors import Say

SHORTEST = 5
_BETWEEN_CASES = 0.003
"""The fraction of each limit that is reserved for inputs between those the optimiser tries, and second-order errors."""
_FIRST_SHARE = 0.5
"""The first length that is tried for class M, as a share of the longest allowed."""
_GROWTH = 1.3
"""The factor by which a filter that is too short is lengthened."""

Solve = Callable[[int, float | None], Design]
"""Designs a filter of a length: the first whose ratio is at most the second argument, or with None the best."""


def solver(target: Target, form: Form) -> Solve:
    """Return a function, solve(length, enough), that designs a filter of `length` taps for the `target` conditions.

    It stops once the worst ratio of an error to its limit is at most `enough`. With None, it finds the best filter.
    """
    return lambda length, enough: Designer(target, length).design(form, enough)


def longest_allowed(target: Target, form: Form) -> int:
    """Return the most taps that a filter can have within the limit on latency."""
    return max(SHORTEST, 2 * (target.samples_ahead - SAMPLES_AHEAD[form]) + 1)


def margin_of(design: Design) -> float:
    """Return the share of every limit that a design leaves unused. It is negative if an error is over its limit."""
    return 1 - design.ratio / (1 - _BETWEEN_CASES)


def shortest(target: Target, form: Form, margin: float, at_least: int, say: Say, solve: Solve | None = None) -> Design:
    """Return the shortest filter, of at least `at_least` taps, that leaves the fraction `margin` of each limit unused.

    If there is none, return the best filter of the longest length that latency allows. `solve` designs a filter of one
    length, and `say` prints progress.
    """
    solve = solve or solver(target, form)
    designs = list(ever_shorter(target, form, margin, at_least, say, solve))
    return designs[-1] if designs else solve(longest_allowed(target, form), None)


def ever_shorter(
    target: Target, form: Form, margin: float, at_least: int, say: Say, solve: Solve | None = None
) -> Iterator[Design]:
    """Yield ever shorter filters, of at least `at_least` taps, that leave the fraction `margin` of each limit unused.

    The filter is lengthened until it meets that margin, and then the length is bisected. If no length meets it, nothing
    is yielded. `solve` designs a filter of one length, and `say` prints progress.
    """
    solve = solve or solver(target, form)
    enough = (1 - margin) * (1 - _BETWEEN_CASES)
    longest_half = longest_allowed(target, form) // 2

    def design_if_enough(half: int) -> Design | None:
        """Design a filter of 2 * half + 1 taps, say whether it meets the margin, and return it if it does."""
        design = solve(2 * half + 1, enough)
        say(f"{2 * half + 1} taps: {'enough' if design.ratio <= enough else 'too few'}")
        return design if design.ratio <= enough else None

    # A class P filter is about two cycles long, however much latency its reporting rate allows.
    cycle = target.sampling_rate / target.rules.nominal_frequency
    guess = _FIRST_SHARE * longest_half if "out_of_band" in target.rules.suite else cycle
    low = min(at_least // 2, longest_half) - 1
    high = min(max(round(guess), low + 1), longest_half)
    while (design := design_if_enough(high)) is None:
        if high == longest_half:
            return
        low, high = high, min(math.ceil(_GROWTH * high), longest_half)
    yield design
    while high - low > 1:
        middle = (low + high) // 2
        if design := design_if_enough(middle):
            yield design
            high = middle
        else:
            low = middle
