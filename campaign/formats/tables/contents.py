"""Telling from a column's values what it holds, or what it cannot hold."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from campaign.formats.cells import is_missing
from campaign.formats.tables.header import Header
from campaign.formats.time_stamps import StampError, is_date_or_clock, read_dates
from campaign.quantities import Floats

_FEWEST_COUNTS = 8
_FEWEST_SAMPLES = 16
_CELLS_JUDGED = 9


def holds(header: Header, position: int, is_of_kind: Callable[[str], bool]) -> bool:
    """Tell whether `is_of_kind` accepts at least half of the first filled cells in the column at `position`."""
    cells = [text for text in header.texts(position) if not is_missing(text)][:_CELLS_JUDGED]
    return bool(cells) and 2 * sum(map(is_of_kind, cells)) >= len(cells)


def is_clock(text: str) -> bool:
    """Tell whether a text is a time of day with no date."""
    return bool(re.match(r"\d\d?:", text)) and is_date_or_clock(text)


def finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def is_counter(values: Floats) -> bool:
    """Tell whether the values are whole numbers that mostly rise by one, as a frame's number does."""
    values = finite(values)
    if len(values) < _FEWEST_COUNTS or (values % 1).any():
        return False
    return bool(np.mean(np.diff(values) == 1) > 0.7)  # the other steps may be lost rows, or restarts of the count


def rises(header: Header, position: int) -> bool:
    """Tell whether a column's first numbers rise and never fall, as times do."""
    steps = np.diff(finite(header.numbers(position)))
    return bool(steps.any() and (steps >= 0).all())


def first_times(header: Header, position: int, scale: float = 1.0) -> Floats:
    """Return the first values of a table's time column in seconds, or NaN if they cannot be read.

    Plain numbers are multiplied by `scale`. Dates and times of day count from the first one.
    """
    texts = header.texts(position)
    if not holds(header, position, is_date_or_clock):
        return header.numbers(position) * scale
    try:
        return read_dates(texts, elapsed_only=True).elapsed()
    except StampError:
        return np.full(len(texts), np.nan)


def cycles_of_tone(values: Floats | Sequence[float]) -> int:
    """Return the number of cycles if the values are mostly one sinusoid, as samples of a voltage are, or else 0."""
    samples = finite(np.asarray(values, float))
    if len(samples) < _FEWEST_SAMPLES or samples.min() == samples.max():
        return 0
    samples = samples / np.abs(samples).max()
    power = np.abs(np.fft.rfft(samples - samples.mean())) ** 2
    peak = int(power.argmax())
    near_peak = power[max(peak - 1, 0) : peak + 2].sum()
    return peak if near_peak > 0.7 * power.sum() else 0  # leakage and harmonics may hold the rest of the power
