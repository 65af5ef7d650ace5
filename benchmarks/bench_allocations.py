"""Calls of malloc and its kin once the books are there. Python's objects are made to go through them too."""

import ctypes
import os
from collections.abc import Iterator

from benchmarks.corpora import EMDI, EOBI, Corpus
from benchmarks.harness import Row, check, compiled_library, in_new_process, row
from feedhandler.simulator.benchmark import Stream


def run() -> Iterator[Row]:
    os.environ |= {"LD_PRELOAD": str(compiled_library("allocations")), "PYTHONMALLOC": "malloc"}
    for corpus in (EMDI, EOBI):
        allocations, datagrams = in_new_process(_count, corpus)
        yield row(f"{corpus.title}: allocations in the last {datagrams:,} datagrams", allocations, at_most=0)


def _count(corpus: Corpus) -> tuple[int, int]:
    counter = ctypes.c_long.in_dll(ctypes.CDLL(os.environ["LD_PRELOAD"]), "allocations")
    bench = corpus.bench()
    handler, stream, half = bench.joined_handler(), Stream(bench.recording.trading), len(bench.recording.trading) // 2
    stream.run(handler.engine, 0, half)
    counts = []
    for start in (2 * half + 2, half):  # the first is past the end, and counts what this loop costs
        before = counter.value
        stream.run(handler.engine, start)
        counts.append(counter.value - before)
    bench.check(handler)
    check(counter.value, "the counter is not in use")
    return counts[1] - counts[0], half
