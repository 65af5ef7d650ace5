"""The service process's work: everything that may be slow."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace
from prometheus_client import CollectorRegistry, Metric, generate_latest, registry

from feedhandler.base.errors import InputError
from feedhandler.base.logs import LimitedLog, log, set_level
from feedhandler.config.control import AddChannel, Command, RemoveChannel
from feedhandler.config.file import Config, load_config
from feedhandler.daemon.collector import Collector
from feedhandler.daemon.incidents.keeper import Keeper
from feedhandler.daemon.interfaces import interface_if_present, is_running
from feedhandler.daemon.link import Link
from feedhandler.daemon.memberships import Memberships
from feedhandler.daemon.metrics import INFO, SERVICE_PROCESS_MEASURES, RegionCollector, families
from feedhandler.daemon.rdi_cache import cycle_capture, restore_cycle, save_cycle
from feedhandler.daemon.recorder.recorder import Recorder
from feedhandler.daemon.reloading import Outcome
from feedhandler.daemon.systemd import Supervisor
from feedhandler.daemon.tap import Tap, unpack
from feedhandler.daemon.watch import Watch
from feedhandler.engine.feed import Feed
from feedhandler.handler.director import Director
from feedhandler.handler.references import References
from feedhandler.refdata.discovery import unmet
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData, day_of
from feedhandler.refdata.rdf import Update
from feedhandler.region.journal import Journal
from feedhandler.region.region import Region
from feedhandler.sources.recording.recording import RDF_FOLDER, RDI_CYCLE, Files

READING_PERIOD_S = 0.005
SNAPSHOT_NEED_PERIOD_S = 0.1
INCIDENTS_PERIOD_S = 0.1
WATCHING_PERIOD_S = 0.5
MENDING_PERIOD_S = 1
RELOADED_TABLES = ("subscribe", "channel", "log")


class Service(registry.Collector):
    """Made before the feed process is forked, so that it misses no event and bad input starts no process."""

    def __init__(
        self, config: Config, region: Region, feeds: dict[str, Feed], link: Link, journal: Journal, is_embedded: bool
    ) -> None:
        self._region, self._journal, self.supervisor = region, journal, Supervisor(is_heeded=not is_embedded)
        self.link, self.view, self.tap = link, journal.view, Tap()
        self.director = Director(config, self._obey, time.time_ns())
        self.references = References(self.director, self.view)
        self.references.listeners.append(self._note_whole_cycle)
        journal.symbol_of = self.references.symbol_of
        self._region_metrics = RegionCollector(self.view, lambda: self.references.data)
        self._metrics = CollectorRegistry(auto_describe=False)
        for collector in (self._region_metrics, self):
            self._metrics.register(collector)
        self._memberships = Memberships(config, link)
        self._watch = Watch(self.view, config.settings.recovery.silence_timeout_ns)
        # The feed process gets its own copy of the feeds, so these are free for the recorder's engine.
        is_on = config.settings.recorder.is_on
        self._recorder = Recorder(config, feeds, self.view, self._reference_files) if is_on else None
        channels = self._memberships.channels
        self._keeper = Keeper(self.view, self.references, channels, self._recorder.folder if self._recorder else None)
        self._collector = Collector(self.tap, self._keeper, self._recorder, channels)
        self._counts: Counter[str] = Counter()
        self._rdf_paths: list[Path] = []
        self._errors = LimitedLog(burst=1, period_s=60)
        self._has_new_cycle, self._feeds_at_start = False, config.feeds

    @property
    def config(self) -> Config:
        return self.director.config

    def start(self) -> None:
        """Joins the groups that are known by now."""
        references, today = self.references, day_of(time.time_ns())
        if self._recorder:
            self._recorder.start()
        self._collector.start()
        self.director.start()
        if references.rdi:
            self.director.logs_unmet = True
            references.publish(restore_cycle(self.config.rdi_cache_path, references.rdi, today))
            self._has_new_cycle = False
        if references.rdf:
            self._take_rdf(references.rdf.read_new(today))
            for problem in self.director.unmet:
                raise InputError(f"{self.config.path}: {problem}")
        self._memberships.is_starting, self.director.logs_unmet = False, True

    async def work(self) -> None:
        """Until it is cancelled, or a task fails."""
        tasks = [self._read_rings(), self._keep_watch(), self._mend(), self._keep_files()]
        tasks += self._follow_incidents(), self._write_incidents()
        if self.config.settings.recovery.snapshots == "recovering":
            tasks.append(self._follow_need_for_snapshots())
        await asyncio.gather(*tasks)

    def finish(self) -> None:
        """After the feed process has ended."""
        self.references.follow_events()
        self._collector.stop()
        if self._recorder:
            self._recorder.stop()
        self._save_cycle()
        self._journal.close()
        if not self._memberships.is_starting:
            self._keeper.look(is_last=True)
            self._keeper.write(self._keeper.unwritten())

    def reload(self) -> Outcome:
        self.supervisor.notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
        try:
            config, waiting = self._reloaded(load_config(self.config.path))
        except (InputError, OSError) as error:
            self._counts["failed_reloads"] += 1
            log.error("the new configuration is refused, and the old one stays", cause=str(error))
            outcome = Outcome(str(self.config.path), refusal=str(error))
        else:
            self.director.reconfigure(config)
            self.references.tell([])
            if self._recorder:
                self._recorder.config = config
            set_level(config.settings.log.level)
            self._counts["reloads"] += 1
            log.info("the configuration was reloaded")
            outcome = Outcome(str(self.config.path), waiting=waiting)
        self.supervisor.notify(READY=1)
        return outcome

    def problems(self) -> list[str]:
        """Why the daemon is not ready, whatever the state of its products."""
        return self._dead_interfaces() + self.director.problems()

    def scrape(self) -> bytes:
        return generate_latest(self._metrics) + self._region_metrics.product_text()

    def collect(self) -> Iterator[Metric]:
        row = {measure.name: self._counts[measure.name] for measure in SERVICE_PROCESS_MEASURES} | {
            "reference_bad_datagrams": self.references.bad_datagrams,
            "unmet_subscriptions": len(self.director.unmet),
            "engine_age_seconds": max(0, time.monotonic_ns() - self._region.alive_ns) / 1e9,
        }
        yield from families(SERVICE_PROCESS_MEASURES, [({}, row | (self._recorder.counts() if self._recorder else {}))])
        market = self.config.settings.market or self.references.data.market or ""
        yield from families([INFO], [({"market": market, "version": version("feedhandler")}, {"value": 1})])

    def _dead_interfaces(self) -> list[str]:
        """Products stay live until the silence timeout, but nothing can reach them."""
        network = self.config.settings.network
        services = [each for channel in self._memberships.channels.values() for each in channel.services]
        if not services or not all(address.is_multicast for _, address in services):
            return []
        names = {(network.interface_a, network.interface_b)[service] or "" for service, _ in services}
        if any(interface and is_running(interface.name) for interface in map(interface_if_present, names)):
            return []
        return [f"no service's interface is up: {', '.join(sorted(names))}"]

    def _reloaded(self, new: Config) -> tuple[Config, list[str]]:
        """With the tables whose changes wait for a restart."""
        old = self.config
        if missing := sorted(new.feeds - self._feeds_at_start):
            raise InputError(f"{new.path}: {missing[0]} was not in use at the start; restart to add a feed")
        config = Config(old.path, replace(old.settings, **{key: getattr(new.settings, key) for key in RELOADED_TABLES}))
        data = self.references.data
        for problem in unmet(data, config.subscriptions) if data.complete else ():
            if problem not in self.director.unmet:
                raise InputError(f"{new.path}: {problem}")
        fields = new.settings.__struct_fields__
        if waiting := [key for key in fields if getattr(new.settings, key) != getattr(config.settings, key)]:
            log.warning("some changes wait for a restart", tables=waiting)
        return config, waiting

    def _obey(self, command: Command) -> None:
        time_ns = self.link.command(command)
        if self._recorder:
            self._recorder.note(command, time_ns)
        if isinstance(command, AddChannel):
            self._memberships.join(command.channel)
        elif isinstance(command, RemoveChannel):
            self._memberships.forget(command.channel)

    async def _read_rings(self) -> None:
        while True:
            records, changes = self.tap.reference_data.events(), []
            for tapped in map(unpack, records):
                is_snapshot = self._memberships.channels[tapped.channel].is_snapshot
                changes += self.references.receive(is_snapshot, tapped.payload, tapped.time_ns)
            self.references.publish(changes)
            self.references.follow_events()
            await asyncio.sleep(0 if self._journal.write_some() or len(records) > 1000 else READING_PERIOD_S)

    async def _follow_incidents(self) -> None:
        try:
            while True:
                self._keeper.look()
                await asyncio.sleep(INCIDENTS_PERIOD_S)
        except Exception:
            log.exception("incidents are no longer logged or kept; market data is not affected")

    async def _write_incidents(self) -> None:
        while True:
            facts = self._keeper.unwritten()
            is_written = await asyncio.to_thread(self._keeper.write, facts) if facts else False
            if is_written:
                self._keeper.note_written(facts)
            await asyncio.sleep(WATCHING_PERIOD_S)

    async def _keep_watch(self) -> None:
        alive_ns = 0
        while True:
            if alive_ns != (alive_ns := self._region.alive_ns):  # so a hung engine starves the watchdog
                self.supervisor.notify(WATCHDOG=1)
            self._watch.look()
            self.supervisor.show("; ".join([self._watch.status(), *self.problems()]))
            await asyncio.sleep(WATCHING_PERIOD_S)

    async def _mend(self) -> None:
        while True:
            await asyncio.sleep(MENDING_PERIOD_S)
            self._memberships.mend()
            if (now_ns := time.time_ns()) >= self.director.period.until_ns:
                try:
                    self.references.change_release(now_ns)
                except InputError as error:
                    log.error("the next release's templates cannot be used", cause=str(error))

    async def _follow_need_for_snapshots(self) -> None:
        while True:
            self.director.leave_unneeded_snapshots(self.link.awaiting(), time.monotonic_ns())
            await asyncio.sleep(SNAPSHOT_NEED_PERIOD_S)

    async def _keep_files(self) -> None:
        while True:
            await asyncio.sleep(MENDING_PERIOD_S)
            await asyncio.to_thread(self._save_cycle)
            if rdf := self.references.rdf:
                try:
                    self._take_rdf(await asyncio.to_thread(rdf.read_new, day_of(time.time_ns())))
                except (InputError, OSError) as error:
                    self._errors.warning("new reference data files cannot be used", cause=str(error))

    def _take_rdf(self, update: Update | None) -> None:
        if update and self.references.rdf:
            self._rdf_paths = [file.path for file, _, _ in update.stamps.values()]
            self.references.publish(self.references.rdf.apply(update))

    def _reference_files(self) -> Files:
        """For a recording; called in the recorder's thread."""
        if self.references.rdi and (cycle := self.references.rdi.whole_cycle()):
            return {RDI_CYCLE: cycle_capture(cycle, self.config.rdi_snapshot_address)}
        return {f"{RDF_FOLDER}/{path.name}": path for path in self._rdf_paths}

    def _note_whole_cycle(self, _: ReferenceData, changes: list[Change]) -> None:
        self._has_new_cycle |= any(change.kind is ChangeKind.COMPLETE for change in changes)

    def _save_cycle(self) -> None:
        if self._has_new_cycle and self.references.rdi:
            self._has_new_cycle = False
            if cycle := self.references.rdi.whole_cycle():
                save_cycle(self.config.rdi_cache_path, cycle, self.config.rdi_snapshot_address)
