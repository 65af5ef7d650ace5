"""What is kept of incidents. These names are a format: a new member needs a default. Times are the host's."""

from typing import TypeAlias

from msgspec import Struct


class Run(Struct, tag="run", omit_defaults=True):
    """One daemon, from its start to its last sign of life."""

    from_ns: int
    until_ns: int
    config: str
    recordings: str | None = None  # their folder, if the recorder is on
    was_stopped: bool = False


class Service(Struct, omit_defaults=True):
    """What one service went through around a gap."""

    first: int | None = None  # with the next, the run of packet numbers that it lacked, if that is known
    last: int | None = None
    is_silent: bool = False  # it has brought nothing since
    kernel_drops: int = 0
    foreign_datagrams: int = 0
    bad_datagrams: int = 0
    interface_drops: int = 0  # of any traffic
    was_down: bool = False


class Gap(Struct, tag="gap", omit_defaults=True):
    from_ns: int
    feed: str
    channel: str
    role: str
    lost: int
    sender: int | None = None  # this and the numbers are unknown if its event was overwritten unread
    first: int | None = None
    last: int | None = None
    services: dict[str, Service] = {}  # a moment later


class Spell(Struct, tag="spell", omit_defaults=True):
    """A time in which a product was not live. A book that an audit healed at once makes one of no length."""

    from_ns: int
    feed: str
    product: int
    cause: str
    until_ns: int | None = None
    outcome: str | None = None  # recovered, removed or healed
    symbol: str | None = None
    channel: str | None = None
    sender: int | None = None  # with the next, the last datagram that the product took before
    packet_seq: int | None = None
    instrument: str | None = None  # whose update or audit failed
    snapshot_channel: str | None = None
    cycle_ms: int | None = None
    loaded_books: int | None = None  # from snapshots
    last_loaded: str | None = None
    was_out_of_memory: bool = False
    is_inexact: bool = False  # an event was overwritten unread, so a time is only when the change was noticed


Fact: TypeAlias = Run | Gap | Spell
