"""Plays a scenario: the market trades, each configured feed publishes it, and the network delivers."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.config.file import Channel, Config
from feedhandler.eobi.builder import Builder
from feedhandler.eobi.model import Release
from feedhandler.handler.handler import MessageFormat, load_templates
from feedhandler.refdata.model import day_of
from feedhandler.refdata.wire import choose_rdi_templates
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.view import Json
from feedhandler.simulator import model
from feedhandler.simulator.depth_publishers import DepthPublisher, EmdiPublisher, MdiPublisher
from feedhandler.simulator.dialect import Dialect
from feedhandler.simulator.eobi_publisher import EobiPublisher
from feedhandler.simulator.listings import Listings, groups_of_day
from feedhandler.simulator.market import Market
from feedhandler.simulator.model import Phase, Transaction
from feedhandler.simulator.network import Network
from feedhandler.simulator.pace import gaps_ns
from feedhandler.simulator.publisher import Publisher
from feedhandler.simulator.rdi_publisher import RdiPublisher
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.statistics_publishers import EmdsPublisher, SignalsPublisher
from feedhandler.simulator.truth import Truth, view_json
from feedhandler.simulator.venue import Venue

START_NS = 1_782_889_200 * 10**9  # 1 July 2026, 07:00 UTC
NIGHT_NS = 24 * 3600 * 10**9
RDI_LEAD_NS = 200_000_000  # from the day's first cycle to its first trade
DEFAULT_GROUP = Address.parse("127.77.0.0:59000")
FAST_PUBLISHERS: dict[str, type[DepthPublisher]] = {
    kind.feed: kind for kind in (EmdiPublisher, MdiPublisher, SignalsPublisher, EmdsPublisher)
}
# When each phase begins, as a share of the scenario's time.
DAY = {
    0.0: model.START_OF_DAY,
    0.01: model.PRE_TRADING,
    0.12: model.OPENING,
    0.2: model.TRADING,
    0.88: model.CLOSING,
    0.95: model.POST_TRADING,
}
REAL_DAY = dict(zip((0.0, 0.002, 0.01, 0.03, 0.97, 0.99), DAY.values(), strict=True))
INTERRUPTION_AT = 0.5
TICKS_PER_CYCLE = 200  # at least, so that a paced cycle is even also in a quiet market


class Exchange:
    def __init__(
        self,
        scenario: Scenario,
        config: Config,
        formats: Mapping[str, MessageFormat],
        keeps_history: bool = False,
        start_ns: int = START_NS,
    ) -> None:
        self.scenario, self.config, self.now_ns = scenario, config, start_ns
        self.market, self.network = (Venue if scenario.profile else Market)(scenario, start_ns), Network(scenario)
        self._longest_wait_ns = round(scenario.cycle_ms * 10**6 / TICKS_PER_CYCLE) if scenario.pacing else NIGHT_NS
        self.pause_ns = config.settings.recovery.silence_timeout_ns * 5 // 4
        self.publishers: dict[str, Publisher] = {}
        self.listings = self._listings()
        self.rdi = self._rdi_publisher() if config.rdi_channels else None
        for feed, source in formats.items():
            channels = [channel for channel in (*self.listings.channels, *config.channels) if channel.feed == feed]
            shared = scenario, self.market.products, channels, self.network, Truth(keeps_history)
            if isinstance(source, Release):
                self.publishers[feed] = EobiPublisher(Builder(source, full_capacity=True), *shared)
            else:
                self.publishers[feed] = FAST_PUBLISHERS[feed](Dialect(source), *shared)
        self._with_rdi: list[Publisher] = [*self.publishers.values(), *([self.rdi] if self.rdi else [])]

    def datagrams(self) -> Iterator[Datagram]:
        scenario, network, agenda, gaps = self.scenario, self.network, self._agenda(), gaps_ns(self.scenario)
        early_ns = round(scenario.snapshot_skew_ms * 10**6)
        self._open_day()
        while network.elapsed_s < scenario.seconds:
            while agenda and agenda[-1][0] <= network.elapsed_s:
                agenda.pop()[1]()
            self._wait(next(gaps))
            self._publish(self.market.next_transaction(self.now_ns))
            yield from network.arrivals(self.now_ns - early_ns)
        if scenario.tail_loss:
            self._lose_last_transaction()
        for _ in range(6):  # what is netted goes out, and then the beacons
            self._wait(round(scenario.beacon_ms * 10**6) // 4, with_snapshots=False)
        yield from self.network.arrivals(float("inf"))

    def final_books(self, depth: int | None = None) -> list[Json]:
        return [
            {"feed": feed, "product": i.product.id, "security_id": str(i.security_id), **view_json(view, depth)}
            for feed, publisher in sorted(self.publishers.items())
            for i, view in sorted(publisher.truth.shown.items(), key=lambda item: item[0].security_id)
        ]

    def _listings(self) -> Listings:
        """A feed without a [[channel]] gets groups near RDI's own."""
        config, day = self.config, day_of(self.now_ns)
        like = next((a for channel in config.rdi_channels for a in channel.addresses if a), DEFAULT_GROUP)
        named = {(c.feed, c.is_snapshot): c for c in reversed(config.channels) if c.feed in BOOK_FEEDS}
        channels = [*named.values(), *groups_of_day(like, day, config.feeds - {feed for feed, _ in named})]
        return Listings(self.scenario, day, channels, groups_of_day(like, day, BOOK_FEEDS, is_idle=True))

    def _rdi_publisher(self) -> RdiPublisher:
        period = self.config.period_at(self.now_ns)
        if not (template_set := choose_rdi_templates(load_templates(self.config, period))):
            raise self.config.error(f"{period.key}.paths", "no RDI templates")
        channels = [*self.config.rdi_channels, Channel("rdi", False, (None, None))]
        shared = self.scenario, self.market.products, channels, self.network, Truth(keeps_history=False)
        return RdiPublisher(Dialect(template_set), *shared)

    def _open_day(self) -> None:
        if self.rdi:
            self.rdi.now_ns = max(self.rdi.now_ns, self.now_ns)
            self.rdi.open_day(self.listings)
            self._pause(RDI_LEAD_NS)

    def _agenda(self) -> list[tuple[float, Callable[[], None]]]:
        """What is to happen, last first."""
        scenario = self.scenario
        agenda: list[tuple[float, Callable[[], None]]] = []
        if scenario.whole_day:
            day = REAL_DAY if scenario.profile else DAY
            agenda += [(share * scenario.seconds, partial(self._change_phase, phase)) for share, phase in day.items()]
            agenda.append((INTERRUPTION_AT * scenario.seconds, self._interrupt))
        agenda += [(time, self._fail_over) for time in scenario.failover_at]
        agenda += [(time, self._restart) for time in scenario.restart_at]
        agenda += [(time, self.rdi.restart) for time in scenario.rdi_failover_at if self.rdi]
        agenda += [(time, partial(self._pause, self.pause_ns)) for time in scenario.silence_at]
        agenda += [(time, self._start_new_day) for time in scenario.new_day_at]
        return sorted(agenda, key=lambda item: -item[0])

    def _wait(self, duration_ns: int, with_snapshots: bool = True) -> None:
        while duration_ns > self._longest_wait_ns:
            self._wait(self._longest_wait_ns, with_snapshots)
            duration_ns -= self._longest_wait_ns
        self.network.elapsed_s += duration_ns / 10**9
        self.now_ns += duration_ns
        for publisher in self._with_rdi:
            publisher.tick(self.now_ns, with_snapshots)

    def _pause(self, duration_ns: int) -> None:
        """Time passes outside the scenario's count, and nothing is sent."""
        self.now_ns += duration_ns
        for publisher in self._with_rdi:
            publisher.now_ns = max(publisher.now_ns, self.now_ns)

    def _publish(self, transaction: Transaction) -> None:
        if transaction.facts:
            transaction.close()
            for publisher in self._with_rdi:
                publisher.publish(transaction)

    def _fail_over(self) -> None:
        if not all(publisher.can_fail_over for publisher in self.publishers.values()):  # for those it is a restart
            self._pause(round(self.scenario.restart_ms * 10**6))
        for publisher in self.publishers.values():
            publisher.fail_over()

    def _restart(self) -> None:
        self._pause(round(self.scenario.restart_ms * 10**6))
        for publisher in self.publishers.values():
            publisher.restart()

    def _change_phase(self, phase: Phase) -> None:
        for product in self.market.products:
            self._publish(self.market.end_open_auctions(product, self.now_ns))
            self._pause(1000)
            self._publish(self.market.change_phase(product, phase, self.now_ns))

    def _interrupt(self) -> None:
        self._pause(1000)
        transaction = Transaction(self.market.products[0], self.now_ns)
        self.market.interrupt(transaction, transaction.product.instruments[0])
        self._publish(transaction)

    def _start_new_day(self) -> None:
        self._pause(NIGHT_NS)
        self.market.start_new_day(self.now_ns)
        self.listings = self._listings()
        for channel in self.listings.channels:
            if publisher := self.publishers.get(channel.feed):
                publisher.channels[channel.is_snapshot] = channel
        if self.rdi:
            self.rdi.start_new_day()
        self._open_day()
        for publisher in self.publishers.values():
            publisher.start_new_day()

    def _lose_last_transaction(self) -> None:
        self._pause(1000)
        transaction = Transaction(self.market.products[0], self.now_ns)
        transaction.facts.append(model.Request(transaction.product.instruments[0], "QuoteRequest", 0, 1))
        self.network.is_cut = True
        self._publish(transaction)
        self.network.is_cut = False
