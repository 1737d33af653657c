"""Finding the time, frequency and magnitude columns of a trajectory's file, by their headings, order or values."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from campaign.errors import InputError
from campaign.formats.cells import read_numbers
from campaign.formats.headings import begins_with, holds_another_quantity, loose_quantity_of, words_of
from campaign.formats.tables.column_units import Column, has_foreign_unit
from campaign.formats.tables.contents import cycles_of_tone, finite, holds, is_counter, rises
from campaign.formats.tables.delimiter import is_value
from campaign.formats.tables.finder import find_columns, meanings_of
from campaign.formats.tables.header import Header, find_header
from campaign.formats.tables.reader import Row, Table
from campaign.formats.tables.request import ColumnNames, ColumnRequest
from campaign.formats.time_stamps import is_date, is_date_or_clock
from campaign.formats.units import FREQUENCY_UNITS, FrequencyUnit
from campaign.spec.trajectory_frequency import WAVEFORM_WAY_OUT, is_near_nominal
from campaign.standard.per_unit import LARGEST_MAGNITUDE
from campaign.standard.trajectory import Trajectory

_QUANTITIES = ("time", "date", "frequency", "magnitude")


@dataclass(frozen=True)
class Recording:
    """A table of frequency over time that a trajectory test plays, with its columns identified and its rows as text."""

    table: Table
    header: Header
    columns: Mapping[str, Column]
    """The columns "time", "frequency" and perhaps "magnitude"; also "date", if that is apart from the time of day."""
    rows: list[Row]
    by_values: bool
    """Whether the time or the frequency column was recognised by its values, because no heading named it."""

    @property
    def unused(self) -> list[int]:
        """The positions, from 0, of the columns that hold none of the time, date, frequency and magnitude."""
        used = {column.position for column in self.columns.values()}
        return [position for position in range(len(self.header.headings)) if position not in used]


def open_recording(table: Table, keys: Trajectory, unit: FrequencyUnit, nominal_frequency: float) -> Recording:
    """Find the time, frequency and magnitude columns of a trajectory's table, and its rows of data.

    A column is taken from the test's `keys`, or else recognised by its heading, its position or its values. A frequency
    that is recognised by its values must be in `unit`. Raises InputError if the time or the frequency is not found.
    """
    named = keys.columns.model_dump(exclude_none=True) if keys.columns else {}
    header = find_header(table, named.values())
    rows = list(header.body(table.all_rows()))
    _check_widths(table, header, rows)

    chosen = named
    if not any(named.values()):
        chosen = {**_columns_by_position(header, rated=bool(keys.rated)), **named}
    if not (keys.rated or "magnitude" in chosen or _has_plain_magnitude(header)):
        chosen = {**chosen, "magnitude": ""}  # an empty name leaves the column out

    def columns_key(names: ColumnNames) -> str:
        """Write the spec's key `columns` with these names added, for a message."""
        pairs = [f"{key} = {json.dumps(name, ensure_ascii=False)}" for key, name in {**named, **names}.items()]
        return f"columns = {{{', '.join(pairs)}}}"

    request = ColumnRequest(quantities=_QUANTITIES, named=chosen, option=columns_key, judged=False)
    columns = find_columns(header, request)
    stated = columns.get("frequency")
    near_nominal, in_other_units = _possible_frequencies(header, columns, unit, nominal_frequency)
    if not stated:
        frequencies = near_nominal or in_other_units
    elif stated.unit.deviation and "frequency" not in chosen and len(near_nominal) == 1 and not unit.deviation:
        frequencies = near_nominal  # the frequency itself is surer than its deviation
    else:
        frequencies = [stated.position]
    if not (stated or near_nominal):
        _check_no_waveform(header, rows)
    if "time" not in columns or len(frequencies) != 1:
        raise _unknown_columns_error(header, request, columns, frequencies)

    (frequency_position,) = frequencies
    by_values = not stated or frequency_position != stated.position
    if by_values:
        columns = find_columns(header, replace(request, named={**chosen, "frequency": frequency_position + 1}))
    if "time" not in chosen and loose_quantity_of(header.headings[columns["time"].position]) not in ("time", "date"):
        by_values = True

    recording = Recording(table, header, columns, rows, by_values)
    if "magnitude" not in columns and "magnitude" not in named:
        _check_spelling(recording, request)
    return recording


def _check_widths(table: Table, header: Header, rows: list[Row]) -> None:
    """Raise InputError at the first row that has more values than the table has columns."""
    problem = "this row has more values than the first; correct one of them"
    if any(header.headings):
        problem = "more values than headings; with decimal commas, separate the columns with ;"
    for row in rows:
        if len(row.cells) > len(header.headings) and len(row.filled) > len(header.headings):
            raise table.error(row.line, problem)


def _columns_by_position(header: Header, *, rated: bool) -> dict[str, int]:
    """Take the columns of a file with no headings as time, frequency and perhaps magnitude, in that order.

    Returns each quantity's column number from 1, or {} if the file does not fit that layout. A comment above the
    values may be headings or only a remark, so it is ignored unless it contradicts that order. `rated` says that the
    spec gives the value of 1 p.u., so that a magnitude may have any size.
    """
    width = len(header.headings)
    has_headings = any(header.headings) and not header.is_comment
    if width not in (2, 3) or has_headings:
        return {}
    order = ("time", "frequency", "magnitude")[:width]
    for position, meaning in enumerate(meanings_of(header)):
        quantity = order[position]
        if meaning not in (None, quantity) or not holds(header, position, is_value):
            return {}
        if holds_another_quantity(header.headings[position]):
            return {}
        if quantity == "magnitude" and has_foreign_unit(header, position, "magnitude"):
            return {}
        if quantity != "time" and (holds(header, position, is_date_or_clock) or holds(header, position, is_date)):
            return {}
    if "magnitude" in order and not rated and holds(header, order.index("time"), is_date_or_clock):
        magnitudes = finite(header.numbers(order.index("magnitude")))
        if not 0 < np.median(magnitudes) <= LARGEST_MAGNITUDE:  # the column is a flag, or the frequency
            return {}
    return {quantity: number for number, quantity in enumerate(order, 1)}


def _has_plain_magnitude(header: Header) -> bool:
    """Tell whether any heading begins with a word for the magnitude.

    One that begins with a channel's name, as in "V1 Mag", does not count: it is read only if the spec sets `rated`.
    """
    return any(begins_with(words_of(heading), "magnitude") for heading in header.headings)


def _possible_frequencies(
    header: Header, columns: Mapping[str, Column], unit: FrequencyUnit, nominal_frequency: float
) -> tuple[list[int], list[int]]:
    """Find the unidentified columns whose values could be a grid's frequency, and return two lists of positions.

    The first has those that lie near the nominal frequency in `unit`, without the constant ones if any varies. The
    second has those that do so only in another unit, and is empty unless the time column is known.
    """
    used = {column.position for column in columns.values()}
    near_nominal, in_other_units = [], []
    for position, meaning in enumerate(meanings_of(header)):
        values = finite(header.numbers(position))
        if position in used or meaning or not values.size or is_counter(values):
            continue
        if has_foreign_unit(header, position, "frequency") or holds_another_quantity(header.headings[position]):
            continue
        if is_near_nominal(np.median(values, keepdims=True), unit, nominal_frequency):
            near_nominal.append(position)
        elif np.ptp(values) and any(
            is_near_nominal(values, other_unit, nominal_frequency) for other_unit in FREQUENCY_UNITS
        ):
            in_other_units.append(position)
    varying = [position for position in near_nominal if np.ptp(finite(header.numbers(position)))]
    if "time" not in columns:
        in_other_units = []
    return varying or near_nominal, in_other_units


def _check_no_waveform(header: Header, rows: list[Row]) -> None:
    """Raise InputError if an unidentified column holds samples of a waveform, as an oscilloscope saves them."""
    for position, meaning in enumerate(meanings_of(header)):
        if meaning or is_counter(header.numbers(position)):
            continue
        if cycles_of_tone(read_numbers([row.cell(position) for row in rows])) > 1:
            raise header.error(
                f"the column {header.name(position)} holds a waveform, and none a frequency", WAVEFORM_WAY_OUT
            )


def _unknown_columns_error(
    header: Header, request: ColumnRequest, columns: Mapping[str, Column], frequencies: list[int]
) -> InputError:
    """Build the error for a file whose time or frequency column is not known, suggesting columns whose values fit.

    `frequencies` are the positions of the columns that could be the frequency.
    """
    problem = "it needs a heading row with time, frequency and, if wanted, magnitude"
    if "time" in columns:
        times = [columns["time"].position]
    else:
        others = [position for position in range(len(header.headings)) if position not in frequencies[:1]]
        times = [position for position in others if rises(header, position)]
    if frequencies and times:
        names = {"time": times[0] + 1, "frequency": frequencies[0] + 1}
        return header.error(problem, f"or name them in the test, as in {request.option(names)}")
    lacking = "a time" if frequencies else "a frequency near nominal_frequency"
    way_out = "if one is, name it in the test with the key columns, and give its unit with time_unit or frequency_unit"
    return header.error(f"{problem}, and no column's values look like {lacking}", way_out)


def _check_spelling(recording: Recording, request: ColumnRequest) -> None:
    """Raise InputError if an unused heading looks like "magnitude" misspelt, since its column would be left out."""
    for position in recording.unused:
        heading = recording.header.headings[position]
        first_word = "".join(words_of(heading)[:1])
        if get_close_matches(first_word, ["magnitude"], cutoff=0.75):
            raise recording.table.error(
                recording.header.line,
                f"unknown column {heading!r}; did you mean magnitude? "
                f"Name it, as in {request.option({'magnitude': position + 1})}",
            )
