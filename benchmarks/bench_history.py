"""The `replay` command on each venue's files: rows a second of CPU time, and memory."""

import shutil
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import msgspec
from click.testing import CliRunner

from benchmarks.harness import CACHE, Row, Samples, check, in_new_process, row
from benchmarks.venue_days import WRITERS, Market, write
from feedhandler.cli import main

CHANGES, ROUNDS = 120_000, 3
FOLDER = CACHE / "history"
UNSORTED = ("Euronext to 2017",)


def run() -> Iterator[Row]:
    for venue in WRITERS:
        shutil.rmtree(FOLDER, ignore_errors=True)
        tenth, whole = Market(CHANGES // 10), Market(CHANGES)
        rows = write(venue, whole, FOLDER / "whole") - write(venue, tenth, FOLDER / "tenth")
        (small_s, small_bytes), (large_s, large_bytes) = (
            in_new_process(_replays, FOLDER / name, market) for name, market in (("tenth", tenth), ("whole", whole))
        )
        rate = Samples(tuple(rows / seconds / 1000 for seconds in (large_s - small_s).values))
        is_sorted = venue not in UNSORTED
        yield row(f"{venue}: replay, without start-up", rate, "thousand rows/s", at_least=300)
        growth = (large_bytes - small_bytes) / rows
        yield row(f"{venue}: the reader's memory, per further row", growth, "bytes", at_most=16 if is_sorted else None)
    shutil.rmtree(FOLDER)


def _replays(folder: Path, market: Market) -> tuple[Samples, float]:
    seconds, books = [], folder.with_suffix(".json")
    for _ in range(ROUNDS):
        start_s = time.process_time()
        result = CliRunner().invoke(main, ["replay", str(folder), "--books", str(books)], catch_exceptions=False)
        seconds.append(time.process_time() - start_s)
        check(result.exit_code == 0, result.stderr)
    for book in msgspec.json.decode(books.read_bytes()):
        sizes = [[int(level[1]) for level in book[side][:10]] for side in ("bids", "asks")]
        check(sizes == [[level[1] for level in side] for side in market.levels], f"{folder}: the last book is wrong")
    tracemalloc.start()  # unlike the process's size, this leaves out the engine's ring, which fills up once
    CliRunner().invoke(main, ["replay", str(folder)], catch_exceptions=False)
    return Samples(tuple(seconds)), tracemalloc.get_traced_memory()[1]
