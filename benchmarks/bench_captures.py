"""Replays the same datagrams from one capture, from a day's worth of rotated ones, and from one for each service."""

import gzip
import heapq
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from operator import attrgetter
from pathlib import Path

from benchmarks.harness import ROOT, Row, alternate, check, cpu_ns, row
from feedhandler.base.frames import Datagram
from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.summary import summarize
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.replay import Replay

CONFIG = load_config(ROOT / "config" / "simulator.toml")
FILES = 1440


def run() -> Iterator[Row]:
    formats = {"eobi": load_message_formats(CONFIG)["eobi"]}
    datagrams = list(Exchange(Scenario(seconds=30, rate=20_000), CONFIG, formats).datagrams())
    count = len(datagrams)
    with tempfile.TemporaryDirectory() as name:
        write = partial(_write, Path(name))
        whole = write("whole", [datagrams])
        packed = Path(name, "whole.gz")
        packed.write_bytes(gzip.compress(whole[0].read_bytes(), 6))
        services = write("service", [[d for d in datagrams if d.destination.packed_host[2] == n] for n in (0, 1)])
        rotated = write("minute", [datagrams[count * n // FILES : count * (n + 1) // FILES] for n in range(FILES)])
        inputs = {"one": whole, "gzip": [packed], "services": services, "rotated": rotated}
        contenders = {key: partial(_replay, paths, count) for key, paths in inputs.items()}
        times = alternate(contenders | {"heapq": partial(_replay, services, count, merges_in_python=True)})
    yield row("replay of one EOBI capture, a datagram", times["one"] / count, "ns")
    yield row("in gzip / plain", times["gzip"] / times["one"], "x")
    yield row("a file for each service / one file", times["services"] / times["one"], "x")
    yield row("those two merged by heapq / by the reader", times["heapq"] / times["services"], "x")
    yield row(f"each of {FILES:,} rotated files adds", (times["rotated"] - times["one"]) / (FILES * 1000), "µs")


def _write(folder: Path, name: str, files: list[list[Datagram]]) -> list[Path]:
    paths = [folder / f"{name}-{number}.pcap" for number in range(len(files))]
    for path, datagrams in zip(paths, files, strict=True):
        with path.open("wb") as file:
            write_capture(file, datagrams)
    return paths


def _replay(paths: Sequence[Path], count: int, merges_in_python: bool = False) -> int:
    replay = Replay(CONFIG)

    def work() -> None:
        with ExitStack() as stack:
            if merges_in_python:
                files = [stack.enter_context(Captures([path])) for path in paths]
                replay.run(heapq.merge(*files, key=attrgetter("time_ns")))
            else:
                replay.run(stack.enter_context(Captures(paths)))

    time_ns, summary = cpu_ns(work), summarize(replay.view)
    check((summary.datagrams, summary.gaps, summary.audits_failed) == (count, 0, 0), "the replay went wrong")
    return time_ns
