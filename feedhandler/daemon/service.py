"""The service process: starts the feed process, and does everything that may be slow."""

import asyncio
import multiprocessing
import os
import signal
from contextlib import ExitStack
from multiprocessing.connection import Connection
from typing import BinaryIO

import uvloop
from aiohttp import web

from feedhandler.config import Config
from feedhandler.core.region import Region
from feedhandler.daemon.feed_process import FeedProcess
from feedhandler.daemon.http import make_application
from feedhandler.daemon.link import Link
from feedhandler.daemon.sockets import SocketOpener
from feedhandler.handler import Handler, load_feeds
from feedhandler.logs import log
from feedhandler.outputs.journal import Journal
from feedhandler.outputs.view import RegionView

JOURNAL_PERIOD_S = 0.01
STOP_TIMEOUT_S = 5


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config, self._region = config, Region(shared=True)
        self._feeds = load_feeds(config)
        self.view = RegionView(self._region.memory)

    def run(self, events_file: BinaryIO | None) -> bool:
        """Serves until SIGTERM or SIGINT. False if the feed process ended by itself."""
        journal = Journal(self.view, events_file, logs_recovery=True)
        commands, their_end = multiprocessing.Pipe()
        # Forked before any thread or event loop exists, so that it inherits the compiled decoders and the region.
        process = multiprocessing.get_context("fork").Process(target=self._feed, args=(their_end, commands))
        process.start()
        their_end.close()
        link = Link(commands)
        try:
            self._join_channels(link)
            was_stopped = uvloop.run(self._serve(journal, link, process.sentinel))
        except (EOFError, ConnectionError):
            was_stopped = False
        finally:
            link.close()
            process.join(STOP_TIMEOUT_S)
            process.kill()
            process.join()
        journal.close()
        if not was_stopped:
            log.error("the feed process has ended", status=process.exitcode)
        return was_stopped

    def _feed(self, commands: Connection, service_end: Connection) -> None:
        service_end.close()
        process = FeedProcess(Handler(self._config, self._region, self._feeds), commands)
        process.run()
        os._exit(0)  # with the engine intact: the service process still reads its books

    def _join_channels(self, link: Link) -> None:
        opener = SocketOpener(self._config)
        for channel in self._config.channels:
            with ExitStack() as stack:
                addresses = [(address, service) for service, address in enumerate(channel.addresses) if address]
                link.join(channel, [stack.enter_context(opener.open(*pair)) for pair in addresses])

    async def _serve(self, journal: Journal, link: Link, feed_sentinel: int) -> bool:
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[bool] = loop.create_future()

        def end(was_stopped: bool) -> None:
            loop.remove_reader(feed_sentinel)
            if not outcome.done():
                outcome.set_result(was_stopped)

        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, end, True)
        loop.add_signal_handler(
            signal.SIGHUP, log.warning, "SIGHUP is ignored; restart to read the configuration again"
        )
        loop.add_reader(feed_sentinel, end, False)
        runner = web.AppRunner(make_application(self.view, link), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await self._listen(runner)
            while not outcome.done():
                await asyncio.sleep(0 if journal.write_some() else JOURNAL_PERIOD_S)
        finally:
            await runner.cleanup()
        return outcome.result()

    async def _listen(self, runner: web.AppRunner) -> None:
        listen = self._config.settings.http.listen
        try:
            await web.TCPSite(runner, *self._config.http_address).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise self._config.error("http.listen", f"cannot listen on {listen}: {cause}") from None
        log.info("running", channels=len(self._config.channels), http=f"http://{listen}")
