"""Finding a trajectory's columns in a table: by the spec's names, by their headings, their order or their values."""

import json
import math
import re
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from campaign.errors import InputError, suggest
from campaign.formats.cells import plain_number, read_numbers
from campaign.formats.headings import begins_with, mentions, words_of
from campaign.formats.number_table import NumberRow, NumberTable
from campaign.formats.time_stamps import TIME_UNITS, is_date_or_clock
from campaign.formats.units import PER_UNIT

_UNITS: dict[str, Collection[str]] = {"time": TIME_UNITS, "frequency": ("hz",), "magnitude": PER_UNIT}
_FILLERS = {"in", "stamp", "utc", "gmt", "local", "epoch", "unix"}
_MOST_TITLE_ROWS = 100

Named = Mapping[str, str | int]
"""The heading or the number, from 1, that the spec gives for a quantity. "" leaves it out."""


@dataclass(frozen=True)
class RecordingColumn:
    position: int
    heading: str = ""
    unit: str = ""
    """The unit as the file states it, whether or not it is a known one."""

    def text(self, row: NumberRow) -> str:
        return row.cells[self.position] if self.position < len(row.cells) else ""


@dataclass(frozen=True)
class RecordingLayout:
    columns: Mapping[str, RecordingColumn]
    """time, frequency and perhaps magnitude; also date, if that stands apart from the time of day."""
    rows: Sequence[NumberRow]
    unused: Sequence[str] = ()
    by_values: bool = False
    """Whether the headings did not tell the columns, and their values did."""


def find_layout(table: NumberTable, named: Named, is_near_nominal: Callable[[float], bool]) -> RecordingLayout:
    top = table.rows[:_MOST_TITLE_ROWS]
    for k, row in enumerate(top):
        if not row.numeric and _is_header(row, named, loosely=False):
            return _under_header(table, k, named)
    start = next((k for k, row in enumerate(table.rows) if _is_data(row, named)), len(table.rows))
    above, rows = table.rows[:start], table.rows[start:]
    for k, row in enumerate(top[:start]):
        if (not rows or len(row.cells) >= len(rows[0].cells)) and _is_header(row, named, loosely=True):
            return _under_header(table, k, named)
    headed = bool(above and rows) and len(above[-1].cells) == len(rows[0].cells)
    if rows and not named and not headed and len(rows[0].cells) in (2, 3):
        return _by_position(table, rows, dict(zip(_UNITS, range(len(rows[0].cells)), strict=False)))
    numbered = {quantity: name - 1 for quantity, name in named.items() if isinstance(name, int)}
    if rows and {"time", "frequency"} <= numbered.keys() and all(not n or isinstance(n, int) for n in named.values()):
        return _by_position(table, rows, numbered)
    cells = [cell for row in top[:start] for cell in row.cells if cell]
    for name in named.values():
        if name and isinstance(name, str) and name.casefold() not in map(str.casefold, cells):
            raise InputError(f"{table.path} has no column {name!r}; {suggest(name, cells[:20])}")
    return _by_values(table, named, is_near_nominal)


def _by_values(table: NumberTable, named: Named, is_near_nominal: Callable[[float], bool]) -> RecordingLayout:
    """Take the one column of dates for the time, and the one that lies near nominal for the frequency."""
    first = next((k for k, row in enumerate(table.rows) if len(row.cells) > 1 and _is_mostly_values(row)), 0)
    width = len(table.rows[first].cells) if table.rows else 0
    dates = [RecordingColumn(k) for k in range(width) if is_date_or_clock(table.rows[first].cells[k])]
    while first and dates and is_date_or_clock(dates[0].text(table.rows[first - 1])):  # a row whose value is bad
        first -= 1
    sample = table.rows[first : first + _MOST_TITLE_ROWS]
    header = table.rows[first - 1] if first and len(table.rows[first - 1].cells) >= width else None
    texts = [[RecordingColumn(k).text(row) for row in sample] for k in range(width)]
    numbers = [[number for number in read_numbers(cells) if math.isfinite(number)] for cells in texts]

    def given(quantity: str) -> list[int]:
        if isinstance(name := named.get(quantity), int):
            return [name - 1]
        return [column.position for column in _candidates(header, quantity, named, loosely=True)] if header else []

    times = given("time") or [k for k in range(width) if is_date_or_clock(texts[k][0])]
    others = [k for k in range(width) if numbers[k] and k not in times]
    near = [k for k in others if is_near_nominal(statistics.median(numbers[k]))]
    varying = [k for k in near or others if len(set(numbers[k])) > 1]
    frequencies = given("frequency") or varying or near
    if len(times) != 1 or len(frequencies) != 1:
        cells = (header or table.rows[first]).cells if table.rows else ()
        time = min(times, default=0)
        frequency = next(k for k in (*frequencies, *range(2)) if k != time)
        raise InputError(
            f"{table.path} needs a heading row with time, frequency and, if wanted, magnitude; or name them in the "
            f"test, as in columns = {{time = {time + 1}, frequency = {frequency + 1}}}. {_listed(cells)}"
        )
    found = {**named, "time": times[0] + 1, "frequency": frequencies[0] + 1}
    if header:
        return replace(_under_header(table, first - 1, found), by_values=True)
    positions = {quantity: name - 1 for quantity, name in found.items() if isinstance(name, int)}
    return replace(_by_position(table, table.rows[first:], positions), by_values=True)


def _is_mostly_values(row: NumberRow) -> bool:
    values = [cell for cell in row.cells if is_date_or_clock(cell) or plain_number(cell)]
    return len(values) > 1


def _listed(cells: Sequence[str]) -> str:
    return f"Its columns are {', '.join(f'{k} {cell!r:.40}' for k, cell in enumerate(cells[:40], 1))}"


def _words(cell: str) -> list[str]:
    """Split a heading, but not at capitals or dots: "TimeZone" is not a time. In "Time/s", the s is a unit."""
    return words_of(cell.lower().replace(".", "").replace("/", "_")) or [""]


def _unit(words: Sequence[str]) -> str:
    return "".join(word for word in words if word not in _FILLERS)


def _is_data(row: NumberRow, named: Named) -> bool:
    cells = [cell for cell in row.cells if not is_date_or_clock(cell)]
    if isinstance(number := named.get("frequency"), int):
        cells = [RecordingColumn(number - 1).text(row) or "missing"]
    return bool(cells) and NumberRow(row.line, cells).numeric


def _candidates(header: NumberRow, quantity: str, named: Named, loosely: bool) -> list[RecordingColumn]:
    """The columns that could hold it. The headings "Time (ms)", "time_ms" and "Time [ms]" are all the same."""
    name = named.get(quantity)
    plain, loose = [], []
    for position, cell in enumerate(header.cells):
        words = _words(cell)
        known_unit = words[-1] if words[-1] in _UNITS.get(quantity, ()) else ""
        bracketed = re.search(r"[(\[](.*)[)\]]$", cell)
        column = RecordingColumn(position, cell, _unit(_words(bracketed[1])) if bracketed else known_unit)
        if name is not None:
            if name == position + 1 or (cell and str(name).casefold() == cell.casefold()):
                plain.append(replace(column, unit="") if quantity == "frequency" and column.unit != "mhz" else column)
        elif begins_with(words, quantity):
            plain.append(RecordingColumn(position, cell, _unit(words[1:])))
        elif loosely and mentions(words, quantity):
            loose.append(column)
    well_formed = [column for column in plain if not column.unit or column.unit in _UNITS.get(quantity, ())]
    return well_formed or plain or loose


def _is_header(row: NumberRow, named: Named, loosely: bool) -> bool:
    if not loosely and any(isinstance(name, int) for name in named.values()):
        return False  # a number would match a title, or a row of data with text in it
    time, frequency = (_candidates(row, quantity, named, loosely) for quantity in ("time", "frequency"))
    return bool(time and frequency) and time[0].position != frequency[0].position


def _by_position(table: NumberTable, rows: Sequence[NumberRow], positions: Mapping[str, int]) -> RecordingLayout:
    for row in rows:
        if len(row.cells) > max(len(rows[0].cells), 1 + max(positions.values())):
            raise table.error(row.line, "this row has more values than the first; correct one of them")
    return RecordingLayout({quantity: RecordingColumn(position) for quantity, position in positions.items()}, rows)


def _under_header(table: NumberTable, index: int, named: Named) -> RecordingLayout:
    header, rows = table.rows[index], table.rows[index + 1 :]
    columns: dict[str, RecordingColumn] = {}
    for quantity in (*_UNITS, "date"):
        found = _candidates(header, quantity, named, loosely=True)
        if len(found) > 1:
            first, second = found[:2]
            is_plain = first.heading.casefold() != second.heading.casefold() and not re.search(r'["\\]', first.heading)
            keys = {**named, quantity: first.heading if is_plain else first.position + 1}
            pairs = ", ".join(f"{key} = {json.dumps(name, ensure_ascii=False)}" for key, name in keys.items())
            raise table.error(
                header.line,
                f"{first.heading!r} and {second.heading!r} could both be the {quantity}; "
                f"choose one, as in columns = {{{pairs}}}. {_listed(header.cells)}",
            )
        if found:
            columns[quantity] = found[0]
        elif name := named.get(quantity):
            raise table.error(header.line, f"there is no column {name!r}; {suggest(str(name), header.cells)}")
    if rows and _is_row_of_units(rows[0], columns):
        columns = {quantity: _with_unit(table, column, rows[0]) for quantity, column in columns.items()}
        rows = rows[1:]
    if rows and "date" not in named and re.match(r"\d\d?:", columns["time"].text(rows[0])):
        dates = [RecordingColumn(k, cell) for k, cell in enumerate(header.cells) if _words(cell)[0] == "date"]
        if dates and dates[0].position != columns["time"].position:
            columns["date"] = dates[0]

    used = {column.position for column in columns.values()}
    unused = [cell for position, cell in enumerate(header.cells) if cell and position not in used]
    for cell in unused:
        if "magnitude" not in {*columns, *named} and get_close_matches(_words(cell)[0], ["magnitude"], cutoff=0.75):
            raise table.error(header.line, f"unknown column {cell!r}; did you mean magnitude?")
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise table.error(row.line, "more values than headings; with decimal commas, separate the columns with ;")
    return RecordingLayout(columns, rows, unused)


def _is_row_of_units(row: NumberRow, columns: Mapping[str, RecordingColumn]) -> bool:
    time, frequency = columns["time"].text(row), _unit(_words(columns["frequency"].text(row)))
    if frequency:
        return frequency.endswith("hz") and frequency.isalpha()
    return not re.search(r"\d", time)


def _with_unit(table: NumberTable, column: RecordingColumn, units: NumberRow) -> RecordingColumn:
    unit = _unit(_words(column.text(units)))
    if unit in TIME_UNITS and column.unit in TIME_UNITS and TIME_UNITS[unit] != TIME_UNITS[column.unit]:
        raise table.error(units.line, f"{unit} contradicts the heading {column.heading!r}; correct one of them")
    return replace(column, unit=unit or column.unit)
