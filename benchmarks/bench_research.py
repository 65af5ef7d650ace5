"""Bars and a late book against a replay that writes nothing, and memory against the input."""

import json
import shutil
import struct
import time
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow.compute as pc
from click.testing import CliRunner

import feedhandler as fh
from benchmarks.bench_export import captures_of
from benchmarks.corpora import EMDI, EOBI, simulator_config
from benchmarks.harness import CACHE, Row, alternate, check, in_new_process, memory_bytes, row
from feedhandler.cli import main

FOLDER, CONFIG = CACHE / "research", simulator_config().path
ROUNDS = 5
BEFORE_END_MS = (100, 400, 700, 1000, 1300)  # at several distances from a checkpoint
PCAP_HEADER, RECORD = 24, struct.Struct("<IIII")


def run() -> Iterator[Row]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    try:
        for corpus in (EOBI, EMDI):
            tenth, whole = in_new_process(captures_of, corpus, FOLDER)
            yield from in_new_process(_against_a_replay, corpus.title, whole)
            for schema in ("ohlcv-1s", "mbp-10"):
                small, large = (in_new_process(_peak_mb, path, schema) for path in (tenth, whole))
                title = f"{schema} of {corpus.title} in batches, peak memory"
                yield row(title, large, "MB")
                yield row(f"{title} / that of a tenth", large / small, "x", at_most=1.25)
    finally:
        shutil.rmtree(FOLDER)


def _against_a_replay(title: str, capture: Path) -> list[Row]:
    """A first round compiles the decoders. What else a start costs is the time of a replay of one datagram."""
    books = json.loads(_command("replay", capture, "--books", "-"))
    latest = max(books, key=lambda book: int(book["receive_time_ns"]))
    times_ns = [int(latest["receive_time_ns"]) - ms * 10**6 for ms in BEFORE_END_MS]

    def late_books() -> list[str]:
        return [_command("book", capture, latest["security_id"], "--at", ns, "--format=json") for ns in times_ns]

    true_books, true_volume = late_books(), sum(Decimal(book["volume"]) for book in books)
    index_s = _seconds(partial(_command, "index", capture))
    with capture.open("rb") as file:
        start = file.read(PCAP_HEADER + RECORD.size)
        (single := FOLDER / "single.pcap").write_bytes(start + file.read(RECORD.unpack_from(start, PCAP_HEADER)[2]))

    def bars() -> None:
        volume = pc.sum(fh.load(capture, CONFIG, "ohlcv-1s").to_arrow()["volume"]).as_py()
        check(volume == true_volume > 0, f"the bars have a volume of {volume}, and the books {true_volume}")

    work: dict[str, Callable[[], object]] = {
        "start": lambda: [_command("replay", single) for _ in times_ns],
        "replay": partial(_command, "replay", capture),
        "bars": bars,
        "book": lambda: check(late_books() == true_books, "the index gives another book"),
    }
    contenders = {name: partial(_seconds, each) for name, each in work.items()}
    alternate(contenders, 1)
    seconds = alternate(contenders, ROUNDS)
    start_s, book_s = (seconds[name] / len(times_ns) for name in ("start", "book"))
    further = (book_s - start_s) / (seconds["replay"] - start_s)
    share = 100 * capture.with_name(f"{capture.name}.fhindex").stat().st_size / capture.stat().st_size
    return [
        row(f"A replay of {title} that writes nothing", seconds["replay"], "s"),
        row(f"One-second bars of {title} / that replay", seconds["bars"] / seconds["replay"], "x", at_most=1.3),
        row(f"A book near the end of {title}, with an index", book_s / 0.001, "ms"),
        row(f"That book of {title} / that replay, start-up aside", further, "x", at_most=0.05),
        row(f"Indexing {title} / that replay", index_s / seconds["replay"].median, "x"),
        row(f"The index of {title} / the capture", share, "%"),
    ]


def _peak_mb(capture: Path, schema: str) -> float:
    rows = sum(len(batch.to_arrow()) for batch in fh.load(capture, CONFIG, schema))
    check(rows > 100, f"{rows} rows")
    return memory_bytes() / 10**6


def _command(*arguments: Any) -> str:
    result = CliRunner().invoke(main, [*map(str, arguments), "--config", str(CONFIG)], catch_exceptions=False)
    check(result.exit_code == 0, result.stderr)
    return result.stdout


def _seconds(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s
