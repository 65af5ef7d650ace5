"""Starts the daemon's two processes, and ends both when either ends."""

import asyncio
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import BinaryIO

import uvloop

from feedhandler.base.logs import log
from feedhandler.config.file import Config
from feedhandler.config.settings import Http
from feedhandler.daemon.feed_process import FeedProcess
from feedhandler.daemon.footprint import shed_start_up
from feedhandler.daemon.http import make_application
from feedhandler.daemon.link import Link
from feedhandler.daemon.reloading import taking_reloads
from feedhandler.daemon.segment import Segment, open_segment
from feedhandler.daemon.server import serving
from feedhandler.daemon.service import Service
from feedhandler.handler.handler import Handler, load_feeds
from feedhandler.region.journal import Journal
from feedhandler.region.view import RegionView

STOP_TIMEOUT_S = 5


class Daemon:
    segment: Segment  # this and the view are there once it runs, and stay readable afterwards
    view: RegionView

    def __init__(self, config: Config) -> None:
        self._config, self._feeds = config, load_feeds(config)
        self._stop: Callable[[], object] = lambda: None

    def run(self, events_file: BinaryIO | None, joined: Future[None] | None = None) -> bool:
        """Serves until SIGTERM or SIGINT. False if the feed process ended by itself. `joined` is for `running`."""
        self._check_cpu()
        with open_segment(self._config) as self.segment:
            self.view = RegionView(self.segment.region.memory)
            return self._run_processes(events_file, joined)

    @contextmanager
    def running(self) -> Iterator["Daemon"]:
        """Inside another program: on a thread of its own, without signals, systemd or, unless it is set, HTTP."""
        joined: Future[None] = Future()

        def run() -> None:
            try:
                self.run(None, joined)
                raise ChildProcessError("the feed process has ended")
            except BaseException as error:
                if not joined.done():
                    joined.set_exception(error)
                elif not isinstance(error, ChildProcessError):
                    raise

        thread = threading.Thread(target=run, name="feedhandler", daemon=True)
        thread.start()
        try:
            joined.result()
            yield self
        finally:
            with suppress(RuntimeError):  # its loop has ended already
                self._stop()
            thread.join()

    def _run_processes(self, events_file: BinaryIO | None, joined: Future[None] | None) -> bool:
        requests, their_end = multiprocessing.Pipe()
        journal = Journal(self.view, events_file)
        service = Service(self._config, self.segment.region, self._feeds, Link(requests), journal, bool(joined))
        if self.segment.name or joined:
            service.references.share_definitions(self.segment.region)
        if not joined:  # another program's memory is its own affair
            shed_start_up()
        # Forked before this has a thread or an event loop, so that it inherits the compiled decoders and the region.
        context = multiprocessing.get_context("fork")
        process = context.Process(target=self._feed, args=(service, their_end), daemon=True)
        process.start()
        their_end.close()
        try:
            self._leave_the_cpu()
            service.start()
            with self.segment.serving(service.link.ask):
                was_stopped = uvloop.run(self._serve(service, process.sentinel, joined))
        except (EOFError, ConnectionError):
            was_stopped = False
        finally:
            service.supervisor.notify(STOPPING=1)
            service.link.close()
            process.join(STOP_TIMEOUT_S)
            process.kill()
            process.join()
            service.finish()
        if not was_stopped:
            log.error("the feed process has ended", status=process.exitcode)
        return was_stopped

    def _feed(self, service: Service, requests: Connection) -> None:
        try:
            service.link.close()
            handler = Handler(self._config, self.segment.region, self._feeds)
            FeedProcess(self._config, handler, service.tap.region, requests).run()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)  # with the engine intact: the service process still reads its books

    def _check_cpu(self) -> None:
        """By trying, since a processor outside this process's own set may be allowed all the same."""
        if (cpu := self._config.settings.network.cpu) is not None:
            own = os.sched_getaffinity(0)
            try:
                os.sched_setaffinity(0, {cpu})
            except OSError:
                allowed = ", ".join(map(str, sorted(own)))
                raise self._config.error("network.cpu", f"no processor {cpu} may be used (try {allowed})") from None
            os.sched_setaffinity(0, own)

    def _leave_the_cpu(self) -> None:
        if others := os.sched_getaffinity(0) - {self._config.settings.network.cpu}:
            os.sched_setaffinity(0, others)

    async def _serve(self, service: Service, sentinel: int, joined: Future[None] | None) -> bool:
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[bool] = loop.create_future()

        def end(was_stopped: bool) -> None:
            loop.remove_reader(sentinel)
            if not outcome.done():
                outcome.set_result(was_stopped)

        self._stop = lambda: loop.call_soon_threadsafe(end, True)
        loop.add_reader(sentinel, end, False)
        if joined is None:
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, end, True)
            loop.add_signal_handler(signal.SIGHUP, service.reload)
        async with AsyncExitStack() as stack:
            if joined is None:
                await stack.enter_async_context(taking_reloads(self._config.path, service.reload))
            if joined is None or self._config.settings.http != Http():
                await self._listen(service, stack)
            service.supervisor.notify(READY=1)
            if joined:
                joined.set_result(None)
            work = asyncio.ensure_future(service.work())
            work.add_done_callback(lambda _: end(False))
            await outcome
            work.cancel()
            with suppress(asyncio.CancelledError):
                await work
        return outcome.result()

    async def _listen(self, service: Service, stack: AsyncExitStack) -> None:
        application = make_application(self.view, service.link, service.problems, service.scrape, service.references)
        listen = self._config.settings.http.listen
        try:
            await stack.enter_async_context(serving(application, *self._config.http_address))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise self._config.error("http.listen", f"cannot listen on {listen}: {cause}") from None
        log.info(
            "running", channels=len(self.view.channels()), http=f"http://{listen}", shared_memory=self.segment.name
        )
