"""The feed process: sockets, engine and region. It logs nothing and serves nothing, so nothing can hold it up."""

import asyncio
import ctypes
import gc
import os
import signal
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

import uvloop

from feedhandler.base.errors import InputError
from feedhandler.config.control import AddChannel, Command, RemoveChannel
from feedhandler.config.file import Channel, Config
from feedhandler.daemon.link import ListAwaiting, Listen, Request
from feedhandler.daemon.receiver import Receiver, TapType
from feedhandler.feeds.queries import Unsettled
from feedhandler.handler.handler import Handler
from feedhandler.handler.orders import answer
from feedhandler.region.region import Region

PR_SET_PDEATHSIG = 1


class FeedProcess:
    def __init__(self, config: Config, handler: Handler, tap: Region, requests: Connection) -> None:
        self._settings, self._handler, self._tap, self._requests = config.settings, handler, tap, requests
        network = config.settings.network
        self._receiver = Receiver(handler.engine, tap, config.sources, network.receive_buffer_bytes, network.busy_poll)
        self._sockets: dict[tuple[Channel, int], int] = {}

    def run(self) -> None:
        """Ends when the service process closes its end of `requests`, or dies."""
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # sent to both processes; the other one acts
            signal.signal(number, signal.SIG_IGN)
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # even if it is too busy to notice
        if self._settings.network.cpu is not None:
            os.sched_setaffinity(0, {self._settings.network.cpu})
        self._handler.engine.touch_memory()
        if self._settings.recorder.is_on:
            self._tap.touch_ring()
        gc.disable()
        if self._settings.network.busy_poll:
            self._spin()
        else:
            uvloop.run(self._listen())
        self._receiver.finish()

    def _spin(self) -> None:
        while True:
            self._receiver.spin(self._requests.fileno())
            if not self._serve_request():
                return

    async def _listen(self) -> None:
        loop, ended = asyncio.get_running_loop(), asyncio.Event()

        def serve() -> None:
            goes_on = False
            try:
                goes_on = self._serve_request()
            finally:
                if not goes_on:
                    ended.set()

        loop.add_reader(self._receiver.fileno(), self._receiver.poll)
        loop.add_reader(self._requests.fileno(), serve)
        os.set_blocking(self._requests.fileno(), True)  # libuv has changed it, but a request is read whole
        await ended.wait()

    def _serve_request(self) -> bool:
        try:
            request = self._requests.recv()
            try:
                self._requests.send(self._answer(request))
            except (KeyError, ValueError, Unsettled, InputError) as error:
                self._requests.send(error.with_traceback(None))
        except (EOFError, ConnectionError):
            return False
        return True

    def _answer(self, request: Request) -> object:
        if isinstance(request, Command):
            return self._obey(request)
        if isinstance(request, ListAwaiting):
            indexes = self._handler.engine.channels_awaiting_snapshots()
            return [channel for channel, index in self._handler.indexes.items() if index in indexes]
        if isinstance(request, Listen):
            return self._listen_on(request, recv_handle(self._requests) if request.has_socket else None)
        return answer(self._handler.feeds["eobi"], request)

    def _obey(self, command: Command) -> int:
        self._receiver.poll()
        if isinstance(command, RemoveChannel):
            for service, _ in command.channel.services:
                self._close(command.channel, service)
        time_ns = self._receiver.advanced_to_ns
        self._handler.engine.tick(time_ns)
        self._handler.obey(command)
        self._receiver.commands_obeyed += 1
        if isinstance(command, AddChannel):
            for service, _ in command.channel.services:
                self._receiver.expect(self._handler.indexes[command.channel], service)
        self._receiver.poll()  # the command may have started a timer
        return time_ns

    def _listen_on(self, request: Listen, descriptor: int | None) -> int:
        channel, service = request.channel, request.service
        self._close(channel, service)
        if descriptor is not None:
            recorded = TapType.MARKET_DATA if self._settings.recorder.is_on else 0
            tap_type = TapType.REFERENCE_DATA if channel.feed == "rdi" else recorded
            self._receiver.add(
                descriptor, self._handler.indexes[channel], service, tap_type, channel.addresses[service]
            )
            self._sockets[channel, service] = descriptor
        return self._handler.indexes[channel]

    def _close(self, channel: Channel, service: int) -> None:
        if (descriptor := self._sockets.pop((channel, service), None)) is not None:
            self._receiver.remove(descriptor)
            os.close(descriptor)
