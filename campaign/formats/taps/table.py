"""Taps in a plain table, as spreadsheets and numerical programs save one."""

import re
from itertools import dropwhile
from pathlib import Path

from campaign.formats.number_table import NumberRow, NumberTable


def rows_of_numbers(path: Path, *, one_column: bool) -> dict[int, list[float]]:
    """Return the numbers on each line, by the line's number, without titles, comments and empty lines.

    Below the first row of numbers, a cell that is no finite number is an error. With `one_column`, a line such as
    "0,25" is one number with a decimal comma.
    """
    table = NumberTable(path, one_column=one_column)
    rows = [NumberRow(row.line, list(dropwhile(lambda cell: not cell, row.cells))) for row in table.rows]
    first = next((k for k, row in enumerate(rows) if row.numeric), len(rows))
    while first > 1 and re.search(r"\d[.,]\d", " ".join(rows[first - 1].cells)):
        first -= 1  # under a heading, this is a spoilt tap and not a title
    rows = rows[first:]
    numbers = iter(table.numbers([(row.line, cell) for row in rows for cell in row.cells]))
    return {row.line: [next(numbers) for _ in row.cells] for row in rows}
