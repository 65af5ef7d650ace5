"""A replay that stops at given times, and that starts from a checkpoint where the source has one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.frames import Datagram
from feedhandler.base.times import When
from feedhandler.config.file import NEVER, Config, load_config
from feedhandler.refdata.model import day_of
from feedhandler.region.journal import Journal
from feedhandler.region.summary import summarize
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs, Resumed, Source, Wish


class Cursor:
    def __init__(
        self, replay: Replay, source: Source, datagrams: Callable[[], Iterable[Datagram]], resumed: Resumed | None
    ) -> None:
        self.replay, self.source, self.resumed = replay, source, resumed
        self.has_ended, self.first_ns = False, NEVER  # of the first datagram that it reads
        self._datagrams = datagrams
        self._rest: Iterator[Datagram] | None = None
        self._next: Datagram | None = None
        self.first_day = resumed.first_day if resumed else next(iter(source.days()), None)
        self._journal = Journal(replay.view, None)
        replay.follow(self._journal.catch_up)

    @property
    def next_ns(self) -> int:
        """The time of the next datagram, or NEVER."""
        if self._rest is None:  # not before, so that the source can still be narrowed
            self._rest = iter(self._datagrams())
            self._next = next(self._rest, None)
            self.first_ns = self._next.time_ns if self._next else NEVER
            self.first_day = self.first_day or day_of(self._next.time_ns if self._next else 0)
        return self._next.time_ns if self._next else NEVER

    def time_of(self, when: When) -> int:
        return when(self.first_day or day_of(self.next_ns if self.next_ns < NEVER else 0))

    def advance_to(self, time_ns: int) -> None:
        """Takes the datagrams from before that time. If none is left, what is still missing will not come."""
        replay = self.replay
        replay.pause_ns = time_ns
        while self.next_ns < time_ns:
            assert self._next and self._rest
            replay.receive(self._next)
            self._next = replay.take_ordinary(self._rest)
        if not self._next and not self.has_ended:
            self.has_ended = True
            replay.finish()
        replay.raise_failure()

    def stand_at(self, time_ns: int) -> None:
        """Also takes the datagrams of that very time, and runs the timers that are due by then."""
        self.advance_to(time_ns + 1)
        if not self.has_ended and self.replay.last_ns is not None and time_ns >= self.replay.last_ns:
            self.replay.handler.engine.tick(time_ns)
            self.replay.raise_failure()

    def had_bad_input(self) -> bool:
        return self.replay.had_bad_input() or bool(self.source.warnings)

    def problems(self) -> list[str]:
        """The bad input so far, in words."""
        if not self.replay.had_bad_input():
            return list(self.source.warnings)
        summary = summarize(self.replay.view)
        bad = summary.bad_datagrams + self.replay.references.bad_datagrams
        told = f"{bad:,} datagrams were bad, and {summary.bad_updates:,} updates could not be applied"
        return [*self.source.warnings, told]

    def close(self) -> None:
        """Without circles of references, the engine's memory goes with its last user and not with the collector."""
        self._journal.close()
        self.replay.region.wait_for(None)
        self.replay.references.listeners.clear()
        self.replay.director.obey = lambda _: None


class Opener(NamedTuple):
    """What the user has named. It can be opened more than once, unless it is a pipe."""

    paths: Sequence[Path]
    config_path: Path | None = None
    hints: Hints = Hints()
    datagrams_of: Callable[[Source], Iterable[Datagram]] = iter  # such as with a progress bar
    config: Config | None = None  # in the place of the file's
    sieve: Callable[[Iterable[Datagram]], Iterable[Datagram]] = iter

    @contextmanager
    def open(self, outputs: Outputs = Outputs(), wish: Wish | None = None) -> Iterator[Cursor]:
        """With a wish, the cursor may stand anywhere before its time."""
        config = self.config or (load_config(self.config_path) if self.config_path else None)
        with source_of(self.paths)(self.paths, self.hints) as source:
            resumed = source.resume(config, outputs, wish) if wish else None
            replay = resumed.replay if resumed else source.make_replay(config, outputs)
            cursor = Cursor(replay, source, lambda: self.sieve(self.datagrams_of(source)), resumed)
            try:
                yield cursor
            finally:
                cursor.close()
