"""The rows of a CSV file, as people, loggers and spreadsheets save one. Every table that a user gives is read here."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from campaign.errors import InputError
from campaign.formats.cells import could_be_thousands, decimal_mark, plain_characters, plain_number
from campaign.formats.tables.delimiter import find_delimiter, split_line
from campaign.formats.text import MEGABYTE, read_lines, read_text

MAX_TABLE_BYTES = 32 * MEGABYTE
MAX_ROWS = 1_000_000

_TOP_ROWS = 200
_MOST_LINES_IN_CELL = 20
_BLANK = re.compile(r'[\s,;|"]*$')
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|(?i:sep=))')  # but #DIV/0! is a spreadsheet's cell
_OPENS_CELL = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
_CLOSES_CELL = re.compile(r'([^"]|"")*"([,;\t|]|$)')


class Row(NamedTuple):
    """One row of a CSV file: its cells as text, and where it stands."""

    line: int
    """The number of its line in the file, from 1."""
    cells: Sequence[str]
    is_comment: bool = False
    has_line_end: bool = True
    """False for a last line that may have been cut short."""

    def cell(self, position: int) -> str:
        """Return a cell, or "" if the row is too short to have it."""
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> Sequence[str]:
        """The cells up to the last one that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]


class Table:
    """A CSV file whose delimiter is detected, and whose rows can be read any number of times.

    Blank rows are skipped. `top` holds the first rows, with the comments among them.
    """

    def __init__(
        self, path: Path, *, max_bytes: int | None = MAX_TABLE_BYTES, one_column: bool = False, verbatim: bool = False
    ) -> None:
        """Open the CSV file at `path`, detect its delimiter, and read its first rows into `self.top`.

        A file of over `max_bytes` is refused. With None, it may have any size and is read from disk at each pass. With
        `one_column`, lines such as "0,25" are single numbers with a decimal comma. With `verbatim`, cells keep their
        apostrophes and typographic characters.
        """
        self.path = path
        self._verbatim = verbatim
        self._text = None if max_bytes is None else read_text(path, max_bytes)[0]
        uncommented = (line for _, line in self._lines() if not _COMMENT.match(line))
        lines = list(islice(uncommented, _TOP_ROWS))
        self.delimiter = find_delimiter(lines, one_column=one_column)
        self.top: list[Row] = []
        remaining = _TOP_ROWS
        for row in self.rows(comments=True):
            self.top.append(row)
            if not row.is_comment:
                remaining -= 1
            if not remaining:
                break

    def rows(self, *, comments: bool = False) -> Iterator[Row]:
        """Yield the rows one at a time, from the top."""
        for number, line in self._lines():
            is_comment = _COMMENT.match(line) is not None
            if is_comment and not comments:
                continue
            try:
                cells = split_line(line.removesuffix("\n"), self.delimiter)
            except csv.Error as error:
                if is_comment:
                    continue
                raise self.error(number, f"{error}; save the file as plain CSV") from None
            if "'" in line and not self._verbatim:
                cells = [cell.strip("'") for cell in cells]
            yield Row(number, cells, is_comment, line.endswith("\n"))

    def all_rows(self) -> list[Row]:
        """Return all the rows that are not comments. Raises InputError if there are more than MAX_ROWS."""
        rows = list(islice(self.rows(), MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{self.path} has more than the limit of {MAX_ROWS:,} rows; shorten or thin it out")
        return rows

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def plain_numbers(self, cells: Sequence[tuple[int, str]], *, decimal_comma: bool = False) -> list[str]:
        """Rewrite numeric cells, given as (line number, text), in Python's notation: "1,5" gives "1.5".

        Raises InputError unless all are finite and use the same decimal mark. `decimal_comma` says that the caller
        knows a comma to mark decimals, so that 1,234 is not ambiguous.
        """
        commas = [(line, text) for line, text in cells if decimal_mark(text) == ","]
        has_points = any(decimal_mark(text) == "." for _, text in cells)
        all_could_be_thousands = all(could_be_thousands(text) for _, text in commas)
        comma_is_decimal = decimal_comma or self.delimiter == ";" or not all_could_be_thousands
        if commas and (has_points or not comma_is_decimal):
            line, text = commas[0]
            raise self.error(
                line,
                f"the comma in {text!r} could mark decimals or thousands; "
                "write every number with a decimal point and no thousands mark",
            )
        values = [plain_number(text) for _, text in cells]
        for (line, text), value in zip(cells, values, strict=True):
            if not (value and math.isfinite(float(value))):
                what = f"{text!r:.40} is not a finite number" if text else "a value is missing"
                raise self.error(line, f"{what}; correct it or delete the row")
        return values

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank, with its number."""
        lines = read_lines(self.path) if self._text is None else io.StringIO(self._text)
        for number, line in _with_whole_cells(enumerate(lines, 1)):
            if not (line.isascii() or self._verbatim):
                line = plain_characters(line)
            if not _BLANK.match(line):
                yield number, line


def _with_whole_cells(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Yield the (line number, text) pairs of a CSV file, joining the lines that one quoted cell runs over.

    A stray quotation mark joins nothing, so it spoils only its own line.
    """
    ahead: list[tuple[int, str]] = []  # lines that were read to look for a closing quote, and are not yet used
    while numbered := (ahead.pop(0) if ahead else next(lines, None)):
        number, line = numbered
        while line.count('"') % 2 and _OPENS_CELL.search(line):
            ahead += islice(lines, _MOST_LINES_IN_CELL - len(ahead))
            following = [text for _, text in ahead]
            has_lone_quote = ['"' in text.replace('""', "") for text in following]
            closing = has_lone_quote.index(True) if any(has_lone_quote) else None
            if closing is None or not _CLOSES_CELL.match(following[closing]):
                break
            line = "".join(chain([line], following[: closing + 1]))
            del ahead[: closing + 1]
        yield number, line
