"""The key-value bucket of latest books, which the bridges of a hot pair keep together.

Each bridge watches the bucket, and replaces an entry only if it has a better one, by compare-and-set. So a book never
goes back to an older number while its writer lives, and a stale book on one side does not hide the other's good one.
An entry names its source, which is a key in a second bucket for as long as that bridge vouches for it.
"""

import asyncio
import os
import re
import time
from contextlib import suppress
from itertools import islice
from typing import NamedTuple, NoReturn

import msgspec
from nats.js import JetStreamContext
from nats.js.errors import APIError, BucketNotFoundError, KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired
from feedhandler.region.view import NameOf, event_json

BOOK_TTL_S = 7 * 86_400  # clears away expired instruments
SOURCE_TTL_S, HEARTBEAT_S = 5, 1
WRITE_PERIOD_S, WRITES_AT_ONCE = 0.02, 256
WRONG_LAST_SEQUENCE = 10071


class Summary(msgspec.Struct, frozen=True):
    """What counts of an entry when two are compared."""

    stale: bool = True
    source: str = ""
    seq: int | None = None


class Held(NamedTuple):
    revision: int
    summary: Summary | None  # None for a deleted key, or one that never was


NOTHING = Held(0, None)


class Bucket:
    def __init__(self, name: str, daemon_name: str, name_of: NameOf) -> None:
        self._name, self._daemon_name, self._name_of = name, daemon_name, name_of
        self._own: dict[str, Book | BookStale | InstrumentRetired] = {}
        self._held: dict[str, Held] = {}
        self._written: dict[str, Book] = {}
        self._dirty: dict[str, None] = {}
        self._dead: set[str] = set()
        self._is_vouching, self._beat_s, self._announced = False, 0.0, ""
        self.source = self._new_source()

    def note(self, event: Book | BookStale | InstrumentRetired) -> None:
        key = f"{event.feed}.{event.product}.{event.security_id}"
        self._own[key], self._dirty[key] = event, None

    def reset(self) -> None:
        """Nothing that this bridge has written holds any more."""
        self._own.clear()
        self._is_vouching = False
        self._change_source()

    def vouch(self) -> None:
        self._is_vouching, self._beat_s = True, 0

    async def open(self, jetstream: JetStreamContext, replicas: int) -> None:
        self._books = await _open(jetstream, f"{self._name}_books", BOOK_TTL_S, replicas)
        self._sources = await _open(jetstream, f"{self._name}_sources", SOURCE_TTL_S, replicas)
        self._held.clear()  # the server may have lost them
        self._change_source()
        self._watcher = await self._books.watchall()

    async def watch(self) -> None:
        async for entry in self._watcher:
            if entry and entry.revision > self._held.get(entry.key, NOTHING).revision:
                self._held[entry.key], self._dirty[entry.key] = _held(entry), None

    async def keep(self) -> NoReturn:
        while True:
            await asyncio.sleep(0 if await self.write_some() else WRITE_PERIOD_S)

    async def write_some(self) -> bool:
        """True if more is left. A book that changes several times in between is written once."""
        if time.monotonic() >= self._beat_s:
            await self._beat()
        keys = list(islice(self._dirty, WRITES_AT_ONCE))
        for key in keys:
            del self._dirty[key]
        has_more = bool(self._dirty)
        await asyncio.gather(*(self._write(key) for key in keys if self._has_better(key)))
        return has_more

    def _new_source(self) -> str:
        return f"{self._daemon_name}-{os.urandom(4).hex()}"

    def _change_source(self) -> None:
        self._dead.add(self.source)
        self.source, self._beat_s = self._new_source(), 0
        self._written.clear()
        self._dirty = dict.fromkeys((*self._own, *self._held))

    async def _beat(self) -> None:
        self._beat_s, source = time.monotonic() + HEARTBEAT_S, self.source
        if self._announced not in ("", source):
            await self._sources.delete(self._announced)
            self._announced = ""
        if self._is_vouching:
            await self._sources.put(source, b"alive")
            if self._announced != source:  # only now can its books be written
                self._announced = source
                self._dirty |= dict.fromkeys(self._own)
        others = {summary.source for _, summary in self._held.values() if summary and not summary.stale} - {source}
        dead = {other for other in others if not await self._is_alive(other)}
        newly_dead, self._dead = dead - self._dead, dead
        if newly_dead:
            self._dirty |= {key: None for key, (_, held) in self._held.items() if held and held.source in newly_dead}

    async def _is_alive(self, source: str) -> bool:
        with suppress(KeyNotFoundError):
            return bool(await self._sources.get(source, validate_keys=False))
        return False

    def _has_better(self, key: str) -> bool:
        own, held = self._own.get(key), self._held.get(key, NOTHING).summary
        if held and not held.stale and held.source != self.source and held.source not in self._dead:
            return isinstance(own, Book) and self._is_ready and own.seq > (held.seq or 0)
        if isinstance(own, Book):
            is_there = held and not held.stale and held.source == self.source and self._written.get(key) is own
            return self._is_ready and not is_there
        return held is not None and (not held.stale or isinstance(own, InstrumentRetired))

    @property
    def _is_ready(self) -> bool:
        return self._announced == self.source

    async def _write(self, key: str) -> None:
        own, revision = self._own.get(key), self._held.get(key, NOTHING).revision
        try:
            if isinstance(own, InstrumentRetired):
                await self._books.delete(key, last=revision)
                if self._own.get(key) is own:
                    del self._own[key]
                return
            if isinstance(own, Book):
                self._written[key], content = own, event_json(own, None, self._name_of) | {"stale": False}
                del content["type"]
            else:
                feed, product, security_id = key.split(".")
                content = {"feed": feed, "product": int(product), "security_id": security_id, "stale": True}
            summary = Summary(content["stale"], self.source, content.get("seq"))
            value = msgspec.json.encode(content | {"source": self.source})
            held = Held(await self._books.update(key, value, last=revision), summary)
            if held.revision < self._held.get(key, NOTHING).revision:
                return
        except (KeyWrongLastSequenceError, APIError) as error:
            if not isinstance(error, KeyWrongLastSequenceError) and error.err_code != WRONG_LAST_SEQUENCE:
                raise
            self._written.pop(key, None)
            held = await self._fetch(key)
            if self._held.get(key, NOTHING).revision > max(held.revision, revision):  # the watch was quicker
                held = self._held[key]
        self._held[key], self._dirty[key] = held, None

    async def _fetch(self, key: str) -> Held:
        try:
            return _held(await self._books.get(key))
        except KeyNotFoundError as error:
            return Held(error.entry.revision, None) if error.entry else NOTHING


def _held(entry: KeyValue.Entry) -> Held:
    """What is no book, such as a deletion or a stranger's value, is left alone until there is a book for its key."""
    with suppress(msgspec.DecodeError):
        if re.fullmatch(r"[a-z]+\.[0-9]+\.-?[0-9]+", entry.key):
            return Held(entry.revision or 0, msgspec.json.decode(entry.value or b"", type=Summary))
    return Held(entry.revision or 0, None)


async def _open(jetstream: JetStreamContext, name: str, ttl_s: float, replicas: int) -> KeyValue:
    try:
        return await jetstream.key_value(name)
    except BucketNotFoundError:
        return await jetstream.create_key_value(bucket=name, ttl=ttl_s, replicas=replicas)
