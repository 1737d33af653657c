"""Validating keys that are in p.u. People often type them in per cent, since the standard gives them so."""

from collections.abc import Callable

from pydantic import AfterValidator

LARGEST_MAGNITUDE = 20.0
"""In p.u.: the fault current that a protection current transformer is rated for."""


def if_per_cent(value: float) -> str:
    """Return advice for a value that may have been typed in per cent instead of p.u., as in "for 10 % write 0.1"."""
    return f"for {value:g} % write {value / 100:g}"


def per_unit(allowed: Callable[[float], bool], bounds: str) -> AfterValidator:
    """Make a validator that refuses a value in p.u. unless it is `allowed`, with a fix if it looks like per cent.

    `bounds` states the allowed range in words, for the message.
    """

    def check(value: float) -> float:
        if allowed(value):
            return value
        way_out = if_per_cent(value) if allowed(value / 100) else f"got {value:g}"
        raise ValueError(f"it is in p.u., {bounds}; {way_out}")

    return AfterValidator(check)
