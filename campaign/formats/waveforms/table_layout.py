"""Finding where a table of samples has its values, and the headings and units above them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from campaign.errors import InputError
from campaign.formats.cells import is_missing
from campaign.formats.headings import loose_quantity_of, words_of
from campaign.formats.tables.delimiter import is_value
from campaign.formats.tables.header import Header, uncommented
from campaign.formats.tables.reader import Row, Table
from campaign.formats.units import SCALES

OVER_RANGE = re.compile(r"(?i)[+-]?(inf(inity)?|\N{INFINITY})")
"""What an oscilloscope writes for a sample that is off its screen."""

_UNIT_WORDS = {*SCALES["time"], *SCALES["magnitude"], "volt", "ampere", "amp", "amps", "sequence", "value"}
_ROWS_JUDGED = 20
_ROWS_IN_A_RUN = 3


@dataclass(frozen=True)
class Layout:
    header: Header
    positions: Sequence[int]
    """The columns that hold values. Some oscilloscopes write their settings beside them, in other columns."""
    preamble: Sequence[Row]
    """The rows above the values, with the comments."""


def find_layout(table: Table) -> Layout:
    """Find the columns of values from the rows well below the top, and then the first row that fills them."""
    rows = [row for row in table.top if not row.is_comment]
    judged = rows[-_ROWS_JUDGED:]
    width = max((len(row.cells) for row in judged), default=0)
    positions = [k for k in range(width) if 2 * sum(_is_sample(row.cell(k)) for row in judged) > len(judged)]
    holds_values = [_holds_values(row, positions) for row in rows]
    first = next((k for k in range(len(rows)) if all(holds_values[k : k + _ROWS_IN_A_RUN])), None)
    if first is None:
        raise InputError(f"{table.path} holds no table of samples; give a CSV, WAV or COMTRADE file")
    while first and is_value(rows[first - 1].cell(positions[0])) and _is_as_wide(rows[first - 1], rows[first]):
        first -= 1  # a row with a bad value is no heading

    above = [uncommented(row, table.delimiter) for row in table.top if row.line < rows[first].line]
    headings, units = _headings_and_units(above, positions)
    names = [headings.cell(k) if headings else "" for k in range(width)]
    return Layout(Header(table.path, names, rows[first:], units, rows[first].line - 1), positions, above)


def notes_on_first_row(layout: Layout) -> list[str]:
    """Say so if the row above the samples would be one of them, but for text in its first cell.

    It is not refused, since a setting such as "Interval, 0.0005" and the headings "x, 1, 2" look the same.
    """
    if not layout.preamble:
        return []
    row = layout.preamble[-1]
    first, *others = (row.cell(k) for k in layout.positions)
    if not others or not all(map(_is_sample, others)) or loose_quantity_of(first) == "time":
        return []
    return [
        f"Line {row.line} is not read as samples, since it begins with {first!r:.50}. "
        "If it is a row of samples, correct it or delete it."
    ]


def _is_sample(cell: str) -> bool:
    return is_value(cell) or bool(OVER_RANGE.fullmatch(cell))


def _is_setting(row: Row, positions: Sequence[int]) -> bool:
    """Tell whether a row is a label and a value for each channel, in a table whose samples leave that column empty."""
    return positions[0] == 1 and bool(row.cell(0))


def _is_as_wide(row: Row, other: Row) -> bool:
    return len(row.filled) == len(other.filled) and bool(row.cell(0)) == bool(other.cell(0))


def _holds_values(row: Row, positions: Sequence[int]) -> bool:
    cells = [row.cell(k) for k in positions]
    if not any(map(_is_sample, cells)) or len(row.cells) <= positions[-1] or _is_setting(row, positions):
        return False
    return all(_is_sample(cell) or is_missing(cell) for cell in cells)


def _could_be_headings(row: Row, positions: Sequence[int]) -> bool:
    """Tell whether a row stands over all the values. Channels may be called 1 and 2, but not 0.5."""
    has_fractions = any(is_value(row.cell(k)) and not row.cell(k).isdecimal() for k in positions)
    return len(row.filled) > positions[-1] and not (has_fractions or _is_setting(row, positions))


def _headings_and_units(above: Sequence[Row], positions: Sequence[int]) -> tuple[Row | None, Row | None]:
    """Take the headings and the units from the last two rows above the values, where those have them."""
    if not (above and _could_be_headings(above[-1], positions)):
        return None, None
    last = above[-1]
    first_words = next((words for k in positions if (words := words_of(last.cell(k)))), [])
    if set(first_words) <= _UNIT_WORDS and len(above) > 1 and _could_be_headings(above[-2], positions):
        return above[-2], last
    return last, None
