"""Encoding a chunk's values as the bytes of its file, and decoding them.

These are Zarr's own codecs, called directly. Its array class costs several times as much for each chunk, and a campaign
reads and writes thousands.
"""

import re
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

_LEVEL = 1
_CHECKSUM_BYTES = 4
_FRAME_START = b"\x28\xb5\x2f\xfd"
_EMPTY_BLOCK = b"\x02\x00\x00"
"""The header of a Zstandard block that repeats the next byte zero times (RFC 8878, 3.1.1.2), and so decodes to nothing.

A stamp is one such block for each of its bytes, before the blocks that hold the values. The chunk thus stays a single
frame, which is all that strict readers such as TensorStore accept.
"""
_STAMP_BLOCKS = re.compile(b"(?:%s.)+" % re.escape(_EMPTY_BLOCK), re.DOTALL)
_SKIPPABLE_HEADER_BYTES = 8
_SKIPPABLE_LENGTH_BYTES = 4
_SKIPPABLE_STAMP_END = b"pmu-stamp"


def codecs_of(data_type: str) -> list[dict[str, Any]]:
    """List the Zarr codecs for an array of the given data type, as the array's metadata declares them."""
    text = {"name": "vlen-utf8", "configuration": {}}
    numbers = {"name": "bytes", "configuration": {"endian": "little"}}
    packing = {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}}
    return [text if data_type == "string" else numbers, packing, {"name": "crc32c"}]


def encoded(values: NDArray[Any]) -> bytes:
    """Compress the values of a whole chunk into the bytes of its file, which end with a checksum.

    An array of text must have the dtype `object`.
    """
    if values.dtype == object:
        plain = VLenUTF8().encode(values)
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = bytes(Zstd(_LEVEL).encode(plain))
    return packed + _checksum(packed)


def stamped(file: bytes, stamp: bytes) -> bytes:
    """Insert a stamp into a chunk's encoded file, and renew the file's checksum.

    The stamp identifies the conditions that made the values. It is held in empty blocks, which Zarr readers skip.
    """
    start = _first_block(file)
    blocks = [_EMPTY_BLOCK + bytes([byte]) for byte in stamp]
    packed = b"".join([file[:start], *blocks, file[start:-_CHECKSUM_BYTES]])
    return packed + _checksum(packed)


def opened(file: bytes) -> tuple[bytes, bytes | None]:
    """Verify a chunk's file, and return its compressed values and its stamp.

    The stamp identifies the conditions that made the values. It is None if the file has none. Raises ValueError if the
    file is damaged.
    """
    packed = file[:-_CHECKSUM_BYTES]
    if file[-_CHECKSUM_BYTES:] != _checksum(packed):
        raise ValueError("its checksum is wrong")
    if blocks := _STAMP_BLOCKS.match(packed, _first_block(packed)):
        header_bytes = len(_EMPTY_BLOCK)
        stamp = blocks.group()[header_bytes :: header_bytes + 1]  # the one byte after each block's header
        return packed, stamp
    if packed.endswith(_SKIPPABLE_STAMP_END):
        return _split_off_skippable_stamp(packed)
    return packed, None


def _first_block(frame: bytes) -> int:
    """Return where a Zstandard frame's blocks start: after a header whose size varies (RFC 8878, 3.1.1.1)."""
    if not frame.startswith(_FRAME_START) or frame == _FRAME_START:
        raise ValueError("it is not compressed with Zstandard")
    descriptor = frame[len(_FRAME_START)]
    is_single_segment = descriptor >> 5 & 1
    window_bytes = 1 - is_single_segment
    dictionary_bytes = (0, 1, 2, 4)[descriptor & 3]
    content_size_bytes = (is_single_segment, 2, 4, 8)[descriptor >> 6]
    return len(_FRAME_START) + 1 + window_bytes + dictionary_bytes + content_size_bytes


def _split_off_skippable_stamp(packed: bytes) -> tuple[bytes, bytes]:
    """Split a chunk of store format 3 into its compressed values and its stamp.

    That format follows the values with a skippable Zstandard frame, which holds the stamp, its length and an end mark.
    """
    mark_start = len(packed) - len(_SKIPPABLE_STAMP_END)
    stamp_stop = mark_start - _SKIPPABLE_LENGTH_BYTES
    stamp_start = stamp_stop - int.from_bytes(packed[stamp_stop:mark_start], "little")
    return packed[: stamp_start - _SKIPPABLE_HEADER_BYTES], packed[stamp_start:stamp_stop]


def decoded(packed: bytes, data_type: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Decompress a chunk's numbers into a read-only array. Raises ValueError if the bytes are damaged."""
    try:
        plain = Zstd().decode(packed)
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    return np.frombuffer(plain, np.dtype(data_type).newbyteorder("<")).reshape(shape)


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CHECKSUM_BYTES, "little")
