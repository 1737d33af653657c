"""The IEEE C37.118.2 frames in a capture file, each with its flow: one direction of a TCP or UDP conversation."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from campaign.device.formats.captures.frames import FrameFinder
from campaign.device.formats.captures.network import FIN, SYN, UDP, Flow, Network
from campaign.device.formats.captures.packets import holds_packets, read_packets
from campaign.device.formats.captures.tcp import StreamPiece, TcpStream
from campaign.errors import InputError

MAX_FLOWS = 50_000
MAX_WAITING = 32 * 2**20
"""Missing TCP segments are given up once those that wait behind them take this many bytes."""
LOST = "bytes in lost TCP segments"
FILTER_ADVICE = "save only the device's packets, as with Wireshark's Export Specified Packets"


class Arrival(NamedTuple):
    """An IEEE C37.118.2 frame with a right checksum, and the flow and the packet in which it arrived."""

    frame: bytes
    flow: Flow
    packet: int
    """The number of the packet that completed it."""


class Traffic:
    """An iterable over the IEEE C37.118.2 frames in a capture file, which also counts what it cannot read.

    Each flow's frames come in order, but a flow that waits for a TCP segment lags behind the others.
    """

    def __init__(self, file: BinaryIO) -> None:
        """Prepare to read the frames in an open `file`: a pcap or pcapng capture, or a raw stream of frames."""
        self._file = file
        self.network = Network()
        self._file_losses: Counter[str] = Counter()
        """The count of bytes at which the capture file itself is cut or damaged."""
        self._finders: dict[Flow, FrameFinder] = {}
        """For each direction of each conversation, the object that finds the frames in its bytes."""

    def __iter__(self) -> Iterator[Arrival]:
        self._file.seek(0)
        return self._in_packets() if holds_packets(self._file.read(4)) else self._bare()

    def losses(self, flows: Iterable[Flow] | None = None) -> Counter[str]:
        """Count, by kind, what could not be read so far, in the file itself and in `flows` (by default, all)."""
        losses = self._file_losses.copy()
        for flow in self._finders if flows is None else flows:
            losses.update(self._finders[flow].losses)
        return losses

    def _bare(self) -> Iterator[Arrival]:
        """Yield the frames of a file that is a raw stream of frames, with no packets around them."""
        self._file.seek(0)
        flow = Flow()
        finder = self._finders[flow] = FrameFinder()
        while data := self._file.read(2**16):
            for frame in finder.feed(data):
                yield Arrival(frame, flow, 0)
        for frame in finder.feed(b"", last=True):
            yield Arrival(frame, flow, 0)

    def _in_packets(self) -> Iterator[Arrival]:
        """Yield the frames in a pcap or pcapng file: from each UDP datagram, and from each reassembled TCP stream."""
        streams: dict[Flow, TcpStream] = {}
        last_packet: dict[Flow, int] = {}
        waiting_bytes = 0
        for number, (link_type, packet) in enumerate(read_packets(self._file, self._file_losses)):
            segment = self.network.segment(link_type, packet)
            if segment is None or not (segment.payload or segment.flags & (SYN | FIN)):
                continue
            flow = segment.flow
            if flow not in self._finders:
                if len(self._finders) == MAX_FLOWS:
                    raise InputError(f"it has more than {MAX_FLOWS:,} TCP and UDP flows; {FILTER_ADVICE}")
                self._finders[flow] = FrameFinder()
            if flow.protocol == UDP:
                for frame in self._finders[flow].feed(segment.payload, last=True):
                    yield Arrival(frame, flow, number)
                continue
            if flow not in streams:
                streams[flow] = TcpStream()
            waiting_bytes -= streams[flow].memory
            if streams[flow].is_replaced_by(segment):
                yield from self._close(flow, streams[flow], last_packet[flow])
                streams[flow] = TcpStream()
            last_packet[flow] = number
            yield from self._in_pieces(flow, streams[flow].add(segment, number))
            waiting_bytes += streams[flow].memory
            if waiting_bytes > MAX_WAITING:
                for flow, stream in streams.items():
                    yield from self._in_pieces(flow, stream.finish())
                waiting_bytes = 0
        for flow, stream in streams.items():
            yield from self._close(flow, stream, last_packet[flow])

    def _close(self, flow: Flow, stream: TcpStream, packet: int) -> Iterator[Arrival]:
        """Yield the frames that a TCP stream still holds when it ends. `packet` is the number of its last packet."""
        yield from self._in_pieces(flow, stream.finish())
        for frame in self._finders[flow].feed(b"", last=True):
            yield Arrival(frame, flow, packet)

    def _in_pieces(self, flow: Flow, pieces: Iterator[StreamPiece]) -> Iterator[Arrival]:
        """Yield the frames that the next pieces of a flow's TCP stream complete, and count the bytes lost in gaps."""
        finder = self._finders[flow]
        for piece in pieces:
            frames = []
            if piece.lost:
                finder.losses[LOST] += piece.lost
                frames = finder.feed(b"", last=True)
            for frame in frames + finder.feed(piece.data):
                yield Arrival(frame, flow, piece.packet)
