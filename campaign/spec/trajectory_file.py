"""Reading and checking the file of frequency over time that a trajectory test plays."""

from collections.abc import Sequence
from itertools import product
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
    """Read a trajectory test's file, from the test's `start` on, and return its values as little-endian doubles.

    They are all the times (s, from 0), then all the frequencies (Hz), then all the magnitudes (p.u.). Each guess that
    the user should know of is appended to `notices`. Raises InputError if the file cannot be played.
    """
    unit = frequency_unit(parse_unit("frequency", keys.frequency_unit or "hz"))
    recording = open_recording(Table(path), keys, unit, nominal_frequency)
    column = recording.columns["frequency"]
    if not keys.frequency_unit:
        unit = frequency_unit(column.unit)

    rows, empty_lines = _complete_rows(recording)
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")
    numbers = _plain_numbers(recording, rows, unit)
    time, start, spacing = _times_and_start(recording, rows, numbers.get("time"), keys)
    written = np.array(numbers["frequency"], float)  # in the file's own unit
    magnitude = _magnitude(recording, numbers.get("magnitude"), keys, len(rows))

    is_new = _differs_from_previous(recording, rows, time)
    notices += _notices_of_reading(recording, spacing, empty=len(empty_lines), repeated=int(np.sum(~is_new)))
    rows = [row for row, keep in zip(rows, is_new, strict=True) if keep]
    time, written, magnitude = time[is_new], written[is_new], magnitude[is_new]
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of numbers")

    duration = time[-1]
    check_not_waveform(path, column, written, duration, unit_is_given=bool(keys.frequency_unit))
    if not keys.frequency_unit:
        check_unit(path, column, written, nominal_frequency, dated=is_dated(recording))
    frequency = unit.to_hertz(written, nominal_frequency)
    _check_values(recording.table, rows, time, frequency, magnitude, written, nominal_frequency)
    if not 0 <= start < duration:
        raise BadKeyError(
            "start", f"{path} lasts {duration:.9g} s, and this is {start:.9g} s after its first row; correct it"
        )
    end = start + (keys.duration or np.inf)
    is_played = (time[1:] > start) & (time[:-1] < end)
    _check_gaps(recording.table, rows, empty_lines, is_played)

    if not keys.frequency_unit and (notice := notice_of_millihertz(path, column, written, nominal_frequency)):
        notices.append(notice)
    has_time_unit = is_dated(recording) or keys.time_unit or recording.columns["time"].unit_word
    if not has_time_unit and np.diff(time).min() >= _SUSPECT_STEP:
        notices.append(f"{path}: the times have no unit, and are read as {duration:g} s; set time_unit to say which.")
    return _from_start(np.array([time, frequency, magnitude]), start).astype("<f8").tobytes()


def _from_start(trajectory: Floats, start: float) -> Floats:
    """Cut a trajectory so that it begins at `start` seconds, with interpolated values there, and count time from 0.

    `trajectory` has the shape (3, points), with the rows time, frequency and magnitude.
    """
    if not start:
        return trajectory
    time = trajectory[0]
    at_start = [np.interp(start, time, values) for values in trajectory]
    trajectory = np.column_stack([at_start, trajectory[:, time > start + _SAME_TIME]])
    trajectory[0] -= trajectory[0, 0]
    return trajectory


def _complete_rows(recording: Recording) -> tuple[list[Row], list[int]]:
    """Return the rows that have a value in every column that is read, and the line numbers of the other rows."""
    positions = [column.position for column in recording.columns.values()]
    rows = []
    empty_lines = []
    for row in recording.rows:
        if any(is_missing(row.cell(position)) for position in positions):
            empty_lines.append(row.line)
        else:
            rows.append(row)
    return rows, empty_lines


def _differs_from_previous(recording: Recording, rows: Sequence[Row], time: Floats) -> Mask:
    """Return a mask that is False for each row which only repeats the time and the values of the row before it."""
    positions = [column.position for column in recording.columns.values()]
    differs = np.append(True, time[1:] != time[:-1])
    for index in np.flatnonzero(~differs).tolist():
        differs[index] = any(rows[index].cell(position) != rows[index - 1].cell(position) for position in positions)
    return differs


def _plain_numbers(recording: Recording, rows: Sequence[Row], unit: FrequencyUnit) -> dict[str, list[str]]:
    """Return the cells of each numeric column by quantity, as texts that `float` can read: with a decimal point.

    The time column is left out if it holds dates.
    """
    columns = recording.columns
    names = [name for name in ("time", "frequency", "magnitude") if name in columns]
    if is_dated(recording):
        names.remove("time")
    positions = [columns[name].position for name in names]
    cells = [(row.line, row.cell(position)) for row, position in product(rows, positions)]
    # No frequency is thousands of Hz, so a comma in one marks decimals.
    decimal_comma = unit == HERTZ and any(decimal_mark(row.cell(columns["frequency"].position)) == "," for row in rows)
    texts = recording.table.plain_numbers(cells, decimal_comma=decimal_comma)
    return {name: texts[offset :: len(names)] for offset, name in enumerate(names)}


def _times_and_start(
    recording: Recording, rows: Sequence[Row], counts: Sequence[str] | None, keys: Trajectory
) -> tuple[Floats, float, Spacing | None]:
    """Return the time of each row and the time at which the test starts, both in seconds from the first of `rows`.

    The third result says how rows that share a time stamp were spread out, or is None if none were. `counts` are the
    time cells as plain numbers, or None if they are dates.
    """
    time, dated_start = read_times(recording, rows, counts, keys)
    first_offset = 0.0
    spacing = _spacing_of_shared_stamps(recording, rows, time)
    if spacing:
        first_offset = float(spacing.offsets[0])
        time = np.round(time + spacing.offsets - first_offset, 9)
    if dated_start is not None:
        return time, dated_start - first_offset, spacing

    # A start in seconds counts from the file's first row, even if that was skipped for lack of a value.
    start = float(keys.start or 0)
    first_in_file = recording.rows[0]
    first_stamp = first_in_file.cell(recording.columns["time"].position)
    if start and first_in_file is not rows[0] and not is_missing(first_stamp):
        both_counts = None
        if counts is not None:
            both_counts = [*recording.table.plain_numbers([(first_in_file.line, first_stamp)]), counts[0]]
        both_times, _ = read_times(recording, [first_in_file, rows[0]], both_counts, keys)
        skipped_seconds = both_times[1]
        start = max(0.0, start - skipped_seconds)
    return time, start, spacing


def _spacing_of_shared_stamps(recording: Recording, rows: Sequence[Row], time: Floats) -> Spacing | None:
    """Find the offset of each row from its time stamp, where several rows share one. None if that does not apply.

    `rows` are the recording's complete rows, and `time` their stamps (s). An incomplete row still takes up a place
    within its stamp, so it is put back while the offsets are found.
    """
    if len(rows) == len(recording.rows) or np.all(time[1:] != time[:-1]):
        return find_spacing(recording, rows, time)
    position = recording.columns["time"].position
    placed_rows: list[Row] = []
    stamps: list[float] = []
    complete_indices: list[int] = []  # where each of `rows` is in `placed_rows`
    for row in recording.rows:
        following = min(len(complete_indices), len(rows) - 1)
        if row is rows[following]:
            complete_indices.append(len(placed_rows))
            placed_rows.append(row)
            stamps.append(time[following])
            continue
        preceding = max(following - 1, 0)
        for neighbour in (preceding, following):
            if rows[neighbour].cell(position) == row.cell(position):
                placed_rows.append(row)
                stamps.append(time[neighbour])
                break
    spacing = find_spacing(recording, placed_rows, np.array(stamps))
    return spacing._replace(offsets=spacing.offsets[complete_indices]) if spacing else None


def _magnitude(recording: Recording, texts: Sequence[str] | None, keys: Trajectory, length: int) -> Floats:
    """Convert the magnitude column's cells to p.u. If the file has no such column, return `length` ones."""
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
    """List the notices on how a trajectory's file was read: guessed columns and times, and what was left out.

    `empty` and `repeated` are the numbers of rows that were skipped for each reason.
    """
    header = recording.header
    notices = []
    if recording.by_values:
        found = [f"{name} from column {header.name(column.position)}" for name, column in recording.columns.items()]
        notices.append(f"by their values, read {', '.join(found)}")
    if spacing:
        notices.append(spacing.how)
    fraction_column = spacing.column if spacing else None
    unused = [header.headings[position] for position in recording.unused if position != fraction_column]
    if any(unused):
        listed = ", ".join(f"the column {heading!r}" for heading in unused if heading)
        notices.append(f"not used: {listed:.300}")
    skipped = [f"{count:,} {what}" for what, count in (("empty", empty), ("repeated", repeated)) if count]
    if skipped:
        noun = "rows" if empty + repeated > 1 else "row"
        notices.append(f"skipped {' and '.join(skipped)} {noun}")
    return [f"{header.path}: {notice}." for notice in notices]


def _check_gaps(table: Table, rows: Sequence[Row], empty_lines: Sequence[int], is_played: Mask) -> None:
    """Raise InputError if the part of a trajectory's file that the test uses has too many incomplete rows in a row.

    `rows` are the complete rows, and `empty_lines` the line numbers of those that lack a value. `is_played` says, for
    each interval between two complete rows, whether the test uses it.
    """
    empty_before_row = np.searchsorted(empty_lines, [row.line for row in rows])
    empty_in_interval = np.diff(empty_before_row)
    is_too_long = is_played & (empty_in_interval > _MOST_EMPTY_ROWS)
    if is_too_long.any():
        first = int(is_too_long.argmax())
        problem = f"the next {empty_in_interval[first]:,} rows lack a value, which is too long a gap to bridge"
        raise table.error(rows[first].line, f"{problem}; fill it in, or play another part with start and duration")


def _check_values(
    table: Table,
    rows: Sequence[Row],
    time: Floats,
    frequency: Floats,
    magnitude: Floats,
    written: Floats,
    nominal_frequency: float,
) -> None:
    """Raise InputError, naming the line, if a time (s), a frequency (Hz) or a magnitude (p.u.) is implausible.

    `written` has the frequencies in the file's own unit, from which a better `frequency_unit` may be suggested.
    """
    with np.errstate(all="ignore"):
        time_steps = np.diff(time)
    offer = other_units(written, nominal_frequency)
    checks = (
        (np.append(False, ~(time_steps >= 1e-9)), "time must rise from row to row; sort the rows, or save more digits"),
        (
            np.append(False, time_steps >= 1e6),
            "time leaps by more than 11 days; correct it, or set time_unit or date_order",
        ),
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
    for is_wrong, problem in checks:
        if is_wrong.any():
            raise table.error(rows[int(is_wrong.argmax())].line, problem)
