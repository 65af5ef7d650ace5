"""Runs recorded datagrams through the engine, on their own clock."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import BinaryIO

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.control import AddProduct, Command
from feedhandler.config.file import DAY_START_S, NEVER, Config
from feedhandler.engine.feed import Feed
from feedhandler.handler.director import Director
from feedhandler.handler.handler import Handler, load_feeds
from feedhandler.handler.orders import order_listing, with_all_levels
from feedhandler.handler.references import References
from feedhandler.refdata.discovery import unmet
from feedhandler.refdata.model import Change, day_of
from feedhandler.region.journal import Journal
from feedhandler.region.region import Region
from feedhandler.region.summary import summarize
from feedhandler.region.view import Json, RegionView
from feedhandler.sources.pump import pump

DAY_NS = 86_400 * 10**9
MAX_IGNORED_ADDRESSES = 1000


def end_of_day(time_ns: int) -> int:
    """When the next business day begins."""
    return time_ns - (time_ns - DAY_START_S * 10**9) % DAY_NS + DAY_NS


class Replay:
    def __init__(
        self,
        config: Config,
        feeds: dict[str, Feed] | None = None,
        region: Region | None = None,
        start_ns: int | None = None,
        eobi_depth: int = 0,
    ) -> None:
        """`start_ns` chooses the release, where the configuration has several. `eobi_depth` is for discovered books."""
        self._eobi_depth = eobi_depth
        self.config, self.region = config, region or Region()
        self.view = RegionView(self.region.memory)
        self.handler = Handler(config, self.region, feeds or load_feeds(config, start_ns))
        self.director = Director(config, self._obey, time.time_ns() if start_ns is None else start_ns)
        self.references = References(self.director, self.view)
        self._failure: BaseException | None = None
        self._is_inside_engine = False
        self.follow(self.references.follow_events)
        self.next_day_ns = 0
        self.turn = 0  # counts the occasions on which the director may give commands
        self.pause_ns = NEVER  # `take_ordinary` takes nothing from then on
        self.last_ns: int | None = None  # of the latest datagram for a channel
        self._ignored: Counter[Address] = Counter()
        self.start()

    def start(self) -> None:
        self.director.start()

    def follow(self, read: Callable[[], None]) -> None:
        """Has a reader of the ring called often enough to miss nothing. What it raises comes out of `receive`."""

        # No exception can pass through the engine. A generator resumes inside its `try`, whereas a function would
        # meet a pending Ctrl-C before it.
        def guarded() -> Iterator[None]:
            try:
                while not self._failure:
                    yield
                    self._is_inside_engine = True
                    read()
                    self._is_inside_engine = False
            except GeneratorExit:  # the region has let go of it
                raise
            except BaseException as error:
                self._failure = self._failure or error

        calls = guarded()
        next(calls, None)
        self.region.wait_for(partial(next, calls, None))

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def receive(self, datagram: Datagram) -> None:
        time_ns, destination, payload, problem = datagram
        if time_ns >= self.next_day_ns:
            self._begin_day(time_ns)
        if route := self.handler.routes.get(destination):
            self.handler.engine.receive(*route, payload, time_ns, not problem)
            self.last_ns = max(time_ns, self.last_ns or 0)
            self.raise_failure()
            if self.references.rdi and (rdi := self.handler.rdi_channels.get(route[0])):
                self._publish(self.references.receive(rdi.is_snapshot, payload, time_ns))
        elif len(self._ignored) < MAX_IGNORED_ADDRESSES or destination in self._ignored:
            self._ignored[destination] += 1

    def take_ordinary(self, datagrams: Iterator[Datagram]) -> Datagram | None:
        """A quicker way for those that only the engine needs. Returns the next one, for `receive`."""
        handler, until_ns = self.handler, min(self.next_day_ns, self.pause_ns)
        datagram, latest_ns = pump(handler.engine, handler.routes, datagrams, handler.rdi_channels, until_ns)
        self.last_ns = max(latest_ns, self.last_ns or 0) if latest_ns else self.last_ns
        return datagram

    def finish(self) -> None:
        """What is still missing will not come."""
        if self.last_ns is None:
            found = ", ".join(str(address) for address, _ in self._ignored.most_common(6)) or "no UDP at all"
            log.warning(f"no datagram is for a channel in {self.config.path}; the capture has {found}")
        else:
            self.handler.engine.tick(self.last_ns + 2 * self.config.settings.recovery.gap_timeout_ns)
        self.raise_failure()
        self.references.follow_events()
        if self.config.subscriptions and not self.director.logs_unmet:
            for problem in unmet(self.references.data, self.config.subscriptions):
                text = f"{self.config.path}: {problem}; the reference data in the capture is not whole"
                if not self.view.products():
                    raise InputError(text)
                log.warning(text)

    def run(self, datagrams: Iterable[Datagram], events_file: BinaryIO | None = None) -> None:
        journal = Journal(self.view, events_file)
        self.follow(journal.catch_up)
        rest = iter(datagrams)
        while datagram := self.take_ordinary(rest):
            self.receive(datagram)
        self.finish()
        journal.close()
        self.region.wait_for(None)

    def end_turn(self) -> None:
        self.turn += 1

    def _obey(self, command: Command) -> None:
        if self._is_inside_engine:
            raise RuntimeError(f"{command} was given by a reader that the engine has called; give it between datagrams")
        if isinstance(command, AddProduct) and command.channel.feed == "eobi":
            command = AddProduct(command.channel, command.product, max(command.depth, self._eobi_depth))
        self.handler.obey(command)

    def _begin_day(self, time_ns: int) -> None:
        self.next_day_ns = end_of_day(time_ns)
        if time_ns >= self.director.period.until_ns:
            self.handler.engine.tick(time_ns)
            self.references.change_release(time_ns)
            self.end_turn()
        if rdf := self.references.rdf:
            self.handler.engine.tick(time_ns)
            self._publish(rdf.apply(rdf.read_new(day_of(time_ns))))

    def _publish(self, changes: list[Change]) -> None:
        self.references.follow_events()
        self.references.publish(changes)
        self.end_turn()
        # A product may be delisted on a later day, but one that the first day lacks is a mistake.
        if not self.director.logs_unmet and self.references.data.complete:
            self.director.logs_unmet = True
            for problem in self.director.unmet:
                raise InputError(f"{self.config.path}: {problem}")

    def had_bad_input(self) -> bool:
        summary = summarize(self.view)
        return bool(summary.bad_datagrams or summary.bad_updates or self.references.bad_datagrams)

    def books(self) -> list[Json]:
        return list(self.each_book())

    def each_book(self) -> Iterator[Json]:
        """As the region has them, but EOBI's with all of their levels."""
        for book in self.view.each_book():
            yield with_all_levels(self.handler.feeds["eobi"], book) if book["feed"] == "eobi" else book

    def orders(self) -> list[Json]:
        return [order_listing(self.handler.feeds["eobi"], book) for book in self.view.books() if book["feed"] == "eobi"]
