"""All that can be told of a capture without a configuration."""

from collections.abc import Iterable

from feedhandler.base.frames import Datagram
from feedhandler.sources.hints import Hints
from feedhandler.sources.survey.content import Content, Examiner, common_releases
from feedhandler.sources.survey.traffic import Line, Stream, Traffic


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
