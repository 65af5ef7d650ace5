"""Runs the engine on a simulated market, and checks what it published against what the market did."""

import io
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

import msgspec

from feedhandler.config.file import Config, load_config
from feedhandler.config.settings import Templates
from feedhandler.handler.handler import load_message_formats, make_feed
from feedhandler.region.summary import Summary, summarize
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.truth import AUCTION_KEYS, PublicTrade, differences, view_json
from feedhandler.sources.replay import Replay

ROOT = Path(__file__).parent.parent.parent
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
        extra = published_trades(run, feed) - Counter(publisher.truth.trades)
        assert not extra, f"trades were invented or repeated: {list(extra)}"
    assert not run.summary.audits_failed, "an audit failed"
    assert not run.summary.bad_updates, "an update could not be applied"


def check_ends_right(run):
    assert not (problems := differences(run.replay.books(), run.exchange.final_books())), f"at the end, {problems}"
    assert run.summary.live_products == run.summary.products, "a product is not live at the end"


def check_nothing_is_missing(run):
    assert run.summary.recoveries == 0
    check_no_book_is_missing(run, run.exchange.scenario)
    for feed, publisher in run.exchange.publishers.items() if not run.exchange.scenario.join_at else ():
        assert published_trades(run, feed) == Counter(publisher.truth.trades)


def check_no_book_is_missing(run, scenario, jitter_ns=0):
    """Each book appears within two snapshot cycles, and from then on each of its changes is published.

    That can be after its product has gone live: EMDI and MDI have no list of a product's instruments.
    A book that was out of date at the join already does not count: what changed it then was not heard.
    """
    join_ns = START_NS + scenario.join_at * 10**9
    for feed, publisher in run.exchange.publishers.items():
        books, unheard = run.of_type("book", feed), Counter()
        for security_id, product in {int(e["security_id"]): e["product"] for e in books}.items():
            seqs = (moment.seq for moment in publisher.truth.history[security_id] if moment.time_ns < join_ns)
            unheard[product] = max(unheard[product], *seqs, 0)
        first_books = {int(e["security_id"]): e for e in reversed(books) if e["seq"] >= unheard[e["product"]]}
        published = {(int(e["security_id"]), e["seq"]) for e in books}
        for security_id, history in publisher.truth.history.items():
            first, due_ns = first_books[security_id], max(history[0].time_ns, join_ns)
            assert int(first["receive_time_ns"]) <= due_ns + 2 * scenario.cycle_ms * 10**6 + jitter_ns, (
                f"{security_id} came late"
            )
            for before, moment in pairwise(history):
                if moment.seq > first["seq"] and (security_id, moment.seq) not in published:
                    old, new = (view_json(m.view, publisher.depth) | {"volume": None} for m in (before, moment))
                    assert old == new, f"no book for {security_id} at {moment.seq}"


def published_trades(run, feed):
    return Counter(
        PublicTrade(int(e["security_id"]), e["match_id"], Decimal(e["price"]), Decimal(e["quantity"]), e["off_book"])
        for e in run.of_type("trade", feed)
    )


def check_books(events, truth, depth):
    """Each book was true at its number, and none is older than the one before it in its epoch.

    A fail-over that repeats from MsgSeqNum 1 cannot be told from a restart, so a new epoch may show true books again.
    """
    epochs, newest = Counter(), {}
    for event in events:
        security_id, product = int(event["security_id"]), event["product"]
        history, key = truth.history[security_id], (security_id, event["epoch"])
        for epoch in range(epochs[product], history[-1].epoch + 1):
            place = bisect_right(history, (epoch, event["seq"]), key=lambda moment: moment[:2]) - 1
            is_in_order = place >= newest.get(key, 0) and history[place].epoch == epoch
            if is_in_order and is_true(event, true_book(history[place].view, depth)):
                epochs[product], newest[key] = epoch, place
                break
        else:
            raise AssertionError(f"a wrong book was published: {event}")


true_book = lru_cache(maxsize=4096)(view_json)


def is_true(book, true):
    may_be_unknown = ("trading_state", "volume")
    return all(book.get(key) == true.get(key) for key in AUCTION_KEYS) and all(
        book[key] == value or (key in may_be_unknown and book[key] is None) for key, value in true.items()
    )
