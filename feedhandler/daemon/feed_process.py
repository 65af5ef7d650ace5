"""The feed process: sockets, engine and region. It logs nothing and serves nothing, so nothing can hold it up."""

import asyncio
import ctypes
import gc
import os
import signal
from multiprocessing.connection import Connection

import uvloop

from feedhandler.core.queries import Unsettled
from feedhandler.daemon.link import Join, receive_sockets
from feedhandler.daemon.receiver import Receiver
from feedhandler.handler import Handler
from feedhandler.outputs.orders import OrderQuery, answer
from feedhandler.outputs.view import Json

PR_SET_PDEATHSIG = 1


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
            command: Join | OrderQuery = self._commands.recv()
            self._commands.send(self._join(command) if isinstance(command, Join) else self._answer(command))
        except BaseException as error:
            ended.set()
            if not isinstance(error, EOFError | ConnectionError):
                raise

    def _join(self, join: Join) -> int:
        index = self._handler.add_channel(join.channel)
        services = [service for service, address in enumerate(join.channel.addresses) if address]
        for service, descriptor in zip(services, receive_sockets(self._commands), strict=True):
            self._receiver.add(descriptor, index, service)
        return index

    def _answer(self, query: OrderQuery) -> Json | Exception:
        try:
            return answer(self._handler.feeds["eobi"], query)
        except (KeyError, Unsettled) as error:
            return error.with_traceback(None)
