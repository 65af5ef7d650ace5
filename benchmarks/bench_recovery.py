"""Replays one large product whose snapshots are paced as the exchange's are, with a quiet product beside it."""

import gc
import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.harness import CACHE, ROOT, Row, alternate, check, in_new_process, memory_bytes, row
from feedhandler.base.compressed import open_compressed
from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType
from feedhandler.region.summary import Summary, summarize
from feedhandler.region.view import Json
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.model import Product
from feedhandler.simulator.products import FIRST_PRODUCT
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.registry import open_replay

CONFIG = ROOT / "config" / "simulator.toml"
LARGE = Scenario(products=1, instruments=5000, senders=1, neighbour_rate=20, pacing=1, beacon_ms=10_000)
PRODUCTS = {FIRST_PRODUCT: "the large product", FIRST_PRODUCT + 1: "its neighbour"}
# Transactions that give a thousand messages a second. On EMDI, a change below the tenth level gives none.
RATE_FOR_1000 = {"eobi": 830, "emdi": 1160}
FAULT_AT_S = 1  # just after a cycle has begun, so that the next whole snapshot is furthest away


@dataclass(frozen=True)
class Made:
    books: list[Json]
    messages_per_s: float
    snapshots: list[tuple[int, int, int]]  # product, when it was taken, and when its last datagram was sent


@dataclass(frozen=True)
class Replayed:
    cpu_s: float
    megabytes: float
    live_ns: dict[int, int]  # when each product last went live
    summary: Summary
    problems: list[str]


def run() -> Iterator[Row]:
    yield from _waiting("eobi", 20, 30, "a late join", join_at=FAULT_AT_S)
    yield from _waiting("eobi", 20, 30, "one lost datagram", drop_at=(FAULT_AT_S,))
    yield from _waiting("eobi", 50, 60, "a late join", join_at=FAULT_AT_S)
    yield from _waiting("emdi", 50, 60, "a late join", join_at=FAULT_AT_S, product_snapshots=True)
    yield from _old_snapshots()


def _waiting(feed: str, thousands: int, cycle_s: int, fault: str, **switches: object) -> Iterator[Row]:
    rate = thousands * RATE_FOR_1000[feed]
    path, made = _capture(feed, replace(LARGE, seconds=2 * cycle_s + 1, rate=rate, cycle_ms=1000 * cycle_s, **switches))
    replayed = in_new_process(_replay, path, made.books)
    check(not replayed.problems, f"{len(replayed.problems)} books are not right, such as {replayed.problems[:1]}")
    title = f"{feed.upper()}, {made.messages_per_s:,.0f} messages a second, snapshots of {cycle_s} s, {fault}"
    yield row(f"{title}: peak memory", replayed.megabytes, "MB", at_most=1000)
    for product, name in PRODUCTS.items():
        fault_ns = START_NS + FAULT_AT_S * 10**9
        end_ns = next(end_ns for of, taken_ns, end_ns in made.snapshots if of == product and taken_ns > fault_ns)
        measure = f"the same: {name} is live after its first whole snapshot ends at {(end_ns - START_NS) / 1e9:.1f} s"
        yield row(measure, (replayed.live_ns[product] - end_ns) / 10**6, "ms", at_most=10)


def _old_snapshots() -> Iterator[Row]:
    whole = replace(LARGE, seconds=25, rate=50 * RATE_FOR_1000["emdi"], cycle_ms=10_000, snapshot_lag_ms=1000)
    captures = {"whole": _capture("emdi", whole), "lossy": _capture("emdi", replace(whole, drop_at=(12,)))}
    summaries = {}

    def cpu_s(name: str) -> float:
        replayed = in_new_process(_replay, captures[name][0], captures[name][1].books)
        check(not replayed.problems and not replayed.summary.audits_failed, f"a book is wrong: {replayed.problems[:1]}")
        summaries[name] = replayed.summary
        return replayed.cpu_s

    times = alternate({name: partial(cpu_s, name) for name in captures}, rounds=3)
    check(summaries["lossy"].lost_datagrams == 1, "not exactly one datagram was lost")
    title = f"EMDI, {captures['whole'][1].messages_per_s:,.0f} messages a second, snapshots 1 s old"
    yield row(f"{title}: time with one lost datagram / without", times["lossy"] / times["whole"], "x", at_most=1.5)
    done, skipped = summaries["whole"].audits_passed, summaries["whole"].audits_skipped
    share = 100 * done / max(1, done + skipped)
    yield row(f"the same without loss: audits done ({done:,}, and {skipped:,} skipped)", share, "%", at_least=95)


def _capture(feed: str, scenario: Scenario) -> tuple[Path, Made]:
    path = CACHE / f"recovery-{feed}-{hashlib.sha256(repr(scenario).encode()).hexdigest()[:8]}.pcap.zst"
    if not (facts_path := path.with_suffix(".json")).exists():
        print(f"simulating {path.name}, once", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        facts_path.write_bytes(msgspec.json.encode(in_new_process(_simulate, path, feed, scenario)))
    return path, msgspec.json.decode(facts_path.read_bytes(), type=Made)


def _simulate(path: Path, feed: str, scenario: Scenario) -> Made:
    gc.disable()
    config = load_config(CONFIG)
    exchange = Exchange(scenario, config, {feed: load_message_formats(config)[feed]})
    publisher, snapshots = exchange.publishers[feed], []
    send_in_turn, first_seqs = publisher.send_in_turn, sum(publisher.seqs.values())

    def noting_its_end(product: Product, share: float, pieces: list[Callable[[], None]]) -> None:
        taken_ns = publisher.now_ns

        def send_last() -> None:
            pieces[-1]()
            snapshots.append((product.id, taken_ns, publisher.now_ns))

        send_in_turn(product, share, [*pieces[:-1], send_last])

    publisher.send_in_turn = noting_its_end
    with path.open("wb") as file, open_compressed(file, path.suffix) as capture:
        write_capture(capture, exchange.datagrams())
    return Made(exchange.final_books(), (sum(publisher.seqs.values()) - first_seqs) / scenario.seconds, snapshots)


def _replay(path: Path, true_books: list[Json]) -> Replayed:
    with open_replay([path], CONFIG) as (replay, source):
        reader, live_ns = Reader(replay.region.memory, [EventType.STATUS]), {}

        def follow_states() -> None:
            while records := reader.events():
                events = map(replay.view.event, records)
                live_ns.update({e["product"]: int(e["receive_time_ns"]) for e in events if e["state"] == "live"})

        replay.follow(follow_states)
        start_s = time.process_time()
        replay.run(source)
        cpu_s, megabytes = time.process_time() - start_s, memory_bytes() / 10**6
        follow_states()
        return Replayed(cpu_s, megabytes, live_ns, summarize(replay.view), differences(replay.books(), true_books))
