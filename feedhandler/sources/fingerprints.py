"""Short texts that change whenever a replay's result may, so that what was derived from it is known to be old."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import msgspec

from feedhandler.config.file import Config
from feedhandler.sources.hints import Hints

SAMPLE_BYTES = 4096


def digest(content: object) -> str:
    return hashlib.sha256(msgspec.json.encode(content, enc_hook=str)).hexdigest()[:32]


def of_files(paths: Iterable[Path]) -> str:
    """By name, size and time of change, and by both ends, since a capture is too large to read for this."""
    return digest(sorted(_sample(file) for path in paths for file in _files_in(path)))


def of_formats(config: Config | None, hints: Hints) -> str:
    """All that decides the books, wherever its files lie."""
    if not config:
        paths = [*hints.template_paths, *hints.meaning_paths, *filter(None, [hints.eobi_layouts])]
        return digest([_contents(paths), hints.eobi_release, hints.bedofih_release, hints.tap_time])
    settings, formats = config.settings, []
    for _, period, until_ns in config.periods:
        paths = [config.resolve(text) for text in filter(None, (*period.paths, *period.meanings, period.eobi_layouts))]
        formats.append((_contents(paths), period.eobi_release, until_ns))
    rdf = of_files(map(config.resolve, settings.rdf.paths)) if settings.rdf else None
    recovery = settings.recovery.gap_timeout_ms, settings.recovery.silence_timeout_ms, settings.recovery.memory_mb
    channels = config.channels, config.rdi_channels, config.subscriptions
    return digest([formats, rdf, recovery, channels, hints.bedofih_release, hints.tap_time])


def _files_in(path: Path) -> list[Path]:
    return sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]


def _contents(paths: Iterable[Path]) -> list[str]:
    files = (
        file for path in paths for file in _files_in(path) if file == path or file.suffix.lower() in (".xml", ".zip")
    )
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()]


def _sample(path: Path) -> tuple[str, int, int, str]:
    status = path.stat()
    with path.open("rb") as file:
        start = file.read(SAMPLE_BYTES)
        file.seek(max(0, status.st_size - SAMPLE_BYTES))
        return path.name, status.st_size, status.st_mtime_ns, hashlib.sha256(start + file.read()).hexdigest()
