"""Recordings as a source: captures that bring their configuration, their formats and the engine's state."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.base.times import time_ns_of
from feedhandler.config.file import Config, load_config
from feedhandler.handler.handler import load_templates
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.recorded import RecordedRdi
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.source import CaptureSource
from feedhandler.sources.capture.stream import NOTHING_LEFT
from feedhandler.sources.hints import Hints
from feedhandler.sources.recording.playback import RecordedReplay
from feedhandler.sources.recording.recording import CAPTURE, CONFIG, NAME, RDF_FOLDER, RDI_CYCLE, START, read_start
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs, Resumed, Wish


class RecordingSource(CaptureSource):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        self._folders = _folders_of(paths)
        super().__init__([folder / CAPTURE for folder in self._folders], hints)

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        return all((folder / START).is_file() for folder in _folders_of(paths))

    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        config = self._fitted(config or load_config(self._folders[0] / CONFIG), outputs)
        return RecordedReplay(self._folders, config, outputs.make_region(config))

    @staticmethod
    def reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]] | None:
        """As the daemon had it when the last of them began; or as it came, if the daemon had only just started."""
        folder = _folders_of(paths)[-1]
        if (folder / RDF_FOLDER).is_dir():
            return load_rdf([folder / RDF_FOLDER], day), []
        config = load_config(folder / CONFIG)
        if not config.rdi_channels:
            raise InputError(f"{folder}: its daemon had neither RDI nor RDF files")
        path = folder / RDI_CYCLE if (folder / RDI_CYCLE).is_file() else folder / CAPTURE
        recorded = RecordedRdi(load_templates(config, config.periods[0]), day, None)
        with Captures([path]) as datagrams:
            return recorded.read(datagrams, str(path)), datagrams.warnings

    def resume(self, config: Config | None, outputs: Outputs, wish: Wish) -> Resumed | None:
        """Each recording starts with a checkpoint."""
        if not all(times_ns := [_start_ns(folder) for folder in self._folders]):
            return None
        first_day = day_of(times_ns[0])
        if not (skipped := max(0, bisect_right(times_ns, wish.start(first_day)) - 1)):
            return None
        self._captures.offsets.update({folder / CAPTURE: NOTHING_LEFT for folder in self._folders[:skipped]})
        del self._folders[:skipped]
        replay = self.make_replay(config, outputs)
        replay.last_ns = times_ns[skipped]
        return Resumed(replay, first_day, times_ns[skipped + 1 :])

    @classmethod
    def pieces(cls, paths: Sequence[Path]) -> list[list[Path]]:
        """Those of one day that follow each other stay together."""
        chains: list[list[Path]] = []
        for folder in _folders_of(paths):
            if chains and _goes_on(chains[-1][-1], folder):
                chains[-1].append(folder)
            else:
                chains.append([folder])
        return chains

    def census(self) -> Sequence[tuple[date, None]]:
        return [(day_of(_start_ns(self._folders[0]) or self._captures.start_ns() or 0), None)]

    def wire_formats(self) -> Hints:
        if self.hints.names_wire_formats:
            return self.hints
        config = load_config(self._folders[0] / CONFIG)
        formats = config.settings.templates
        layouts = config.resolve(formats.eobi_layouts) if formats.eobi_layouts else None
        release = str(formats.eobi_release) if formats.eobi_release else None
        return Hints(config.template_paths, release, layouts, config.meaning_paths)


def _folders_of(paths: Sequence[Path]) -> list[Path]:
    """Oldest first. The recorder's own folder stands for the recordings in it."""
    folders = []
    for path in paths:
        inside = [start.parent for start in path.glob(f"*/{START}") if NAME.fullmatch(start.parent.name)]
        folders += inside or [path.parent if path.name == CAPTURE else path]
    return sorted(folders, key=lambda folder: folder.resolve().name)


def _start_ns(folder: Path) -> int:
    """0 if it has been renamed."""
    name = folder.resolve().name
    return time_ns_of(name.partition("-")[0]) if NAME.fullmatch(name) else 0


def _goes_on(earlier: Path, later: Path) -> bool:
    with suppress(InputError):  # it is reported when it is replayed
        is_of_one_day = day_of(_start_ns(earlier)) == day_of(_start_ns(later))
        return is_of_one_day and read_start(later).follows == earlier.resolve().name.partition("-")[0]
    return False
