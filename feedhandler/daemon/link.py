"""The service process's commands to the feed process. Each is small, and is answered before the next is sent."""

import os
import socket
import threading
from dataclasses import dataclass
from multiprocessing.connection import Connection

from feedhandler.config import Channel
from feedhandler.outputs.orders import OrderQuery
from feedhandler.outputs.view import Json


@dataclass(frozen=True)
class Join:
    """A socket for each of the channel's addresses follows it."""

    channel: Channel


class Link:
    """The service process's end. Any of its threads may use it."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._turn = connection, threading.Lock()

    def join(self, channel: Channel, listeners: list[socket.socket]) -> None:
        with self._turn, _as_socket(self._connection) as carrier:
            self._connection.send(Join(channel))
            socket.send_fds(carrier, [b"\0"], [listener.fileno() for listener in listeners])
            self._connection.recv()

    def ask(self, query: OrderQuery) -> Json:
        with self._turn:
            self._connection.send(query)
            answer: Json | Exception = self._connection.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._connection.close()


def receive_sockets(connection: Connection) -> list[int]:
    with _as_socket(connection) as carrier:
        return socket.recv_fds(carrier, 1, 2)[1]


def _as_socket(connection: Connection) -> socket.socket:
    return socket.socket(fileno=os.dup(connection.fileno()))
