"""The columns that a file of reports needs, and their values in plain units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import COLUMNS, UNDECIDED, ReplyChoices, column_options
from campaign.device.formats.replies.unread_columns import check_nothing_unread
from campaign.errors import InputError
from campaign.formats.headings import MEASURED
from campaign.formats.tables.column_units import Column
from campaign.formats.tables.contents import is_counter, rises
from campaign.formats.tables.finder import find_columns
from campaign.formats.tables.header import Header
from campaign.formats.tables.request import ColumnRequest
from campaign.formats.units import PARTS, ColumnUnit, measured_as, unit_text, unit_words
from campaign.quantities import Floats

_DEFAULT_UNITS = {"angle": "rad", "frequency": "Hz", "rocof": "Hz/s"}


def report_columns(header: Header, choices: ReplyChoices) -> dict[str, Column]:
    """Find the column of each quantity in a table of a device's reports, with the user's unit or else the file's.

    Raises InputError unless there is a time and at least one measured quantity.
    """
    request = ColumnRequest(quantities=COLUMNS, named=choices.columns, option=column_options, channel=choices.channel)
    columns = find_columns(header, request)
    if "time" not in columns:
        used = {column.position for column in columns.values()}
        rising = [k for k in range(len(header.headings)) if k not in used and rises(header, k)]
        likely = [k for k in rising if not is_counter(header.numbers(k))] or rising
        option = column_options({"time": likely[0] + 1 if likely else UNDECIDED})
        raise header.error("no column is known to hold the time", f"name it by its heading or number, as in {option}")
    check_nothing_unread(header, columns, list(choices.columns))
    if columns.keys().isdisjoint((*MEASURED, *PARTS)):
        problem = f"no column is known to hold the {' or '.join(MEASURED)}"
        raise header.error(problem, "name one by its heading or its number with --column")
    return {quantity: _with_unit(header.path, quantity, column, choices) for quantity, column in columns.items()}


def _with_unit(path: Path, quantity: str, column: Column, choices: ReplyChoices) -> Column:
    """Return a column with the unit that the user gave for its quantity, or else with the file's own.

    Raises InputError if the user gave none and the file's cannot be used.
    """
    name = "magnitude" if quantity in PARTS else quantity
    if chosen := choices.units.get(name):
        return replace(column, unit=replace(chosen, scale=chosen.scale or column.unit.scale))
    if column.unit_problem:
        way_out = f"give the unit with --unit {name}=UNIT, one of {', '.join(unit_words(quantity)[:12])}"
        raise InputError(f"{path}: {column.unit_problem}; {way_out}")
    return column


def reading_of(columns: Mapping[str, Column]) -> str:
    """Say which column each quantity was taken from, and in which unit."""
    parts = []
    for quantity, column in columns.items():
        unit = unit_text(quantity, column.unit) or _DEFAULT_UNITS.get(measured_as(quantity), "")
        name = repr(column.heading) if column.heading else f"column {column.position + 1}"
        parts.append(f"{quantity} from {name}" + (f" in {unit}" if unit else ""))
    return ", ".join(parts)


def in_plain_units(
    path: Path, columns: Mapping[str, Column], values: Mapping[str, Floats], nominal_frequency: float | None
) -> dict[str, Floats]:
    """Convert each quantity's values from its column's unit to RMS, radians, Hz or Hz/s.

    Real and imaginary parts become a magnitude and an angle. A true_ column with no unit has that of the measured one.
    """
    plain = {}
    for quantity, numbers in values.items():
        unit = columns[quantity].unit
        if unit == ColumnUnit():
            unit = columns.get(quantity.removeprefix("true_"), columns[quantity]).unit
        plain[quantity] = numbers * (unit.scale or 1.0)
        if unit.peak:
            plain[quantity] /= math.sqrt(2)
        if unit.deviation:
            if nominal_frequency is None:
                raise InputError(f"{path} gives the frequency as a deviation; give the nominal frequency too")
            plain[quantity] += nominal_frequency
    if plain.keys() >= set(PARTS):
        real, imaginary = plain["real"], plain["imaginary"]
        plain |= {"magnitude": np.hypot(real, imaginary), "angle": np.arctan2(imaginary, real)}
    return {quantity: numbers for quantity, numbers in plain.items() if quantity not in PARTS}
