"""Recordings as a source: captures that bring their configuration, their formats and the engine's state."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from feedhandler.config.file import Config, load_config
from feedhandler.handler.handler import load_templates
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.recorded import RecordedRdi
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.source import CaptureSource
from feedhandler.sources.hints import Hints
from feedhandler.sources.recording.playback import RecordedReplay
from feedhandler.sources.recording.recording import CAPTURE, CONFIG, RDF_FOLDER, RDI_CYCLE, START
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs


class RecordingSource(CaptureSource):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        self._folders = sorted(map(_folder_of, paths), key=lambda folder: folder.resolve().name)  # oldest first
        super().__init__([folder / CAPTURE for folder in self._folders], hints)

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        return all((_folder_of(path) / START).is_file() for path in paths)

    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        config = self._fitted(config or load_config(self._folders[0] / CONFIG), outputs)
        return RecordedReplay(self._folders, config, outputs.make_region(config))

    @staticmethod
    def reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]] | None:
        """As the daemon had it when the last of them began."""
        folder = max(map(_folder_of, paths), key=lambda folder: folder.resolve().name)
        if (folder / RDF_FOLDER).is_dir():
            return load_rdf([folder / RDF_FOLDER], day), []
        if not (folder / RDI_CYCLE).is_file():
            return None
        config = load_config(folder / CONFIG)
        recorded = RecordedRdi(load_templates(config, config.periods[0]), day, None)
        with Captures([folder / RDI_CYCLE]) as cycle:
            return recorded.read(cycle, str(folder / RDI_CYCLE)), cycle.warnings

    def wire_formats(self) -> Hints:
        if self.hints.names_wire_formats:
            return self.hints
        config = load_config(self._folders[0] / CONFIG)
        formats = config.settings.templates
        layouts = config.resolve(formats.eobi_layouts) if formats.eobi_layouts else None
        release = str(formats.eobi_release) if formats.eobi_release else None
        return Hints(config.template_paths, release, layouts, config.meaning_paths)


def _folder_of(path: Path) -> Path:
    return path.parent if path.name == CAPTURE else path
