"""An engine, set up as a configuration says."""

from feedhandler.address import Address
from feedhandler.config import Channel, Config
from feedhandler.core.engine import Engine
from feedhandler.core.feed import Feed
from feedhandler.core.region import Region
from feedhandler.fast.catalog import load_template_sets
from feedhandler.feeds.depth import choose_templates, depth_feed


def load_feeds(config: Config) -> dict[str, Feed]:
    """Compiles and binds the feeds in use, and no others."""
    template_sets = load_template_sets(config.template_paths)
    feeds: dict[str, Feed] = {}
    for name in sorted({channel.feed for channel in config.channels}):
        if not (template_set := choose_templates(name, template_sets)):
            raise config.error("templates.paths", f"no {name.upper()} templates; give the exchange's FAST 1.2 files")
        feeds[name] = depth_feed(name, template_set)
    return feeds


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
