"""A trajectory's file, as an array of doubles."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from campaign.errors import BadKeyError, InputError
from campaign.formats import time_stamps
from campaign.formats.cells import is_missing, plain_number
from campaign.formats.headings import parse_unit
from campaign.formats.number_table import NumberRow, NumberTable
from campaign.formats.time_stamps import SECONDS_IN, TIME_UNITS, TimeUnit
from campaign.formats.units import FREQUENCY_UNITS, HERTZ, PER_UNIT, FrequencyUnit
from campaign.quantities import Floats, Mask
from campaign.spec.trajectory_columns import RecordingColumn, RecordingLayout, find_layout
from campaign.standard.per_unit import LARGEST_MAGNITUDE
from campaign.standard.trajectory import Trajectory

_SUSPECT_STEP = 10.0  # s; a step that is likelier to be in ms
_NEGLIGIBLE_TIME = Decimal("1e-10")
_SAME_TIME = 1e-6  # s
_NEAR = 5.0
"""Hz from nominal: the widest range that the standard tests."""
_MOST_EMPTY_ROWS = 5
_NO_HEADING = " ''"


def read_trajectory(path: Path, keys: Trajectory, nominal_frequency: float, notices: list[str]) -> bytes:
    """Read a recording as doubles: all times from 0, then all frequencies, then all magnitudes."""
    table, unit = NumberTable(path), _frequency_unit(keys)
    named = keys.columns.model_dump(exclude_none=True) if keys.columns else {}
    layout = find_layout(table, named, lambda value: _is_near(np.array([value]), unit, nominal_frequency))
    columns = layout.columns
    if layout.by_values:
        found = (f"{name} from column {column.position + 1} {column.heading!r}" for name, column in columns.items())
        notices.append(f"{path}: by their values, read {', '.join(text.removesuffix(_NO_HEADING) for text in found)}.")
    if layout.unused:
        notices.append(f"{path}: not used: {', '.join(f'the column {cell!r}' for cell in layout.unused):.300}.")

    rows, empty, repeated = _usable_rows(layout)
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")
    if skipped := [f"{count:,} {what}" for what, count in (("empty", len(empty)), ("repeated", repeated)) if count]:
        notices.append(f"{path}: skipped {' and '.join(skipped)} row{'s' * (len(empty) + repeated > 1)}.")
    dated = "date" in columns or time_stamps.is_date_or_clock(columns["time"].text(rows[0]))
    numeric = [name for name in ("time", "frequency", "magnitude") if name in columns and (name != "time" or not dated)]
    texts = table.plain_numbers([(row.line, columns[name].text(row)) for row in rows for name in numeric])
    numbers = {name: texts[k :: len(numeric)] for k, name in enumerate(numeric)}
    time, start = _times(table, layout, rows, numbers.get("time"), keys)
    written, magnitude = np.array(numbers["frequency"], float), np.ones(len(rows))
    if "magnitude" in columns:
        with np.errstate(over="ignore"):
            magnitude = np.array(numbers["magnitude"], float) * _magnitude_scale(table, columns["magnitude"], keys)
    if not keys.frequency_unit:
        _check_nominal(path, written, columns["frequency"], nominal_frequency, dated=dated)
    frequency = unit.to_hertz(written, nominal_frequency)

    _check_values(table, rows, time, frequency, magnitude, written, nominal_frequency)
    if not 0 <= start < time[-1]:
        raise BadKeyError(
            "start", f"{path} lasts {time[-1]:.9g} s, and this is {start:.9g} s after its first row; correct it"
        )
    _check_gaps(table, rows, empty, (time[1:] > start) & (time[:-1] < start + (keys.duration or np.inf)))
    if not (dated or keys.time_unit or columns["time"].unit) and np.diff(time).min() >= _SUSPECT_STEP:
        notices.append(f"{path}: the times have no unit, and are read as {time[-1]:g} s; set time_unit to say which.")
    course = np.array([time, frequency, magnitude])
    if start:
        first = [np.interp(start, time, values) for values in course]
        course = np.column_stack([first, course[:, time > start + _SAME_TIME]])
        course[0] -= course[0, 0]
    return course.astype("<f8").tobytes()


def _frequency_unit(keys: Trajectory) -> FrequencyUnit:
    given = parse_unit("frequency", keys.frequency_unit or "hz")
    alike = (unit for unit in FREQUENCY_UNITS if math.isclose(unit.per_hertz * (given.scale or 1), 1))
    return next(unit for unit in alike if unit.deviation == given.deviation)


def _is_near(written: Floats, unit: FrequencyUnit, nominal_frequency: float) -> bool:
    return bool(np.abs(unit.to_hertz(written, nominal_frequency) - nominal_frequency).max() <= _NEAR)


def _usable_rows(layout: RecordingLayout) -> tuple[list[NumberRow], list[int], int]:
    """Return the rows to play, the lines of those that lack a value, and the number that repeat the row before."""
    rows: list[NumberRow] = []
    empty, last = [], None
    for row in layout.rows:
        cells = [column.text(row) for column in layout.columns.values()]
        if any(map(is_missing, cells)):
            empty.append(row.line)
        elif cells != last:
            rows.append(row)
            last = cells
    return rows, empty, len(layout.rows) - len(rows) - len(empty)


def _check_gaps(table: NumberTable, rows: Sequence[NumberRow], empty: Sequence[int], played: Mask) -> None:
    """Refuse a long run of empty rows in the part that is played. `played` has a value for each two rows."""
    counts = np.diff(np.searchsorted(empty, [row.line for row in rows]))
    if (long := played & (counts > _MOST_EMPTY_ROWS)).any():
        k = int(long.argmax())
        problem = f"the next {counts[k]:,} rows lack a value, which is too long a gap to bridge"
        raise table.error(rows[k].line, f"{problem}; fill it in, or play another part with start and duration")


def _times(
    table: NumberTable,
    layout: RecordingLayout,
    rows: Sequence[NumberRow],
    counts: Sequence[str] | None,
    keys: Trajectory,
) -> tuple[Floats, float]:
    """Return the seconds from the first of these rows, and those at which `start` lies. `counts` is None for dates."""
    try:
        if counts is None:
            parts = [layout.columns[name] for name in ("date", "time") if name in layout.columns]
            texts = [" ".join(part.text(row) for part in parts) for row in rows]
            stamps = time_stamps.read_dates(texts, keys.date_order, elapsed_only=not isinstance(keys.start, str))
            time = stamps.elapsed()
        else:
            time, unit = _counted_time(table, layout.columns["time"], counts, keys)
            stamps = time_stamps.read_counts([Decimal(counts[0] if keys.start else 0)], unit)
        if isinstance(keys.start, str):
            begin = time_stamps.read_dates([keys.start], keys.date_order)
            if counts is None and not begin.utc and re.search(r":\d\d\S*\s*\w*[+-](?!00:?00)\d", texts[0]):
                raise BadKeyError("start", f"the file's times have a zone, as in {texts[0]!r}; give this one too")
            return time, float(begin.since(stamps.seconds[0], stamps.fraction[0])[0])
    except time_stamps.UnknownUnitError as error:
        way_out = f"set time_unit to one of {', '.join(SECONDS_IN)}"
        raise table.error(rows[error.index].line, f"{error}; {way_out}") from None
    except time_stamps.UnknownDateOrderError as error:
        raise table.error(rows[error.index].line, f'{error}; say which, as in date_order = "day_first"') from None
    except time_stamps.StampError as error:
        raise table.error(rows[error.index].line, str(error)) from None
    start = float(keys.start or 0)
    if start and rows[0] is not (first := layout.rows[0]) and (text := layout.columns["time"].text(first)):
        both = None if counts is None else [plain_number(text), counts[0]]
        start = max(0.0, start - _times(table, layout, [first, rows[0]], both, keys)[0][1])
    return time, start


def _unknown_unit(table: NumberTable, column: RecordingColumn, way_out: str) -> InputError:
    return InputError(f"{table.path}: the column {column.heading!r} has an unknown unit, {column.unit}; {way_out}")


def _counted_time(
    table: NumberTable, column: RecordingColumn, texts: Sequence[str], keys: Trajectory
) -> tuple[Floats, TimeUnit]:
    stated = TIME_UNITS.get(column.unit)
    if column.unit and not (stated or keys.time_unit):
        raise _unknown_unit(table, column, f"set time_unit to one of {', '.join(SECONDS_IN)}")
    counts = [float(text) for text in texts]
    unit = keys.time_unit or stated or time_stamps.unit_of_counts(counts)
    # A store knows a trajectory by its bytes, so seconds and stated milliseconds keep the rounding they always had.
    if (unit == "s" or unit == stated == "ms") and _doubles_suffice(texts, counts, unit):
        seconds = np.array(counts) * float(SECONDS_IN[unit])
        with np.errstate(over="ignore"):
            return np.asarray(seconds - seconds[0]), unit
    return time_stamps.read_counts([Decimal(text) for text in texts], unit).elapsed(), unit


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
    rows: Sequence[NumberRow],
    time: Floats,
    frequency: Floats,
    magnitude: Floats,
    written: Floats,
    nominal_frequency: float,
) -> None:
    with np.errstate(all="ignore"):
        gaps = np.diff(time)
    checks = (
        (np.append(False, ~(gaps >= 1e-9)), "time must rise from row to row; sort the rows, or save more digits"),
        (np.append(False, gaps >= 1e6), "time leaps by more than 11 days; correct it, or set time_unit or date_order"),
        (
            np.abs(frequency - nominal_frequency) >= nominal_frequency / 2,
            f"the frequency is far from {nominal_frequency:g} Hz; correct it{_other_units(written, nominal_frequency)}",
        ),
        (
            (magnitude < 1e-9) | (magnitude > LARGEST_MAGNITUDE),
            f"the magnitude must be in p.u., above 0 and at most {LARGEST_MAGNITUDE:g}; "
            "for another unit, set rated to the value of 1 p.u.",
        ),
    )
    for wrong, problem in checks:
        if wrong.any():
            raise table.error(rows[int(wrong.argmax())].line, problem)


def _other_units(written: Floats, nominal_frequency: float) -> str:
    """Propose each unit in which all the values lie near the nominal frequency."""
    fitting = [unit.name for unit in FREQUENCY_UNITS if unit != HERTZ and _is_near(written, unit, nominal_frequency)]
    return ", or set " + " or ".join(f'frequency_unit = "{name}"' for name in fitting) if fitting else ""


def _check_nominal(path: Path, written: Floats, column: RecordingColumn, nominal: float, *, dated: bool) -> None:
    """Refuse a recording in another unit, or from the other kind of grid.

    A course that comes near the nominal frequency is a sweep, unless it has dates: no grid swings so far.
    """
    other, typical, nearest = 60 if nominal == 50 else 50, np.median(written), np.abs(written - nominal).min()
    if abs(typical - other) < 3 and nearest > 2 and np.ptp(written) < _NEAR:
        raise InputError(
            f"{path} stays near {typical:.1f} Hz, but nominal_frequency is {nominal:g}; "
            f"set nominal_frequency = {other} at the top of the spec"
        )
    if column.unit not in ("", "hz"):
        problem = f"the column {column.heading!r} has the unit {column.unit}"
    elif (nearest > 2 and abs(typical - nominal) > _NEAR) or (
        dated and np.subtract(*np.percentile(written, [75, 25])) > _NEAR
    ):
        problem = f"its frequency runs from {written.min():.6g} to {written.max():.6g}, far from {nominal:g} Hz"
    else:
        return
    as_hertz = 'frequency_unit = "Hz" if it is in Hz' if np.abs(written - nominal).max() < nominal / 2 else ""
    others = _other_units(written, nominal).removeprefix(", or set ")
    raise InputError(f"{path}: {problem}; set {', or '.join(filter(None, (others, as_hertz))) or 'frequency_unit'}")
