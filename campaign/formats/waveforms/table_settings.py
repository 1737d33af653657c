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
    """Return the sampling rate that these rows state, and the words that state it."""
    rates = []
    for number, unit, words in _settings(preamble, _PERIOD):
        if number > 0 and (scale := _seconds_in(unit)):
            rates.append((1 / (number * scale), words))
    for number, unit, words in _settings(preamble, _RATE):
        if number > 0 and (per_second := _PER_SECOND.fullmatch(unit or "Hz")):
            rates.append((number * _PREFIXES[per_second[1].lower()], words))
    if not rates:
        return None
    for rate, words in rates:
        if not math.isclose(rate, rates[0][0], rel_tol=1e-6):
            raise InputError(
                f"{table.path} has no column of times, and states both {rates[0][1]!r} and {words!r}; "
                f"choose with --file-rate {rates[0][0]:.10g} or --file-rate {rate:.10g}"
            )
    return rates[0]


def stated_start(preamble: Sequence[Row]) -> float | None:
    """Return the time (s) of sample number 0, if these rows state it."""
    for number, unit, _ in _settings(preamble, _START):
        if scale := _seconds_in(unit):
            return number * scale
    return None


def _seconds_in(unit: str) -> float | None:
    return SCALES["time"].get(unit.lower()) if unit else 1.0


def _settings(rows: Sequence[Row], labels: str) -> Iterator[tuple[float, str, str]]:
    """Yield the number, the unit and the words of each setting with one of these labels.

    The number stands after its label, in the same cell or in the next, or else below it.
    """
    labelled = re.compile(rf"(?i)(?:{labels})\b\s*(?:[(\[](?P<unit>[^)\]]*)[)\]])?[\s:=,;]*(?P<rest>.*)")
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        for k, cell in enumerate(row.cells):
            found = labelled.fullmatch(cell)
            if not found:
                continue
            beside = [text for text in (found["rest"], *row.cells[k + 1 :]) if text.strip(":=")]
            for texts in (beside, [below.cell(k)] if below and not found["rest"] else []):
                if setting := _number_and_unit(texts):
                    number, unit = setting
                    yield float(number), unit or found["unit"] or "", f"{cell} {texts[0] * (not found['rest'])}".strip()
                    break


def _number_and_unit(texts: Sequence[str]) -> tuple[str, str] | None:
    """Read the first text as a number. Its unit may be joined to it, or be the second text."""
    parts = re.fullmatch(r"(?:CH\d:)?(.*\d\.?)[\s,;]*([^\d\s.,;:]*)[,;]*", texts[0]) if texts else None
    if not (parts and (number := plain_number(parts[1])) and math.isfinite(float(number))):
        return None
    following = texts[1] if len(texts) > 1 else ""
    is_unit = following.lower() in SCALES["time"] or _PER_SECOND.fullmatch(following)
    return number, parts[2] or (following if is_unit else "")
