"""Finding a table's headings, its row of units and its first values, below any title."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.cells import plain_number, read_numbers
from campaign.formats.headings import MEASURED, loose_quantity_of, words_of
from campaign.formats.tables.delimiter import is_value
from campaign.formats.tables.reader import Row, Table
from campaign.formats.units import unit_words
from campaign.quantities import Floats

NO_UNIT_WORDS = {"in", "utc", "gmt", "local", "epoch", "unix", "iso", "since", "1970", "8601"}
"""Words that may stand where a unit does, and change nothing."""
DATE_FORMAT = re.compile(r"(?i)yy|hh")

_UNIT_WORDS = {word for quantity in ("time", *MEASURED) for word in unit_words(quantity)}
_MOST_LISTED = 60


@dataclass(frozen=True)
class Header:
    """What the top of a table says of each column."""

    path: Path
    headings: Sequence[str]
    """A heading for each column. They are "" in a file that has none."""
    sample: Sequence[Row]
    """The first rows of values."""
    units: Row | None = None
    line: int = 0
    """The line of the headings, or the last line above the values."""
    is_comment: bool = False
    """Whether the headings stand in a comment."""

    def unit_below(self, position: int) -> str:
        """Return what the row of units says of a column, or ""."""
        return self.units.cell(position) if self.units else ""

    def texts(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.sample]

    def numbers(self, position: int) -> Floats:
        """Return a column's first values, with NaN where a cell holds no number."""
        return np.array(read_numbers(self.texts(position)))

    def name(self, position: int) -> str:
        """Name a column in a message, as in "3 'Frame'"."""
        return f"{position + 1} {self.headings[position]!r:.50}".removesuffix(" ''")

    def error(self, problem: str, way_out: str) -> InputError:
        """Build an error that ends with a list of the columns."""
        listed = ", ".join(map(self.name, range(min(len(self.headings), _MOST_LISTED))))
        return InputError(f"{self.path}: {problem}; {way_out}. Its columns are {listed}")

    def body(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of values, without rules of dashes and without headings that a logger wrote again."""
        repeated = [list(self.headings), self.units.filled if self.units else None]
        for row in rows:
            if row.line <= self.line or row.is_comment:
                continue
            if row.cells[0][:1].isdigit() or not (row.filled in repeated or _is_rule(row)):
                yield row


def find_header(table: Table, names: Iterable[str | int] = ()) -> Header:
    """Find the row that best serves as the headings. `names` are headings that the user has given."""
    rows = [uncommented(row, table.delimiter) for row in table.top if not _is_rule(row)]
    named = [words_of(name) for name in names if isinstance(name, str) and name and not name.isdecimal()]
    first = _first_row_of_values(rows, named)
    values = [row for row in rows[first:] if not row.is_comment]
    index = _best_headings(rows, first, [row for row in values[:5] if _count_values(row) > 1], named)
    if index is not None and table.delimiter == " " and values and _is_split_apart(rows[index], values):
        index = None
    if index is None:
        if not values:
            raise InputError(f"{table.path} holds no table; save it as CSV, with headings such as time,frequency")
        above = [row for row in rows[:first] if not row.is_comment]
        while above and is_value(above[-1].cells[0]) and len(above[-1].cells) == len(values[0].cells):
            values.insert(0, above.pop())  # a row with a bad or a missing value is no title
        width = Counter(len(row.filled) for row in values).most_common(1)[0][0]
        return Header(table.path, [""] * max(width, len(values[0].filled)), values, line=values[0].line - 1)

    headings = rows[index]
    below = [row for row in rows[index + 1 :] if headings.is_comment or not row.is_comment]
    units = below[0] if below and _is_row_of_units(below[0]) else None
    top = Header(table.path, headings.filled, [], units, headings.line)
    return Header(table.path, headings.filled, list(top.body(below)), units, headings.line, headings.is_comment)


def _is_split_apart(headings: Row, values: Sequence[Row]) -> bool:
    """Tell whether spaces have split a date or a name, so that the headings no longer stand over their values."""
    return _has_stamp(values[0]) and not _fits(headings, values)


def _is_rule(row: Row) -> bool:
    return not "".join(row.cells).strip("-")


def uncommented(row: Row, delimiter: str) -> Row:
    """Take the mark off a comment, which may hold the headings, as NumPy writes them."""
    if not row.is_comment:
        return row
    first, *others = row.cells
    first = first.lstrip("#%/ ")
    if not first and others and delimiter == " ":
        return row._replace(cells=others)
    return row._replace(cells=[first, *others])


def _known(row: Row, named: Sequence[list[str]]) -> int:
    """Count the different quantities, and the user's own names, among a row's cells."""
    found = set()
    for cell in row.cells:
        if words_of(cell) in named:
            found.add(cell)
        elif quantity := loose_quantity_of(cell):
            found.add(quantity)
    return len(found)


def _first_row_of_values(rows: Sequence[Row], named: Sequence[list[str]]) -> int:
    """Find the first row with two values that is as wide as the rows below. A title may hold numbers too."""
    last_rows = [row for row in rows[-20:] if not row.is_comment and _count_values(row) > 1]
    widths = Counter(len(row.filled) for row in last_rows)
    usual_width = max(reversed(widths), key=widths.__getitem__, default=0)
    for index, row in enumerate(rows):
        if row.is_comment or _count_values(row) < 2 or len(row.cells) < usual_width:
            continue
        if is_value(row.cells[0]):
            return index
        is_too_wide = len(row.filled) > usual_width and len(row.cells) != len(rows[-1].cells)
        if not is_too_wide and (_has_stamp(row) or _known(row, named) < 2):
            return index
    return len(rows)


def _count_values(row: Row) -> int:
    return sum(map(is_value, row.cells))


def _has_stamp(row: Row) -> bool:
    return any(is_value(cell) and not plain_number(cell) for cell in row.cells)


def _best_headings(rows: Sequence[Row], first: int, values: Sequence[Row], named: Sequence[list[str]]) -> int | None:
    """Choose among the rows above the first values. Failing that, those values may be part of a title."""
    ranks = {}
    for index, row in enumerate(rows[:first]):
        if len(row.filled) < 2 or _has_stamp(row) or is_value(row.cells[0]):
            continue
        if index - 1 in ranks and all(_is_unit(cell) for cell in row.cells if cell):
            continue
        known, fits = _known(row, named), _fits(row, values)
        is_acceptable = (known > 1 and fits) if row.is_comment else (known > 1 or fits)
        if is_acceptable:
            ranks[index] = (known > 1, fits, not row.is_comment, not _count_values(row), known, index)
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and _known(rows[best], named) > 1:
        return best
    for index, row in enumerate(rows[first : first + 20], first):
        if not row.is_comment and not _count_values(row) and _known(row, named) > 1:
            is_repeated = best is not None and row.filled == rows[best].filled
            return best if is_repeated else index
    return best


def _fits(headings: Row, values: Sequence[Row]) -> bool:
    """Tell whether a row has as many cells as a row of values."""
    return not values or any(len(row.filled) <= len(headings.filled) <= len(row.cells) for row in values)


def _is_unit(cell: str) -> bool:
    return set(words_of(cell)) <= _UNIT_WORDS | NO_UNIT_WORDS or bool(DATE_FORMAT.search(cell))


def _is_row_of_units(row: Row) -> bool:
    if _count_values(row):
        return False
    for cell in row.cells:
        words = words_of(cell)
        if words and (_is_unit(cell) or words[-1].endswith("hz")):
            return True
    return False
