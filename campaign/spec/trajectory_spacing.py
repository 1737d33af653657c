"""Placing the rows of a logger that stamps only whole seconds or minutes, but writes more often than that."""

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
    offsets: Floats
    """The seconds from each row's stamp to its time."""
    how: str
    """How they were found, for a notice."""
    column: int | None = None
    """The position of the column that gave them, if one did."""


def find_spacing(recording: Recording, rows: Sequence[Row], stamps: Floats) -> Spacing | None:
    """Place rows that share a stamp, by a column of fractions or else evenly. `stamps` are seconds from the first.

    Returns None where that does not apply: the stamps have fractions or go back, or shared ones are mere repeats.
    """
    steps = np.diff(stamps)
    if (stamps % 1).any() or (steps < 0).any() or steps.all():
        return None
    shared = np.flatnonzero(steps == 0).tolist()
    for position in recording.unused:
        if spacing := _by_column(recording, rows, stamps, position):
            return spacing
    played = [column.position for column in recording.columns.values()]
    differing = [k for k in shared if any(rows[k].cell(column) != rows[k + 1].cell(column) for column in played)]
    if not differing or len(shared) < len(stamps) / 4:
        return None
    return _evenly(recording, rows, stamps)


def _by_column(recording: Recording, rows: Sequence[Row], stamps: Floats, position: int) -> Spacing | None:
    """Read a column as the fraction of the second, by its heading's unit or by how it counts through each second."""
    header = recording.header
    counts = np.array(read_numbers([row.cell(position) for row in rows]))
    if not np.isfinite(counts).all() or counts.min() < 0:
        return None
    within = np.diff(counts)[np.diff(stamps) == 0]
    if (within < 0).any() or not within.any():
        return None
    how = f"took the fraction of the second from the column {header.name(position)}"
    if meanings_of(header)[position] == "fraction":
        offsets = counts * (column_at(header, position, "fraction").unit.scale or 1)
        if offsets.max() < 1:
            return Spacing(offsets, how, position)

    restarts = np.diff(counts)[np.diff(stamps) == 1] < 0
    if (counts % 1).any() or len(restarts) < 2 or restarts.mean() < 0.8:
        return None
    step = np.median(within[within > 0])
    power_of_ten = 10.0 ** len(f"{counts.max():.0f}")
    if step > 1 and power_of_ten - counts.max() <= 1.5 * step:
        return Spacing(counts / power_of_ten, f"{how}, in steps of 1/{power_of_ten:.0f} s", position)
    per_second = np.ptp(counts) + step
    if per_second / step < _FEWEST_COUNTS or counts.min() > 1:
        return None
    return Spacing((counts - counts.min()) / per_second, f"{how}, in steps of 1/{per_second:.0f} s", position)


def _evenly(recording: Recording, rows: Sequence[Row], stamps: Floats) -> Spacing | None:
    """Spread each stamp's rows evenly. The first and the last stamp may have fewer rows than the others."""
    distinct, firsts, sizes = np.unique(stamps, return_index=True, return_counts=True)
    size = int(np.bincount(sizes[1:-1]).argmax() if len(sizes) > 2 else sizes.max())
    period = float(np.diff(distinct).min(initial=np.inf))
    if size < 2 or period not in (1, 60) or (len(sizes) == 2 and sizes[0] != sizes[1]):
        return None
    unit = "second" if period == 1 else "minute"
    uneven = sizes != size
    uneven[[0, -1]] = sizes[[0, -1]] > size
    if uneven.any():
        k = int(uneven.argmax())
        problem = f"this {unit} has {sizes[k]} rows where others have {size}, so their times are not known"
        raise recording.table.error(rows[firsts[k]].line, f"{problem}; {_WAY_OUT}")

    places = np.arange(len(stamps)) - np.repeat(firsts, sizes)
    places[: sizes[0]] += size - sizes[0]
    _check_one_source(recording, rows, places, size)
    how = f"the times are whole {unit}s, so spaced the {size} rows of each {period / size:.6g} s apart"
    return Spacing(places * period / size, how)


def _check_one_source(recording: Recording, rows: Sequence[Row], places: Integers, size: int) -> None:
    """Refuse rows that share a stamp because they are of several stations. `places` count each stamp's rows."""
    problem = ""
    for position in recording.unused:
        cells = [row.cell(position) for row in rows]
        if len(set(cells)) == size:
            by_stamp = np.split(np.array(cells), np.flatnonzero(places == 0))
            if all(len(set(group)) == len(group) for group in by_stamp):
                problem = f"the column {recording.header.name(position)} tells them apart"
    frequency = np.array(read_numbers([row.cell(recording.columns["frequency"].position) for row in rows]))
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
