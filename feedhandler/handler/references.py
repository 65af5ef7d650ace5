"""Keeps the day's reference data current from its source and from the engine's events, and tells those who use it."""

from collections.abc import Callable

from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.logs import LimitedLog
from feedhandler.handler.definitions import Definitions
from feedhandler.handler.director import Director
from feedhandler.handler.handler import load_templates
from feedhandler.refdata.activity import EVENT_TYPES, Activity, Continuity
from feedhandler.refdata.intraday import DEFINITIONS, define
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.refdata.rdf import RdfReader
from feedhandler.refdata.rdi import RdiReader
from feedhandler.region.events import BOOK_FEEDS, KINDS
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region
from feedhandler.region.view import Json, RegionView


class References:
    """Without [rdi] or [rdf], the data holds only the instruments that the market data feeds announce."""

    def __init__(self, director: Director, view: RegionView) -> None:
        config = director.config
        self.director, self._view, self._errors = director, view, LimitedLog()
        types = [number for number, kind in KINDS.items() if kind.name in (*DEFINITIONS, *EVENT_TYPES)]
        self._events, self._overruns = Reader(view.memory, types), 0
        self.listeners: list[Callable[[ReferenceData, list[Change]], None]] = []
        self.bad_datagrams = 0
        try:
            self.rdi = RdiReader(load_templates(config, director.period)) if config.rdi_channels else None
        except InputError as error:
            raise config.error(f"{director.period.key}.paths", str(error)) from None
        self.rdf = RdfReader([config.resolve(p) for p in config.settings.rdf.paths]) if config.settings.rdf else None
        self._own = ReferenceData(config.settings.market)
        self.has_source = bool(self.rdi or self.rdf)  # a source that will call `begin_day` sets it
        self._definitions: Definitions | None = None
        self._continuity = Continuity()
        self._recounted: set[int] = set()  # products whose instruments the events have changed since `publish`
        self._activity = Activity(self.data, self._continuity)
        if config.settings.events.names:
            view.name_of = lambda security_id: self.data.name(security_id)

    @property
    def data(self) -> ReferenceData:
        source = self.rdi or self.rdf
        return source.data if source else self._own

    def symbol_of(self, product: int) -> str | None:
        known = self.data.products.get(product)
        return known.symbol if known else None

    def share_definitions(self, region: Region) -> None:
        """With the readers of the region, from now on."""
        definitions = self._definitions = Definitions(region)
        self.listeners.append(lambda data, changes: definitions.update(data, changes, self.director.product_ids))
        definitions.update(self.data, [], self.director.product_ids)
        if not self.has_source:
            definitions.finish()

    def finish_definitions(self) -> None:
        """At the end of a replay, whose cycle may not have become whole."""
        if self._definitions:
            self._definitions.finish()

    def receive(self, is_snapshot: bool, payload: bytes, time_ns: int) -> list[Change]:
        """Takes a datagram of RDI. The caller publishes the changes, and may gather those of many first."""
        assert self.rdi
        try:
            return self.rdi.receive(is_snapshot, payload, time_ns)
        except DecodeError as error:
            self.bad_datagrams += 1
            self._errors.warning("bad datagram", feed="rdi", cause=str(error))
            return []

    def publish(self, changes: list[Change]) -> None:
        """Has the director give the commands that follow from them."""
        if changes:
            self.director.follow(self.data, changes)
            self.tell(changes)
        if self._recounted:
            products, self._recounted = self._recounted, set()
            self.director.describe(products)

    def begin_day(self, data: ReferenceData) -> None:
        """For a source that brings each day's data whole."""
        self._own = data
        self.tell([Change(ChangeKind.NEW_DAY), Change(ChangeKind.COMPLETE)])

    def follow_events(self) -> None:
        """The engine has acted on these itself."""
        while records := self._events.events():
            events = list(map(self._view.event, records))
            if self._overruns != self._events.overruns:
                self._overruns = self._events.overruns
                for feed in BOOK_FEEDS:
                    self._continuity.note_loss(feed, int(events[0]["receive_time_ns"]))
            if changes := [change for event in events for change in self._apply(event)]:
                self._recounted.update(change.product for change in changes if change.product is not None)
                self.tell(changes)

    def _apply(self, event: Json) -> list[Change]:
        if self._activity.data is not self.data:
            self._activity = Activity(self.data, self._continuity)
        changes = define(self.data, event) if event["type"] in DEFINITIONS else self._activity.apply(event)
        self._continuity.note(event)
        return changes

    def change_release(self, now_ns: int) -> None:
        self.director.change_release(now_ns)
        if self.rdi:
            self.rdi.use_templates(load_templates(self.director.config, self.director.period))

    def tell(self, changes: list[Change]) -> None:
        for listener in self.listeners:
            listener(self.data, changes)
