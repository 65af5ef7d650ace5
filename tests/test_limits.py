"""Past each limit of docs/reliability.md comes a refusal or a recovery, within a cap on memory and time."""

import functools
import multiprocessing
import resource
import socket
import struct
import zipfile
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from colocation import Daemon, ThisHost, free_port, write_config
from simulation import ROOT
from story import INSTRUMENT, OTHER, PRODUCT, DepthStory, EobiStory, add, bid, pick

from feedhandler.base.errors import InputError
from feedhandler.fast.catalog import load_template_sets
from feedhandler.region.region import Region
from feedhandler.sources.capture.reader import Captures

MORE_ADDRESS_SPACE, CPU_S = 1500 << 20, 30  # an engine reserves 850 MB of it
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def capped(test):
    def within_caps(*arguments, **fixtures):
        with open("/proc/self/statm") as sizes:  # noqa: PTH123
            used = int(sizes.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MORE_ADDRESS_SPACE,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))
        test(*arguments, **fixtures)

    @functools.wraps(test)
    def in_a_child(*arguments, **fixtures):
        child = multiprocessing.get_context("fork").Process(target=within_caps, args=arguments, kwargs=fixtures)
        child.start()
        child.join()
        assert child.exitcode == 0

    return in_a_child


DOUBLING = "".join(
    f'<template name="T{n}" id="{n}"><templateRef name="T{n + 1}"/><templateRef name="T{n + 1}"/></template>'
    for n in range(1, 30)
)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (lambda: " " * (33 << 20), "larger than 32 MiB"),
        (lambda: "<a>" * 100_000, "nested more than 64 deep"),
        (lambda: f'{DOUBLING}<template name="T30" id="30"><int32 name="a"/></template>', "fields"),
    ],
    ids=["size", "nesting", "references"],
)
@capped
def test_xml(tmp_path, text, error):
    (tmp_path / "big.xml").write_text(f"<templates>{text()}</templates>")
    with pytest.raises(InputError, match=rf"big\.xml.*{error}"):
        load_template_sets([tmp_path / "big.xml"])


@capped
def test_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("big.xml", bytes(257 << 20))
    with pytest.raises(InputError, match="256 MiB"):
        load_template_sets([tmp_path / "big.zip"])


@capped
def test_a_capture_record(tmp_path):
    header = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1)
    (tmp_path / "big.pcap").write_bytes(header + struct.pack("<4I", 1, 0, 0xFFFFFFFF, 0xFFFFFFFF) + bytes(1 << 20))
    with Captures([tmp_path / "big.pcap"]) as captures:
        assert list(captures) == [] and "claims 4294967295 bytes" in captures.warnings[0]


@capped
def test_products():
    story = DepthStory("emdi").go_live()
    for start in range(1000, 18_000, 100):
        beacons = (("Beacon", {"SenderSubID": n, "LastMsgSeqNumProcessed": 5}) for n in range(start, start + 100))
        story.receive(story.datagram(*beacons))
    story.receive(story.depth(bid("7")))
    assert (story.summary.products, story.prices()) == (16_384, ["7"])
    assert "no room" in story.events("bad_datagram")[0]["error"]


@capped
def test_senders():
    story = DepthStory("emdi").go_live()
    true_sender = story.sender
    for number in range(200, 2000):
        story.new_sender(number)
        story.receive(story.datagram())
    story.sender = true_sender
    story.wait(1000)
    story.receive(story.depth(bid("7")))
    story.wait()
    story.receive(story.snapshot(bid("7")))
    assert story.prices() == ["7"]


@capped
def test_instruments():
    story = DepthStory("emdi", region=Region(books_capacity=1 << 16)).go_live()
    story.receive(*(story.depth(bid("1", of=number)) for number in range(1000)), story.depth(bid("7")))
    assert set(pick(story.events("bad_update"), "reason")) == {"out_of_room"} and story.prices() == ["7"]


@capped
def test_buffered_messages():
    """Far more than the pool holds, for a book that waits for its snapshot."""
    story = DepthStory("emdi", pool_size=1 << 16).go_live()
    story.receive(*(story.depth(bid(number, of=OTHER)) for number in range(3000)))
    story.receive(story.snapshot(bid("7", of=OTHER), of=OTHER))
    assert story.prices(security_id=OTHER) == ["7"]


@capped
def test_orders():
    story, count = EobiStory().go_live(), 1024
    layout = story.builder.release.layouts[story.builder.release.ids["OrderAdd"]]
    for first in range(1, (1 << 22) + 2, count):
        header = story.datagram([]).payload
        orders = np.frombuffer(one_order(story) * count, np.uint8).reshape(count, -1).copy()
        for name, start in (("MsgSeqNum", 1000 + first), ("TrdRegTSTimePriority", first)):
            slot, numbers = layout.find(name), np.arange(start, start + count, dtype="<i8")
            orders[:, slot.offset : slot.offset + slot.size] = numbers.view(np.uint8).reshape(count, 8)[:, : slot.size]
        story.engine.receive(story.channels[0], 0, header + orders.tobytes(), story.now_ns)
    assert (pick(story.events("bad_update"), "reason"), story.prices()) == (["out_of_room"], "stale")
    story.sender.seqs[PRODUCT] += (1 << 22) + count
    story.receive(*story.snapshot({INSTRUMENT: [], OTHER: []}))
    assert story.prices() == []


@functools.cache
def one_order(story):
    name, values = add("5", 1, 1)
    return story.builder.build(name, values | {"SecurityID": INSTRUMENT})


def test_http_clients_that_stall_or_flood_delay_nobody(tmp_path):
    text = (ROOT / "config" / "loopback.toml").read_text().replace("../templates", str(ROOT / "templates"))
    port = free_port()
    text = text.replace(":59001", f":{port}").replace(":59000", f":{port}")
    config = write_config(tmp_path, f'{text}[http]\nlisten = "127.0.0.1:{port}"\n[shared_memory]\nenabled = false\n')
    with Daemon(ThisHost, config) as daemon, ExitStack() as stack:
        stalled = [stack.enter_context(socket.create_connection(config.http_address, 30)) for _ in range(200)]
        for client in stalled:
            with suppress(ConnectionError):
                client.send(b"GET /books HT")
        assert daemon.get("/metrics")[0] == 200
        assert is_closed(stalled[0])
        for request in (
            b"GET /" + b"x" * 20_000,
            b"POST /books HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n" + bytes(1 << 20),
        ):
            with socket.create_connection(config.http_address, 30) as client:
                with suppress(ConnectionError):
                    client.sendall(request)
                assert is_closed(client)
        assert daemon.get("/healthz")[0] == 200


def is_closed(client):
    """It raises TimeoutError if the daemon keeps the connection."""
    with suppress(ConnectionError):
        return b" 200 " not in b"".join(iter(lambda: client.recv(4096), b""))
    return True
