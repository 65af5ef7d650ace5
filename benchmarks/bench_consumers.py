"""Readers of the shared memory: in C, in Python, and stopped."""

import ctypes
import gc
import mmap
import os
import random
import signal
import statistics
import subprocess
import sys
import time
from array import array
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import Any

import feedhandler
from benchmarks.corpora import EMDI, trading_ns
from benchmarks.harness import CORES, Row, alternate, check, compiled_library, on_core, row
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region, RegionFlag
from feedhandler.simulator.bench import Bench
from feedhandler.simulator.benchmark import Stream

PACED, PAUSE_NS = 50_000, 5000
STOPPED_READER = (
    "import feedhandler, sys; s = feedhandler.attach(sys.argv[1]); next(iter(s)); print(flush=True); input()"
)


def run() -> Iterator[Row]:
    gc.disable()
    bench, limits = EMDI.bench(), ctypes.CDLL(compiled_library("limits"))
    times = alternate({"flag": lambda: _flag_ns(limits), "event": lambda: event_ns(bench, limits.watch_events)}, 21)
    yield row("A bare flag between two cores", times["flag"], "ns")
    yield row("An event, written to copied by a C reader", times["event"], "ns")
    yield row("The event / the flag", times["event"] / times["flag"], "x", at_most=2)
    objects, batches = (lambda stream: sum(1 for _ in stream)), (lambda stream: sum(map(len, stream.batches())))
    rates = alternate({"objects": lambda: _rate(bench, objects), "batches": lambda: _rate(bench, batches)})
    yield row("Python, as objects", rates["objects"], "million events/s", at_least=1)
    yield row("Python, in batches", rates["batches"], "million events/s", at_least=10)
    times = alternate({"alone": lambda: _engine_ns(bench, False), "stopped": lambda: _engine_ns(bench, True)}, 11)
    yield row("Engine's time with a stopped reader / alone", times["stopped"] / times["alone"], "x", at_most=1.05)


@contextmanager
def shared_region(ring_mb: int = 16) -> Iterator[tuple[Region, str]]:
    descriptor = os.memfd_create("region")
    try:
        region = Region(ring_size=ring_mb << 20, descriptor=descriptor, flags=RegionFlag.IS_REPLAY)
        yield region, f"/proc/{os.getpid()}/fd/{descriptor}"
    finally:
        os.close(descriptor)


def _address(numbers: "array[int]") -> ctypes.c_void_p:
    return ctypes.c_void_p(numbers.buffer_info()[0])


def _across_cores(read: Callable[[], Any], write: Callable[[], object]) -> Any:
    with ThreadPoolExecutor(1) as thread:
        with on_core(CORES[0]):
            reading = thread.submit(read)
        with on_core(CORES[-1]):
            time.sleep(0.2)  # until the reader has had the books
            write()
        return reading.result()


def _flag_ns(limits: ctypes.CDLL) -> float:
    done, seen = array("q", bytes(8 * PACED)), array("q", bytes(8 * PACED))
    page = mmap.mmap(-1, mmap.PAGESIZE)  # a new one, like the region's, since a line's place in the cache matters
    flag = ctypes.byref(ctypes.c_long.from_buffer(page, 128 * random.randrange(32)))
    _across_cores(
        lambda: limits.watch_flags(flag, PACED, _address(seen)),
        lambda: limits.raise_flags(flag, PACED, PAUSE_NS, _address(done)),
    )
    return statistics.median(after - before for before, after in zip(done, seen, strict=True))


def event_ns(bench: Bench, watch: Callable[..., int]) -> float:
    """From the engine's return to the reader's having a copy of the datagram's last event."""
    totals = _event_totals(bench)  # first, since the bench's feed serves one engine at a time
    done, seen, stream = (
        array("q", bytes(8 * PACED)),
        array("q", bytes(8 * 30 * PACED)),
        Stream(bench.originals[:PACED]),
    )
    with shared_region() as (region, path):
        engine = bench.joined_handler(region).engine

        def write() -> None:
            stream.run_paced(engine, PAUSE_NS, done)
            region.mark_ended()

        count = _across_cores(lambda: watch(path.encode(), 10 * PACED, _address(seen)), write)
    check(count == totals[-1], f"the reader has {count} events, not {totals[-1]}")
    spans = zip(done, pairwise(totals), strict=True)
    return statistics.median(seen[3 * (end - 1)] - done_ns for done_ns, (start, end) in spans if end > start)


@lru_cache(1)
def _event_totals(bench: Bench) -> list[int]:
    """Before and after each paced datagram. A beacon gives no event, and one that fills a hole gives many."""
    engine = bench.joined_handler().engine
    reader, totals = Reader(engine.region.memory, range(1, 64)), [0]
    for arrival in bench.originals[:PACED]:
        engine.receive(*arrival)
        totals.append(totals[-1] + len(reader.events()))
    return totals


def _rate(bench: Bench, count_events: Callable[[feedhandler.Stream], int]) -> float:
    """The ring is large enough for the whole stream, so the reader never waits."""
    with shared_region(ring_mb=1024) as (region, path):
        handler = bench.joined_handler(region)
        stream = feedhandler.attach(path, timeout_s=600)
        stream._follower.objects([None] * 64, 1 << 20)  # it joins the ring now, and not after the events
        trading_ns(bench, handler)
        region.mark_ended()
        start_ns = time.perf_counter_ns()
        count = count_events(stream)
        duration_ns = time.perf_counter_ns() - start_ns
    check(count >= len(bench.originals), f"only {count} events were read")
    return count / duration_ns * 1000


def _engine_ns(bench: Bench, has_reader: bool) -> float:
    with shared_region() as (region, path):
        handler = bench.joined_handler(region)
        command = [sys.executable, "-c", STOPPED_READER if has_reader else "print(flush=True); input()", path]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
            try:
                check(reader.stdout and reader.stdout.readline(), "the reader has not attached")
                reader.send_signal(signal.SIGSTOP)
                return trading_ns(bench, handler)
            finally:
                reader.kill()
