"""The daemon on loopback addresses, and its receiver on its own."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families
from simulation import ROOT
from story import A, B, bid, pick

from feedhandler.config.file import load_config
from feedhandler.daemon.receiver import SOCKET_OPTIONS, Receiver
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.simulator.truth import differences


def write_config(tmp_path, changes=()):
    """The simulator's three feeds, on loopback addresses of this process's own."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    text = (ROOT / "config" / "simulator.toml").read_text().replace("../templates", str(ROOT / "templates"))
    text = text.replace("239.77.", f"127.{os.getpid() % 200 + 1}.")
    text += f'[http]\nlisten = "127.0.0.1:{port}"\n[recovery]\ngap_timeout_ms = 2000\n'
    for old, new in changes:
        text = text.replace(old, new)
    (tmp_path / "config.toml").write_text(text)
    return load_config(tmp_path / "config.toml")


async def eventually(condition):
    async with asyncio.timeout(60):
        while not await condition():
            await asyncio.sleep(0.05)


class Daemon:
    def __init__(self, config, process, session):
        self.config, self.process, self.session = config, process, session

    async def get(self, route):
        try:
            async with self.session.get(f"http://{self.config.settings.http.listen}{route}") as response:
                return response.status, await response.text()
        except aiohttp.ClientConnectionError:
            return None, ""

    async def wait_for(self, route):
        async def answers():
            assert self.process.returncode is None
            return (await self.get(route))[0] == 200

        await eventually(answers)

    async def count(self, metric):
        families = text_string_to_metric_families((await self.get("/metrics"))[1])
        return sum(sample.value for family in families for sample in family.samples if sample.name == metric)

    @property
    def feed_process_id(self):
        return int(Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text())


@pytest.fixture
async def daemon(tmp_path):
    config = write_config(tmp_path)
    arguments = [
        "-m",
        "feedhandler",
        "run",
        "--config",
        config.path,
        "--books",
        "books.json",
        "--events",
        "events.jsonl",
    ]
    process = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, cwd=tmp_path, stderr=asyncio.subprocess.PIPE
    )
    try:
        async with aiohttp.ClientSession() as session:
            daemon = Daemon(config, process, session)
            await daemon.wait_for("/healthz")
            yield daemon
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def test_the_daemon_serves_books_and_ends_with_nothing_unwritten(daemon, tmp_path):
    assert await daemon.get("/readyz") == (503, "no product has been heard yet\n")
    exchange = Exchange(
        Scenario(seconds=0.3, loss_a=0.1, damage=0.02), daemon.config, load_message_formats(daemon.config)
    )
    datagrams = list(exchange.datagrams())
    send_datagrams(datagrams, 10**9)

    async def has_all():
        return await daemon.count("feedhandler_datagrams_total") == len(datagrams)

    await eventually(has_all)
    await daemon.wait_for("/readyz")
    books = json.loads((await daemon.get("/books"))[1])
    assert differences(books, exchange.final_books(depth=10)) == []
    assert await daemon.count("feedhandler_product_live") == 9

    true = next(
        book for book in exchange.final_books() if book["feed"] == "eobi" and book["trading_state"] == "continuous"
    )
    route, (price, _, count) = f"/orders?security_id={true['security_id']}", true["bids"][0]
    assert json.loads((await daemon.get(route))[1])["bids"] == true["bids"]
    assert len(json.loads((await daemon.get(f"{route}&side=buy&price={price}"))[1])["orders"]) == count
    assert await daemon.get(f"{route}&side=up&price=1") == (400, "side must be buy or sell\n")
    assert (await daemon.get("/orders?security_id=5"))[0] == 404

    daemon.process.send_signal(signal.SIGTERM)
    log = (await daemon.process.communicate())[1].decode()
    assert (daemon.process.returncode, "bad datagram" in log, "product is live" in log) == (0, True, True)
    assert json.loads((tmp_path / "books.json").read_text()) == books
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    last = {(event["feed"], event["security_id"]): event["bids"] for event in events if event["type"] == "book"}
    assert last == {(book["feed"], book["security_id"]): book["bids"] for book in books}


async def test_readyz_names_the_products_that_are_not_live(daemon):
    scenario = Scenario(seconds=0.15, products=1, join_at=0.1, cycle_ms=10_000)
    send_datagrams(Exchange(scenario, daemon.config, load_message_formats(daemon.config)).datagrams(), 10**9)

    async def names_it():
        status, text = await daemon.get("/readyz")
        return status == 503 and "emdi product 101 is not live: joined" in text

    await eventually(names_it)


async def test_when_the_feed_process_dies_so_does_the_daemon(daemon):
    os.kill(daemon.feed_process_id, signal.SIGKILL)
    log = (await daemon.process.communicate())[1].decode()
    assert (daemon.process.returncode, "the feed process has ended" in log) == (2, True)


async def test_when_the_daemon_dies_so_does_the_feed_process(daemon):
    feed_process = Path(f"/proc/{daemon.feed_process_id}/stat")
    daemon.process.kill()

    async def is_gone():
        try:
            return feed_process.read_text().split()[2] == "Z"
        except OSError:
            return True

    await eventually(is_gone)


def test_an_unknown_interface_is_named_with_those_that_exist(cli, tmp_path):
    config = write_config(tmp_path, [('a = "127.', 'a = "239.'), ('interface_a = "lo"', 'interface_a = "ens1f9"')])
    (line,) = cli("run", "--config", config.path, status=2).stderr.splitlines()
    assert 'config.toml: network.interface_a: no interface "ens1f9" (this host has ' in line


def test_a_port_that_is_taken_is_named(cli, tmp_path):
    config = write_config(tmp_path)
    with socket.create_server(config.http_address):
        assert "http.listen: cannot listen on" in cli("run", "--config", config.path, status=2).stderr


@pytest.fixture
def live(emdi):
    emdi.now_ns = time.time_ns()  # the receiver goes by the real clock
    return emdi.go_live()


@pytest.fixture
def lines(live):
    """A receiver on the story's engine, and a function that sends a packet to one of its two sockets."""
    with ExitStack() as stack:
        sender, *listeners = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3))
        receiver = Receiver(live.engine)
        for service, listener in enumerate(listeners):
            listener.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS["SO_TIMESTAMPNS"], 1)
            listener.bind(("127.0.0.1", 0))
            receiver.add(listener.fileno(), live.channels[0], service)
        time.sleep(0.1)  # the kernel turns timestamps on in the background
        yield receiver, lambda packet, service: sender.sendto(packet.payload, listeners[service].getsockname())


def test_both_sockets_are_drained_in_order_of_arrival_before_loss_is_declared(live, lines):
    receiver, send = lines
    for price in range(100):
        send(live.depth(bid(price)), A if price % 40 else B)
    time.sleep(0.02)
    receiver.poll()
    events = live.events()
    assert pick(events, "type", "seq") == [("book", seq) for seq in range(1001, 1101)]
    assert len(set(pick(events, "receive_time_ns"))) == 100


async def test_a_timeout_wakes_the_receiver_when_nothing_else_does(live, lines):
    receiver, send = lines
    asyncio.get_running_loop().add_reader(receiver.fileno(), receiver.poll)
    live.depth(bid("1"))
    send(live.depth(bid("2")), A)

    async def is_stale():
        return live.prices() == "stale"

    await eventually(is_stale)
    asyncio.get_running_loop().remove_reader(receiver.fileno())


def test_no_python_object_is_made_between_socket_and_region(live, lines):
    receiver, send = lines
    poll = receiver.poll
    for price in range(100):
        send(live.depth(bid(price)), price % 2)
    tracemalloc.start()
    poll()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (peak, live.book()["seq"]) == (0, 1100)
