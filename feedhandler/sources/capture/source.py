"""Captures as a source. Without a configuration, one is inferred from them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from feedhandler.base.address import Address
from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import DEFAULT_DEPTH, NEVER, Config
from feedhandler.handler.handler import load_templates
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.rdi import RdiReader
from feedhandler.sources.capture.files import CAPTURE_NAME, files_in, is_pipe
from feedhandler.sources.capture.indexed import resume
from feedhandler.sources.capture.reader import Captures, NoCapture
from feedhandler.sources.hints import Hints
from feedhandler.sources.replay import Replay, end_of_day
from feedhandler.sources.sieve import census, sifted
from feedhandler.sources.source import Outputs, Resumed, Source, Wish
from feedhandler.sources.survey.inference import infer
from feedhandler.sources.survey.survey import Survey


class CaptureSource(Source):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        self._captures = self.enter_context(Captures(paths, hints.tap_time))
        self.input_paths = self._captures.paths
        self.callback(self._log_other_traffic)
        self.warnings = self._captures.warnings
        self._start_ns = 0  # of a checkpoint

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        """A capture can have any name, and a pipe cannot be looked into."""
        return True

    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        fitted = self._fitted(config, outputs)
        start_ns = self._captures.start_ns() if len(fitted.periods) > 1 else None  # it chooses the release
        replay = Replay(fitted, None, outputs.make_region(fitted), start_ns, outputs.eobi_depth)
        if not config and fitted.rdi_channels:  # an inferred depth is only a guess
            replay.director.foresee(_reference_data_ahead(self.paths, fitted))
        return replay

    def resume(self, config: Config | None, outputs: Outputs, wish: Wish) -> Resumed | None:
        if any(map(is_pipe, self.paths)) or (config and self.hints.names_wire_formats):
            return None
        if not (found := resume(self, config, outputs, wish, partial(_for_outputs, outputs))):
            return None
        resumed, self._start_ns, checkpoint = found
        self._captures.offsets.update(zip(sorted(self.input_paths, key=Path.resolve), checkpoint.offsets, strict=True))
        return resumed

    def __iter__(self) -> Iterator[Datagram]:
        return sifted(iter(self._captures), self._start_ns, NEVER) if self._start_ns else iter(self._captures)

    @classmethod
    def pieces(cls, paths: Sequence[Path]) -> list[list[Path]]:
        found = (file for path in paths for file in (files_in(path) if path.is_dir() else [path]))
        return [[file] for file in dict.fromkeys(found) if file in paths or not _is_other_file(file)]

    def census(self) -> Sequence[tuple[date, list[Address] | None]]:
        return [(day_of(time_ns), destinations) for time_ns, destinations in census(iter(self), end_of_day)]

    def progress(self) -> tuple[int, int]:
        return self._captures.bytes_read, self._captures.total_bytes

    def _log_other_traffic(self) -> None:
        if text := self._captures.skipped.other_traffic():
            log.info(text)
        if names := [path.name for path in self._captures.other_files]:
            log.info(f"left out, since they are no captures: {', '.join(names[:5])}{', …' * (len(names) > 5)}")

    def _fitted(self, config: Config | None, outputs: Outputs) -> Config:
        if config and self.hints.names_wire_formats:
            cure = "leave out --templates, --meanings, --eobi-release and --eobi-layouts"
            raise InputError(f"{config.path}: names the templates; {cure}")
        return _for_outputs(outputs, config or infer_config(self.paths, self.hints))


def _for_outputs(outputs: Outputs, config: Config) -> Config:
    settings, depth = config.settings, outputs.eobi_depth
    if outputs.with_order_events:
        settings = replace(settings, events=replace(settings.events, orders=True))
    if depth > DEFAULT_DEPTH:
        deeper = (replace(pair, depth=depth) if pair.feed.lower() == "eobi" else pair for pair in settings.channel)
        settings = replace(settings, channel=tuple(deeper))
    return config if settings is config.settings else Config(config.path, settings, needs_snapshots=False)


def _is_other_file(path: Path) -> bool:
    with suppress(InputError):  # it is reported when it is read
        try:
            if not CAPTURE_NAME.fullmatch(path.name):
                Captures([path]).close()
        except NoCapture:
            return True
    return False


def infer_config(capture_paths: Sequence[Path], hints: Hints) -> Config:
    """Reads the captures once through, and logs what it assumes."""
    for path in capture_paths:
        if is_pipe(path):
            raise InputError(f"{path}: can be read only once, so its channels cannot be found first; give --config")
    with Captures(capture_paths, hints.tap_time) as captures:
        try:
            inference = infer(Survey(captures, hints), str(capture_paths[0]))
        except InputError:
            for warning in filter(None, [*captures.warnings, captures.skipped.other_traffic()]):  # they may say why
                log.warning(warning)
            raise
    for assumption in inference.assumptions:
        log.info(f"assuming {assumption}")
    for warning in inference.warnings:
        log.warning(warning)
    return Config(capture_paths[0], inference.settings, needs_snapshots=False)


def _reference_data_ahead(capture_paths: Sequence[Path], config: Config) -> ReferenceData:
    """The first cycle in the captures, which can end minutes after the first books that need its depths."""
    reader = RdiReader(load_templates(config, config.periods[0]))
    data, addresses = reader.data, config.rdi_channels[-1].addresses
    with Captures(capture_paths) as captures:
        for datagram in (each for each in captures if each.destination in addresses and not each.problem):
            with suppress(DecodeError):  # the replay reports it
                reader.receive(True, datagram.payload, datagram.time_ns)
            if data.complete or reader.data is not data:
                break
    return data
