"""A second engine that follows the daemon's some seconds behind, to give the state at the start of a recording."""

import time

import msgspec

from feedhandler.config.control import AddChannel, ChangeRelease, Command, RemoveChannel
from feedhandler.config.file import Config
from feedhandler.engine.checkpoint import save_engine, save_product
from feedhandler.engine.feed import Feed
from feedhandler.feeds.statistics_feed import StatisticsFeed
from feedhandler.handler.handler import Handler
from feedhandler.region.region import Region
from feedhandler.sources.recording.recording import FORMAT_VERSION, Start

RING_SIZE = 1 << 18  # nobody reads it


class Replica:
    def __init__(self, config: Config, feeds: dict[str, Feed], started_ns: int) -> None:
        self._config = config
        self._handler = Handler(config, Region(ring_size=RING_SIZE, definitions_capacity=0), feeds)
        self.engine, self.period = self._handler.engine, config.period_at(started_ns)
        self.added: dict[int, AddChannel] = {}  # by the channel's index

    def obey(self, command: Command, time_ns: int) -> None:
        self.engine.tick(time_ns)
        if isinstance(command, RemoveChannel):
            del self.added[self._handler.indexes[command.channel]]
        self._handler.obey(command)
        if isinstance(command, AddChannel):
            self.added[self._handler.indexes[command.channel]] = command
        elif isinstance(command, ChangeRelease):
            self.period = self._config.period_at(command.time_ns)

    def start_state(self, follows: str | None) -> Start:
        engine = save_engine(self.engine)
        channels = [(index, each.channel, each.takes_all_products) for index, each in sorted(self.added.items())]
        signals = self._handler.feeds.get("signals")
        names = signals.names if isinstance(signals, StatisticsFeed) else {}
        emds = self._handler.feeds.get("emds")
        trades = emds.trades.save() if isinstance(emds, StatisticsFeed) else []
        products = []
        for index in engine.pop("products"):
            products.append(msgspec.Raw(msgspec.msgpack.encode(save_product(self.engine, index))))
            time.sleep(0)  # the other threads get their turn
        return Start(FORMAT_VERSION, channels, engine, products, names, follows, trades)
