"""The service process's requests to the feed process. Each is small, and is answered before the next is sent."""

import socket
import threading
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from typing import Any, TypeAlias

from msgspec import Struct

from feedhandler.config.control import Command
from feedhandler.config.file import Channel
from feedhandler.handler.orders import Query
from feedhandler.region.view import Json


class Listen(Struct, frozen=True):
    """Closes the service's socket, if it has one. The new one follows this request."""

    channel: Channel
    service: int
    has_socket: bool


class ListAwaiting(Struct, frozen=True):
    """For the channels that have a product in need of snapshots."""


Request: TypeAlias = Command | Listen | ListAwaiting | Query


class Link:
    """The service process's end. Any of its threads may use it."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._turn = connection, threading.Lock()

    def command(self, command: Command) -> int:
        """Returns the engine's time at which it was obeyed."""
        return int(self._request(command))

    def listen(self, channel: Channel, service: int, listener: socket.socket | None) -> int:
        """Returns the channel's index in the engine."""
        return int(self._request(Listen(channel, service, listener is not None), listener))

    def awaiting(self) -> list[Channel]:
        return list(self._request(ListAwaiting()))

    def ask(self, query: Query) -> Json:
        return dict(self._request(query))

    def close(self) -> None:
        self._connection.close()

    def _request(self, request: Request, listener: socket.socket | None = None) -> Any:
        with self._turn:
            self._connection.send(request)
            if listener:
                send_handle(self._connection, listener.fileno(), None)
            answer = self._connection.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer
