"""Serves HTTP within limits, so that no number of stalled clients can lock another out or fill the memory."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_CONNECTIONS = 64
MAX_LINE_BYTES = 8192  # of the request line, and of each header
MAX_REQUEST_BYTES = 65536  # sent without waiting for an answer
IDLE_TIMEOUT_S = 120


@asynccontextmanager
async def serving(application: web.Application, host: str, port: int) -> AsyncIterator[None]:
    connections: dict[_Connection, None] = {}  # the one that has been quiet longest comes first
    logger = logging.Logger("http")
    logger.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

    async def note_answer(request: web.Request, _: web.StreamResponse) -> None:
        if request.transport and isinstance(connection := request.transport.get_protocol(), _Connection):
            connection.unanswered_bytes = 0

    application.on_response_prepare.append(note_answer)
    runner = web.AppRunner(
        application,
        access_log=None,
        logger=logger,
        shutdown_timeout=1,
        handler_cancellation=True,
        keepalive_timeout=IDLE_TIMEOUT_S,
        max_line_size=MAX_LINE_BYTES,
        max_field_size=MAX_LINE_BYTES,
        auto_decompress=False,
    )
    await runner.setup()
    try:
        make_handler = cast(web.Server, runner.server)
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(lambda: _Connection(make_handler(), connections), host, port)
        try:
            yield
        finally:
            listener.close()
    finally:
        await runner.cleanup()
        for connection in list(connections):
            connection.abort()


class _Connection(asyncio.Protocol):
    """Passes everything on to aiohttp's protocol. One connection too many ends the one that has been quiet longest."""

    _transport: asyncio.Transport

    def __init__(self, handler: asyncio.Protocol, connections: dict["_Connection", None]) -> None:
        self._handler, self._connections = handler, connections
        self.unanswered_bytes = 0

    def abort(self) -> None:
        self._connections.pop(self, None)
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._connections) >= MAX_CONNECTIONS:
            next(iter(self._connections)).abort()
        self._connections[self] = None
        self._handler.connection_made(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.pop(self, None)
        self._handler.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self.unanswered_bytes += len(data)
        if self.unanswered_bytes > MAX_REQUEST_BYTES:
            self.abort()
        else:
            self._note_activity()
            self._handler.data_received(data)

    def eof_received(self) -> bool | None:
        return self._handler.eof_received()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._note_activity()
        self._handler.resume_writing()

    def _note_activity(self) -> None:
        if self in self._connections:
            self._connections[self] = self._connections.pop(self)
