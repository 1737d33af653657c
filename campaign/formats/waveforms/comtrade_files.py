"""Reading a COMTRADE recording (IEEE C37.111): a .cfg file with its .dat file, or one .cff file."""

import re
from pathlib import Path
from typing import Any

import comtrade
import numpy as np

from campaign.errors import InputError
from campaign.formats.text import MEGABYTE, decoded, read_bytes, read_text
from campaign.formats.waveforms.recorded import MAX_FILE_BYTES, Channel, RecordedWaveform, Span
from campaign.formats.waveforms.spacing import even_spans
from campaign.quantities import Floats

_PART = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *(\w+)[^\r\n]*---[ \t]*\r?\n")
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_MISSING = "99999"
_MOST_JUMPS = 0.01
"""Time stamps that jump after a larger share of the samples are coarse or wrong, and show no gaps."""


def partner(path: Path, suffix: str) -> Path | None:
    """Return the existing file with the stem of `path` and this suffix, in lower or upper case, or else None."""
    return next((other for other in map(path.with_suffix, (suffix, suffix.upper())) if other.is_file()), None)


def read_comtrade(path: Path, file_rate: float | None) -> RecordedWaveform:
    """Read the analogue channels of a COMTRADE recording. `file_rate` (samples/s), if given, replaces its own timing.

    Time 0 is the whole second of the trigger, so angles are against the file's clock.
    """
    configuration, data = _contents(path)
    try:
        record = _parsed(path, configuration, data)
        times, notes = (record.time, []) if file_rate else _times(record, configuration, data)
    except (ValueError, IndexError, TypeError, OverflowError, comtrade.ComtradeError) as error:
        raise InputError(f"{path} cannot be read as COMTRADE ({error}); export it again from the recorder") from None

    second = record.trigger_timestamp.replace(microsecond=0)
    start = (record.start_timestamp - second).total_seconds()
    trigger = record.trigger_timestamp.microsecond / 1e6
    origin = f"Time 0 is {second.isoformat(' ')}, and the trigger is at {trigger:g} s."
    notes.insert(0, f"It is COMTRADE {record.rev_year}. {origin}")
    if file_rate:
        spans = [Span(slice(None), start, file_rate)]
    else:
        spans, rounding = even_spans(times, lambda row: f"{path}, sample {row + 1:,}")
        spans = [span._replace(start=start + span.start) for span in spans]
        notes += rounding
    channels = [_channel(record, k) for k in range(record.analog_count)]
    return RecordedWaveform(path, channels, spans, notes)


def _contents(path: Path) -> tuple[str, bytes]:
    """Return a COMTRADE recording's configuration text and data bytes, from a .cff file or a .cfg and .dat pair."""
    if path.suffix.lower() == ".cff":
        _, *parts = _PART.split(read_bytes(path, MAX_FILE_BYTES))
        by_type = {name.upper(): content for name, content in zip(parts[::2], parts[1::2], strict=True)}
        if not by_type.keys() >= {b"CFG", b"DAT"}:
            raise InputError(f"{path} lacks a part headed '--- file type: CFG ---' or 'DAT'; export it again")
        return decoded(by_type[b"CFG"]), by_type[b"DAT"]
    configuration = read_text(path, MEGABYTE)[0]
    data_path = partner(path, ".dat")
    if data_path is None:
        raise InputError(f"{path} only describes the samples; put {path.with_suffix('.dat').name} beside it")
    return configuration, read_bytes(data_path, MAX_FILE_BYTES)


def _parsed(path: Path, configuration: str, data: bytes) -> Any:
    """Parse a COMTRADE recording, after checking that its data hold as many samples as its configuration states."""
    header = comtrade.Cfg(ignore_warnings=True)
    header.read(configuration)
    _, stated = header.sample_rates[-1]  # each rate comes with the number of its last sample
    form = header.ft.upper()
    if form in _VALUE_BYTES:
        status_bytes = 2 * ((header.status_count + 15) // 16)  # 16 status channels to a word
        number_and_stamp_bytes = 8
        row_bytes = number_and_stamp_bytes + _VALUE_BYTES[form] * header.analog_count + status_bytes
        held = len(data) // row_bytes
    elif form == "ASCII":
        held = len(data.rstrip(b"\x1a \t\r\n").splitlines())
    else:
        raise ValueError(f"the type of data {header.ft!r:.30} is unknown")
    if held != stated:
        raise InputError(
            f"{path} describes {stated:,} samples, and its data holds {held:,}; copy the recording again, or correct "
            "the number that follows the last sampling rate"
        )
    return _read(configuration, data, header)


def _read(configuration: str, data: bytes, header: Any) -> Any:
    """Parse a recording with the comtrade package. `header` is the configuration, already parsed."""
    record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
    record.read(configuration, _plain_lines(data, header) if header.ft.upper() == "ASCII" else data)
    return record


def _plain_lines(data: bytes, header: Any) -> list[str]:
    """Return the lines of a COMTRADE ASCII data file, tidied for the comtrade package.

    Spaces are removed, and an empty value becomes 99999. The package knows only that mark of a missing value, and takes
    a padded 99999 for a sample.
    """
    lines, width = [], 2 + header.analog_count + header.status_count
    text = data.decode("utf-8-sig", "replace").replace(" ", "").rstrip("\x1a\t\r\n")
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.split(",")
        if len(cells) < width or any(cells[width:]):
            raise ValueError(f"line {number:,} of its data has {len(cells)} values, where {width} are described")
        if header.rev_year != "1991":
            cells[2:] = [cell or _MISSING for cell in cells[2:]]
        lines.append(",".join(cells[:width]))
    return lines


def _times(record: Any, configuration: str, data: bytes) -> tuple[Floats, list[str]]:
    """Return the time (s) of each sample of a COMTRADE record from its first, and notes for the user.

    The times follow from the stated rates and the samples' numbers, if there are rates. The time stamps then serve only
    to show gaps, as they are rounded, and many recorders write them carelessly.
    """
    times = record.time - record.time[0]
    if record.cfg.timestamp_critical:
        return record.time, ["It states no sampling rate, so the rate is found from its time stamps."]

    # The package returns the time stamps only where no rate is stated, so read the data again with a count of 0 rates.
    lines = configuration.splitlines()
    header = record.cfg
    rates_line = 3 + header.analog_count + header.status_count
    rate, samples = header.sample_rates[-1]
    lines[rates_line : rates_line + 1 + header.nrates] = ["0", f"{rate!r},{samples}"]
    stamps = _read("\n".join(lines), data, header).time

    steps = np.diff(times)
    tick = header.time_base * header.timemult
    excess = np.diff(stamps) - steps
    jumps = excess > np.maximum(steps / 2, 1.5 * tick)  # more than the rounding of the stamps could explain
    if jumps.sum() <= max(1, _MOST_JUMPS * len(times)):
        times[1:] += np.cumsum(excess * jumps)
    by_stamps = stamps[-1] - stamps[0]
    if by_stamps and abs(by_stamps - times[-1]) > np.max(steps, initial=tick):
        return times, [
            f"By its time stamps it lasts {by_stamps:.6g} s, and by its rate {times[-1]:.6g} s, which is used."
        ]
    return times, []


def _channel(record: Any, index: int) -> Channel:
    """Return one analogue channel of a COMTRADE record, by its index from 0, with any remarks for the user."""
    described = record.cfg.analog_channels[index]
    values = record.analog[index]
    remarks = []
    if described.pors.upper() == "S" and described.primary != described.secondary:
        remarks.append(f"has secondary values, of a {described.primary:g}:{described.secondary:g} transformer")
    if described.skew:
        remarks.append(f"is sampled {described.skew:g} microseconds late, which is not corrected")
    if record.rev_year == "1991" and record.ft.upper() == "BINARY" and np.isnan(values).any():
        values = _with_minus_one(values, minus_one=described.b - described.a, count=abs(described.a))
        remarks.append("has counts of -1, which may mean a missing sample; those that fit their neighbours are kept")
    return Channel(described.name or str(index + 1), values, described.uu, ", and ".join(remarks))


def _with_minus_one(values: Floats, minus_one: float, count: float) -> Floats:
    """Restore the samples that were read as missing (NaN) only because their raw count was -1.

    COMTRADE 1991 marks a missing sample with -1, but waveforms pass through that count too. So a NaN becomes
    `minus_one`, the value of that count, where this fits its neighbours. `count` is the size of one count.
    """
    restored = np.nan_to_num(values, nan=minus_one)
    bends = np.abs(np.diff(restored, 2, prepend=restored[0], append=restored[-1]))
    usual = np.nanmax(np.abs(np.diff(values, 2)), initial=count)
    is_missing = np.isnan(values) & (bends > 2 * usual)
    return np.where(is_missing, np.nan, restored)
