"""Times the decoder and the engine on a simulated stream, and checks the books after every run."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from feedhandler.base.errors import InputError
from feedhandler.config.file import Config
from feedhandler.handler.handler import Handler, MessageFormat, make_feed
from feedhandler.region.region import Region
from feedhandler.region.view import Json, RegionView
from feedhandler.simulator.benchmark import Stream
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences

Arrival: TypeAlias = tuple[int, int, bytes, int]  # channel, service, datagram, time_ns
RATE = 20_000
FIRST_CYCLE_NS = 250_000_000
TWIN_BLOCK = 1000  # the arbiter remembers only a sender's latest numbers one by one, so twins follow this closely


@dataclass(frozen=True)
class Recording:
    """One feed on both services. The channels are numbered as in the configuration."""

    feed: str
    joining: list[Arrival]  # until the books are live
    trading: list[Arrival]
    final_books: list[Json]


def record(config: Config, feed: str, source: MessageFormat, scenario: Scenario) -> Recording:
    """The first snapshot cycle is a quick one, so that the books are soon live. The others take their time."""
    exchange = Exchange(replace(scenario, cycle_ms=FIRST_CYCLE_NS / 10**6), config, {feed: source})
    channels = [channel for channel in config.channels if channel.feed == feed]
    routes = {address: (i, service) for i, c in enumerate(channels) for service, address in enumerate(c.addresses)}
    recording = Recording(feed, [], [], [])
    live_ns = START_NS + 2 * FIRST_CYCLE_NS + round(scenario.snapshot_lag_ms * 10**6)
    for datagram in exchange.datagrams():
        if datagram.time_ns > START_NS + FIRST_CYCLE_NS:
            exchange.publishers[feed].scenario = scenario
        if route := routes.get(datagram.destination):
            part = recording.joining if datagram.time_ns < live_ns else recording.trading
            part.append((*route, datagram.payload, datagram.time_ns))
    return replace(recording, final_books=exchange.final_books(channels[0].depth))


class Bench:
    """Each method runs the recording once, and returns the nanoseconds of CPU for each unique datagram."""

    def __init__(self, config: Config, source: MessageFormat, recording: Recording) -> None:
        self.config, self.recording, self.feed = config, recording, make_feed(recording.feed, source)
        seen = {payload for _, _, payload, _ in recording.joining}
        self.originals: list[Arrival] = []
        for arrival in recording.trading:
            if arrival[2] not in seen:
                seen.add(arrival[2])
                self.originals.append(arrival)
        self._once = Stream(self.originals)
        self.messages_per_datagram = self._once.decode(self.feed) / len(self.originals)

    def decode_ns(self) -> float:
        return _cpu_ns(partial(self._once.decode, self.feed)) / len(self.originals)

    def original_and_duplicate_ns(self) -> tuple[float, float]:
        handler, count, totals = self.joined_handler(), len(self.originals), [0, 0]
        twins = Stream([(channel, 1 - service, data, ns) for channel, service, data, ns in self.originals])
        for start in range(0, count, TWIN_BLOCK):
            for index, stream in enumerate((self._once, twins)):
                totals[index] += _cpu_ns(partial(stream.run, handler.engine, start, start + TWIN_BLOCK))
        self.check(handler)
        return totals[0] / count, totals[1] / count

    def joined_handler(self, region: Region | None = None, time_ns: int | None = None) -> Handler:
        """A new engine whose books are live, ready for the recording's `trading`, by its clock or at that time."""
        region = region or Region()
        handler = Handler(self.config, region, {self.recording.feed: self.feed})
        handler.engine.touch_memory()
        for channel in self.config.channels:
            if channel.feed == self.recording.feed:
                handler.add_channel(channel)
        Stream([(*arrival[:3], time_ns or arrival[3]) for arrival in self.recording.joining]).run(handler.engine)
        return handler

    def check(self, handler: Handler) -> None:
        if problems := differences(RegionView(handler.engine.region.memory).books(), self.recording.final_books):
            raise InputError(f"feedhandler bench: the {self.recording.feed} books are wrong: {problems[0]}")


def _cpu_ns(work: Callable[[], object]) -> int:
    start_ns = time.thread_time_ns()
    work()
    return time.thread_time_ns() - start_ns


@dataclass(frozen=True)
class Timing:
    """Nanoseconds for each datagram."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, durations_ns: tuple[float, ...]) -> "Timing":
        return cls(*(round(pick(durations_ns), 1) for pick in (statistics.median, min, max)))

    def __str__(self) -> str:
        return f"{self.median:.0f} ({self.least:.0f}-{self.most:.0f})"


@dataclass(frozen=True)
class Figures:
    feed: str
    datagrams: int
    mean_bytes: float
    messages_per_datagram: float
    decode_ns: Timing
    engine_ns: Timing
    duplicate_ns: Timing


def measure(config: Config, feed: str, source: MessageFormat, transactions: int, rounds: int) -> Figures:
    """Snapshots bring the books up untimed; then the incrementals are decoded, handled, and dropped as duplicates."""
    seconds = transactions / RATE + 2 * FIRST_CYCLE_NS / 10**9
    scenario = Scenario(seconds=seconds, rate=RATE, products=10, instruments=4, cycle_ms=1e9)
    bench = Bench(config, source, record(config, feed, source, scenario))
    results = [(bench.decode_ns(), *bench.original_and_duplicate_ns()) for _ in range(rounds)]
    count, size = len(bench.originals), sum(len(payload) for _, _, payload, _ in bench.originals)
    timings = map(Timing.of, zip(*results, strict=True))
    return Figures(feed, count, round(size / count, 1), round(bench.messages_per_datagram, 2), *timings)


def figures_table(rows: list[Figures]) -> str:
    lines = [("feed", "datagrams", "bytes", "messages", "decode", "whole engine", "duplicate")]
    for row in rows:
        counts = f"{row.datagrams:,}", f"{row.mean_bytes:.0f}", f"{row.messages_per_datagram:.2f}"
        lines.append((row.feed, *counts, str(row.decode_ns), str(row.engine_ns), str(row.duplicate_ns)))
    widths = (5, 10, 6, 9, 16, 16, 14)
    table = ("".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines)
    return "\n".join(["Per datagram. Times are ns of CPU: median (least-most).", *table])
