"""Finding a table's headings, its row of units and its first values, below any title."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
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
    """The top of a table: its column headings, its row of units if it has one, and its first rows of values."""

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
        """Return the cells of one column in the table's first rows of values."""
        return [row.cell(position) for row in self.sample]

    def numbers(self, position: int) -> Floats:
        """Return a column's first values, with NaN where a cell holds no number."""
        return np.array(read_numbers(self.texts(position)))

    def name(self, position: int) -> str:
        """Name a column in a message, as in "3 'Frame'"."""
        return f"{position + 1} {self.headings[position]!r:.50}".removesuffix(" ''")

    def error(self, problem: str, way_out: str) -> InputError:
        """Build an InputError that states a problem with the table, advises `way_out`, and lists the columns."""
        listed = ", ".join(map(self.name, range(min(len(self.headings), _MOST_LISTED))))
        return InputError(f"{self.path}: {problem}; {way_out}. Its columns are {listed}")

    def body(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of values, without comments, lines of dashes, or headings that a logger wrote again."""
        repeated = [list(self.headings), self.units.filled if self.units else None]
        for row in rows:
            if row.line <= self.line or row.is_comment:
                continue
            if row.cells[0][:1].isdigit() or not (row.filled in repeated or _is_rule(row)):
                yield row


def find_header(table: Table, names: Iterable[str | int] = ()) -> Header:
    """Find a table's headings, units and first values, below any title.

    `names` are the column names that the user has given, which help to recognise the row of headings.
    """
    rows = [uncommented(row, table.delimiter) for row in table.top if not _is_rule(row)]
    named = [words_of(name) for name in names if isinstance(name, str) and name and not name.isdecimal()]
    first = _first_row_of_values(rows, named)
    values = [row for row in rows[first:] if not row.is_comment]
    typical_rows = [row for row in values[:5] if _count_values(row) > 1]
    index = _best_headings(rows, first, typical_rows, named)
    if index is None or (table.delimiter == " " and values and _is_split_apart(rows[index], values)):
        return _header_without_headings(table.path, rows[:first], values)

    headings = rows[index]
    below = [row for row in rows[index + 1 :] if headings.is_comment or not row.is_comment]
    units = below[0] if below and _is_row_of_units(below[0]) else None
    header = Header(
        table.path, headings.filled, sample=[], units=units, line=headings.line, is_comment=headings.is_comment
    )
    return replace(header, sample=list(header.body(below)))


def _header_without_headings(path: Path, rows_above: Sequence[Row], values: list[Row]) -> Header:
    """Describe a table that has no headings, from its first rows of `values` and the rows above them."""
    if not values:
        raise InputError(f"{path} holds no table; save it as CSV, with headings such as time,frequency")
    above = [row for row in rows_above if not row.is_comment]
    while above and is_value(above[-1].cells[0]) and len(above[-1].cells) == len(values[0].cells):
        values = [above.pop(), *values]  # a row with a bad or a missing value is no title
    usual_width, _ = Counter(len(row.filled) for row in values).most_common(1)[0]
    width = max(usual_width, len(values[0].filled))
    return Header(path, headings=[""] * width, sample=values, line=values[0].line - 1)


def _is_split_apart(headings: Row, values: Sequence[Row]) -> bool:
    """Tell whether a table that was split at spaces has had its dates split too, so that its headings no longer fit.

    That is assumed if the first row of `values` has a date or a time, and the headings have another number of cells
    than the values.
    """
    return _has_stamp(values[0]) and not _has_width_of_values(headings, values)


def _is_rule(row: Row) -> bool:
    """Tell whether a row is only a line of dashes."""
    return not "".join(row.cells).strip("-")


def uncommented(row: Row, delimiter: str) -> Row:
    """Return a row without its leading comment mark (#, % or //). NumPy writes a table's headings as a comment."""
    if not row.is_comment:
        return row
    first, *others = row.cells
    first = first.lstrip("#%/ ")
    if not first and others and delimiter == " ":
        return row._replace(cells=others)
    return row._replace(cells=[first, *others])


def _count_known_headings(row: Row, named: Sequence[list[str]]) -> int:
    """Count the different quantities that a row's cells name, which shows whether the row holds the headings.

    A cell also counts if it matches one of the user's column names, which `named` gives as lists of words.
    """
    recognised = set()
    for cell in row.cells:
        if words_of(cell) in named:
            recognised.add(cell)
        elif quantity := loose_quantity_of(cell):
            recognised.add(quantity)
    return len(recognised)


def _first_row_of_values(rows: Sequence[Row], named: Sequence[list[str]]) -> int:
    """Return the index of the row at which a table's data begin, or `len(rows)` if there are none.

    That row has at least two values and is as wide as the rows below, since a title may hold numbers too. `named` holds
    the words of the user's column names.
    """
    last_rows = [row for row in rows[-20:] if not row.is_comment and _count_values(row) > 1]
    widths = Counter(len(row.filled) for row in last_rows)
    usual_width = max(reversed(widths), key=widths.__getitem__, default=0)
    for index, row in enumerate(rows):
        if row.is_comment or _count_values(row) < 2 or len(row.cells) < usual_width:
            continue
        if is_value(row.cells[0]):
            return index
        is_too_wide = len(row.filled) > usual_width and len(row.cells) != len(rows[-1].cells)
        if not is_too_wide and (_has_stamp(row) or _count_known_headings(row, named) < 2):
            return index
    return len(rows)


def _count_values(row: Row) -> int:
    """Count a row's cells that hold a number, a date or a time of day."""
    return sum(map(is_value, row.cells))


def _has_stamp(row: Row) -> bool:
    """Tell whether any cell of a row holds a date or a time of day."""
    return any(is_value(cell) and not plain_number(cell) for cell in row.cells)


def _best_headings(rows: Sequence[Row], first: int, values: Sequence[Row], named: Sequence[list[str]]) -> int | None:
    """Return the index of the row that most likely holds a table's headings, or None if no row does.

    The rows above `first`, the first row of values, are ranked. If none names two known quantities, the next 20 rows
    are tried too, since those first values may be part of a title. `values` are typical rows of data, and `named` holds
    the words of the user's column names.
    """
    ranks = {}
    for index, row in enumerate(rows[:first]):
        if len(row.filled) < 2 or _has_stamp(row) or is_value(row.cells[0]):
            continue
        if index - 1 in ranks and all(_is_unit(cell) for cell in row.cells if cell):
            continue  # the units below a row of headings
        known = _count_known_headings(row, named)
        fits = _has_width_of_values(row, values)
        is_acceptable = (known > 1 and fits) if row.is_comment else (known > 1 or fits)
        if is_acceptable:
            has_no_values = not _count_values(row)
            ranks[index] = (known > 1, fits, not row.is_comment, has_no_values, known, index)  # weightiest first
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and _count_known_headings(rows[best], named) > 1:
        return best
    for index, row in enumerate(rows[first : first + 20], first):
        if not row.is_comment and not _count_values(row) and _count_known_headings(row, named) > 1:
            is_repeated = best is not None and row.filled == rows[best].filled
            return best if is_repeated else index
    return best


def _has_width_of_values(headings: Row, values: Sequence[Row]) -> bool:
    """Tell whether a row of headings has as many cells as one of the rows of `values`. True if there are none."""
    return not values or any(len(row.filled) <= len(headings.filled) <= len(row.cells) for row in values)


def _is_unit(cell: str) -> bool:
    """Tell whether a cell holds only a unit or a date format, such as "Hz" or "hh:mm:ss"."""
    return set(words_of(cell)) <= _UNIT_WORDS | NO_UNIT_WORDS or bool(DATE_FORMAT.search(cell))


def _is_row_of_units(row: Row) -> bool:
    """Tell whether a row below a table's headings gives the columns' units: it has a unit, and no values."""
    if _count_values(row):
        return False
    for cell in row.cells:
        words = words_of(cell)
        if words and (_is_unit(cell) or words[-1].endswith("hz")):
            return True
    return False
