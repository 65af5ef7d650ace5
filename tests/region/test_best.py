"""The second region, with only the best prices."""

import os
from decimal import Decimal
from pathlib import Path

import pytest
from colocation import Daemon, ThisHost, free_port, write_config
from exporting import CONFIG
from simulation import ROOT

import feedhandler as fh
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.best import BestPrices
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.sources.registry import open_replay


def best_of(book):
    quotes = book.implied_bid, book.implied_ask, book.auction
    return list(book.bids[:1]), list(book.asks[:1]), book.trading_state, quotes


def best_prices(market):
    return {key: best_of(book) for key, book in market.books.items()}


class Follower:
    def __init__(self, region):
        self.market, self.books, self._follower = fh.Market(), [], make_follower(region.memory, {})

    def caught_up(self):
        while events := self._follower.objects(CLASS_OF_NUMBER, 100):
            self.books += [event for event in events if isinstance(event, fh.Book)]
            for event in events:
                self.market.apply(event)
        return self.market


def test_it_agrees_with_the_whole_books_after_every_datagram_of_a_day_with_faults():
    with open_replay([ROOT / "pcaps" / "faults.pcap.gz"], CONFIG) as (replay, source):
        replay.region.best = BestPrices()
        whole, best, counts = Follower(replay.region), Follower(replay.region.best), []
        for number, datagram in enumerate(source):
            replay.receive(datagram)
            expected = best_prices(whole.caught_up())
            assert best_prices(best.caught_up()) == expected
            if number % 200 == 0:
                assert best_prices(Follower(replay.region.best).caught_up()) == expected
            counts.append(len(expected))
    assert counts != sorted(counts), "no book went stale"
    assert 0 < len(best.books) < 0.8 * len(whole.books)
    assert {(len(book.bids) <= 1, len(book.asks) <= 1, book.volume) for book in best.books} == {(True, True, None)}
    assert best.market.definitions.keys() == whole.market.definitions.keys()


@pytest.mark.alone
def test_a_daemon_offers_it_under_its_own_name_and_removes_it(tmp_path):
    name, market = f"best-{os.getpid()}", fh.Market()
    text = CONFIG.read_text().replace("../templates", str(ROOT / "templates"))
    text = text.replace("239.77.", f"127.{os.getpid() % 200 + 1}.") + f'[http]\nlisten = "127.0.0.1:{free_port()}"\n'
    text += f'[recovery]\ngap_timeout_ms = 2000\n[shared_memory]\nname = "{name}"\nbest_prices = true\n'
    config = write_config(tmp_path, text)
    with Daemon(ThisHost, config), fh.attach(f"{name}-best") as stream:
        exchange = Exchange(Scenario(seconds=0.3), config, load_message_formats(config))
        send_datagrams(list(exchange.datagrams()), 10**9)
        expected = {
            (b["feed"], int(b["security_id"])): [Decimal(p) for p, *_ in b["bids"][:1]] for b in exchange.final_books()
        }
        for event in stream:
            market.apply(event)
            if {key: [level.price for level in book.bids] for key, book in market.books.items()} == expected:
                break
        assert len(market.books) == len(expected) > 0
    assert not list(Path("/dev/shm").glob(f"feedhandler-{name}*"))
