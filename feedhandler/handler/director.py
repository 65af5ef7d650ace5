"""Decides which channels and products the engine has, from the configuration and the reference data.

It opens no socket and reads no clock, so replay and the daemon share it.
"""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from feedhandler.base.address import Address
from feedhandler.base.logs import log
from feedhandler.config.control import (
    AddChannel,
    AddProduct,
    ChangeRelease,
    Command,
    DescribeProduct,
    RemoveChannel,
    RemoveProduct,
    RetireInstrument,
)
from feedhandler.config.file import DEFAULT_DEPTH, Channel, Config
from feedhandler.refdata.discovery import Need, description_of, is_named, is_wanted, needs_of, unmet
from feedhandler.refdata.model import Change, ChangeKind, Product, ReferenceData
from feedhandler.region.events import BOOK_FEEDS


class Director:
    def __init__(self, config: Config, obey: Callable[[Command], None], now_ns: int) -> None:
        self.config, self.obey = config, obey
        self.period = config.period_at(now_ns)
        self.unmet: list[str] = []  # subscriptions that the day's whole reference data cannot serve
        self.logs_unmet = False  # at first the caller may prefer to end with the error
        self._data: ReferenceData | None = None
        self._needs: dict[int, list[Need]] = {}  # by product; yesterday's stay until today's data speaks of them
        self._channels: dict[Channel, bool] = {}  # those in the engine, and whether each takes all products
        self._products: dict[tuple[str, int], Need] = {}
        self._descriptions: dict[tuple[str, int], DescribeProduct] = {}  # those that the engine has
        self._awaited: set[int] = set()  # named, but only published
        self._snapshots_of: dict[Channel, set[Channel]] = {}
        self._needed_at_ns: dict[Channel, int] = {}
        self._cycles_ms: dict[Channel, int] = {}
        self._unneeded: set[Channel] = set()
        self._clashes: set[Channel] = set()

    @property
    def product_ids(self) -> set[int] | None:
        """Of the products that are served. None if a channel takes whichever it carries, or there is only RDI."""
        takes_all = self.config.channels or not self.config.subscriptions
        return None if takes_all else {product for _, product in self._products}

    @property
    def _named_feeds(self) -> set[str]:
        return {channel.feed for channel in self.config.channels if channel.feed in BOOK_FEEDS}

    @property
    def expects_no_product(self) -> bool:
        """Whole reference data shows that every subscribed product is only published, and no [[channel]] is named."""
        is_complete = bool(self._data and self._data.complete)
        return is_complete and not (self.unmet or self._needs or self.config.channels)

    def start(self) -> None:
        self._arrange()

    def problems(self) -> list[str]:
        """Why subscriptions give no books."""
        if self._data and self._data.complete:
            return self.unmet
        subscriptions = self.config.subscriptions
        is_waiting = subscriptions and (not self._data or unmet(self._data, subscriptions))
        return ["the reference data has not named every subscribed product yet"] if is_waiting else []

    def follow(self, data: ReferenceData, changes: Iterable[Change]) -> None:
        self._data, has_moved = data, False
        touched: set[int] = set()
        grown: set[int] = set()  # a subscription may name one of their new instruments
        for kind, product, security_id in changes:
            touched.update(self._known_products() if product is None else (product,))
            if kind is ChangeKind.INSTRUMENT_DELETED and product is not None and security_id is not None:
                if product in self._needs or self.config.channels:
                    self.obey(RetireInstrument(product, security_id))
            elif kind in (ChangeKind.PRODUCT, ChangeKind.PRODUCT_DELETED) and product is not None:
                has_moved |= not self._awaits_instruments(data, product) and self._review(product)
            elif kind is ChangeKind.INSTRUMENT and product is not None:
                grown.add(product)
            elif kind is ChangeKind.NEW_DAY:
                self.unmet = []
                log.info("a new business day", date=str(data.business_date))
            elif kind is ChangeKind.COMPLETE:
                has_moved |= self._review_all()
        for product in sorted(grown & data.products.keys()):
            has_moved |= self._review(product)
        if has_moved:
            self._arrange()
        self.describe(touched)

    def describe(self, products: Iterable[int]) -> None:
        """Tells the engine what is new of those that are subscribed, or that a [[channel]] may bring."""
        named_feeds = self._named_feeds
        for product in sorted(products):
            for feed in BOOK_FEEDS:
                if feed in named_feeds or (feed, product) in self._products:
                    self._describe(feed, product)

    def foresee(self, data: ReferenceData) -> None:
        """Takes the depths and cycles of reference data that is yet to be followed."""
        for feed in sorted(self._named_feeds):
            for product in data.products.values():
                self._give(replace(description_of(data, product, feed), has_instruments=True))

    def reconfigure(self, config: Config) -> None:
        """Products that both configurations have keep their books."""
        self.config = config
        self._review_all()
        self._arrange()
        self.describe(self._known_products())

    def change_release(self, now_ns: int) -> None:
        """Once `period` is over. If the new templates do not load, the old ones stay."""
        self.period = self.config.period_at(now_ns)
        self._change_to({}, {})
        try:
            self.obey(ChangeRelease(now_ns))
            log.info("the release has changed", table=self.period.key)
        finally:
            self._arrange()

    def leave_unneeded_snapshots(self, awaiting: Iterable[Channel], now_ns: int) -> None:
        """Leaves the snapshot channels that no incremental channel has awaited for a while, and rejoins the others."""
        awaited = {snapshot for channel in awaiting for snapshot in self._snapshots_of.get(channel, ())}
        self._needed_at_ns = {
            channel: now_ns if channel in awaited else self._needed_at_ns.get(channel, now_ns)
            for channel in set().union(*self._snapshots_of.values())
        }
        # An instrument that has not traded yet is known only from snapshots, so a whole cycle must pass.
        linger_ms = self.config.settings.recovery.snapshot_linger_ms
        unneeded = {
            channel
            for channel, needed_ns in self._needed_at_ns.items()
            if now_ns - needed_ns > max(linger_ms, self._cycles_ms.get(channel, 0)) * 10**6
        }
        if unneeded != self._unneeded:
            self._unneeded = unneeded
            self._arrange()

    def _known_products(self) -> set[int]:
        return {product for _, product in self._descriptions}.union(self._data.products if self._data else ())

    def _describe(self, feed: str, product: int) -> None:
        if self._data and (known := self._data.products.get(product)):
            self._give(description_of(self._data, known, feed))
        elif earlier := self._descriptions.get((feed, product)):  # its depth stays until today's data speaks of it
            self._give(replace(earlier, has_instruments=True))

    def _give(self, description: DescribeProduct) -> None:
        key = description.feed, description.product
        if description != self._descriptions.get(key, DescribeProduct(*key)) and self._attempt(description):
            self._descriptions[key] = description

    def _note_if_published(self, product: Product) -> None:
        if not product.is_published:
            self._awaited.discard(product.id)
        elif product.id not in self._awaited and is_named(product, self.config.subscriptions):
            self._awaited.add(product.id)
            log.warning(f"{product.symbol} is only published, so it has no books; it is served once it is active")

    def _awaits_instruments(self, data: ReferenceData, product: int) -> bool:
        """On a new day a product comes before the instrument by which a subscription may name it."""
        if data.complete or data.has_instruments(product) or product not in data.products:
            return False
        return not is_wanted(data.products[product], self.config.subscriptions)

    def _review(self, product: int) -> bool:
        """True if what it needs has changed."""
        known = self._data.products.get(product) if self._data else None
        if known:
            self._note_if_published(known)
        earlier = self._needs.get(product, [])
        if (needs := needs_of(known, self.config.subscriptions) if known else []) == earlier:
            return False
        self._needs.pop(product, None)
        if needs:
            self._needs[product] = needs
        return True

    def _review_all(self) -> bool:
        if not self._data:
            return False
        products = self._data.products.keys() | (self._needs.keys() if self._data.complete else ())
        has_moved = [self._review(product) for product in sorted(products)]
        earlier, self.unmet = self.unmet, unmet(self._data, self.config.subscriptions) if self._data.complete else []
        for problem in self.unmet:
            if problem not in earlier and self.logs_unmet:
                log.error(f"{self.config.path}: {problem}")
        return any(has_moved)

    def _arrange(self) -> None:
        config = self.config
        channels = dict.fromkeys(config.channels, True)
        named = {replace(channel, depth=DEFAULT_DEPTH): channel for channel in config.channels}
        owners = {address: channel for channel in (*config.rdi_channels, *channels) for _, address in channel.services}
        products: dict[tuple[str, int], Need] = {}
        self._snapshots_of = {channel: {snapshot} for channel, snapshot in config.snapshot_channels.items()}
        # The latest news comes first, so that today's use of a group prevails over yesterday's.
        for product, needs in reversed(self._needs.items()):
            for need in needs:
                wanted = [named.get(channel, channel) for channel in (need.incremental, need.snapshot) if channel]
                if channels.get(wanted[0]) or any(self._clashes_with(c, channels, owners) for c in wanted):
                    continue
                for channel in wanted:
                    if channel not in channels:
                        channels[channel] = False
                        owners |= {address: channel for _, address in channel.services}
                products[need.feed, product] = need
                self._snapshots_of.setdefault(wanted[0], set()).update(wanted[1:])
                self._cycles_ms[wanted[-1]] = max(self._cycles_ms.get(wanted[-1], 0), need.recovery_interval_ms or 0)
        if config.settings.recovery.snapshots == "recovering":
            channels = {channel: takes_all for channel, takes_all in channels.items() if channel not in self._unneeded}
        self._change_to(channels, products)

    def _clashes_with(self, channel: Channel, channels: dict[Channel, bool], owners: dict[Address, Channel]) -> bool:
        if channel in channels or not (taken := [address for _, address in channel.services if address in owners]):
            return False
        if channel not in self._clashes:
            self._clashes.add(channel)
            log.warning(f"{taken[0]} is named for two channels; only the later use is joined", feed=channel.feed)
        return True

    def _change_to(self, channels: dict[Channel, bool], products: dict[tuple[str, int], Need]) -> None:
        channels = dict.fromkeys(self.config.rdi_channels, False) | channels
        gone = [channel for channel, takes_all in self._channels.items() if channels.get(channel) != takes_all]
        for key, need in list(self._products.items()):
            if products.get(key) != need or need.incremental in gone:
                del self._products[key]
                self._descriptions.pop(key, None)
                self.obey(RemoveProduct(*key))
        for channel in gone:
            del self._channels[channel]
            self.obey(RemoveChannel(channel))
        for channel, takes_all in channels.items():
            if channel not in self._channels and self._attempt(AddChannel(channel, takes_all)):
                self._channels[channel] = takes_all
        for key in sorted(products.keys() - self._products.keys()):
            need = products[key]
            if need.incremental in self._channels and self._attempt(AddProduct(need.incremental, key[1], need.depth)):
                self._products[key] = need
                self._describe(*key)

    def _attempt(self, command: Command) -> bool:
        try:
            self.obey(command)
        except ValueError as error:  # the engine is full
            log.error(f"a subscription cannot be served: {error}; split them among several daemons")
            return False
        return True
