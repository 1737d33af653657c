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
    """Return each row's line, and the columns by position. A missing number is NaN.

    A column of dates or times of day gives seconds from its first whole second. One of bare dates is left out.
    """
    header = layout.header
    stamped = [k for k in layout.positions if holds(header, k, is_date_or_clock)]
    numeric = [k for k in layout.positions if k not in stamped and not holds(header, k, is_date)]
    lines: list[int] = []
    numbers: dict[int, list[Floats]] = {k: [] for k in numeric}
    stamps: dict[int, list[str]] = {k: [] for k in stamped}
    rows = _body(table, layout)
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        lines += [row.line for row in some]
        for k in numeric:
            numbers[k].append(_numbers(table, some, k))
        for k in stamped:
            stamps[k] += [row.cell(k) for row in some]

    columns = {k: np.concatenate(parts) for k, parts in numbers.items()}
    for k, texts in stamps.items():
        try:
            read = read_dates(texts, elapsed_only=True)
        except StampError as error:
            raise table.error(lines[error.index], str(error)) from None
        columns[k] = read.since(read.seconds[0])
    return np.array(lines), dict(sorted(columns.items()))


def _body(table: Table, layout: Layout) -> Iterator[Row]:
    """Yield the rows of values. Text may follow the last of them, but may not stand between two."""
    first, last = layout.positions[0], layout.positions[-1]
    text: Row | None = None
    for row in table.rows():
        if row.line <= layout.header.line:
            continue
        if not _begins_samples(row.cell(first)):
            text = text or row
            continue
        if text:
            problem = f"{' '.join(text.filled)!r:.50} stands among the samples"
            raise table.error(text.line, f"{problem}; delete this row, and keep one recording to a file")
        if any(map(plain_number, row.cells[last + 1 :])):
            problem = "this row has more values than the others; with decimal commas, separate the columns with ;"
            raise table.error(row.line, problem)
        yield row


def _begins_samples(cell: str) -> bool:
    """Tell the first cell of a row of samples, even of missing ones, from that of text such as "Maximum, 325"."""
    if _LIKE_A_NUMBER.match(cell):  # nearly every row, so it is tested first
        return True
    return is_missing(cell) or bool(OVER_RANGE.fullmatch(cell)) or is_value(cell)


def _numbers(table: Table, rows: Sequence[Row], position: int) -> Floats:
    texts = [row.cell(position) for row in rows]
    try:
        values = np.array(list(map(float, texts)))  # much faster, and most files need no more
    except ValueError:
        present = [k for k, text in enumerate(texts) if not (is_missing(text) or OVER_RANGE.fullmatch(text))]
        values = np.full(len(rows), np.nan)
        values[present] = list(map(float, table.plain_numbers([(rows[k].line, texts[k]) for k in present])))
    return np.where(np.abs(values) < _NO_READING, values, np.nan)
