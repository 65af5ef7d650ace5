"""Listing all books of a wide market: `replay --books` on 2,000 EOBI products, and `/books` with 250,000 books."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial

from aiohttp.test_utils import TestClient, TestServer

from benchmarks.corpora import EOBI, simulator_config
from benchmarks.harness import Row, alternate, check, cpu_ns, memory_bytes, row
from benchmarks.wide import START_NS, WideMarket
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import set_level
from feedhandler.daemon.http import make_application
from feedhandler.region.files import books_json
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences
from feedhandler.sources.replay import Replay

PRODUCTS, INSTRUMENTS = 2000, 125


def run() -> Iterator[Row]:
    set_level("error")
    few, many = _eobi_replay(PRODUCTS // 10), _eobi_replay(PRODUCTS)
    times = alternate({"few": partial(_book_us, few), "many": partial(_book_us, many)})
    yield row("replay --books on 2,000 EOBI products, for each book", times["many"], "µs")
    yield row("The same / that on 200 products", times["many"] / times["few"], "x", at_most=1.5)
    yield from asyncio.run(_route_rows(_wide_replay()))


def _eobi_replay(products: int) -> Replay:
    config, scenario = simulator_config(), Scenario(seconds=0.45, rate=10 * products, products=products)
    exchange = Exchange(scenario, config, {"eobi": EOBI.source()})
    replay = Replay(config)
    replay.run(exchange.datagrams())
    check(not differences(replay.books(), exchange.final_books()), "the books are wrong")
    return replay


def _book_us(replay: Replay) -> float:
    return cpu_ns(lambda: books_json(replay.each_book())) / len(replay.view.books()) / 1000


def _wide_replay() -> Replay:
    config, market = simulator_config(), WideMarket()
    incrementals, snapshots = (channel.services[0][1] for channel in config.channels if channel.feed == "emdi")
    replay = Replay(config)
    for product in range(1, PRODUCTS + 1):
        replay.receive(Datagram(START_NS, incrementals, market.beacon(product)))
        for content in market.snapshots(product, INSTRUMENTS):
            replay.receive(Datagram(START_NS, snapshots, content))
    return replay


async def _route_rows(replay: Replay) -> list[Row]:
    """The client is in this process too, and keeps nothing."""
    application = make_application(replay.view, None, list, bytes, replay.references)
    async with TestClient(TestServer(application)) as http:
        before = peak = memory_bytes("VmRSS")
        start_s, first_s, lines = time.process_time(), 0.0, 0
        async for piece in (await http.get("/books?stale=false")).content.iter_any():
            if not first_s:
                first_s = time.process_time() - start_s
            lines, peak = lines + piece.count(b"\n"), max(peak, memory_bytes("VmRSS"))
        seconds = time.process_time() - start_s
    check(lines - 2 == PRODUCTS * INSTRUMENTS, f"/books has {lines - 2} good books")
    return [
        row("/books with 250,000 books, CPU time", seconds, "s"),
        row("The same, until the first books", first_s * 1000, "ms"),
        row("The same, added memory", (peak - before) / 10**6, "MB"),
    ]
