"""A CSV file of reports, read a block at a time, so that only the wanted numbers stay in memory."""

import csv
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import NUMBERS, ReplyChoices
from campaign.device.formats.replies.columns import find_columns
from campaign.device.formats.report_log import Fault, Faults, status_fault, with_not_finite
from campaign.errors import InputError
from campaign.formats.cells import decimal_mark, plain_number, read_number, read_numbers
from campaign.formats.headings import MEASURED, quantity_of, words_of
from campaign.formats.text import read_lines
from campaign.formats.time_stamps import foreign_month, is_date_or_clock
from campaign.formats.units import unit_words
from campaign.quantities import Floats, Integers

MAX_REPORTS = 20_000_000
CUT_LINE = "cut last lines"
WRONG_CELLS = "rows with too few or too many cells"
NO_TIME = "rows with an unreadable time"
UNREADABLE = np.iinfo(np.int64).min

CellBlock = Mapping[str, Sequence[str]]
"""Some rows' cells, by quantity."""

_BLOCK_ROWS = 10_000
_TOP_LINES = 200
_DELIMITERS = ";\t|, "
_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
_BLANK = re.compile(r'[-\s,;|"]*$|\s*"?(#(?![A-Z/0]+[!?A])|%|//)')  # but #N/A is a spreadsheet's cell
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
        lines = (line for line in read_lines(path) if line)
        top = list(islice(lines, _TOP_LINES))
        start, self._delimiter, self.headings = _header(path, top, choices)
        below = [line for line in top[start:] if not _BLANK.match(line)]
        units = _cells(below[0], self._delimiter) if below else []
        if not _is_row_of_units(units):
            units = []
        self._repeated = (self.headings, units)
        self.columns = find_columns(path, self.headings, choices, units, self._first_values(below[bool(units) :]))
        self._lines = chain(top[start:], lines)
        self._example = "".join(below[bool(units) :][:1]).strip()

    def _first_values(self, lines: Sequence[str]) -> list[Floats]:
        rows = [cells for line in lines if len(cells := _cells(line, self._delimiter)) >= len(self.headings)]
        return [np.array(read_numbers([row[k] for row in rows])) for k in range(len(self.headings))]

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
            raise InputError(
                f"{self.path} has only {' and '.join(self.losses)}, such as {self._example!r:.100}; "
                "name the time with --column time=HEADING, and give each row a cell for each heading"
            )
        values = {name: np.asarray(numbers.pop(name))[timed] for name in list(numbers) if name in filled or not filled}
        return ReportRows(np.asarray(times)[timed], values, with_not_finite(np.asarray(faults)[timed], values.values()))

    def _rows(self) -> Iterator[tuple[str, ...]]:
        positions = [column.position for column in self.columns.values()]
        wanted, width, time = itemgetter(*positions), len(self.headings), self.columns["time"]
        above: deque[str] = deque(maxlen=20)
        ends_with_value = width - 1 in positions
        for line in self._lines:
            cells = _cells(line, self._delimiter)
            if not line[0].isdigit() and (_BLANK.match(line) or self._is_heading(cells)):
                continue
            if not line.endswith("\n") and (
                len(cells) < width or (len(cells) == width and ends_with_value and _looks_cut(cells[-1], above))
            ):
                self.losses[CUT_LINE] += 1
            elif len(cells) < width or (len(cells) > width and "".join(cells[width:]).strip()):
                self.losses[WRONG_CELLS] += 1
                self.examples.setdefault(WRONG_CELLS, f"one is {line.strip()!r:.80}")
            elif time.heading != "report_time" or any(wanted(cells)):  # a replayed trial has a row for each sample
                yield wanted(cells)
                above.append(cells[-1])

    def _is_heading(self, cells: Sequence[str]) -> bool:
        return _trimmed(cells) in map(_trimmed, self._repeated)

    def _numbers(self, cells: Sequence[str]) -> list[float]:
        """Read a column's cells, with NaN where there is no number. The file must keep to one decimal mark."""
        joined = "".join(cells)
        self._marks.update("".join(map(decimal_mark, cells)) if "," in joined else decimal_mark(joined))
        if len(self._marks) > 1:
            raise InputError(
                f"{self.path} has both points and commas in its numbers; write one decimal mark and no thousands mark"
            )
        return read_numbers(cells)


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line by itself, so that a stray quotation mark spoils only one row."""
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    if '"' not in line and delimiter != " ":
        return line.split(delimiter)
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))


def _trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip())) or is_date_or_clock(cell.strip())


def _is_row_of_units(cells: Sequence[str]) -> bool:
    known = {word for quantity in ("time", *MEASURED) for word in unit_words(quantity)}
    return not any(map(_is_value, cells)) and any(known.intersection(words_of(cell)) for cell in cells)


def _header(path: Path, top: Sequence[str], choices: ReplyChoices) -> tuple[int, str, list[str]]:
    """The number of lines above the rows, the delimiter and the headings, which are "" if the file has none."""
    named = [words_of(name) for name in choices.columns.values() if name and not name.isdecimal()]
    best: tuple[int, str, list[str]] | None = None
    most = (0, 0)
    for number, line in enumerate(top):
        splits = {mark: _trimmed(_cells(line.lstrip("#%/ "), mark)) for mark in _DELIMITERS}
        splits = {mark: cells for mark, cells in splits.items() if len(cells) > 1}
        for mark, cells in splits.items():
            if not _BLANK.match(line) and sum(map(_is_value, cells)) > max(1, len(cells) / 2):
                return best or (number, mark, [""] * len(cells))
        for mark, cells in splits.items():
            below = [_cells(later, mark) for later in top[number + 1 : number + 6] if not _BLANK.match(later)]
            fits = not below or any(len(_trimmed(row)) <= len(cells) <= len(row) for row in below)
            known = sum(quantity_of(words_of(cell)) is not None or words_of(cell) in named for cell in cells)
            if (mark != " " or (len(splits) == 1 and fits)) and (fits, known) > most:
                best, most = (number + 1, mark, cells), (fits, known)
    if best is None:
        raise InputError(f"{path} holds no table; save it as CSV, with headings such as time,magnitude,angle")
    return best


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
