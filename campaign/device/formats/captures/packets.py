"""The packets in a pcap or pcapng file. No length that the file states is trusted."""

import struct
from collections import Counter
from collections.abc import Iterator
from io import SEEK_END
from typing import BinaryIO

PCAP_BYTE_ORDERS = {
    b"\xd4\xc3\xb2\xa1": "<",  # with time stamps in microseconds
    b"\xa1\xb2\xc3\xd4": ">",
    b"\x4d\x3c\xb2\xa1": "<",  # in nanoseconds
    b"\xa1\xb2\x3c\x4d": ">",
}
SECTION_START = b"\x0a\x0d\x0d\x0a"
SECTION_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
INTERFACE, OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET = 1, 2, 3, 6
LARGEST_BLOCK = 16 * 2**20
DAMAGED = "bytes where the capture file is cut or damaged"


def holds_packets(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is a pcap or pcapng capture."""
    return start[:4] in PCAP_BYTE_ORDERS or start[:4] == SECTION_START


def read_packets(file: BinaryIO, losses: Counter[str]) -> Iterator[tuple[int, bytes]]:
    """Yield the link type and the bytes of each packet in a pcap or pcapng file.

    At a length that cannot be right, reading stops, and the remaining bytes are counted in `losses`.
    """
    size = file.seek(0, SEEK_END)
    file.seek(0)
    order = PCAP_BYTE_ORDERS.get(file.read(4))
    file.seek(0)
    return _pcap(file, order, size, losses) if order else _pcapng(file, size, losses)


def _pcap(file: BinaryIO, order: str, size: int, losses: Counter[str]) -> Iterator[tuple[int, bytes]]:
    """Yield the link type and the bytes of each packet in a classic pcap file of `size` bytes.

    `order` is the file's byte order, as `struct` writes it. Bytes that are cut off or damaged are counted in `losses`.
    """
    head = file.read(24)
    if len(head) < 24:
        losses[DAMAGED] += size
        return
    link_type = struct.unpack_from(order + "I", head, 20)[0] & 0xFFFF
    record = struct.Struct(order + "8xI4x")
    done = len(head)
    while len(head := file.read(record.size)) == record.size:
        (length,) = record.unpack(head)
        if length > LARGEST_BLOCK or done + record.size + length > size:
            break
        yield link_type, file.read(length)
        done += record.size + length
    if done < size:
        losses[DAMAGED] += size - done


def _pcapng(file: BinaryIO, size: int, losses: Counter[str]) -> Iterator[tuple[int, bytes]]:
    """Yield the link type and the bytes of each packet in a pcapng file, and count damaged bytes in `losses`."""
    link_types: list[int] = []
    for order, kind, block in _blocks(file, size, losses):
        if block.startswith(SECTION_START):
            link_types = []
        elif kind == INTERFACE:
            link_types.append(struct.unpack_from(order + "H", block, 8)[0])
        elif kind == SIMPLE_PACKET and link_types:
            (length,) = struct.unpack_from(order + "I", block, 8)
            yield link_types[0], block[12:-4][:length]
        elif kind in (OLD_PACKET, ENHANCED_PACKET) and len(block) >= 32:
            fields = "H10xI" if kind == OLD_PACKET else "I8xI"
            interface, length = struct.unpack_from(order + fields, block, 8)
            if interface < len(link_types) and length <= len(block) - 32:
                yield link_types[interface], block[28 : 28 + length]
            else:
                losses[DAMAGED] += len(block)
        elif kind in (OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET):
            losses[DAMAGED] += len(block)


def _blocks(file: BinaryIO, size: int, losses: Counter[str]) -> Iterator[tuple[str, int, bytes]]:
    """Yield the byte order, the type and the bytes of each block in a pcapng file of `size` bytes.

    Reading stops at the first damaged block, and the remaining bytes are counted in `losses`.
    """
    order = ""
    done = 0
    while len(head := file.read(12)) == 12:
        if head.startswith(SECTION_START):
            order = SECTION_BYTE_ORDERS.get(head[8:], "")
        if not order:
            break
        kind, length = struct.unpack_from(order + "II", head)
        if not 12 <= length <= LARGEST_BLOCK or done + length > size:
            break
        block = head + file.read(length - 12)
        if block[-4:] != head[4:8]:  # a block ends with its length again
            break
        yield order, kind, block
        done += length
    if done < size:
        losses[DAMAGED] += size - done
