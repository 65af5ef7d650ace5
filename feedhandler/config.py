"""The configuration file: its keys, their checks, and errors that name the key."""

import re
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from feedhandler.address import Address
from feedhandler.core.region import BOOK_DEPTH_LIMIT, CHANNEL_LIMIT
from feedhandler.errors import InputError, suggestion
from feedhandler.events import FEEDS
from feedhandler.textfile import read_text

Milliseconds = Annotated[float, Meta(ge=0.001, le=7 * 86_400_000)]
NOT_YET = {"rdi": "reference data is not read yet", "subscribe": "products cannot be found by name yet"}


class Templates(Struct, frozen=True):
    paths: tuple[str, ...] = ()
    eobi_release: str | float | None = None
    eobi_layouts: str | None = None


class Network(Struct, frozen=True):
    interface_a: str | None = None
    interface_b: str | None = None
    receive_buffer_bytes: Annotated[int, Meta(ge=1 << 12, le=1 << 29)] = 16 << 20


class Recovery(Struct, frozen=True):
    gap_timeout_ms: Milliseconds = 5
    silence_timeout_ms: Milliseconds = 30_000

    @property
    def gap_timeout_ns(self) -> int:
        return round(self.gap_timeout_ms * 10**6)

    @property
    def silence_timeout_ns(self) -> int:
        return round(self.silence_timeout_ms * 10**6)


class Http(Struct, frozen=True):
    listen: str = "127.0.0.1:9107"

    @property
    def host_and_port(self) -> tuple[str, int]:
        found = re.fullmatch(r"\[?([^\[\]]+)\]?:([0-9]{1,5})", self.listen)
        if not found or not 0 < int(found[2]) < 1 << 16:
            raise ValueError(f'"{self.listen}" is not a host and port, such as "127.0.0.1:9107"')
        return found[1], int(found[2])


class Events(Struct, frozen=True):
    orders: bool = False


class Services(Struct, frozen=True):
    a: str | None = None
    b: str | None = None


class ChannelPair(Struct, frozen=True):
    feed: str
    incremental: Services
    snapshot: Services | None = None
    depth: Annotated[int, Meta(ge=1, le=BOOK_DEPTH_LIMIT)] | None = None


class Settings(Struct, frozen=True):
    market: Annotated[str, Meta(pattern="^[A-Za-z0-9_-]{1,32}$")] | None = None
    templates: Templates = Templates()
    network: Network = Network()
    recovery: Recovery = Recovery()
    http: Http = Http()
    events: Events = Events()
    channel: tuple[ChannelPair, ...] = ()


class Channel(Struct, frozen=True):
    """One stream of datagrams, on Service A, Service B or both."""

    feed: str
    is_snapshot: bool
    addresses: tuple[Address | None, Address | None]
    depth: int

    @property
    def name(self) -> str:
        return str(self.addresses[0] or self.addresses[1])


class Config:
    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings = path, settings
        self.template_paths = [self.resolve(text) for text in settings.templates.paths]
        self.channels: list[Channel] = []
        for index, pair in enumerate(settings.channel):
            self._add_pair(f"channel[{index}]", pair)
        if not 0 < len(self.channels) <= CHANNEL_LIMIT:
            raise self.error("channel", f"needs from 1 to {CHANNEL_LIMIT // 2} [[channel]] tables")
        if settings.recovery.silence_timeout_ms <= settings.recovery.gap_timeout_ms:
            raise self.error("recovery.silence_timeout_ms", "must be longer than gap_timeout_ms")
        try:
            self.http_address = settings.http.host_and_port
        except ValueError as error:
            raise self.error("http.listen", str(error)) from None

    def resolve(self, text: str) -> Path:
        return self.path.parent / Path(text).expanduser()

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {key}: {cause}")

    def _add_pair(self, key: str, pair: ChannelPair) -> None:
        feed = pair.feed.lower()
        if feed not in FEEDS:
            raise self.error(f"{key}.feed", f'no feed "{pair.feed}" ({suggestion(feed, FEEDS)})')
        if feed == "mdi" and pair.snapshot:
            raise self.error(f"{key}.snapshot", "MDI sends its snapshots among its incrementals; remove this key")
        if feed != "mdi" and not pair.snapshot:
            raise self.error(f"{key}.snapshot", "is missing; without snapshots no book can be recovered")
        if pair.depth is None and feed != "eobi":
            raise self.error(f"{key}.depth", "is missing; give the products' MarketDepth from the reference data")
        for role, services in (("incremental", pair.incremental), ("snapshot", pair.snapshot)):
            if services:
                addresses = self._addresses(f"{key}.{role}", services)
                self._add(f"{key}.{role}", Channel(feed, role == "snapshot", addresses, pair.depth or 10))

    def _add(self, key: str, channel: Channel) -> None:
        if channel.is_snapshot and channel in self.channels:  # several incremental channels can share one
            return
        taken = [address for other in self.channels for address in other.addresses]
        for address in filter(None, channel.addresses):
            if address in taken:
                raise self.error(key, f"{address} is used twice")
            taken.append(address)
        self.channels.append(channel)

    def _addresses(self, key: str, services: Services) -> tuple[Address | None, Address | None]:
        if services.a is None and services.b is None:
            raise self.error(key, 'needs an address for "a", "b" or both')
        return self._address(f"{key}.a", services.a), self._address(f"{key}.b", services.b)

    def _address(self, key: str, text: str | None) -> Address | None:
        try:
            return None if text is None else Address.parse(text)
        except ValueError as error:
            raise self.error(key, str(error)) from None


def load_config(path: Path) -> Config:
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    for key in sorted(NOT_YET.keys() & table.keys()):
        raise InputError(f"{path}: {key}: {NOT_YET[key]}; name the groups in [[channel]] tables")
    _refuse_unknown_keys(path, table, Settings, "")
    try:
        return Config(path, msgspec.convert(table, Settings))
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        cause = cause.replace(" | null", "").replace("object", "table").replace("Object missing", "Missing")
        raise InputError(f"{path}: {key.rstrip('`')}: {cause[0].lower()}{cause[1:]}") from None


def _refuse_unknown_keys(path: Path, content: Any, annotation: Any, prefix: str) -> None:
    candidates = (annotation, *typing.get_args(annotation))
    struct = next((kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Struct)), None)
    if struct and isinstance(content, list):
        for index, item in enumerate(content):
            _refuse_unknown_keys(path, item, struct, f"{prefix.rstrip('.')}[{index}].")
    elif struct and isinstance(content, dict):
        known = {field.name: field.type for field in msgspec.structs.fields(struct)}
        for key, item in content.items():
            if key not in known:
                raise InputError(f"{path}: {prefix}{key}: unknown key ({suggestion(key, known)})")
            _refuse_unknown_keys(path, item, known[key], f"{prefix}{key}.")
