"""Giving each row its own time, in a log that has several rows for each whole second or minute of its time stamps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from campaign.formats.cells import read_numbers
from campaign.formats.tables.column_units import column_at
from campaign.formats.tables.finder import meanings_of
from campaign.formats.tables.reader import Row
from campaign.quantities import Floats, Integers
from campaign.spec.trajectory_columns import Recording

_FEWEST_COUNTS = 10
"""A column that counts fewer rows to the second may as well number several stations."""
_WAY_OUT = "save the times with their fraction of a second"


class Spacing(NamedTuple):
    """The offsets that give each row its own time, in a log where several rows share one time stamp."""

    offsets: Floats
    """The seconds from each row's stamp to its time."""
    how: str
    """How they were found, for a notice."""
    column: int | None = None
    """The position of the column that gave them, if one did."""


def find_spacing(recording: Recording, rows: Sequence[Row], stamps: Floats) -> Spacing | None:
    """Find each row's offset from its time stamp, in a log where several rows share a whole second or minute.

    The offsets come from a column with the fraction of the second, or else the rows are spread evenly. `stamps` are in
    seconds from the first. Returns None if the stamps have fractions or go backwards, or if the rows that share a
    stamp are few or are only duplicates.
    """
    steps = np.diff(stamps)
    has_fractions = (stamps % 1).any()
    goes_back = (steps < 0).any()
    shared = np.flatnonzero(steps == 0).tolist()  # the rows whose stamp the next row has too
    if has_fractions or goes_back or not shared:
        return None
    for position in recording.unused:
        if spacing := _spacing_from_column(recording, rows, stamps, position):
            return spacing
    positions = [column.position for column in recording.columns.values()]

    def is_repeated(index: int) -> bool:
        return all(rows[index].cell(position) == rows[index + 1].cell(position) for position in positions)

    if all(map(is_repeated, shared)) or len(shared) < len(stamps) / 4:
        return None
    return _even_spacing(recording, rows, stamps)


def _spacing_from_column(recording: Recording, rows: Sequence[Row], stamps: Floats, position: int) -> Spacing | None:
    """Read the column at `position` as each row's fraction of a second. Return None if it does not look like one.

    Its scale comes from its heading's unit, or from how it counts up through each second and then restarts.
    """
    header = recording.header
    counts = np.array(read_numbers([row.cell(position) for row in rows]))
    if not np.isfinite(counts).all() or counts.min() < 0:
        return None
    steps_within_stamp = np.diff(counts)[np.diff(stamps) == 0]
    if (steps_within_stamp < 0).any() or not steps_within_stamp.any():
        return None
    how = f"took the fraction of the second from the column {header.name(position)}"
    if meanings_of(header)[position] == "fraction":
        offsets = counts * (column_at(header, position, "fraction").unit.scale or 1)
        if offsets.max() < 1:
            return Spacing(offsets, how, position)

    restarts = np.diff(counts)[np.diff(stamps) == 1] < 0
    if (counts % 1).any() or len(restarts) < 2 or restarts.mean() < 0.8:  # it must restart at nearly every second
        return None
    step = np.median(steps_within_stamp[steps_within_stamp > 0])
    digits = len(f"{counts.max():.0f}")
    power_of_ten = 10.0**digits
    if step > 1 and power_of_ten - counts.max() <= 1.5 * step:  # as milliseconds that count 0, 20, ... 980
        return Spacing(counts / power_of_ten, f"{how}, in steps of 1/{power_of_ten:.0f} s", position)
    per_second = np.ptp(counts) + step  # as frame numbers, from 0 or 1
    if per_second / step < _FEWEST_COUNTS or counts.min() > 1:
        return None
    return Spacing((counts - counts.min()) / per_second, f"{how}, in steps of 1/{per_second:.0f} s", position)


def _even_spacing(recording: Recording, rows: Sequence[Row], stamps: Floats) -> Spacing | None:
    """Spread the rows that share a time stamp evenly over its second or minute. None if the stamps are neither.

    The first and the last stamp may have fewer rows than the others. Any other unevenness raises InputError.
    """
    distinct, first_rows, sizes = np.unique(stamps, return_index=True, return_counts=True)
    inner_sizes = sizes[1:-1]
    usual_size = int(np.bincount(inner_sizes).argmax() if inner_sizes.size else sizes.max())
    period = float(np.diff(distinct).min(initial=np.inf))
    is_size_in_doubt = len(sizes) == 2 and sizes[0] != sizes[1]
    if usual_size < 2 or period not in (1, 60) or is_size_in_doubt:
        return None
    unit = "second" if period == 1 else "minute"
    is_uneven = sizes != usual_size
    ends = [0, -1]
    is_uneven[ends] = sizes[ends] > usual_size
    if is_uneven.any():
        stamp = int(is_uneven.argmax())
        problem = f"this {unit} has {sizes[stamp]} rows where others have {usual_size}, so their times are not known"
        raise recording.table.error(rows[first_rows[stamp]].line, f"{problem}; {_WAY_OUT}")

    places = np.arange(len(stamps)) - np.repeat(first_rows, sizes)
    places[: sizes[0]] += usual_size - sizes[0]  # the log began late in its first stamp
    _check_one_source(recording, rows, places, usual_size)
    how = f"the times are whole {unit}s, so spaced the {usual_size} rows of each {period / usual_size:.6g} s apart"
    return Spacing(places * period / usual_size, how)


def _check_one_source(recording: Recording, rows: Sequence[Row], places: Integers, size: int) -> None:
    """Raise InputError if the rows that share a time stamp seem to come from several stations, and not from one.

    Each stamp has `size` rows, and `places` gives each row's position among them, from 0.
    """
    problem = ""
    for position in recording.unused:
        cells = [row.cell(position) for row in rows]
        if len(set(cells)) == size:
            by_stamp = np.split(np.array(cells), np.flatnonzero(places == 0))
            if all(len(set(group)) == len(group) for group in by_stamp):
                problem = f"the column {recording.header.name(position)} tells them apart"
    frequency = np.array(read_numbers([row.cell(recording.columns["frequency"].position) for row in rows]))
    # One station's frequency changes less between neighbouring rows than over a whole stamp.
    from_row_to_row = np.nansum(np.abs(np.diff(frequency))[: -size + 1 or None])
    from_stamp_to_stamp = np.nansum(np.abs(frequency[size:] - frequency[:-size]))
    if size < _FEWEST_COUNTS and from_row_to_row > 2 * from_stamp_to_stamp and len(rows) >= 4 * size:
        problem = problem or "their frequencies alternate"
    if problem:
        raise recording.table.error(
            rows[0].line,
            f"each {size} rows share a time, and {problem}, as if they were of several stations; "
            f"keep the rows of one, or {_WAY_OUT}",
        )
