"""A CSV file with named columns of text and numbers, as written or as a spreadsheet has saved it again."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from campaign.errors import InputError
from campaign.formats.cells import could_be_thousands, decimal_mark, read_number
from campaign.formats.text import MEGABYTE, read_text

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet would run text that begins so, unless an apostrophe stands before it."""

_MAX_BYTES = 200 * MEGABYTE
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 20


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def unguarded(text: str) -> str:
    """Remove the apostrophe that `inert` added."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: Mapping[str, str]


class TextTable:
    """The rows under the first line that names all the `required` columns. `hint` says how to get such a file."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str], hint: str) -> None:
        self.path, self._hint = path, hint
        self._marks: set[str] = set()
        lines = io.StringIO(read_text(path, _MAX_BYTES)[0]).readlines()
        start, delimiter, names = self._header(lines, required)
        positions = {name: names.index(name) for name in (*required, *optional) if name in names}
        self.rows: list[TextRow] = []
        reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                line = start + reader.line_num
                if not "".join(cells).strip() or _names(cells) == names:
                    continue
                if len(cells) <= max(positions[name] for name in required) or any(cells[len(names) :]):
                    raise self.error(line, f"it has {len(cells)} cells, and the header has {len(names)}")
                cells += [""] * (len(names) - len(cells))
                self.rows.append(TextRow(line, {name: cells[k].strip() for name, k in positions.items()}))
        except csv.Error as error:
            raise self.error(start + reader.line_num, str(error)) from None

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}. {self._hint}")

    def _header(self, lines: Sequence[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        lacking = list(required)
        for number, line in enumerate(lines[:_LINES_ABOVE_HEADER], 1):
            for delimiter in _DELIMITERS:
                cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))
                names = _names(cells)
                lacking = min(lacking, [name for name in required if name not in names], key=len)
                if not lacking:
                    return number, delimiter, names
        raise InputError(f"{self.path} has no column {', '.join(lacking)}. {self._hint}")

    def number(self, row: TextRow, column: str) -> float:
        """Read a cell, with NaN for an empty one. In a file that has both decimal marks, 1,234 is refused."""
        text = row.cells[column]
        if (value := read_number(text)) is None:
            raise self.error(row.line, f"{column} is {text!r:.40}, which is not a number")
        self._marks.update(decimal_mark(text))
        if len(self._marks) > 1 and could_be_thousands(text):
            raise self.error(row.line, f"{column} is {text}, but earlier numbers have another decimal mark")
        return value


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.strip().lower().replace(" ", "_") for cell in cells]
