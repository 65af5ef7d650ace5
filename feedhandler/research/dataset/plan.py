"""Splits sources by day and channel. Its functions run on the workers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import partial
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.config.file import NEVER, Channel, Config, start_of
from feedhandler.config.settings import Settings, Subscription
from feedhandler.refdata.discovery import needs_of
from feedhandler.refdata.model import ReferenceData
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.cursor import Cursor, Opener
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of
from feedhandler.sources.replay import DAY_NS
from feedhandler.sources.sieve import sifted


class Share(Struct):
    """What some files hold of one day."""

    paths: list[str]
    day: date
    destinations: list[Address] | None  # of captures; other sources are replayed as they are


class Unit(Struct):
    """What one task replays."""

    name: str
    day: date
    paths: list[str]
    settings: Settings | None = None  # with only its channels
    destinations: list[Address] | None = None


def shares_of(opener: Opener) -> list[Share]:
    with source_of(opener.paths)(opener.paths, opener.hints) as source:
        shares = [Share(list(map(str, opener.paths)), *each) for each in source.census()]
        if not shares and source.warnings:
            raise InputError(source.warnings[0])
    return shares


def units_of(opener: Opener, shares: list[Share], feeds: Iterable[str]) -> list[Unit]:
    """For the shares of one day."""
    day, captures = shares[0].day, [share for share in shares if share.destinations is not None]
    others = (share for share in shares if share.destinations is None)
    units = [Unit(f"part-{number}", day, share.paths) for number, share in enumerate(others, 1)]
    if not captures:
        return units
    whole = opener._replace(paths=[Path(path) for share in captures for path in share.paths])
    with whole.open() as cursor:
        config = cursor.replay.config
    rdi = _addresses(config.rdi_channels)
    groups = [*_named_groups(config), *_subscribed_groups(whole, config, day, _holders(captures, rdi))]
    heard = [(channels, settings) for channels, settings in groups if _holders(captures, _addresses(channels[:1]))]
    if not heard:
        raise InputError(f"{whole.paths[0]}: no datagram of {day} is for a channel of {config.path}")
    for channels, settings in (each for each in heard if each[0][0].feed in feeds):
        destinations = _addresses(channels) + rdi
        name = f"{channels[0].feed}-{channels[0].name.replace(':', '-')}"
        units.append(Unit(name, day, _holders(captures, destinations), settings, destinations))
    return units


def opener_for(unit: Unit, opener: Opener) -> Opener:
    opener = opener._replace(paths=list(map(Path, unit.paths)))
    if not unit.settings:
        return opener
    config = Config(opener.config_path or opener.paths[0], unit.settings, needs_snapshots=False)
    sieve = partial(_of_day, unit.day, unit.destinations or [])
    return opener._replace(config=config, hints=Hints(tap_time=opener.hints.tap_time), sieve=sieve)


def _of_day(day: date, destinations: list[Address], datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
    return sifted(iter(datagrams), start_of(day), start_of(day) + DAY_NS, destinations)


def _addresses(channels: Iterable[Channel]) -> list[Address]:
    return [address for channel in channels for _, address in channel.services]


def _holders(captures: list[Share], addresses: list[Address]) -> list[str]:
    return [
        path for share in captures if not set(addresses).isdisjoint(share.destinations or ()) for path in share.paths
    ]


def _named_groups(config: Config) -> Iterator[tuple[list[Channel], Settings]]:
    """Channels that share their snapshots stay together, since each takes every product that these name."""
    groups = defaultdict(list)
    for pair in (pair for pair in config.settings.channel if pair.feed.lower() in BOOK_FEEDS):
        groups[pair.snapshot or pair.incremental].append(pair)
    for pairs in groups.values():
        settings = replace(config.settings, channel=tuple(pairs), subscribe=())
        yield Config(config.path, settings, needs_snapshots=False).channels, settings


def _subscribed_groups(
    opener: Opener, config: Config, day: date, rdi_paths: list[str]
) -> Iterator[tuple[list[Channel], Settings]]:
    if not config.subscriptions:
        return
    unit = Unit("", day, rdi_paths or [str(opener.paths[0])], config.settings, _addresses(config.rdi_channels))
    with opener_for(unit, opener).open() as cursor:
        data = _reference_data(cursor, day)
    products, channels = defaultdict[Channel, list[int]](list), defaultdict[Channel, set[Channel]](set)
    named = set(_addresses(config.channels))
    for product in data.products.values():
        for need in needs_of(product, config.subscriptions):
            if named.isdisjoint(_addresses([need.incremental])):
                products[need.incremental].append(product.id)
                channels[need.incremental].update(filter(None, [need.snapshot]))
    for channel, ids in products.items():
        subscription = Subscription(channel.feed, tuple(ids))
        yield [channel, *channels[channel]], replace(config.settings, channel=(), subscribe=(subscription,))


def _reference_data(cursor: Cursor, day: date) -> ReferenceData:
    replay = cursor.replay
    replay.director.logs_unmet = True  # a product need not be listed on every day
    if rdf := replay.references.rdf:
        rdf.apply(rdf.read_new(day))
    else:
        cursor.advance_to(NEVER)
    return replay.references.data
