"""Reading a table of samples: telling its times from its channels, or else finding its stated rate."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.headings import loose_quantity_of
from campaign.formats.tables.column_units import column_at
from campaign.formats.tables.contents import finite, holds, is_counter
from campaign.formats.tables.header import Header
from campaign.formats.tables.reader import Table
from campaign.formats.time_stamps import is_date_or_clock
from campaign.formats.units import SCALES
from campaign.formats.waveforms.recorded import FEWEST_SAMPLES, Channel, RecordedWaveform, Span
from campaign.formats.waveforms.spacing import even_spans
from campaign.formats.waveforms.table_layout import Layout, find_layout, notes_on_first_row
from campaign.formats.waveforms.table_settings import stated_rate, stated_start
from campaign.formats.waveforms.table_values import read_values
from campaign.formats.waveforms.tone import MAINS, strongest_tone
from campaign.quantities import Floats, Integers

_WITH_UNIT = re.compile(r"(.+?)(?:[\s_]*[(\[]([^()\[\]]*)[)\]]|(?: in |_| ?/ ?)([kmu]?[VA]|pu))")
_SYMBOLS = {"volt": "V", "volts": "V", "ampere": "A", "amp": "A", "amps": "A", "value": ""}
_LATEST_START = 86_400
"""Times that start later (s) count from a date, and are given from their first whole second."""


def read_table(path: Path, file_rate: float | None) -> RecordedWaveform:
    """Read a recording from a CSV-like file with a column for each channel.

    With `file_rate` (samples/s), the rows are taken to be evenly spaced at that rate, whatever times the file gives.
    """
    table = Table(path, max_bytes=None)
    layout = find_layout(table)
    header = layout.header
    lines, columns = read_values(table, layout)
    if len(lines) < FEWEST_SAMPLES:
        raise InputError(f"{path} has only {len(lines)} rows of samples; give a longer recording")

    rising = {position: values for position, values in columns.items() if _rises(header, position, values)}
    channels: list[Channel] = []
    for position, values in columns.items():
        if position not in rising:
            channels.append(_channel(header, position, values, len(channels) + 1))
    if not channels:
        raise InputError(f"{path} has no column that swings as a waveform does; give a recording of several cycles")
    _check_no_decimal_commas(table, layout, columns, has_times=bool(rising))

    counters = [values for position, values in rising.items() if _is_index(header, position, values)]
    time_columns = {position: values for position, values in rising.items() if not _is_index(header, position, values)}
    if time_columns and not file_rate:
        times, note = _from_time_column(header, time_columns, channels)
    else:
        numbers = counters[0] if counters else _row_numbers(table, lines, has_times=bool(time_columns))
        times, note = _from_rate(table, layout, numbers, file_rate)
    missing = np.flatnonzero(np.isnan(times))
    if missing.size:
        raise table.error(lines[missing[0]], "this row has no time; correct it or delete the row")
    spans, rounding = even_spans(times, lambda row: f"{path}, line {lines[row]}")
    notes = [note, *rounding, *notes_on_first_row(layout)]
    spans, notes = _from_whole_second(spans, notes)
    return RecordedWaveform(path, channels, spans, notes)


def _is_headed_as_time(header: Header, position: int) -> bool:
    """Tell whether a column is marked as the time: by its heading, by a unit of time, or by holding time stamps."""
    stated = loose_quantity_of(header.headings[position]) == "time"
    return stated or holds(header, position, is_date_or_clock) or _stated_scale(header, position) is not None


def _stated_scale(header: Header, position: int) -> float | None:
    """Return the factor from a column's stated unit of time to seconds, or None if it states no such unit."""
    if holds(header, position, is_date_or_clock):
        return 1.0
    column = column_at(header, position, "time")
    return column.unit.scale if column.unit_word not in ("d", "h") else None  # those are more often channels' names


def _rises(header: Header, position: int, values: Floats) -> bool:
    """Tell whether a column holds times or the samples' numbers. A waveform falls about as often as it rises."""
    steps = np.diff(finite(values))
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    # Times almost never fall. Coarsely rounded ones may also seldom rise, and then the heading must vouch for them.
    return bool(rises > 10 * falls and (rises > len(steps) / 10 or _is_headed_as_time(header, position)))


def _is_index(header: Header, position: int, values: Floats) -> bool:
    """Tell whether a column only numbers the samples: it counts up by one, and states no unit of time."""
    return is_counter(values) and _stated_scale(header, position) is None


def _channel(header: Header, position: int, values: Floats, number: int) -> Channel:
    """Make a channel of a table's column, splitting any unit off its heading. With no heading, `number` names it."""
    name, unit = header.headings[position], header.unit_below(position).strip("()[]")
    if split := _WITH_UNIT.fullmatch(name):
        name, unit = split[1], unit or split[2] or split[3] or ""
    return Channel(name or str(number), values, _SYMBOLS.get(unit.lower(), unit))


def _check_no_decimal_commas(table: Table, layout: Layout, columns: Mapping[int, Floats], *, has_times: bool) -> None:
    """Raise InputError if a file's commas may be decimal marks, as in "325,27", and not delimiters between columns."""
    header = layout.header
    is_headed = all(header.headings[k] for k in layout.positions)
    if table.delimiter != "," or is_headed or len(layout.positions) < 2:
        return
    if len(columns) % 2 or (has_times and len(columns) == 2):
        return
    first, second = layout.positions[:2]
    if first not in columns:  # it holds bare dates, so it is no number's whole part
        return
    second_looks_like_decimals = all(re.fullmatch(r"\d*([eE][+-]?\d+)?", text) for text in header.texts(second))
    if second_looks_like_decimals and not (finite(columns[first]) % 1).any():
        raise table.error(
            header.sample[0].line,
            "a comma here may mark decimals or separate two columns; save the file with decimal points, "
            "or with a heading for each column",
        )


def _from_time_column(
    header: Header, time_columns: Mapping[int, Floats], channels: list[Channel]
) -> tuple[Floats, str]:
    """Return each sample's time (s) from a table's time column, and a note that says which column and unit were used.

    `time_columns` holds the possible ones by position. Raises InputError if several of them disagree.
    """
    positions = [k for k in time_columns if _is_headed_as_time(header, k)] or list(time_columns)
    first = positions[0]
    scale, unit = _time_scale(header, first, time_columns[first], channels)
    times = time_columns[first] * scale
    step = np.nanmedian(np.diff(times))
    for k in positions[1:]:
        other_scale, _ = _time_scale(header, k, time_columns[k], channels)
        apart = time_columns[k] * other_scale - times
        if np.nanmax(np.abs(apart)) > step / 100:
            problem = f"the columns {header.name(first)} and {header.name(k)} give different times"
            raise header.error(problem, "keep one and its channels, or give the rate with --file-rate")
    return times, f"The times are those of column {header.name(first)}, {unit}."


def _time_scale(header: Header, position: int, counts: Floats, channels: list[Channel]) -> tuple[float, str]:
    """Return the factor from a time column's values, `counts`, to seconds, and a phrase that tells the user the unit.

    If the file states no unit, s, ms, us and ns are tried in turn, until one puts the strongest tone of a channel near
    50 or 60 Hz. The units are a thousand times apart, so no two can fit one tone.
    """
    if holds(header, position, is_date_or_clock):
        return 1.0, f"from the whole second of {header.texts(position)[0]}"
    column = column_at(header, position, "time")
    if scale := _stated_scale(header, position):
        if column.unit_problem:
            raise header.error(column.unit_problem, "correct it, or give the rate with --file-rate")
        return scale, f"in {column.unit_word}"
    step = float(np.nanmedian(np.diff(counts)))
    tones = [strongest_tone(channel.values) for channel in channels]
    for unit in ("s", "ms", "us", "ns"):
        period = step * SCALES["time"][unit]
        if any(MAINS[0] * period < tone < MAINS[1] * period for tone in tones):
            return SCALES["time"][unit], f"taken as {unit}, in which the waveform has a power system's frequency"
    return 1.0, "taken as s"


def _row_numbers(table: Table, lines: Integers, *, has_times: bool) -> Floats:
    """Return the sample numbers 0, 1, 2, ... for the rows of samples on these lines of a file.

    Raises InputError if a line among them is skipped and the file has no times, since that line may stand for any
    number of missing samples.
    """
    steps = np.diff(lines)
    uneven = np.flatnonzero(steps != steps.min())
    if uneven.size and not has_times:
        problem = "this line holds no sample, and the file has no times that would show a gap"
        raise table.error(lines[uneven[0]] + 1, f"{problem}; write nan for each missing sample, or delete the line")
    return np.arange(len(lines), dtype=float)


def _from_rate(table: Table, layout: Layout, numbers: Floats, file_rate: float | None) -> tuple[Floats, str]:
    """Return the times (s) of samples from their `numbers` and a sampling rate, and a note for the user.

    The rate is `file_rate` if given, or else the one that the file states in its settings.
    """
    if file_rate:
        return (numbers - numbers[0]) / file_rate, "Time 0 is the first sample."
    beside = [row._replace(cells=row.cells[: layout.positions[0]]) for row in layout.header.sample]
    preamble = [*layout.preamble, *beside]
    if table.delimiter == " ":  # it has split the labels too
        preamble += [row._replace(cells=[" ".join(row.cells)]) for row in layout.preamble]
    stated = stated_rate(table, preamble)
    if stated is None:
        raise InputError(
            f"{table.path} has no column of times, other than any that counts its rows, "
            "and states no sampling rate; give the samples per second, as in --file-rate 10000"
        )
    rate, words = stated
    start = stated_start(preamble)
    if start is None:
        return (numbers - numbers[0]) / rate, f"The rate is from {words!r}. Time 0 is the first sample."
    return start + numbers / rate, f"The rate is from {words!r}, and the stated start is {start:g} s."


def _from_whole_second(spans: list[Span], notes: list[str]) -> tuple[list[Span], list[str]]:
    """Shift a recording whose times count from a date so that time 0 is its first whole second, and add a note of that.

    `spans` are its evenly spaced parts. At billions of seconds, the angle of a nominal-frequency phasor would lose its
    precision. A recording that starts within a day of 0 is returned unchanged.
    """
    if not spans or abs(spans[0].start) <= _LATEST_START:
        return spans, notes
    second = math.floor(spans[0].start + 1e-6)
    return [span._replace(start=span.start - second) for span in spans], [*notes, f"Time 0 is its {second} s."]
