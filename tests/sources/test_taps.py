"""Frames as taps, switches and mirrors hand them on. tshark confirms that they are built as those build them."""

import random
import shutil
import struct
import subprocess
import zlib

import pytest
from capture_files import DATAGRAMS, other_pcap
from exporting import run

from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.scan import Scanner
from feedhandler.sources.capture.writer import ethernet_frame

MACS = bytes.fromhex("020000000002 020000000001")
CAPTURED_S = DATAGRAMS[0].time_ns // 10**9


def ipv4(protocol, content, fragment=0):
    header = struct.pack("!BxHxxHBBxx4s4s", 0x45, 20 + len(content), fragment, 9, protocol, b"\n\0\0\1", b"\n\0\0\2")
    return MACS + b"\x08\0" + header + content


def ipv6(protocol, content):
    return MACS + b"\x86\xdd" + struct.pack("!IHBB32x", 6 << 28, len(content), protocol, 9) + content


def gre(kind, content, flags=0, ip=ipv4):
    return ip(47, struct.pack("!HH", flags, kind) + bytes(4 * flags.bit_count()) + content)


def udp(port, content, ip=ipv4):
    return ip(17, struct.pack("!HHHxx", 50000, port, 8 + len(content)) + content)


def vxlan(frame, port=4789, ip=ipv4):
    return udp(port, b"\x08\0\0\0\0\0\7\0" + frame, ip)


def erspan_3(frame, health=0, subheader=b""):
    return gre(0x22EB, struct.pack("!HH6xH", 0x2000, health << 11, bool(subheader)) + subheader + frame, 0x1000)


def arista(frame, version=0x0110, seconds=CAPTURED_S):
    stamp = struct.pack("!II", seconds, 123)
    return frame[:12] + struct.pack("!HHH", 0xD28B, 1, version) + stamp[2 * bool(version & 0x20) :] + frame[12:]


def with_checksum(frame):
    return frame + struct.pack("<I", zlib.crc32(frame))


def metamako(frame, extensions=b"", flags=1):
    stamp = struct.pack("!IIBHB", CAPTURED_S - 2, 123, flags | 2 * bool(extensions), 7, 1)
    return with_checksum(frame.ljust(60, b"\0")) + extensions + stamp


def tagged(frame):
    return frame[:12] + b"\x81\0\0\7" + frame[12:]


WRAPPINGS = {
    "arista-64": arista,
    "arista-48-before-vlan": lambda frame: arista(tagged(frame), 0x0020),
    "arista-after-vlan": lambda frame: tagged(arista(frame)),
    "metamako": metamako,
    "gre-ip": lambda frame: gre(0x0800, frame[14:]),
    "gre-ethernet-all-options": lambda frame: gre(0x6558, frame, 0xB000),
    "gre-over-ipv6": lambda frame: gre(0x6558, frame, ip=ipv6),
    "erspan-1": lambda frame: gre(0x88BE, frame),
    "erspan-2": lambda frame: gre(0x88BE, b"\x10" + bytes(7) + tagged(frame), 0x1000),
    "erspan-3": erspan_3,
    "erspan-3-subheader": lambda frame: erspan_3(frame, subheader=b"\x0c" + bytes(7)),
    "vxlan": vxlan,
    "vxlan-over-ipv6": lambda frame: vxlan(frame, ip=ipv6),
    "ip-in-ip": lambda frame: ipv4(4, frame[14:]),
    "snap": lambda frame: MACS + struct.pack("!H", len(frame) - 6) + b"\xaa\xaa\3\0\0\0" + frame[12:],
    "nested": lambda frame: tagged(vxlan(erspan_3(arista(frame)))),
}


def read(tmp_path, reframe, tap=None, link_type=1):
    (tmp_path / "tap.pcap").write_bytes(other_pcap(reframe, link_type))
    with Captures([tmp_path / "tap.pcap"], tap) as captures:
        return list(captures), [warning.removeprefix(f"{tmp_path}/tap.pcap: ") for warning in captures.warnings]


@pytest.mark.parametrize("wrap", [*WRAPPINGS.values(), lambda f: vxlan(f, 8472)], ids=[*WRAPPINGS, "linux-vxlan"])
def test_the_datagrams_are_found_under_every_wrapping(tmp_path, wrap):
    assert read(tmp_path, wrap) == (DATAGRAMS, [])


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_finds_them_too(tmp_path):
    path = tmp_path / "all.pcap"
    path.write_bytes(other_pcap(bytes)[:24] + b"".join(other_pcap(wrap)[24:] for wrap in WRAPPINGS.values()))
    command = ["tshark", "-r", path, "-T", "fields", "-E", "occurrence=l", "-e", "udp.dstport", "-e", "udp.payload"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == [f"59001\t{datagram.payload.hex()}" for datagram in DATAGRAMS] * len(WRAPPINGS)


@pytest.mark.parametrize("tag", [b"\0\x18", b"\x45\0"], ids=["plain", "like-ip"])
def test_the_rest_of_a_vlan_tag_in_a_cooked_capture_is_passed_over(tmp_path, tag):
    assert read(tmp_path, lambda frame: frame[12:14] + bytes(18) + tag + frame[12:], link_type=276) == (DATAGRAMS, [])


def test_what_follows_a_truncated_mirror_does_not_pass_for_its_end(tmp_path):
    datagrams, _ = read(tmp_path, lambda frame: with_checksum(erspan_3(frame[:-1])))
    assert all("raise the snap length" in datagram.problem for datagram in datagrams) and len(datagrams) == 20


@pytest.mark.parametrize(
    ("tap", "wrap", "seconds"),
    [
        ("arista", lambda frame: arista(frame, 0x0110, CAPTURED_S + 37), 37),
        ("arista", lambda frame: arista(frame, 0x0010, CAPTURED_S + 37), 0),
        ("arista", lambda frame: arista(frame, 0x0010, CAPTURED_S - 1), -1),
        ("arista", lambda frame: arista(frame, 0x0120, CAPTURED_S + 30_000), 30_000),
        ("arista", lambda frame: arista(frame, 0x0121, CAPTURED_S - 30_000), -30_000),
        ("arista", lambda frame: vxlan(arista(frame)), 0),
        ("metamako", metamako, -2),
        ("metamako", lambda frame: with_checksum(metamako(frame, b"\0\0\7\x20")), -2),
    ],
    ids=["utc", "tai", "utc-called-tai", "48-ahead", "48-behind", "mirrored", "trailer", "extended-with-checksum"],
)
def test_on_request_the_time_is_that_of_the_tap(tmp_path, tap, wrap, seconds):
    stamped = [datagram._replace(time_ns=(CAPTURED_S + seconds) * 10**9 + 123) for datagram in DATAGRAMS]
    assert read(tmp_path, wrap, tap) == (stamped, [])


@pytest.mark.parametrize(("tap", "wrap"), [("arista", metamako), ("metamako", arista), ("metamako", with_checksum)])
def test_a_missing_stamp_is_reported(tmp_path, tap, wrap):
    warning = f"datagrams without {tap.title()}'s timestamp keep the capture's time: 20"
    assert read(tmp_path, wrap, tap) == (DATAGRAMS, [warning])


@pytest.mark.parametrize(
    ("reframe", "kind"),
    [
        (lambda frame: MACS + b"\x88\x47\0\0\1\x40" + frame[14:], "MPLS"),
        (lambda frame: MACS + b"\x12\x34" + frame[12:], "EtherType 0x1234"),
        (lambda frame: frame[:14] + b"\0\x18" + frame[12:], "without a valid IPv4 header"),
        (lambda frame: frame[:30], "cut off within the headers"),
        (lambda frame: frame[:21] + b"\x10" + frame[22:], "later IP fragments"),
        (lambda frame: arista(frame, 0x0030), "Arista's header of subtype 1 or of an unknown version"),
        (lambda frame: gre(0x880B, frame), "EtherType 0x880B"),
        (lambda frame: ipv4(50, frame), "IPsec"),
        (lambda frame: udp(6081, b"\0\0\x65\x58\0\0\7\0" + frame), "Geneve"),
        (lambda frame: erspan_3(frame, health=3), "damaged on the wire"),
        (lambda frame: metamako(frame, flags=0), "damaged on the wire"),
        (lambda frame: MACS + b"\x81\0\0\7" * 16 + frame[12:], "with over 16 headers"),
    ],
)
def test_frames_that_may_hold_the_feed_are_counted_by_kind(tmp_path, reframe, kind):
    datagrams, [warning] = read(tmp_path, reframe, "metamako")
    assert not datagrams and warning.startswith(f"frames that may hold the feed were not read: 20 {kind}")


@pytest.mark.parametrize(("ether_type", "status", "kind"), [(b"\x08\x06", 0, "20 ARP"), (b"\x88\xe5", 1, "20 MACsec")])
def test_a_command_names_what_it_skips_and_fails_only_if_that_may_hold_the_feed(tmp_path, ether_type, status, kind):
    (tmp_path / "tap.pcap").write_bytes(other_pcap(lambda frame: MACS + ether_type + frame[14:]))
    done = run("decode", tmp_path / "tap.pcap", "--eobi-release", "14.1", status=status)
    assert kind in done.stderr


@pytest.mark.parametrize("tap", ["arista", "metamako"])
def test_a_damaged_frame_is_a_datagram_or_is_counted(tap):
    draw, scanner = random.Random(1), Scanner(tap)
    for wrap in WRAPPINGS.values():
        frame = wrap(ethernet_frame(DATAGRAMS[5]))
        for size in [*range(len(frame)), *[len(frame)] * 300]:
            damaged = bytearray(frame)
            damaged[draw.randrange(len(frame))] = draw.choice([0, 255, draw.randrange(256)])
            found = list(scanner.frame(CAPTURED_S * 10**9, 1, bytes(damaged[:size])))
            assert len(found) + sum(scanner.take_counts()[0].values()) == 1
            assert all(datagram.payload in damaged[:size] and datagram.time_ns >= 0 for datagram in found)
