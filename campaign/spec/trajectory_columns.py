"""The columns that a trajectory needs, and what stands in where the file's headings do not name them."""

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
    table: Table
    header: Header
    columns: Mapping[str, Column]
    """time, frequency and perhaps magnitude; also date, if that stands apart from the time of day."""
    rows: list[Row]
    by_values: bool
    """Whether the headings did not tell the time or the frequency, and the values did."""

    @property
    def unused(self) -> list[int]:
        """The positions of the other columns."""
        used = {column.position for column in self.columns.values()}
        return [k for k in range(len(self.header.headings)) if k not in used]


def open_recording(table: Table, keys: Trajectory, unit: FrequencyUnit, nominal_frequency: float) -> Recording:
    """Find a recording's columns and rows. `unit` is the one that a frequency found by its values must have."""
    named = keys.columns.model_dump(exclude_none=True) if keys.columns else {}
    header = find_header(table, named.values())
    rows = list(header.body(table.all_rows()))
    _check_widths(table, header, rows)

    chosen = named if any(named.values()) else {**_by_position(header, rated=bool(keys.rated)), **named}
    if not (keys.rated or "magnitude" in chosen or _has_plain_magnitude(header)):
        chosen = {**chosen, "magnitude": ""}

    def option(names: ColumnNames) -> str:
        pairs = [f"{key} = {json.dumps(name, ensure_ascii=False)}" for key, name in {**named, **names}.items()]
        return f"columns = {{{', '.join(pairs)}}}"

    request = ColumnRequest(quantities=_QUANTITIES, named=chosen, option=option, judged=False)
    columns = find_columns(header, request)
    stated = columns.get("frequency")
    near, in_other_units = _possible_frequencies(header, columns, unit, nominal_frequency)
    frequencies = [stated.position] if stated else near or in_other_units
    if stated and stated.unit.deviation and "frequency" not in chosen and len(near) == 1 and not unit.deviation:
        frequencies = near  # the frequency itself is surer than its deviation
    if not (stated or near):
        _check_no_waveform(header, rows)
    if "time" not in columns or len(frequencies) != 1:
        raise _unknown_columns(header, request, columns, frequencies)
    by_values = not stated or frequencies != [stated.position]
    if by_values:
        columns = find_columns(header, replace(request, named={**chosen, "frequency": frequencies[0] + 1}))
    if "time" not in chosen and loose_quantity_of(header.headings[columns["time"].position]) not in ("time", "date"):
        by_values = True

    recording = Recording(table, header, columns, rows, by_values)
    if "magnitude" not in columns and "magnitude" not in named:
        _check_spelling(recording, request)
    return recording


def _check_widths(table: Table, header: Header, rows: list[Row]) -> None:
    problem = "this row has more values than the first; correct one of them"
    if any(header.headings):
        problem = "more values than headings; with decimal commas, separate the columns with ;"
    for row in rows:
        if len(row.cells) > len(header.headings) and len(row.filled) > len(header.headings):
            raise table.error(row.line, problem)


def _by_position(header: Header, *, rated: bool) -> dict[str, int]:
    """Number the columns of a file with no headings that has only a time, a frequency and perhaps a magnitude.

    A comment may hold headings or only a remark, so it overrules this order only where it contradicts it.
    """
    width = len(header.headings)
    if width not in (2, 3) or (any(header.headings) and not header.is_comment):
        return {}
    order = ("time", "frequency", "magnitude")[:width]
    for k, meaning in enumerate(meanings_of(header)):
        if meaning not in (None, order[k]) or not holds(header, k, is_value):
            return {}
        if holds_another_quantity(header.headings[k]) or (k == 2 and has_foreign_unit(header, k, "magnitude")):
            return {}
        if k and (holds(header, k, is_date_or_clock) or holds(header, k, is_date)):
            return {}
    if width == 3 and not rated and holds(header, 0, is_date_or_clock):
        third = finite(header.numbers(2))
        if not 0 < np.median(third) <= LARGEST_MAGNITUDE:  # a flag, or the frequency
            return {}
    return {quantity: number for number, quantity in enumerate(order, 1)}


def _has_plain_magnitude(header: Header) -> bool:
    """Tell whether a heading begins with a name of the magnitude. A channel's, as in "V1 Mag", needs `rated`."""
    return any(begins_with(words_of(heading), "magnitude") for heading in header.headings)


def _possible_frequencies(
    header: Header, columns: Mapping[str, Column], unit: FrequencyUnit, nominal_frequency: float
) -> tuple[list[int], list[int]]:
    """List the spare columns that lie near the nominal frequency in `unit`, and those that do so in another unit."""
    used = {column.position for column in columns.values()}
    near, in_other_units = [], []
    for k, meaning in enumerate(meanings_of(header)):
        values = finite(header.numbers(k))
        if k in used or meaning or not values.size or is_counter(values):
            continue
        if has_foreign_unit(header, k, "frequency") or holds_another_quantity(header.headings[k]):
            continue
        if is_near_nominal(np.median(values, keepdims=True), unit, nominal_frequency):
            near.append(k)
        elif np.ptp(values) and any(is_near_nominal(values, other, nominal_frequency) for other in FREQUENCY_UNITS):
            in_other_units.append(k)
    varying = [k for k in near if np.ptp(finite(header.numbers(k)))]
    return varying or near, in_other_units if "time" in columns else []


def _check_no_waveform(header: Header, rows: list[Row]) -> None:
    """Refuse a file with no frequency by its proper name, if it holds samples as an oscilloscope saves them."""
    for k, meaning in enumerate(meanings_of(header)):
        if meaning or is_counter(header.numbers(k)):
            continue
        if cycles_of_tone(read_numbers([row.cell(k) for row in rows])) > 1:
            raise header.error(f"the column {header.name(k)} holds a waveform, and none a frequency", WAVEFORM_WAY_OUT)


def _unknown_columns(
    header: Header, request: ColumnRequest, columns: Mapping[str, Column], frequencies: list[int]
) -> InputError:
    """Build the error for a file with no known time or frequency. It offers only columns whose values fit."""
    problem = "it needs a heading row with time, frequency and, if wanted, magnitude"
    others = [k for k in range(len(header.headings)) if k not in frequencies[:1]]
    times = [columns["time"].position] if "time" in columns else [k for k in others if rises(header, k)]
    if frequencies and times:
        names = {"time": times[0] + 1, "frequency": frequencies[0] + 1}
        return header.error(problem, f"or name them in the test, as in {request.option(names)}")
    lacking = "a time" if frequencies else "a frequency near nominal_frequency"
    way_out = "if one is, name it in the test with the key columns, and give its unit with time_unit or frequency_unit"
    return header.error(f"{problem}, and no column's values look like {lacking}", way_out)


def _check_spelling(recording: Recording, request: ColumnRequest) -> None:
    """Refuse a heading that is "magnitude" misspelt, since the column would be left out."""
    for k in recording.unused:
        heading = recording.header.headings[k]
        if get_close_matches("".join(words_of(heading)[:1]), ["magnitude"], cutoff=0.75):
            raise recording.table.error(
                recording.header.line,
                f"unknown column {heading!r}; did you mean magnitude? "
                f"Name it, as in {request.option({'magnitude': k + 1})}",
            )
