"""Recognising a recursive (IIR) filter, whose coefficients are no impulse response."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.taps.shape import Taps, is_symmetric

MOST_COEFFICIENTS = 120
"""A longer list is not taken for a recursive filter."""

_DECLARED = re.compile(r"(?im)Discrete-Time IIR|^[^\w\n]*SOS Matrix:|^[^\w\n]*restype\W+iir\b")
_NUMERATOR = re.compile(r"(?im)^[ \t\"]*(b|num|numerator)\b")
_DENOMINATOR = re.compile(r"(?im)^[ \t\"]*(a|den|denominator)[\s\":,;=\[]+1([.,]0*)?[\s\",;]+-[\d.]")


def iir_error(path: Path, other_way_out: str = "") -> InputError:
    return InputError(
        f"{path} holds the coefficients of an IIR filter, and fir_taps runs FIR filters only; give the taps of an FIR "
        f"low-pass filter, or test the IIR filter as your own code{other_way_out}"
    )


def is_called_iir(text: str) -> bool:
    """Whether a file says that it holds a recursive filter, or has a numerator and a denominator by name."""
    if "Discrete-Time FIR" in text:
        return False
    return bool(_DECLARED.search(text) or (_DENOMINATOR.search(text) and _NUMERATOR.search(text)))


def are_iir(arrays: Sequence[Taps]) -> bool:
    """Whether the arrays together are a recursive filter: its sections, or b and a in either order."""
    return is_iir(np.concatenate(arrays)) or is_iir(np.concatenate(arrays[::-1]))


def is_iir(values: Taps) -> bool:
    """Whether the values are a numerator and then its denominator, or second-order sections of five or six values."""
    if len(values) > MOST_COEFFICIENTS or not np.isfinite(values).all() or is_symmetric(values):
        return False
    if len(values) % 2 == 0 and _is_stable_ratio(*np.split(values, 2)):
        return True
    if len(values) % 6 == 0 and all(_is_stable_ratio(row[:3], row[3:]) for row in values.reshape(-1, 6)):
        return True
    return len(values) % 5 == 0 and all(map(_is_biquad, values.reshape(-1, 5)))


def _is_biquad(section: Taps) -> bool:
    """Whether these are b0, b1, b2, a1 and a2. Some libraries store a1 and a2 negated."""
    numerator, feedback = section[:3], section[3:]
    if abs(feedback[0]) < 0.5:  # so little feedback would fit the tail of many a short FIR filter
        return False
    return any(_is_stable_ratio(numerator, np.append(1, sign * feedback)) for sign in (1, -1))


def _is_stable_ratio(numerator: Taps, denominator: Taps) -> bool:
    """Whether the two fit a classical design, which has a mirrored numerator and poles inside the unit circle."""
    if denominator[0] != 1 or not numerator.any() or not denominator[1:].any():
        return False
    sizes = np.abs(np.trim_zeros(numerator))
    mirrored = np.allclose(sizes, sizes[::-1], rtol=1e-3, atol=0)
    return mirrored and bool((np.abs(np.roots(denominator)) < 1).all())
