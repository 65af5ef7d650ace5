"""Publishes Market Signals and the Extended Market Data Service."""

from collections.abc import Iterator
from typing import Any

from feedhandler.simulator import model
from feedhandler.simulator.book import BUY
from feedhandler.simulator.depth_publishers import DepthPublisher
from feedhandler.simulator.ioc_indicator import OBSERVATION_NS, IocIndicator, IocOrder, Observation
from feedhandler.simulator.model import Instrument, Match, OrderChange, PhaseChange, Product, Transaction
from feedhandler.simulator.publisher import Message

IOC_INDICATOR = {  # Market Signals 3.1 and appendix A
    "MDStatisticID": 480,
    "MDStatisticStatus": 1,
    "MDStatisticName": "IOC_IND",
    "MDStatisticDesc": "Eurex IOC Liquidity Indicator for Options",
    "MDStatisticFrequencyPeriod": 0,
    "MDStatisticIntervalPeriod": OBSERVATION_NS // 10**6,
    "MDStatisticIntervalUnit": 3,
    "MDStatisticType": 6,
    "MDStatisticScope": 5,
    "TimeInForce": 3,
    "MDStatsAttribGrp": [{"MDStatAttributeType": kind} for kind in (2, 3, 4, 5)],
}
# The MDReportEvent that starts a cycle. The next number ends it.
OPEN_INTEREST_CYCLE, SETTLEMENT_CYCLE, DEFINITION_CYCLE = 7, 9, 11
FINAL, THEORETICAL = 1, 2  # SettlPriceType
BUSINESS_UNITS, SESSIONS = 6, 2


class BooklessPublisher(DepthPublisher):
    """One sender and FAST framing, without books or beacons."""

    def partition_of(self, product: Product) -> int:
        return 0

    def remember(self, product: Product) -> None:
        pass

    def publish_afresh(self, product: Product, is_new_day: bool) -> None:
        pass

    def cycle(self, start_event: int, messages: dict[Product, list[Message]]) -> Iterator[None]:
        """On the snapshot channel, if there is one."""
        send, first = self.send_snapshot if True in self.channels else self.send, self.products[0]
        start = {"MDReportEvent": start_event, "MDReportCount": sum(map(len, messages.values()))}
        send(first, [("MarketDataReport", start | {"TransactTime": self.now_ns})])
        for product, own_messages in messages.items():
            send(product, own_messages)
            yield
        send(first, [("MarketDataReport", {"MDReportEvent": start_event + 1, "TransactTime": self.now_ns})])


class SignalsPublisher(BooklessPublisher):
    feed = "signals"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.indicators: dict[Instrument, IocIndicator] = {}  # those with an observation under way

    def publish(self, transaction: Transaction) -> None:
        """An aggressor that leaves nothing in the book is taken for an IOC order, and rivals come too late."""
        if any(isinstance(fact, OrderChange) for fact in transaction.facts):
            return
        for fact in transaction.facts:
            if isinstance(fact, Match) and fact.aggressor is not None and not fact.instrument.legs:
                indicator = self.indicators.setdefault(fact.instrument, IocIndicator())
                side, price, time_ns = fact.aggressor, fact.steps[-1].price, transaction.time_ns
                indicator.observe(IocOrder(time_ns, *self._some_session(), side, price, 0, fact.steps))
                for _ in range(self.random.randint(0, 4)):
                    time_ns += self.random.randrange(OBSERVATION_NS // 3)
                    limit = price + self.random.choice((-1, 0, 0, 0, 1)) * fact.instrument.ladder.tick
                    indicator.observe(IocOrder(time_ns, *self._some_session(), side, limit, self.random.randint(1, 99)))

    def tick(self, now_ns: int, with_snapshots: bool = True) -> None:
        super().tick(now_ns, with_snapshots and True in self.channels)
        for instrument, indicator in list(self.indicators.items()):
            for observation in indicator.results(now_ns):
                self.send(instrument.product, [self._update(instrument, observation)])
            if not indicator.observations:
                del self.indicators[instrument]

    def snapshot_cycle(self) -> Iterator[None]:
        name = "MarketDataStatisticsReferenceData"
        return self.cycle(
            DEFINITION_CYCLE,
            {product: [self._report(name, i, IOC_INDICATOR) for i in _outrights(product)] for product in self.products},
        )

    def _some_session(self) -> tuple[int, int]:
        return self.random.randrange(BUSINESS_UNITS), self.random.randrange(SESSIONS)

    def _update(self, instrument: Instrument, observation: Observation) -> Message:
        step, side = observation.step, 1 if observation.trigger.side == BUY else 2
        attributes = {2: f"{step.price:f}", 3: step.quantity, 4: step.match_id, 5: side}
        statistic = {
            "MDStatisticID": IOC_INDICATOR["MDStatisticID"],
            "MDStatisticTime": observation.end_ns,
            "MDStatisticValue": observation.liquidity,
            "MDStatsAttribGrp": [
                {"MDStatAttributeType": kind, "MDStatAttributeValue": str(value)} for kind, value in attributes.items()
            ],
        }
        return self._report("MarketDataStatisticsUpdate", instrument, statistic)

    def _report(self, name: str, instrument: Instrument, statistic: dict[str, Any]) -> Message:
        values = {"MDStatisticRptID": "0", "SecurityExchange": "XEUR", "SecurityID": str(instrument.security_id)}
        return name, values | {"MDStatisticRptGrp": [statistic], "TransactTime": self.now_ns}


class EmdsPublisher(BooklessPublisher):
    """Final prices when trading ends, and cycles of theoretical ones until then. Every trade opens a position."""

    feed = "emds"

    def publish(self, transaction: Transaction) -> None:
        product = transaction.product
        if product.phase is model.POST_TRADING and any(isinstance(fact, PhaseChange) for fact in transaction.facts):
            self.send(product, self._settlements(product))

    def snapshot_cycle(self) -> Iterator[None]:
        yield from self.cycle(SETTLEMENT_CYCLE, {product: self._settlements(product) for product in self.products})
        yield from self.cycle(OPEN_INTEREST_CYCLE, {product: self._open_interest(product) for product in self.products})

    def _settlements(self, product: Product) -> list[Message]:
        entry = {"MDEntryType": 6, "SettlPriceType": FINAL if product.phase is model.POST_TRADING else THEORETICAL}
        return [
            self._refresh("Settlement", i, entry | {"MDEntryPx": i.last_trade[0] if i.last_trade else i.ladder.middle})
            for i in _outrights(product)
        ]

    def _open_interest(self, product: Product) -> list[Message]:
        return [
            self._refresh("AdjustedOpenInterest", i, {"MDEntryType": "C", "MDEntrySize": i.volume})
            for i in _outrights(product)
        ]

    def _refresh(self, name: str, instrument: Instrument, entry: dict[str, Any]) -> Message:
        return name, {"SecurityID": instrument.security_id, "MDFullGrp": [entry | {"MDEntryTime": self.now_ns}]}


def _outrights(product: Product) -> list[Instrument]:
    return product.instruments[: product.simple_count]
