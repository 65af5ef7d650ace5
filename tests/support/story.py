"""Lets a test write an exchange's datagrams one by one, hand them to an engine, and read what it publishes."""

from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal

from simulation import ROOT, setup

from feedhandler.api.market import Market
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower
from feedhandler.engine.engine import Engine
from feedhandler.eobi.builder import Builder
from feedhandler.eobi.releases import find_release
from feedhandler.handler.handler import make_feed
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region
from feedhandler.region.summary import summarize
from feedhandler.region.view import RegionView
from feedhandler.simulator.dialect import Dialect

PRODUCT, OTHER_PRODUCT = 89, 70
INSTRUMENT, OTHER = 8852, 8853
NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)
BUY, SELL = 1, 2
A, B = 0, 1
GAP_MS, SILENCE_MS = 5, 30_000


def entry(kind, price=None, size=None, level=None, action=NEW, orders=None, of=INSTRUMENT, **more):
    values = {"MDEntryType": kind, "MDEntryPx": price, "MDEntrySize": size, "MDPriceLevel": level}
    return values | {"MDUpdateAction": action, "NumberOfOrders": orders, "SecurityID": of} | more


def bid(price, size=1, level=1, **more):
    return entry(0, price, size, level, **more)


def ask(price, size=1, level=1, **more):
    return entry(1, price, size, level, **more)


def trade(price, size, match_id, conditions=("U",), **more):
    return entry(2, price, size, MDEntryID=match_id, TradeCondition=conditions, **more)


def pick(events, *keys):
    return [tuple(event.get(key) for key in keys) if len(keys) > 1 else event.get(keys[0]) for event in events]


@dataclass
class Packet:
    is_snapshot: bool
    payload: bytes


@dataclass
class Sender:
    id: int
    seqs: dict = field(default_factory=lambda: defaultdict(lambda: 1000))
    packets: Counter = field(default_factory=lambda: Counter({False: 5000, True: 300}))


def _caught_up(follower, market):
    while events := follower.objects(CLASS_OF_NUMBER, 100):
        for event in events:
            market.apply(event)
    return market


class Story:
    _early = None

    def __init__(self, feed, depth, region=None, **engine_options):
        self.now_ns = 1_783_000_000 * 10**9
        self.sender = Sender(75)
        self.region, self.feed = region or Region(), feed
        self.engine = Engine(self.region, GAP_MS * 10**6, SILENCE_MS * 10**6, **engine_options)
        self.channels = [
            self.engine.add_channel(feed, name, depth, name == "snapshot") for name in ("incremental", "snapshot")
        ]
        self.view, self._reader, self._unread = RegionView(self.region.memory), Reader(self.region.memory), []

    def new_sender(self, sender_id, next_seqs=None):
        """From packet 1, and from MsgSeqNum 1 unless told otherwise. Returns the old one."""
        seqs = defaultdict(int, {product: seq - 1 for product, seq in (next_seqs or {}).items()})
        old, self.sender = self.sender, Sender(sender_id, seqs, Counter())
        return old

    def next_seq(self, product):
        self.sender.seqs[product] += 1
        return self.sender.seqs[product]

    def next_packet(self, is_snapshot):
        self.now_ns += 10_000
        self.sender.packets[is_snapshot] += 1
        return self.sender.packets[is_snapshot]

    def receive(self, *packets, service=A):
        for packet in packets:
            self.now_ns += 1000
            self.engine.receive(self.channels[packet.is_snapshot], service, packet.payload, self.now_ns)

    def wait(self, ms=GAP_MS):
        self.now_ns += ms * 10**6
        self.engine.tick(self.now_ns)

    def events(self, kind=None):
        """Those of this type that have not been asked for yet."""
        while records := self._reader.events():
            self._unread += map(self.view.event, records)
        found = [event for event in self._unread if kind in (None, event["type"])]
        self._unread = [event for event in self._unread if kind not in (None, event["type"])]
        return found

    @contextmanager
    def after_snapshot(self, is_late, *content, **values):
        """Joins with this snapshot. A late one arrives after what the block sends, which is then caught up with."""
        is_eobi = isinstance(self, EobiStory)
        self.receive(*([self.heartbeat()] if is_eobi else self.beacons()))
        packets = self.snapshot(*content, **values) if is_eobi else [self.snapshot(*content, **values)]
        self.receive(*([] if is_late else packets))
        yield
        self.receive(*(packets if is_late else []))

    def market(self):
        """What a reader knows that has followed the region since this was first called."""
        self._early = self._early or (make_follower(self.region.memory, {}), Market())
        return _caught_up(*self._early)

    def late_market(self):
        return _caught_up(make_follower(self.region.memory, {}), Market())

    def statuses(self):
        return pick(self.events("status"), "state", "reason")

    def book(self, security_id=INSTRUMENT):
        return next((book for book in self.view.books() if book["security_id"] == str(security_id)), None)

    def prices(self, side="bids", security_id=INSTRUMENT):
        book = self.book(security_id)
        return "stale" if book["stale"] else [level[0] for level in book[side]]

    @property
    def summary(self):
        return summarize(self.view)


class DepthStory(Story):
    partition = 0

    def __init__(self, feed, templates=ROOT / "templates", depth=5, **engine_options):
        source = setup((feed,), templates)[1][feed]
        self.dialect, self.is_netted = Dialect(source), feed == "mdi"
        super().__init__(make_feed(feed, source), depth, **engine_options)

    def go_live(self, *instruments, product=PRODUCT):
        self.receive(*self.beacons(product))
        self.receive(*(self.snapshot(of=i, product=product) for i in instruments or [INSTRUMENT]))
        assert self.statuses()[-1] == ("live", "joined")
        self.events()
        return self

    def datagram(self, *messages, is_snapshot=False):
        header = {"PacketSeqNum": self.next_packet(is_snapshot).to_bytes(4), "SendingTime": self.now_ns.to_bytes(8)}
        header["PartitionID"] = self.partition
        self.dialect.encoder.reset()
        parts = [self.dialect.encode(self.dialect.header, header | {"SenderCompID": self.sender.id})]
        parts.append(self.dialect.encoder.reset())
        parts += [self.dialect.encode(name, {"SenderCompID": self.sender.id} | values) for name, values in messages]
        return Packet(is_snapshot, b"".join(parts))

    def numbered(self, name, product=PRODUCT, **values):
        shared = {"MsgSeqNum": self.next_seq(product), "MarketSegmentID": product, "TransactTime": self.now_ns}
        return name, shared | {"SecurityID": INSTRUMENT, "MarketSegmentGrp": [shared]} | values

    def message(self, name, **values):
        return self.datagram(self.numbered(name, **values))

    def depth(self, *entries, product=PRODUCT):
        return self.message(
            "DepthIncremental", product=product, MDIncGrp=[{"MDEntryTime": self.now_ns} | e for e in entries]
        )

    def beacons(self, product=PRODUCT):
        """MDI has none."""
        return [] if self.is_netted else [self.beacon(product)]

    def beacon(self, product=PRODUCT):
        return self.datagram(("Beacon", {"SenderSubID": product, "LastMsgSeqNumProcessed": self.sender.seqs[product]}))

    def snapshot(self, *entries, of=INSTRUMENT, product=PRODUCT, state=203, **values):
        first, *others = entries or [entry("J")]
        values = {"ProductComplex": 1, "SecurityID": of, "MarketSegmentID": product, **values}
        values["MDSshGrp"] = [first | {"SecurityTradingStatus": state}, *others]
        if self.is_netted:
            return self.message("DepthSnapshot", product=product, **{"RefreshIndicator": "N", **values})
        last_seq = {"LastMsgSeqNumProcessed": self.sender.seqs[product]}
        return self.datagram(("DepthSnapshot", last_seq | values), is_snapshot=True)


def order(price, size, priority, side=BUY, **more):
    market = {"OrdType": 1} if price is None else {"Price": Decimal(price)}
    return {"Side": side, "DisplayQty": size, "TrdRegTSTimePriority": priority, **market, **more}


def add(*details, **more):
    return "OrderAdd", order(*details, **more)


def execution(price, size, priority, match_id, side=BUY, full=True, at=None):
    name = "FullOrderExecution" if full else "PartialOrderExecution"
    return name, order(price, None, priority, side, LastQty=size, TrdMatchID=match_id, LastPx=at or price)


def summary(price, size, side=SELL):
    return "ExecutionSummary", {"LastPx": price, "LastQty": size, "AggressorSide": side, "ExecID": 77}


def trade_report(price, size, match_id, **more):
    return "TradeReport", {"LastPx": price, "LastQty": size, "TrdMatchID": match_id} | more


def state_change(state):
    return "InstrumentStateChange", {"SecurityTradingStatus": state, "SecurityStatus": 1}


class EobiStory(Story):
    def __init__(self, release="14.1", configured=None, with_order_events=False):
        self.builder = Builder(find_release(release), full_capacity=True)
        super().__init__(make_feed("eobi", find_release(configured or release), with_order_events), 10)
        if with_order_events:
            self.region.announce_orders()

    def go_live(self):
        self.receive(self.heartbeat(), *self.snapshot({INSTRUMENT: [], OTHER: []}))
        assert self.statuses()[-1] == ("live", "joined")
        self.events()
        return self

    def datagram(self, messages, complete=True, is_snapshot=False):
        header = {"ApplSeqNum": self.next_packet(is_snapshot), "MarketSegmentID": PRODUCT, "TransactTime": self.now_ns}
        messages = [("PacketHeader", header | {"CompletionIndicator": complete}), *messages]
        return Packet(is_snapshot, b"".join(self.builder.build(*message) for message in messages))

    def unit(self, *messages, complete=True):
        shared = {"SecurityID": INSTRUMENT, "TransactTime": self.now_ns}
        return self.datagram([(n, shared | v | {"MsgSeqNum": self.next_seq(PRODUCT)}) for n, v in messages], complete)

    def heartbeat(self):
        return self.datagram([("Heartbeat", {"LastMsgSeqNumProcessed": self.sender.seqs[PRODUCT]})])

    def snapshot(self, books, per_datagram=100, state=203, volume=0, product_state=None, statistics=(), **standing):
        """`books` has each instrument's orders, or its other messages."""
        messages = [("ProductSummary", {"LastMsgSeqNumProcessed": self.sender.seqs[PRODUCT]} | (product_state or {}))]
        for security_id, items in books.items():
            values = {"SecurityID": security_id, "SecurityTradingStatus": state, "ProductComplex": 1}
            values |= {"TotNoOrders": sum(isinstance(item, dict) for item in items)}
            entries = [{"MDEntryType": 66, "MDEntrySize": volume}, *statistics]
            messages.append(("InstrumentSummary", values | standing | {"MDInstrumentEntryGrp": entries}))
            messages += [("SnapshotOrder", item) if isinstance(item, dict) else item for item in items]
        messages = [(name, values | {"MsgSeqNum": seq}) for seq, (name, values) in enumerate(messages)]
        parts = [messages[start : start + per_datagram] for start in range(0, len(messages), per_datagram)]
        return [self.datagram(part, part is parts[-1], is_snapshot=True) for part in parts]
