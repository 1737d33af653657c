"""Reading a summary's CSV file by its column names, as it was written or as a spreadsheet has saved it again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.cells import could_be_thousands, decimal_mark, read_number
from campaign.formats.tables.reader import Row, Table
from campaign.formats.text import MEGABYTE

HINT = "A summary comes from: campaign report STORE --out FILE.csv"

_MAX_BYTES = 200 * MEGABYTE


@dataclass(frozen=True)
class SummaryRow:
    """One row of a summary's CSV file: its line number, and its cells as text by column name."""

    line: int
    cells: Mapping[str, str]


class SummaryTable:
    """The rows of a summary's CSV file, below the first line that names all the `required` columns.

    Only the `required` and `optional` columns are kept.
    """

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str]) -> None:
        """Read the CSV file at `path`, and keep the cells of the `required` and `optional` columns in `self.rows`.

        Raises InputError if no line names all the required columns, or if a row has too few or too many cells.
        """
        self._table = Table(path, max_bytes=_MAX_BYTES, verbatim=True)
        self._marks: set[str] = set()
        """The decimal marks, point or comma, that the numbers have had so far."""
        header = min(self._table.top, key=lambda row: len(_lacking(row, required)), default=Row(0, []))
        if lacking := _lacking(header, required):
            raise InputError(f"{path} has no column {', '.join(lacking)}. {HINT}")
        names = _names(header)
        positions = {name: names.index(name) for name in (*required, *optional) if name in names}
        fewest_cells = 1 + max(positions[name] for name in required)
        self.rows: list[SummaryRow] = []
        for row in self._table.rows(comments=True):  # a label may begin as a comment does
            is_short = len(row.cells) < fewest_cells
            if row.line <= header.line or _names(row) == names or (row.is_comment and is_short):
                continue
            if is_short or len(row.filled) > len(names):
                raise self.error(row.line, f"it has {len(row.cells)} cells, and the header has {len(names)}")
            self.rows.append(SummaryRow(row.line, {name: row.cell(k) for name, k in positions.items()}))

    def error(self, line: int, problem: str) -> InputError:
        return self._table.error(line, f"{problem}. {HINT}")

    def number(self, row: SummaryRow, column: str) -> float:
        """Return the number in a row's column, or NaN if the cell is empty. Raises InputError for other text.

        Once the file has shown both decimal marks, an ambiguous number such as 1,234 is refused too.
        """
        text = row.cells[column]
        if (value := read_number(text)) is None:
            raise self.error(row.line, f"{column} is {text!r:.40}, which is not a number")
        self._marks.update(decimal_mark(text))
        if len(self._marks) > 1 and could_be_thousands(text):
            raise self.error(row.line, f"{column} is {text}, but earlier numbers have another decimal mark")
        return value


def _names(row: Row) -> list[str]:
    """Return a row's cells as column names: in lower case, with underscores for spaces."""
    return [cell.lower().replace(" ", "_") for cell in row.cells]


def _lacking(row: Row, required: Sequence[str]) -> list[str]:
    """List the `required` column names that a row of headings does not have."""
    names = _names(row)
    return [name for name in required if name not in names]
