from collections.abc import Sequence
from enum import IntEnum
from ipaddress import IPv4Network

from typing_extensions import disjoint_base

from feedhandler.base.address import Address
from feedhandler.engine.engine import Engine
from feedhandler.region.region import Region

SOCKET_OPTIONS: dict[str, int]

class TapType(IntEnum):
    MARKET_DATA = 1
    REFERENCE_DATA = 3
    CLOCK = 4

@disjoint_base
class Receiver:
    commands_obeyed: int
    @property
    def advanced_to_ns(self) -> int: ...
    def __init__(
        self,
        engine: Engine,
        tap: Region | None = None,
        sources: Sequence[IPv4Network] = (),
        ring_size: int = 0,
        spins: bool = False,
    ) -> None: ...
    def __del__(self) -> None: ...
    def fileno(self) -> int: ...
    def expect(self, channel: int, service: int) -> None: ...
    def add(
        self, descriptor: int, channel: int, service: int, tap_type: int = 0, address: Address | None = None
    ) -> None: ...
    def remove(self, descriptor: int) -> None: ...
    def poll(self) -> None: ...
    def finish(self) -> None: ...
    def spin(self, commands: int) -> None: ...
