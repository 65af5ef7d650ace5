"""A second engine that follows the daemon's some seconds behind, to give the state at the start of a recording."""

from typing import TypeAlias

from feedhandler.base.frames import Datagram
from feedhandler.config.control import AddChannel, ChangeRelease, Command, RemoveChannel
from feedhandler.config.file import Config
from feedhandler.engine.checkpoint import save_engine, save_product
from feedhandler.engine.feed import Feed
from feedhandler.feeds.statistics_feed import StatisticsFeed
from feedhandler.handler.handler import Handler
from feedhandler.region.follower import Reader
from feedhandler.region.region import ProductState, Region
from feedhandler.sources.capture.writer import ethernet_frame
from feedhandler.sources.recording.recording import FORMAT_VERSION, Start, pack_start

RING_SIZE = 1 << 18

Stale: TypeAlias = tuple[int, int, int]  # a feed, a product, and since when


class Replica:
    def __init__(self, config: Config, feeds: dict[str, Feed], started_ns: int) -> None:
        self._config = config
        region = Region(ring_size=RING_SIZE, books_capacity=0, definitions_capacity=0)  # nobody reads its books
        self._handler = Handler(config, region, feeds)
        self.engine, self.period = self._handler.engine, config.period_at(started_ns)
        self.added: dict[int, AddChannel] = {}  # by the channel's index
        self.empty_frames: dict[int, bytes] = {}  # by twice that, plus the service
        self._counters = Reader(self.engine.region.memory)

    @property
    def feeds(self) -> dict[str, Feed]:
        return self._handler.feeds

    def recovering(self) -> set[Stale]:
        slots = self._counters.product_slots()
        return {(s["feed"], s["product"], s["announced_ns"]) for s in slots if s["state"] == ProductState.RECOVERING}

    def is_all_live(self) -> bool:
        return all(
            each["state"] in (ProductState.LIVE, ProductState.WAITING) for each in self._counters.product_slots()
        )

    def obey(self, command: Command, time_ns: int) -> None:
        self.engine.tick(time_ns)
        if isinstance(command, RemoveChannel):
            del self.added[self._handler.indexes[command.channel]]
        self._handler.obey(command)
        if isinstance(command, AddChannel):
            index = self._handler.indexes[command.channel]
            self.added[index] = command
            for service, address in command.channel.services:
                self.empty_frames[2 * index + service] = ethernet_frame(Datagram(0, address, b""))
        elif isinstance(command, ChangeRelease):
            self.period = self._config.period_at(command.time_ns)

    def packed_start(self, follows: str | None) -> bytes:
        engine = save_engine(self.engine)
        channels = [(index, each.channel, each.takes_all_products) for index, each in sorted(self.added.items())]
        signals = self._handler.feeds.get("signals")
        names = signals.names if isinstance(signals, StatisticsFeed) else {}
        emds = self._handler.feeds.get("emds")
        trades = emds.trades.save() if isinstance(emds, StatisticsFeed) else []
        indexes = engine.pop("products")
        start = Start(FORMAT_VERSION, channels, engine, [], names, follows, trades)
        return pack_start(start, len(indexes), (save_product(self.engine, index) for index in indexes))
