"""Loads a simulated RDI cycle of Eurex's size, each time in a new process, as the daemon's service process would."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import CACHE, ROOT, Row, Samples, check, in_new_process, memory_bytes, row
from feedhandler.config.file import load_config
from feedhandler.fast.catalog import load_template_sets
from feedhandler.refdata.rdi import RdiReader
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.writer import write_capture

PRODUCTS, INSTRUMENTS = 2183, 251_732  # as a production cycle of March 2018 announces them
TRADED_INSTRUMENTS = 4  # of the one product that the simulator trades
CONFIG = ROOT / "config" / "simulator-discovery.toml"
TEMPLATES = ROOT / "templates" / "simulator-rdi.xml"
ROUNDS = 3


def run() -> Iterator[Row]:
    path = _recorded_cycle()
    results = [in_new_process(_load, path) for _ in range(ROUNDS)]
    first, repeated, megabytes = (Samples(values) for values in zip(*results, strict=True))
    size = f"{PRODUCTS:,} products and {INSTRUMENTS:,} instruments"
    yield row(f"RDI cycle of {size}, on both services: CPU time to load", first, "s", at_most=5)
    yield row("the same: peak memory of the process", megabytes, "MB", at_most=400)
    yield row("the same cycle again: CPU time", repeated, "s")


def _recorded_cycle() -> Path:
    """Encoding it takes far longer than reading it."""
    path = CACHE / "rdi-cycle.pcap"
    if not path.exists() or path.stat().st_mtime < TEMPLATES.stat().st_mtime:
        sizes = {"idle_products": PRODUCTS - 1, "idle_options": INSTRUMENTS - TRADED_INSTRUMENTS}
        scenario = Scenario(seconds=0.001, rate=1, products=1, cycle_ms=10**9, **sizes)  # type: ignore[arg-type]
        CACHE.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            write_capture(file, Exchange(scenario, load_config(CONFIG), {}).datagrams())
        path.with_suffix(".part").replace(path)
    return path


def _load(path: Path) -> tuple[float, float, float]:
    """The first time includes compiling the templates; both include reading the capture."""
    start_s = time.process_time()
    reader, ends_s = RdiReader(load_template_sets([TEMPLATES])), []
    for _ in range(2):
        with Captures([path]) as captures:
            for datagram in captures:
                reader.receive(True, datagram.payload, datagram.time_ns)
        ends_s.append(time.process_time())
        data = reader.data
        check((data.complete, len(data.products), len(data.instruments)) == (True, PRODUCTS, INSTRUMENTS), "not whole")
    check(data.instruments_of(max(data.products))[0].name.endswith(" P 100"), "the last options are wrong")
    return ends_s[0] - start_s, ends_s[1] - ends_s[0], memory_bytes() / 10**6
