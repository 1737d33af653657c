"""Reading the values of a table of samples, some thousands of rows at a time."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from campaign.formats.cells import is_missing, plain_number
from campaign.formats.tables.contents import holds
from campaign.formats.tables.delimiter import is_value
from campaign.formats.tables.reader import Row, Table
from campaign.formats.time_stamps import StampError, is_date, is_date_or_clock, read_dates
from campaign.formats.waveforms.table_layout import OVER_RANGE, Layout
from campaign.quantities import Floats, Integers

_ROWS_AT_ONCE = 50_000
_LIKE_A_NUMBER = re.compile(r"\W*\d")
_NO_READING = 1e37
"""Instruments write 9.9e37 for a sample that is out of range."""


def read_values(table: Table, layout: Layout) -> tuple[Integers, dict[int, Floats]]:
    """Read a table of samples, and return each row's line number and each column's values by its position.

    A missing number is NaN. A column of time stamps gives seconds from its first whole second. A column of bare dates
    is left out.
    """
    header = layout.header
    stamped = [position for position in layout.positions if holds(header, position, is_date_or_clock)]
    numeric = [
        position for position in layout.positions if position not in stamped and not holds(header, position, is_date)
    ]
    lines: list[int] = []
    numbers: dict[int, list[Floats]] = {position: [] for position in numeric}
    stamps: dict[int, list[str]] = {position: [] for position in stamped}
    rows = _body(table, layout)
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        lines += [row.line for row in block]
        for position in numeric:
            numbers[position].append(_numbers(table, block, position))
        for position in stamped:
            stamps[position] += [row.cell(position) for row in block]

    columns = {position: np.concatenate(parts) for position, parts in numbers.items()}
    for position, texts in stamps.items():
        try:
            times = read_dates(texts, elapsed_only=True)
        except StampError as error:
            raise table.error(lines[error.index], str(error)) from None
        columns[position] = times.since(times.seconds[0])
    return np.array(lines), dict(sorted(columns.items()))


def _body(table: Table, layout: Layout) -> Iterator[Row]:
    """Yield a table's rows of samples. Text may follow the last row, but text between two rows raises InputError."""
    first, last = layout.positions[0], layout.positions[-1]
    text_row: Row | None = None
    for row in table.rows():
        if row.line <= layout.header.line:
            continue
        if not _begins_samples(row.cell(first)):
            text_row = text_row or row
            continue
        if text_row:
            problem = f"{' '.join(text_row.filled)!r:.50} stands among the samples"
            raise table.error(text_row.line, f"{problem}; delete this row, and keep one recording to a file")
        if any(map(plain_number, row.cells[last + 1 :])):
            problem = "this row has more values than the others; with decimal commas, separate the columns with ;"
            raise table.error(row.line, problem)
        yield row


def _begins_samples(cell: str) -> bool:
    """Tell from its first cell whether a row holds samples, perhaps missing ones, and not text like "Maximum, 325"."""
    if _LIKE_A_NUMBER.match(cell):  # nearly every row, so it is tested first
        return True
    return is_missing(cell) or bool(OVER_RANGE.fullmatch(cell)) or is_value(cell)


def _numbers(table: Table, rows: Sequence[Row], position: int) -> Floats:
    """Return the numbers in one column of some rows, with NaN for a sample that is missing or out of range."""
    texts = [row.cell(position) for row in rows]
    try:
        values = np.array(list(map(float, texts)))  # much faster, and most files need no more
    except ValueError:
        present = [k for k, text in enumerate(texts) if not (is_missing(text) or OVER_RANGE.fullmatch(text))]
        values = np.full(len(rows), np.nan)
        cells = [(rows[k].line, texts[k]) for k in present]
        values[present] = [float(number) for number in table.plain_numbers(cells)]
    return np.where(np.abs(values) < _NO_READING, values, np.nan)
