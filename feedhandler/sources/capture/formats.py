"""The datagrams in a pcap or pcapng file."""

import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple

from feedhandler.base.compressed import FileDamaged
from feedhandler.sources.blocks import Found
from feedhandler.sources.capture.scan import Scanner
from feedhandler.sources.capture.stream import ByteStream

MAX_RECORD_BYTES = 16 << 20
PCAP_NANOSECONDS = 0xA1B23C4D
PCAP_UNITS_NS = {0xA1B2C3D4: 1000, PCAP_NANOSECONDS: 1}
SECTION_HEADER = b"\x0a\x0d\x0d\x0a"
BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
NATIVE_ORDER = "<" if sys.byteorder == "little" else ">"
INTERFACE_BLOCK, OLD_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, ENHANCED_PACKET_BLOCK = 1, 2, 3, 6
RESOLUTION_OPTION, OFFSET_OPTION = 9, 14


class Frames(NamedTuple):
    number: int
    link_type: int
    datagrams: Found


def read_frames(stream: ByteStream, scanner: Scanner) -> Iterator[Frames]:
    """Reads the file's header at once, so that a wrong file shows before anything is done."""
    if not stream.holds(1):
        raise FileDamaged("the file is empty")
    magic = stream.read(4)
    if magic == SECTION_HEADER:
        return _pcapng_frames(stream, scanner, _section_byte_order(stream))
    for order in "<>":
        if unit_ns := PCAP_UNITS_NS.get(struct.unpack(f"{order}I", magic)[0]):
            # The upper half of the link type says whether frames end in a checksum.
            link_type = struct.unpack(f"{order}16xI", stream.read(20))[0] & 0xFFFF
            return _pcap_frames(stream, scanner, order, unit_ns, link_type)
    raise FileDamaged(f"it starts with {magic.hex(' ')}, which is neither pcap nor pcapng, plain or compressed")


def _pcap_frames(stream: ByteStream, scanner: Scanner, order: str, unit_ns: int, link_type: int) -> Iterator[Frames]:
    record_header, is_swapped = struct.Struct(f"{order}IIII"), order != NATIVE_ORDER
    while stream.holds(1):
        datagrams, count, stream.position = scanner.pcap(stream.buffer, stream.position, is_swapped, unit_ns, link_type)
        if count:
            yield Frames(count, link_type, datagrams)
            continue
        seconds, fraction, size, _ = record_header.unpack(stream.read(record_header.size))
        if size > MAX_RECORD_BYTES:
            raise FileDamaged(f"the next record claims {size} bytes")
        yield Frames(1, link_type, scanner.frame(seconds * 10**9 + fraction * unit_ns, link_type, stream.read(size)))


def _pcapng_frames(stream: ByteStream, scanner: Scanner, order: str) -> Iterator[Frames]:
    interfaces: list[tuple[int, int, int]] = []
    plain: dict[int, tuple[int, int]] = {}  # those that have had a packet, and whose times need only a factor
    time_ns = link_type = 0
    while stream.holds(1):
        datagrams, count, end, last_ns = scanner.pcapng(stream.buffer, stream.position, order != NATIVE_ORDER, plain)
        if count:
            stream.position, time_ns = end, last_ns
            yield Frames(count, link_type, datagrams)
            continue
        start = stream.read(4)
        if start == SECTION_HEADER:
            order, interfaces, plain = _section_byte_order(stream), [], {}
            stream.descriptions += 1
            continue
        kind, body = struct.unpack(f"{order}I", start)[0], _block_body(stream, order, stream.read(4))
        try:
            if kind == INTERFACE_BLOCK:
                interfaces.append(_interface(body, order))
                stream.descriptions += 1
            elif kind in (ENHANCED_PACKET_BLOCK, OLD_PACKET_BLOCK):
                layout = f"{order}IIII4x" if kind == ENHANCED_PACKET_BLOCK else f"{order}H2xIII4x"
                index, high, low, size = struct.unpack_from(layout, body)
                link_type, ticks_per_second, offset_seconds = interfaces[index]
                time_ns = (high << 32 | low) * 10**9 // ticks_per_second + offset_seconds * 10**9
                if not 0 <= time_ns < 1 << 62:
                    raise FileDamaged("the next packet has an impossible time")
                if not offset_seconds and 10**9 % ticks_per_second == 0:
                    plain[index] = link_type, 10**9 // ticks_per_second
                yield Frames(1, link_type, scanner.frame(time_ns, link_type, body[20 : 20 + size]))
            elif kind == SIMPLE_PACKET_BLOCK:  # has no time of its own
                yield Frames(1, interfaces[0][0], scanner.frame(time_ns, interfaces[0][0], body[4:]))
        except (struct.error, IndexError):
            raise FileDamaged("the next block is too short, or names an unknown interface") from None


def _section_byte_order(stream: ByteStream) -> str:
    length, magic = stream.read(4), stream.read(4)
    if magic not in BYTE_ORDERS:
        raise FileDamaged("a pcapng section has no byte order mark")
    _block_body(stream, BYTE_ORDERS[magic], length, already_read=4)
    return BYTE_ORDERS[magic]


def _block_body(stream: ByteStream, order: str, length_field: bytes, already_read: int = 0) -> bytes:
    length = struct.unpack(f"{order}I", length_field)[0]
    if length % 4 or not 12 + already_read <= length <= MAX_RECORD_BYTES:
        raise FileDamaged(f"the next block claims {length} bytes")
    body = stream.read(length - 12 - already_read)
    if stream.read(4) != length_field:
        raise FileDamaged("the two lengths of the next block differ")
    return body


def _interface(body: bytes, order: str) -> tuple[int, int, int]:
    """Its link type, its ticks in a second, and the seconds to add to its times."""
    ticks_per_second, offset_seconds, position = 10**6, 0, 8
    while position < len(body):
        code, size = struct.unpack_from(f"{order}HH", body, position)
        if code == RESOLUTION_OPTION:
            is_binary, power = divmod(body[position + 4], 0x80)
            ticks_per_second = (2 if is_binary else 10) ** power
        elif code == OFFSET_OPTION:
            offset_seconds = struct.unpack_from(f"{order}q", body, position + 4)[0]
        position += 4 + (size + 3) // 4 * 4
    return struct.unpack_from(f"{order}H", body)[0], ticks_per_second, offset_seconds
