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
    """Build the error for a file that holds an IIR filter. `other_way_out` is added to the end of its advice."""
    return InputError(
        f"{path} holds the coefficients of an IIR filter, and fir_taps runs FIR filters only; give the taps of an FIR "
        f"low-pass filter, or test the IIR filter as your own code{other_way_out}"
    )


def is_called_iir(text: str) -> bool:
    """Tell whether a file's text says that it holds an IIR filter, or names both a numerator and a denominator."""
    if "Discrete-Time FIR" in text:
        return False
    return bool(_DECLARED.search(text) or (_DENOMINATOR.search(text) and _NUMERATOR.search(text)))


def are_iir(arrays: Sequence[Taps]) -> bool:
    """Tell whether several arrays together are an IIR filter: its sections, or b and a in either order."""
    return is_iir(np.concatenate(arrays)) or is_iir(np.concatenate(arrays[::-1]))


def is_iir(values: Taps) -> bool:
    """Tell whether a flat list of coefficients looks like an IIR filter, and not like the taps of an FIR filter.

    The forms tried are a numerator followed by its denominator, and second-order sections of five or six values.
    """
    if len(values) > MOST_COEFFICIENTS or not np.isfinite(values).all() or is_symmetric(values):
        return False
    if len(values) % 2 == 0 and _is_stable_ratio(*np.split(values, 2)):
        return True
    if len(values) % 6 == 0 and all(_is_stable_ratio(row[:3], row[3:]) for row in values.reshape(-1, 6)):
        return True
    return len(values) % 5 == 0 and all(map(_is_biquad, values.reshape(-1, 5)))


def _is_biquad(section: Taps) -> bool:
    """Tell whether five values look like b0, b1, b2, a1 and a2 of a stable second-order IIR section.

    Both signs of a1 and a2 are tried, since some libraries store them negated.
    """
    numerator, feedback = section[:3], section[3:]
    if abs(feedback[0]) < 0.5:  # so little feedback would fit the tail of many a short FIR filter
        return False
    return any(_is_stable_ratio(numerator, np.append(1, sign * feedback)) for sign in (1, -1))


def _is_stable_ratio(numerator: Taps, denominator: Taps) -> bool:
    """Tell whether a transfer function looks like a classical IIR design, such as a Butterworth filter.

    Such a design has a numerator that is symmetric apart from signs, and poles inside the unit circle.
    """
    if denominator[0] != 1 or not numerator.any() or not denominator[1:].any():
        return False
    sizes = np.abs(np.trim_zeros(numerator))
    mirrored = np.allclose(sizes, sizes[::-1], rtol=1e-3, atol=0)
    return mirrored and bool((np.abs(np.roots(denominator)) < 1).all())
