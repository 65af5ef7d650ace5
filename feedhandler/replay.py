"""Runs recorded datagrams through the engine, on their own clock."""

from collections import Counter
from collections.abc import Iterable
from typing import BinaryIO

from feedhandler.address import Address
from feedhandler.capture.frames import Datagram
from feedhandler.config import Config
from feedhandler.core.feed import Feed
from feedhandler.core.region import Region
from feedhandler.handler import Handler, load_feeds
from feedhandler.logs import log
from feedhandler.outputs.journal import Journal
from feedhandler.outputs.orders import order_listing, with_all_levels
from feedhandler.outputs.view import Json, RegionView

MAX_IGNORED_ADDRESSES = 1000


class Replay:
    def __init__(self, config: Config, feeds: dict[str, Feed] | None = None) -> None:
        self._config, self._region = config, Region()
        self.handler = Handler(config, self._region, feeds or load_feeds(config))
        for channel in config.channels:
            self.handler.add_channel(channel)
        self.view = RegionView(self._region.memory)

    def run(self, datagrams: Iterable[Datagram], events_file: BinaryIO | None = None) -> None:
        journal = Journal(self.view, events_file)
        self._region.wait_for(journal.keep_up)
        engine, routes, last_ns = self.handler.engine, self.handler.routes, None
        ignored: Counter[Address] = Counter()
        for time_ns, destination, payload, problem in datagrams:
            if route := routes.get(destination):
                engine.receive(*route, payload, time_ns, not problem)
                last_ns = max(time_ns, last_ns or 0)
                if journal.failure:
                    raise journal.failure
            elif len(ignored) < MAX_IGNORED_ADDRESSES or destination in ignored:
                ignored[destination] += 1
        if last_ns is None:
            found = ", ".join(str(address) for address, _ in ignored.most_common(6)) or "no UDP at all"
            log.warning(f"no datagram is for a channel in {self._config.path}; the capture has {found}")
        else:  # what is still missing will not come
            engine.tick(last_ns + 2 * self._config.settings.recovery.gap_timeout_ns)
        journal.close()
        self._region.wait_for(None)

    def books(self) -> list[Json]:
        """As the region has them, but EOBI's with all of their levels."""
        feeds = self.handler.feeds
        return [with_all_levels(feeds["eobi"], book) if book["feed"] == "eobi" else book for book in self.view.books()]

    def orders(self) -> list[Json]:
        return [order_listing(self.handler.feeds["eobi"], book) for book in self.view.books() if book["feed"] == "eobi"]
