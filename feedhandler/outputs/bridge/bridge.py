"""Reads a daemon's ring and publishes it. The reading never waits for the server, and what is dropped is reported."""

import asyncio
import itertools
import os
import signal
import ssl
import time
from collections import Counter, deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec
import nats.errors
from nats.aio.client import Client
from nats.js.errors import BadRequestError, ServiceUnavailableError

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookRefresh, BookStale, Definition, InstrumentRetired, Reset, Synced
from feedhandler.api.market_events import Trade
from feedhandler.api.sources import TIMEOUT_S, NotRunningError, attached_stream
from feedhandler.api.streams import POLL_S, Stream
from feedhandler.base.errors import InputError
from feedhandler.base.logs import LimitedLog, log
from feedhandler.outputs.bridge.access import Access
from feedhandler.outputs.bridge.bucket import Bucket
from feedhandler.outputs.bridge.trades import Trades
from feedhandler.region.view import Json, event_json

MAX_OUTBOX = 100_000
SENT_AT_ONCE = 512
IDLE_S = 0.001
RETRY_S = 0.5
FAREWELL_S = 10
FAILURES = (nats.errors.Error, OSError, TimeoutError)


@dataclass
class Missed:
    """What subscribers did not get since the last report."""

    events: Counter[str] = field(default_factory=Counter)  # by type
    causes: set[str] = field(default_factory=set)
    from_ns: int | None = None
    until_ns: int | None = None
    may_lack_trades: bool = False
    id: str = field(default_factory=lambda: os.urandom(8).hex())

    def note(self, event: Event, cause: str) -> None:
        self.events[event.type] += 1
        self.causes.add(cause)
        self.may_lack_trades |= isinstance(event, Trade)
        if time_ns := event.receive_time_ns:
            self.from_ns, self.until_ns = min(time_ns, self.from_ns or time_ns), max(time_ns, self.until_ns or 0)

    def content(self) -> Json:
        times = {"from_ns": self.from_ns, "until_ns": self.until_ns}
        counts = {"causes": sorted(self.causes), "events": dict(self.events), "may_lack_trades": self.may_lack_trades}
        return counts | {name: time_ns and str(time_ns) for name, time_ns in times.items()}


class Bridge:
    def __init__(self, stream: Stream, access: Access, name: str, prefix: str, market: str, replicas: int) -> None:
        self._stream, self._access, self._name, self._replicas = stream, access, name, replicas
        self._root = f"{prefix}.{market}"
        self._names: dict[int, str] = {}
        self._trades = Trades(f"{prefix}_{market}_trades", self._root, self._message_of)
        self._bucket = Bucket(f"{prefix}_{market}", name, self._names.get)
        self._outbox: deque[Event] = deque()
        self._missed, self._unreported = Missed(), deque[Missed]()
        self._image: dict[tuple[str, int], Event] = {}
        self._is_synced = self._is_connected = self._was_connected = self._is_ending = False
        self._published = 0
        self.has_lost_trades = False

    async def run(self) -> None:
        """Until SIGTERM or SIGINT, or the end of a replay."""
        reading, publishing = asyncio.ensure_future(self._read()), asyncio.ensure_future(self._publish())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, reading.cancel)
        try:
            await asyncio.wait((reading, publishing), return_when=asyncio.FIRST_COMPLETED)
            if reading.done() and not reading.cancelled():
                reading.result()
            reading.cancel()
            self._is_ending = True
            self._bucket.reset()
            with suppress(TimeoutError):
                await asyncio.wait_for(publishing, FAREWELL_S)
        finally:
            reading.cancel()
            publishing.cancel()
        self.has_lost_trades |= bool(self._trades)
        counts = {"trades_stored": self._trades.stored, "trades_already_there": self._trades.duplicates}
        log.info("the bridge has ended", events=self._published, **counts, trades_unsent=len(self._trades))

    async def _read(self) -> None:
        is_replay = self._stream.is_replay
        async for event in self._stream:
            while is_replay and len(self._outbox) + len(self._trades) > SENT_AT_ONCE * 4:  # it can wait
                await asyncio.sleep(IDLE_S)
            self._take(event)
        while is_replay and self._trades:  # a cluster can take longer to choose a leader than the farewell lasts
            await asyncio.sleep(IDLE_S)

    def _take(self, event: Event) -> None:
        if isinstance(event, Trade):
            # One from before the bridge started that is too old to be sent again is no loss of this bridge's.
            is_history = not self._is_synced and not self._stream.is_replay and self._trades.is_too_old(event)
            if not is_history and not self._trades.add(event):
                self._missed.note(event, "too_many_trades_waiting")
            return
        if isinstance(event, Book | BookStale | InstrumentRetired):
            self._bucket.note(event)
            if not self._is_synced:  # what was in the ring already is history, but for the latest books
                self._image[event.feed, event.security_id] = event
            elif isinstance(event, BookRefresh):  # no level has changed, so it is only for the bucket
                return
        elif isinstance(event, Definition):
            self._names[event.security_id] = event.name
        elif isinstance(event, Reset):
            self._note_reset(event)
        elif isinstance(event, Synced):
            log.info("the bridge follows the daemon", name=self._name)
            self._is_synced = True
            self._bucket.vouch()
            for latest in self._image.values():
                self._queue(latest)
            self._image.clear()
        if self._is_synced or isinstance(event, Reset | Definition):
            self._queue(event)

    def _note_reset(self, reset: Reset) -> None:
        (log.info if reset.reason == "ended" else log.warning)("the bridge holds every book stale", reason=reset.reason)
        self._is_synced = False
        self._image.clear()
        self._bucket.reset()
        if reset.reason == "overtaken":
            self._missed.causes.add("overtaken")
            self._missed.may_lack_trades = True

    def _queue(self, event: Event) -> None:
        if len(self._outbox) >= MAX_OUTBOX and self._is_synced:
            self._drop_outbox("too_slow" if self._is_connected else "server_away")
        self._outbox.append(event)

    def _drop_outbox(self, cause: str) -> None:
        """Old books are of no use, so subscribers go on from the present."""
        while self._outbox:
            self._missed.note(self._outbox.popleft(), cause)

    async def _publish(self) -> None:
        warnings = LimitedLog(burst=1, period_s=30)
        servers = itertools.cycle(self._access.servers)
        while True:
            server = next(servers)
            try:
                client = await self._access.connect(server)
                try:
                    return await self._use(client, server)
                finally:
                    self._is_connected = False
                    with suppress(*FAILURES):
                        await asyncio.wait_for(client.close(), 1)
            except (*FAILURES, InputError) as error:
                cause = str(error) or type(error).__name__
                if not self._was_connected and (cure := _cure_for(error)):
                    raise InputError(f"{server}: {cause}; {cure}") from None
                warnings.warning("the NATS server is away; trying again", server=server, cause=cause)
            await asyncio.sleep(RETRY_S)

    async def _use(self, client: Client, server: str) -> None:
        jetstream = client.jetstream()
        await self._trades.open(jetstream, self._replicas)
        await self._bucket.open(jetstream, self._replicas)
        if self._was_connected:
            self._missed.causes.add("server_away")
            if not self._stream.is_replay:
                self._drop_outbox("server_away")
        self._is_connected = self._was_connected = True
        log.info("connected", server=server, subjects=f"{self._root}.>")
        await _first_of(self._send(client), self._bucket.keep(), self._bucket.watch(), _until_closed(client))
        if not self._is_ending or not client.is_connected:
            raise client.last_error or ConnectionError("the connection was closed")
        while await self._bucket.write_some():
            pass

    async def _send(self, client: Client) -> None:
        while True:
            for trade in () if self._stream.is_replay else self._trades.drop_old():
                self._missed.note(trade, "trades_too_old")
            await self._report_missed()
            if self._trades:
                await self._trades.send_some()
            if self._outbox:
                await self._send_events(client)
            elif not self._trades:
                if self._is_ending:
                    return
                await asyncio.sleep(IDLE_S)

    async def _send_events(self, client: Client) -> None:
        events = [self._outbox.popleft() for _ in range(min(SENT_AT_ONCE, len(self._outbox)))]
        try:
            for event in events:
                await client.publish(*self._message_of(event))
            await client.flush(5)
            if not client.is_connected:
                raise ConnectionError("the connection was closed")
        except BaseException:
            for event in events:  # some may have arrived
                self._missed.note(event, "server_away")
            raise
        self._published += len(events)

    async def _report_missed(self) -> None:
        """Through JetStream, so that a consumer that comes back later than the bridge is told too."""
        if self._missed.causes:
            log.warning("subscribers have missed events", **self._missed.content())
            self.has_lost_trades |= self._missed.may_lack_trades
            self._unreported.append(self._missed)
            self._missed = Missed()
        while self._unreported:
            await self._trades.store(*self._notice("missed", self._unreported[0].content()), self._unreported[0].id)
            self._unreported.popleft()

    def _message_of(self, event: Event) -> tuple[str, bytes]:
        if isinstance(event, Reset | Synced):
            return self._notice(event.type, {"reason": event.reason} if isinstance(event, Reset) else {})
        content = event_json(event, event.channel, self._names.get)
        subject = f"{self._root}.{event.feed}.{'none' if event.product is None else event.product}.{content['type']}"
        return subject, msgspec.json.encode(content | {"daemon": self._name})

    def _notice(self, kind: str, content: Json) -> tuple[str, bytes]:
        payload = msgspec.json.encode({"type": kind, "daemon": self._name} | content)
        return f"{self._root}.bridge.{self._name}.{kind}", payload


def wait_for_daemon(name: str) -> Stream:
    """It starts with what is still in the ring, so that a short restart of the bridge loses no trade."""
    warnings = LimitedLog(burst=1, period_s=30)
    while True:
        try:
            return attached_stream(name, {}, False, TIMEOUT_S, POLL_S, starts_at_oldest=True)
        except NotRunningError as error:
            warnings.warning("waiting for the daemon", cause=str(error))
        time.sleep(RETRY_S)


def _cure_for(error: Exception) -> str | None:
    """For what no retry will mend."""
    if isinstance(error, ssl.SSLError) or "secure connection" in str(error).lower():
        return "check --tls-ca, --tls-cert and --tls-key, and the server's TLS"
    if "authorization violation" in str(error).lower():
        return "give a --credentials file that the server accepts"
    if isinstance(error, ServiceUnavailableError) and error.err_code in (None, 10039, 10076):
        return "turn on JetStream, as with nats-server --jetstream"
    if isinstance(error, BadRequestError) or "replicas" in str(error):
        return "check --replicas, and that no other stream takes these subjects"
    return None


async def _until_closed(client: Client) -> None:
    while client.is_connected:
        await asyncio.sleep(0.1)


async def _first_of(*work: Coroutine[Any, Any, object]) -> None:
    tasks = list(map(asyncio.ensure_future, work))
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
