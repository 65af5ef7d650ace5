"""Empties the tap and the ring on a thread of its own, since the service's loop can be busy for seconds."""

import threading

from feedhandler.base.logs import log
from feedhandler.config.file import Channel
from feedhandler.daemon.incidents.keeper import Keeper
from feedhandler.daemon.recorder.recorder import Recorder
from feedhandler.daemon.tap import Tap

PERIOD_S = 0.02
BATCH = 4096


class Collector:
    def __init__(self, tap: Tap, keeper: Keeper, recorder: Recorder | None, channels: dict[int, Channel]) -> None:
        self._tap, self._keeper, self._recorder, self._channels = tap, keeper, recorder, channels
        self._overruns = 0
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="collector", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """After the feed process has ended."""
        if self._thread.is_alive():
            self._is_stopping.set()
            self._thread.join()

    def _work(self) -> None:
        try:
            while not self._is_stopping.wait(PERIOD_S):
                self._turn()
            self._turn()
        except Exception:
            log.exception("datagrams and incidents are no longer collected; market data is not affected")

    def _turn(self) -> None:
        self._keeper.collect()
        while self._recorder and (records := self._tap.events(BATCH)):
            if self._overruns != self._tap.overruns:
                self._overruns = self._tap.overruns
                self._keeper.holes.forget()
            self._recorder.offer(records)
            feeds = self._recorder.replica.feeds
            by_index = {index: feeds[each.feed] for index, each in self._channels.copy().items() if each.feed in feeds}
            self._keeper.holes.follow(b"".join(records), by_index)
            self._keeper.collect()
            if len(records) < BATCH and not self._is_stopping.is_set():
                break
