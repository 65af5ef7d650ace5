"""Runs recorded datagrams through the engine, on their own clock."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from msgspec.structs import replace

from feedhandler.address import Address
from feedhandler.capture.frames import Datagram
from feedhandler.capture.reader import Captures
from feedhandler.config import DAY_START_S, Config, load_config
from feedhandler.core.feed import Feed
from feedhandler.core.region import Region
from feedhandler.director import Director
from feedhandler.errors import InputError
from feedhandler.handler import Handler, load_feeds
from feedhandler.logs import log
from feedhandler.outputs.journal import Journal
from feedhandler.outputs.orders import order_listing, with_all_levels
from feedhandler.outputs.view import Json, RegionView
from feedhandler.recorder.recording import CAPTURE, CONFIG, recordings_among
from feedhandler.refdata.discovery import unmet
from feedhandler.refdata.model import Change, day_of
from feedhandler.references import References

DAY_NS = 86_400 * 10**9
MAX_IGNORED_ADDRESSES = 1000


class Replay:
    def __init__(
        self,
        config: Config,
        feeds: dict[str, Feed] | None = None,
        region: Region | None = None,
        start_ns: int | None = None,
    ) -> None:
        """`start_ns` chooses the release, where the configuration has several."""
        self.config, self.region = config, region or Region()
        self.view = RegionView(self.region.memory)
        self.handler = Handler(config, self.region, feeds or load_feeds(config, start_ns))
        self.director = Director(config, self.handler.obey, time.time_ns() if start_ns is None else start_ns)
        self.references = References(self.director, self.view)
        self.region.wait_for(self.references.follow_events)
        self._next_day_ns = 0
        self._last_ns: int | None = None
        self._ignored: Counter[Address] = Counter()
        self.start()

    def start(self) -> None:
        self.director.start()

    def receive(self, datagram: Datagram) -> None:
        time_ns, destination, payload, problem = datagram
        if time_ns >= self._next_day_ns:
            self._begin_day(time_ns)
        if route := self.handler.routes.get(destination):
            self.handler.engine.receive(*route, payload, time_ns, not problem)
            self._last_ns = max(time_ns, self._last_ns or 0)
            if route[0] < len(rdi := self.config.rdi_channels):  # they are the first that the engine gets
                self._publish(self.references.receive(rdi[route[0]].is_snapshot, payload, time_ns))
        elif len(self._ignored) < MAX_IGNORED_ADDRESSES or destination in self._ignored:
            self._ignored[destination] += 1

    def finish(self) -> None:
        """What is still missing will not come."""
        if self._last_ns is None:
            found = ", ".join(str(address) for address, _ in self._ignored.most_common(6)) or "no UDP at all"
            log.warning(f"no datagram is for a channel in {self.config.path}; the capture has {found}")
        else:
            self.handler.engine.tick(self._last_ns + 2 * self.config.settings.recovery.gap_timeout_ns)
        self.references.follow_events()
        if self.config.subscriptions and not self.director.logs_unmet:
            for problem in unmet(self.references.data, self.config.subscriptions):
                text = f"{self.config.path}: {problem}; the reference data in the capture is not whole"
                if not self.view.products():
                    raise InputError(text)
                log.warning(text)

    def run(self, datagrams: Iterable[Datagram], events_file: BinaryIO | None = None) -> None:
        journal = Journal(self.view, events_file)
        self.region.wait_for(journal.keep_up)
        for datagram in datagrams:
            self.receive(datagram)
            if journal.failure:
                raise journal.failure
        self.finish()
        journal.close()
        self.region.wait_for(None)

    def _begin_day(self, time_ns: int) -> None:
        self._next_day_ns = time_ns - (time_ns - DAY_START_S * 10**9) % DAY_NS + DAY_NS
        if time_ns >= self.director.period.until_ns:
            self.handler.engine.tick(time_ns)
            self.references.change_release(time_ns)
        if rdf := self.references.rdf:
            self.handler.engine.tick(time_ns)
            self._publish(rdf.apply(rdf.read_new(day_of(time_ns))))

    def _publish(self, changes: list[Change]) -> None:
        self.references.follow_events()
        self.references.publish(changes)
        # A product may be delisted on a later day, but one that the first day lacks is a mistake.
        if not self.director.logs_unmet and self.references.data.complete:
            self.director.logs_unmet = True
            for problem in self.director.unmet:
                raise InputError(f"{self.config.path}: {problem}")

    def books(self) -> list[Json]:
        """As the region has them, but EOBI's with all of their levels."""
        feeds = self.handler.feeds
        return [with_all_levels(feeds["eobi"], book) if book["feed"] == "eobi" else book for book in self.view.books()]

    def orders(self) -> list[Json]:
        return [order_listing(self.handler.feeds["eobi"], book) for book in self.view.books() if book["feed"] == "eobi"]


@contextmanager
def open_replay(
    source_paths: Sequence[Path],
    config_path: Path | None,
    *,
    make_region: Callable[[Config], Region] = lambda _: Region(),
    with_order_events: bool = False,
) -> Iterator[tuple[Replay, Captures]]:
    """An engine that fits the sources, and their datagrams. Every offline command and the Python API start here."""
    from feedhandler.recorder.playback import RecordedReplay  # it extends Replay

    if recordings := recordings_among(source_paths):
        source_paths = [folder / CAPTURE for folder in recordings]
        config_path = config_path or recordings[0] / CONFIG
    if config_path is None:
        raise InputError(f"{source_paths[0]}: a capture needs a configuration; give --config")
    config = load_config(config_path)
    if with_order_events:
        config = Config(config.path, replace(config.settings, events=replace(config.settings.events, orders=True)))
    with Captures(source_paths) as captures:
        if recordings:
            yield RecordedReplay(recordings, config, make_region(config)), captures
        else:
            yield Replay(config, None, make_region(config), _start_of(source_paths, config)), captures


def _start_of(source_paths: Sequence[Path], config: Config) -> int | None:
    if len(config.periods) == 1:
        return None
    with Captures(source_paths) as captures:
        return next((datagram.time_ns for datagram in captures), None)
