"""Plays a scenario: the market trades, each configured feed publishes it, and the network delivers."""

import random
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from feedhandler.capture.frames import Datagram
from feedhandler.config import Config
from feedhandler.eobi.model import Release
from feedhandler.eobi.structs import Builder
from feedhandler.handler import MessageFormat
from feedhandler.outputs.view import Json
from feedhandler.simulator import model
from feedhandler.simulator.depth_publishers import EmdiPublisher, MdiPublisher
from feedhandler.simulator.dialect import Dialect
from feedhandler.simulator.eobi_publisher import EobiPublisher
from feedhandler.simulator.market import Market
from feedhandler.simulator.model import Phase, Transaction
from feedhandler.simulator.network import Network
from feedhandler.simulator.publisher import BEACON_NS, Publisher
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import Truth, view_json

START_NS = 1_782_889_200 * 10**9  # 1 July 2026, 07:00 UTC
NIGHT_NS = 14 * 3600 * 10**9
# When each phase begins, as a share of the scenario's time.
DAY = {
    0.0: model.START_OF_DAY,
    0.01: model.PRE_TRADING,
    0.12: model.OPENING,
    0.2: model.TRADING,
    0.88: model.CLOSING,
    0.95: model.POST_TRADING,
}
INTERRUPTION_AT = 0.5


class Exchange:
    def __init__(
        self,
        scenario: Scenario,
        config: Config,
        formats: Mapping[str, MessageFormat],
        keeps_history: bool = False,
        start_ns: int = START_NS,
    ) -> None:
        self.scenario, self.now_ns = scenario, start_ns
        self.market, self.network = Market(scenario, start_ns), Network(scenario)
        self.pause_ns = config.settings.recovery.silence_timeout_ns * 5 // 4
        self.on_transaction: Callable[[Transaction], None] = lambda _: None
        self.publishers: dict[str, Publisher] = {}
        for feed, source in formats.items():
            channels = [channel for channel in config.channels if channel.feed == feed]
            shared = scenario, self.market.products, channels, self.network, Truth(keeps_history)
            if isinstance(source, Release):
                self.publishers[feed] = EobiPublisher(Builder(source, full_capacity=True), *shared)
            else:
                self.publishers[feed] = (EmdiPublisher if feed == "emdi" else MdiPublisher)(Dialect(source), *shared)

    def datagrams(self) -> Iterator[Datagram]:
        scenario, agenda = self.scenario, self._agenda()
        pace = random.Random(f"pace {scenario.seed}")
        early_ns = scenario.snapshot_skew_ms * 10**6
        while self.network.elapsed_s < scenario.seconds:
            while agenda and agenda[-1][0] <= self.network.elapsed_s:
                agenda.pop()[1]()
            self._wait(1000 + round(pace.expovariate(scenario.rate) * 10**9))
            self._publish(self.market.next_transaction(self.now_ns))
            yield from self.network.arrivals(self.now_ns - early_ns)
        if scenario.tail_loss:
            self._lose_last_transaction()
        for _ in range(6):  # what is netted goes out, and then the beacons
            self._wait(BEACON_NS // 4, with_snapshots=False)
        yield from self.network.arrivals(float("inf"))

    def final_books(self, depth: int | None = None) -> list[Json]:
        return [
            {"feed": feed, "product": i.product.id, "security_id": str(i.security_id), **view_json(view, depth)}
            for feed, publisher in sorted(self.publishers.items())
            for i, view in sorted(publisher.truth.shown.items(), key=lambda item: item[0].security_id)
        ]

    def _agenda(self) -> list[tuple[float, Callable[[], None]]]:
        """What is to happen, last first."""
        scenario = self.scenario
        agenda: list[tuple[float, Callable[[], None]]] = []
        if scenario.whole_day:
            agenda += [(share * scenario.seconds, partial(self._change_phase, phase)) for share, phase in DAY.items()]
            agenda.append((INTERRUPTION_AT * scenario.seconds, self._interrupt))
        agenda += [(time, partial(self._each_publisher, Publisher.fail_over)) for time in scenario.failover_at]
        agenda += [(time, partial(self._each_publisher, Publisher.restart)) for time in scenario.restart_at]
        agenda += [(time, partial(self._pause, self.pause_ns)) for time in scenario.silence_at]
        agenda += [(time, self._start_new_day) for time in scenario.new_day_at]
        return sorted(agenda, key=lambda item: -item[0])

    def _wait(self, duration_ns: int, with_snapshots: bool = True) -> None:
        self.network.elapsed_s += duration_ns / 10**9
        self._pause(duration_ns)
        for publisher in self.publishers.values():
            publisher.tick(self.now_ns, with_snapshots)

    def _pause(self, duration_ns: int) -> None:
        """Time passes outside the scenario's count, and nothing is sent."""
        self.now_ns += duration_ns
        for publisher in self.publishers.values():
            publisher.now_ns = max(publisher.now_ns, self.now_ns)

    def _publish(self, transaction: Transaction) -> None:
        if transaction.facts:
            self._each_publisher(lambda publisher: publisher.publish(transaction))
            self.on_transaction(transaction)

    def _each_publisher(self, act: Callable[[Publisher], None]) -> None:
        for publisher in self.publishers.values():
            act(publisher)

    def _change_phase(self, phase: Phase) -> None:
        for product in self.market.products:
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
        self._each_publisher(Publisher.start_new_day)

    def _lose_last_transaction(self) -> None:
        self._pause(1000)
        transaction = Transaction(self.market.products[0], self.now_ns)
        transaction.facts.append(model.Request(transaction.product.instruments[0], "QuoteRequest", 0, 1))
        self.network.is_cut = True
        self._publish(transaction)
        self.network.is_cut = False
