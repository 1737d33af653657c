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
    """Where a CSV file of samples has its headings, its columns of values, and the instrument's settings."""

    header: Header
    positions: Sequence[int]
    """The columns that hold values. Some oscilloscopes write their settings beside them, in other columns."""
    preamble: Sequence[Row]
    """The rows above the values, with the comments."""


def find_layout(table: Table) -> Layout:
    """Find which columns of a table hold samples, the row at which they begin, and the headings above them.

    The columns are judged from rows well below the top, which no title or setting reaches.
    """
    rows = [row for row in table.top if not row.is_comment]
    judged = rows[-_ROWS_JUDGED:]
    width = max((len(row.cells) for row in judged), default=0)
    positions = []
    for position in range(width):
        samples = sum(_is_sample(row.cell(position)) for row in judged)
        if samples > len(judged) / 2:
            positions.append(position)
    holds_values = [_holds_values(row, positions) for row in rows]
    first = next((k for k in range(len(rows)) if all(holds_values[k : k + _ROWS_IN_A_RUN])), None)
    if first is None:
        raise InputError(f"{table.path} holds no table of samples; give a CSV, WAV or COMTRADE file")
    while first and is_value(rows[first - 1].cell(positions[0])) and _is_as_wide(rows[first - 1], rows[first]):
        first -= 1  # a row with a bad value is no heading

    above = [uncommented(row, table.delimiter) for row in table.top if row.line < rows[first].line]
    headings, units = _headings_and_units(above, positions)
    names = [headings.cell(k) if headings else "" for k in range(width)]
    header = Header(table.path, headings=names, sample=rows[first:], units=units, line=rows[first].line - 1)
    return Layout(header, positions, preamble=above)


def notes_on_first_row(layout: Layout) -> list[str]:
    """Return a warning if the row just above a table's samples looks like samples too, except for its first cell.

    The file is not refused, since a setting such as "Interval, 0.0005" and the headings "x, 1, 2" look the same.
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
    """Tell whether a cell holds a number, a time stamp, or an oscilloscope's mark for a value out of range."""
    return is_value(cell) or bool(OVER_RANGE.fullmatch(cell))


def _is_setting(row: Row, positions: Sequence[int]) -> bool:
    """Tell whether a row is an instrument's setting: it has a label in column 0, and samples begin in column 1."""
    return positions[0] == 1 and bool(row.cell(0))


def _is_as_wide(row: Row, other: Row) -> bool:
    """Tell whether two rows end at the same column, and both fill their first cell or both leave it empty."""
    return len(row.filled) == len(other.filled) and bool(row.cell(0)) == bool(other.cell(0))


def _holds_values(row: Row, positions: Sequence[int]) -> bool:
    """Tell whether a row holds samples: each cell at `positions` is a value or missing, and some are values."""
    cells = [row.cell(k) for k in positions]
    if not any(map(_is_sample, cells)) or len(row.cells) <= positions[-1] or _is_setting(row, positions):
        return False
    return all(_is_sample(cell) or is_missing(cell) for cell in cells)


def _could_be_headings(row: Row, positions: Sequence[int]) -> bool:
    """Tell whether a row could hold the headings of the sample columns at `positions`.

    It must reach the last of those columns. Channels may be called 1 and 2, but not 0.5.
    """
    has_fractions = any(is_value(row.cell(k)) and not row.cell(k).isdecimal() for k in positions)
    return len(row.filled) > positions[-1] and not (has_fractions or _is_setting(row, positions))


def _headings_and_units(above: Sequence[Row], positions: Sequence[int]) -> tuple[Row | None, Row | None]:
    """Return the row of headings and the row of units from the last two rows above the samples. Either may be None."""
    if not (above and _could_be_headings(above[-1], positions)):
        return None, None
    last = above[-1]
    first_words = next((words for k in positions if (words := words_of(last.cell(k)))), [])
    if set(first_words) <= _UNIT_WORDS and len(above) > 1 and _could_be_headings(above[-2], positions):
        return above[-2], last
    return last, None
