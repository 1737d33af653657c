"""The reports in a table, with a count of those lost. Only a block of rows is in memory at a time."""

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
_TRIGGER, _TRIGGER_REASON = 0x0800, 0x000F  # bits of the status word


@dataclass(frozen=True)
class ReportRows:
    """The rows that have a time, with their values in the file's units."""

    times: Integers
    values: dict[str, Floats]
    faults: Faults


class ReportTable:
    def __init__(self, path: Path, choices: ReplyChoices) -> None:
        self.path = path
        self.losses: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._wrong_month = ""
        self._marks: set[str] = set()
        self._table = Table(path, max_bytes=None)
        self.header = find_header(self._table, choices.columns.values())
        self.columns = report_columns(self.header, choices)

    def read(self, read_times: Callable[[CellBlock], list[int]]) -> ReportRows:
        """Read all rows but empty columns. `read_times` gives an integer, or UNREADABLE, for each row of a block."""
        times, faults = array("q"), array("B")
        numbers = {quantity: array("d") for quantity in NUMBERS if quantity in self.columns}
        filled: set[str] = set()
        remaining = self._rows()
        while rows := list(islice(remaining, _BLOCK_ROWS)):
            block = dict(zip(self.columns, zip(*rows, strict=True), strict=True))
            times.extend(read_times(block))
            faults.extend(_faults(block))
            if NO_TIME not in self.examples and UNREADABLE in times[-len(rows) :]:
                text = block["time"][times[-len(rows) :].index(UNREADABLE)].strip()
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
        values = {name: np.asarray(numbers.pop(name))[timed] for name in list(numbers) if name in filled or not filled}
        return ReportRows(np.asarray(times)[timed], values, with_not_finite(np.asarray(faults)[timed], values.values()))

    def _rows(self) -> Iterator[tuple[str, ...]]:
        positions = [column.position for column in self.columns.values()]
        wanted, width = itemgetter(*positions), len(self.header.headings)
        is_replay = self.columns["time"].heading == "report_time"  # which has a row for each sample
        above: deque[str] = deque(maxlen=20)
        for row in self.header.body(self._table.rows()):
            cells = row.cells
            may_end_in_value = not row.has_line_end and len(cells) == width and width - 1 in positions
            if (not row.has_line_end and len(cells) < width) or (may_end_in_value and _looks_cut(cells[-1], above)):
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
        self._marks.update("".join(map(decimal_mark, cells)) if "," in joined else decimal_mark(joined))
        if len(self._marks) > 1:
            raise InputError(
                f"{self.path} has both points and commas in its numbers; write one decimal mark and no thousands mark"
            )
        return read_numbers(cells)


def _looks_cut(last: str, above: Sequence[str]) -> bool:
    """Whether a value is shorter than the values above it explain: by their fixed format, or by half."""
    decimals = [len(plain_number(cell).partition(".")[2]) for cell in (*above, last)]
    own = decimals.pop()
    fixed = len(decimals) > 1 and len(set(decimals)) == 1
    return bool(decimals) and own < (min(decimals) if fixed else min(decimals) / 2)


def _faults(block: CellBlock) -> list[Fault]:
    faults = list(map(fault_of_status, block["status"])) if "status" in block else [Fault.NONE] * len(block["time"])
    if "valid" in block:
        flags = (cell.strip().lower() in ("true", "yes") or read_number(cell) == 1 for cell in block["valid"])
        faults = [fault if fault or flag else Fault.MARKED for fault, flag in zip(faults, flags, strict=True)]
    return faults


@lru_cache(maxsize=256)
def fault_of_status(text: str) -> Fault:
    """Judge a status word, or a plain word such as OK. A bare 1 to 15 is taken for a program's error code."""
    text = text.strip().lower()
    if re.fullmatch(r"(0|[1-9]\d{0,4})([.,]0*)?", text):
        word = int(float(plain_number(text)))
    elif re.fullmatch(r"(0x)?[\da-f]{1,8}", text):
        word = int(text, 16)
    else:
        return Fault.NONE if text in ("ok", "good", "valid") else Fault.ERROR_CODE
    if word > 0xFFFF:
        return Fault.ERROR_CODE
    return status_fault(word) or (Fault.ERROR_CODE if word & _TRIGGER_REASON and not word & _TRIGGER else Fault.NONE)
