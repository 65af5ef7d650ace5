"""Times the decoder and the engine on a simulated stream, and checks the books after every run."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from feedhandler.config import Config
from feedhandler.core.benchmark import Stream
from feedhandler.core.region import Region
from feedhandler.errors import InputError
from feedhandler.handler import Handler, MessageFormat, make_feed
from feedhandler.outputs.view import RegionView
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences

Result = TypeVar("Result")
RATE = 20_000


@dataclass(frozen=True)
class Timing:
    """Nanoseconds for each datagram."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, durations_ns: list[int], count: int) -> "Timing":
        return cls(*(round(pick(durations_ns) / count, 1) for pick in (statistics.median, min, max)))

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


def measure(config: Config, feed_name: str, source: MessageFormat, transactions: int, rounds: int) -> Figures:
    """Snapshots bring the books up untimed; then the incrementals are decoded, handled, and dropped as duplicates."""
    scenario = Scenario(seconds=transactions / RATE, rate=RATE, products=10, instruments=4, cycle_ms=10**9)
    exchange, feed = Exchange(scenario, config, {feed_name: source}), make_feed(feed_name, source)
    channels = [channel for channel in config.channels if channel.feed == feed_name]
    routes = {channel.addresses[0]: index for index, channel in enumerate(channels)}
    arrivals = [
        (routes[d.destination], 0, d.payload, d.time_ns) for d in exchange.datagrams() if d.destination in routes
    ]
    joined = 1 + max((i for i, arrival in enumerate(arrivals) if channels[arrival[0]].is_snapshot), default=0)
    timed = arrivals[joined:]
    # The arbiter remembers only a sender's latest numbers one by one, so a twin is timed close behind its original.
    twice = [(channel, service, payload, time_ns) for channel, _, payload, time_ns in timed for service in (0, 1)]
    joining, once, both = Stream(arrivals[:joined]), Stream(timed), Stream(twice)

    def run_engine(stream: Stream) -> int:
        region = Region()
        region.touch_ring()
        handler = Handler(config, region, {feed_name: feed})
        for channel in channels:
            handler.add_channel(channel)
        joining.run(handler.engine)
        duration_ns, _ = _timed(lambda: stream.run(handler.engine))
        if problems := differences(RegionView(region.memory).books(), exchange.final_books(channels[0].depth)):
            raise InputError(f"feedhandler bench: the {feed_name} books are wrong: {problems[0]}")
        return duration_ns

    decoding, handling, dropping, messages = [], [], [], 0
    for _ in range(rounds):
        duration_ns, messages = _timed(lambda: once.decode(feed))
        decoding.append(duration_ns)
        handling.append(run_engine(once))
        dropping.append(max(0, run_engine(both) - handling[-1]))
    count, size = len(timed), sum(len(arrival[2]) for arrival in timed)
    timings = (Timing.of(durations, count) for durations in (decoding, handling, dropping))
    return Figures(feed_name, count, round(size / count, 1), round(messages / count, 2), *timings)


def _timed(work: Callable[[], Result]) -> tuple[int, Result]:
    start_ns = time.thread_time_ns()
    result = work()
    return time.thread_time_ns() - start_ns, result


def figures_table(rows: list[Figures]) -> str:
    lines = [("feed", "datagrams", "bytes", "messages", "decode", "whole engine", "duplicate")]
    for row in rows:
        counts = f"{row.datagrams:,}", f"{row.mean_bytes:.0f}", f"{row.messages_per_datagram:.2f}"
        lines.append((row.feed, *counts, str(row.decode_ns), str(row.engine_ns), str(row.duplicate_ns)))
    widths = (5, 10, 6, 9, 16, 16, 14)
    table = ("".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines)
    return "\n".join(["Per datagram. Times are ns of CPU: median (least-most).", *table])
