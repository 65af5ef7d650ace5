"""Publishes the market on EOBI."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from feedhandler.eobi.model import PACKET_HEADER
from feedhandler.eobi.structs import Builder
from feedhandler.feeds.eobi import LAST_RELEASE_WITH_FAILOVER
from feedhandler.simulator import model
from feedhandler.simulator.announcements import ACTIVE, announcements, session_fields
from feedhandler.simulator.book import Order
from feedhandler.simulator.model import (
    CONTINUOUS,
    AllDeleted,
    Instrument,
    Match,
    OrderChange,
    Product,
    Trade,
    Transaction,
    View,
)
from feedhandler.simulator.publisher import MAX_DATAGRAM_SIZE, Message, Publisher, Sender
from feedhandler.simulator.truth import PublicTrade

HEADER_SIZE = 32
PARTITION = 2  # a channel never spans partitions
CALL_AUCTION = 7
AUCTION_SUB_TYPES = {model.OPENING_AUCTION: 1, model.CLOSING_AUCTION: 2, model.VOLATILITY_AUCTION: 4}
LAST_PRICE, VOLUME = 2, 66


class EobiPublisher(Publisher):
    feed = "eobi"

    def __init__(self, builder: Builder, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.builder = builder
        self.can_fail_over = builder.release.version <= LAST_RELEASE_WITH_FAILOVER

    def partition_of(self, product: Product) -> int:
        return PARTITION

    def view_of(self, instrument: Instrument) -> View:
        return replace(instrument.view(), implied=(None, None))

    def pack(self, sender: Sender, product: Product, messages: list[Message], is_snapshot: bool) -> Iterator[bytes]:
        bodies = [b""]
        for name, values in messages:
            message = self.builder.build(name, values)
            # A summary leaves at once, so units of work span datagrams.
            if bodies[-1] and HEADER_SIZE + len(bodies[-1]) + len(message) > MAX_DATAGRAM_SIZE:
                bodies.append(b"")
            bodies[-1] += message
            if name == "ExecutionSummary":
                bodies.append(b"")
        bodies = [body for body in bodies if body]
        for number, body in enumerate(bodies, 1):
            seq = self.next_packet(sender, is_snapshot)
            header = {"ApplSeqNum": seq, "MarketSegmentID": product.id, "PartitionID": PARTITION}
            header |= {"CompletionIndicator": number == len(bodies), "ApplSeqResetIndicator": seq <= 3}
            yield self.builder.build(PACKET_HEADER, header | {"TransactTime": self.now_ns}) + body

    def publish(self, transaction: Transaction) -> None:
        product, time_ns, known = transaction.product, transaction.time_ns, self.builder.release.ids
        messages: list[Message] = []
        for fact in transaction.facts:
            if isinstance(fact, OrderChange | AllDeleted | Match | Trade):
                identity = {"SecurityID": fact.instrument.security_id, "TransactTime": time_ns}
                identity |= dict.fromkeys(("RequestTime", "TrdRegTSTimeIn"), time_ns - 9000)
                messages += [(name, identity | values) for name, values in self._market_messages(fact, time_ns)]
            for name, values, _ in announcements(product, fact, time_ns, "MassInstrumentStateChange" in known):
                messages.append(
                    (name.replace("ComplexInstrumentUpdate", "AddComplexInstrument"), values | {"LastFragment": 1})
                )
        views = {instrument: self.view_of(instrument) for instrument in transaction.touched()}
        for instrument, view in views.items():
            old = self.truth.shown.get(instrument, View(state=0))
            has_new_state = view.state != old.state
            if has_new_state or (view.state != CONTINUOUS and (view.sides, view.auction) != (old.sides, old.auction)):
                messages += self._book(instrument, view, "OrderAdd", time_ns)
        messages = [self.numbered(product, name, values) for name, values in messages if name in known]
        for instrument, view in views.items():
            if view != self.truth.shown.get(instrument):
                self.show(instrument, view)
        self.send(product, messages)

    def _market_messages(self, fact: OrderChange | AllDeleted | Match | Trade, time_ns: int) -> Iterator[Message]:
        is_visible = fact.instrument.state == CONTINUOUS
        match fact:
            case AllDeleted() if is_visible:
                yield "OrderMassDelete", {}
            case OrderChange(_, before, after, keeps_place) if is_visible:
                if before and after:
                    previous = {"TrdRegTSPrevTimePriority": before.priority_ns, "PrevPrice": before.price}
                    name = "OrderModifySamePrio" if keeps_place else "OrderModify"
                    yield name, _order(after) | previous | {"PrevDisplayQty": before.quantity}
                elif order := before or after:
                    yield "OrderAdd" if after else "OrderDelete", _order(order)
            case Match():
                yield from self._match(fact, time_ns)
            case Trade(instrument, match_id, price, quantity, auction_state, off_book, is_reversal):
                values = {"TrdMatchID": match_id, "LastPx": price, "LastQty": quantity, "MDOriginType": 0, "TrdType": 1}
                values |= {"MatchType": CALL_AUCTION, "MatchSubType": AUCTION_SUB_TYPES.get(auction_state or 0)}
                name = "TradeReversal" if is_reversal else "TESTradeReport" if off_book else "TradeReport"
                if not is_reversal and name in self.builder.release.ids:
                    self.truth.note_trade(PublicTrade(instrument.security_id, match_id, price, quantity, off_book))
                yield name, values

    def _match(self, match: Match, time_ns: int) -> Iterator[Message]:
        security_id, steps = match.instrument.security_id, match.steps
        hidden = sum(step.hidden for step in steps)
        if match.aggressor is not None:
            summary = {"LastQty": sum(step.quantity for step in steps), "LastPx": steps[-1].price, "ExecID": time_ns}
            summary |= dict.fromkeys(("AggressorTime", "AggressorTimestamp"), time_ns - 2000)
            yield "ExecutionSummary", summary | {"AggressorSide": match.aggressor + 1, "RestingHiddenQty": hidden}
        for step in steps:
            for fill in step.fills:
                name = "FullOrderExecution" if fill.quantity == fill.order.quantity else "PartialOrderExecution"
                yield (
                    name,
                    _order(fill.order) | {"TrdMatchID": step.match_id, "LastQty": fill.quantity, "LastPx": step.price},
                )
            # The feed does not say in which of several steps the hidden quantity traded.
            quantity = step.quantity if len(steps) == 1 else step.quantity - step.hidden
            self.truth.note_trade(PublicTrade(security_id, step.match_id, step.price, quantity))
        if hidden and len(steps) > 1:
            self.truth.note_trade(PublicTrade(security_id, None, steps[-1].price, hidden))

    def _book(self, instrument: Instrument, view: View, order_message: str, time_ns: int) -> list[Message]:
        """All that is visible of a book."""
        identity = {"SecurityID": instrument.security_id, "TransactTime": time_ns}
        if view.state == CONTINUOUS:
            zigzag = (order for pair in zip_longest(*instrument.book.sides) for order in pair if order)
            return [(order_message, identity | _order(order)) for order in zigzag]
        if view.auction is not None:
            return [("AuctionClearingPrice", identity | {"LastPx": view.auction})]
        best = {name: side[0][0] for name, side in zip(("BidPx", "OfferPx"), view.sides, strict=True) if side}
        if view.state in model.AUCTIONS:
            return [("AuctionBBO", identity | best)]
        return [("TopOfBook", identity | best)] if instrument.product.phase is model.POST_TRADING else []

    def snapshot_cycle(self) -> Iterator[None]:
        seq = 0
        for product in self.products:
            summary = {"LastMsgSeqNumProcessed": self.seqs[product], "FastMarketIndicator": 0}
            messages: list[Message] = [("ProductSummary", summary | session_fields(product))]
            for instrument in product.instruments:
                book = self._book(instrument, self.view_of(instrument), "SnapshotOrder", self.now_ns)
                messages += [
                    self._instrument_summary(instrument, sum(name == "SnapshotOrder" for name, _ in book)),
                    *book,
                ]
            self.send_snapshot(product, [(name, v | {"MsgSeqNum": n}) for n, (name, v) in enumerate(messages, seq)])
            seq += len(messages)
            yield

    def _instrument_summary(self, instrument: Instrument, order_count: int) -> Message:
        entries: list[dict[str, Any]] = [{"MDEntryType": VOLUME, "MDEntrySize": instrument.volume, "MDOriginType": 0}]
        if last := instrument.last_trade:
            entries.append({"MDEntryType": LAST_PRICE, "MDEntryPx": last[0], "MDEntrySize": last[1], "MDOriginType": 0})
        return "InstrumentSummary", {
            "SecurityID": instrument.security_id,
            "LastUpdateTime": self.now_ns,
            "TotNoOrders": order_count,
            "SecurityStatus": ACTIVE,
            "SecurityTradingStatus": instrument.state,
            "FastMarketIndicator": 0,
            "ProductComplex": instrument.kind,
            "MDInstrumentEntryGrp": entries,
        }

    def publish_afresh(self, product: Product, is_new_day: bool) -> None:
        for instrument in product.instruments:
            book = self._book(instrument, self.view_of(instrument), "OrderAdd", self.now_ns)
            self.send(product, [self.numbered(product, name, values) for name, values in book])

    def beacon(self, product: Product) -> Message:
        return "Heartbeat", {"LastMsgSeqNumProcessed": self.seqs[product]}


def _order(order: Order) -> dict[str, Any]:
    return {
        "TrdRegTSTimePriority": order.priority_ns,
        "DisplayQty": order.quantity,
        "Side": order.side + 1,
        "Price": order.price,
    }
