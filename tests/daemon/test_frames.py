"""A packet ring takes exactly the frames that a UDP socket would get. `make fuzz` runs this long, with sanitizers."""

import ctypes
import os
import random
import socket
import struct
from contextlib import closing

import pytest
from colocation import Host

from feedhandler.daemon.packet_ring import judge_frame

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "1"))))
SOURCE, GROUP, PORT = bytes([10, 78, 0, 1]), bytes([239, 77, 0, 1]), 59001
ETHERNET = bytes.fromhex("01005e4d0001 020000000001 0800")


def checksum(data):
    return struct.pack("!H", -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF or 0xFFFF)


def packet(payload, options=b"", fragment=0x4000, more_in_ip=0, more_in_udp=0, has_checksum=True, version=4):
    """The checksums are right for whatever lengths it claims."""
    udp_length = max(0, 8 + len(payload) + more_in_udp)
    udp = struct.pack("!HHH", 50_000, PORT, udp_length)
    covered = SOURCE + GROUP + struct.pack("!HH", 17, udp_length) + (udp + bytes(2) + payload)[:udp_length]
    udp += (checksum(covered) if has_checksum else bytes(2)) + payload
    size = 20 + len(options)
    start = struct.pack("!BxHxxHBB", version << 4 | size // 4, max(0, size + len(udp) + more_in_ip), fragment, 9, 17)
    return start + checksum(start + SOURCE + GROUP + options) + SOURCE + GROUP + options + udp


def odd_packet(draw):
    def seldom(*choices, usual=0):
        return draw.choice(choices) if draw.random() < 0.15 else usual

    made = bytearray(
        packet(
            draw.randbytes(draw.choice((0, 1, 2, 3, draw.randrange(1400)))),
            options=b"\x01" * 4 * seldom(1, 2, 10),
            fragment=seldom(0, 0x2000, 0x2001, 1, 0x8000, usual=0x4000),
            more_in_ip=seldom(-1, 1, -8, -9, 4, -2000, 2000),
            more_in_udp=seldom(-1, 1, -2, -8, -2000, 2000),
            has_checksum=draw.random() < 0.7,
            version=seldom(0, 6, usual=4),
        )
    )
    for _ in range(seldom(1, 1, 2)):
        made[draw.randrange(draw.choice((28, len(made))))] ^= 1 << draw.randrange(8)
    return bytes(made[: len(made) - seldom(1, 2, 9, 20)] + draw.randbytes(seldom(1, 4, 16)))


def judged(content, size_on_wire=None, has_checksum=True):
    """From memory of just that size, so that a sanitizer sees any read beyond it."""
    exact = memoryview((ctypes.c_uint8 * len(content)).from_buffer_copy(content)).cast("B")
    return judge_frame(exact, len(content) if size_on_wire is None else size_on_wire, has_checksum)


def test_each_kind_of_frame_has_its_verdict():
    whole = packet(b"hello")
    assert judged(whole + b"padding") == (
        "whole",
        (int.from_bytes(SOURCE), int.from_bytes(GROUP) << 16 | PORT, b"hello"),
    )
    assert judged(whole[:-1], len(whole))[0] == judged(packet(b"hello", fragment=0x2000))[0] == "cut"
    assert judged(whole[:-1] + b"O")[0] == judged(packet(b"hello", more_in_udp=1))[0] == "damaged"
    assert judged(whole[:-1] + b"O", has_checksum=False)[0] == "whole"
    assert judged(packet(b"hello", fragment=1)) == judged(whole[:19] + b"\2" + whole[20:]) == ("unaddressed", None)


@SEEDS
def test_a_frame_that_is_cut_anywhere_is_never_whole(seed):
    draw = random.Random(seed)
    for _ in range(10_000):
        content = odd_packet(draw)
        size = draw.randint(1, draw.choice((min(70, len(content)), len(content))))
        verdict, found = judged(content[:size], len(content))
        assert found is None or found[2] in content[:size]
        assert verdict != "whole" or (verdict, found) == judged(content)


@SEEDS
def test_the_checks_agree_with_the_kernels(need, seed):
    need("unshare", "nsenter", "ip")
    draw, verdicts = random.Random(seed), []
    with (
        closing(Host()) as host,
        host.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire,
        host.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind((socket.inet_ntoa(GROUP), PORT))
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, GROUP + bytes([10, 78, 0, 2]))
        listener.settimeout(10)
        for number in range(5000):
            content, mark = odd_packet(draw), b"the end of case %d" % number
            verdict, found = judged(content)
            verdicts.append(verdict)
            if content[6] & 0x3F or content[7]:  # the kernel would try to join the fragments of different cases
                assert verdict != "whole"
                continue
            for each in (content, packet(mark)):
                wire.sendto(ETHERNET + each, ("ex_a", 0))
            is_ours = verdict == "whole" and found[1] == int.from_bytes(GROUP) << 16 | PORT
            assert list(iter(lambda: listener.recv(2000), mark)) == ([found[2]] if is_ours else []), content.hex()
    assert min(map(verdicts.count, ("whole", "cut", "damaged", "unaddressed"))) > 50
