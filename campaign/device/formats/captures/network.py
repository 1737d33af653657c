"""Extracting the TCP or UDP payload of a captured packet from under its link and IP headers."""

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
IPV6_OPTIONS = (0, 43, 60)
"""The extension headers that are skipped: hop-by-hop options, routing, and destination options."""
IPV6_FRAGMENT = 44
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
    """Reassembles one fragmented IP datagram from its pieces, in any order."""

    def __init__(self) -> None:
        """Start an IP datagram of which no fragment has arrived yet."""
        self.data = bytearray()
        self.starts: set[int] = set()
        """The byte offsets of the fragments so far, by which a repeated one is recognised."""
        self.received = 0
        """The number of bytes so far."""
        self.size: int | None = None
        """The datagram's length in bytes, which is known once its last fragment has arrived."""

    def add(self, start: int, piece: bytes, more: bool) -> bytes | None:
        """Add the fragment at byte offset `start`, and return the whole datagram if it is now complete, or else None.

        `more` is the IP flag that says that this is not the datagram's last fragment.
        """
        if start not in self.starts:
            self.starts.add(start)
            self.data = self.data.ljust(start, b"\0")
            self.data[start : start + len(piece)] = piece
            self.received += len(piece)
        if not more:
            self.size = start + len(piece)
        return bytes(self.data) if self.received == self.size else None


class Network:
    """Extracts TCP segments and UDP datagrams from captured packets, and counts the kinds that it cannot read.

    Checksums are ignored, since a capture on the sending host is made before they are set.
    """

    def __init__(self) -> None:
        """Start with no packets seen."""
        self.unknown_links: Counter[int] = Counter()
        """The number of packets of each link type that is not supported."""
        self.unread_wrappers: Counter[str] = Counter()
        """The number of packets inside each protocol that is not unpacked, such as MPLS."""
        self._fragments: dict[tuple[bytes, bytes, int], Fragments] = {}
        """The IP datagrams that still lack a fragment, by sender, receiver and identification."""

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
        """Strip the link header and any VLAN tags from a captured packet. Return b"" if it does not carry IP."""
        if link_type in IP_ONLY_LINKS:
            return packet[IP_ONLY_LINKS[link_type] :]
        if link_type not in TYPED_LINKS:
            self.unknown_links[link_type] += 1
            return b""
        type_at, header_end = TYPED_LINKS[link_type]
        while (ether_type := packet[type_at : type_at + 2]) in VLAN_TYPES:
            type_at, header_end = header_end + 2, header_end + 4
        if ether_type in UNREAD_WRAPPERS:
            self.unread_wrappers[UNREAD_WRAPPERS[ether_type]] += 1
        return packet[header_end:] if ether_type in IP_TYPES else b""

    def _ipv4(self, packet: bytes) -> Segment | None:
        """Return the TCP or UDP content of an IPv4 packet, or None for another protocol or an unfinished datagram."""
        first, size, number, fragment, protocol, sender, receiver = struct.unpack_from(">BxHHHxB2x4s4s", packet)
        header_size = 4 * (first & 0xF)
        body = packet[header_size : size or None]  # no size where the network card will cut the segments
        start = 8 * (fragment & 0x1FFF)
        more_fragments = bool(fragment & 0x2000)
        if start or more_fragments:
            body = self._joined((sender, receiver, number), start, body, more_fragments)
        return _transport(sender, receiver, protocol, body)

    def _ipv6(self, packet: bytes) -> Segment | None:
        """Return the TCP or UDP content of an IPv6 packet, or None for another protocol or an unfinished datagram."""
        size, protocol, sender, receiver = struct.unpack_from(">4xHBx16s16s", packet)
        at = 40  # the size of the fixed header
        end = at + size if size else None
        while protocol in IPV6_OPTIONS:
            protocol, length = struct.unpack_from("BB", packet, at)
            at += 8 * (length + 1)
        body = packet[at:end]
        if protocol == IPV6_FRAGMENT:
            protocol, fragment, number = struct.unpack_from(">BxHI", body)
            body = self._joined(
                (sender, receiver, number), start=fragment & 0xFFF8, piece=body[8:], more=bool(fragment & 1)
            )
        return _transport(sender, receiver, protocol, body)

    def _joined(self, datagram: tuple[bytes, bytes, int], start: int, piece: bytes, more: bool) -> bytes:
        """Add a fragment to an IP datagram, and return the datagram's content once it is whole, or b"" until then.

        `datagram` is (sender, receiver, identification). `piece` belongs at the byte offset `start`, and `more` says
        that it is not the last fragment. If too many datagrams are unfinished, the oldest is dropped.
        """
        whole = self._fragments.setdefault(datagram, Fragments()).add(start, piece, more)
        if whole is not None:
            del self._fragments[datagram]
        elif len(self._fragments) > MAX_FRAGMENTED:
            del self._fragments[next(iter(self._fragments))]
        return whole or b""


def _transport(sender: bytes, receiver: bytes, protocol: int, body: bytes) -> Segment | None:
    """Parse the TCP or UDP header in an IP packet's `body`. Return None for another protocol or a short header."""
    flow = Flow(sender, receiver, body[:4], protocol)
    if protocol == UDP and len(body) >= 8:
        return Segment(flow, body[8:])
    if protocol == TCP and len(body) >= 20:
        sequence, offset, flags = struct.unpack_from(">I4xBB", body, 4)
        return Segment(flow, body[4 * (offset >> 4) :], sequence, flags)
    return None
