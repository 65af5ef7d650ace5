"""From the socket to the region, against a bare C loop and against plain Python, in a private network namespace."""

import asyncio
import ctypes
import gc
import multiprocessing
import os
import socket
import struct
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import uvloop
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

FILL = 256  # datagrams in the two sockets at a time; without privileges, their buffers take little more
PACED, PAUSE_NS = 40_000, 20_000
WIDE_PRODUCT, WIDE_INSTRUMENTS = 900, 5000
PERCENTILES = (50, 99, 99.9)


def run() -> Iterator[Row]:
    if not enter_private_network():
        yield not_run("Sockets", "this host allows no private network namespace")
        return
    gc.disable()
    with on_core(CORES[-1]):
        emdi = Line(EMDI.bench())
        times = alternate({"bare": emdi.bare_ns, "ours": emdi.receiver_ns}, 3)
        yield from _cpu_rows("EMDI", times)
        yield from _latency_rows(emdi)
        yield from _poll_rows(emdi, times["ours"].median)
        eobi = Line(EOBI.bench())
        times = alternate({"bare": eobi.bare_ns, "ours": eobi.receiver_ns, "python": eobi.python_ns}, 3)
        yield from _cpu_rows("EOBI", times)
        yield row("EOBI: uvloop and construct, decoding alone", times["python"], "ns")
        yield row("EOBI: uvloop and construct / socket to region", times["python"] / times["ours"], "x")


def _cpu_rows(title: str, times: dict[str, Samples]) -> Iterator[Row]:
    yield row(f"{title}: the bare loop, CPU per datagram", times["bare"], "ns")
    yield row(f"{title}: socket to region, CPU per datagram", times["ours"], "ns")
    yield row(f"{title}: socket to region / the bare loop", times["ours"] / times["bare"], "x", at_most=1.5)


class Line:
    """A feed's channels, on the sockets that the daemon would open. The sender runs on the other core."""

    def __init__(self, bench: Bench) -> None:
        config, self.bench, self._limits = simulator_config(), bench, ctypes.CDLL(compiled_library("limits"))
        channels, opener = [c for c in config.channels if c.feed == bench.recording.feed], SocketOpener(config)
        self._addresses = {(i, s): address for i, channel in enumerate(channels) for s, address in channel.services}
        self._sockets = {route: opener.open(address, route[1]) for route, address in self._addresses.items()}
        self._pair = self._sockets[0, 0], self._sockets[0, 1]
        self._sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        self._thread = ThreadPoolExecutor(1, initializer=partial(os.sched_setaffinity, 0, {CORES[0]}))
        trading = bench.recording.trading
        self.fills = [
            (self.packed(part), len(part)) for i in range(0, len(trading), FILL) if (part := trading[i : i + FILL])
        ]

    def packed(self, arrivals: Sequence[Arrival]) -> bytes:
        parts = []
        for channel, service, content, _ in arrivals:
            address = self._addresses[channel, service]
            parts += [
                struct.pack("=H2s4s8xi", socket.AF_INET, address.port.to_bytes(2), address.packed_host, len(content)),
                content,
            ]
        return b"".join(parts)

    def send(self, packed: bytes) -> None:
        self._thread.submit(self._send, packed, 0).result()

    def _send(self, packed: bytes, pause_ns: int) -> None:
        self._limits.send_paced(self._sender.fileno(), packed, len(packed), pause_ns)

    def receiver(self, region: Region | None = None) -> tuple[Receiver, Handler, Tap]:
        """As the daemon's by default: with a copy of each datagram for the recorder."""
        handler, tap = self.bench.joined_handler(region, time.time_ns()), Tap()
        tap.region.touch_ring()
        receiver = Receiver(handler.engine, tap.region)
        for route, each in self._sockets.items():
            receiver.add(each.fileno(), *route, TapType.MARKET_DATA)
        return receiver, handler, tap

    def _drained_ns(self, drain: Callable[[int], object], fills: Sequence[tuple[bytes, int]]) -> float:
        total_ns = 0
        for packed, count in fills:
            self.send(packed)
            total_ns += cpu_ns(partial(drain, count))
        return total_ns / sum(count for _, count in fills)

    def _receive_bare(self, count: int, waits: object = None) -> None:
        received = self._limits.receive_bare(*(each.fileno() for each in self._pair), count, waits)
        check(received == count, "the bare loop has lost datagrams")

    def bare_ns(self) -> float:
        return self._drained_ns(self._receive_bare, self.fills)

    def receiver_ns(self) -> float:
        receiver, handler, _ = self.receiver()
        duration_ns = self._drained_ns(lambda _: receiver.poll(), self.fills)
        self.bench.check(handler)
        return duration_ns

    def python_ns(self) -> float:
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

        ends = [loop.run_until_complete(loop.create_datagram_endpoint(Protocol, sock=s.dup())) for s in self._pair]
        duration_ns = self._drained_ns(drain, self.fills[:100])
        for transport, _ in ends:
            transport.close()
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()
        return duration_ns

    def bare_waits_ns(self) -> Sequence[int]:
        waits = array("q", bytes(8 * PACED))
        sending = self._thread.submit(self._send, self.packed(self.bench.originals[:PACED]), PAUSE_NS)
        self._receive_bare(PACED, ctypes.c_void_p(waits.buffer_info()[0]))
        sending.result()
        return waits

    def receiver_waits_ns(self) -> Sequence[int]:
        (receiver, handler, tap), (ours, theirs) = self.receiver(), socket.socketpair()
        with ours, theirs:
            self._thread.submit(self._send, self.packed(self.bench.originals[:PACED]), PAUSE_NS)
            self._thread.submit(theirs.send, b".")
            receiver.spin(ours.fileno())
        receiver.poll()
        copies = [HEADER.unpack_from(record) for records in iter(tap.events, []) for record in records]
        waits = [
            handled - received
            for _, kind, *_, handled, received, _, _, _, _ in copies
            if kind == TapType.MARKET_DATA and handled
        ]
        check(len(waits) > 0.99 * PACED and not summarize(RegionView(handler.engine.region.memory)).recoveries, "loss")
        return waits


def _latency_rows(line: Line) -> Iterator[Row]:
    waits: dict[str, list[Sequence[int]]] = {"bare loop": [], "feedhandler": []}
    for _ in range(7):
        waits["bare loop"].append(line.bare_waits_ns())
        waits["feedhandler"].append(line.receiver_waits_ns())
    for percentile in PERCENTILES:
        bare, ours = (
            Samples(tuple(float(np.percentile(each, percentile)) for each in rounds)) for rounds in waits.values()
        )
        yield row(f"Kernel timestamp to the bare loop, p{percentile}", bare, "ns")
        yield row(f"Kernel timestamp to event, p{percentile}", ours, "ns")
        if percentile == 50:
            yield row("To event / to the bare loop, p50", ours / bare, "x", at_most=1.25)
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    shares = np.geomspace(1, 0.001, 300)
    for name, rounds in waits.items():
        axes.plot(1 / shares, np.quantile(np.concatenate(rounds), 1 - shares) / 1000, label=name)
    axes.set(xscale="log", yscale="log", xlabel="percentile", ylabel="µs after the kernel's timestamp")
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
        longest = Samples(tuple(longest_ns(line) / ordinary_ns for _ in range(5)))
        yield row(f"Longest poll() {title}", longest, "datagrams", at_most=500)


def _longest_poll_ns(line: Line, receiver: Receiver, arrivals: Sequence[Arrival]) -> int:
    longest_ns = 0
    for start in range(0, len(arrivals), 16):
        line.send(line.packed(arrivals[start : start + 16]))
        longest_ns = max(longest_ns, cpu_ns(receiver.poll))
    return longest_ns


def _while_fetched(line: Line) -> int:
    region = Region(shared=True)
    receiver, _, _ = line.receiver(region)

    def fetch() -> None:
        os.sched_setaffinity(0, {CORES[0]})
        view = RegionView(region.memory)
        while generate_latest(RegionCollector(view)) and books_json(view.books()):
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


def _in_recovery(line: Line) -> int:
    market, (receiver, handler, _) = WideMarket(), line.receiver()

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
