"""Runs the engine on a simulated market, and checks what it published against what the market did."""

import io
import random
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from itertools import pairwise
from pathlib import Path

import msgspec

from feedhandler.config import Config, Templates, load_config
from feedhandler.handler import load_message_formats, make_feed
from feedhandler.outputs.summary import Summary, summarize
from feedhandler.replay import Replay
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import PublicTrade, differences, view_json

ROOT = Path(__file__).parent.parent
SIMULATOR_CONFIG = ROOT / "config" / "simulator.toml"


@cache
def setup(feeds, templates=ROOT / "templates", eobi_release="14.1", silence_timeout_ms=400):
    """A configuration and its message formats."""
    config = load_config(SIMULATOR_CONFIG)
    settings = msgspec.structs.replace(
        config.settings,
        templates=Templates((str(templates),), eobi_release),
        recovery=msgspec.structs.replace(config.settings.recovery, silence_timeout_ms=silence_timeout_ms),
        channel=tuple(pair for pair in config.settings.channel if pair.feed in feeds),
    )
    config = Config(config.path, settings)
    return config, load_message_formats(config)


def new_feeds(formats, with_order_events=False):
    return {name: make_feed(name, source, with_order_events) for name, source in formats.items()}


@dataclass
class Run:
    exchange: Exchange
    replay: Replay
    events: list
    summary: Summary

    def of_type(self, kind, feed=None):
        return [event for event in self.events if event["type"] == kind and feed in (None, event["feed"])]

    def recovery_reasons(self):
        return {e["reason"] for e in self.of_type("status") if e["state"] == "recovering"} - {"joined"}


def simulate(scenario, feeds=("emdi",), **options):
    config, formats = setup(feeds, **options)
    exchange = Exchange(scenario, config, formats, keeps_history=True)
    replay, file = Replay(config, new_feeds(formats)), io.BytesIO()
    replay.run(exchange.datagrams(), file)
    return Run(exchange, replay, msgspec.json.Decoder().decode_lines(file.getvalue()), summarize(replay.view))


def check_nothing_is_wrong(run):
    for feed, publisher in run.exchange.publishers.items():
        check_books(run.of_type("book", feed), publisher.truth, publisher.depth)
        assert not published_trades(run, feed) - Counter(publisher.truth.trades), "trades were invented or repeated"
    assert (run.summary.audits_failed, run.summary.bad_updates) == (0, 0)


def check_ends_right(run):
    assert differences(run.replay.books(), run.exchange.final_books()) == []
    assert run.summary.live_products == run.summary.products


def check_nothing_is_missing(run):
    """Every trade is published, and every change of a book from its first snapshot on."""
    assert run.summary.recoveries == 0
    for feed, publisher in run.exchange.publishers.items():
        known_from = {int(e["security_id"]): e["seq"] for e in reversed(run.of_type("book", feed))}
        published = {(int(e["security_id"]), e["seq"]) for e in run.of_type("book", feed)}
        for instrument in publisher.truth.shown:
            history = publisher.truth.history[instrument.security_id]
            for before, moment in pairwise(history):
                views = (view_json(replace(m.view, volume=0), publisher.depth) for m in (before, moment))
                if moment.seq > known_from[instrument.security_id] and next(views) != next(views):
                    assert (instrument.security_id, moment.seq) in published
        if not run.exchange.scenario.join_at:
            assert published_trades(run, feed) == Counter(publisher.truth.trades)


def published_trades(run, feed):
    return Counter(
        PublicTrade(int(e["security_id"]), e["match_id"], Decimal(e["price"]), Decimal(e["quantity"]), e["off_book"])
        for e in run.of_type("trade", feed)
    )


def check_books(events, truth, depth):
    """Each book was true at its number, and none is older than the one before it."""
    epochs, newest = Counter(), {}
    for event in events:
        security_id, product = int(event["security_id"]), event["product"]
        history = truth.history[security_id]
        for epoch in range(epochs[product], history[-1].epoch + 1):
            place = bisect_right(history, (epoch, event["seq"]), key=lambda moment: moment[:2]) - 1
            is_in_order = place >= newest.get(security_id, 0) and history[place].epoch == epoch
            if is_in_order and is_true(event, view_json(history[place].view, depth)):
                epochs[product], newest[security_id] = epoch, place
                break
        else:
            raise AssertionError(f"a wrong book was published: {event}")


def is_true(book, true):
    may_be_unknown = ("trading_state", "volume")
    return book.get("auction") == true.get("auction") and all(
        book[key] == value or (key in may_be_unknown and book[key] is None) for key, value in true.items()
    )


def random_scenario(seed):
    """Faults in the first half second, and then calm for a few snapshot cycles."""
    draw = random.Random(seed)

    def sometimes(*choices):
        return draw.choice(choices) if draw.random() < 0.4 else 0

    def times():
        first = draw.uniform(0.1, 0.45)
        return draw.choice([(), (), (), (first,), (first, first + draw.choice((0.001, 0.004, 0.03)))])

    upsets = {name: times() for name in ("failover_at", "restart_at", "outage_at")}
    for name in ("failover_at", "restart_at"):  # with its first packets lost
        if upsets[name] and draw.random() < 0.4:
            upsets["outage_at"] += (upsets[name][0] - draw.choice((0.001, 0.015, 0.019)),)
    whole_day = draw.random() < 0.2
    return Scenario(
        seed=seed,
        seconds=0.85,
        rate=draw.choice((400, 1500)),
        products=draw.choice((1, 2, 3)),
        instruments=2,
        whole_day=whole_day,
        cycle_ms=draw.choice((40, 90)),
        join_at=sometimes(0.05, *(time + 0.001 for time in upsets["failover_at"] + upsets["restart_at"])),
        loss_a=sometimes(0.02, 0.3),
        loss_b=sometimes(0.02, 0.3),
        loss_both=sometimes(0.003, 0.05),
        reorder=sometimes(0.02, 0.5),
        duplicate=sometimes(0.05),
        damage=sometimes(0.05),
        lag_ms=sometimes(1, 8),
        snapshot_skew_ms=sometimes(2, 4, 25),
        silence_at=times()[:1] if draw.random() < 0.3 else (),
        new_day_at=times()[:1] if draw.random() < 0.5 and not whole_day else (),
        calm_after=0.5,
        **upsets,
    )
