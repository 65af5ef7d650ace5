"""The `export` and `replay` commands as a user runs them, and the export's writing by itself."""

import shutil
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq
from click.testing import CliRunner

from benchmarks.corpora import EMDI, EOBI, Corpus, simulator_config
from benchmarks.harness import CACHE, Row, Samples, alternate, check, in_new_process, memory_bytes, row
from feedhandler.base.frames import Datagram
from feedhandler.cli import main
from feedhandler.config.file import DEFAULT_DEPTH
from feedhandler.outputs.export.parquet import ParquetWriter
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.run import TableExport
from feedhandler.outputs.export.tables import TABLE_NAMES
from feedhandler.region.region import Region
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

ROUNDS = 5
FOLDER = CACHE / "export"

Command = tuple[object, ...]


def run() -> Iterator[Row]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    config = "--config", simulator_config().path
    for corpus in (EOBI, EMDI):
        tenth, whole = in_new_process(captures_of, corpus, FOLDER)
        rates = in_new_process(_writing_rates, whole)
        yield row(f"Parquet export of {corpus.feed.upper()}, from events to files", rates, "million rows/s")
        commands = [("export", path, *config, "--format=parquet", f"--out={path}.out") for path in (tenth, whole)]
        title = f"The whole command on {corpus.feed.upper()}"
        replays = [("replay", path, *config) for path in (tenth, whole)]
        export_s, replay_s = in_new_process(_further_seconds, commands, replays)
        yield from _rows(title, commands, export_s, Path(f"{tenth}.out"), Path(f"{whole}.out"))
        yield row(f"{title} / a replay that writes nothing", export_s / replay_s, "x")
    for path in (tenth, whole):
        in_new_process(_command, "export", path, *config, "--format=bedofih", f"--out={path}.rows")
    folders = Path(f"{tenth}.rows"), Path(f"{whole}.rows")
    readings: list[Command] = [("replay", folder) for folder in folders]
    (reading_s,) = in_new_process(_further_seconds, readings)
    yield from _rows("BEDOFIH replay", readings, reading_s, *folders, 0.1)


def _rows(
    title: str, commands: list[Command], further_s: Samples, small: Path, large: Path, target: float | None = None
) -> Iterator[Row]:
    (_, small_mb), (large_s, large_mb) = (
        map(Samples, zip(*(in_new_process(_command, *command) for _ in range(ROUNDS)), strict=True))
        for command in commands
    )
    rows = _count(large) - _count(small)
    rate = Samples(tuple(rows / seconds / 10**6 for seconds in further_s.values))
    yield row(f"{title}, {_count(large):,} rows", large_s, "s")
    yield row(f"{title}, without start-up", rate, "million rows/s", at_least=target)
    yield row(f"{title}, peak memory", large_mb, "MB")
    yield row(f"{title}, peak memory / that of a tenth", large_mb / small_mb, "x", at_most=1.25)


def _further_seconds(*pairs: list[Command]) -> list[Samples]:
    """For each pair, those of the nine tenths between its two inputs. A first round compiles the decoders."""
    contenders = {str(command): partial(_seconds, command) for pair in pairs for command in pair}
    alternate(contenders, 1)
    seconds = alternate(contenders, ROUNDS)
    return [seconds[str(large)] - seconds[str(small)] for small, large in pairs]


def _seconds(command: Command) -> float:
    return _command(*command)[0]


def _writing_rates(capture: Path) -> Samples:
    """The engine has run beforehand, into a ring that holds all of its events."""
    config, rates = simulator_config().path, []
    opened = open_replay(
        [capture], config, outputs=Outputs(lambda _: Region(ring_size=1 << 30), with_order_events=True)
    )
    with opened as (replay, captures):
        writers = [ParquetWriter(FOLDER, None) for _ in range(ROUNDS)]
        exports = [TableExport(replay, writer, TABLE_NAMES, DEFAULT_DEPTH, Scope(Query())) for writer in writers]
        replay.region.wait_for(None)
        for datagram in captures:
            replay.receive(datagram)
    while exports:
        export, start_s = exports.pop(), time.perf_counter()
        with closing(writers.pop()), closing(export):
            export.finish()
        seconds = time.perf_counter() - start_s
        rows = sum(pq.read_metadata(path).num_rows for path in FOLDER.glob("*.parquet"))
        check(rows == export.counts.total() > 500_000, f"{rows} rows were written")
        rates.append(rows / seconds / 10**6)
    return Samples(tuple(rates))


def _count(folder: Path) -> int:
    return sum(
        pq.read_metadata(path).num_rows if path.suffix == ".parquet" else path.read_bytes().count(b"\n")
        for path in folder.iterdir()
    )


def captures_of(corpus: Corpus, folder: Path) -> tuple[Path, Path]:
    """Its first tenth, and all of it."""
    recording, channels = corpus.recording(), [c for c in simulator_config().channels if c.feed == corpus.feed]
    arrivals = recording.joining + recording.trading
    paths = folder / f"{corpus.name}-tenth.pcap", folder / f"{corpus.name}-whole.pcap"
    for path, part in zip(paths, (arrivals[: len(arrivals) // 10], arrivals), strict=True):
        with path.open("wb") as file:
            write_capture(file, (Datagram(ns, channels[c].services[s][1], data) for c, s, data, ns in part))
    return paths


def _command(*arguments: object) -> tuple[float, float]:
    start_s = time.perf_counter()
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    seconds = time.perf_counter() - start_s
    check(result.exit_code == 0 and " 80 of 80 live" in result.stderr, result.stderr)
    return seconds, memory_bytes() / 10**6
