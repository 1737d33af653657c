"""Taps in a plain table, as spreadsheets and numerical programs save one."""

import re
from itertools import dropwhile
from pathlib import Path

from campaign.formats.tables.reader import Row, Table

_NUMBER_LIKE = re.compile(r"(?i)[+-]?([.,]?\d[\w.,'+-]*( \d[\d.,]*)*|nan|inf|n/a|#\S+)")


def rows_of_numbers(path: Path, *, one_column: bool) -> dict[int, list[float]]:
    """Return the numbers on each line, by the line's number, without titles, comments and empty lines.

    Below the first row of numbers, a cell that is no finite number is an error. With `one_column`, a line such as
    "0,25" is one number with a decimal comma.
    """
    table = Table(path, one_column=one_column)
    rows = [_without_empty_ends(row) for row in table.all_rows()]
    first = next((k for k, row in enumerate(rows) if _is_numeric(row)), len(rows))
    while first > 1 and re.search(r"\d[.,]\d", " ".join(rows[first - 1].cells)):
        first -= 1  # under a heading, this is a spoilt tap and not a title
    rows = rows[first:]
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    numbers: dict[int, list[float]] = {row.line: [] for row in rows}
    for (line, _), number in zip(cells, table.plain_numbers(cells), strict=True):
        numbers[line].append(float(number))
    return numbers


def _without_empty_ends(row: Row) -> Row:
    """Drop the empty cells at the start and at the end of a row."""
    return Row(row.line, list(dropwhile(lambda cell: not cell, row.filled)))


def _is_numeric(row: Row) -> bool:
    """Tell whether a row is meant as numbers, well formed or not."""
    return all(_NUMBER_LIKE.fullmatch(cell) for cell in row.cells if cell)
