import mmap
from collections.abc import Callable
from enum import IntEnum

from typing_extensions import disjoint_base

BOOK_DEPTH_LIMIT: int
CHANNEL_LIMIT: int
LAYOUT_VERSION: int

class EventType(IntEnum):
    PADDING = 0
    BOOK = 1
    STATUS = 2
    GAP = 3
    AUDIT_FAILED = 4
    BAD_UPDATE = 5
    BAD_DATAGRAM = 6
    INSTRUMENT_RETIRED = 7
    BOOK_STALE = 8
    BOOK_REFRESH = 9
    ORDER_IMAGE = 10
    DEFINITION = 11
    RESET = 12
    SYNCED = 13
    EVICTION = 14
    INSTRUMENT_SUMMARY = 15
    PRODUCT_STATE = 23

class EventFlag(IntEnum):
    STALE = 1
    UNSIGNED_ID = 2
    FROM_SNAPSHOT = 4
    FROM_IMAGE = 8

class RegionFlag(IntEnum):
    IS_REPLAY = 1
    WAITS_FOR_READERS = 2
    HAS_ORDERS = 4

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
    OUT_OF_MEMORY = 13
    FAILED_AUDIT = 14

class Reading(IntEnum):
    BEST_PRICES_END_CROSSING = 0
    AUCTION_TAKES_ITS_QUOTES = 1
    CLOSED_BOOK_COMES_AFRESH = 2
    OPEN_BOOK_KEEPS_ITS_ORDERS = 3
    ADD_REPLACES_ORDER = 4
    RESTART_REPUBLISHES_BOOK = 5
    SUMMARY_GIVES_VOLUME = 6
    MATCH_STEP_COUNTS_ONCE = 7
    REVERSAL_LOWERS_VOLUME = 8
    MIDPOINT_HAS_OWN_TOTAL = 9
    VOLUME_IS_OF_THE_DAY = 10
    VOLUME_IS_OF_THE_INTERVAL = 11

@disjoint_base
class Region:
    best: Region | None
    @property
    def memory(self) -> mmap.mmap: ...
    @property
    def position(self) -> int: ...
    @property
    def ring_size(self) -> int: ...
    @property
    def alive_ns(self) -> int: ...
    def __init__(
        self,
        shared: bool = ...,
        ring_size: int = ...,
        books_capacity: int = ...,
        definitions_capacity: int = ...,
        descriptor: int = ...,
        market: str = ...,
        flags: int = ...,
    ) -> None: ...
    def touch_ring(self) -> None: ...
    def wait_for(self, drain: Callable[[], None] | None) -> None: ...
    def mark_alive(self) -> None: ...
    def mark_ended(self) -> None: ...
    def announce_orders(self) -> None: ...
    def write(self, record: bytes) -> None: ...
    def write_definitions(self, records: bytes, afresh: bool = ...) -> bool: ...
