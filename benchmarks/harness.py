"""What the benchmarks share: contenders that take turns, the spread of their results, and the rows of the table."""

import multiprocessing
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"  # the exchange's own files, which the repository cannot hold
CACHE = ROOT / "build" / "benchmarks"  # generated inputs and plots


CORES = sorted(os.sched_getaffinity(0))[-2:]  # the receiver's is the last

Result = TypeVar("Result")


class WrongResultError(Exception):
    """The work that was timed did not give the right answer, so its time means nothing."""


def check(holds: object, problem: str) -> None:
    if not holds:
        raise WrongResultError(problem)


@dataclass(frozen=True)
class Samples:
    """One value from each round. Dividing two pairs them by round, so that a slow moment weighs on both."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def __truediv__(self, other: "Samples | float") -> "Samples":
        divisors = other.values if isinstance(other, Samples) else [other] * len(self.values)
        return Samples(tuple(value / divisor for value, divisor in zip(self.values, divisors, strict=True)))

    def __sub__(self, other: "Samples") -> "Samples":
        return Samples(tuple(value - less for value, less in zip(self.values, other.values, strict=True)))


def alternate(contenders: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, Samples]:
    """Each contender does its work once a round and returns what it measured. The order turns round every time."""
    values: dict[str, list[float]] = {name: [] for name in contenders}
    for number in range(rounds):
        for name in reversed(values) if number % 2 else values:
            values[name].append(contenders[name]())
    return {name: Samples(tuple(each)) for name, each in values.items()}


def cpu_ns(work: Callable[[], object]) -> int:
    """The CPU time that this thread spends on `work`."""
    start_ns = time.thread_time_ns()
    work()
    return time.thread_time_ns() - start_ns


def in_new_process(work: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def memory_bytes(key: str = "VmHWM", source: str = "self/status") -> int:
    """By default this process's peak. getrusage would report the parent's, which a new process inherits."""
    lines = Path("/proc", source).read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(f"{key}:"))


@contextmanager
def on_core(core: int) -> Iterator[None]:
    """For this thread, and for what it starts meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def compiled_library(name: str) -> Path:
    """From the C file of this name, beside the benchmarks."""
    CACHE.mkdir(parents=True, exist_ok=True)
    source, library = Path(__file__).with_name(f"{name}.c"), CACHE / f"{name}.so"
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", f"-I{ROOT / 'include'}", source, "-o", library], check=True)
    return library


@dataclass(frozen=True)
class Row:
    measure: str
    value: str
    spread: str = ""
    target: str = ""
    result: str = ""  # met, missed, or why there is no value


def row(
    measure: str,
    value: Samples | float,
    unit: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Row:
    """The median is held against the target, if there is one. The unit of a ratio is "x"."""
    suffix = unit if unit in ("", "x", "%") else f" {unit}"
    middle = value.median if isinstance(value, Samples) else value
    spread = f"{_digits(min(value.values))}-{_digits(max(value.values))}" if isinstance(value, Samples) else ""
    limits = {"at least": at_least, "at most": at_most}
    target = ", ".join(f"{words} {limit:,.10g}{suffix}" for words, limit in limits.items() if limit is not None)
    is_met = (at_least is None or middle >= at_least) and (at_most is None or middle <= at_most)
    return Row(measure, _digits(middle) + suffix, spread, target, target and ("met" if is_met else "missed"))


def not_run(measure: str, reason: str) -> Row:
    """For a measure that needs something this host lacks."""
    return Row(measure, "", result=f"not run: {reason}")


def _digits(number: float) -> str:
    """Three significant digits, and all of a whole number."""
    return f"{number:,.0f}" if abs(number) >= 99.5 or number == int(number) else f"{number:#.3g}"
