"""The bridge, with a real NATS server on loopback."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from pathlib import Path

import nats
import pytest
from colocation import Daemon, ThisHost, eventually, free_port, write_config
from exporting import CONFIG, Replayed
from simulation import ROOT

from feedhandler.base.address import Address
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.simulator.truth import PublicTrade

NAME = f"nats-{os.getpid()}"
CAPTURE = ROOT / "pcaps" / "clean.pcap.gz"


@contextmanager
def started(log_path, *command):
    with log_path.open("a") as log, subprocess.Popen(list(map(str, command)), stderr=log) as process:
        try:
            yield process
        finally:
            process.terminate()


class Server:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"nats://127.0.0.1:{self.port}"

    @contextmanager
    def running(self, *options):
        place = "--addr", "127.0.0.1", "--port", self.port, "--jetstream", "--store_dir", self.folder
        with started(self.folder / "server.log", "nats-server", *place, *options):
            eventually(self._accepts)
            yield

    def _accepts(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def bridge(self, name, *options):
        command = "bridge", "--name", name, "--market", "XEUR", "--server", self.url, *options
        return started(self.folder / f"{name}.log", sys.executable, "-m", "feedhandler", *command)

    def log_of(self, name):
        return (self.folder / f"{name}.log").read_text()

    def stored(self, stream):
        """Every message of a JetStream stream, as subject and content."""

        async def read():
            async with await nats.connect(self.url) as client:
                jetstream = client.jetstream()
                count = (await jetstream.stream_info(stream)).state.messages
                subscription = await jetstream.subscribe(">", stream=stream, ordered_consumer=True)
                return [await subscription.next_msg(10) for _ in range(count)]

        return [(message.subject, json.loads(message.data)) for message in asyncio.run(read())]

    def trades(self):
        return Counter(
            PublicTrade(
                int(e["security_id"]), e["match_id"], Decimal(e["price"]), Decimal(e["quantity"]), e["off_book"]
            )
            for subject, e in self.stored("feedhandler_XEUR_trades")
            if subject.endswith(".trade")
        )

    def books(self):
        stored = (book for _, book in self.stored("KV_feedhandler_XEUR_books"))
        return {book["security_id"]: None if book["stale"] else (book["bids"], book["asks"]) for book in stored}


@pytest.fixture
def server(tmp_path, need):
    need("nats-server")
    return Server(tmp_path)


def daemon_config(folder, number):
    text = (ROOT / "config" / "loopback.toml").read_text().replace("../templates", str(ROOT / "templates"))
    text = text.replace("127.77.", f"127.{201 + number}.")
    text += f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[recovery]\ngap_timeout_ms = 2000\n'
    (folder / str(number)).mkdir()
    return write_config(folder / str(number), f'{text}[shared_memory]\nname = "{NAME}-{number}"\n')


def send_to(datagrams, *numbers):
    for number in numbers:
        moved = (
            each._replace(
                destination=Address(
                    bytes([127, 201 + number]) + each.destination.packed_host[2:], each.destination.port
                )
            )
            for each in datagrams
        )
        send_datagrams(list(moved), 10**9)


@pytest.mark.alone
def test_a_hot_pair_stores_each_trade_once_through_a_late_start_a_kill_and_a_server_restart(server, tmp_path):
    configs = [daemon_config(tmp_path, number) for number in range(2)]
    scenario, formats = Scenario(seconds=1.2), load_message_formats(configs[0])
    exchange = Exchange(scenario, configs[0], formats, start_ns=time.time_ns(), keeps_history=True)
    datagrams = list(exchange.datagrams())
    quarters = [datagrams[len(datagrams) * n // 4 : len(datagrams) * (n + 1) // 4] for n in range(4)]
    with ExitStack() as stack:
        first, _ = (stack.enter_context(Daemon(ThisHost, config)) for config in configs)
        with server.running():
            bridges = [stack.enter_context(server.bridge(f"{NAME}-{number}")) for number in range(2)]
            eventually(lambda: all("connected" in server.log_of(f"{NAME}-{number}") for number in range(2)))
            send_to(quarters[0], 0)
            send_to(quarters[1], 0, 1)
            first.process.kill()
            send_to(quarters[2], 1)
            eventually(lambda: "holds every book stale" in server.log_of(f"{NAME}-0"))
        send_to(quarters[3], 1)
        with server.running():
            true_trades = Counter(exchange.publishers["emdi"].truth.trades)
            eventually(lambda: server.trades().total() >= true_trades.total())
            true_books = {book["security_id"]: (book["bids"], book["asks"]) for book in exchange.final_books()}
            eventually(lambda: server.books() == true_books)
            reports = dict(server.stored("feedhandler_XEUR_trades"))[f"feedhandler.XEUR.bridge.{NAME}-1.missed"]
            assert (reports["causes"], reports["may_lack_trades"]) == (["server_away"], False)
            assert reports["events"]["book"] > 0
            for bridge in bridges:
                bridge.terminate()
                assert bridge.wait(30) == 0
            assert server.trades() == true_trades
            assert set(server.books().values()) == {None}
    for leftover in Path("/dev/shm").glob(f"feedhandler-{NAME}-0*"):
        leftover.unlink()


def replaying(server):
    command = "replay", CAPTURE, "--config", CONFIG, "--shared-memory", NAME
    return started(server.folder / "replay.log", sys.executable, "-m", "feedhandler", *command)


async def test_subjects_name_market_feed_product_and_type(server):
    true_books = [e for e in Replayed(CAPTURE, CONFIG).of_type("book", "emdi") if e["product"] == 102]
    with server.running():
        async with await nats.connect(server.url) as client:
            subscription = await client.subscribe("feedhandler.XEUR.emdi.102.book")
            await client.flush()
            with replaying(server), server.bridge(NAME):
                books = [json.loads((await subscription.next_msg(60)).data) for _ in true_books]
    assert true_books and {book["daemon"] for book in books} == {NAME}
    assert [{key: book[key] for key in true} for book, true in zip(books, true_books, strict=True)] == true_books


def test_credentials_and_tls_come_from_files(server, tmp_path, need):
    need("openssl")
    key, certificate, secret = tmp_path / "key.pem", tmp_path / "certificate.pem", tmp_path / "secret"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    with server.running("--tls", "--tlscert", certificate, "--tlskey", key, "--user", "desk", "--pass", "right"):
        for password, status, text in (("wrong", 2, "--credentials file"), ("right", 0, "trades_unsent=0")):
            secret.write_text(f"desk:{password}\r\n")
            with replaying(server), server.bridge(NAME, "--credentials", secret, "--tls-ca", certificate) as bridge:
                assert bridge.wait(60) == status
            assert text in server.log_of(NAME) and "right" not in server.log_of(NAME)
