"""A real daemon on loopback addresses, with a market of Eurex's size: start-up, and the memory of both processes."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.harness import ROOT, Row, Samples, check, memory_bytes, row
from benchmarks.wide import WideMarket

INSTRUMENTS = 125  # in each product
INCREMENTALS, SNAPSHOTS = ("127.77.0.1", 59001), ("127.77.0.2", 59000)


def run() -> Iterator[Row]:
    small, large = _datagrams(200), _datagrams(2000)
    results = [
        _daemon(small, 200, ""),
        _daemon(large, 2000, ""),
        _daemon(large, 2000, "[recorder]\ndump_seconds = 0\n"),
    ]
    yield row("Start-up, until /healthz answers", Samples(tuple(seconds for seconds, _ in results)), "s", at_most=3)
    yield row("2,000 products and 250,000 books", results[1][1], "MB", at_most=400)
    yield row("The same without the recorder", results[2][1], "MB", at_most=400)
    yield row("Memory / that of a tenth of the books", results[1][1] / results[0][1], "x", at_most=10)


def _datagrams(products: int) -> list[tuple[bytes, tuple[str, int]]]:
    market, datagrams = WideMarket(), []
    for product in range(1, products + 1):
        datagrams.append((market.beacon(product), INCREMENTALS))
        datagrams += [(each, SNAPSHOTS) for each in market.snapshots(product, INSTRUMENTS)]
    return datagrams


def _daemon(datagrams: list[tuple[bytes, tuple[str, int]]], products: int, settings: str) -> tuple[float, float]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    text = (ROOT / "config" / "loopback.toml").read_text().replace("../templates", str(ROOT / "templates"))
    text += f'[http]\nlisten = "127.0.0.1:{port}"\n[recovery]\nsilence_timeout_ms = 600000\n{settings}'
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.toml").write_text(text)
        command, start_s = [sys.executable, "-m", "feedhandler", "run", "--config=config.toml"], time.monotonic()
        environment = os.environ | {"STATE_DIRECTORY": folder}
        with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as daemon:
            try:
                while not _get(port, "/healthz"):
                    check(daemon.poll() is None, "the daemon has ended")
                    time.sleep(0.01)
                seconds = time.monotonic() - start_s
                _send(datagrams)
                ids = daemon.pid, int(Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text())
                megabytes = sum(memory_bytes("Pss", f"{each}/smaps_rollup") for each in ids) / 10**6
                books = _get(port, "/books?depth=0&stale=false").count(b'"security_id"')
                check(books == products * INSTRUMENTS, f"the daemon has {books} good books")
                return seconds, megabytes
            finally:
                daemon.terminate()


def _send(datagrams: list[tuple[bytes, tuple[str, int]]]) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for content, address in datagrams:
            sender.sendto(content, address)
            time.sleep(0.0005)
    time.sleep(8)  # the recorder's copy of the books follows five seconds behind


def _get(port: int, route: str) -> bytes:
    with suppress(ConnectionError):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request("GET", route)
        return connection.getresponse().read()
    return b""
