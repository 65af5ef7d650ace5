"""The one list of sources. Every offline command and the Python API open their input here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from feedhandler.config.file import load_config
from feedhandler.sources.a7.source import A7
from feedhandler.sources.capture.source import CaptureSource
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.history import History
from feedhandler.sources.recording.source import RecordingSource
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs, Source
from feedhandler.sources.venues.source import Venues

SOURCES: list[type[Source]] = [RecordingSource, Venues, History, A7]


def source_of(paths: Sequence[Path]) -> type[Source]:
    """The first that owns the paths, or else that of captures."""
    return next((source for source in SOURCES if source.owns(paths)), CaptureSource)


@contextmanager
def open_replay(
    paths: Sequence[Path], config_path: Path | None, hints: Hints = Hints(), outputs: Outputs = Outputs()
) -> Iterator[tuple[Replay, Source]]:
    config = load_config(config_path) if config_path else None
    with source_of(paths)(paths, hints) as source:
        yield source.make_replay(config, outputs), source
