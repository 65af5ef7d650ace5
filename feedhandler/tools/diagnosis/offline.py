"""`doctor`'s checks that need no network: the configuration, and whether a release's templates compile and bind."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from ipaddress import IPv4Address, IPv4Network

from feedhandler.base.errors import InputError
from feedhandler.config.file import Config
from feedhandler.eobi.model import Release
from feedhandler.fast.catalog import TemplateSet
from feedhandler.feeds.depth import choose_templates, feed_of
from feedhandler.handler.handler import MessageFormat, load_message_formats, load_templates, make_feed
from feedhandler.refdata.rdi import RdiReader
from feedhandler.refdata.wire import choose_rdi_templates, is_rdi
from feedhandler.sources.hints import Hints
from feedhandler.tools.diagnosis.figures import count_text, some_of
from feedhandler.tools.diagnosis.findings import Finding

CURE = "take the FAST 1.2 files or the EOBI layouts of one release, unchanged, from the exchange"
PLACEHOLDERS = IPv4Network("233.252.0.0/24")  # RFC 5771: for documentation, as in config/xetra-*.toml


def check_configuration(config: Config) -> Iterator[Finding]:
    channels = [*config.rdi_channels, *config.channels]
    counts = f"{count_text(len(channels), 'channel')}, {count_text(len(config.subscriptions), 'subscription')}"
    yield Finding("ok", "configuration", f"{config.path}: {counts}")
    addresses = [address for channel in channels for address in channel.addresses if address]
    if examples := [address for address in addresses if IPv4Address(address.host) in PLACEHOLDERS]:
        cure = "take the groups from the exchange's N7 Network Access Guide"
        yield Finding("fault", "configuration", f"these groups are placeholders: {some_of(examples)}", cure)
    if lone := [channel.name for channel in channels if None in channel.addresses]:
        text = f"with one service, every lost datagram starts a recovery: {some_of(lone)}"
        yield Finding("warning", "configuration", text, 'give these channels both "a" and "b"')


def check_configured_releases(config: Config, now_ns: int) -> Iterator[Finding]:
    """The release that holds now, and each that is to come."""
    start_ns = now_ns
    for period in (period for period in config.periods if period.until_ns > now_ns):
        start = datetime.fromtimestamp(start_ns // 10**9, UTC)
        when = "now" if start_ns == now_ns else f"from {start:%Y-%m-%d %H:%M} UTC"
        try:
            formats = load_message_formats(config, start_ns)
            if config.rdi_channels:
                yield _check(when, "rdi", partial(_choose, "rdi", load_templates(config, period)))
        except InputError as error:
            yield Finding("fault", "templates", f"{when}: {error}", CURE)
        else:
            yield from (_check(when, feed, partial(formats.__getitem__, feed)) for feed in sorted(formats))
        start_ns = period.until_ns


def check_given_release(hints: Hints, config: Config | None) -> Iterator[Finding]:
    """Every FAST feed that the configuration uses must be there. Without one, whatever is there is checked."""
    template_sets, release = hints.template_sets(), hints.release()
    if config and template_sets:
        feeds = (config.feeds - {"eobi"}) | {channel.feed for channel in config.rdi_channels}
    else:
        feeds = {feed for each in template_sets if (feed := "rdi" if is_rdi(each) else feed_of(each))}
        if template_sets and not feeds:
            yield Finding("fault", "templates", "given: no file has the templates of a T7 feed", CURE)
    yield from (_check("given", feed, partial(_choose, feed, template_sets)) for feed in sorted(feeds))
    if release:
        yield _check("given", "eobi", lambda: release)


def _choose(feed: str, template_sets: list[TemplateSet]) -> TemplateSet:
    if not (chosen := choose_rdi_templates(template_sets) if feed == "rdi" else choose_templates(feed, template_sets)):
        raise InputError(f"no {feed.upper()} templates are among the files")
    return chosen


def _check(when: str, feed: str, load: Callable[[], MessageFormat]) -> Finding:
    try:
        source = load()
        if feed == "rdi" and isinstance(source, TemplateSet):
            RdiReader([source])
        else:
            make_feed(feed, source)
    except InputError as error:
        return Finding("fault", "templates", f"{when}: {feed.upper()} does not bind: {error}", CURE)
    origin = f"release {source.name}" if isinstance(source, Release) else source.paths
    return Finding("ok", "templates", f"{when}: {feed.upper()} binds ({origin})")
