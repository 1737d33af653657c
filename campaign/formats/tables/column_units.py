"""Finding a table column's unit from its heading, or from the row of units below the headings."""

import re
from dataclasses import dataclass, replace

from campaign.formats.headings import words_of
from campaign.formats.tables.contents import holds
from campaign.formats.tables.header import DATE_FORMAT, NO_UNIT_WORDS, Header
from campaign.formats.time_stamps import is_date_or_clock
from campaign.formats.units import SCALES, ColumnUnit, measured_as, unit_from, unit_words

_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_UNREAD_UNIT = re.compile(r"(week|month|year|cycle|sample|frame|tenth)s|ps|cs|khz|rpm|ppm|db|\d+(s|ms|us|ns)")
"""Words of a heading that are surely a unit, even outside brackets, and not one that is converted."""


@dataclass(frozen=True)
class Column:
    """One column of a table: its position from 0, its heading, and the unit that the file states for it."""

    position: int
    heading: str = ""
    unit: ColumnUnit = ColumnUnit()  # noqa: RUF009, as it is frozen
    unit_word: str = ""
    """The word that gave the unit's scale, such as "kv"."""
    unit_problem: str = ""
    """Why the unit that the file states cannot be used. Only a unit given by the user then lets it be read."""


def column_at(header: Header, position: int, quantity: str) -> Column:
    """Return the heading and the stated unit of the column at `position`, given that it holds `quantity`."""
    heading, below = header.headings[position], header.unit_below(position)
    scales = SCALES.get(measured_as(quantity))
    if scales is None or (quantity == "time" and holds(header, position, is_date_or_clock)):
        return Column(position, heading)
    words = words_of(re.sub(r"(?i)of[ _]?(day|week)", "", f"{heading} {below}"))
    unit = unit_from(quantity, words)
    word = next((word for word in reversed(words) if word in scales), "")
    if quantity == "time" and "soc" in words:
        unit, word = replace(unit, scale=1.0), "s"
    return Column(position, heading, unit, word, _unit_problem(quantity, heading, below))


def has_foreign_unit(header: Header, position: int, quantity: str) -> bool:
    """Tell whether a column states a unit that this quantity cannot have, such as volts for a frequency."""
    if column_at(header, position, quantity).unit_problem:
        return True
    last_words = set(words_of(header.headings[position])[-1:]) - set(unit_words(quantity)) - {"a"}  # as in Phase A
    return any(last_words & SCALES[other].keys() for other in ("magnitude", "angle", "frequency", "rocof"))


def _unit_problem(quantity: str, heading: str, below: str) -> str:
    """Say why a column's stated unit cannot be used for `quantity`, or return "" if it can.

    `below` is the column's cell in the row of units. The unit may be unknown, or contradict the heading's.
    """
    words = words_of(heading)
    scale_in_heading = unit_from(quantity, words).scale
    scale_below = unit_from(quantity, words_of(below)).scale
    may_name_phase_a = "a" in words
    if scale_in_heading and scale_below and scale_in_heading != scale_below and not may_name_phase_a:
        return f"the unit {below!r} contradicts the heading {heading!r}"

    known = {*unit_words(quantity), *NO_UNIT_WORDS}
    unconverted_units = [word for word in words[1:] if _UNREAD_UNIT.fullmatch(word)]
    for text in (*_IN_BRACKETS.findall(heading), below, *unconverted_units):
        is_date_format = quantity == "time" and DATE_FORMAT.search(text)
        if not is_date_format and not set(words_of(text)) <= known:
            return f"{text!r} is not a known unit of the column {heading!r}"
    return ""
