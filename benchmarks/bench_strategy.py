"""What a strategy pays: a Market in C++ and in Python against the bare reader, and a place in a queue."""

import ctypes
import gc
import random
import struct
import subprocess
import time
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace
from typing import TypeAlias

import feedhandler as fh
from benchmarks.bench_consumers import event_ns, shared_region
from benchmarks.corpora import EMDI, EOBI, trading_ns
from benchmarks.harness import CACHE, ROOT, Row, Samples, alternate, check, compiled_library, cpu_ns, not_run, row
from feedhandler.handler.handler import make_feed
from feedhandler.region.events import FEEDS, HEADER
from feedhandler.region.view import RegionView
from feedhandler.simulator.bench import Bench

ROUNDS, MADV_POPULATE_READ = 5, 22
FEW, MANY, LEVEL_LENGTH, OWN_ORDERS, QUESTIONS = 1000, 100_000, 50, 100, 200_000
SECURITY_ID, QUANTITY_E4 = 7, 10_000


class Reading(ctypes.Structure):
    _fields_ = (("duration_ns", ctypes.c_int64), ("events", ctypes.c_int64), ("sum", ctypes.c_uint64))


Reader: TypeAlias = tuple[
    Callable[[int | None], Reading], Callable[[int], int]
]  # reads all there is; an instrument's best bid


def run() -> Iterator[Row]:
    library = _library()
    yield from _live_rows(library, bench := EMDI.bench())
    yield from _backlog_rows(library, bench, "EMDI")
    bench = EOBI.bench()
    bench.feed = make_feed("eobi", EOBI.source(), with_order_events=True)
    yield from _backlog_rows(library, bench, "EOBI with orders", with_orders=True)
    for whose, count in ((f"one of {OWN_ORDERS} own orders", OWN_ORDERS), ("any order", None)):
        books = {orders: _book(orders, count or orders) for orders in (FEW, MANY)}
        for language, ask in (("C++", partial(_cpp_queue_ns, library)), ("Python", _python_queue_ns)):
            times = alternate({str(orders): partial(ask, book) for orders, book in books.items()})
            few, many = times.values()
            yield row(f"{language}: the place of {whose}, among {MANY:,}", many, "ns")
            yield row(f"{language}: that / among {FEW:,}", many / few, "x", at_most=2)


def _library() -> ctypes.CDLL:
    CACHE.mkdir(parents=True, exist_ok=True)
    source, path = ROOT / "benchmarks" / "strategy.cpp", CACHE / "strategy.so"
    flags = "-std=c++17", "-O2", "-shared", "-fPIC", "-fvisibility-inlines-hidden", f"-I{ROOT / 'include'}"
    subprocess.run(["c++", *flags, source, "-o", path], check=True)
    library = ctypes.CDLL(path)
    library.open_bare.restype = library.open_market.restype = ctypes.POINTER(ctypes.c_char)
    library.best_bid_e8.restype = ctypes.c_int64
    return library


def _live_rows(library: ctypes.CDLL, bench: Bench) -> Iterator[Row]:
    watchers = {"bare": ctypes.CDLL(compiled_library("limits")).watch_events, "market": library.watch_market}
    times = alternate({name: partial(event_ns, bench, watch) for name, watch in watchers.items()}, 7)
    if times["bare"].median > 100_000:  # the reader and the engine were waiting for their turns
        yield not_run("Live: C++ with Market / the bare reader", "needs two idle cores")
        return
    yield row("Live: an event, written to copied by the bare C reader", times["bare"], "ns")
    yield row("Live: written to applied to a C++ Market / that", times["market"] / times["bare"], "x", at_most=1.5)


def _backlog_rows(library: ctypes.CDLL, bench: Bench, title: str, with_orders: bool = False) -> Iterator[Row]:
    """The ring holds the whole stream. Each round has readers of its own, which have had the books before it."""
    kinds = {
        "bare": partial(_compiled, library, "bare"),
        "C++": partial(_compiled, library, "market"),
        "Python": _python,
    }
    with shared_region(ring_mb=1024) as (region, path), ExitStack() as stack:
        if with_orders:
            region.announce_orders()
        readers = {name: [stack.enter_context(kind(path)) for _ in range(ROUNDS)] for name, kind in kinds.items()}
        handler = bench.joined_handler(region)
        count, _ = stack.enter_context(kinds["bare"](path))
        for read, _ in chain(*readers.values()):
            read(None)
        trading_ns(bench, handler)
        events = count(None).events
        gc.freeze()  # the stream's datagrams are no part of a strategy
        _map_pages(region.position + (16 << 20))
        books, seen = RegionView(region.memory).books(), set[tuple[int, int]]()
        best_bids = {int(b["security_id"]): int(Decimal(b["bids"][0][0]) * 10**8) for b in books if b["bids"]}

        def time_ns(name: str) -> float:
            read, best_bid_e8 = readers[name].pop()
            reading = read(events)
            seen.add((reading.events, reading.sum))
            check(name == "bare" or list(map(best_bid_e8, best_bids)) == [*best_bids.values()], f"{name}: a wrong book")
            return float(reading.duration_ns / reading.events)

        times = alternate({name: partial(time_ns, name) for name in kinds}, ROUNDS)
    check(len(seen) == 1 and min(seen)[0] >= len(bench.originals), f"the readers saw different events: {seen}")
    yield row(f"Backlog of {title}: the bare C reader, for an event", times["bare"], "ns")
    yield row(f"Backlog of {title}: C++ with Market / that", times["C++"] / times["bare"], "x", at_most=1.5)
    rates = Samples(tuple(1000 / each for each in times["Python"].values))
    yield row(f"Backlog of {title}: Python with Market", rates, "million events/s", at_least=1)


def _map_pages(size: int) -> None:
    """Of every reader's view of the region. After its first lap, a reader has no page faults either."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        if "memfd:region" in line:
            start = ctypes.c_void_p(int(line.partition("-")[0], 16))
            check(ctypes.CDLL(None).madvise(start, ctypes.c_size_t(size), MADV_POPULATE_READ) == 0, "needs Linux 5.14")


@contextmanager
def _compiled(library: ctypes.CDLL, kind: str, path: str) -> Iterator[Reader]:
    def read(_: int | None) -> Reading:
        getattr(library, f"read_{kind}")(reader, ctypes.byref(reading := Reading()))
        return reading

    reader = getattr(library, f"open_{kind}")(path.encode())
    read(None)  # it joins the ring now
    yield read, lambda security_id: library.best_bid_e8(reader, ctypes.c_int64(security_id))
    getattr(library, f"close_{kind}")(reader)


@contextmanager
def _python(path: str) -> Iterator[Reader]:
    def read(count: int | None) -> Reading:
        start_ns, events, seqs = time.thread_time_ns(), 0, 0
        for event in islice(stream, count) if count else iter(stream.poll, None):
            market.apply(event)
            events += 1
            if isinstance(event, fh.Book):
                seqs += event.seq
        return Reading(time.thread_time_ns() - start_ns, events, seqs)

    market = fh.Market()
    with fh.attach(path, timeout_s=600) as stream:
        read(None)
        yield read, lambda security_id: market.book(security_id).best_bid.price_e8


def _book(orders: int, asked: int) -> SimpleNamespace:
    """Bids in levels of one length, as the pieces of an image; and the orders to ask for, in a random order."""
    chance, levels = random.Random(1), orders // LEVEL_LENGTH
    times = sorted(chance.sample(range(1_783_000_000 * 10**9, 1_783_030_000 * 10**9), orders))
    pieces = []
    for start in range(0, orders, 250):
        words = [start == 0, start + 250 == orders, False, 250]
        for number in range(start, start + 250):
            words += 1, times[number], (10_000 - number % levels) * 10**8, QUANTITY_E4
        kind = fh.OrderImage._number, 0, FEEDS.index("eobi")
        header = HEADER.pack(HEADER.size + 8 * len(words), *kind, 1, 0, SECURITY_ID, 1, 0, 0, 0, 0, 0, 0)
        pieces.append(header + struct.pack(f"={len(words)}q", *words))
    numbers = chance.choices(chance.sample(range(orders), asked), k=QUESTIONS)
    ahead = sum(number // levels for number in numbers) * (QUANTITY_E4 + 1)
    return SimpleNamespace(pieces=pieces, priorities=array("q", (times[number] for number in numbers)), ahead=ahead)


def _cpp_queue_ns(library: ctypes.CDLL, book: SimpleNamespace) -> float:
    events, reading, number = b"".join(book.pieces), Reading(), ctypes.c_int64
    priorities = ctypes.c_void_p(book.priorities.buffer_info()[0])
    library.ask_queues(
        events, number(len(events)), number(SECURITY_ID), priorities, number(QUESTIONS), ctypes.byref(reading)
    )
    check(reading.sum == book.ahead, "C++ gave wrong places")
    return float(reading.duration_ns / QUESTIONS)


def _python_queue_ns(book: SimpleNamespace) -> float:
    market, ahead = fh.Market(), 0
    for piece in book.pieces:
        market.apply(fh.rebuild(fh.OrderImage, piece, HEADER.size))

    def ask() -> None:
        nonlocal ahead
        for priority_ns in book.priorities:
            place = market.queue(SECURITY_ID, "buy", priority_ns)
            ahead += place.quantity_e4 + place.orders

    duration_ns = cpu_ns(ask)
    check(ahead == book.ahead, "Python gave wrong places")
    return duration_ns / QUESTIONS
