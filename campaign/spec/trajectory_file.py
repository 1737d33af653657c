"""A trajectory's file, as an array of doubles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaign.errors import BadKeyError, InputError
from campaign.formats.cells import decimal_mark, is_missing
from campaign.formats.headings import parse_unit
from campaign.formats.tables.reader import Row, Table
from campaign.formats.units import HERTZ, PER_UNIT, FrequencyUnit
from campaign.quantities import Floats, Mask
from campaign.spec.trajectory_columns import Recording, open_recording
from campaign.spec.trajectory_frequency import (
    check_not_waveform,
    check_unit,
    frequency_unit,
    notice_of_millihertz,
    other_units,
)
from campaign.spec.trajectory_spacing import Spacing, find_spacing
from campaign.spec.trajectory_times import is_dated, read_times
from campaign.standard.per_unit import LARGEST_MAGNITUDE
from campaign.standard.trajectory import Trajectory

_SUSPECT_STEP = 10.0  # s; a step that is likelier to be in ms
_SAME_TIME = 1e-6  # s
_MOST_EMPTY_ROWS = 5


def read_trajectory(path: Path, keys: Trajectory, nominal_frequency: float, notices: list[str]) -> bytes:
    """Read a recording as doubles: all times from 0, then all frequencies, then all magnitudes."""
    unit = frequency_unit(parse_unit("frequency", keys.frequency_unit or "hz"))
    recording = open_recording(Table(path), keys, unit, nominal_frequency)
    table, column = recording.table, recording.columns["frequency"]
    if not keys.frequency_unit:
        unit = frequency_unit(column.unit)

    rows, empty = _complete_rows(recording)
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")
    numbers = _plain_numbers(recording, rows, unit)
    time, start, spacing = _times(recording, rows, numbers.get("time"), keys)
    written = np.array(numbers["frequency"], float)
    magnitude = _magnitude(recording, numbers.get("magnitude"), keys, len(rows))

    is_new = _differs_from_previous(recording, rows, time)
    notices += _notices_of_reading(recording, spacing, empty=len(empty), repeated=int(np.sum(~is_new)))
    rows = [row for row, keep in zip(rows, is_new, strict=True) if keep]
    time, written, magnitude = time[is_new], written[is_new], magnitude[is_new]
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")

    check_not_waveform(path, column, written, time[-1], unit_is_given=bool(keys.frequency_unit))
    if not keys.frequency_unit:
        check_unit(path, column, written, nominal_frequency, dated=is_dated(recording))
    frequency = unit.to_hertz(written, nominal_frequency)
    _check_values(table, rows, time, frequency, magnitude, written, nominal_frequency)
    if not 0 <= start < time[-1]:
        raise BadKeyError(
            "start", f"{path} lasts {time[-1]:.9g} s, and this is {start:.9g} s after its first row; correct it"
        )
    _check_gaps(table, rows, empty, (time[1:] > start) & (time[:-1] < start + (keys.duration or np.inf)))

    if not keys.frequency_unit and (notice := notice_of_millihertz(path, column, written, nominal_frequency)):
        notices.append(notice)
    has_time_unit = is_dated(recording) or keys.time_unit or recording.columns["time"].unit_word
    if not has_time_unit and np.diff(time).min() >= _SUSPECT_STEP:
        notices.append(f"{path}: the times have no unit, and are read as {time[-1]:g} s; set time_unit to say which.")
    return _from_start(np.array([time, frequency, magnitude]), start).astype("<f8").tobytes()


def _from_start(course: Floats, start: float) -> Floats:
    """Cut off what lies before `start`. The first of the course's three rows is the time."""
    if not start:
        return course
    time = course[0]
    first = [np.interp(start, time, values) for values in course]
    course = np.column_stack([first, course[:, time > start + _SAME_TIME]])
    course[0] -= course[0, 0]
    return course


def _complete_rows(recording: Recording) -> tuple[list[Row], list[int]]:
    """Return the rows that have all their values, and the lines of the others."""
    positions = [column.position for column in recording.columns.values()]
    rows, empty = [], []
    for row in recording.rows:
        if any(map(is_missing, map(row.cell, positions))):
            empty.append(row.line)
        else:
            rows.append(row)
    return rows, empty


def _differs_from_previous(recording: Recording, rows: Sequence[Row], time: Floats) -> Mask:
    """Mark the rows that do not just repeat the time and the values of the row before."""
    positions = [column.position for column in recording.columns.values()]
    differs = np.append(True, time[1:] != time[:-1])
    for k in np.flatnonzero(~differs).tolist():
        differs[k] = any(rows[k].cell(position) != rows[k - 1].cell(position) for position in positions)
    return differs


def _plain_numbers(recording: Recording, rows: Sequence[Row], unit: FrequencyUnit) -> dict[str, list[str]]:
    """Return the cells of each column of numbers, written as Python writes them."""
    columns = recording.columns
    names = [name for name in ("time", "frequency", "magnitude") if name in columns]
    if is_dated(recording):
        names.remove("time")
    cells = [(row.line, row.cell(columns[name].position)) for row in rows for name in names]
    # No frequency is thousands of Hz, so a comma in one marks decimals.
    decimal_comma = unit == HERTZ and any(decimal_mark(row.cell(columns["frequency"].position)) == "," for row in rows)
    texts = recording.table.plain_numbers(cells, decimal_comma=decimal_comma)
    return {name: texts[k :: len(names)] for k, name in enumerate(names)}


def _times(
    recording: Recording, rows: Sequence[Row], counts: Sequence[str] | None, keys: Trajectory
) -> tuple[Floats, float, Spacing | None]:
    """Return each row's seconds from the first, those at which to start, and how rows with one stamp were placed."""
    time, start = read_times(recording, rows, counts, keys)
    lead = 0.0
    if spacing := _spacing(recording, rows, time):
        lead = float(spacing.offsets[0])
        time = np.round(time + spacing.offsets - lead, 9)
    if start is not None:
        return time, start - lead, spacing

    start = float(keys.start or 0)
    first = recording.rows[0]
    text = first.cell(recording.columns["time"].position)
    if start and first is not rows[0] and not is_missing(text):  # it counts from a row that was skipped
        both = None if counts is None else [*recording.table.plain_numbers([(first.line, text)]), counts[0]]
        skipped = read_times(recording, [first, rows[0]], both, keys)[0][1]
        start = max(0.0, start - skipped)
    return time, start, spacing


def _spacing(recording: Recording, rows: Sequence[Row], time: Floats) -> Spacing | None:
    """Place rows that share a stamp. A row that lacks its value still takes up a place."""
    if len(rows) == len(recording.rows) or np.all(time[1:] != time[:-1]):
        return find_spacing(recording, rows, time)
    position = recording.columns["time"].position
    stamped: list[Row] = []
    stamps: list[float] = []
    kept: list[int] = []
    for row in recording.rows:
        following = min(len(kept), len(rows) - 1)
        neighbours = [k for k in (max(following - 1, 0), following) if rows[k].cell(position) == row.cell(position)]
        if row is rows[following]:
            kept.append(len(stamped))
            neighbours = [following]
        if neighbours:
            stamped.append(row)
            stamps.append(time[neighbours[0]])
    spacing = find_spacing(recording, stamped, np.array(stamps))
    return spacing._replace(offsets=spacing.offsets[kept]) if spacing else None


def _magnitude(recording: Recording, texts: Sequence[str] | None, keys: Trajectory, length: int) -> Floats:
    """Return the magnitudes in p.u., which are 1 if the file has none."""
    if texts is None:
        return np.ones(length)
    column = recording.columns["magnitude"]
    is_per_unit = column.unit_word in ("", *PER_UNIT) and not (column.unit_problem or column.unit.peak)
    if not (keys.rated or is_per_unit):
        raise InputError(
            f"{recording.table.path}: the column {column.heading!r} is not in pu or %; "
            'set rated to the value of 1 p.u., or leave it out with columns = {magnitude = ""}'
        )
    scale = 1 / keys.rated if keys.rated else PER_UNIT.get(column.unit_word, 1.0)
    with np.errstate(over="ignore"):
        return np.asarray(np.array(texts, float) * scale)


def _notices_of_reading(recording: Recording, spacing: Spacing | None, *, empty: int, repeated: int) -> list[str]:
    """Say what was guessed, and what was left out."""
    header, notices = recording.header, []
    if recording.by_values:
        found = [f"{name} from column {header.name(column.position)}" for name, column in recording.columns.items()]
        notices.append(f"by their values, read {', '.join(found)}")
    if spacing:
        notices.append(spacing.how)
    unused = [header.headings[k] for k in recording.unused if not (spacing and spacing.column == k)]
    if any(unused):
        listed = ", ".join(f"the column {heading!r}" for heading in unused if heading)
        notices.append(f"not used: {listed:.300}")
    skipped = [f"{count:,} {what}" for what, count in (("empty", empty), ("repeated", repeated)) if count]
    if skipped:
        notices.append(f"skipped {' and '.join(skipped)} row{'s' * (empty + repeated > 1)}")
    return [f"{header.path}: {notice}." for notice in notices]


def _check_gaps(table: Table, rows: Sequence[Row], empty: Sequence[int], played: Mask) -> None:
    """Refuse a long run of empty rows in the part that is played. `played` has a value for each two rows."""
    counts = np.diff(np.searchsorted(empty, [row.line for row in rows]))
    if (long := played & (counts > _MOST_EMPTY_ROWS)).any():
        k = int(long.argmax())
        problem = f"the next {counts[k]:,} rows lack a value, which is too long a gap to bridge"
        raise table.error(rows[k].line, f"{problem}; fill it in, or play another part with start and duration")


def _check_values(
    table: Table,
    rows: Sequence[Row],
    time: Floats,
    frequency: Floats,
    magnitude: Floats,
    written: Floats,
    nominal_frequency: float,
) -> None:
    with np.errstate(all="ignore"):
        gaps = np.diff(time)
    offer = other_units(written, nominal_frequency)
    checks = (
        (np.append(False, ~(gaps >= 1e-9)), "time must rise from row to row; sort the rows, or save more digits"),
        (np.append(False, gaps >= 1e6), "time leaps by more than 11 days; correct it, or set time_unit or date_order"),
        (
            np.abs(frequency - nominal_frequency) >= nominal_frequency / 2,
            f"the frequency is far from {nominal_frequency:g} Hz; correct it" + (f", or set {offer}" if offer else ""),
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
