"""A real daemon of Eurex's size on loopback addresses: what watching it takes, and the recorder through three gaps."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from socket import AF_INET, SOCK_DGRAM, socket

from benchmarks.harness import ROOT, Row, alternate, check, memory_bytes, row
from benchmarks.wide import WideMarket
from feedhandler.region.follower import Reader
from feedhandler.region.summary import summarize
from feedhandler.sources.recording.recording import read_about
from feedhandler.sources.registry import open_replay

sys.path.append(str(ROOT / "tests" / "support"))

from colocation import Daemon, ThisHost, eventually, free_port, write_config

PRODUCTS, INSTRUMENTS = 2000, 125
BOOKS = PRODUCTS * INSTRUMENTS
RATE = 18_000  # datagrams a second
CYCLE_S = 5  # so that the products are live again before the next gap
CONFIG = """
[templates]
paths = ["{templates}"]
[http]
listen = "127.0.0.1:{port}"
[recovery]
silence_timeout_ms = 600000
[[channel]]
feed = "emdi"
incremental = {{ a = "127.77.0.1:{port}" }}
snapshot = {{ a = "127.77.0.2:{port}" }}
depth = 10
"""

Traffic = list[tuple[bytes, bool]]  # each with whether it is a snapshot


def run() -> Iterator[Row]:
    start, incidents = _traffic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write_config(folder, CONFIG.format(templates=ROOT / "templates", port=free_port()))
        with Daemon(ThisHost, config, writes_events=False) as daemon:
            _send(start, config.http_address[1])
            eventually(daemon.is_ready)
            yield from _watching(daemon)
            sending_s = _seconds(lambda: _send(incidents, config.http_address[1]))
            yield row("Datagrams a second, through the gaps", len(incidents) / sending_s, at_least=0.99 * RATE)
            check(daemon.metric("kernel_drops_total") == 0, "this host is too busy to receive the datagrams")
            eventually(lambda: daemon.is_ready() and _has_recorded(daemon))
            yield row("Datagrams left unrecorded", daemon.metric("unrecorded_datagrams_total"), at_most=0)
            yield row("The service process's peak", memory_bytes(source=f"{daemon.process.pid}/status") / 1e6, "MB")
            answer_s = _seconds(lambda: _command("why", "1000", "--state", folder))
            yield row("why, for one product", answer_s, "s")
        yield row("Gaps that replay until all books are good", _replayed_gaps(folder / "recordings"), at_least=3)
        listed = json.loads(_command("why", "--state", folder, "--format", "json"))["incidents"]
        check([each["products"] for each in listed if each["cause"] == "loss"] == [PRODUCTS] * 3, "why lists others")


def _has_recorded(daemon: Daemon) -> bool:
    """Gaps can share a recording. The last one ends after the last product is live."""
    ends = [read_about(Path(each["recording"])).until_ns for each in daemon.logged("an incident was recorded")]
    return max(ends, default="") >= daemon.logged("product is live")[-1]["receive_time_ns"]


def _watching(daemon: Daemon) -> Iterator[Row]:
    times = alternate(
        {
            "A scrape of /metrics": lambda: _seconds(lambda: daemon.get("/metrics")),
            "top --once, of which 1 s is its interval": lambda: _seconds(
                lambda: _command("top", "--once", "--config", daemon.config.path)
            ),
        }
    )
    for (measure, seconds), limit_s in zip(times.items(), (0.33, 1.67), strict=True):
        yield row(measure, seconds, "s", at_most=limit_s)


def _traffic() -> tuple[Traffic, Traffic]:
    """What makes the books, and what follows. Each gap hits every product."""
    market = WideMarket()
    start, incidents = _trading(market, CYCLE_S), _trading(market, 3, with_cycle=False)
    for pause_s in (2, 8, 2):  # the gaps are 7 s and 13 s apart
        for product in range(1, PRODUCTS + 1):
            market.change(product, 0)  # and it is lost
        incidents += _trading(market, CYCLE_S) + _trading(market, pause_s, with_cycle=False)
    return start, incidents


def _trading(market: WideMarket, seconds: int, with_cycle: bool = True) -> Traffic:
    traffic: Traffic = []
    for turn in range(1, PRODUCTS + 1):
        while len(traffic) < RATE * seconds * turn // PRODUCTS:
            count = len(traffic)
            traffic.append((market.change(1 + count % PRODUCTS, count // PRODUCTS % INSTRUMENTS), False))
        if with_cycle:
            traffic.append((market.beacon(turn), False))
            traffic += ((each, True) for each in market.snapshots(turn, INSTRUMENTS))
    return traffic


def _send(traffic: Traffic, port: int) -> None:
    start_s = time.monotonic()
    with socket(AF_INET, SOCK_DGRAM) as sender:
        for count, (payload, is_snapshot) in enumerate(traffic):
            if count % 18 == 0 and (early_s := start_s + count / RATE - time.monotonic()) > 0:
                time.sleep(early_s)
            sender.sendto(payload, ("127.77.0.2" if is_snapshot else "127.77.0.1", port))


def _replayed_gaps(recordings: Path) -> int:
    gaps = 0
    for folder in sorted(recordings.iterdir()):
        with open_replay([folder], None) as (replay, source):
            replay.run(source)
            summary = summarize(replay.view)
            is_whole = summary.live_products == PRODUCTS and len(Reader(replay.view.memory).books()) == BOOKS
            check(not source.warnings and not read_about(folder).incomplete, f"{folder.name} is incomplete")
            check(summary.lost_datagrams == summary.gaps * PRODUCTS, f"{folder.name} lacks other datagrams too")
            check(not summary.audits_failed and not summary.bad_updates, f"{folder.name} replays to wrong books")
            gaps += summary.gaps * is_whole
    return gaps


def _command(*arguments: object) -> bytes:
    command = [sys.executable, "-m", "feedhandler", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def _seconds(work: Callable[[], object]) -> float:
    start_s = time.monotonic()
    work()
    return time.monotonic() - start_s
