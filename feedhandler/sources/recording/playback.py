"""Replays recordings: from the engine's state at the start, and with the changes that the daemon made on the way."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import Config
from feedhandler.engine.checkpoint import Restorer
from feedhandler.feeds.statistics_feed import StatisticsFeed
from feedhandler.refdata.model import day_of
from feedhandler.region.region import Region
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.recording.recording import RDI_CYCLE, START, Start, Step, read_about, read_start, read_steps
from feedhandler.sources.replay import Replay


class RecordedReplay(Replay):
    def __init__(self, folders: Sequence[Path], config: Config, region: Region) -> None:
        for earlier, later in pairwise(folders):
            if read_start(later).follows != earlier.resolve().name.partition("-")[0]:
                raise InputError(f"{later}: does not start where {earlier} ends; replay them one by one")
        for folder in folders:
            if (about := read_about(folder)) and about.incomplete:
                log.warning(f"{folder}: is incomplete: {about.incomplete}")
        self._folder, self._steps, self._received = folders[0], deque[Step](), 0
        for folder in folders:
            before = self._steps[-1].after if self._steps else 0  # a recording's last step counts all of its datagrams
            self._steps += (Step(before + step.after, step.time_ns, step.command) for step in read_steps(folder))
        super().__init__(config, region=region)

    def start(self) -> None:
        """In the place of the director, whose commands are among the steps."""
        self.director.obey = lambda _: None
        self.director.logs_unmet = True
        start = read_start(self._folder)
        try:
            self._restore(start)
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise InputError(f"{self._folder / START}: cannot be used with {self.config.path}: {error}") from None
        if rdf := self.references.rdf:
            start_ns = start.engine["clock"][0] or next((step.time_ns for step in self._steps), 0)  # 0 in a new engine
            self.references.publish(rdf.apply(rdf.read_new(day_of(start_ns))))
        elif self.references.rdi and (self._folder / RDI_CYCLE).exists():
            with Captures([self._folder / RDI_CYCLE]) as cycle:
                changes = [c for each in cycle for c in self.references.receive(True, each.payload, each.time_ns)]
            self.references.publish(changes)

    def receive(self, datagram: Datagram) -> None:
        self._take_steps()
        self._received += 1
        super().receive(datagram)

    def take_ordinary(self, datagrams: Iterator[Datagram]) -> Datagram | None:
        """A step can come before any datagram."""
        return next(datagrams, None)

    def finish(self) -> None:
        """What is still missing may come in the next recording."""
        self._take_steps()
        self.references.follow_events()

    def _take_steps(self) -> None:
        while self._steps and self._steps[0].after <= self._received:
            step = self._steps.popleft()
            self.handler.engine.tick(step.time_ns)
            try:
                if step.command:
                    self.handler.obey(step.command)
            except (KeyError, ValueError):
                raise InputError(f"{self._folder}: its changes do not fit its start") from None

    def _restore(self, start: Start) -> None:
        self.handler.restore_channels(start.channels)
        restorer = Restorer(self.handler.engine, start.engine)
        for product in start.products:
            restorer.add_product(msgspec.msgpack.decode(product))
        restorer.finish()
        if isinstance(signals := self.handler.feeds.get("signals"), StatisticsFeed):
            signals.names = start.signal_names
        if isinstance(emds := self.handler.feeds.get("emds"), StatisticsFeed):
            emds.trades.restore(start.reported_trades)
