"""One kind of stream over a capture, an embedded daemon and shared memory."""

import asyncio
import mmap
import numbers
import time
import weakref
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sized
from contextlib import ExitStack
from typing import Any, Protocol, Self, TypedDict, TypeVar, Unpack

from feedhandler.api import engine_events, market_events
from feedhandler.api.base import Event
from feedhandler.api.batches import Batch, row_types
from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.region.events import FEEDS, NO_ID
from feedhandler.region.follower import Choice, Follower
from feedhandler.region.region import BOOK_DEPTH_LIMIT, EventType, RegionFlag
from feedhandler.sources.replay import Replay

Chunk = TypeVar("Chunk", bound=Sized)

CLASSES: dict[str, type[Event]] = {
    kind.type: kind
    for module in (engine_events, market_events)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Event) and kind is not Event
}
CLASS_OF_NUMBER = [next((kind for kind in CLASSES.values() if kind._number == number), None) for number in range(64)]
OBJECTS_AT_ONCE = 512
MAX_BATCH_SIZE = 1 << 20
POLL_S = 0.001


class Filters(TypedDict, total=False):
    """An event must pass all that are given."""

    products: Iterable[int | str] | None  # ids or symbols
    instruments: Iterable[int | str] | None  # security ids or names
    feeds: Iterable[str] | None
    types: Iterable[type[Event] | str] | None


def make_follower(
    source: str | mmap.mmap,
    filters: Filters,
    timeout_s: float = 0,
    starts_at_oldest: bool = False,
    with_refreshes: bool = True,
) -> Follower:
    for name in filters.keys() - Filters.__annotations__.keys():
        raise TypeError(f'no argument "{name}" ({suggestion(name, Filters.__annotations__)})')
    types = {_known("types", getattr(kind, "type", kind), CLASSES) for kind in _items(filters.get("types"), CLASSES)}
    type_numbers = {CLASSES[name]._number for name in types}
    if EventType.BOOK in type_numbers and with_refreshes:
        type_numbers.add(EventType.BOOK_REFRESH)
    feeds = {FEEDS.index(_known("feeds", name, FEEDS)) for name in _items(filters.get("feeds"), FEEDS)}
    return Follower(
        source,
        sum(1 << number for number in type_numbers),
        sum(1 << number for number in feeds),
        _choice(filters.get("products")),
        _choice(filters.get("instruments")),
        round(timeout_s * 10**9),
        starts_at_oldest,
    )


def _items(given: Any, default: Iterable[object] = ()) -> list[Any]:
    """One item stands for a list of it, so that "FDAX" is not four letters."""
    return [given] if isinstance(given, str | numbers.Integral | type) else list(default if given is None else given)


def _known(argument: str, name: object, known: Iterable[str]) -> str:
    if str(name).lower() not in known:
        raise InputError(f'{argument}: there is no "{name}" ({suggestion(str(name), known)})')
    return str(name).lower()


def _choice(given: Iterable[int | str] | None) -> Choice | None:
    """JSON gives security ids as strings, so digits are an id."""
    if given is None:
        return None
    return Choice([int(item) if str(item).removeprefix("-").isdecimal() else str(item) for item in _items(given)])


def unknown_labels(follower: Follower) -> str | None:
    choices = filter(None, (follower.products, follower.instruments))
    labels = ", ".join(sorted(f'"{label}"' for choice in choices for label in choice.unknown_labels))
    return f"no definition has {labels}; symbols and names need reference data, and ids do not" if labels else None


class Source(Protocol):
    def chunks(self, follower: Follower, pull: Callable[[], Chunk]) -> Iterator[Chunk | None]:
        """What `pull` gives, and None whenever there is nothing to do but wait."""

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None: ...


class Stream:
    """Events in order, for `for` and `async for`. A loop that is left can be taken up again, and loses nothing."""

    def __init__(self, follower: Follower, source: Source, resources: ExitStack, poll_s: float = POLL_S) -> None:
        resources.callback(follower.close)
        self._follower, self._source, self._poll_s = follower, source, poll_s
        self._finalize = weakref.finalize(self, resources.pop_all().close)
        self._form: object = None
        self._chunks: Iterator[Any] = iter(())
        self._ready: Iterator[Event] = iter(())
        self.market: str | None = follower.market or None
        self.is_replay = bool(follower.flags & RegionFlag.IS_REPLAY)

    def __iter__(self) -> Iterator[Event]:
        self._start_objects()
        yield from self._ready
        for chunk in self._waiting():
            self._ready = iter(chunk)
            yield from self._ready

    async def __aiter__(self) -> AsyncIterator[Event]:
        self._start_objects()
        for event in self._ready:
            yield event
        async for chunk in self._awaiting():
            self._ready = iter(chunk)
            for event in self._ready:
                yield event

    def batches(self, depth: int = 1, size: int = 4096) -> "Batches":
        """The same events as NumPy arrays: at most `size` in a batch, and books with `depth` levels a side."""
        if not 0 <= depth <= BOOK_DEPTH_LIMIT or not 1 <= size <= MAX_BATCH_SIZE:
            raise ValueError(f"depth must be from 0 to {BOOK_DEPTH_LIMIT}, and size from 1 to {MAX_BATCH_SIZE}")
        follower, sizes = self._follower, {number: row.itemsize for number, row in row_types(depth).items()}
        self._start((depth, size), lambda: Batch(follower.rows_by_type(sizes, depth, size), depth))
        return Batches(self)

    def request_orders(self, product: int | None = None, security_id: int | None = None) -> None:
        """Asks for an OrderImage of each good EOBI book, or of those of one product or instrument."""
        wanted = ABSENT if security_id is None else security_id
        self._source.request_orders(self._follower, NO_ID if product is None else product, wanted)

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

    def _start_objects(self) -> None:
        follower = self._follower
        self._start("objects", lambda: follower.objects(CLASS_OF_NUMBER, OBJECTS_AT_ONCE))

    def _start(self, form: object, pull: Callable[[], Sized]) -> None:
        if self._form is None:
            self._form, self._chunks = form, self._source.chunks(self._follower, pull)
        elif form != self._form:
            raise ValueError("a stream gives either objects or batches of one shape; open another")

    def _steps(self) -> Iterator[Any]:
        end = object()
        while self._finalize.alive and (chunk := next(self._chunks, end)) is not end:
            yield chunk
        self.close()

    def _waiting(self) -> Iterator[Any]:
        for chunk in self._steps():
            if chunk:
                yield chunk
            elif chunk is None and self._poll_s:
                time.sleep(self._poll_s)

    async def _awaiting(self) -> AsyncIterator[Any]:
        for chunk in self._steps():
            if chunk:
                yield chunk
            await asyncio.sleep(self._poll_s if chunk is None else 0)


class Batches:
    """Batches in order, for `for` and `async for`."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def __iter__(self) -> Iterator[Batch]:
        return self._stream._waiting()

    def __aiter__(self) -> AsyncIterator[Batch]:
        return self._stream._awaiting()


class Recorded:
    """Runs the engine only as far ahead of the reader as the ring allows."""

    def __init__(self, replay: Replay, datagrams: Iterable[Datagram]) -> None:
        self._replay, self._datagrams = replay, datagrams

    def chunks(self, follower: Follower, pull: Callable[[], Chunk]) -> Iterator[Chunk | None]:
        region, ready = self._replay.region, deque[Chunk]()
        step, read_to = region.ring_size // 8, 0

        def read_all() -> None:
            nonlocal read_to
            read_to = region.position
            ready.append(pull())
            while follower.has_more:
                ready.append(pull())

        def keep_up() -> None:
            if region.position - read_to >= step:
                read_all()

        if follower.reads_definitions:
            self._replay.references.share_definitions(region)
        read_all()
        self._replay.follow(keep_up)
        for datagram in self._datagrams:
            self._replay.receive(datagram)
            while ready:
                yield ready.popleft()
        self._replay.finish()
        read_all()
        yield from ready
        if problem := unknown_labels(follower):
            raise InputError(problem)

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        """A reader of a capture is never late: each book's orders come before its first Book."""


def replay_stream(replay: Replay, datagrams: Iterable[Datagram], **filters: Unpack[Filters]) -> Stream:
    """For a command that needs the replay too. It must not have run yet."""
    return Stream(make_follower(replay.region.memory, filters), Recorded(replay, datagrams), ExitStack())
