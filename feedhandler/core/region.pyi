import mmap
from collections.abc import Callable
from enum import IntEnum

from typing_extensions import disjoint_base

BOOK_DEPTH_LIMIT: int
CHANNEL_LIMIT: int

class EventType(IntEnum):
    PADDING = 0
    BOOK = 1
    STATUS = 2
    GAP = 3
    AUDIT_FAILED = 4
    BAD_UPDATE = 5
    BAD_DATAGRAM = 6
    INSTRUMENT_RETIRED = 7

class EventFlag(IntEnum):
    STALE = 1
    UNSIGNED_ID = 2
    FROM_SNAPSHOT = 4

class ProductState(IntEnum):
    JOINING = 0
    LIVE = 1
    WAITING = 2
    RECOVERING = 3

class Reason(IntEnum):
    NO_REASON = 0
    JOINED = 1
    RECOVERED = 2
    REMOVED = 3
    LOSS = 4
    FAILOVER = 5
    RESTART = 6
    SILENCE = 7
    IMPOSSIBLE_UPDATE = 8
    INEXACT_VALUE = 9
    DEEPER_THAN_CONFIGURED = 10
    OUT_OF_ROOM = 11
    WRONG_RELEASE = 12

@disjoint_base
class Region:
    @property
    def memory(self) -> mmap.mmap: ...
    def __init__(self, shared: bool = ..., ring_size: int = ..., books_capacity: int = ...) -> None: ...
    def touch_ring(self) -> None: ...
    def wait_for(self, drain: Callable[[], None] | None) -> None: ...
