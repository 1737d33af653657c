"""Reading the time column of a trajectory's file, whether dates or numbers, as seconds from its first row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

import numpy as np

from campaign.errors import BadKeyError, InputError
from campaign.formats import time_stamps
from campaign.formats.tables.contents import holds
from campaign.formats.tables.reader import Row
from campaign.formats.time_stamps import SECONDS_IN, TIME_UNITS, TimeUnit
from campaign.quantities import Floats
from campaign.spec.trajectory_columns import Recording
from campaign.standard.trajectory import Trajectory

_NEGLIGIBLE_TIME = Decimal("1e-10")
_ZONE_OTHER_THAN_UTC = r":\d\d\S*\s*\w*[+-](?!00:?00)\d"
_SET_UNIT = f"set time_unit to one of {', '.join(SECONDS_IN)}"


def is_dated(recording: Recording) -> bool:
    """Tell whether a recording's times are dates or times of day, rather than plain numbers."""
    time = recording.columns["time"].position
    return "date" in recording.columns or holds(recording.header, time, time_stamps.is_date_or_clock)


def read_times(
    recording: Recording, rows: Sequence[Row], counts: Sequence[str] | None, keys: Trajectory
) -> tuple[Floats, float | None]:
    """Return each row's time in seconds from the first row, and the test's `start` on that scale if it is a date.

    The second result is None if `start` is no date. `counts` are the time cells as plain numbers, or None if they are
    dates.
    """
    with _naming_lines(recording, rows):
        if counts is None:
            texts = [_stamp(recording, row) for row in rows]
            stamps = time_stamps.read_dates(texts, keys.date_order, elapsed_only=not isinstance(keys.start, str))
            time = stamps.elapsed()
        else:
            time, unit = _counted_time(recording, counts, keys)
            stamps = time_stamps.read_counts([Decimal(counts[0] if keys.start else 0)], unit)
        if not isinstance(keys.start, str):
            return time, None
        start_stamp = time_stamps.read_dates([keys.start], keys.date_order)
    if counts is None and not start_stamp.utc and re.search(_ZONE_OTHER_THAN_UTC, texts[0]):
        raise BadKeyError("start", f"the file's times have a zone, as in {texts[0]!r}; give this one too")
    (seconds_to_start,) = start_stamp.since(stamps.seconds[0], stamps.fraction[0])
    return time, float(seconds_to_start)


@contextmanager
def _naming_lines(recording: Recording, rows: Sequence[Row]) -> Iterator[None]:
    """Turn an error in reading a time stamp into one that names the file's line, and any spec key that would fix it."""
    try:
        yield
    except time_stamps.StampError as error:
        problem = str(error)
        if isinstance(error, time_stamps.UnknownUnitError):
            problem += f"; {_SET_UNIT}"
        elif isinstance(error, time_stamps.UnknownDateOrderError):
            problem += '; say which, as in date_order = "day_first"'
        raise recording.table.error(rows[error.index].line, problem) from None


def _stamp(recording: Recording, row: Row) -> str:
    """Return a row's time stamp as text, joined with its date if that has a column of its own."""
    time = row.cell(recording.columns["time"].position)
    if date := recording.columns.get("date"):
        return time_stamps.with_date(row.cell(date.position), time)
    return time


def _counted_time(recording: Recording, texts: Sequence[str], keys: Trajectory) -> tuple[Floats, TimeUnit]:
    """Convert times that are plain numbers to seconds from the first, and return those with the numbers' unit.

    The unit comes from the test's `time_unit`, or else from the column's heading, or else from the numbers' size.
    """
    column = recording.columns["time"]
    stated = TIME_UNITS.get(column.unit_word)
    if column.unit_problem and not keys.time_unit:
        raise InputError(f"{recording.table.path}: {column.unit_problem}; {_SET_UNIT}")
    counts = [float(text) for text in texts]
    unit = keys.time_unit or stated or time_stamps.unit_of_counts(counts)
    # A store knows a trajectory by its bytes, so seconds and stated milliseconds keep the rounding they always had.
    keeps_old_rounding = unit == "s" or unit == stated == "ms"
    if keeps_old_rounding and _doubles_suffice(texts, counts, unit):
        seconds = np.array(counts) * float(SECONDS_IN[unit])
        with np.errstate(over="ignore"):
            return np.asarray(seconds - seconds[0]), unit
    return time_stamps.read_counts([Decimal(text) for text in texts], unit).elapsed(), unit


def _doubles_suffice(texts: Sequence[str], counts: Sequence[float], unit: TimeUnit) -> bool:
    """Tell whether the floats `counts` hold the times `texts` to their last written digit, or to within 0.1 ns."""
    negligible = _NEGLIGIBLE_TIME / SECONDS_IN[unit]
    if np.spacing(np.abs(counts).max()) < float(negligible):
        return True
    for text, count in zip(texts, counts, strict=True):
        written = Decimal(text)
        last_digit = Decimal(1).scaleb(int(written.as_tuple().exponent))
        if abs(Decimal(count) - written) > max(last_digit / 2, negligible):
            return False
    return True
