"""What readers send to the region's socket: requests for images of orders and, in a replay, how far they have read.

Requests are merged and worked off in short steps with pauses, so that their number does not matter to the engine.
"""

import selectors
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

from feedhandler.base.layout import ABSENT
from feedhandler.handler.orders import ImageQuery
from feedhandler.region.events import FEEDS, HEADER, NO_ID
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region
from feedhandler.region.view import Json

Ask: TypeAlias = Callable[[ImageQuery], Json]

REQUEST = struct.Struct("=IIq")  # kind, product, value; as fhi_send in include/feedhandler.h
REPORT_POSITION, ASK_FOR_ORDERS = 1, 2
MAX_CONNECTIONS, MAX_WISHES = 256, 4096
BOOKS_IN_STEP = 32
PAUSE_S, PAUSE_PER_ORDER_S = 0.002, 4e-6
LISTING_PERIOD_S = 0.1


class Requests:
    def __init__(self, region: Region, listener: socket.socket | None) -> None:
        self._reader, self._listener = Reader(region.memory), listener
        self._selector = selectors.PollSelector()
        self._connections: list[socket.socket] = []
        self._wishes: set[tuple[int, int]] = set()
        self._steps: deque[ImageQuery] = deque()
        self._next_step_s = 0.0
        self.positions: dict[socket.socket, int] = {}  # of the readers that are waited for
        if listener:
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ)

    def wish(self, product: int, security_id: int) -> None:
        """NO_ID and ABSENT mean any. Any thread may call it."""
        self._wishes.add((product, security_id) if len(self._wishes) < MAX_WISHES else (NO_ID, ABSENT))

    def serve(self, ask: Ask, wait_s: float = 0) -> None:
        """Takes what has come, and makes one step if one is due."""
        if self._steps or self._wishes:
            wait_s = min(wait_s, max(0, self._next_step_s - time.monotonic()))
        self.listen(wait_s)
        if time.monotonic() < self._next_step_s:
            return
        if self._steps:
            step = self._steps.popleft()
            answer = ask(step)
            if answer["left"]:
                self._steps.append(ImageQuery(step.product, tuple(answer["left"])))
            pause_s = PAUSE_S + PAUSE_PER_ORDER_S * answer["orders"]
            self._next_step_s = time.monotonic() + (pause_s if self._steps else max(pause_s, LISTING_PERIOD_S))
        elif self._wishes:
            self._plan()
            self._next_step_s = time.monotonic() + (0 if self._steps else LISTING_PERIOD_S)

    def listen(self, wait_s: float) -> None:
        for key, _ in self._selector.select(wait_s):
            assert isinstance(key.fileobj, socket.socket)
            (self._accept if key.fileobj is self._listener else self._receive)(key.fileobj)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def _plan(self) -> None:
        wishes = {self._wishes.pop() for _ in range(len(self._wishes))}
        wanted: dict[int, list[int]] = {}
        for record in self._reader.books():
            _, _, _, feed, product, _, security_id, *_ = HEADER.unpack_from(record)
            names = ((of, what) for of in (product, NO_ID) for what in (security_id, ABSENT))
            if FEEDS[feed] == "eobi" and not wishes.isdisjoint(names):
                wanted.setdefault(product, []).append(security_id)
        for product, ids in wanted.items():
            starts = range(0, len(ids), BOOKS_IN_STEP)
            self._steps += (ImageQuery(product, tuple(ids[start : start + BOOKS_IN_STEP])) for start in starts)

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except OSError:  # out of descriptors: it waits in the backlog
            time.sleep(PAUSE_S)
            return
        connection.setblocking(False)
        self._selector.register(connection, selectors.EVENT_READ)
        self._connections.append(connection)
        if len(self._connections) > MAX_CONNECTIONS:  # a reader connects again when it has something to ask
            oldest = min(self._connections, key=self.positions.__contains__)
            self._receive(oldest)
            self._drop(oldest)

    def _receive(self, connection: socket.socket) -> None:
        try:
            message = connection.recv(REQUEST.size + 1)
        except BlockingIOError:
            return
        except OSError:
            message = b""
        kind, product, value = REQUEST.unpack(message) if len(message) == REQUEST.size else (None, 0, 0)
        if kind == ASK_FOR_ORDERS:
            self.wish(product, value)
        elif kind == REPORT_POSITION:
            self.positions[connection] = value
        else:
            self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        if connection in self._connections:
            self._connections.remove(connection)
            self._selector.unregister(connection)
            self.positions.pop(connection, None)
            connection.close()
