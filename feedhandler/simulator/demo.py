"""Runs the simulator and a real daemon over real sockets, and shows what the daemon makes of it."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import click
import msgspec

from feedhandler.base.errors import InputError
from feedhandler.config.file import Config, load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.view import Json
from feedhandler.simulator import CONFIGS
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.listings import SYMBOLS
from feedhandler.simulator.products import FIRST_PRODUCT
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import require_harmless_addresses, send_datagrams
from feedhandler.simulator.truth import differences
from feedhandler.tools.diagnosis.top import Top

SCENARIO = Scenario(
    seconds=9, rate=800, products=len(SYMBOLS), cycle_ms=2000, loss_a=0.01, loss_b=0.01, outage_at=(4.3,)
)
COMMAND = (sys.executable, "-P", "-m", "feedhandler")
START_TIMEOUT_S = 40
FRAME_S = 0.25
SHOWN_INSTRUMENTS = 2
CONFIG = """
[templates]
paths = [{templates}]
[network]
interface_a = "lo"
interface_b = "lo"
receive_buffer_bytes = 200000
[recovery]
gap_timeout_ms = 100  # the sender is a Python loop, which a busy host can hold up between A and B
[http]
listen = "127.0.0.1:{http_port}"
[events]
names = true
[rdi]
snapshot = {{ a = "{net}.77.0.10:{port}", b = "{net}.77.1.10:{port}" }}
incremental = {{ a = "{net}.77.0.11:{port}", b = "{net}.77.1.11:{port}" }}
[[subscribe]]
feed = "emdi"
products = ["{symbol}"]
"""


def run_demo(symbol: str, use_multicast: bool) -> bool:
    """True if the daemon ended with the simulator's books, after a recovery."""
    product = FIRST_PRODUCT + SYMBOLS.index(symbol)
    with tempfile.TemporaryDirectory() as folder:
        config, events_path = _write_config(Path(folder), symbol, use_multicast), Path(folder, "events.jsonl")
        require_harmless_addresses(config)
        where = "multicast in a private network namespace" if use_multicast else "loopback addresses"
        click.echo(f"Simulated RDI and EMDI on Services A and B, over {where}.")
        click.echo(f'The daemon is given only the groups of RDI and the name "{symbol}".')
        click.echo(
            f"Each service loses {SCENARIO.loss_a:.0%}, and at {SCENARIO.outage_at[0]} s both fail for a moment.\n"
        )
        with _daemon(config, events_path) as daemon:
            exchange = Exchange(SCENARIO, config, load_message_formats(config), start_ns=time.time_ns())
            datagrams = list(exchange.datagrams())
            _wait_until_healthy(config, daemon)
            sender = threading.Thread(target=send_datagrams, args=(datagrams, 10**9), daemon=True)
            recoveries = _watch(config, events_path, sender)
            true_books = [book for book in exchange.final_books() if book["product"] == product]
            problems = differences(msgspec.json.decode(_get(config, "/books")), true_books)
            daemon.send_signal(signal.SIGTERM)
            click.echo("\n" + "\n".join(daemon.communicate(timeout=10)[0].splitlines()[-5:]) + "\n")
        problems += [] if recoveries else ["no product recovered from the loss"]
        verdict = "\n".join(problems) or f"All {len(true_books)} final books equal the simulator's."
        click.secho(verdict, fg="red" if problems else "green")
        return not problems and _explain_outage(config, symbol, events_path)


def _explain_outage(config: Config, symbol: str, events_path: Path) -> bool:
    """As an operator would, after the daemon has ended. True if `why` knows of it."""
    events = map(msgspec.json.decode, events_path.read_bytes().splitlines())
    stale = [each for each in events if each["type"] == "status" and each["state"] != "live"]
    outage_ns = int(max(stale, key=lambda each: each["reason"] == "loss")["receive_time_ns"])
    arguments = ["why", symbol, "--at", f"{datetime.fromtimestamp(outage_ns // 10**9, UTC):%H:%M:%S}"]
    click.secho(f"\n$ feedhandler {' '.join(arguments)}", bold=True)
    done = subprocess.run([*COMMAND, *arguments], env=_environment(config), capture_output=True, text=True)
    click.echo(done.stdout + done.stderr, nl=False)
    return "was stale for" in done.stdout


def _environment(config: Config) -> dict[str, str]:
    return os.environ | {"STATE_DIRECTORY": str(config.path.parent)}  # so that nothing is left behind


def _free_port(kind: socket.SocketKind) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _write_config(folder: Path, symbol: str, use_multicast: bool) -> Config:
    templates = msgspec.json.encode(str(CONFIGS.parent / "templates")).decode()
    ports = {"http_port": _free_port(socket.SOCK_STREAM), "port": _free_port(socket.SOCK_DGRAM)}
    text = CONFIG.format(templates=templates, symbol=symbol, net=239 if use_multicast else 127, **ports)
    (folder / "demo.toml").write_text(text)
    return load_config(folder / "demo.toml")


@contextmanager
def _daemon(config: Config, events_path: Path) -> Iterator["subprocess.Popen[str]"]:
    arguments = ["run", "--config", str(config.path), "--events", str(events_path)]
    with subprocess.Popen(
        [*COMMAND, *arguments], env=_environment(config), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as daemon:
        try:
            yield daemon
        finally:
            daemon.kill()


def _get(config: Config, route: str) -> bytes:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{config.settings.http.listen}{route}", timeout=5) as response:
        return bytes(response.read())


def _wait_until_healthy(config: Config, daemon: "subprocess.Popen[str]") -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    while daemon.poll() is None and time.monotonic() < deadline:
        try:
            _get(config, "/healthz")
            return
        except OSError:
            time.sleep(0.05)
    daemon.kill()
    raise InputError(f"feedhandler demo: the daemon did not start: {daemon.communicate()[0].strip()}")


def _watch(config: Config, events_path: Path, sender: threading.Thread) -> int:
    """Prints the best prices as they move, and gaps and changes of state as they come. Returns the recoveries seen."""
    shown: list[str] = []
    start_ns, recoveries, unread, frame = time.time_ns(), 0, b"", 0
    sender.start()
    if sys.stdin.isatty() and sys.stdout.isatty():  # the story is then told afterwards
        symbol = str(config.subscriptions[0].products[0])
        Top(config.http_address, symbol).run(FRAME_S, is_over=lambda: not sender.is_alive())
    with events_path.open("rb") as events:
        while True:
            was_sending, frame = sender.is_alive(), frame + 1
            time.sleep(FRAME_S)
            shown = shown or _introduce(config)
            books = {book["security_id"]: book for book in msgspec.json.decode(_get(config, "/books"))}
            *lines, unread = (unread + events.read()).split(b"\n")
            for event in map(msgspec.json.decode, lines):
                if notice := _notice(event):
                    recoveries += event.get("reason") == "recovered"
                    colour = "green" if event.get("state") == "live" else "yellow"
                    click.secho(f"{(int(event['receive_time_ns']) - start_ns) / 10**9:5.2f} s  {notice}", fg=colour)
            if shown and frame % 2 == 0:
                tops = "".join(f"{_top(books.get(name)):^36}" for name in shown)
                click.echo(f"{(time.time_ns() - start_ns) / 10**9:5.2f} s {tops}".rstrip())
            if not was_sending:
                return recoveries


def _introduce(config: Config) -> list[str]:
    """Prints what the daemon has found out, once it has. Returns the instruments to show."""
    if not msgspec.json.decode(_get(config, "/refdata/channels"))["complete"]:
        return []
    found = msgspec.json.decode(_get(config, f"/refdata?product={config.subscriptions[0].products[0]}"))
    product, instruments = found["products"][0], found["instruments"][:SHOWN_INSTRUMENTS]
    click.echo(f"RDI says that {product['symbol']} is product {product['product']}, and the daemon joins:")
    for feed in product["feeds"]:
        click.echo(f"  {feed['role']:<12} {feed['a']} and {feed['b']}, {feed['depth']} levels")
    click.echo("\n" + " " * 8 + "".join(f"{instrument['name']:^36}" for instrument in instruments).rstrip())
    return [instrument["security_id"] for instrument in instruments]


def _notice(event: Json) -> str | None:
    if event["type"] == "gap":
        return f"gap on {event['channel']}: datagrams {event['first']} to {event['last']} lost on both services"
    if event["type"] == "status" and (event["state"], event["reason"]) != ("recovering", "joined"):
        return f"product {event['product']} is {event['state']} ({event['reason']})"
    return None


def _top(book: Json | None) -> str:
    if not book or book["stale"]:
        return "stale: withheld"
    if book["trading_state"] != "continuous":
        return str(book["trading_state"]).replace("_", " ")
    bid, ask = (book[side][0] if book[side] else ["-", ""] for side in ("bids", "asks"))
    return f"{bid[1]:>4} x {bid[0]:>7} | {ask[0]:<7} x {ask[1]:<4}"
