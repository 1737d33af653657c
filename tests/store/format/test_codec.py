"""A stamped chunk, as a strict reader of Zstandard sees it."""

import numpy as np
import pytest
from numcodecs import Zstd

from campaign.store.format.codec import encoded, opened, stamped

STAMP = bytes(range(256)) + b"\x02\x00\x00pmu-stamp"


def end_of_frame(file, first_block):
    """Follow a frame's blocks to its last, as RFC 8878 says in 3.1.1.2."""
    place, is_last = first_block, False
    while not is_last:
        header = int.from_bytes(file[place : place + 3], "little")
        is_last, is_run = header & 1, header >> 1 & 3 == 1
        place += 3 + (1 if is_run else header >> 3)
    return place


@pytest.mark.parametrize(("count", "header_bytes"), [(1, 6), (100, 7), (10_000, 9), (100_000, 10)])
def test_a_stamped_chunk_is_one_frame_and_its_checksum(count, header_bytes):
    values = np.sqrt(np.arange(count))
    file = stamped(encoded(values), STAMP)
    assert end_of_frame(file, header_bytes) == len(file) - 4
    assert Zstd().decode(file[:-4]) == values.tobytes()
    assert (opened(file)[1], opened(encoded(values))[1]) == (STAMP, None)


def test_a_file_of_zeros_is_damaged_though_its_checksum_is_right():
    with pytest.raises(ValueError, match="not compressed with Zstandard"):
        opened(bytes(4))
