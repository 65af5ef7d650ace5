"""All that can be told of a capture without a configuration."""

from collections.abc import Iterable

from feedhandler.base.frames import Datagram
from feedhandler.eobi.releases import known_releases
from feedhandler.sources.hints import Hints
from feedhandler.sources.survey.content import Content, Examiner
from feedhandler.sources.survey.traffic import Line, Stream, Traffic


class Survey:
    def __init__(self, datagrams: Iterable[Datagram], hints: Hints) -> None:
        self.hints = hints
        examiner = Examiner(hints.template_sets(), hints.release())
        self.traffic = Traffic(datagrams)
        self.channels: list[tuple[Stream, Content]] = [(s, examiner.examine(s)) for s in self.traffic.streams()]
        # The EOBI releases that fit every stream that any release fits, oldest first.
        fits = [{release.name for release in content.releases} for _, content in self.channels if content.releases]
        self.eobi_releases = [r for name, r in known_releases().items() if fits and all(name in fit for fit in fits)]

    @property
    def other_lines(self) -> list[Line]:
        """Technical heartbeats, which have a port of their own, and what is not T7."""
        known = {line.address for stream, _ in self.channels for line in stream.lines}
        return [line for address, line in sorted(self.traffic.lines.items()) if address not in known]
