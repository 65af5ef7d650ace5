"""The same few datagrams as capture files of several formats."""

import io
import struct

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.sources.capture.writer import ethernet_frame, write_capture

GROUP = Address.parse("224.0.50.7:59001")
DATAGRAMS = [Datagram(1_783_000_000_000_000_000 + 1000 * n, GROUP, bytes([n]) * (n + 1)) for n in range(20)]


def pcap(datagrams=DATAGRAMS):
    file = io.BytesIO()
    write_capture(file, datagrams)
    return file.getvalue()


def other_pcap(reframe, link_type=1, order="<"):
    content = struct.pack(f"{order}IHHQII", 0xA1B2C3D4, 2, 4, 0, 65535, link_type)
    for datagram in DATAGRAMS:
        frame, (seconds, ns) = reframe(ethernet_frame(datagram)), divmod(datagram.time_ns, 10**9)
        content += struct.pack(f"{order}IIII", seconds, ns // 1000, len(frame), len(frame)) + frame
    return content


def pcapng(order, offset_s=0):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    content = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    offset_option = struct.pack(f"{order}HHq", 14, 8, offset_s) if offset_s else b""
    content += block(1, struct.pack(f"{order}HHI", 1, 0, 0) + offset_option)  # microseconds
    content += block(1, struct.pack(f"{order}HHIHHB3x", 101, 0, 0, 9, 1, 9)) + block(
        5, bytes(12)
    )  # nanoseconds, raw IP
    for number, datagram in enumerate(DATAGRAMS):
        frame, ticks = ethernet_frame(datagram)[14 * (number % 2) :], datagram.time_ns // (1 if number % 2 else 1000)
        ticks -= 0 if number % 2 else offset_s * 10**6
        content += block(
            6, struct.pack(f"{order}IIIII", number % 2, *divmod(ticks, 1 << 32), len(frame), len(frame)) + frame
        )
    return content
