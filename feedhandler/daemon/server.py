"""Serves HTTP within limits, so that no number of stalled clients can lock another out or fill the memory."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_CONNECTIONS = 64
MAX_LINE_BYTES = 8192  # of the request line, and of each header
MAX_REQUEST_BYTES = 65536  # sent without waiting for an answer
IDLE_TIMEOUT_S = 120
LOGGER = logging.Logger("http")
LOGGER.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


@asynccontextmanager
async def serving(application: web.Application, host: str, port: int) -> AsyncIterator[None]:
    connections: dict[_Connection, None] = {}  # the one that has been quiet longest comes first

    async def note_answer(request: web.Request, _: web.StreamResponse) -> None:
        cast(_Connection, request.protocol).unanswered_bytes = 0

    application.on_response_prepare.append(note_answer)
    runner = web.AppRunner(application, shutdown_timeout=1, handler_cancellation=True)
    await runner.setup()
    try:
        server, loop = cast(web.Server, runner.server), asyncio.get_running_loop()
        with closing(await loop.create_server(lambda: _Connection(server, connections), host, port)):
            yield
    finally:
        await runner.cleanup()
        for connection in list(connections):
            connection.abort()


class _Connection(web.RequestHandler):
    """One connection too many ends the one that has been quiet longest."""

    _transport: asyncio.Transport  # aiohttp forgets its own while answers may still be unsent

    def __init__(self, server: web.Server, connections: dict["_Connection", None]) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            logger=LOGGER,
            keepalive_timeout=IDLE_TIMEOUT_S,
            max_line_size=MAX_LINE_BYTES,
            max_field_size=MAX_LINE_BYTES,
            auto_decompress=False,
        )
        self._connections = connections
        self.unanswered_bytes = 0

    def abort(self) -> None:
        self._connections.pop(self, None)
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._connections) >= MAX_CONNECTIONS:
            next(iter(self._connections)).abort()
        self._connections[self] = None
        super().connection_made(transport)

    def connection_lost(self, error: BaseException | None) -> None:
        self._connections.pop(self, None)
        super().connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self.unanswered_bytes += len(data)
        if self.unanswered_bytes > MAX_REQUEST_BYTES:
            self.abort()
        else:
            self._note_activity()
            super().data_received(data)

    def resume_writing(self) -> None:
        self._note_activity()
        super().resume_writing()

    def _note_activity(self) -> None:
        if self in self._connections:
            self._connections[self] = self._connections.pop(self)
