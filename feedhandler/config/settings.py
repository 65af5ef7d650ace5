"""The tables and keys of the configuration file. docs/configuration.md says what each one does."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from feedhandler.region.region import BOOK_DEPTH_LIMIT

Milliseconds = Annotated[float, Meta(ge=0.001, le=7 * 86_400_000)]
Name = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_-]{1,32}\Z")]


class Formats(Struct, frozen=True):
    """The templates and layouts of one release."""

    paths: tuple[str, ...] = ()
    eobi_release: str | float | None = None
    eobi_layouts: str | None = None
    meanings: tuple[str, ...] = ()


class DatedFormats(Formats, frozen=True, kw_only=True):
    first_day: date = field(name="from")


class Templates(Formats, frozen=True):
    release: tuple[DatedFormats, ...] = ()


class Network(Struct, frozen=True):
    interface_a: str | None = None
    interface_b: str | None = None
    receive_buffer_bytes: Annotated[int, Meta(ge=1 << 12, le=1 << 29)] = 16 << 20
    sources: Annotated[tuple[str, ...], Meta(max_length=64)] = ()
    busy_poll: bool = False
    packet_ring: bool = False
    cpu: Annotated[int, Meta(ge=0, lt=1 << 16)] | None = None


class Recovery(Struct, frozen=True):
    gap_timeout_ms: Milliseconds = 5
    silence_timeout_ms: Milliseconds = 30_000
    memory_mb: Annotated[int, Meta(ge=1, le=1 << 20)] = 640
    snapshots: Literal["always", "recovering"] = "always"
    snapshot_linger_ms: Milliseconds = 180_000

    @property
    def gap_timeout_ns(self) -> int:
        return round(self.gap_timeout_ms * 10**6)

    @property
    def silence_timeout_ns(self) -> int:
        return round(self.silence_timeout_ms * 10**6)


class Http(Struct, frozen=True):
    listen: str = "127.0.0.1:9107"


class Log(Struct, frozen=True):
    level: Literal["debug", "info", "warning", "error"] = "info"


class Events(Struct, frozen=True):
    orders: bool = False
    names: bool = False


class SharedMemory(Struct, frozen=True):
    enabled: bool = True
    name: Name | None = None
    group: str | None = None
    ring_mb: Annotated[int, Meta(ge=1, le=1 << 14)] = 16
    best_prices: bool = False


class Recorder(Struct, frozen=True):
    folder: str | None = None
    dump_seconds: Annotated[float, Meta(ge=0, le=600)] = 5
    continuous: bool = False
    memory_bytes: Annotated[int, Meta(ge=1 << 20, le=1 << 34)] = 64 << 20
    file_bytes: Annotated[int, Meta(ge=1 << 12)] = 256 << 20
    limit_bytes: Annotated[int, Meta(ge=1 << 16)] = 2 << 30

    @property
    def is_on(self) -> bool:
        return self.continuous or self.dump_seconds > 0


class Services(Struct, frozen=True):
    a: str | None = None
    b: str | None = None


class Rdi(Struct, frozen=True):
    snapshot: Services
    incremental: Services | None = None
    cache: str | None = None


class Rdf(Struct, frozen=True):
    paths: Annotated[tuple[str, ...], Meta(min_length=1)]


class Subscription(Struct, frozen=True):
    """In a Config, `feed` is in lower case."""

    feed: str
    products: tuple[str | int, ...] = ()
    partitions: tuple[int, ...] = ()


class ChannelPair(Struct, frozen=True):
    feed: str
    incremental: Services
    snapshot: Services | None = None
    depth: Annotated[int, Meta(ge=1, le=BOOK_DEPTH_LIMIT)] | None = None


class Settings(Struct, frozen=True):
    market: Name | None = None
    templates: Templates = Templates()
    network: Network = Network()
    recovery: Recovery = Recovery()
    http: Http = Http()
    log: Log = Log()
    events: Events = Events()
    shared_memory: SharedMemory = SharedMemory()
    recorder: Recorder = Recorder()
    rdi: Rdi | None = None
    rdf: Rdf | None = None
    subscribe: tuple[Subscription, ...] = ()
    channel: tuple[ChannelPair, ...] = ()
    state_folder: str | None = None
