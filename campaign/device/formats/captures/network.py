"""What a captured packet carries by TCP or UDP, under its link and IP headers."""

import struct
from collections import Counter
from typing import NamedTuple

TCP, UDP = 6, 17
FIN, SYN = 1, 2
IP_TYPES = (b"\x08\x00", b"\x86\xdd")
VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
UNREAD_WRAPPERS = {b"\x89\x2f": "HSR", b"\x88\x47": "MPLS", b"\x88\x64": "PPPoE", b"\x88\xe5": "MACsec"}
TYPED_LINKS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
"""Where the EtherType is, and where the header ends: Ethernet, and the two Linux cooked types."""
IP_ONLY_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
"""The length of the link header, for the link types that carry only IP: loopback, and raw IP."""
IPV6_OPTIONS, IPV6_FRAGMENT = (0, 43, 60), 44
MAX_FRAGMENTED = 64
"""How many datagrams may wait for their other fragments."""


class Flow(NamedTuple):
    """One direction of a conversation. A file of bare frames is one flow, without addresses."""

    sender: bytes = b""
    receiver: bytes = b""
    ports: bytes = b""
    protocol: int = 0


class Segment(NamedTuple):
    """A TCP segment, or a UDP datagram, which has no sequence number and no flags."""

    flow: Flow
    payload: bytes
    sequence: int = 0
    flags: int = 0


class Fragments:
    """The pieces of one IP datagram."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.starts: set[int] = set()
        self.received = 0
        self.size: int | None = None

    def add(self, start: int, piece: bytes, more: bool) -> bytes | None:
        """The whole datagram, if this piece completes it."""
        if start not in self.starts:
            self.starts.add(start)
            self.data = self.data.ljust(start, b"\0")
            self.data[start : start + len(piece)] = piece
            self.received += len(piece)
        if not more:
            self.size = start + len(piece)
        return bytes(self.data) if self.received == self.size else None


class Network:
    """Takes packets apart. Their checksums are ignored, as a sender's own capture is made before they are set."""

    def __init__(self) -> None:
        self.unknown_links: Counter[int] = Counter()
        self.unread_wrappers: Counter[str] = Counter()
        self._fragments: dict[tuple[bytes, bytes, int], Fragments] = {}

    def segment(self, link_type: int, packet: bytes) -> Segment | None:
        """Return the packet's TCP or UDP content, or None for other traffic or a truncated header."""
        packet = self._ip_packet(link_type, packet)
        try:
            if len(packet) >= 20 and packet[0] >> 4 == 4:
                return self._ipv4(packet)
            if len(packet) >= 40 and packet[0] >> 4 == 6:
                return self._ipv6(packet)
        except struct.error:
            pass
        return None

    def _ip_packet(self, link_type: int, packet: bytes) -> bytes:
        if link_type in IP_ONLY_LINKS:
            return packet[IP_ONLY_LINKS[link_type] :]
        if link_type not in TYPED_LINKS:
            self.unknown_links[link_type] += 1
            return b""
        at, end = TYPED_LINKS[link_type]
        while (ether_type := packet[at : at + 2]) in VLAN_TYPES:
            at, end = end + 2, end + 4
        if ether_type in UNREAD_WRAPPERS:
            self.unread_wrappers[UNREAD_WRAPPERS[ether_type]] += 1
        return packet[end:] if ether_type in IP_TYPES else b""

    def _ipv4(self, packet: bytes) -> Segment | None:
        first, size, number, fragment, protocol, sender, receiver = struct.unpack_from(">BxHHHxB2x4s4s", packet)
        body = packet[4 * (first & 15) : size or None]  # no size where the network card will cut the segments
        if fragment & 0x3FFF:
            body = self._joined((sender, receiver, number), 8 * (fragment & 0x1FFF), body, bool(fragment & 0x2000))
        return _transport(sender, receiver, protocol, body)

    def _ipv6(self, packet: bytes) -> Segment | None:
        size, protocol, sender, receiver = struct.unpack_from(">4xHBx16s16s", packet)
        at, end = 40, 40 + size if size else None
        while protocol in IPV6_OPTIONS:
            protocol, length = struct.unpack_from("BB", packet, at)
            at += 8 * (length + 1)
        body = packet[at:end]
        if protocol == IPV6_FRAGMENT:
            protocol, fragment, number = struct.unpack_from(">BxHI", body)
            body = self._joined((sender, receiver, number), fragment & 0xFFF8, body[8:], bool(fragment & 1))
        return _transport(sender, receiver, protocol, body)

    def _joined(self, datagram: tuple[bytes, bytes, int], start: int, piece: bytes, more: bool) -> bytes:
        """The datagram once it is whole, and until then nothing."""
        whole = self._fragments.setdefault(datagram, Fragments()).add(start, piece, more)
        if whole is not None:
            del self._fragments[datagram]
        elif len(self._fragments) > MAX_FRAGMENTED:
            del self._fragments[next(iter(self._fragments))]
        return whole or b""


def _transport(sender: bytes, receiver: bytes, protocol: int, body: bytes) -> Segment | None:
    flow = Flow(sender, receiver, body[:4], protocol)
    if protocol == UDP and len(body) >= 8:
        return Segment(flow, body[8:])
    if protocol == TCP and len(body) >= 20:
        sequence, offset, flags = struct.unpack_from(">I4xBB", body, 4)
        return Segment(flow, body[4 * (offset >> 4) :], sequence, flags)
    return None
