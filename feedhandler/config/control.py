"""The changes that are made to a running engine. The director gives them, and a handler obeys.

Recordings store them by these names.
"""

from typing import TypeAlias

from msgspec import Struct

from feedhandler.config.file import Channel


class AddChannel(Struct, frozen=True, tag=True):
    channel: Channel
    takes_all_products: bool


class RemoveChannel(Struct, frozen=True, tag=True):
    channel: Channel


class AddProduct(Struct, frozen=True, tag=True):
    channel: Channel
    product: int
    depth: int


class RemoveProduct(Struct, frozen=True, tag=True):
    feed: str
    product: int


class DescribeProduct(Struct, frozen=True, tag=True):
    """What the reference data says. It holds until RemoveProduct, also for a product yet to appear."""

    feed: str
    product: int
    depth: int = 0  # 0 keeps the channel's
    cycle_ns: int = 0  # MDRecoveryTimeInterval; 0 if unknown
    has_instruments: bool = True


class RetireInstrument(Struct, frozen=True, tag=True):
    product: int
    security_id: int


class ChangeRelease(Struct, frozen=True, tag=True):
    """To the one that holds at this time. Every channel but RDI's has been removed."""

    time_ns: int


Command: TypeAlias = (
    AddChannel | RemoveChannel | AddProduct | RemoveProduct | DescribeProduct | RetireInstrument | ChangeRelease
)
