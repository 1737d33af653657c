"""The sampling period and the start time that an oscilloscope writes above a table of samples."""

import math
import re
from collections.abc import Iterator, Sequence

from campaign.errors import InputError
from campaign.formats.cells import plain_number
from campaign.formats.tables.reader import Row, Table
from campaign.formats.units import SCALES

_PERIOD = (
    r"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step)|(?:x[ _]?)?increment|tinc|hresolution|delta[ _]?[xt]|dt"
)
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|frequency)|fs"
_START = r"(?:x[ _]?)?start(?:[ _]time)?|[tx]0|hoffset"
_PER_SECOND = re.compile(r"(?i)([kmg]?)(hz|sa?/s|sps|samples/s)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # no one samples in millihertz


def stated_rate(table: Table, preamble: Sequence[Row]) -> tuple[float, str] | None:
    """Return the sampling rate (samples/s) that the rows above a table state, and the text that states it, or None.

    The rows may give a rate or a period. Raises InputError if they give two that differ.
    """
    rates = []
    for number, unit, words in _settings(preamble, _PERIOD):
        if number > 0 and (scale := _seconds_in(unit)):
            rates.append((1 / (number * scale), words))
    for number, unit, words in _settings(preamble, _RATE):
        if number > 0 and (per_second := _PER_SECOND.fullmatch(unit or "Hz")):
            rates.append((number * _PREFIXES[per_second[1].lower()], words))
    if not rates:
        return None
    first_rate, first_words = rates[0]
    for rate, words in rates:
        if not math.isclose(rate, first_rate, rel_tol=1e-6):
            raise InputError(
                f"{table.path} has no column of times, and states both {first_words!r} and {words!r}; "
                f"choose with --file-rate {first_rate:.10g} or --file-rate {rate:.10g}"
            )
    return first_rate, first_words


def stated_start(preamble: Sequence[Row]) -> float | None:
    """Return the time (s) of sample number 0 that the rows above a table of samples state, or None."""
    for number, unit, _ in _settings(preamble, _START):
        if scale := _seconds_in(unit):
            return number * scale
    return None


def _seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit such as "ms". No unit means seconds, and an unknown one gives None."""
    return SCALES["time"].get(unit.lower()) if unit else 1.0


def _settings(rows: Sequence[Row], labels: str) -> Iterator[tuple[float, str, str]]:
    """Yield (number, unit, text as written) for each instrument setting whose label matches the pattern `labels`.

    The number stands after its label, in the same cell or in the next, or else below it.
    """
    labelled = re.compile(rf"(?i)(?:{labels})\b\s*(?:[(\[](?P<unit>[^)\]]*)[)\]])?[\s:=,;]*(?P<rest>.*)")
    for row, next_row in zip(rows, [*rows[1:], None], strict=False):
        for position, cell in enumerate(row.cells):
            label = labelled.fullmatch(cell)
            if not label:
                continue
            rest_of_cell = label["rest"]
            beside = [text for text in (rest_of_cell, *row.cells[position + 1 :]) if text.strip(":=")]
            below = [next_row.cell(position)] if next_row and not rest_of_cell else []
            for texts in (beside, below):
                if setting := _number_and_unit(texts):
                    number, unit = setting
                    as_written = cell if rest_of_cell else f"{cell} {texts[0]}"
                    yield float(number), unit or label["unit"] or "", as_written.strip()
                    break


def _number_and_unit(texts: Sequence[str]) -> tuple[str, str] | None:
    """Return the number and the unit in cells such as ["0.5ms"] or ["0.5", "ms"], or None if there is no number."""
    if not texts:
        return None
    parts = re.fullmatch(r"(?:CH\d:)?(.*\d\.?)[\s,;]*([^\d\s.,;:]*)[,;]*", texts[0])
    if not parts:
        return None
    number = plain_number(parts[1])
    if not number or not math.isfinite(float(number)):
        return None
    if joined_unit := parts[2]:
        return number, joined_unit
    following = texts[1] if len(texts) > 1 else ""
    is_unit = following.lower() in SCALES["time"] or _PER_SECOND.fullmatch(following)
    return number, following if is_unit else ""
