"""Trades on their way into JetStream, which drops one whose id it has seen within its duplicate window."""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from itertools import islice

from nats.js import JetStreamContext
from nats.js.errors import NotFoundError

from feedhandler.api.market_events import Trade

DUPLICATE_WINDOW_S = 2 * 3600
KEEP_S = 7 * 86_400
MAX_WAITING = 1_000_000
SENT_AT_ONCE = 256
REMEMBERED_IDS = 1 << 16
DAY_NS = 86_400 * 10**9


class Trades:
    def __init__(self, stream_name: str, root: str, message_of: Callable[[Trade], tuple[str, bytes]]) -> None:
        self._stream_name, self._root, self._message_of = stream_name, root, message_of
        self._counts: OrderedDict[str, int] = OrderedDict()
        self._window_s: float = DUPLICATE_WINDOW_S
        self._waiting: deque[tuple[Trade, str]] = deque()  # each with its id
        self.stored = self.duplicates = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, trade: Trade) -> bool:
        """False if there is no room for it."""
        content = _content_of(trade)
        count = self._counts[content] = self._counts.get(content, 0) + 1  # the exchange can send two that are alike
        if len(self._counts) > REMEMBERED_IDS:
            self._counts.popitem(last=False)
        if has_room := len(self._waiting) < MAX_WAITING:
            self._waiting.append((trade, f"{content}:{count}"))
        return has_room

    def is_too_old(self, trade: Trade) -> bool:
        """JetStream may have forgotten by now that the other bridge of a pair has stored it."""
        return time.time() - (trade.receive_time_ns or 0) / 1e9 > self._window_s / 2

    def drop_old(self) -> list[Trade]:
        old = []
        while self._waiting and self.is_too_old(self._waiting[0][0]):
            old.append(self._waiting.popleft()[0])
        return old

    async def open(self, jetstream: JetStreamContext, replicas: int) -> None:
        """A stream that is there already stays as its operator has set it."""
        try:
            info = await jetstream.stream_info(self._stream_name)
        except NotFoundError:
            info = await jetstream.add_stream(
                name=self._stream_name,
                subjects=[f"{self._root}.*.*.trade", f"{self._root}.*.*.missed"],
                max_age=KEEP_S,
                duplicate_window=DUPLICATE_WINDOW_S,
                num_replicas=replicas,
            )
        self._jetstream, self._window_s = jetstream, info.config.duplicate_window or DUPLICATE_WINDOW_S

    async def send_some(self) -> None:
        """A trade waits until it is acknowledged, so it is sent again after a break."""
        acknowledgements = await asyncio.gather(
            *(self.store(*self._message_of(trade), id) for trade, id in islice(self._waiting, SENT_AT_ONCE))
        )
        for is_new in acknowledgements:
            self._waiting.popleft()
            self.stored, self.duplicates = self.stored + is_new, self.duplicates + (not is_new)

    async def store(self, subject: str, payload: bytes, id: str) -> bool:
        return not (await self._jetstream.publish(subject, payload, headers={"Nats-Msg-Id": id})).duplicate


def _content_of(trade: Trade) -> str:
    """Only what the exchange said. The epoch depends on when a daemon started, and a new sender may renumber."""
    time_ns = trade.exchange_time_ns or 0
    start = f"{trade.feed}:{trade.security_id}:{trade.match_id}:{int(bool(trade.off_book))}"
    if trade.feed == "eobi" and trade.match_id is not None:
        return f"{start}:{time_ns // DAY_NS}"  # a daemon that missed the summary has another time for the step
    return f"{start}:{time_ns}:{trade.price_e8}:{trade.quantity_e4}"
