"""Reassembling the byte stream of one direction of a TCP connection from its captured segments."""

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from campaign.device.formats.captures.network import SYN, Segment

WRAP = 2**32
SEGMENT_OVERHEAD = 200
"""The bytes of memory that a waiting segment takes beside its payload."""
MAX_HANDSHAKE_GAP = 4096
"""A handshake that comes after data is theirs if they start within this many bytes of it."""


class StreamPiece(NamedTuple):
    """The next bytes of a reassembled TCP stream, with the count of any that were lost before them."""

    data: bytes
    packet: int
    """The number of the last packet that the stream needed to get this far."""
    lost: int
    """How many bytes are missing before these."""


class TcpStream:
    """Reassembles one direction of a TCP connection, giving each byte once and in order.

    Segments may be repeated, overlap or come out of order. Where the capture missed the handshake, no segment is known
    to be the first, so all wait for `finish`.
    """

    def __init__(self) -> None:
        """Start one direction of a TCP connection, of which no segment has been seen yet."""
        self._handshake: int | None = None
        """The sequence number of the SYN segment that opened the connection, if it was captured."""
        self._next: int | None = None
        """The position in the stream of the next byte to give out, once that is known."""
        self._waiting: list[tuple[int, int, bytes]] = []
        """A heap of the segments not yet released: (position in the stream, packet number, payload)."""
        self._packet = 0
        """The highest number of any packet whose bytes have been given out."""
        self.memory = 0
        """The bytes taken by segments that wait for an earlier one."""

    def is_replaced_by(self, segment: Segment) -> bool:
        """Tell whether a TCP segment is the SYN of a new connection between the same ports as this stream's."""
        if not segment.flags & SYN or segment.sequence == self._handshake:
            return False
        if self._next is None and self._waiting:  # the handshake may merely have been overtaken
            first_waiting, _, _ = self._waiting[0]
            gap = first_waiting - self._position(segment.sequence)
            return not 0 < gap <= MAX_HANDSHAKE_GAP
        return self._next is not None

    def add(self, segment: Segment, packet: int) -> Iterator[StreamPiece]:
        """Add a TCP segment from the capture's packet number `packet`, and yield the bytes that are now in order."""
        position = self._position(segment.sequence)
        if segment.flags & SYN:
            position += 1
            if self._next is None:
                self._handshake, self._next = segment.sequence, position
        heappush(self._waiting, (position, packet, segment.payload))
        self.memory += len(segment.payload) + SEGMENT_OVERHEAD
        return self._release(over_gaps=False)

    def finish(self) -> Iterator[StreamPiece]:
        """Stop waiting for missing TCP segments, and yield in order all the bytes that were held back behind them."""
        return self._release(over_gaps=True)

    def _position(self, sequence: int) -> int:
        """Unwrap a 32-bit TCP sequence number to the position in the stream that is nearest to the current one."""
        near = self._next
        if near is None:
            near = self._waiting[0][0] if self._waiting else sequence
        return near + (sequence - near + WRAP // 2) % WRAP - WRAP // 2

    def _release(self, *, over_gaps: bool) -> Iterator[StreamPiece]:
        """Yield the waiting TCP segments that continue the stream, without the bytes that were already given.

        With `over_gaps`, go on past missing segments, and say in each piece how many bytes were lost before it.
        """
        while self._waiting:
            position, packet, payload = self._waiting[0]
            due = self._next is not None and position <= self._next
            if not due and not over_gaps:
                return
            heappop(self._waiting)
            self.memory -= len(payload) + SEGMENT_OVERHEAD
            ahead = 0 if self._next is None else position - self._next
            if ahead >= 0 or len(payload) > -ahead:
                self._next = position + len(payload)
                self._packet = max(self._packet, packet)
                repeated = max(-ahead, 0)
                yield StreamPiece(payload[repeated:], self._packet, lost=max(ahead, 0))
