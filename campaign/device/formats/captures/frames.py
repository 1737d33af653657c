"""Finding the IEEE C37.118.2 frames in a stream of bytes."""

import re
from binascii import crc_hqx
from collections import Counter
from itertools import islice

DATA, CFG_1, CFG_2, CFG_3 = 0, 2, 3, 5
"""The types of frame that are read."""
HEAD_SIZE = 14
"""The bytes before a frame's body: SYNC, FRAMESIZE, IDCODE, SOC and FRACSEC."""
TAIL_SIZE = 2
"""The bytes of the checksum that ends a frame."""
SYNC = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52]")
"""How a frame starts: one of the six types, in the version of 2005 or 2011."""
_VERSION_3_SYNC = re.compile(rb"\xaa[\x83\xa3\xb3\xc3\xf3]")
"""How a frame of 2024 starts: data, capability, stream configuration, command or error."""
SEARCH_EFFORT = 32
"""Checksums that fail may cover this many bytes for each byte received. That keeps the search for a frame linear."""
_MOST_TRIED = 100
BAD_CHECKSUM = "frames with a bad checksum"
UNREADABLE = "bytes that are no whole frame"


def frame_type(frame: bytes) -> int:
    return frame[1] >> 4


def stream_id(frame: bytes) -> int:
    """Return the IDCODE in the head of an IEEE C37.118.2 frame."""
    return frame[4] << 8 | frame[5]


def has_version_3(data: bytes) -> bool:
    """Tell whether the bytes hold a whole IEEE C37.118.2 frame of version 3 (2024), which this package cannot read."""
    for match in islice(_VERSION_3_SYNC.finditer(data), _MOST_TRIED):
        size = int.from_bytes(data[match.end() : match.end() + 2])
        if size >= HEAD_SIZE + TAIL_SIZE and crc_hqx(data[match.start() : match.start() + size], 0xFFFF) == 0:
            return True
    return False


class FrameFinder:
    """Finds the IEEE C37.118.2 frames with a right checksum in a byte stream that arrives in pieces.

    Bad frames and stray bytes are counted in `losses`.
    """

    def __init__(self) -> None:
        """Start at the beginning of a byte stream, with nothing buffered and nothing lost."""
        self.losses: Counter[str] = Counter()
        """The counts of bad frames and of stray bytes, by a description of each."""
        self._rest = bytearray()
        """The bytes that have arrived and may still become part of a frame."""
        self._counted = 0
        """The index in `_rest` before which every byte belongs to a frame, or has been counted as lost."""
        self._in_step = True
        """Whether a frame is expected to start at that index, because the one before it ended there."""
        self._effort_left = 0
        """How many more bytes may be checksummed in vain. This limit keeps the search fast on garbage."""

    def feed(self, data: bytes, *, last: bool = False) -> list[bytes]:
        """Add the next bytes of the stream, and return the valid frames that they complete.

        With `last`, the stream ends or breaks here, so an unfinished frame counts as lost and is not kept for later.
        """
        frames = []
        at = 0
        buffer = self._rest
        buffer += data
        self._effort_left += SEARCH_EFFORT * len(data)
        while match := SYNC.search(buffer, at):
            at = match.start()
            size = int.from_bytes(buffer[at + 2 : at + 4])
            has_arrived = at + max(size, 4) <= len(buffer)
            if not has_arrived and not last:
                break
            if has_arrived and HEAD_SIZE + TAIL_SIZE <= size <= self._effort_left:
                frame = bytes(buffer[at : at + size])
                if crc_hqx(frame, 0xFFFF) == 0:  # as it is over any bytes followed by their own checksum
                    frames.append(frame)
                    self._count_up_to(at)
                    at = self._counted = at + size
                    self._in_step = True
                    continue
                self._effort_left -= size
                if self._in_step and at == self._counted:
                    self.losses[BAD_CHECKSUM] += 1
                    self._counted = at + size
            at += 1  # the size itself may be what is wrong
        else:  # no further frame starts here, but the last byte may be half of a SYNC word
            at = len(buffer) if last else max(at, len(buffer) - 1)
        self._count_up_to(at)
        self._counted -= at
        self._in_step |= last
        del buffer[:at]
        return frames

    def _count_up_to(self, place: int) -> None:
        """Count as unreadable the buffered bytes before `place` that are neither in a frame nor counted already."""
        if place > self._counted:
            self.losses[UNREADABLE] += place - self._counted
            self._counted = place
            self._in_step = False
