"""Lets a replay feed the readers of shared memory: at the capture's pace, or as fast as the slowest of them reads."""

import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial

from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import Config
from feedhandler.daemon.segment import Segment, open_segment
from feedhandler.handler.orders import answer
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.region.region import Region, RegionFlag
from feedhandler.sources.replay import Replay

HEARTBEAT_S = 0.1
LISTEN_PERIOD_S = 0.002
DAY_END_S = 1.0  # a reader built on the first release's header does not say when it has caught up
SPIN_S = 0.0002  # a sleep is no more exact than this


class Playback(ExitStack):
    """Without a `speed`, no reader loses an event. It starts when `readers` have attached."""

    _segment: Segment

    def __init__(self, name: str, speed: float | None, readers: int | None) -> None:
        super().__init__()
        self._name, self._speed = name, speed
        self._readers = (0 if speed else 1) if readers is None else readers

    def make_region(self, config: Config) -> Region:
        flags = RegionFlag.IS_REPLAY | RegionFlag.WAITS_FOR_READERS
        for number in (signal.SIGTERM, signal.SIGHUP):  # or else the files would stay
            if signal.getsignal(number) == signal.SIG_DFL and threading.current_thread() is threading.main_thread():
                self.callback(signal.signal, number, signal.signal(number, _leave))
        self._segment = self.enter_context(open_segment(config, self._name, flags))
        is_over = threading.Event()
        self.callback(is_over.set)

        def beat() -> None:
            while not is_over.wait(HEARTBEAT_S):
                self._segment.region.mark_alive()

        threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        return self._segment.region

    def pace(self, replay: Replay, datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
        requests = self._segment.requests
        if not self._speed:
            replay.references.listeners.append(self._let_readers_end_the_day)
        replay.references.share_definitions(replay.region)
        serve = partial(requests.serve, lambda query: answer(replay.handler.feeds["eobi"], query))
        if self._readers:
            log.info("waiting for readers", shared_memory=self._name, readers=self._readers)
        while len(requests.positions) < self._readers:
            requests.listen(HEARTBEAT_S)
        if not self._speed:
            replay.follow(self._wait_for_readers)
        start_s, first_ns, served_s = time.monotonic(), None, 0.0
        for datagram in datagrams:
            replay.raise_failure()
            if self._speed:
                first_ns = datagram.time_ns if first_ns is None else first_ns
                due_s = start_s + (datagram.time_ns - first_ns) / 1e9 / self._speed
                while (left_s := due_s - time.monotonic()) > 0:
                    if left_s > LISTEN_PERIOD_S:
                        serve(min(left_s - LISTEN_PERIOD_S, HEARTBEAT_S))
                    elif left_s > SPIN_S:
                        time.sleep(left_s - SPIN_S)
            if time.monotonic() - served_s > LISTEN_PERIOD_S:
                served_s = time.monotonic()
                serve()
            yield datagram
        replay.references.finish_definitions()

    def _let_readers_end_the_day(self, _: ReferenceData, changes: list[Change]) -> None:
        """A new day's definitions overwrite the old ones."""
        region, requests, until_s = self._segment.region, self._segment.requests, time.monotonic() + DAY_END_S
        if any(change.kind is ChangeKind.NEW_DAY for change in changes):
            while min(requests.positions.values(), default=region.position) < region.position:
                if time.monotonic() > until_s:
                    break
                requests.listen(LISTEN_PERIOD_S)

    def _wait_for_readers(self) -> None:
        """A reader that ends is no longer waited for."""
        region, requests = self._segment.region, self._segment.requests
        oldest = region.position - region.ring_size // 2
        while min(requests.positions.values(), default=oldest) < oldest:
            requests.listen(HEARTBEAT_S)


def _leave(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the cleaning short
    sys.exit(128 + number)
