"""Publishes the market on EOBI."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from itertools import zip_longest
from typing import Any

from feedhandler.eobi.builder import Builder
from feedhandler.eobi.model import PACKET_HEADER
from feedhandler.feeds.eobi import LAST_RELEASE_WITH_FAILOVER
from feedhandler.simulator import model
from feedhandler.simulator.announcements import ACTIVE, ANNOUNCED, announcements, session_fields
from feedhandler.simulator.book import Fill, Order
from feedhandler.simulator.model import (
    CONTINUOUS,
    AllDeleted,
    Auction,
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
STATISTICS = {"R": 4, "AX": 7, "AY": 8, "BD": 101}  # MDEntryType, by EMDI's TradeCondition
SURPLUS_SIDES = (7, 8)  # SecurityTradingStatus in an Auction Clearing Price
MARKET_ORDER = 1
UNKNOWN = View(state=0)


class EobiPublisher(Publisher):
    feed = "eobi"

    def __init__(self, builder: Builder, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.builder = builder
        self.can_fail_over = builder.release.version <= LAST_RELEASE_WITH_FAILOVER

    def partition_of(self, product: Product) -> int:
        return PARTITION

    def view_of(self, instrument: Instrument) -> View:
        return instrument.view_by_order()

    def transmit(self, sender: Sender, product: Product, messages: list[Message], is_snapshot: bool) -> None:
        *bodies, last = self._bodies(messages)
        for body in bodies:
            self._send_body(sender, product, body, False, is_snapshot)
        self._send_body(sender, product, last, True, is_snapshot)

    def _bodies(self, messages: list[Message]) -> list[bytes]:
        bodies: list[bytes] = []
        room = 0
        for name, values in messages:
            message = self.builder.build(name, values)
            if len(message) > room:
                bodies.append(message)
                room = MAX_DATAGRAM_SIZE - HEADER_SIZE
            else:
                bodies[-1] += message
            # A summary leaves at once, so units of work span datagrams.
            room = 0 if name == "ExecutionSummary" else room - len(message)
        return bodies

    def _send_body(self, sender: Sender, product: Product, body: bytes, is_last: bool, is_snapshot: bool) -> None:
        seq = self.next_packet(sender, is_snapshot)
        header = {
            "ApplSeqNum": seq,
            "MarketSegmentID": product.id,
            "PartitionID": PARTITION,
            "CompletionIndicator": is_last,
            "ApplSeqResetIndicator": seq <= 3,
            "TransactTime": self.now_ns,
        }
        self.carry(sender, self.builder.build(PACKET_HEADER, header) + body, is_snapshot)

    def publish(self, transaction: Transaction) -> None:
        product, time_ns, known = transaction.product, transaction.time_ns, self.builder.release.ids
        messages: list[Message] = []
        for fact in transaction.facts:
            if isinstance(fact, ANNOUNCED):
                for name, values, _ in announcements(product, fact, time_ns, "MassInstrumentStateChange" in known):
                    name = name.replace("ComplexInstrumentUpdate", "AddComplexInstrument")
                    messages.append((name, values | {"LastFragment": 1}))
                continue
            for name, values in self._market_messages(fact, time_ns):
                values["SecurityID"], values["TransactTime"] = fact.instrument.security_id, time_ns
                values["RequestTime"] = values["TrdRegTSTimeIn"] = time_ns - 9000
                messages.append((name, values))
        changed = []
        for instrument in transaction.touched:
            old, view = self.truth.shown.get(instrument, UNKNOWN), instrument.view_by_order()
            if view != old:
                changed.append((instrument, view))
                if view.state != CONTINUOUS or old.state != CONTINUOUS:
                    messages += self._outside_continuous_trading(instrument, old, view, time_ns)
        messages = [self.numbered(product, name, values) for name, values in messages if name in known]
        for instrument, view in changed:
            self.show(instrument, view)
        self.send(product, messages)

    def _outside_continuous_trading(self, instrument: Instrument, old: View, view: View, time_ns: int) -> list[Message]:
        if view.is_open_auction:
            is_news = _clearing_price(view.auction) != _clearing_price(old.auction)
            identity = {"SecurityID": instrument.security_id, "TransactTime": time_ns}
            return [("AuctionClearingPrice", identity | _clearing_price(view.auction))] if is_news else []
        # The orders of an open auction were visible all along, and are not published again.
        if old.is_open_auction or (view.state, view.sides, view.auction) == (old.state, old.sides, old.auction):
            return []
        return self._book(instrument, view, "OrderAdd", time_ns)

    def _market_messages(self, fact: OrderChange | AllDeleted | Match | Trade, time_ns: int) -> Iterator[Message]:
        is_visible = fact.instrument.state == CONTINUOUS or fact.instrument.is_open_auction
        match fact:
            case OrderChange() if is_visible:
                before, after = fact.before, fact.after
                if before and after:
                    values = _order(after)
                    values["TrdRegTSPrevTimePriority"], values["PrevPrice"] = before.priority_ns, before.price
                    values["PrevDisplayQty"] = before.quantity
                    yield "OrderModifySamePrio" if fact.keeps_place else "OrderModify", values
                elif order := before or after:
                    yield "OrderAdd" if after else "OrderDelete", _order(order)
            case AllDeleted() if is_visible:
                yield "OrderMassDelete", {}
            case Match():
                yield from self._match(fact, time_ns)
            case Trade(instrument, match_id, price, quantity, auction_state, off_book, is_reversal):
                for fill in fact.open_fills:
                    yield _execution(fill, match_id, price)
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
                yield _execution(fill, step.match_id, step.price)
            # The feed does not say in which of several steps the hidden quantity traded.
            quantity = step.quantity if len(steps) == 1 else step.quantity - step.hidden
            self.truth.note_trade(PublicTrade(security_id, step.match_id, step.price, quantity))
        if hidden and len(steps) > 1:
            self.truth.note_trade(PublicTrade(security_id, None, steps[-1].price, hidden))

    def _book(self, instrument: Instrument, view: View, order_message: str, time_ns: int) -> list[Message]:
        """All that is visible of a book."""
        identity = {"SecurityID": instrument.security_id, "TransactTime": time_ns}
        messages = []
        if view.state == CONTINUOUS or view.is_open_auction:
            zigzag = (order for pair in zip_longest(*instrument.book.sides) for order in pair if order)
            messages = [(order_message, identity | _order(o)) for o in (*instrument.book.market_orders, *zigzag)]
        if view.auction and view.auction.price is not None:
            return [*messages, ("AuctionClearingPrice", identity | _clearing_price(view.auction))]
        if view.state == CONTINUOUS or view.is_open_auction:
            return messages
        best: dict[str, Any] = {}
        for name, levels in zip(("Bid", "Offer"), view.sides, strict=True):
            best |= {f"{name}Px": levels[0][0], f"{name}Size": levels[0][1]} if levels else {}
        if view.state in model.AUCTIONS:
            return [("AuctionBBO", identity | best)]
        return [("TopOfBook", identity | best)] if instrument.product.phase is model.POST_TRADING else []

    def snapshot_cycle(self) -> Iterator[None]:
        seq = 0
        for product, share in self.shares_of_cycle():
            summary = {"LastMsgSeqNumProcessed": self.seqs[product], "FastMarketIndicator": 0}
            messages: list[Message] = [("ProductSummary", summary | session_fields(product))]
            for instrument in product.instruments:
                book = self._book(instrument, self.view_of(instrument), "SnapshotOrder", self.now_ns)
                messages += [
                    self._instrument_summary(instrument, sum(name == "SnapshotOrder" for name, _ in book)),
                    *book,
                ]
            for _, values in messages:
                values["MsgSeqNum"], seq = seq, seq + 1
            bodies, send = self._bodies(messages), partial(self._send_body, self.senders[PARTITION], product)
            pieces: list[Callable[[], None]] = [
                partial(send, body, number == len(bodies), True) for number, body in enumerate(bodies, 1)
            ]
            self.send_in_turn(product, share, pieces)
            yield

    def _instrument_summary(self, instrument: Instrument, order_count: int) -> Message:
        entries: list[dict[str, Any]] = [{"MDEntryType": VOLUME, "MDEntrySize": instrument.volume, "MDOriginType": 0}]
        if last := instrument.last_trade:
            entries.append({"MDEntryType": LAST_PRICE, "MDEntryPx": last[0], "MDEntrySize": last[1], "MDOriginType": 0})
        for condition, price in (instrument.statistics or {}).items():
            entries.append({"MDEntryType": STATISTICS[condition], "MDEntryPx": price, "MDOriginType": 0})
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
        "OrdType": MARKET_ORDER if order.price is None else None,
    }


def _execution(fill: Fill, match_id: int, price: Decimal) -> Message:
    name = "FullOrderExecution" if fill.quantity == fill.order.quantity else "PartialOrderExecution"
    return name, _order(fill.order) | {"TrdMatchID": match_id, "LastQty": fill.quantity, "LastPx": price}


def _clearing_price(auction: Auction | None) -> dict[str, Any]:
    """An open book that is no longer crossed has one without a price."""
    if not auction or auction.price is None:
        return {}
    values: dict[str, Any] = {"LastPx": auction.price, "LastQty": auction.quantity}
    if auction.surplus:
        values |= {"SecurityTradingStatus": SURPLUS_SIDES[auction.surplus[0]], "ImbalanceQty": auction.surplus[1]}
    return values
