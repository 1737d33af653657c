"""Reading a device's reports from a CSV file, a block of rows at a time, and counting the rows that are lost."""

import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import NUMBERS, ReplyChoices
from campaign.device.formats.replies.report_columns import report_columns
from campaign.device.formats.report_log import Fault, Faults, status_fault, with_not_finite
from campaign.errors import InputError
from campaign.formats.cells import decimal_mark, plain_number, read_number, read_numbers
from campaign.formats.tables.header import find_header
from campaign.formats.tables.reader import Row, Table
from campaign.formats.time_stamps import foreign_month
from campaign.quantities import Floats, Integers

MAX_REPORTS = 20_000_000
CUT_LINE = "cut last lines"
WRONG_CELLS = "rows with too few or too many cells"
NO_TIME = "rows with an unreadable time"
UNREADABLE = np.iinfo(np.int64).min

CellBlock = Mapping[str, Sequence[str]]
"""Some rows' cells, by quantity."""

_BLOCK_ROWS = 10_000
_TRIGGER = 0x0800
"""The bit of the status word that says that a trigger was detected."""
_TRIGGER_REASON = 0x000F
"""The bits of the status word that say which trigger it was."""


@dataclass(frozen=True)
class ReportRows:
    """The rows of a table of reports that have a readable time: their times, faults, and values in the file's units."""

    times: Integers
    values: dict[str, Floats]
    faults: Faults


class ReportTable:
    """A CSV file of a device's reports, with its columns identified.

    Rows that cannot be read are counted in `losses`.
    """

    def __init__(self, path: Path, choices: ReplyChoices) -> None:
        """Open a CSV file of reports, and find its header and its columns, following the user's `choices`."""
        self.path = path
        self.losses: Counter[str] = Counter()
        """The number of rows that could not be read, by the reason."""
        self.examples: dict[str, str] = {}
        """A description of one such row, by the reason."""
        self._wrong_month = ""
        """The message to show if the dates cannot be read because their months are not named in English."""
        self._marks: set[str] = set()
        """The decimal marks, point or comma, that the numbers have had so far."""
        self._table = Table(path, max_bytes=None)
        self.header = find_header(self._table, choices.columns.values())
        self.columns = report_columns(self.header, choices)

    def read(self, read_times: Callable[[CellBlock], list[int]]) -> ReportRows:
        """Read all the reports that have a readable time. A column that is empty throughout is left out.

        `read_times` converts a block of rows to an integer time, or UNREADABLE, for each row.
        """
        times = array("q")
        faults = array("B")
        numbers = {quantity: array("d") for quantity in NUMBERS if quantity in self.columns}
        filled: set[str] = set()
        remaining = self._rows()
        while rows := list(islice(remaining, _BLOCK_ROWS)):
            block = dict(zip(self.columns, zip(*rows, strict=True), strict=True))
            block_times = read_times(block)
            times.extend(block_times)
            faults.extend(_faults(block))
            if NO_TIME not in self.examples and UNREADABLE in block_times:
                text = block["time"][block_times.index(UNREADABLE)].strip()
                self.examples[NO_TIME] = foreign_month(text) or f"one has {text!r:.50}"
                self._wrong_month = foreign_month(text)
            for quantity, column in numbers.items():
                column.extend(self._numbers(block[quantity]))
                if any(map(str.strip, block[quantity])):
                    filled.add(quantity)
            if len(times) > MAX_REPORTS:
                raise InputError(f"{self.path} has more than the limit of {MAX_REPORTS:,} reports; shorten it")

        timed = np.asarray(times) != UNREADABLE
        self.losses += Counter({NO_TIME: int(np.sum(~timed))})
        if self._wrong_month and not timed.any():
            raise InputError(f"{self.path}: {self._wrong_month}")
        if self.losses and not timed.any():
            example = "".join(map(self._text_of, self.header.sample[:1]))
            raise InputError(
                f"{self.path} has only {' and '.join(self.losses)}, such as {example!r:.100}; "
                "name the time with --column time=HEADING, and give each row a cell for each heading"
            )
        values = {}
        for quantity in list(numbers):
            if quantity in filled or not filled:
                values[quantity] = np.asarray(numbers.pop(quantity))[timed]  # popped, to free its memory at once
        all_faults = with_not_finite(np.asarray(faults)[timed], values.values())
        return ReportRows(np.asarray(times)[timed], values, all_faults)

    def _rows(self) -> Iterator[tuple[str, ...]]:
        """Yield each row's cells in the chosen columns.

        Rows that are cut short or of the wrong width count as losses.
        """
        positions = [column.position for column in self.columns.values()]
        wanted = itemgetter(*positions)
        width = len(self.header.headings)
        is_replay = self.columns["time"].heading == "report_time"  # `campaign replay` wrote it: a row per sample
        above: deque[str] = deque(maxlen=20)
        for row in self.header.body(self._table.rows()):
            cells = row.cells
            may_end_in_value = not row.has_line_end and len(cells) == width and width - 1 in positions
            lacks_last_cells = not row.has_line_end and len(cells) < width
            if lacks_last_cells or (may_end_in_value and _looks_cut(cells[-1], above)):
                self.losses[CUT_LINE] += 1
            elif len(cells) < width or any(cells[width:]):
                self.losses[WRONG_CELLS] += 1
                self.examples.setdefault(WRONG_CELLS, f"one is {self._text_of(row)!r:.80}")
            elif not is_replay or any(wanted(cells)):
                yield wanted(cells)
                above.append(cells[-1])

    def _text_of(self, row: Row) -> str:
        return self._table.delimiter.join(row.cells)

    def _numbers(self, cells: Sequence[str]) -> list[float]:
        """Read a column's cells, with NaN where there is no number. The file must keep to one decimal mark."""
        joined = "".join(cells)
        if "," in joined:
            self._marks.update("".join(map(decimal_mark, cells)))
        elif "." in joined:
            self._marks.add(".")
        if len(self._marks) > 1:
            raise InputError(
                f"{self.path} has both points and commas in its numbers; write one decimal mark and no thousands mark"
            )
        return read_numbers(cells)


def _looks_cut(last: str, above: Sequence[str]) -> bool:
    """Tell whether the last number in a file seems cut off, from its decimals and those of the numbers `above` it.

    If the numbers above all have the same count of decimals, the last seems cut off when it has fewer. If their counts
    vary, it seems so when it has under half as many as the shortest of them.
    """
    if not above:
        return False
    decimals_above = [_count_decimals(cell) for cell in above]
    has_fixed_format = len(decimals_above) > 1 and len(set(decimals_above)) == 1
    fewest_expected = min(decimals_above) if has_fixed_format else min(decimals_above) / 2
    return _count_decimals(last) < fewest_expected


def _count_decimals(cell: str) -> int:
    """Count the characters after the decimal mark of a number."""
    _, _, decimals = plain_number(cell).partition(".")
    return len(decimals)


def _faults(block: CellBlock) -> list[Fault]:
    """Return why each of some reports is invalid, or Fault.NONE, from its `status` cell or else its `valid` cell.

    `block` holds the rows' cells by quantity. Either column may be absent.
    """
    faults = list(map(fault_of_status, block["status"])) if "status" in block else [Fault.NONE] * len(block["time"])
    for row, cell in enumerate(block.get("valid", ())):
        is_marked_valid = cell.strip().lower() in ("true", "yes") or read_number(cell) == 1
        if not is_marked_valid and not faults[row]:
            faults[row] = Fault.MARKED
    return faults


@lru_cache(maxsize=256)
def fault_of_status(text: str) -> Fault:
    """Return the fault that a report's status cell shows: a STAT word in decimal or hexadecimal, or text such as OK.

    A bare number from 1 to 15 is taken for a program's error code.
    """
    text = text.strip().lower()
    if re.fullmatch(r"(0|[1-9]\d{0,4})([.,]0*)?", text):
        word = int(float(plain_number(text)))
    elif re.fullmatch(r"(0x)?[\da-f]{1,8}", text):
        word = int(text, 16)
    else:
        return Fault.NONE if text in ("ok", "good", "valid") else Fault.ERROR_CODE
    if word > 0xFFFF:
        return Fault.ERROR_CODE
    if fault := status_fault(word):
        return fault
    has_reason_without_trigger = word & _TRIGGER_REASON and not word & _TRIGGER
    return Fault.ERROR_CODE if has_reason_without_trigger else Fault.NONE
