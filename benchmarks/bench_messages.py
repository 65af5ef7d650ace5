"""`decode` and `export --format bedofih` as a user runs them, against the same with the Python printers alone."""

import hashlib
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from unittest.mock import patch

from benchmarks.corpora import EMDI, EOBI, EOBI_RELEASE, Corpus, simulator_config
from benchmarks.harness import CACHE, Row, Samples, alternate, check, row
from feedhandler.base.frames import Datagram
from feedhandler.cli import main
from feedhandler.outputs.records import Records
from feedhandler.simulator.bench import Arrival
from feedhandler.sources.capture.writer import write_capture

FOLDER = CACHE / "messages"
OUT = FOLDER / "out"
FEW, SAMPLE, MANY = 100, 20_000, 300_000  # datagrams, of both services
ROUNDS = 3
DECODE_TARGET, EXPORT_TARGET = 97_500, 75_000


def run() -> Iterator[Row]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    for corpus, option in ((EOBI, f"--eobi-release={EOBI_RELEASE}"), (EMDI, f"--templates={EMDI.template_paths[0]}")):
        recording = corpus.recording()
        parts = recording.trading[:FEW], recording.trading[:SAMPLE], (recording.joining + recording.trading)[:MANY]
        captures = {len(part): _capture(corpus, part) for part in parts}
        for form in ("json", "fix"):
            command = "decode", option, f"--format={form}"
            yield from _rows(f"decode of {corpus.title} as {form.upper()}", command, captures, DECODE_TARGET)
    command = "export", f"--config={simulator_config().path}", "--format=bedofih", f"--out={OUT}"
    yield from _rows("export of EMDI as BEDOFIH", command, captures, EXPORT_TARGET)
    shutil.rmtree(FOLDER)


def _rows(title: str, command: Sequence[str], captures: dict[int, Path], target: int) -> Iterator[Row]:
    """A run on a few datagrams stands for the start-up, and is taken off."""
    digests: set[bytes] = set()

    def on_sample(is_plain: bool) -> float:
        seconds = (_plain_seconds if is_plain else _seconds)(command, captures[SAMPLE])
        digests.add(hashlib.sha256(b"".join(path.read_bytes() for path in sorted(OUT.iterdir()))).digest())
        return seconds

    most = max(captures)
    _seconds(command, captures[FEW])  # compiles the decoders
    contenders = {"few": partial(_seconds, command, captures[FEW]), "most": partial(_seconds, command, captures[most])}
    times = alternate(contenders | {"quick": partial(on_sample, False), "plain": partial(on_sample, True)}, ROUNDS)
    check(len(digests) == 1, f"{title}: the compiled and the Python printers differ")
    rates = Samples(tuple((most - FEW) / seconds for seconds in (times["most"] - times["few"]).values))
    yield row(title, rates, "datagrams/s", at_least=target)
    ratio = (times["plain"] - times["few"]) / (times["quick"] - times["few"])
    yield row(f"{title}: the Python printers' time / its own", ratio, "x")


def _seconds(command: Sequence[str], capture: Path) -> float:
    """Of CPU, with the output going to files."""
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir()
    status: object = 0
    with (OUT / "printed").open("w") as out, redirect_stdout(out), redirect_stderr(StringIO()) as errors:
        start_s = time.process_time()
        try:
            main([*command, str(capture)])
        except SystemExit as end:
            status = end.code
        seconds = time.process_time() - start_s
    check(not status and any(path.stat().st_size for path in OUT.iterdir()), errors.getvalue())
    return seconds


def _plain_seconds(command: Sequence[str], capture: Path) -> float:
    def without_formats(*_: object) -> Records:
        return Records(None, None)  # to which no datagram is ordinary

    with (
        patch("feedhandler.outputs.listing.Records", without_formats),
        patch("feedhandler.outputs.export.bedofih.Records", without_formats),
    ):
        return _seconds(command, capture)


def _capture(corpus: Corpus, arrivals: Sequence[Arrival]) -> Path:
    channels = [channel for channel in simulator_config().channels if channel.feed == corpus.feed]
    path = FOLDER / f"{corpus.name}-{len(arrivals)}.pcap"
    with path.open("wb") as file:
        write_capture(file, (Datagram(ns, channels[c].services[s][1], data) for c, s, data, ns in arrivals))
    return path
