"""Negative taps that a file holds as large positive numbers, in two's complement."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.taps.shape import LOW_PASS, Taps, kind_of_filter

MAX_WORD_LENGTH = 64

_MANY_LEAPS = 4


def signed(path: Path, numbers: Sequence[float], word_length: int) -> Taps:
    """Interpret numbers from the file `path` as two's complement words of `word_length` bits.

    A negative number stays as it is. One that is no whole number of that size raises InputError.
    """
    span = 2**word_length
    taps = []
    for number in numbers:
        if number % 1 or not -span // 2 <= number < span:
            raise InputError(
                f"{path} holds {number}, which is no whole number of {word_length} bits; correct the tap or word_length"
            )
        taps.append(number - span if number >= span // 2 else number)
    return np.array(taps, float)


def hidden_word_length(path: Path, numbers: Sequence[float]) -> int | None:
    """Detect taps that were saved as unsigned two's complement words, and return their word length in bits.

    Such numbers leap by more than half of the word's range wherever the taps cross zero. Returns None if the numbers
    seem to be meant as they are written.
    """
    if len(numbers) < 3 or any(number < 0 or number % 1 for number in numbers):
        return None
    word_length = int(max(numbers)).bit_length()
    if not 3 <= word_length <= MAX_WORD_LENGTH:
        return None
    as_written = np.array(numbers, float)
    taps = signed(path, numbers, word_length)
    leaps = np.count_nonzero(np.abs(np.diff(as_written)) > 2 ** (word_length - 1))
    if not leaps or taps.max() <= 0:
        return None
    if leaps >= _MANY_LEAPS:
        return word_length
    peaks_at_centre = taps[len(taps) // 2] == np.abs(taps).max()
    is_plausible = peaks_at_centre or _roughness(taps) < _roughness(as_written)
    return word_length if is_plausible and kind_of_filter(taps) == LOW_PASS else None


def _roughness(taps: Taps) -> float:
    """Return the energy of the steps between neighbouring taps, divided by the energy of the taps."""
    return float(np.square(np.diff(taps, prepend=0, append=0)).sum() / np.square(taps).sum())


def with_signs(path: Path, numbers: Sequence[float], word_length: int | None) -> Taps:
    """Return numbers as taps, read as two's complement if the spec gives a `word_length`.

    Without one they are taken as written, but if they look like unsigned words, an InputError asks for it.
    """
    if word_length:
        return signed(path, numbers, word_length)
    hidden = hidden_word_length(path, numbers)
    if hidden is None:
        return np.array(numbers, float)
    example = f"{int(max(numbers))} for {int(max(numbers)) - 2**hidden}"
    problem = f"{path} seems to hold negative taps as unsigned {hidden}-bit words, such as {example}"
    way_out = advice(signed(path, numbers, hidden), f"add word_length = {hidden}")
    if hidden < MAX_WORD_LENGTH and kind_of_filter(np.array(numbers, float)) == LOW_PASS:
        way_out += f" (if every tap is meant to be positive, add word_length = {hidden + 1})"
    raise InputError(f"{problem}; {way_out}")


def advice(taps: Taps, way_out: str) -> str:
    """Choose the advice for an error about a filter's file, given the `taps` that following `way_out` would produce.

    If those are a low-pass filter, return `way_out`. Otherwise they would be refused in turn, so return advice to give
    a low-pass filter instead.
    """
    kind = kind_of_filter(taps)
    return way_out if kind == LOW_PASS else f"read so, they are {kind}, so give the taps of {LOW_PASS}"
