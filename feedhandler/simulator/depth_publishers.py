"""Publishes the market on EMDI and on MDI."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any, TypeAlias

from msgspec.structs import replace

from feedhandler.simulator import model
from feedhandler.simulator.announcements import ANNOUNCED, announcements, session_fields
from feedhandler.simulator.book import BUY
from feedhandler.simulator.depth_entries import DELETE, NEW, TRADE, view_changes, whole_view
from feedhandler.simulator.dialect import Dialect
from feedhandler.simulator.model import Creation, Fact, Instrument, Match, Product, Trade, Transaction, View
from feedhandler.simulator.publisher import MAX_DATAGRAM_SIZE, Message, Publisher, Sender
from feedhandler.simulator.truth import PublicTrade

Entry: TypeAlias = dict[str, Any]

PERFORMANCE_INDICATOR = (9000).to_bytes(4)
MAX_ENTRIES = 48  # in one message, so that it fits a datagram
NETTING_INTERVAL_NS = 10_000_000
AUCTION_TRADE_TYPES = {model.OPENING_AUCTION: 1100, model.VOLATILITY_AUCTION: 1102, model.CLOSING_AUCTION: 1103}


class DepthPublisher(Publisher):
    def __init__(self, dialect: Dialect, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.dialect = dialect

    def book_messages(self, transaction: Transaction) -> list[Message]:
        return []

    def publish(self, transaction: Transaction) -> None:
        product, facts, time_ns = transaction.product, transaction.facts, transaction.time_ns
        for fact in facts:
            if isinstance(fact, ANNOUNCED):
                break
        else:
            self.send(product, self.book_messages(transaction))
            return
        messages = self.announce(product, [fact for fact in facts if isinstance(fact, Creation)], time_ns)
        messages += self.book_messages(transaction)
        messages += self.announce(product, [fact for fact in facts if not isinstance(fact, Creation)], time_ns)
        self.send(product, messages)

    def view_of(self, instrument: Instrument) -> View:
        return instrument.view(self.depth)

    def transmit(self, sender: Sender, product: Product, messages: list[Message], is_snapshot: bool) -> None:
        datagram, encode = b"", self.dialect.encode
        for name, values in messages:
            values["SenderCompID"] = sender.id
            values.setdefault("MarketSegmentID", product.id)
            if datagram and len(longer := datagram + encode(name, values)) <= MAX_DATAGRAM_SIZE:
                datagram = longer
                continue
            if datagram:
                self.carry(sender, datagram, is_snapshot)
            datagram = self._header(sender, is_snapshot) + encode(name, values)
        self.carry(sender, datagram, is_snapshot)

    def _header(self, sender: Sender, is_snapshot: bool) -> bytes:
        seq, encoder = self.next_packet(sender, is_snapshot).to_bytes(4), self.dialect.encoder
        values = {
            "PartitionID": sender.partition,
            "SenderCompID": sender.id,
            "PerformanceIndicator": PERFORMANCE_INDICATOR,
            "PacketSeqNum": seq,
            "PacketSeqNumber": seq,
            "SendingTime": self.now_ns.to_bytes(8),
        }
        encoder.reset()
        return encoder.encode(self.dialect.header, values) + encoder.reset()

    def announce(self, product: Product, facts: list[Fact], time_ns: int) -> list[Message]:
        messages = []
        in_mass = self.dialect.has_message("MassInstrumentStateChange")
        for fact in facts:
            for name, values, instruments in announcements(product, fact, time_ns, in_mass):
                if self.dialect.has_message(name):
                    messages.append(self.numbered(product, name, {"MarketSegmentID": product.id, **values}))
                if isinstance(fact, Creation):
                    self.show(fact.instrument, View(state=0))
                for instrument in instruments:
                    self.show(instrument, replace(self.truth.shown[instrument], state=instrument.state))
        return messages

    def incrementals(self, entries_by_instrument: dict[Instrument, list[Entry]], time_ns: int) -> list[Message]:
        """After each instrument's own entries come those that bring its book up to date."""
        messages: list[Message] = []
        group: list[Entry] = []
        for instrument, entries in entries_by_instrument.items():
            old = self.truth.shown[instrument]
            new = instrument.view(self.depth, old.state)
            if not (entries := entries + view_changes(old, new, self.depth)):
                continue
            if not messages or len(group) + len(entries) > MAX_ENTRIES:
                group = []
                values = {"MarketSegmentID": instrument.product.id, "MDIncGrp": group}
                messages.append(self.numbered(instrument.product, "DepthIncremental", values))
            shared = {"SecurityID": instrument.security_id, "MDEntryTime": time_ns, "MDOriginType": 0}
            for entry in entries:
                group.append(shared | entry)
            self.show(instrument, new)
        return messages

    def statistics(self, instrument: Instrument, message: str, volume: int) -> list[Entry]:
        if not instrument.last_trade:
            return []
        price, quantity = instrument.last_trade
        last: Entry = {"MDUpdateAction": NEW, "MDEntryType": TRADE, "MDEntryPx": price, "MDEntrySize": quantity}
        last |= {"TradeCondition": ["U"]}
        if self.dialect.has_entry_field(message, "TradeVolume"):
            return [last | {"TradeVolume": volume}]
        return [last, {"MDUpdateAction": NEW, "MDEntryType": "B", "MDEntrySize": volume}]

    def snapshot(self, instrument: Instrument, view: View) -> dict[str, Any]:
        entries = whole_view(view) + self.statistics(instrument, "DepthSnapshot", view.volume)
        for condition, price in (instrument.statistics or {}).items():
            entries.append({"MDEntryType": TRADE, "MDEntryPx": price, "TradeCondition": [condition]})
        entries[0] |= session_fields(instrument.product) | {"SecurityTradingStatus": view.state}
        return {
            "MarketSegmentID": instrument.product.id,
            "SecurityID": instrument.security_id,
            "ProductComplex": instrument.kind,
            "LastUpdateTime": self.now_ns,
            "MDSshGrp": [{"MDOriginType": 0} | entry for entry in entries],
        }


class EmdiPublisher(DepthPublisher):
    feed = "emdi"
    can_fail_over = True

    def book_messages(self, transaction: Transaction) -> list[Message]:
        entries: dict[Instrument, list[Entry]] = {}
        for instrument in transaction.touched:
            entries[instrument] = []
        for fact in transaction.facts:
            if isinstance(fact, (Match, Trade)):
                entries[fact.instrument] += self._trade_entries(fact, transaction.time_ns)
        return self.incrementals(entries, transaction.time_ns)

    def _trade_entries(self, fact: Match | Trade, time_ns: int) -> Iterator[Entry]:
        security_id = fact.instrument.security_id
        details: list[tuple[PublicTrade, Entry]] = []
        if isinstance(fact, Match):
            for step, conditions in zip(fact.steps, fact.conditions, strict=True):
                resting, incoming = ("Sell", "Buy") if fact.aggressor == BUY else ("Buy", "Sell")
                sides = {f"NumberOf{resting}Orders": len(step.fills), f"NumberOf{incoming}Orders": 1}
                times = {"AggressorTime": time_ns - 2000, "RequestTime": time_ns - 9000}
                more: Entry = {} if fact.aggressor is None else {"AggressorSide": fact.aggressor + 1, **sides, **times}
                more["TradeCondition"] = ["U", *conditions]
                details.append((PublicTrade(security_id, step.match_id, step.price, step.quantity), more))
        elif not fact.off_book or self.dialect.has_entry_field("DepthIncremental", "MDOriginType"):
            kind: Entry = {"MDOriginType": 1, "TrdType": 1} if fact.off_book else {}
            if fact.auction_state:
                kind = {"TrdType": AUCTION_TRADE_TYPES.get(fact.auction_state)}
                kind["TradeCondition"] = ["U", "AW", *fact.conditions]
            kind |= {"MDUpdateAction": DELETE} if fact.is_reversal else {}
            details.append((PublicTrade(security_id, fact.match_id, fact.price, fact.quantity, fact.off_book), kind))
        for trade, more in details:
            if more.get("MDUpdateAction") != DELETE:
                self.truth.note_trade(trade)
            entry = {"MDUpdateAction": NEW, "MDEntryType": TRADE, "MDEntryID": trade.match_id, "TradeCondition": ["U"]}
            yield entry | {"MDEntryPx": trade.price, "MDEntrySize": trade.quantity} | more

    def snapshot_cycle(self) -> Iterator[None]:
        for product, share in self.shares_of_cycle():
            starts = range(0, len(product.instruments), 2)
            for part in [starts] if self.scenario.product_snapshots else [[start] for start in starts]:
                pieces = [self._taken_snapshot(product, product.instruments[start : start + 2]) for start in part]
                self.send_in_turn(product, share * len(part) / len(starts), pieces)
                yield

    def _taken_snapshot(self, product: Product, instruments: list[Instrument]) -> Callable[[], None]:
        last_seq = {"LastMsgSeqNumProcessed": self.seqs[product]}
        messages = [("DepthSnapshot", self.snapshot(i, self.truth.shown[i]) | last_seq) for i in instruments]
        return partial(self.send_snapshot, product, messages)

    def publish_afresh(self, product: Product, is_new_day: bool) -> None:
        """EMDI 9.10.4: first the trade statistics, then the books."""
        messages = []
        if not is_new_day:
            statistics = {i: self.statistics(i, "DepthIncremental", i.volume) for i in product.instruments}
            messages = self.incrementals(statistics, self.now_ns)
        for instrument in product.instruments:
            self.truth.shown[instrument] = View(instrument.state, volume=instrument.volume)
        messages += self.incrementals({instrument: [] for instrument in product.instruments}, self.now_ns)
        for message in messages:
            self.send(product, [message])

    def beacon(self, product: Product) -> Message:
        return "Beacon", {"SenderSubID": product.id, "LastMsgSeqNumProcessed": self.seqs[product]}


class MdiPublisher(DepthPublisher):
    feed = "mdi"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._unsent: dict[Product, dict[Instrument, None]] = {}
        self._next_netting_ns = 0

    def book_messages(self, transaction: Transaction) -> list[Message]:
        unsent = self._unsent.setdefault(transaction.product, {})
        for instrument in transaction.touched:
            unsent[instrument] = None
        for instrument in transaction.touched:
            for spread in instrument.spreads:  # a spread takes its place in the message with its legs' first change
                unsent[spread] = None
        for fact in transaction.facts:
            if isinstance(fact, (model.PhaseChange, model.StateChange)):
                return self._netted(transaction.product)
        return []

    def tick(self, now_ns: int, with_snapshots: bool = True) -> None:
        super().tick(now_ns, with_snapshots)
        if now_ns >= self._next_netting_ns:
            self._next_netting_ns = now_ns + NETTING_INTERVAL_NS
            changed = sorted(self._unsent, key=attrgetter("id"))
            for partition in self.senders:  # several products share a datagram
                if products := [product for product in changed if product.partition == partition]:
                    self.send(products[0], [message for product in products for message in self._netted(product)])

    def _netted(self, product: Product) -> list[Message]:
        entries = {
            i: self.statistics(i, "DepthIncremental", i.volume) if i.volume != self.truth.shown[i].volume else []
            for i in self._unsent.pop(product)
        }
        return self.incrementals(entries, self.now_ns)

    def _refresh(self, instrument: Instrument, is_first: bool = False) -> Message:
        view = self.view_of(instrument)
        is_mandatory = is_first or view != self.truth.shown[instrument]
        values = self.snapshot(instrument, view) | {"RefreshIndicator": "Y" if is_mandatory else "N"}
        message = self.numbered(instrument.product, "DepthSnapshot", values)
        if is_mandatory:
            self.show(instrument, view)
        return message

    def snapshot_cycle(self) -> Iterator[None]:
        """In-band snapshots cannot lag."""
        for product, share in self.shares_of_cycle():
            for instrument in product.instruments:
                self.send(product, [self._refresh(instrument)])
                self.spend(share / len(product.instruments))
                yield

    def publish_afresh(self, product: Product, is_new_day: bool) -> None:
        self.send(product, [self._refresh(instrument, is_first=True) for instrument in product.instruments])
