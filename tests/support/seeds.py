"""From one seed: a feed, a template dialect, a market and its upsets, a network's faults; and the checks of that run.

Encoding a market takes most of the time, so neighbouring seeds send the same datagrams over different networks.
Seeds keep to the fault model of docs/reliability.md. Beyond it, a restart takes no time and numbers wrap: there no book
may be wrong either, but recovery has no deadline.
"""

import random
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

from random_dialects import random_dialect
from simulation import (
    ROOT,
    Run,
    check_ends_right,
    check_no_book_is_missing,
    check_nothing_is_wrong,
    new_feeds,
    published_trades,
    setup,
)

from feedhandler.config.control import RemoveChannel
from feedhandler.config.file import Channel, Config
from feedhandler.config.settings import Recovery
from feedhandler.region.events import HEADER
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType
from feedhandler.region.summary import summarize
from feedhandler.simulator.benchmark import Stream
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.network import MAX_REORDERING_NS, Network
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.replay import Replay

NETWORKS_PER_MARKET = 20
MARKETS_PER_DIALECT = 25
FEEDS = (("emdi", "14.1"), ("eobi", "14.1"), ("emdi", "14.1"), ("mdi", "14.1"), ("eobi", "8.1"))
CALM_AFTER_S = 0.5
MS = 10**6
# One market in eleven lasts minutes, at a rate as much lower, and with the exchange's own time scales.
SLOW_MARKETS, SLOW_BY = range(6, 10**9, 11), 500
EOBI_PRODUCT = slice(12, 16)  # in the packet header


@dataclass
class Sent:
    channel: Channel
    payload: bytes
    time_ns: int
    first_service: int
    elapsed_s: float
    now_ns: int
    trade_count: int  # how many trades had been published by then


@dataclass
class Tape:
    """All that an exchange sent."""

    feed: str
    config: Config
    feeds: dict  # which the runs take in turn, since binding them takes as long as a run
    exchange: Exchange
    sent: list[Sent]
    transactions_s: list[float]  # when each was drawn
    next_cycle: list[Sent]  # the snapshots that MDI would have sent after the end
    books: dict = field(default_factory=dict)  # as JSON, by their bytes


@cache
def dialect_setup(feed, number, **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "templates.xml").write_text(random_dialect(ROOT / "templates" / f"simulator-{feed}.xml", number))
        return setup((feed,), Path(folder), **options)


def random_market(seed, is_beyond_model=False):
    """Upsets in the first half second, and then calm for a few snapshot cycles."""
    draw = random.Random(f"upsets {seed}")
    moment = draw.uniform(0.1, 0.4)

    def times(share):
        """Often close to another upset."""
        first = moment + draw.choice((0, 0.002, 0.01)) if draw.random() < 0.5 else draw.uniform(0.1, 0.45)
        return draw.choice([(first,), (first, first + draw.choice((0.001, 0.004, 0.03)))]) * (draw.random() < share)

    whole_day = draw.random() < 0.2
    return Scenario(
        seed=seed,
        seconds=0.8,
        rate=draw.choice((400, 1200)),
        products=draw.choice((1, 2, 3)),
        senders=draw.choice((1, 2)),
        instruments=2,
        whole_day=whole_day,
        cycle_ms=draw.choice((40, 90)),
        snapshot_skew_ms=draw.choice((0, 0, 2, 4, 25)),
        failover_at=times(0.35),
        restart_at=times(0.35),
        silence_at=times(0.1)[:1],
        new_day_at=() if whole_day else times(0.15)[:1],
        near_wrap=draw.random() < 0.1 and is_beyond_model,
        restart_ms=0 if is_beyond_model else draw.choice((1000, 2000, 45_000)),
        calm_after=CALM_AFTER_S,
    )


def slowed(market):
    """With cycles of 20 or 45 s, paced, whose snapshots lag."""
    draw = random.Random(f"slow {market.seed}")
    upsets = ("failover_at", "restart_at", "silence_at", "new_day_at")
    return replace(
        market,
        **{name: getattr(market, name) * SLOW_BY for name in ("seconds", "cycle_ms", "outage_ms", "calm_after")},
        **{name: tuple(time * SLOW_BY for time in getattr(market, name)) for name in upsets},
        rate=round(market.rate / SLOW_BY) + 1,
        pacing=draw.choice((1, 1, 0.5)),
        snapshot_lag_ms=draw.choice((0, 1000, 1000, 15_000)),
        product_snapshots=draw.random() < 0.5,
        beacon_ms=10_000,
    )


def random_network(market, seed):
    slow_by = SLOW_BY if market.pacing else 1
    draw = random.Random(f"faults {seed}")
    upsets = market.failover_at + market.restart_at + market.new_day_at + market.silence_at

    def sometimes(*choices, share=0.4):
        return draw.choice(choices) if draw.random() < share else 0

    # An outage that ends just after an upset takes the new sender's first packets.
    outages = [time - slow_by * draw.choice((0.001, 0.015, 0.019)) for time in upsets if draw.random() < 0.25]
    return replace(
        market,
        seed=seed,
        join_at=sometimes(
            slow_by * 0.05, *(time + slow_by * draw.choice((-0.002, 0.001)) for time in upsets), share=0.3
        ),
        loss_a=sometimes(0.02, 0.3),
        loss_b=sometimes(0.02, 0.3),
        loss_both=sometimes(0.003, 0.05, share=0.3),
        burst=draw.choice((1, 1, 12)),
        reorder=sometimes(0.02, 0.5),
        duplicate=sometimes(0.05),
        damage=sometimes(0.05),
        lag_ms=sometimes(1, 2.5, 8),
        dead_service=sometimes("a", "b", share=0.15) or "",
        dead_at=draw.choice((0, draw.uniform(0, market.calm_after))),
        outage_at=(*outages, *[slow_by * draw.uniform(0.05, 0.45)] * (draw.random() < 0.15)),
    )


def record(scenario, feed, config, formats):
    exchange = Exchange(scenario, config, formats, keeps_history=True)
    network, trades, sent = exchange.network, exchange.publishers[feed].truth.trades, []
    network.carry = lambda *datagram: sent.append(Sent(*datagram, network.elapsed_s, exchange.now_ns, len(trades)))
    times_s, draw = [], exchange.market.next_transaction
    exchange.market.next_transaction = lambda now_ns: times_s.append(network.elapsed_s) or draw(now_ns)
    assert list(exchange.datagrams()) == []
    end, publisher = len(sent), exchange.publishers[feed]
    publisher.now_ns += scenario.cycle_ms * MS
    list(publisher.snapshot_cycle() if feed == "mdi" else ())
    return Tape(feed, config, new_feeds(formats), exchange, sent[:end], times_s, sent[end:])


@lru_cache(maxsize=1)
def tape_of(market, is_beyond_model=False):
    scenario = random_market(market, is_beyond_model)
    return record_market(market, slowed(scenario) if market in SLOW_MARKETS and not is_beyond_model else scenario)


def record_market(market, scenario):
    feed, release = FEEDS[market % len(FEEDS)]
    is_unnoticed = scenario.restart_ms and market % 3  # a restart's pause does not always amount to silence
    options = {"silence_timeout_ms": Recovery().silence_timeout_ms} if scenario.pacing or is_unnoticed else {}
    if feed == "eobi":
        return record(scenario, feed, *setup((feed,), eobi_release=release, **options))
    return record(scenario, feed, *dialect_setup(feed, market // MARKETS_PER_DIALECT, **options))


def deliver(sent, scenario):
    """The datagrams as they arrive, and those of the tape that never do."""
    network, lost = Network(scenario), []
    for each in sent:
        network.elapsed_s = each.elapsed_s
        if not network.carry(each.channel, each.payload, each.time_ns, each.first_service):
            lost.append(each)
    return list(network.arrivals(float("inf"))), lost


@contextmanager
def play(tape, datagrams, awaits_volumes=False):
    replay = Replay(tape.config, tape.feeds)
    reader, events = Reader(replay.region.memory), []
    try:
        batch = (1, 7, 64)[len(datagrams) % 3]
        for datagram in datagrams if batch == 1 else datagrams[:1]:
            replay.receive(datagram)
        if batch > 1:
            routed = [(*replay.handler.routes[each.destination], each.payload, each.time_ns) for each in datagrams[1:]]
            Stream(routed).run(replay.handler.engine, batch=batch)
            replay.last_ns = max(each.time_ns for each in datagrams)
        replay.finish()
        if awaits_volumes and any(book["volume"] is None for book in replay.books() if not book["stale"]):
            for datagram in deliver(tape.next_cycle, Scenario())[0]:
                replay.receive(datagram)
        while records := reader.events():
            events += [as_json(record, replay.view, tape.books) for record in records]
        assert not reader.overruns
        yield Run(tape.exchange, replay, events, summarize(replay.view))
    finally:
        for channel in tape.config.channels:
            replay.handler.obey(RemoveChannel(channel))


def as_json(record, view, known_books):
    """Most books recur from seed to seed, and writing their prices as text would take half of the time."""
    _, kind, flags, _, product, epoch, security_id, seq, _, receive_ns, *_ = HEADER.unpack_from(record)
    if kind != EventType.BOOK:
        return view.event(record)
    key = flags, product, security_id, record[HEADER.size :]
    if key not in known_books:
        known_books[key] = view.event(record)
    return known_books[key] | {"epoch": epoch, "seq": seq, "receive_time_ns": str(receive_ns)}


def describe(seed, is_beyond_model=False):
    tape = tape_of(seed // NETWORKS_PER_MARKET, is_beyond_model)
    scenario, usual = vars(random_network(tape.exchange.scenario, seed)), vars(Scenario())
    return f"{tape.feed}, " + ", ".join(f"{key}={value}" for key, value in scenario.items() if value != usual[key])


def check_seed(seed):
    """Returns the run."""
    tape = tape_of(seed // NETWORKS_PER_MARKET)
    scenario = random_network(tape.exchange.scenario, seed)
    datagrams, lost = deliver(tape.sent, scenario)
    # MDI's volume is null until a snapshot shows what its entries mean, and the tape may end just before that one.
    with play(tape, datagrams, awaits_volumes=tape.feed == "mdi") as run:
        check_nothing_is_wrong(run)
        check_ends_right(run)
        check_live_within_two_cycles(run, tape, scenario, lost)
        # On EOBI a step next to a hole is left out, since it may lack executions.
        if not has_upset(scenario) and (tape.feed != "eobi" or is_seamless(tape, scenario, lost)):
            check_no_trade_that_arrived_is_missing(run, tape, datagrams, lost)
        if is_seamless(tape, scenario, lost):
            assert run.summary.recoveries == 0, "a needless recovery"
            check_no_book_is_missing(run, scenario, cycle_delay_ns(tape) + delay_ns(scenario) + lag_ns(scenario))
    return run


def check_seed_beyond_model(seed):
    tape = tape_of(seed // NETWORKS_PER_MARKET, is_beyond_model=True)
    scenario = random_network(tape.exchange.scenario, seed)
    with play(tape, deliver(tape.sent, scenario)[0]) as run:
        if not hides_a_restart(tape, scenario):
            check_nothing_is_wrong(run)
    return run


def hides_a_restart(tape, scenario):
    """In an outage of under a second, after which the numbers can go on as if nothing had happened."""
    restarts = scenario.restart_at + (() if tape.exchange.publishers[tape.feed].can_fail_over else scenario.failover_at)
    return any(0 <= time - start < scenario.outage_ms / 1000 for time in restarts for start in scenario.outage_at)


def has_upset(scenario):
    return bool(scenario.failover_at or scenario.restart_at or scenario.new_day_at)


def delay_ns(scenario):
    """By how much one datagram can overtake another."""
    reordering_ns = MAX_REORDERING_NS * (scenario.reorder > 0) * (1 + (scenario.duplicate > 0))
    return reordering_ns + (scenario.lag_ms + scenario.snapshot_skew_ms + 0.1) * MS


def lag_ns(scenario):
    """How long after its cycle a snapshot is sent."""
    return scenario.snapshot_lag_ms * MS


def cycle_delay_ns(tape):
    """The most by which a snapshot cycle came late: the simulator starts one only after a transaction."""
    calm_ns = tape.exchange.scenario.calm_after * 10**9
    times_ns = [each.time_ns for each in tape.sent if each.channel.is_snapshot == (tape.feed != "mdi")]
    pauses_ns = [later - earlier for earlier, later in pairwise(times_ns) if later - START_NS < calm_ns]
    return max(0, *(min(pause_ns - tape.exchange.scenario.cycle_ms * MS, 20 * MS) for pause_ns in pauses_ns), 0)


def is_seamless(tape, scenario, lost):
    """One service or the other brings every datagram in time, and at most one fail-over follows the join."""
    if tape.feed == "emdi" and len(scenario.failover_at) == 1 and not scenario.join_at:
        scenario = replace(scenario, failover_at=())
    is_in_time = delay_ns(scenario) < tape.config.settings.recovery.gap_timeout_ns
    is_whole = all(each.elapsed_s < scenario.join_at for each in lost)
    return is_in_time and is_whole and not has_upset(scenario) and not scenario.silence_at


def check_live_within_two_cycles(run, tape, scenario, lost):
    upsets = scenario.failover_at + scenario.restart_at + scenario.new_day_at + scenario.silence_at
    # An upset happens after the transaction that reaches its time. In a slow market that is seconds later.
    upsets = [next(each for each in tape.transactions_s if each >= time) for time in upsets]
    last_fault_s = max(0, *upsets, *(each.elapsed_s for each in lost), 0)
    timeout_ns = tape.config.settings.recovery.gap_timeout_ns
    if delay_ns(scenario) >= timeout_ns:
        last_fault_s = scenario.calm_after
    last_fault_s = next(each.elapsed_s for each in tape.sent if each.elapsed_s >= last_fault_s)
    last_fault_ns = next(each.now_ns for each in tape.sent if each.elapsed_s > last_fault_s)
    deadline_ns = last_fault_ns + 2 * scenario.cycle_ms * MS + delay_ns(scenario) + lag_ns(scenario) + timeout_ns
    late = [event for event in run.of_type("status") if int(event["receive_time_ns"]) > deadline_ns]
    assert not late, f"not live within two snapshot cycles of the last fault: {late[-1]}"


def check_no_trade_that_arrived_is_missing(run, tape, datagrams, lost):
    trades, due, done = tape.exchange.publishers[tape.feed].truth.trades, Counter(), 0
    lost_times = {each.now_ns for each in lost if not each.channel.is_snapshot}
    if tape.feed == "eobi":  # all that was sent before a product's first datagram to arrive is a hole
        sent = {each.payload: each for each in tape.sent if not each.channel.is_snapshot}
        arrived = [sent[each.payload] for each in datagrams if each.payload in sent]
        joined_ns = {each.payload[EOBI_PRODUCT]: each.now_ns for each in reversed(arrived)}
        lost_times |= {each.now_ns for each in arrived if each.now_ns <= joined_ns[each.payload[EOBI_PRODUCT]]}
    for each in tape.sent:
        due.update(() if each.now_ns in lost_times else trades[done : each.trade_count])
        done = each.trade_count
    assert not (missing := due - published_trades(run, tape.feed)), f"trades are missing: {list(missing)}"
