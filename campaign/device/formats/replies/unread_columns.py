"""Detecting columns in a file of reports that may hold a measured quantity under a heading that is not recognised."""

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from campaign.device.formats.replies.choices import UNDECIDED, column_options
from campaign.formats.headings import MEASURED, holds_another_quantity
from campaign.formats.tables.column_units import Column, has_foreign_unit
from campaign.formats.tables.contents import cycles_of_tone, finite, first_times, is_counter
from campaign.formats.tables.finder import meanings_of
from campaign.formats.tables.header import Header
from campaign.formats.units import PARTS
from campaign.quantities import Floats

_MOST_LISTED = 8


def check_nothing_unread(header: Header, columns: Mapping[str, Column], named: Sequence[str]) -> None:
    """Raise InputError if a file of reports lacks a measured quantity while it has unidentified columns of numbers.

    `columns` are those that were identified, and `named` the quantities that the user has named or left out.
    """
    given = {*columns, *named}
    if given >= set(PARTS):
        given |= {"magnitude", "angle"}
    missing = [quantity for quantity in MEASURED if quantity not in given]
    is_replay = columns["time"].heading == "report_time"  # `campaign replay` wrote it, with columns of samples too
    if not missing or is_replay:
        return
    unread = _unread(header, columns)
    if not unread:
        return
    listed = " and ".join(map(header.name, unread[:_MOST_LISTED]))
    problem = f"it gives no {' or '.join(missing)}, while the column{'s' * (len(unread) > 1)} {listed} went unread"
    options = column_options(_likely_columns(header, columns, missing, unread))
    raise header.error(problem, f"name each, or leave it empty if there is none, as in {options}")


def _unread(header: Header, columns: Mapping[str, Column]) -> list[int]:
    """Return the positions of a table's columns that hold numbers of no known meaning, other than row counters."""
    used = {column.position for column in columns.values()}
    unread = []
    for position, meaning in enumerate(meanings_of(header)):
        is_half_phasor = meaning in PARTS and "real" not in columns  # "IM" alone is no imaginary part
        if position in used or (meaning and not is_half_phasor) or holds_another_quantity(header.headings[position]):
            continue
        values = header.numbers(position)
        if finite(values).size and not is_counter(values):
            unread.append(position)
    return unread


def _likely_columns(
    header: Header, columns: Mapping[str, Column], missing: Sequence[str], unread: Sequence[int]
) -> dict[str, str | int]:
    """Suggest a --column value for each `missing` quantity, from the `unread` columns, for an error message.

    A column's number is suggested only if its heading is the quantity's name misspelt, or if it alone has fitting
    values. Otherwise the value is a placeholder, or "" if no column could hold the quantity.
    """
    likely: dict[str, str | int] = {}
    free = list(unread)
    for position in unread:
        for quantity in get_close_matches(header.headings[position].lower(), missing, n=1, cutoff=0.8):
            likely[quantity] = position + 1
            free.remove(position)

    times = first_times(header, columns["time"].position, columns["time"].unit.scale or 1.0)
    frequency = np.full(len(times), np.nan)
    if "frequency" in columns:
        frequency = header.numbers(columns["frequency"].position)
    for quantity in ("frequency", "angle", "magnitude", "rocof"):
        if quantity not in missing or quantity in likely:
            continue
        possible = [position for position in free if not has_foreign_unit(header, position, quantity)]
        fitting = [position for position in possible if _fits(quantity, header.numbers(position), times, frequency)]
        if len(fitting) == 1:
            likely[quantity] = fitting[0] + 1
            free.remove(fitting[0])
            if quantity == "frequency":
                frequency = header.numbers(fitting[0])

    # To leave a quantity out would hide its errors, so that is offered only if no column is left that could hold it.
    for quantity in missing:
        may_be_there = any(not has_foreign_unit(header, position, quantity) for position in free)
        likely.setdefault(quantity, UNDECIDED if may_be_there else "")
    return {quantity: likely[quantity] for quantity in missing}


def _fits(quantity: str, values: Floats, times: Floats, frequency: Floats) -> bool:
    """Tell whether a column's `values` are plausible as a frequency, magnitude, angle or ROCOF, as `quantity` says.

    An angle and a ROCOF must agree with the reported `frequency` (Hz) at the `times` (s) of the rows.
    """
    known = finite(values)
    typical = float(np.median(known))
    spread = float(np.ptp(known))
    is_constant_integer = spread == 0 and typical.is_integer()
    if quantity == "frequency":
        # The standard's tests stay within 5 Hz of nominal, and 1 Hz more is allowed for a device's error.
        is_near = any(abs(typical - nominal) < 6 for nominal in (50, 60))
        return is_near and spread < 12 and not (spread > 2 and cycles_of_tone(known))  # a tone is a waveform's samples
    if quantity == "magnitude":
        steps = np.diff(known)
        only_rises = steps.size > 2 and (steps > 0).all()
        return typical > 0 and spread < 0.5 * typical and not only_rises and not is_constant_integer
    with np.errstate(all="ignore"):
        if quantity == "angle":
            return bool(np.abs(known).max() <= 360) and _turns_with(values, times, frequency)
        misses = finite(np.abs(values[1:] - np.diff(frequency) / np.diff(times)))
    return bool(misses.size and np.median(misses) < 0.1) and not is_constant_integer


def _turns_with(angle: Floats, times: Floats, frequency: Floats) -> bool:
    """Tell whether an angle, in degrees or radians, moves as far from row to row as the frequency says."""
    for nominal in (50, 60):
        expected = math.tau * (frequency[1:] - nominal) * np.diff(times)
        for scale in (1, math.pi / 180):
            errors = np.diff(angle) * scale - expected
            misses = finite(np.abs(np.angle(np.exp(1j * errors))))  # wrapped to within half a turn
            # The typical miss must be small, both beside the expected turn (a fifth of it) and in itself (rad).
            if misses.size and np.median(misses) < min(0.2 * np.median(np.abs(finite(expected))), 0.02):
                return True
    return False
