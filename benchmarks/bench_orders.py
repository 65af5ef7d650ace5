"""An EOBI product with few resting orders and with many: instructions for each message, and bytes for each order."""

import random
import re
import shutil
import struct
import subprocess
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import msgspec

from benchmarks.harness import CACHE, ROOT, Row, check, in_new_process, memory_bytes, not_run, row
from feedhandler.engine.engine import Engine
from feedhandler.eobi.builder import Builder
from feedhandler.eobi.releases import find_release
from feedhandler.handler.handler import make_feed
from feedhandler.handler.orders import with_all_levels
from feedhandler.region.region import Region
from feedhandler.region.view import RegionView
from feedhandler.simulator.benchmark import Stream

FEW, MANY, CHANGES = 1000, 1_000_000, 30_000
INSTRUMENTS, PRODUCT, START_NS = 10, 89, 1_783_000_000 * 10**9
JOINED_AT = 100  # at number 1 the engine would wait for the gap timeout, and this clock stands still
RELEASE = find_release("14.1")
CODES = {1: "B", 2: "H", 4: "I", 8: "q"}


def run() -> Iterator[Row]:
    paths = {orders: _recorded(orders) for orders in (FEW, MANY)}
    yield row(f"Memory for each of {MANY:,} resting orders", in_new_process(play, paths[MANY]), "bytes", at_most=100)
    if not shutil.which("valgrind"):
        yield not_run("Instructions for each message", "install Valgrind")
        return
    few, many = map(_instructions, paths.values())
    yield row(f"Instructions for each message, among {FEW:,} orders", few)
    yield row(f"Instructions for each message, among {MANY:,} orders", many)
    yield row("Among many / among few", many / few, "x", at_most=1.5)


class Venue:
    """The simulator would take an hour over a million orders, so this fills in built messages."""

    def __init__(self) -> None:
        self._builder, self._random = Builder(RELEASE), random.Random(1)
        self._blanks: dict[str, bytes] = {}
        self._seqs, self._packets, self._priorities = count(JOINED_AT + 1), count(1), count(START_NS)
        self._resting: list[dict[str, int]] = []

    def empty_snapshot(self) -> bytes:
        state = {"SecurityTradingStatus": 203, "ProductComplex": 1, "TotNoOrders": 0}
        messages = [self._builder.build("ProductSummary", {"MsgSeqNum": 0, "LastMsgSeqNumProcessed": JOINED_AT})]
        for number in range(INSTRUMENTS):
            own = {"MsgSeqNum": number + 1, "SecurityID": 100 + number}
            messages.append(self._builder.build("InstrumentSummary", state | own))
        return self._datagram(*messages)

    def resting(self, orders: int) -> list[bytes]:
        return [self._datagram(*(self._add(orders) for _ in range(20))) for _ in range(orders // 20)]

    def changes(self) -> list[bytes]:
        """Each is a unit of work, so each publishes a book."""
        datagrams = []
        for _ in range(CHANGES // 2):
            place = self._random.randrange(len(self._resting))
            self._resting[place], self._resting[-1] = self._resting[-1], self._resting[place]
            datagrams.append(self._datagram(self._message("OrderDelete", self._resting.pop())))
            datagrams.append(self._datagram(self._add(len(self._resting))))
        return datagrams

    def _add(self, orders: int) -> bytes:
        """More orders also spread over more levels: 16 a side for the few, and 500 for the many."""
        side, ticks = self._random.choice((1, 2)), self._random.randint(1, round(orders**0.5 / 2))
        order = {"SecurityID": 100 + self._random.randrange(INSTRUMENTS), "Side": side, "DisplayQty": 10_000}
        order |= {"Price": (10_000 + (ticks if side == 2 else -ticks)) * 10**8}
        self._resting.append(order | {"TrdRegTSTimePriority": next(self._priorities)})
        return self._message("OrderAdd", self._resting[-1])

    def _message(self, name: str, values: dict[str, int]) -> bytes:
        return self._filled(name, values | {"MsgSeqNum": next(self._seqs)})

    def _datagram(self, *messages: bytes) -> bytes:
        number = next(self._packets)
        header = {"ApplSeqNum": number, "MarketSegmentID": PRODUCT, "TransactTime": START_NS + number}
        return self._filled("PacketHeader", header | {"CompletionIndicator": 1}) + b"".join(messages)

    def _filled(self, name: str, values: dict[str, int]) -> bytes:
        if name not in self._blanks:
            self._blanks[name] = self._builder.build(name, {})
        content = bytearray(self._blanks[name])
        for slot in RELEASE.layouts[RELEASE.ids[name]].slots:
            if slot.name in values:
                struct.pack_into(f"<{CODES[slot.size]}", content, slot.offset, values[slot.name])
        return bytes(content)


def _recorded(orders: int) -> Path:
    venue, path = Venue(), CACHE / f"orders-{orders}.msgpack"
    CACHE.mkdir(parents=True, exist_ok=True)
    path.write_bytes(msgspec.msgpack.encode((orders, venue.empty_snapshot(), venue.resting(orders), venue.changes())))
    return path


def play(path: Path) -> float:
    """Returns the bytes for each resting order. Only the changes go through a Stream, which is what Valgrind counts."""
    orders, snapshot, resting, changes = msgspec.msgpack.decode(content := path.read_bytes())
    region, feed = Region(), make_feed("eobi", RELEASE)
    region.touch_ring()
    engine = Engine(region, 10**6, 10**15)
    channel = engine.add_channel(feed, "incremental", 10)
    engine.receive(engine.add_channel(feed, "snapshot", 10, is_snapshot=True), 0, snapshot, START_NS)
    stream, before = Stream([(channel, 0, datagram, START_NS) for datagram in changes]), memory_bytes("VmRSS")
    for datagram in resting:
        engine.receive(channel, 0, datagram, START_NS)
    stream.run(engine)
    after = memory_bytes("VmRSS")
    del content  # only now, so that the engine could not reuse its pages
    books = [with_all_levels(feed, book) for book in RegionView(region.memory).books()]
    found = sum(level[2] for book in books for level in book["bids"] + book["asks"])
    check(found == orders, f"the books hold {found} orders, not {orders}")
    return float((after - before) / orders)


def _instructions(path: Path) -> float:
    options = "--tool=callgrind", "--toggle-collect=__pyx_pw_*Stream_*run", f"--callgrind-out-file={path}.callgrind"
    command = ["valgrind", *options, sys.executable, "-m", "benchmarks.bench_orders", str(path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    found = re.search(r"Collected : ([1-9][0-9]*)", done.stderr)
    check(done.returncode == 0 and found, done.stderr[-300:])
    assert found
    return int(found[1]) / CHANGES


if __name__ == "__main__":
    play(Path(sys.argv[1]))
