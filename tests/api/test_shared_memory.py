"""Readers in other processes: late, slow, in C and C++, and beside a daemon that dies."""

import os
import signal
import stat
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from colocation import Daemon, ThisHost, eventually, free_port, write_config
from exporting import CONFIG, Replayed
from simulation import ROOT
from story import CHANGE, DepthStory, ask, bid
from trading import NAME, compiled, started

import feedhandler as fh
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.region import Region
from feedhandler.simulator.benchmark import Stream
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams

CAPTURE = ROOT / "pcaps" / "faults.pcap.gz"


@pytest.mark.parametrize(
    ("compiler", "header"),
    [
        ("gcc -O2 -std=c11", "include/feedhandler.h"),
        ("g++ -O2 -x c++ -std=c++17", "include/feedhandler.h"),
        ("gcc -O2 -std=c11", "tests/samples/feedhandler-1.h"),
    ],
    ids=["C", "C++", "the first release's header"],
)
def test_a_replay_feeds_the_example_reader_without_loss(tmp_path, need, compiler, header):
    need(compiler.split()[0])
    (tmp_path / "feedhandler.h").symlink_to(ROOT / header)
    program = compiled(ROOT / "examples" / "best_prices.c", tmp_path, *compiler.split(), headers=tmp_path)
    command = "replay", CAPTURE, "--config", CONFIG, "--shared-memory", NAME
    with started(sys.executable, "-m", "feedhandler", *command) as replay:
        printed = subprocess.run([program, NAME], capture_output=True, text=True, timeout=60, check=True)
        assert replay.wait(60) in (0, 1)
    books = [e for e in Replayed(CAPTURE, CONFIG).of_type("book") if e["bids"] and e["asks"]]
    assert printed.stdout.splitlines() == [
        f"{e['security_id']} {e['seq']} {scaled(e['bids'][0][0])} {scaled(e['asks'][0][0])}" for e in books
    ]
    assert "is stale" in printed.stderr
    assert not list(Path("/dev/shm").glob(f"feedhandler-{NAME}*"))


def test_sigterm_on_a_replay_leaves_no_files():
    command = "replay", CAPTURE, "--config", CONFIG, "--shared-memory", NAME, "--readers", 2
    with started(sys.executable, "-m", "feedhandler", *command) as replay, fh.attach(NAME, wait=60) as stream:
        assert stream.poll(60).type in ("reference_ready", "synced")
        assert list(Path("/dev/shm").glob(f"feedhandler-{NAME}*"))
        replay.terminate()
        assert replay.wait(60) == 128 + signal.SIGTERM
        assert list(stream)[-1].reason == "ended"
    assert not list(Path("/dev/shm").glob(f"feedhandler-{NAME}*"))


def scaled(price):
    return int(Decimal(price) * 10**8)


@pytest.mark.alone
def test_a_lagging_reader_beside_a_writer_at_full_speed_finds_nothing_torn(tmp_path, need):
    """Every level of a book carries the book's own number, so a mix of two books shows."""
    need("gcc")
    with (tmp_path / "region").open("w+b") as file:
        story = DepthStory("emdi", region=Region(ring_size=1 << 17, descriptor=file.fileno())).go_live()
    packets, beacon = [], story.beacon()  # a new one each round would leave the stream behind the arbiter's window
    for seq in range(1001, 5001):
        action = {"action": CHANGE} if packets else {}
        entries = [
            side(sign * level, seq, level, **action) for side, sign in ((bid, -1), (ask, 1)) for level in (1, 2, 3)
        ]
        packets.append((story.channels[0], 0, story.depth(*entries).payload, story.now_ns))
    stream = Stream(packets)
    with started(compiled(ROOT / "tests" / "support" / "lagging_reader.c", tmp_path), tmp_path / "region") as reader:
        assert reader.stdout.readline() == "attached\n"
        for _ in range(20_000):  # until the reader has seen enough
            story.engine.remove_channel(story.channels[0])
            story.channels[0] = story.engine.add_channel(story.feed, "again", 5, False)
            story.sender.seqs.clear()
            story.receive(beacon, story.snapshot())
            story.region.mark_alive()
            stream.run(story.engine)
            assert story.book()["seq"] == 5000
            if reader.poll() is not None:
                break
        assert reader.poll() is not None, "the reader has not seen enough"
        assert (reader.returncode, reader.stdout.read()) == (0, "nothing torn\n")


def loopback_config(folder):
    text = CONFIG.read_text().replace("../templates", str(ROOT / "templates"))
    text = text.replace("239.77.", f"127.{os.getpid() % 200 + 1}.")
    text += f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[recovery]\ngap_timeout_ms = 2000\n'
    return write_config(folder, f'{text}[events]\norders = true\n[shared_memory]\nname = "{NAME}"\n')


def play(config, seed=1):
    exchange = Exchange(Scenario(seed=seed, seconds=0.3), config, load_message_formats(config))
    send_datagrams(list(exchange.datagrams()), 10**9)
    return exchange


def follow(stream, market, is_done):
    for event in stream:
        market.apply(event)
        if is_done(event):
            return event
    raise AssertionError("the stream has ended")


def prices(market):
    return {(b.feed, str(b.security_id)): [f"{level.price:f}" for level in b.bids] for b in market.books.values()}


def bid_prices(books):
    return {(b["feed"], b["security_id"]): [level[0] for level in b["bids"][:10]] for b in books}


def true_prices(exchange):
    return bid_prices(exchange.final_books())


@pytest.mark.alone
def test_a_late_reader_starts_from_the_books_and_follows_the_daemon_through_a_kill(tmp_path):
    config, market = loopback_config(tmp_path), fh.Market()
    with Daemon(ThisHost, config) as daemon:
        exchange = play(config)
        eventually(lambda: bid_prices(daemon.books()) == true_prices(exchange))
        assert stat.S_IMODE(Path(f"/dev/shm/feedhandler-{NAME}").stat().st_mode) == 0o400
        stream = fh.attach(NAME, orders=True)
        follow(stream, market, lambda event: isinstance(event, fh.Synced))
        assert prices(market) == true_prices(exchange)
        assert {book.trading_state for book in market.books.values()} == {"continuous"}
        eobi_books = [book for book in exchange.final_books() if book["feed"] == "eobi"]
        follow(stream, market, lambda _: len(market.orders) == len(eobi_books))
        for book in eobi_books:
            assert len(market.orders[int(book["security_id"])]) == sum(n for *_, n in book["bids"] + book["asks"])
        daemon.process.kill()
        assert follow(stream, market, lambda event: isinstance(event, fh.Reset)).reason in ("dead", "ended")
        assert market.books == {}
    with Daemon(ThisHost, config), stream:
        assert follow(stream, market, lambda event: isinstance(event, fh.Reset)).reason == "restarted"
        exchange = play(config, seed=2)
        follow(stream, market, lambda _: prices(market) == true_prices(exchange))


@pytest.mark.alone
async def test_a_program_can_run_the_daemon_itself(tmp_path):
    config, market = loopback_config(tmp_path), fh.Market()
    async with fh.open_live(config.path) as stream:
        exchange = play(config)
        async for event in stream:
            market.apply(event)
            if prices(market) == true_prices(exchange):
                break
    assert market.book(1010000).feed == "eobi"
    assert not Path(f"/dev/shm/feedhandler-{NAME}").exists()


def test_attaching_to_nothing_says_so():
    with pytest.raises(fh.InputError, match="no daemon or replay of this name is running"):
        fh.attach("nothing-here", wait=0.05)
