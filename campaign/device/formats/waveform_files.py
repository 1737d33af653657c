"""Writing long waveforms a block at a time, as CSV, MATLAB or COMTRADE (IEEE C37.111-1999, binary) files."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from campaign.quantities import Floats

MAX_MAT_ROWS = (2**31 - 256) // 8
"""A variable of a version 5 MAT file holds under 2 GiB."""

_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by pmu-campaign".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14  # the types of data element
_DOUBLE_CLASS = 6


def stream_csv(path: Path, formats: Mapping[str, str], blocks: Iterable[Floats]) -> None:
    """Write a CSV file from blocks of numbers, each of the shape (columns, rows).

    `formats` maps each column's heading to its format: %r for full precision, or %d for integers.
    """
    line = ",".join(formats.values()) + "\n"
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(formats) + "\n")
        for block in blocks:
            template = line * block.shape[1]  # formatting a whole block at once is much faster than row by row
            file.write(template % tuple(block.T.ravel().tolist()))


def stream_mat(
    path: Path, names: Sequence[str], rows: int, blocks: Iterable[Floats], scalars: Mapping[str, float]
) -> None:
    """Write a version 5 MAT file from blocks of the shape (columns, rows), without holding them all in memory.

    Each column becomes a variable of `rows` doubles in all, named by `names`, whose room is reserved first. `scalars`
    become variables of one number.
    """
    with path.open("wb") as file:
        file.write(_MAT_HEADER)
        for name, value in scalars.items():
            file.write(_column_header(name, 1) + struct.pack("<d", value))
        starts = []
        for name in names:
            file.write(_column_header(name, rows))
            starts.append(file.tell())
            file.seek(starts[-1] + 8 * rows)
        written = 0
        for block in blocks:
            for start, column in zip(starts, block, strict=True):
                file.seek(start + 8 * written)
                file.write(column.astype("<f8").tobytes())
            written += block.shape[1]


def _column_header(name: str, rows: int) -> bytes:
    """Return the bytes that come before the numbers of a MAT file's variable, which is a column of `rows` doubles."""
    header = (
        _element(_UINT32, struct.pack("<II", _DOUBLE_CLASS, 0))
        + _element(_INT32, struct.pack("<ii", rows, 1))
        + _element(_INT8, name.encode("ascii"))
        + struct.pack("<II", _DOUBLE, 8 * rows)
    )
    return struct.pack("<II", _MATRIX, len(header) + 8 * rows) + header


def _element(kind: int, content: bytes) -> bytes:
    """Encode one data element of a MAT file: its type, its length, and its content padded to 8 bytes."""
    padding = bytes(-len(content) % 8)
    return struct.pack("<II", kind, len(content)) + content + padding


MAX_COUNT = 32767
"""The largest size of a COMTRADE count of either sign, since -32768 marks a missing sample."""
MAX_SAMPLES = 2**32 - 2

_MAX_STAMP = 2**31 - 1  # some readers take a stamp as signed
_TRIGGER = datetime(2000, 1, 1, 12)


@dataclass(frozen=True)
class ComtradeHeader:
    """The description of a waveform that goes into a COMTRADE .cfg file."""

    name: str
    channels: Sequence[str]
    skews: Sequence[float]
    """For each channel, how long after the start of a sampling period it is sampled (s)."""
    unit: str
    step: float
    """The value of one count."""
    nominal_frequency: float
    sampling_rate: float
    samples: int
    start: float
    """Seconds from the trigger, which falls on a whole second, to the first sample."""

    @property
    def time_multiplier(self) -> float:
        """The unit of the file's time stamps, in microseconds: 1, or one sampling period if microseconds would
        overflow.
        """
        period = 1e6 / self.sampling_rate
        return 1.0 if self.samples * period <= _MAX_STAMP else period


def row_type(channels: int) -> np.dtype[np.void]:
    """Return the NumPy type of one row of a binary COMTRADE .dat file with this many 16-bit channels."""
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("counts", "<i2", (channels,))])


def write_comtrade(path: Path, recording: ComtradeHeader, blocks: Iterable[Floats]) -> None:
    """Write the .cfg file at `path`, and the .dat beside it. A block has the shape (channels, samples)."""
    stamps_per_sample = 1e6 / recording.sampling_rate / recording.time_multiplier
    written = 0
    with path.with_suffix(".dat").open("wb") as file:
        for block in blocks:
            counts = np.rint(block.T / recording.step)
            if np.abs(counts).max() > MAX_COUNT:
                raise ValueError(f"a step of {recording.step:g} is too fine for these samples")
            n = np.arange(written, written + len(counts))
            rows = np.empty(len(n), row_type(len(block)))
            rows["number"] = n + 1
            rows["stamp"] = np.rint(n * stamps_per_sample)
            rows["counts"] = counts
            file.write(rows.tobytes())
            written += len(n)
    path.write_text("\n".join(_configuration(recording)) + "\n", encoding="ascii", newline="\r\n")


def _configuration(recording: ComtradeHeader) -> list[str]:
    """Return the lines of a COMTRADE (1999) .cfg file for a binary recording with one sampling rate."""
    count = len(recording.channels)
    channels = [
        f"{k + 1},{name},{'ABC'[k]},,{recording.unit},{recording.step!r},0,{1e6 * skew:.10g},"
        f"{-MAX_COUNT},{MAX_COUNT},1,1,S"
        for k, (name, skew) in enumerate(zip(recording.channels, recording.skews, strict=True))
    ]
    times = (_TRIGGER + timedelta(seconds=recording.start), _TRIGGER)
    return [
        f"pmu-campaign,{recording.name},1999",
        f"{count},{count}A,0D",
        *channels,
        f"{recording.nominal_frequency:g}",
        "1",
        f"{recording.sampling_rate:.17g},{recording.samples}",
        *(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in times),
        "BINARY",
        f"{recording.time_multiplier:.17g}",
    ]
