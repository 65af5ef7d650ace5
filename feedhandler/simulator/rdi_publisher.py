"""Publishes the listings on RDI (EMDI 9.2)."""

from collections.abc import Iterator
from typing import Any

from feedhandler.simulator.listings import Listings
from feedhandler.simulator.model import Creation, Transaction
from feedhandler.simulator.publisher import MAX_DATAGRAM_SIZE, Message
from feedhandler.simulator.statistics_publishers import BooklessPublisher

START, END = 1, 2  # MDReportEvent
DATAGRAMS_AT_ONCE = 4
MAX_BODY_SIZE = MAX_DATAGRAM_SIZE - 24  # less the packet header and the reset


class RdiPublisher(BooklessPublisher):
    feed = "rdi"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.listings: Listings
        self._bodies: list[bytes] = []  # the datagrams of the start of the day, without their headers
        self._initial_count = 0
        self._incrementals: list[Message] = []

    def open_day(self, listings: Listings) -> None:
        """Sends a whole cycle at once, as RDI starts before the market does."""
        self.listings = listings
        self._list_afresh()
        for _ in self.snapshot_cycle():
            pass
        self._next_cycle_ns = self.now_ns + round(self.scenario.cycle_ms * 10**6)

    def restart(self) -> None:
        """EMDI 9.2.2, 9.2.6: the new sender counts what was added so far among the messages of the start of the day."""
        super().restart()
        self._list_afresh()

    def publish(self, transaction: Transaction) -> None:
        for fact in transaction.facts:
            if isinstance(fact, Creation):
                name, fields = self.listings.instrument(fact.instrument)
                self._incrementals.append((name, fields))
                self.send(transaction.product, [(name, fields | {"MsgSeqNum": len(self._incrementals)})])

    def snapshot_cycle(self) -> Iterator[None]:
        added = [
            (name, fields | {"MsgSeqNum": seq})
            for seq, (name, fields) in enumerate(self._incrementals, self._initial_count + 1)
        ]
        last_seq, products = self._initial_count + len(added), len(self.products) + self.scenario.idle_products
        counters = {"MDReportCount": self._initial_count, "LastMsgSeqNumProcessed": last_seq}
        counters |= {"TotNoMarketSegmentReports": products, "TotNoInstrumentReports": last_seq - products}
        self.send_snapshot(self.products[0], [self._report(START, counters)])
        for count, body in enumerate(self._bodies, 1):
            payload = self._header(self.senders[0], is_snapshot=True) + body
            self.network.carry(self.channels[True], payload, self.now_ns, first_service=0)
            if count % DATAGRAMS_AT_ONCE == 0:
                self.spend(DATAGRAMS_AT_ONCE / len(self._bodies))
                yield
        self.send_snapshot(self.products[0], [*added, self._report(END, {})])

    def _report(self, event: int, counters: dict[str, int]) -> Message:
        fields = {"MDReportEvent": event, "MarketID": self.listings.market, "TransactTime": self.now_ns}
        return "MarketDataReport", fields | counters

    def _list_afresh(self) -> None:
        """Encodes once what every cycle repeats: a market of full size takes a while."""
        self._initial_count, self._incrementals, self._bodies = 0, [], []
        encoder, body = self.dialect.encoder, b""
        encoder.reset()
        for name, fields in self.listings.messages(self.products):
            self._initial_count += 1
            numbered = fields | {"MsgSeqNum": self._initial_count}
            if len(body) + len(encoded := self.dialect.encode(name, numbered)) > MAX_BODY_SIZE:
                self._bodies.append(body)
                encoder.reset()
                body, encoded = b"", self.dialect.encode(name, numbered)
            body += encoded
        self._bodies.append(body)
