"""A chunk's values as the bytes of its file, and back.

These are Zarr's own codecs, called directly. Its array class costs several times as much for each chunk, and a
campaign reads and writes thousands.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

_LEVEL = 1
_CHECKSUM_BYTES = 4
_SKIPPED_FRAME, _STAMP_END = b"\x50\x2a\x4d\x18", b"pmu-stamp"
"""A stamp is in a frame that Zstandard's readers skip (RFC 8878, 3.1.2). It ends in its length and this mark."""


def codecs_of(data_type: str) -> list[dict[str, Any]]:
    """List the codecs as an array's metadata declares them."""
    text = {"name": "vlen-utf8", "configuration": {}}
    numbers = {"name": "bytes", "configuration": {"endian": "little"}}
    packing = {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}}
    return [text if data_type == "string" else numbers, packing, {"name": "crc32c"}]


def encoded(values: NDArray[Any]) -> bytes:
    """Encode the values of a whole chunk. Text is of type object."""
    if values.dtype == object:
        plain = VLenUTF8().encode(values)
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = bytes(Zstd(_LEVEL).encode(plain))
    return packed + _checksum(packed)


def stamped(file: bytes, stamp: bytes) -> bytes:
    """Add a stamp to an encoded chunk."""
    content = stamp + len(stamp).to_bytes(4, "little") + _STAMP_END
    packed = b"".join([file[:-_CHECKSUM_BYTES], _SKIPPED_FRAME, len(content).to_bytes(4, "little"), content])
    return packed + _checksum(packed)


def opened(file: bytes) -> tuple[bytes, bytes | None]:
    """Split a chunk's file into its packed values and any stamp. Raises ValueError if the file is damaged."""
    packed = file[:-_CHECKSUM_BYTES]
    if file[-_CHECKSUM_BYTES:] != _checksum(packed):
        raise ValueError("its checksum is wrong")
    if not packed.endswith(_STAMP_END):
        return packed, None
    stop = len(packed) - len(_STAMP_END) - 4
    start = stop - int.from_bytes(packed[stop : stop + 4], "little")
    return packed[: start - 4 - len(_SKIPPED_FRAME)], packed[start:stop]


def decoded(packed: bytes, data_type: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Decode packed numbers into a read-only array. Raises ValueError if they are damaged."""
    try:
        plain = Zstd().decode(packed)
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    return np.frombuffer(plain, np.dtype(data_type).newbyteorder("<")).reshape(shape)


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CHECKSUM_BYTES, "little")
