"""A trajectory's file, as an array of doubles."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats import time_stamps
from campaign.formats.number_table import NumberTable
from campaign.formats.time_stamps import SECONDS_IN, TIME_UNITS, TimeUnit
from campaign.formats.units import PER_UNIT
from campaign.quantities import Floats
from campaign.spec.trajectory_columns import RecordingColumn, RecordingLayout, find_layout
from campaign.standard.per_unit import LARGEST_MAGNITUDE
from campaign.standard.trajectory import Trajectory

_SUSPECT_STEP = 10.0  # s; a step that is likelier to be in ms
_NEGLIGIBLE_TIME = Decimal("1e-10")


def read_trajectory(path: Path, keys: Trajectory, nominal_frequency: float, notices: list[str]) -> bytes:
    """Read a recording as doubles: all times from 0, then all frequencies, then all magnitudes."""
    table = NumberTable(path)
    layout = find_layout(table, keys.columns.model_dump(exclude_none=True) if keys.columns else {})
    rows, columns = layout.rows, layout.columns
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")
    if layout.unused:
        notices.append(f"{path}: not used: {', '.join(f'the column {cell!r}' for cell in layout.unused):.300}.")
    if columns["frequency"].unit not in ("", "hz"):
        raise _unknown_unit(table, columns["frequency"], "give it in Hz, or name it in columns if it is")

    dated = "date" in columns or time_stamps.is_date_or_clock(columns["time"].text(rows[0]))
    numeric = [name for name in ("time", "frequency", "magnitude") if name in columns and (name != "time" or not dated)]
    texts = table.plain_numbers([(row.line, columns[name].text(row)) for row in rows for name in numeric])
    numbers = {name: texts[k :: len(numeric)] for k, name in enumerate(numeric)}
    try:
        time = _dated_time(layout, keys) if dated else _counted_time(table, columns["time"], numbers["time"], keys)
    except time_stamps.UnknownUnitError as error:
        way_out = f"set time_unit to one of {', '.join(SECONDS_IN)}"
        raise table.error(rows[error.index].line, f"{error}; {way_out}") from None
    except time_stamps.UnknownDateOrderError as error:
        raise table.error(rows[error.index].line, f'{error}; say which, as in date_order = "day_first"') from None
    except time_stamps.StampError as error:
        raise table.error(rows[error.index].line, str(error)) from None
    frequency, magnitude = np.array(numbers["frequency"], float), np.ones(len(rows))
    if "magnitude" in columns:
        with np.errstate(over="ignore"):
            magnitude = np.array(numbers["magnitude"], float) * _magnitude_scale(table, columns["magnitude"], keys)

    _check_values(table, layout, time, frequency, magnitude, nominal_frequency)
    _check_nominal(path, frequency, nominal_frequency)
    if not (dated or keys.time_unit or columns["time"].unit) and np.diff(time).min() >= _SUSPECT_STEP:
        notices.append(f"{path}: the times have no unit, and are read as {time[-1]:g} s; set time_unit to say which.")
    return np.array([time, frequency, magnitude], "<f8").tobytes()


def _unknown_unit(table: NumberTable, column: RecordingColumn, way_out: str) -> InputError:
    return InputError(f"{table.path}: the column {column.heading!r} has an unknown unit, {column.unit}; {way_out}")


def _dated_time(layout: RecordingLayout, keys: Trajectory) -> Floats:
    parts = [layout.columns[name] for name in ("date", "time") if name in layout.columns]
    texts = [" ".join(part.text(row) for part in parts) for row in layout.rows]
    return time_stamps.read_dates(texts, keys.date_order, elapsed_only=True).elapsed()


def _counted_time(table: NumberTable, column: RecordingColumn, texts: Sequence[str], keys: Trajectory) -> Floats:
    stated = TIME_UNITS.get(column.unit)
    if column.unit and not (stated or keys.time_unit):
        raise _unknown_unit(table, column, f"set time_unit to one of {', '.join(SECONDS_IN)}")
    counts = [float(text) for text in texts]
    unit = keys.time_unit or stated or time_stamps.unit_of_counts(counts)
    # A store knows a trajectory by its bytes, so seconds and stated milliseconds keep the rounding they always had.
    if (unit == "s" or unit == stated == "ms") and _doubles_suffice(texts, counts, unit):
        seconds = np.array(counts) * float(SECONDS_IN[unit])
        with np.errstate(over="ignore"):
            return np.asarray(seconds - seconds[0])
    return time_stamps.read_counts([Decimal(text) for text in texts], unit).elapsed()


def _doubles_suffice(texts: Sequence[str], counts: Sequence[float], unit: TimeUnit) -> bool:
    """Whether each double is true to the last digit written."""
    negligible = _NEGLIGIBLE_TIME / SECONDS_IN[unit]
    if np.spacing(np.abs(counts).max()) < float(negligible):
        return True
    for text, count in zip(texts, counts, strict=True):
        written = Decimal(text)
        last_digit = Decimal(1).scaleb(int(written.as_tuple().exponent))
        if abs(Decimal(count) - written) > max(last_digit / 2, negligible):
            return False
    return True


def _magnitude_scale(table: NumberTable, column: RecordingColumn, keys: Trajectory) -> float:
    if keys.rated:
        return 1 / keys.rated
    if column.unit and column.unit not in PER_UNIT:
        way_out = 'use pu or %, set rated to the value of 1 p.u., or leave it out with columns = {magnitude = ""}'
        raise _unknown_unit(table, column, way_out)
    return PER_UNIT.get(column.unit, 1.0)


def _check_values(
    table: NumberTable,
    layout: RecordingLayout,
    time: Floats,
    frequency: Floats,
    magnitude: Floats,
    nominal_frequency: float,
) -> None:
    with np.errstate(all="ignore"):
        gaps = np.diff(time)
    checks = (
        (np.append(False, ~(gaps >= 1e-9)), "time must rise from row to row; sort the rows, or save more digits"),
        (np.append(False, gaps >= 1e6), "time leaps by more than 11 days; correct it, or set time_unit or date_order"),
        (
            np.abs(frequency - nominal_frequency) >= nominal_frequency / 2,
            f"the frequency is far from {nominal_frequency:g} Hz; give it in Hz, not as a deviation",
        ),
        (
            (magnitude < 1e-9) | (magnitude > LARGEST_MAGNITUDE),
            f"the magnitude must be in p.u., above 0 and at most {LARGEST_MAGNITUDE:g}; "
            "for another unit, set rated to the value of 1 p.u.",
        ),
    )
    for wrong, problem in checks:
        if wrong.any():
            raise table.error(layout.rows[int(wrong.argmax())].line, problem)


def _check_nominal(path: Path, frequency: Floats, nominal_frequency: float) -> None:
    """Refuse a recording from the other kind of grid. A course that comes near the nominal frequency is a sweep."""
    other = 60 if nominal_frequency == 50 else 50
    typical = np.median(frequency)
    if abs(typical - other) < 3 and np.abs(frequency - nominal_frequency).min() > 2:
        raise InputError(
            f"{path} stays near {typical:.1f} Hz, but nominal_frequency is {nominal_frequency:g}; "
            f"set nominal_frequency = {other} at the top of the spec"
        )
