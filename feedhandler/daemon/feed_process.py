"""The feed process: sockets, engine and region. It logs nothing and serves nothing, so nothing can hold it up."""

import asyncio
import ctypes
import gc
import os
import signal
import socket
from dataclasses import dataclass
from multiprocessing.connection import Connection

import uvloop

from feedhandler.config import Channel
from feedhandler.daemon.receiver import Receiver
from feedhandler.handler import Handler

PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Join:
    """A command from the service process. A socket for each of the channel's addresses follows it."""

    channel: Channel


class FeedProcess:
    def __init__(self, handler: Handler, commands: Connection) -> None:
        self._handler, self._commands = handler, commands
        self._receiver = Receiver(handler.engine)

    def run(self) -> None:
        """Ends when the service process closes its end of `commands`, or dies."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # sent to both processes; the other one acts
            signal.signal(number, signal.SIG_IGN)
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # even if it is too busy to notice
        self._handler.engine.region.touch_ring()
        gc.disable()
        uvloop.run(self._listen())

    async def _listen(self) -> None:
        loop, ended = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._receiver.fileno(), self._receiver.poll)
        loop.add_reader(self._commands.fileno(), self._obey, ended)
        os.set_blocking(self._commands.fileno(), True)  # libuv has changed it, but a command is read whole
        await ended.wait()
        self._receiver.poll()

    def _obey(self, ended: asyncio.Event) -> None:
        try:
            join: Join = self._commands.recv()
            descriptors = _receive_descriptors(self._commands)
            index = self._handler.add_channel(join.channel)
            services = [service for service, address in enumerate(join.channel.addresses) if address]
            for service, descriptor in zip(services, descriptors, strict=True):
                self._receiver.add(descriptor, index, service)
            self._commands.send(index)
        except BaseException as error:
            ended.set()
            if not isinstance(error, EOFError | ConnectionError):
                raise


def send_join(commands: Connection, channel: Channel, listeners: list[socket.socket]) -> None:
    """Returns once the feed process listens."""
    commands.send(Join(channel))
    with socket.socket(fileno=os.dup(commands.fileno())) as link:
        socket.send_fds(link, [b"\0"], [listener.fileno() for listener in listeners])
    commands.recv()


def _receive_descriptors(commands: Connection) -> list[int]:
    with socket.socket(fileno=os.dup(commands.fileno())) as link:
        return socket.recv_fds(link, 1, 2)[1]
