"""All that can be told of a capture without a configuration."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import TemplateSet, load_template_sets
from feedhandler.sources.survey.content import Content, Examiner, common_releases
from feedhandler.sources.survey.traffic import Line, Stream, Traffic


@dataclass(frozen=True)
class Hints:
    """What the user says of the message formats, on the command line."""

    template_paths: Sequence[Path] = ()
    eobi_release: str | None = None
    eobi_layouts: Path | None = None
    meaning_paths: Sequence[Path] = ()

    def template_sets(self) -> list[TemplateSet]:
        return load_template_sets(self.template_paths, self.meaning_paths)

    def release(self) -> Release | None:
        if self.eobi_release and self.eobi_layouts:
            raise InputError("--eobi-release: give either this or --eobi-layouts")
        try:
            if self.eobi_release:
                return find_release(self.eobi_release)
        except LookupError as error:
            raise InputError(f"--eobi-release: {error}") from None
        return load_release(self.eobi_layouts) if self.eobi_layouts else None


class Survey:
    def __init__(self, datagrams: Iterable[Datagram], hints: Hints) -> None:
        self.hints = hints
        examiner = Examiner(hints.template_sets(), hints.release())
        self.traffic = Traffic(datagrams)
        self.channels: list[tuple[Stream, Content]] = [(s, examiner.examine(s)) for s in self.traffic.streams()]
        self.eobi_releases = common_releases(content for _, content in self.channels)

    @property
    def other_lines(self) -> list[Line]:
        """Technical heartbeats, which have a port of their own, and what is not T7."""
        known = {line.address for stream, _ in self.channels for line in stream.lines}
        return [line for address, line in sorted(self.traffic.lines.items()) if address not in known]
