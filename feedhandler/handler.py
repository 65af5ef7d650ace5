"""An engine, set up as a configuration says."""

from typing import TypeAlias

from feedhandler.address import Address
from feedhandler.config import Channel, Config
from feedhandler.core.engine import Engine
from feedhandler.core.feed import Feed
from feedhandler.core.region import Region
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import TemplateSet, load_template_sets
from feedhandler.feeds.depth import choose_templates, depth_feed
from feedhandler.feeds.eobi import eobi_feed

MessageFormat: TypeAlias = TemplateSet | Release


def load_feeds(config: Config) -> dict[str, Feed]:
    """Compiles and binds the feeds in use, and no others."""
    formats = load_message_formats(config)
    return {name: make_feed(name, source, config.settings.events.orders) for name, source in formats.items()}


def make_feed(name: str, source: MessageFormat, with_order_events: bool = False) -> Feed:
    return eobi_feed(source, with_order_events) if isinstance(source, Release) else depth_feed(name, source)


def load_message_formats(config: Config) -> dict[str, MessageFormat]:
    names = {channel.feed for channel in config.channels}
    formats: dict[str, MessageFormat] = {"eobi": _eobi_release(config)} if "eobi" in names else {}
    template_sets = load_template_sets(config.template_paths) if names - {"eobi"} else []
    for name in sorted(names - {"eobi"}):
        if not (template_set := choose_templates(name, template_sets)):
            raise config.error("templates.paths", f"no {name.upper()} templates; give the exchange's FAST 1.2 files")
        formats[name] = template_set
    return formats


def _eobi_release(config: Config) -> Release:
    name, layouts = config.settings.templates.eobi_release, config.settings.templates.eobi_layouts
    if (name is None) == (layouts is None):
        raise config.error("templates", "an EOBI channel needs either eobi_release or eobi_layouts")
    try:
        return load_release(config.resolve(layouts)) if layouts is not None else find_release(str(name))
    except LookupError as error:
        raise config.error("templates.eobi_release", str(error)) from None


class Handler:
    def __init__(self, config: Config, region: Region, feeds: dict[str, Feed]) -> None:
        recovery = config.settings.recovery
        self.engine = Engine(region, recovery.gap_timeout_ns, recovery.silence_timeout_ns)
        self.feeds = feeds
        self.routes: dict[Address, tuple[int, int]] = {}  # to the engine's channel and service

    def add_channel(self, channel: Channel) -> int:
        index = self.engine.add_channel(self.feeds[channel.feed], channel.name, channel.depth, channel.is_snapshot)
        self.routes |= {address: (index, service) for service, address in enumerate(channel.addresses) if address}
        return index
