"""Runs the benchmarks, each in a process of its own, and prints one table."""

import importlib
import os
import sys
import time
import traceback
from dataclasses import astuple
from pathlib import Path

import click
import msgspec

from benchmarks.harness import Row, in_new_process

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
HEADINGS = ("Benchmark", "Measure", "Median", "Spread", "Target", "Result")
FAILED = "failed"


def rows_of(name: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(importlib.import_module(f"benchmarks.bench_{name}").run())
    except Exception as error:
        traceback.print_exc()
        rows.append(Row(" ".join(f"{type(error).__name__}: {error}".split())[:100], "", result=FAILED))
    return rows


def markdown_table(results: dict[str, list[Row]]) -> str:
    lines = [HEADINGS, *((name, *astuple(row)) for name, rows in results.items() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def main(names: tuple[str, ...], as_json: bool) -> None:
    """Run the named benchmarks, or all. The status is 1 if one failed or gave a wrong result; a missed target is 0."""
    # By its full name, because a new process cannot import what a package's __main__ defines.
    runner = importlib.import_module("benchmarks.__main__")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a process with threads cannot enter a namespace
    results = {}
    for name in names or NAMES:
        start_s = time.monotonic()
        results[name] = in_new_process(runner.rows_of, name)
        click.echo(f"{name}: {time.monotonic() - start_s:.0f} s", err=True)
    click.echo(msgspec.json.encode(results) if as_json else markdown_table(results))
    sys.exit(any(row.result == FAILED for rows in results.values() for row in rows))


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
