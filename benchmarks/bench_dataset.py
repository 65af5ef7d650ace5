"""One-second bars of many days as a dataset: two jobs against one, and memory against the number of days."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import feedhandler as fh
from benchmarks.bench_export import captures_of
from benchmarks.bench_research import CONFIG, PCAP_HEADER, RECORD
from benchmarks.corpora import EMDI
from benchmarks.harness import CACHE, CORES, Row, alternate, check, in_new_process, not_run, row

FOLDER = CACHE / "dataset"
ROUNDS, DAYS = 2, 20


def run() -> Iterator[Row]:
    title = f"One-second bars of {DAYS} days of EMDI"
    if len(CORES) < 2:
        yield not_run(title, "this host has one core")
        return
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    try:
        days, bars_a_day = in_new_process(_days)
        peaks_mb: dict[tuple[int, int], float] = {}

        def export(count: int, jobs: int) -> float:
            seconds, peaks_mb[count, jobs] = _export(days[:count], jobs, count * bars_a_day)
            return seconds

        export(DAYS // 10, 1)
        seconds = alternate({str(jobs): partial(export, DAYS, jobs) for jobs in (1, 2)}, ROUNDS)
    finally:
        shutil.rmtree(FOLDER)
    yield row(f"{title}, the whole command with one job", seconds["1"], "s")
    yield row(f"{title}, one job / two", seconds["1"] / seconds["2"], "x", at_least=1.6)
    yield row(f"{title}, peak memory of a process", peaks_mb[DAYS, 1], "MB")
    yield row(f"{title}, peak memory / that of a tenth", peaks_mb[DAYS, 1] / peaks_mb[DAYS // 10, 1], "x", at_most=1.25)


def _export(days: list[Path], jobs: int, true_rows: int) -> tuple[float, float]:
    """Its seconds, and the megabytes of its largest process."""
    shutil.rmtree(out := FOLDER / "out", ignore_errors=True)
    options = "--config", CONFIG, "--format=parquet", "--schema=ohlcv-1s", f"--jobs={jobs}", "--out", out
    start_s = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "feedhandler", "export", *days, *options], stderr=subprocess.PIPE)
    assert process.stderr
    output, (_, status, usage) = process.stderr.read().decode(), os.wait4(process.pid, 0)
    check(not status and f" {true_rows:,} ohlcv-1s" in output, output[-200:])
    return time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 10**6


def _days() -> tuple[list[Path], int]:
    """The same datagrams, received on one day after another, and the number of bars that they make."""
    _, capture = captures_of(EMDI, FOLDER)
    content, places, place = bytearray(capture.read_bytes()), [], PCAP_HEADER
    while place < len(content):
        places.append(place)
        place += RECORD.size + RECORD.unpack_from(content, place)[2]
    octets, seconds = np.frombuffer(content, np.uint8), np.array(places)[:, None] + np.arange(4)
    paths = [FOLDER / f"{day}.pcap" for day in range(DAYS)]
    for path in paths:
        path.write_bytes(content)
        octets[seconds] = (octets[seconds].view("<u4") + 86_400).view(np.uint8)
    return paths, len(fh.load(capture, CONFIG, "ohlcv-1s"))
