"""Refusing a filter that is too long, before the time is spent to read it."""

import re
from itertools import islice
from pathlib import Path

from campaign.errors import InputError

_NUMBER = re.compile(r"\d[\w.']*(?:(?<=[eEdD])[+-]\d+)?")
_ROW_OF_NUMBERS = re.compile(r"^[ \t\",;|]*[+-]?[.,]?\d", re.MULTILINE)
_SPARE = 100
"""Room for the numbers in titles and comments."""


def check_length(path: Path, taps: int, most: int) -> None:
    """Raise InputError if the number of `taps` in a file is over the limit `most`."""
    if taps > most:
        raise InputError(f"{path} has {taps:,} taps, over the limit of {most:,}; use a shorter filter")


def check_text_size(path: Path, text: str, most: int, numbers_per_tap: int) -> None:
    """Raise InputError, before any parsing, if a file's text has far too many rows or numbers for `most` taps."""
    if _has_more(_ROW_OF_NUMBERS, text, most + _SPARE) or _has_more(_NUMBER, text, numbers_per_tap * most + _SPARE):
        raise InputError(f"{path} has more taps than the limit of {most:,}; use a shorter filter")


def _has_more(pattern: re.Pattern[str], text: str, count: int) -> bool:
    """Tell whether a pattern matches a text more than `count` times, without searching further than that."""
    return next(islice(pattern.finditer(text), count, None), None) is not None
