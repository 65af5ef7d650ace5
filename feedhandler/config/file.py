"""Reads the configuration file and checks it, with errors that name the key."""

import os
import re
import tomllib
import typing
from datetime import date
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any, NamedTuple

import msgspec.inspect
from msgspec import Struct
from msgspec.structs import replace

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.textfile import read_text
from feedhandler.config.settings import ChannelPair, Formats, Services, Settings, Subscription, Templates
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.region import CHANNEL_LIMIT

CHANNEL_FEEDS = (*BOOK_FEEDS, "signals", "emds")
DEFAULT_DEPTH = 10
NEVER = (1 << 63) - 1
# A day begins at 22:00 UTC on the one before: after the close, and before the first reference data, all year round.
DAY_START_S = -2 * 3600


def start_of(day: date) -> int:
    """When that business day begins."""
    return ((day - date(1970, 1, 1)).days * 86_400 + DAY_START_S) * 10**9


class Channel(Struct, frozen=True):
    """One stream of datagrams, on Service A, Service B or both."""

    feed: str
    is_snapshot: bool
    addresses: tuple[Address | None, Address | None]
    depth: int = DEFAULT_DEPTH

    @property
    def name(self) -> str:
        return str(self.addresses[0] or self.addresses[1])

    @property
    def services(self) -> list[tuple[int, Address]]:
        return [(service, address) for service, address in enumerate(self.addresses) if address]


class Period(NamedTuple):
    """The time in which one release's templates hold."""

    key: str  # of its table, for errors
    formats: Formats
    until_ns: int


class Config:
    def __init__(self, path: Path, settings: Settings, needs_snapshots: bool = True) -> None:
        self.path, self.settings, self._needs_snapshots = path, settings, needs_snapshots
        self.periods = self._periods()
        self.template_paths = [self.resolve(text) for period in self.periods for text in period.formats.paths]
        self.meaning_paths = [self.resolve(text) for period in self.periods for text in period.formats.meanings]
        self.subscriptions = [self._subscription(f"subscribe[{i}]", s) for i, s in enumerate(settings.subscribe)]
        self.channels: list[Channel] = []  # those that the file names, without RDI's
        self.rdi_channels: list[Channel] = []
        self.snapshot_channels: dict[Channel, Channel] = {}  # of the incremental channels that keep books
        if settings.rdi:
            self._add_roles("rdi", "rdi", settings.rdi.incremental, settings.rdi.snapshot)
        for index, pair in enumerate(settings.channel):
            self._add_pair(f"channel[{index}]", pair)
        self.feeds = {channel.feed for channel in self.channels} | {wanted.feed for wanted in self.subscriptions}
        if not self.feeds and needs_snapshots:  # an inferred one may have RDI alone
            raise self.error("channel", "is missing; add a [[channel]] table, or [[subscribe]] with [rdi]")
        if len(self.channels) + len(self.rdi_channels) > CHANNEL_LIMIT:
            raise self.error("channel", f"there can be at most {CHANNEL_LIMIT // 2} [[channel]] tables")
        if settings.rdi and settings.rdf:
            raise self.error("rdf", "stands in for [rdi]; keep one of the two")
        if settings.recovery.silence_timeout_ms <= settings.recovery.gap_timeout_ms:
            raise self.error("recovery.silence_timeout_ms", "must be longer than gap_timeout_ms")
        self.http_address = self._http_address(settings.http.listen)
        self.sources = [self._network(f"network.sources[{i}]", text) for i, text in enumerate(settings.network.sources)]

    @property
    def input_paths(self) -> list[Path]:
        """What no output may overwrite."""
        return [self.path, *self.template_paths, *self.meaning_paths]

    @property
    def state_folder(self) -> Path:
        """For what the daemon writes unasked: the file's, systemd's StateDirectory, or else the user's."""
        if self.settings.state_folder:
            return self.resolve(self.settings.state_folder)
        if folders := os.environ.get("STATE_DIRECTORY"):
            return Path(folders.partition(":")[0])
        base = os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser()
        return Path(base, "feedhandler", self.settings.shared_memory.name or self.settings.market or "default")

    @property
    def rdi_snapshot_address(self) -> Address:
        return self.rdi_channels[-1].services[0][1]

    @property
    def rdi_cache_path(self) -> Path:
        if self.settings.rdi and self.settings.rdi.cache:
            return self.resolve(self.settings.rdi.cache)
        return self.state_folder / f"rdi-{self.rdi_snapshot_address.host}-{self.rdi_snapshot_address.port}.pcap"

    def resolve(self, text: str) -> Path:
        return self.path.parent / Path(text).expanduser()

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {key}: {cause}")

    def period_at(self, time_ns: int) -> Period:
        return next(period for period in self.periods if time_ns < period.until_ns)

    def _periods(self) -> list[Period]:
        """Where [templates] itself names nothing, the earliest release also holds before its first day."""
        templates, until_ns, periods = self.settings.templates, NEVER, []
        for index, release in sorted(enumerate(templates.release), key=lambda item: item[1].first_day, reverse=True):
            periods.append(Period(f"templates.release[{index}]", release, until_ns))
            start_ns = start_of(release.first_day)
            if start_ns == until_ns:
                raise self.error(f"templates.release[{index}].from", f"another release starts on {release.first_day}")
            until_ns = start_ns
        if not periods or replace(templates, release=(), meanings=()) != Templates():
            periods.append(Period("templates", templates, until_ns))
        elif templates.meanings:
            raise self.error("templates.meanings", "has no paths beside it; move it into its [[templates.release]]")
        return periods[::-1]

    def _subscription(self, key: str, subscription: Subscription) -> Subscription:
        if not self.settings.rdi and not self.settings.rdf:
            raise self.error(key, "needs reference data to find its channels in; add an [rdi] or [rdf] table")
        if not subscription.products and not subscription.partitions:
            raise self.error(key, 'needs products or partitions; products = ["*"] takes all')
        return replace(subscription, feed=self._feed(key, subscription.feed, BOOK_FEEDS))

    def _feed(self, key: str, name: str, known: tuple[str, ...]) -> str:
        if name.lower() not in known:
            raise self.error(f"{key}.feed", f'no feed "{name}" ({suggestion(name, known)})')
        return name.lower()

    def _add_pair(self, key: str, pair: ChannelPair) -> None:
        feed = self._feed(key, pair.feed, CHANNEL_FEEDS)
        if feed == "mdi" and pair.snapshot:
            raise self.error(f"{key}.snapshot", "MDI sends its snapshots among its incrementals; remove this key")
        if feed in ("emdi", "eobi") and not pair.snapshot and self._needs_snapshots:
            raise self.error(f"{key}.snapshot", "is missing; without snapshots no book can be recovered")
        if feed in ("emdi", "mdi") and pair.depth is None:
            raise self.error(f"{key}.depth", "is missing; give the products' MarketDepth from the reference data")
        self._add_roles(key, feed, pair.incremental, pair.snapshot, pair.depth or DEFAULT_DEPTH)

    def _add_roles(
        self, key: str, feed: str, incremental: Services | None, snapshot: Services | None, depth: int = DEFAULT_DEPTH
    ) -> None:
        pair = []
        for role, services in (("incremental", incremental), ("snapshot", snapshot)):
            if services:
                if services.a is None and services.b is None:
                    raise self.error(f"{key}.{role}", 'needs an address for "a", "b" or both')
                addresses = self._address(f"{key}.{role}.a", services.a), self._address(f"{key}.{role}.b", services.b)
                pair.append(Channel(feed, role == "snapshot", addresses, depth))
                self._add(f"{key}.{role}", pair[-1])
        if feed in BOOK_FEEDS and snapshot:
            self.snapshot_channels[pair[0]] = pair[1]

    def _http_address(self, text: str) -> tuple[str, int]:
        found = re.fullmatch(r"\[?([^\[\]]+)\]?:([0-9]{1,5})", text)
        if not found or not 0 < int(found[2]) < 1 << 16:
            raise self.error("http.listen", f'"{text}" is not a host and port, such as "127.0.0.1:9107"')
        return found[1], int(found[2])

    def _network(self, key: str, text: str) -> IPv4Network:
        try:
            return IPv4Network(text.strip(), strict=False)
        except ValueError:
            raise self.error(key, f'"{text}" is not an IPv4 address or network, such as "192.0.2.0/27"') from None

    def _add(self, key: str, channel: Channel) -> None:
        if channel.is_snapshot and channel in self.channels:  # several incremental channels can share one
            return
        taken = [address for other in (*self.channels, *self.rdi_channels) for address in other.addresses]
        for address in filter(None, channel.addresses):
            if address in taken:
                raise self.error(key, f"{address} is used twice")
            taken.append(address)
        (self.rdi_channels if channel.feed == "rdi" else self.channels).append(channel)

    def _address(self, key: str, text: str | None) -> Address | None:
        try:
            return None if text is None else Address.parse(text)
        except ValueError as error:
            raise self.error(key, str(error)) from None


def load_config(path: Path) -> Config:
    return parse_config(path, read_text(path))


def parse_config(path: Path, text: str) -> Config:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    _check_words(path, table, Settings, "")
    try:
        return Config(path, msgspec.convert(table, Settings))
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        cause = cause.replace(" | null", "").replace("object", "table").replace("Object missing", "Missing")
        if "matching regex" in cause:  # only a `Name` has one
            cause = "takes 1 to 32 of the letters A to Z, digits, - and _"
        raise InputError(f"{path}: {key.rstrip('`')}: {cause[0].lower()}{cause[1:]}") from None


def _check_words(path: Path, content: Any, annotation: Any, prefix: str) -> None:
    """Refuses unknown keys and choices with the nearest known one. Choices become lower case, and lone items lists."""
    candidates = (annotation, *typing.get_args(annotation))
    struct = next((kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Struct)), None)
    if struct and isinstance(content, list):
        for index, item in enumerate(content):
            _check_words(path, item, struct, f"{prefix.rstrip('.')}[{index}].")
    elif struct and isinstance(content, dict):
        known = {field.encode_name: field.type for field in msgspec.structs.fields(struct)}
        for key, item in content.items():
            if key not in known:
                raise InputError(f"{path}: {prefix}{key}: unknown key ({suggestion(key, known)})")
            if typing.get_origin(known[key]) is typing.Literal and isinstance(item, str):
                content[key], choices = item.lower(), typing.get_args(known[key])
                if content[key] not in choices:
                    raise InputError(f'{path}: {prefix}{key}: cannot be "{item}" ({suggestion(item, choices)})')
            if _is_list(known[key]) and isinstance(item, str | int):
                content[key] = [item]
            _check_words(path, item, known[key], f"{prefix}{key}.")


def _is_list(annotation: Any) -> bool:
    kind = msgspec.inspect.type_info(annotation)
    return isinstance(kind, msgspec.inspect.VarTupleType) and not isinstance(kind.item_type, msgspec.inspect.StructType)
