"""From the socket to the region, against a bare C loop and against plain Python, in a private network namespace."""

import asyncio
import ctypes
import gc
import multiprocessing
import os
import socket
import struct
import time
from collections.abc import Callable, Generator, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import add
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import uvloop
from msgspec.structs import replace
from prometheus_client import generate_latest

from benchmarks.corpora import EMDI, EOBI, EOBI_RELEASE, simulator_config
from benchmarks.eobi_structs import message_struct
from benchmarks.harness import (
    CACHE,
    CORES,
    Row,
    Samples,
    alternate,
    check,
    compiled_library,
    cpu_ns,
    not_run,
    on_core,
    row,
)
from benchmarks.wide import WideMarket
from feedhandler.base.logs import set_level
from feedhandler.config.file import Config
from feedhandler.config.settings import Network
from feedhandler.daemon.metrics import RegionCollector
from feedhandler.daemon.namespace import enter_private_network
from feedhandler.daemon.receiver import Receiver, TapType
from feedhandler.daemon.sockets import SocketOpener
from feedhandler.daemon.tap import Tap
from feedhandler.eobi.releases import find_release
from feedhandler.handler.handler import Handler
from feedhandler.region.events import HEADER
from feedhandler.region.files import books_json
from feedhandler.region.region import Region
from feedhandler.region.summary import summarize
from feedhandler.region.view import RegionView
from feedhandler.simulator.bench import Arrival, Bench
from feedhandler.simulator.benchmark import Stream

FILL = 256  # datagrams in the two sockets at a time; without privileges, their buffers take little more
TIMED = 400 * FILL  # the rest of the stream goes straight to the engine, so that the final books can be checked
PACED, PAUSE_NS = 40_000, 20_000
WIDE_PRODUCT, WIDE_INSTRUMENTS = 900, 5000
PERCENTILES = (50, 99, 99.9)
BARE, SOCKETS, SPINNING, RING = "bare loop", "sockets", "spinning on sockets", "packet ring"
WAYS = SPINNING, RING


class Cost(NamedTuple):
    """CPU time for a datagram. On loopback, the kernel receives on the sender's core."""

    sending_ns: float
    reading_ns: float


def run() -> Iterator[Row]:
    if not enter_private_network():
        yield not_run("Sockets", "this host allows no private network namespace")
        return
    gc.disable()
    set_level("error")  # capped receive buffers do not matter here
    with on_core(CORES[-1]):
        emdi = Line(EMDI.bench())
        ordinary_ns = yield from _cpu_rows("EMDI", emdi)
        yield from _latency_rows(emdi)
        yield from _poll_rows(emdi, ordinary_ns)
        eobi = Line(EOBI.bench())
        ordinary_ns = yield from _cpu_rows("EOBI", eobi)
        python_ns = Samples(tuple(eobi.python_cost().reading_ns for _ in range(3)))
        yield row("EOBI: uvloop and construct, decoding alone", python_ns, "ns")
        yield row("EOBI: uvloop and construct / socket to region", python_ns / ordinary_ns, "x")


def _cpu_rows(title: str, line: "Line") -> Generator[Row, None, float]:
    """Returns the feed's own time for a datagram on sockets."""
    contenders = {BARE: line.bare_cost} | {way: partial(line.receiver_cost, way) for way in (SOCKETS, *WAYS)}
    sending, reading = {}, {}
    for name, costs in alternate(contenders, 3).items():
        sending[name], reading[name] = map(Samples, zip(*costs.values, strict=True))
        yield row(f"{title}, {name}: CPU per datagram, on the sender's core", sending[name], "ns")
        yield row(f"{title}, {name}: on the reader's core", reading[name], "ns")
    both = {name: Samples(tuple(map(add, sending[name].values, reading[name].values))) for name in contenders}
    for way in (SOCKETS, *WAYS):
        yield row(f"{title}, {way} / {BARE}: the reader's core", reading[way] / reading[BARE], "x", at_most=1.35)
        # The sender's own system call is no cost of receiving, and would flatter the ratio.
        rest = (both[way] - sending[BARE]) / reading[BARE]
        yield row(f"{title}, {way} / {BARE}: with what it adds on the sender's core", rest, "x", at_most=1.35)
    return reading[SOCKETS].median


class Line:
    """A feed's channels, opened as the daemon would. The sender runs on the other core."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self._limits = bench, ctypes.CDLL(compiled_library("limits"))
        channels = [channel for channel in simulator_config().channels if channel.feed == bench.recording.feed]
        self._addresses = {(i, s): address for i, channel in enumerate(channels) for s, address in channel.services}
        self._sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        self._thread = ThreadPoolExecutor(1, initializer=partial(os.sched_setaffinity, 0, {CORES[0]}))
        trading = bench.recording.trading[:TIMED]
        self.fills = [
            (self.packed(part), len(part)) for i in range(0, len(trading), FILL) if (part := trading[i : i + FILL])
        ]
        self._paced = self.packed([arrival for arrival in bench.originals if arrival[0] == 0][:PACED])

    def packed(self, arrivals: Sequence[Arrival]) -> bytes:
        parts = []
        for channel, service, content, _ in arrivals:
            address = self._addresses[channel, service]
            parts += [
                struct.pack("=H2s4s8xi", socket.AF_INET, address.port.to_bytes(2), address.packed_host, len(content)),
                content,
            ]
        return b"".join(parts)

    def send(self, packed: bytes) -> int:
        """Returns the CPU time that it took."""
        return self._thread.submit(cpu_ns, partial(self._send, packed, 0, None)).result()

    def _send(self, packed: bytes, pause_ns: int, sent_ns: object) -> None:
        self._limits.send_paced(self._sender.fileno(), packed, len(packed), pause_ns, sent_ns)

    @contextmanager
    def _opened(self, way: str) -> Iterator[list[socket.socket]]:
        """Only one contender listens at a time, or the kernel would do the work of all."""
        config = simulator_config()
        network = replace(config.settings.network, packet_ring=way == RING)
        opener = SocketOpener(Config(config.path, replace(config.settings, network=network)))
        with ExitStack() as stack:
            for address in self._addresses.values():
                stack.callback(opener.leave, address)
            sockets = [stack.enter_context(opener.open_for_receiver(a, s)) for (_, s), a in self._addresses.items()]
            time.sleep(0.05)  # the kernel turns timestamps on in the background
            yield sockets

    @contextmanager
    def receiver(
        self, way: str = SOCKETS, region: Region | None = None, spins: bool = False
    ) -> Iterator[tuple[Receiver, Handler, Tap]]:
        """As the daemon's by default: with a copy of each datagram for the recorder."""
        handler, tap = self.bench.joined_handler(region, time.time_ns()), Tap()
        tap.region.touch_ring()
        receiver = Receiver(handler.engine, tap.region, (), Network().receive_buffer_bytes, spins)
        with self._opened(way) as sockets, ExitStack() as stack:
            for each, (route, address) in zip(sockets, self._addresses.items(), strict=True):
                receiver.add(each.fileno(), *route, TapType.MARKET_DATA, address)
                stack.callback(receiver.remove, each.fileno())
            yield receiver, handler, tap

    def _cost(self, drain: Callable[[int], object], fills: Sequence[tuple[bytes, int]]) -> Cost:
        times_ns = [(self.send(packed), cpu_ns(partial(drain, count))) for packed, count in fills]
        return Cost(*np.sum(times_ns, axis=0) / sum(count for _, count in fills))

    def _receive_bare(self, descriptors: Sized, count: int, seen_ns: object = None) -> None:
        received = self._limits.receive_bare(descriptors, len(descriptors), count, seen_ns)
        check(received == count, "the bare loop has lost datagrams")

    def bare_cost(self) -> Cost:
        with self._opened(SOCKETS) as sockets:
            return self._cost(partial(self._receive_bare, _descriptors(sockets)), self.fills)

    def receiver_cost(self, way: str) -> Cost:
        with self.receiver(way, spins=way != SOCKETS) as (receiver, handler, _):
            cost = self._cost(lambda _: receiver.poll(), self.fills)
        now_ns = time.time_ns()
        Stream([(*arrival[:3], now_ns) for arrival in self.bench.recording.trading[TIMED:]]).run(handler.engine)
        self.bench.check(handler)
        return cost

    def python_cost(self) -> Cost:
        """It drops duplicates and decodes, but keeps no books."""
        structs = {number: message_struct(layout) for number, layout in find_release(EOBI_RELEASE).layouts.items()}
        seen, loop = set[bytes](), uvloop.new_event_loop()
        left = 0

        class Protocol(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, _: object) -> None:
                nonlocal left
                if data[:16] not in seen:
                    seen.add(data[:16])
                    while data:
                        message = structs[int.from_bytes(data[2:4], "little")].parse(data)
                        data = data[message.BodyLen :]
                left -= 1
                if not left:
                    loop.stop()

        def drain(count: int) -> None:
            nonlocal left
            left = count
            loop.run_forever()

        with self._opened(SOCKETS) as sockets:
            ends = [loop.run_until_complete(loop.create_datagram_endpoint(Protocol, sock=s.dup())) for s in sockets]
            cost = self._cost(drain, self.fills[:100])
            for transport, _ in ends:
                transport.close()
            loop.run_until_complete(asyncio.sleep(0))
        loop.close()
        return cost

    def bare_waits_ns(self) -> Sequence[int]:
        """It asks only the two sockets that get anything."""
        sent_ns, seen_ns = (ctypes.c_int64 * PACED)(), (ctypes.c_int64 * PACED)()
        with self._opened(SOCKETS) as sockets:
            sending = self._thread.submit(self._send, self._paced, PAUSE_NS, sent_ns)
            self._receive_bare(_descriptors(sockets[:2]), PACED, seen_ns)
            sending.result()
        return [seen - sent for sent, seen in zip(sent_ns, seen_ns, strict=True)]

    def receiver_waits_ns(self, way: str) -> Sequence[int]:
        sent_ns, (ours, theirs) = (ctypes.c_int64 * PACED)(), socket.socketpair()
        with ours, theirs, self.receiver(way, spins=True) as (receiver, handler, tap):
            self._thread.submit(self._send, self._paced, PAUSE_NS, sent_ns)
            self._thread.submit(theirs.send, b".")
            receiver.spin(ours.fileno())
            receiver.poll()
        copies = [HEADER.unpack_from(record) for records in iter(tap.events, []) for record in records]
        handled_ns = [handled for _, kind, *_, handled, _, _, _, _, _ in copies if kind == TapType.MARKET_DATA]
        check(len(handled_ns) == PACED and not summarize(RegionView(handler.engine.region.memory)).recoveries, "loss")
        waits = [handled - sent for sent, handled in zip(sent_ns, handled_ns, strict=True) if handled]
        check(len(waits) > 0.9 * PACED, "too few datagrams gave an event")
        return waits


def _descriptors(sockets: Sequence[socket.socket]) -> Sized:
    return (ctypes.c_int * len(sockets))(*(each.fileno() for each in sockets))


def _latency_rows(line: Line) -> Iterator[Row]:
    contenders = {BARE: line.bare_waits_ns} | {way: partial(line.receiver_waits_ns, way) for way in WAYS}
    waits = {name: rounds.values for name, rounds in alternate(contenders, 7).items()}
    for percentile in PERCENTILES:
        times = {name: Samples(tuple(np.percentile(each, percentile) for each in waits[name])) for name in waits}
        for name, each in times.items():
            yield row(f"From send to {'sight' if name == BARE else 'event'}, {name}, p{percentile}", each, "ns")
        for way in WAYS if percentile == 50 else ():
            target = 1 if way == RING else None
            yield row(f"From send, {way} / {BARE}, p50", times[way] / times[BARE], "x", at_most=target)
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    shares = np.geomspace(1, 0.001, 300)
    for name, rounds in waits.items():
        axes.plot(1 / shares, np.quantile(np.concatenate(rounds), 1 - shares) / 1000, label=name)
    axes.set(xscale="log", yscale="log", xlabel="percentile", ylabel="µs after send")
    axes.set_xticks([2, 10, 100, 1000], ["50", "90", "99", "99.9"])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(CACHE / "latency.png", dpi=100)


def _poll_rows(line: Line, ordinary_ns: float) -> Iterator[Row]:
    """Datagrams come 16 at a time. The longest poll of a round is given in the time of ordinary datagrams."""
    for title, longest_ns in (
        ("while /metrics and /books are rendered", _while_fetched),
        ("in a recovery of 5,000 books", _in_recovery),
    ):
        longest = Samples(tuple(_on_new_engine(line, longest_ns) / ordinary_ns for _ in range(5)))
        yield row(f"Longest poll() {title}", longest, "datagrams", at_most=500)


def _on_new_engine(line: Line, longest_ns: Callable[[Line, Receiver, Handler], int]) -> int:
    """The engines share the bench's feed, so each must be gone before the next is made."""
    with line.receiver(region=Region(shared=longest_ns is _while_fetched)) as (receiver, handler, _):
        return longest_ns(line, receiver, handler)


def _longest_poll_ns(line: Line, receiver: Receiver, arrivals: Sequence[Arrival]) -> int:
    longest_ns = 0
    for start in range(0, len(arrivals), 16):
        line.send(line.packed(arrivals[start : start + 16]))
        longest_ns = max(longest_ns, cpu_ns(receiver.poll))
    return longest_ns


def _while_fetched(line: Line, receiver: Receiver, handler: Handler) -> int:
    parent_id = os.getpid()

    def fetch() -> None:
        os.sched_setaffinity(0, {CORES[0]})
        view = RegionView(handler.engine.region.memory)
        while generate_latest(RegionCollector(view)) and books_json(view.books()) and os.getppid() == parent_id:
            pass

    service = multiprocessing.get_context("fork").Process(target=fetch)
    service.start()
    try:
        time.sleep(0.5)
        _longest_poll_ns(line, receiver, line.bench.recording.trading[:100_000])  # the fork has left pages to copy
        longest_ns = _longest_poll_ns(line, receiver, line.bench.recording.trading[100_000:150_000])
        check(service.is_alive(), "the fetching has failed")
        return longest_ns
    finally:
        service.kill()


def _in_recovery(line: Line, receiver: Receiver, handler: Handler) -> int:
    market = WideMarket()

    def cycle() -> list[Arrival]:
        return [(1, 0, each, 0) for each in market.snapshots(WIDE_PRODUCT, WIDE_INSTRUMENTS)]

    def changes() -> list[Arrival]:
        return [(0, 0, market.change(WIDE_PRODUCT, each), 0) for each in range(0, WIDE_INSTRUMENTS, 5)]

    _longest_poll_ns(line, receiver, [(0, 0, market.beacon(WIDE_PRODUCT), 0), *cycle(), *changes()])
    market.change(WIDE_PRODUCT, 0)  # lost
    after_loss, snapshots, later = changes(), cycle(), changes()
    longest_ns = _longest_poll_ns(line, receiver, after_loss[:1])
    time.sleep(0.01)
    longest_ns = max(longest_ns, _longest_poll_ns(line, receiver, after_loss[1:] + later + snapshots))
    summary = summarize(RegionView(handler.engine.region.memory))
    check(summary.recoveries == 1 and summary.live_products == summary.products, "the product has not recovered")
    return longest_ns
