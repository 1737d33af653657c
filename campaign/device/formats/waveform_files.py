"""Long columns as a CSV or a MATLAB file, written a block at a time. A block has the shape (columns, rows)."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from campaign.quantities import Floats

MAX_MAT_ROWS = (2**31 - 256) // 8
"""A variable of a version 5 MAT file holds under 2 GiB."""

_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by pmu-campaign".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14  # the types of data element
_DOUBLE_CLASS = 6


def stream_csv(path: Path, formats: Mapping[str, str], blocks: Iterable[Floats]) -> None:
    """`formats` has each column's heading, with %r for full precision or %d for integers."""
    line = ",".join(formats.values()) + "\n"
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(formats) + "\n")
        for block in blocks:
            file.write(line * block.shape[1] % tuple(block.T.ravel().tolist()))


def stream_mat(
    path: Path, names: Sequence[str], rows: int, blocks: Iterable[Floats], scalars: Mapping[str, float]
) -> None:
    """Each column is a variable of `rows` doubles. Its room is set aside first, and then filled."""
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
    """All of a variable that comes before its numbers."""
    header = (
        _element(_UINT32, struct.pack("<II", _DOUBLE_CLASS, 0))
        + _element(_INT32, struct.pack("<ii", rows, 1))
        + _element(_INT8, name.encode("ascii"))
        + struct.pack("<II", _DOUBLE, 8 * rows)
    )
    return struct.pack("<II", _MATRIX, len(header) + 8 * rows) + header


def _element(kind: int, content: bytes) -> bytes:
    padding = bytes(-len(content) % 8)
    return struct.pack("<II", kind, len(content)) + content + padding
