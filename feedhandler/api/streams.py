"""One kind of stream over a capture, an embedded daemon and shared memory."""

import asyncio
import math
import mmap
import time
import weakref
from collections import deque
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import ExitStack
from itertools import count
from typing import Any, Self, Unpack

from feedhandler.api.base import Event
from feedhandler.api.batches import Batch, row_types
from feedhandler.api.drivers import Driver, Recorded
from feedhandler.api.selection import CLASSES, Selection
from feedhandler.api.selection import Filters as Filters
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.region.events import NO_ID
from feedhandler.region.follower import Follower, Objects
from feedhandler.region.region import BOOK_DEPTH_LIMIT, RegionFlag
from feedhandler.sources.replay import Replay

CLASS_OF_NUMBER = [next((kind for kind in CLASSES.values() if kind._number == number), None) for number in range(64)]
TURNS_AT_ONCE = 512  # then other tasks get theirs
MAX_BATCH_SIZE = 1 << 20
MAX_TIMER_MS = 86_400_000
POLL_S = 0.001


def make_follower(memory: mmap.mmap, filters: Filters, with_refreshes: bool = True) -> Follower:
    """For an output that reads a region without a stream."""
    follower = Follower(memory)
    Selection(filters, with_refreshes).impose(follower)
    return follower


def timer_period_ns(timer_ms: float | None) -> int:
    if timer_ms is not None and not 0.001 <= timer_ms <= MAX_TIMER_MS:
        raise ValueError(f"timer_ms must be from 0.001 to {MAX_TIMER_MS:,}")
    return round((timer_ms or 0) * 10**6)


class Stream:
    """Events in order, for `for`, `async for` and `poll`. A loop that is left can go on later, and loses nothing."""

    def __init__(
        self, follower: Follower, driver: Driver, filters: Filters, resources: ExitStack, poll_s: float = POLL_S
    ) -> None:
        resources.callback(follower.close)
        self._follower, self._driver, self._poll_s = follower, driver, poll_s
        self._filters: Filters = {}
        self._form: object = None
        self._items: Any = None  # an iterator that stops when there is nothing for now, and can be taken up again
        self.market: str | None = follower.market or None
        self.is_replay = bool(follower.flags & RegionFlag.IS_REPLAY)
        with resources:
            self.select(**filters)
            self._finalize = weakref.finalize(self, resources.pop_all().close)

    def __iter__(self) -> Iterator[Event]:
        return self._waiting(self._objects())

    def __aiter__(self) -> AsyncIterator[Event]:
        return self._awaiting(self._objects(), TURNS_AT_ONCE)

    def poll(self, timeout: float | None = 0) -> Event | None:
        """The next event. None if none comes within `timeout` seconds, or if the stream `has_ended`."""
        event: Event | None = next(self._items, None) if self._form == "objects" else None
        if event is not None:
            return event
        objects, until_s = self._objects(), math.inf if timeout is None else time.monotonic() + timeout
        while (event := next(objects, None)) is None and (has_more := self._step()) is not None:
            if not has_more:
                if (left_s := until_s - time.monotonic()) <= 0:
                    break
                if self._poll_s:
                    time.sleep(min(self._poll_s, left_s))
        return event

    @property
    def has_ended(self) -> bool:
        """It was closed, or all of a replay has been read."""
        return not self._finalize.alive

    def select(self, **filters: Unpack[Filters]) -> None:
        """Replaces the filters that are given, from the next event on; None takes all. An error changes nothing.

        What is newly wanted comes with its definitions, books and states, a book that is no longer wanted turns stale,
        and Synced follows.
        """
        selection = Selection(self._filters | filters)
        selection.look_up(self._follower)
        self._driver.accept(self._follower, selection)
        selection.impose(self._follower)
        self._filters = selection.filters

    def batches(self, depth: int = 1, size: int = 4096) -> "Batches":
        """The same events as NumPy arrays: at most `size` in a batch, and books with `depth` levels a side."""
        if not 0 <= depth <= BOOK_DEPTH_LIMIT or not 1 <= size <= MAX_BATCH_SIZE:
            raise ValueError(f"depth must be from 0 to {BOOK_DEPTH_LIMIT}, and size from 1 to {MAX_BATCH_SIZE}")
        if self._takes_form((depth, size)):
            self._items = _Tables(self._follower, depth, size)
            self._driver.start(self._follower, self._items.hold, in_batches=True)
        return Batches(self)

    def request_orders(self, product: int | None = None, security_id: int | None = None) -> None:
        """Asks for an OrderImage of each good EOBI book, or of those of one product or instrument."""
        wanted = ABSENT if security_id is None else security_id
        self._driver.request_orders(self._follower, NO_ID if product is None else product, wanted)

    def close(self) -> None:
        """A loop over the stream then ends."""
        self._finalize()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _objects(self) -> Iterator[Event]:
        if self._takes_form("objects"):
            self._items = Objects(self._follower, CLASS_OF_NUMBER)
            self._driver.start(self._follower, self._items.hold, in_batches=False)
        objects: Iterator[Event] = self._items
        return objects

    def _takes_form(self, form: object) -> bool:
        if self._form not in (None, form):
            raise ValueError("a stream gives either objects or batches of one shape; open another")
        is_new, self._form = self._form is None, form
        return is_new

    def _step(self) -> bool | None:
        """Whether there is more to read at once; None at the end."""
        has_more = self._driver.step(self._follower) if self._finalize.alive else None
        if has_more is None:
            self.close()
        return has_more

    def _waiting(self, items: Iterator[Any]) -> Iterator[Any]:
        while self._finalize.alive:
            yield from items
            if self._step() is False and self._poll_s:
                time.sleep(self._poll_s)

    async def _awaiting(self, items: Iterator[Any], turns_at_once: int) -> AsyncIterator[Any]:
        for turn in count(1):
            if not self._finalize.alive:
                return
            if (item := next(items, None)) is not None:
                yield item
            elif self._step() is False:
                await asyncio.sleep(self._poll_s)
            if turn % turns_at_once == 0:
                await asyncio.sleep(0)


class _Tables:
    """As `Objects`, for batches. It stops after each, so that the driver has its turn."""

    def __init__(self, follower: Follower, depth: int, size: int) -> None:
        self._follower, self._depth, self._size = follower, depth, size
        self._row_sizes = {number: row.itemsize for number, row in row_types(depth).items()}
        self._held: deque[Batch] = deque()
        self._must_stop = False

    def hold(self) -> None:
        while (batch := self._read()) or self._follower.has_more:
            self._held += [batch] if batch else []

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Batch:
        if self._held:
            return self._held.popleft()
        batch = None if self._must_stop or self._follower.is_closed else self._read()
        self._must_stop = bool(batch)
        if not batch:
            raise StopIteration
        return batch

    def _read(self) -> Batch:
        return Batch(self._follower.rows_by_type(self._row_sizes, self._depth, self._size), self._depth)


class Batches:
    """Batches in order, for `for` and `async for`."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def __iter__(self) -> Iterator[Batch]:
        return self._stream._waiting(self._stream._items)

    def __aiter__(self) -> AsyncIterator[Batch]:
        return self._stream._awaiting(self._stream._items, 1)


def replay_stream(replay: Replay, datagrams: Iterable[Datagram], **filters: Unpack[Filters]) -> Stream:
    """For a command that needs the replay too. It must not have run yet."""
    return Stream(Follower(replay.region.memory), Recorded(replay, datagrams), filters, ExitStack())
