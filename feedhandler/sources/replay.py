"""Runs recorded datagrams through the engine, on their own clock."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias

from msgspec.structs import replace

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.control import AddProduct, Command, RemoveProduct
from feedhandler.config.file import DAY_START_S, DEFAULT_DEPTH, Config, load_config
from feedhandler.engine.feed import Feed
from feedhandler.handler.director import Director
from feedhandler.handler.handler import Handler, load_feeds
from feedhandler.handler.orders import order_listing, with_all_levels
from feedhandler.handler.references import References
from feedhandler.refdata.discovery import unmet
from feedhandler.refdata.model import Change, day_of
from feedhandler.region.journal import Journal
from feedhandler.region.region import Region
from feedhandler.region.summary import summarize
from feedhandler.region.view import Json, RegionView
from feedhandler.sources.capture.pump import pump
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.history.folder import is_bedofih
from feedhandler.sources.history.history import Day, History
from feedhandler.sources.recording.recording import CAPTURE, CONFIG, recordings_among
from feedhandler.sources.survey.inference import infer_config, reference_data_ahead
from feedhandler.sources.survey.survey import Hints

DAY_NS = 86_400 * 10**9
MAX_IGNORED_ADDRESSES = 1000

Source: TypeAlias = Captures | History


class Replay:
    def __init__(
        self,
        config: Config,
        feeds: dict[str, Feed] | None = None,
        region: Region | None = None,
        start_ns: int | None = None,
        eobi_depth: int = 0,
    ) -> None:
        """`start_ns` chooses the release, where the configuration has several. `eobi_depth` is for discovered books."""
        self._eobi_depth = eobi_depth
        self.config, self.region = config, region or Region()
        self.view = RegionView(self.region.memory)
        self.handler = Handler(config, self.region, feeds or load_feeds(config, start_ns))
        self.director = Director(config, self._obey, time.time_ns() if start_ns is None else start_ns)
        self.references = References(self.director, self.view)
        self._failure: BaseException | None = None
        self.follow(self.references.follow_events)
        self._next_day_ns = 0
        self.last_ns: int | None = None  # of the latest datagram for a channel
        self._ignored: Counter[Address] = Counter()
        self.start()

    def start(self) -> None:
        self.director.start()

    def follow(self, read: Callable[[], None]) -> None:
        """Has a reader of the ring called often enough to miss nothing. What it raises comes out of `receive`."""

        # No exception can pass through the engine. A generator resumes inside its `try`, whereas a function would
        # meet a pending Ctrl-C before it.
        def guarded() -> Iterator[None]:
            try:
                while not self._failure:
                    yield
                    read()
            except BaseException as error:
                self._failure = self._failure or error

        calls = guarded()
        next(calls, None)
        self.region.wait_for(partial(next, calls, None))

    def receive(self, datagram: Datagram) -> None:
        time_ns, destination, payload, problem = datagram
        if time_ns >= self._next_day_ns:
            self._begin_day(time_ns)
        if route := self.handler.routes.get(destination):
            self.handler.engine.receive(*route, payload, time_ns, not problem)
            self.last_ns = max(time_ns, self.last_ns or 0)
            if self._failure:
                raise self._failure
            if route[0] < len(rdi := self.config.rdi_channels):  # they are the first that the engine gets
                self._publish(self.references.receive(rdi[route[0]].is_snapshot, payload, time_ns))
        elif len(self._ignored) < MAX_IGNORED_ADDRESSES or destination in self._ignored:
            self._ignored[destination] += 1

    def take_ordinary(self, datagrams: Iterator[Datagram]) -> Datagram | None:
        """A quicker way for those that only the engine needs. Returns the next one, for `receive`."""
        handler, rdi_count = self.handler, len(self.config.rdi_channels)
        datagram, latest_ns = pump(handler.engine, handler.routes, datagrams, rdi_count, self._next_day_ns)
        self.last_ns = max(latest_ns, self.last_ns or 0) if latest_ns else self.last_ns
        return datagram

    def finish(self) -> None:
        """What is still missing will not come."""
        if self.last_ns is None:
            found = ", ".join(str(address) for address, _ in self._ignored.most_common(6)) or "no UDP at all"
            log.warning(f"no datagram is for a channel in {self.config.path}; the capture has {found}")
        else:
            self.handler.engine.tick(self.last_ns + 2 * self.config.settings.recovery.gap_timeout_ns)
        if self._failure:
            raise self._failure
        self.references.follow_events()
        if self.config.subscriptions and not self.director.logs_unmet:
            for problem in unmet(self.references.data, self.config.subscriptions):
                text = f"{self.config.path}: {problem}; the reference data in the capture is not whole"
                if not self.view.products():
                    raise InputError(text)
                log.warning(text)

    def run(self, datagrams: Iterable[Datagram], events_file: BinaryIO | None = None) -> None:
        journal = Journal(self.view, events_file)
        self.follow(journal.catch_up)
        rest = iter(datagrams)
        while datagram := self.take_ordinary(rest):
            self.receive(datagram)
        self.finish()
        journal.close()
        self.region.wait_for(None)

    def begin_history_day(self, day: Day) -> None:
        """BEDOFIH's files do not say how one day's numbers lead to the next, so each day has its products afresh."""
        self.references.follow_events()
        for product in self.view.products():
            self.handler.obey(RemoveProduct("emdi", product["product"]))
        for product_id, depth in day.depths.items():
            self.handler.obey(AddProduct(self.config.channels[0], product_id, depth))
        self.references.begin_day(day.reference_data)

    def _obey(self, command: Command) -> None:
        if isinstance(command, AddProduct) and command.channel.feed == "eobi":
            command = AddProduct(command.channel, command.product, max(command.depth, self._eobi_depth))
        self.handler.obey(command)

    def _begin_day(self, time_ns: int) -> None:
        self._next_day_ns = time_ns - (time_ns - DAY_START_S * 10**9) % DAY_NS + DAY_NS
        if time_ns >= self.director.period.until_ns:
            self.handler.engine.tick(time_ns)
            self.references.change_release(time_ns)
        if rdf := self.references.rdf:
            self.handler.engine.tick(time_ns)
            self._publish(rdf.apply(rdf.read_new(day_of(time_ns))))

    def _publish(self, changes: list[Change]) -> None:
        self.references.follow_events()
        self.references.publish(changes)
        # A product may be delisted on a later day, but one that the first day lacks is a mistake.
        if not self.director.logs_unmet and self.references.data.complete:
            self.director.logs_unmet = True
            for problem in self.director.unmet:
                raise InputError(f"{self.config.path}: {problem}")

    def had_bad_input(self) -> bool:
        summary = summarize(self.view)
        return bool(summary.bad_datagrams or summary.bad_updates or self.references.bad_datagrams)

    def books(self) -> list[Json]:
        """As the region has them, but EOBI's with all of their levels."""
        feeds = self.handler.feeds
        return [with_all_levels(feeds["eobi"], book) if book["feed"] == "eobi" else book for book in self.view.books()]

    def orders(self) -> list[Json]:
        return [order_listing(self.handler.feeds["eobi"], book) for book in self.view.books() if book["feed"] == "eobi"]


@contextmanager
def open_replay(
    source_paths: Sequence[Path],
    config_path: Path | None,
    *,
    template_paths: Sequence[Path] = (),
    meaning_paths: Sequence[Path] = (),
    eobi_release: str | None = None,
    eobi_layouts: Path | None = None,
    bedofih_release: str | None = None,
    make_region: Callable[[Config], Region] = lambda _: Region(),
    with_order_events: bool = False,
    eobi_depth: int = 0,
) -> Iterator[tuple[Replay, Source]]:
    """An engine that fits the sources, and their datagrams. Every offline command and the Python API start here.

    The sources are captures, recordings, or BEDOFIH's files and folders. Without a configuration, one is inferred.
    """
    from feedhandler.sources.recording.playback import RecordedReplay  # it extends Replay

    if recordings := recordings_among(source_paths):
        source_paths = [folder / CAPTURE for folder in recordings]
        config_path = config_path or recordings[0] / CONFIG
    has_hints = bool(template_paths or meaning_paths or eobi_release or eobi_layouts)
    config = load_config(config_path) if config_path else None
    if any(map(is_bedofih, source_paths)):
        if has_hints:
            raise InputError(f"{source_paths[0]}: BEDOFIH files need no templates; --bedofih-release chooses a layout")
        channels = config.channels if config else ()
        history = History(source_paths, bedofih_release, next((c.depth for c in channels if c.feed == "emdi"), None))
        config = history.config(config)
        replay = Replay(config, {"emdi": history.feed()}, make_region(config))
        history.on_day = replay.begin_history_day
        yield replay, history
        return
    if config and has_hints:
        raise InputError(
            f"{config.path}: names the templates; leave out --templates, --meanings, --eobi-release and --eobi-layouts"
        )
    with Captures(source_paths) as captures:
        config = config or infer_config(source_paths, Hints(template_paths, eobi_release, eobi_layouts, meaning_paths))
        config = _adjusted(config, with_order_events, eobi_depth)
        if recordings:
            yield RecordedReplay(recordings, config, make_region(config)), captures
        else:
            replay = Replay(config, None, make_region(config), _start_of(source_paths, config), eobi_depth)
            if not config_path and config.rdi_channels:  # an inferred depth is only a guess
                replay.director.foresee(reference_data_ahead(source_paths, config))
            yield replay, captures


def input_paths(replay: Replay, source: Source) -> list[Path]:
    paths = [file.path for file in source.files] if isinstance(source, History) else source.paths
    return [*paths, *replay.config.input_paths]


def _adjusted(config: Config, with_order_events: bool, eobi_depth: int) -> Config:
    settings = config.settings
    if with_order_events:
        settings = replace(settings, events=replace(settings.events, orders=True))
    if eobi_depth > DEFAULT_DEPTH:
        deeper = (replace(pair, depth=eobi_depth) if pair.feed.lower() == "eobi" else pair for pair in settings.channel)
        settings = replace(settings, channel=tuple(deeper))
    return config if settings is config.settings else Config(config.path, settings, needs_snapshots=False)


def _start_of(source_paths: Sequence[Path], config: Config) -> int | None:
    if len(config.periods) == 1:
        return None
    with Captures(source_paths) as captures:
        return next((datagram.time_ns for datagram in captures), None)
