"""A source whose days are replayed one by one, each with its products afresh and merged by time."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.config.control import AddProduct
from feedhandler.config.file import DEFAULT_DEPTH, Config, start_of
from feedhandler.config.settings import ChannelPair, Events, Services, Settings
from feedhandler.engine.feed import Feed
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.refdata.model import ReferenceData
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.sources.blocks import Datagrams
from feedhandler.sources.findings import Rebuilt
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.history import RECOVERY, begin_day
from feedhandler.sources.history.packets import ADDRESSES, Packets
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs, OwnFormat, Wants
from feedhandler.sources.venues.tables import Item

CHANNELS = {"emdi": ADDRESSES[:2], "mdi": ADDRESSES[2:3], "eobi": ADDRESSES[3:]}
MAX_PRODUCTS = 16_384  # the engine's


@dataclass
class Day:
    data: ReferenceData
    depths: dict[tuple[str, int], int] = field(default_factory=dict)  # by feed and product
    streams: list[Iterable[Item]] = field(default_factory=list)
    contents: list[list[ReopenedFile]] = field(default_factory=list)  # to tell the progress by


class DailySource(Rebuilt):
    replay: Replay

    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        self.wants: Wants = lambda data, product: True
        self.order_depth = DEFAULT_DEPTH
        self._only: date | None = None
        self._day: Day | None = None
        self._bytes_done = 0

    @abstractmethod
    def paths_by_day(self) -> Mapping[date, Collection[Path]]:
        """The files of market data, in order of day."""

    @abstractmethod
    def market(self) -> str | None: ...

    @abstractmethod
    def make_feeds(self, with_order_events: bool) -> dict[str, Feed]: ...

    @abstractmethod
    def read_day(self, day: date) -> Day: ...

    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        """Of a given configuration, only what concerns the outputs holds. Without one, events tell all they can."""
        given = config.settings if config else Settings(events=Events(orders=True, names=True))
        events = Events(given.events.orders or outputs.with_order_events, given.events.names)
        feeds = self.make_feeds(events.orders)
        depths = [channel.depth for channel in config.channels if channel.feed == "eobi"] if config else []
        self.order_depth = min(max(DEFAULT_DEPTH, outputs.eobi_depth, *depths), BOOK_DEPTH_LIMIT)
        channels = tuple(_channel(feed, self.order_depth) for feed in feeds)
        settings = Settings(
            market=given.market or self.market(),
            recovery=RECOVERY,
            events=events,
            shared_memory=given.shared_memory,
            channel=channels,
        )
        config = Config(config.path if config else self.paths[0], settings)
        self.replay = Replay(config, feeds, outputs.make_region(config))
        return self.replay

    def days(self) -> list[date]:
        return [day for day in self.paths_by_day() if self._only in (None, day)]

    def narrow(self, wants: Wants, day: date | None = None) -> None:
        self.wants, self._only = wants, day or self._only

    def progress(self) -> tuple[int, int]:
        contents = self._day.contents if self._day else []
        return self._bytes_done + sum(content.position for each in contents for content in each), self._total_bytes

    def own_format(self) -> OwnFormat:
        cure = "`replay --events` and `export` give them as events and as tables"
        raise InputError(f"{self.paths[0]}: these files hold no messages of EMDI; {cure}")

    def __iter__(self) -> Iterator[Datagram]:
        return Datagrams(self._blocks())

    @cached_property
    def _total_bytes(self) -> int:
        return sum(path.stat().st_size for day in self.days() for path in self.paths_by_day()[day])

    def _blocks(self) -> Iterator[Iterable[Datagram]]:
        packets, replay = Packets(), self.replay
        for day in self.days():
            self._bytes_done, self._day = self.progress()[0], self.read_day(day)
            if len(self._day.depths) > MAX_PRODUCTS:
                cause = f"{day} has {len(self._day.depths):,} products, and the engine takes {MAX_PRODUCTS:,}"
                raise InputError(f"{self.paths[0]}: {cause}; give a part of the files")
            first_ns = packets.begin_day(self._day.streams)
            self.findings.has_good_rows |= not self._day.streams  # none was wanted
            incrementals = {each.feed: each for each in replay.config.channels if not each.is_snapshot}
            address = CHANNELS[next(iter(incrementals))][0]
            yield [Datagram(first_ns or start_of(day), address, RESET_MESSAGE)]  # sets the clock
            depths = self._day.depths.items()
            begin_day(replay, self._day.data, (AddProduct(incrementals[feed], n, depth) for (feed, n), depth in depths))
            yield from packets
        if not self.findings.has_good_rows:
            raise InputError(self.warnings[0] if self.warnings else f"{self.paths[0]}: the files have no rows")
        if not self.findings.is_thorough:
            self.findings.log()


def _channel(feed: str, depth: int) -> ChannelPair:
    incremental, *snapshot = (Services(str(address)) for address in CHANNELS[feed])
    return ChannelPair(feed, incremental, next(iter(snapshot), None), depth)
