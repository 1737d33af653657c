"""A text file of numbers in columns, as people and spreadsheets save one."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.cells import could_be_thousands, decimal_mark, plain_characters, plain_number
from campaign.formats.text import MEGABYTE, read_text

MAX_TABLE_BYTES = 32 * MEGABYTE
MAX_ROWS = 1_000_000

_NUMBER_LIKE = re.compile(r"(?i)[+-]?([.,]?\d[\w.,'+-]*( \d[\d.,]*)*|nan|inf|n/a|#\S+)")
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|(?i:sep=))')  # but #DIV/0! is a spreadsheet's cell


@dataclass(frozen=True)
class NumberRow:
    line: int
    cells: Sequence[str]

    @property
    def numeric(self) -> bool:
        """Whether the row is meant as data, well formed or not."""
        return all(_NUMBER_LIKE.fullmatch(cell) for cell in self.cells if cell)


class NumberTable:
    """The rows that are not blank or comments, and the file's way of writing numbers.

    With `one_column`, lines such as "0,25" are single numbers with a decimal comma.
    """

    def __init__(self, path: Path, *, one_column: bool = False) -> None:
        self.path = path
        lines = plain_characters(read_text(path, MAX_TABLE_BYTES)[0]).split("\n")
        if len(lines) > 2 * MAX_ROWS or sum(map(bool, lines)) > MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows; shorten or thin it out")
        kept = [
            (number, line)
            for number, line in enumerate(lines, 1)
            if re.search(r"[^\s,;|\"]", line) and not _COMMENT.match(line)
        ]
        self._delimiter = _delimiter([line.strip() for _, line in kept], one_column)
        self.rows = [NumberRow(number, self._cells(number, line)) for number, line in kept]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def _cells(self, number: int, line: str) -> list[str]:
        if self._delimiter == " ":
            line = re.sub(r"\s+(?=[(\[])", "", line.strip())  # a unit stays with its column's name
        try:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(number, f"{error}; save the file as plain CSV") from None
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def numbers(self, cells: Sequence[tuple[int, str]]) -> list[float]:
        return [float(text) for text in self.plain_numbers(cells)]

    def plain_numbers(self, cells: Sequence[tuple[int, str]]) -> list[str]:
        """Rewrite (line, text) cells as Python writes numbers. All must be finite, and have the same decimal mark."""
        commas = [(line, text) for line, text in cells if decimal_mark(text) == ","]
        points = any(decimal_mark(text) == "." for _, text in cells)
        grouped = all(could_be_thousands(text) for _, text in commas) and self._delimiter != ";"
        if commas and (points or grouped):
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


def _delimiter(lines: Sequence[str], one_column: bool) -> str:
    """Find the delimiter from the rows of numbers, since a title may hold any character."""
    data = [line for line in lines if re.match(r"[\s,;|\"'+-]*[.,]?\d", line)]
    wordless = [line for line in data if not re.search(r"[A-Za-z]{2}", line)]
    if one_column:
        data = wordless or data
    elif len(wordless) > 1:
        data = wordless
    elif len(data) < 2:  # the rows begin with text
        data = [line for line in lines if re.search(r"\d", line)]
    sample = "\n".join(data[-50:])
    unquoted = re.sub(r'"[^"\n]*"', "", sample)
    for mark in ";\t|":
        # In a table it parts every row; in only some, it belongs to a note.
        if mark in unquoted and (one_column or all(mark in line for line in unquoted.split("\n")[-2:])):
            return mark
    if re.search(r"\d,\d+\S* +[+-]?\d+,\d", sample):
        return " "
    if one_column and len(data) > 2 and all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in data):
        wholes = [line.partition(",")[0] for line in data]
        indexed = wholes in ([str(k + first) for k in range(len(data))] for first in (0, 1))
        return "," if indexed else "\t"
    if "," in unquoted:
        return ","
    return " " if re.search(r'[\d"] +\S', sample) else "\t"
