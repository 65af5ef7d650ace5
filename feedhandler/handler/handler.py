"""An engine with the feeds that a configuration needs."""

import time
from collections.abc import Iterable
from operator import itemgetter
from typing import TypeAlias

from feedhandler.base.address import Address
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
from feedhandler.config.file import Channel, Config, Period
from feedhandler.engine.bypass import Bypass
from feedhandler.engine.engine import Engine
from feedhandler.engine.feed import Feed
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import TemplateSet, load_template_sets
from feedhandler.feeds.depth import choose_templates, depth_feed
from feedhandler.feeds.eobi import eobi_feed
from feedhandler.feeds.statistics import statistics_feed
from feedhandler.region.events import BOOK_FEEDS, FEEDS
from feedhandler.region.region import Region

MessageFormat: TypeAlias = TemplateSet | Release


def load_feeds(config: Config, time_ns: int | None = None) -> dict[str, Feed]:
    """Compiles and binds the feeds in use, and no others."""
    formats = load_message_formats(config, time_ns)
    return {name: make_feed(name, source, config.settings.events.orders) for name, source in formats.items()}


def make_feed(name: str, source: MessageFormat, with_order_events: bool = False) -> Feed:
    if isinstance(source, Release):
        return eobi_feed(source, with_order_events)
    return depth_feed(name, source) if name in BOOK_FEEDS else statistics_feed(name, source)


def load_message_formats(config: Config, time_ns: int | None = None) -> dict[str, MessageFormat]:
    """Those of the release that holds at that time, or now."""
    period = config.period_at(time.time_ns() if time_ns is None else time_ns)
    formats: dict[str, MessageFormat] = {"eobi": _eobi_release(config, period)} if "eobi" in config.feeds else {}
    template_sets = load_templates(config, period) if config.feeds - {"eobi"} else []
    for name in sorted(config.feeds - {"eobi"}):
        if not (template_set := choose_templates(name, template_sets)):
            cause = f"no {name.upper()} templates; give the exchange's FAST 1.2 files"
            raise config.error(f"{period.key}.paths", cause)
        formats[name] = template_set
    return formats


def load_templates(config: Config, period: Period) -> list[TemplateSet]:
    return load_template_sets(map(config.resolve, period.formats.paths), map(config.resolve, period.formats.meanings))


def _eobi_release(config: Config, period: Period) -> Release:
    name, layouts = period.formats.eobi_release, period.formats.eobi_layouts
    if (name is None) == (layouts is None):
        raise config.error(period.key, "an EOBI channel needs either eobi_release or eobi_layouts")
    try:
        return load_release(config.resolve(layouts)) if layouts is not None else find_release(str(name))
    except LookupError as error:
        raise config.error(f"{period.key}.eobi_release", str(error)) from None


class Handler:
    def __init__(self, config: Config, region: Region, feeds: dict[str, Feed]) -> None:
        recovery = config.settings.recovery
        self.engine = Engine(region, recovery.gap_timeout_ns, recovery.silence_timeout_ns, recovery.memory_mb << 20)
        self.feeds = feeds
        self.indexes: dict[Channel, int] = {}
        self.rdi_channels: dict[int, Channel] = {}  # by number; the engine only counts their datagrams
        self.routes: dict[Address, tuple[int, int]] = {}  # to the engine's channel and service
        self._config = config
        self._bypass = Bypass(FEEDS.index("rdi"), [], False)
        if config.settings.events.orders:
            region.announce_orders()

    def add_channel(self, channel: Channel, takes_all_products: bool = True) -> int:
        feed = self._bypass if channel.feed == "rdi" else self.feeds[channel.feed]
        index = self.engine.add_channel(feed, channel.name, channel.depth, channel.is_snapshot, takes_all_products)
        self.indexes[channel] = index
        if channel.feed == "rdi":
            self.rdi_channels[index] = channel
        self.routes |= {address: (index, service) for service, address in channel.services}
        return index

    def restore_channels(self, channels: Iterable[tuple[int, Channel, bool]]) -> None:
        """Each gets the number that it had. The engine gives the first free one, so stand-ins take those between."""
        stand_ins = []
        for number, channel, takes_all_products in sorted(channels, key=itemgetter(0)):
            for free in range(len(self.indexes), number):
                stand_ins.append(Channel("rdi", False, (Address(bytes(4), free), None)))
                self.add_channel(stand_ins[-1], False)
            if self.add_channel(channel, takes_all_products) != number:
                raise ValueError(f"channel {channel.name} cannot have the number {number}")
        for stand_in in stand_ins:
            self.obey(RemoveChannel(stand_in))

    def obey(self, command: Command) -> None:
        match command:
            case AddChannel(channel, takes_all_products):
                self.add_channel(channel, takes_all_products)
            case RemoveChannel(channel):
                self.rdi_channels.pop(self.indexes[channel], None)
                self.engine.remove_channel(self.indexes.pop(channel))
                for address in filter(None, channel.addresses):
                    del self.routes[address]
            case AddProduct(channel, product, depth):
                self.engine.add_product(self.indexes[channel], product, depth)
            case RemoveProduct(feed, product):
                self.engine.remove_product(self.feeds[feed], product)
            case DescribeProduct(feed, product, depth, cycle_ns, has_instruments):
                self.engine.describe_product(self.feeds[feed], product, depth, cycle_ns, has_instruments)
            case RetireInstrument(product, security_id):
                for each in self.feeds.values():
                    self.engine.retire_instrument(each, product, security_id)
            case ChangeRelease(time_ns):
                self.feeds = load_feeds(self._config, time_ns)
