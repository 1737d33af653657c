"""Finding the delimiter between a table's cells, and splitting a line at it."""

import csv
import re
from collections import defaultdict
from collections.abc import Sequence

from campaign.formats.cells import plain_number
from campaign.formats.time_stamps import is_date, is_date_or_clock

_SURE_MARKS = ";\t|"
"""Unlike a comma or a space, these are never part of a number or a date."""
_ONE_CELL = "\t"
"""The delimiter that leaves the lines of a file with one column whole."""
_SAMPLE_LINES = 30
_SAMPLE_CHARACTERS = 2000


def split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into cells with no spaces around them. Raises csv.Error for a cell of absurd length."""
    if delimiter == " ":
        line = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line.strip())  # a unit stays with its column's name
    if '"' in line or delimiter == " ":
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, a date or a time of day."""
    return bool(plain_number(cell)) or is_date_or_clock(cell) or is_date(cell)


def find_delimiter(lines: Sequence[str], *, one_column: bool) -> str:
    """Detect the delimiter of a CSV-like file from its first lines.

    Each line votes for the delimiter that leaves the most of its digits in cells that are numbers or dates. A title has
    few such cells, so its vote counts for little. With `one_column`, lines such as "0,25" are single numbers with a
    decimal comma.
    """
    if one_column and _are_single_numbers(lines):
        return _ONE_CELL
    votes: dict[str, float] = defaultdict(float)
    for line in lines[-_SAMPLE_LINES:]:
        line = line[:_SAMPLE_CHARACTERS].strip().replace("\n", " ")
        digits = {mark: _digits_in_values(line, mark) for mark in _possible_marks(line)}
        if digits:
            best = max(digits, key=digits.__getitem__)
            cells = split_line(line, best)
            share_of_values = sum(map(is_value, cells)) / len(cells)
            votes[best] += share_of_values**2
    if not votes:
        return _ONE_CELL
    return max(reversed(votes), key=votes.__getitem__)


def _possible_marks(line: str) -> list[str]:
    """List the characters that could be the delimiter of a line of CSV, the likeliest first."""
    unquoted = re.sub(r'"[^"]*"', "x", line)
    marks = [mark for mark in _SURE_MARKS if mark in unquoted]
    spaces_may_part = not marks and not re.search(r"(?<!\d),|,(?!\d)", unquoted)
    if "," in unquoted:
        marks.append(",")
    if " " in unquoted and spaces_may_part:
        marks.append(" ")
    return marks


def _digits_in_values(line: str, mark: str) -> int:
    """Split a line at the delimiter `mark`, and count the digits in those cells that are numbers, dates or times."""
    values = [cell for cell in split_line(line, mark) if is_value(cell)]
    return sum(map(str.isdigit, "".join(values)))


def _are_single_numbers(lines: Sequence[str]) -> bool:
    """Tell whether a file's numeric lines each hold one number, perhaps with a decimal comma.

    Lines such as "0,25", "1,40", "2,31" do not: they are a row index and a whole number.
    """
    numbers = []
    for line in lines:
        if re.match(r"[\s,;|\"'+-]*[.,]?\d", line) and not re.search(r"[A-Za-z]{2}", line):
            numbers.append(line.strip())
    if len(numbers) < 3 or not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in numbers):
        return False
    before_comma = [line.partition(",")[0] for line in numbers]
    indices = [str(index) for index in range(len(numbers) + 1)]
    return before_comma not in (indices[:-1], indices[1:])
