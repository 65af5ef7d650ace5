"""Writes datagrams as a nanosecond pcap of Ethernet frames, which tcpreplay can send as they are."""

import gzip
import struct
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO

import construct as c
import zstandard

from feedhandler.capture.formats import PCAP_NANOSECONDS
from feedhandler.capture.frames import ETHERNET, IPV4, UDP, Datagram

SOURCE_MAC = bytes([0x02, 0, 0, 0, 0, 1])
SOURCE_HOST = bytes([10, 77, 0, 1])
SOURCE_PORT = 50_000

FILE_HEADER = c.Struct(
    "magic" / c.Const(PCAP_NANOSECONDS, c.Int32ul),
    "major_version" / c.Const(2, c.Int16ul),
    "minor_version" / c.Const(4, c.Int16ul),
    c.Padding(8),
    "snap_length" / c.Const(0x40000, c.Int32ul),
    "link_type" / c.Const(ETHERNET, c.Int32ul),
)
RECORD_HEADER = struct.Struct("<IIII")
IP_HEADER = struct.Struct("!BBHHHBBH4s4s")
UDP_HEADER = struct.Struct("!HHHH")


def open_compressed(file: BinaryIO, suffix: str) -> AbstractContextManager[Any]:
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", fileobj=file, mtime=0)  # without name and time, the bytes repeat
    return zstandard.ZstdCompressor().stream_writer(file, closefd=False) if suffix == ".zst" else nullcontext(file)


def write_capture(file: BinaryIO, datagrams: Iterable[Datagram]) -> int:
    """Returns how many it wrote."""
    file.write(FILE_HEADER.build({}))
    count = 0
    for datagram in datagrams:
        count += 1
        frame = ethernet_frame(datagram)
        file.write(RECORD_HEADER.pack(*divmod(datagram.time_ns, 10**9), len(frame), len(frame)) + frame)
    return count


def ethernet_frame(datagram: Datagram) -> bytes:
    host, port = datagram.destination
    udp = UDP_HEADER.pack(SOURCE_PORT, port, UDP_HEADER.size + len(datagram.payload), 0) + datagram.payload

    def ip_header(checksum: int) -> bytes:
        return IP_HEADER.pack(0x45, 0, IP_HEADER.size + len(udp), 0, 0x4000, 32, UDP, checksum, SOURCE_HOST, host)

    group_mac = bytes([0x01, 0x00, 0x5E, host[1] & 0x7F, host[2], host[3]])  # RFC 1112
    return group_mac + SOURCE_MAC + IPV4 + ip_header(-int.from_bytes(ip_header(0)) % 0xFFFF) + udp
