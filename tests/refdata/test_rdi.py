"""Reference data from RDI, its cache, and what the market data feeds add."""

import random
from datetime import date
from decimal import Decimal
from functools import cache

import pytest
from discovery import discovery_config, exchange_for
from simulation import ROOT
from structlog.testing import capture_logs

from feedhandler.base.address import Address
from feedhandler.base.errors import DecodeError
from feedhandler.daemon.rdi_cache import restore_cycle, save_cycle
from feedhandler.fast.catalog import load_template_sets
from feedhandler.refdata.activity import Activity, Continuity
from feedhandler.refdata.intraday import define
from feedhandler.refdata.model import Change, ChangeKind
from feedhandler.refdata.rdi import RdiReader, WrongTemplates
from feedhandler.simulator.dialect import Dialect
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures

TEMPLATES = ROOT / "templates" / "simulator-rdi.xml"
TODAY = date(2026, 7, 1)
GROUP = Address.parse("224.0.50.0:59098")


@cache
def templates(path=TEMPLATES):
    return load_template_sets([path])


class Rdi:
    """A sender that puts one message in each datagram, and a reader."""

    def __init__(self, path=TEMPLATES):
        self.reader, self.dialect = RdiReader(templates(path)), Dialect(templates(path)[0])
        self.sender, self.packet_seq, self.now_ns = 1, 0, 10**18

    @property
    def data(self):
        return self.reader.data

    def datagram(self, name, fields):
        self.packet_seq, self.now_ns = self.packet_seq + 1, self.now_ns + 1000
        header = {"SenderCompID": self.sender, "SendingTime": self.now_ns.to_bytes(8)}
        self.dialect.encoder.reset()
        start = self.dialect.encode(self.dialect.header, header | {"PacketSeqNum": self.packet_seq.to_bytes(4)})
        return start + self.dialect.encoder.reset() + self.dialect.encode(name, fields)

    def cycle(self, messages, added=(), **wrong_counters):
        everything, products = [*messages, *added], sum(name == "ProductSnapshot" for name, _ in messages)
        counters = {"MDReportCount": len(messages), "LastMsgSeqNumProcessed": len(everything)}
        counters |= {"TotNoMarketSegmentReports": products, "TotNoInstrumentReports": len(everything) - products}
        return [
            self.datagram("MarketDataReport", {"MDReportEvent": 1, "MarketID": "XEUR"} | counters | wrong_counters),
            *(self.datagram(name, fields | {"MsgSeqNum": seq}) for seq, (name, fields) in enumerate(everything, 1)),
            self.datagram("MarketDataReport", {"MDReportEvent": 2, "MarketID": "XEUR"}),
        ]

    def receive(self, payloads, is_snapshot=True):
        return [change for payload in payloads for change in self.reader.receive(is_snapshot, payload, self.now_ns)]

    def incremental(self, seq, message):
        return self.receive([self.datagram(message[0], message[1] | {"MsgSeqNum": seq})], is_snapshot=False)


def product(number=1, symbol="FDAX", day=20260701, host="224.0.50.7"):
    feed = {"MDFeedType": "HI", "MDBookType": 2, "MarketDepth": 10}
    for name, content in {"ID": host, "SubID": 59001}.items():
        feed |= {f"PrimaryServiceLocation{name}": content, f"MDPrimaryFeedLine{name}": content}
    fields = {"MarketID": "XEUR", "MarketSegmentID": number, "MarketSegment": symbol, "Feeds": [feed]}
    return "ProductSnapshot", fields | {"EffectiveBusinessDate": day, "TradeDate": day}


def future(security_id, expiry=20260918, of=1, **more):
    fields = {"SecurityID": security_id, "SecurityType": "FUT", "SecurityStatus": 1, "ProductComplex": 1}
    fields |= {"CFICode": "F", "MaturityDate": expiry, "MarketSegmentGrp": [{"MarketSegmentID": of}]}
    return "InstrumentSnapshot", fields | more


def spread(security_id=99, legs=((11, 1, 1), (12, 2, 1)), **more):
    group = [{"LegSecurityID": leg, "LegSide": side, "LegRatioQty": ratio} for leg, side, ratio in legs]
    fields = {"SecurityType": "MLEG", "ProductComplex": 5, "SecurityUpdateAction": "A", "InstrmtLegGrp": group}
    return "InstrumentIncremental", future(security_id, None)[1] | fields | more


def status(name, price):
    parameters = [{"RelatedClosePrice": Decimal(price)}] * 2
    return name, {"MarketSegmentID": 1, "SecurityID": 11, "ClearingPriceParameters": parameters}


DAY = [product(), future(11), future(12, 20261218), product(2, "FGBL"), future(21, of=2)]


@pytest.fixture
def rdi():
    return Rdi()


@pytest.fixture
def loaded(rdi):
    rdi.receive(rdi.cycle(DAY))
    return rdi


def kinds(changes):
    return [change.kind for change in changes]


@pytest.mark.parametrize("joined_at", range(1, 7))
def test_a_cycle_joined_at_any_point_is_whole_as_soon_as_the_next_has_brought_the_rest(rdi, joined_at):
    rdi.receive(rdi.cycle(DAY)[joined_at:])
    head = rdi.cycle(DAY)[:joined_at]
    rdi.receive(head[:-1])
    assert not rdi.data.complete
    assert kinds(rdi.receive(head[-1:]))[-1] is ChangeKind.COMPLETE
    assert (rdi.data.market, rdi.data.business_date, sorted(rdi.data.instruments)) == ("XEUR", TODAY, [11, 12, 21])


@pytest.mark.parametrize("lost", range(7))
def test_a_cycle_with_a_hole_is_whole_only_when_the_other_service_fills_it(rdi, lost):
    cycle = rdi.cycle(DAY)
    rdi.receive(cycle[:lost] + cycle[lost + 1 :])
    assert not rdi.data.complete
    assert kinds(rdi.receive(cycle)).count(ChangeKind.COMPLETE) == 1


@pytest.mark.parametrize("counter", ["LastMsgSeqNumProcessed", "TotNoMarketSegmentReports", "TotNoInstrumentReports"])
def test_a_cycle_that_falls_short_of_a_counter_is_not_whole(rdi, counter):
    rdi.receive(rdi.cycle(DAY, **{counter: 6}))
    assert not rdi.data.complete and len(rdi.data.instruments) == 3


def test_a_repeated_cycle_changes_nothing(loaded):
    assert loaded.receive(loaded.cycle(DAY)) == []


def test_an_instrument_of_the_incremental_feed_appears_once_and_can_go(loaded):
    assert loaded.incremental(1, spread()) == [Change(ChangeKind.INSTRUMENT, 1, 99)]
    assert loaded.data.name(99) == "+FDAX 2026-09-18 -FDAX 2026-12-18"
    assert loaded.incremental(2, spread(SecurityUpdateAction="D")) == [Change(ChangeKind.INSTRUMENT_DELETED, 1, 99)]
    assert kinds(loaded.receive(loaded.cycle(DAY, [spread()]))) == [ChangeKind.COMPLETE]
    assert 99 not in loaded.data.instruments


def test_a_lost_incremental_comes_with_the_next_cycle(loaded):
    assert kinds(loaded.receive(loaded.cycle(DAY, [spread()]))) == [ChangeKind.INSTRUMENT, ChangeKind.COMPLETE]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_legs_in_fragments_are_joined_in_whatever_order_they_come(loaded, order):
    fragments = [
        spread(legs=[leg], LastFragment=last) for *leg, last in ((11, 1, 1, "N"), (12, 2, 2, "N"), (21, 1, 1, "Y"))
    ]
    for index in order:
        loaded.incremental(index + 1, fragments[index])
    assert loaded.data.name(99) == "+FDAX 2026-09-18 -2xFDAX 2026-12-18 +FGBL 2026-09-18"
    loaded.receive(loaded.cycle(DAY, fragments))
    assert len(loaded.data.instruments[99].legs) == 3


@pytest.mark.parametrize("name", ["VarianceFuturesStatus", "TotalReturnFuturesStatus", "TradeAtReferencePriceStatus"])
def test_the_latest_status_is_reachable_through_its_instrument(rdi, name):
    rdi.incremental(1, status(name, "2.5"))
    rdi.receive(rdi.cycle([*DAY, status(name, "1.5")]))
    assert rdi.data.complete
    assert rdi.data.instruments[11].get("ClearingPriceParameters")[0]["RelatedClosePrice"] == Decimal("2.5")


def test_after_a_fail_over_the_data_stays_until_the_new_senders_cycle_amends_it(loaded):
    straggler, data = loaded.cycle(DAY, [spread(98)])[-2], loaded.data
    loaded.sender, loaded.packet_seq = 2, 0
    cycle = loaded.cycle([*DAY[:2], spread()])
    assert kinds(loaded.receive([*cycle[:-1], straggler])) == [ChangeKind.INSTRUMENT]
    assert data.complete and sorted(data.instruments) == [11, 12, 21, 99]
    assert ChangeKind.PRODUCT_DELETED in kinds(loaded.receive(cycle[-1:]))
    assert (loaded.data, list(data.products), sorted(data.instruments)) == (data, [1], [11, 99])


def test_a_sender_whose_clock_is_behind_takes_over_once_the_other_is_silent(loaded):
    loaded.sender, loaded.now_ns = 2, loaded.now_ns - 3600 * 10**9
    cycle = loaded.cycle([*DAY, spread()])
    loaded.now_ns += 3603 * 10**9
    assert kinds(loaded.receive(cycle)) == [ChangeKind.INSTRUMENT, ChangeKind.COMPLETE]


@pytest.mark.parametrize(("sender", "packet_seq"), [(1, 0), (1, 500), (2, 0)])
def test_a_new_day_replaces_the_data_however_the_sender_goes_on(loaded, sender, packet_seq):
    loaded.sender, loaded.packet_seq = sender, packet_seq
    changes = loaded.receive(loaded.cycle([product(day=20260702, host="224.0.50.9"), future(13)]))
    assert kinds(changes) == [ChangeKind.NEW_DAY, ChangeKind.PRODUCT, ChangeKind.INSTRUMENT, ChangeKind.COMPLETE]
    assert (loaded.data.business_date, list(loaded.data.instruments)) == (date(2026, 7, 2), [13])
    assert loaded.data.product("fdax").feeds[0].addresses == (Address.parse("224.0.50.9:59001"), None)


def test_old_and_new_field_names_both_bind(tmp_path):
    old = TEMPLATES.read_text().replace("EffectiveBusinessDate", "TradeDate")
    (tmp_path / "old.xml").write_text(old.replace("PrimaryServiceLocation", "MDPrimaryFeedLine"))
    rdi = Rdi(tmp_path / "old.xml")
    rdi.receive(rdi.cycle(DAY))
    fdax = rdi.data.products[1]
    assert fdax.get("TradeDate") == fdax.get("EffectiveBusinessDate") == 20260701
    assert str(fdax.feeds[0].addresses[0]) == "224.0.50.7:59001"


def test_nonsense_changes_nothing_and_much_of_it_blames_the_templates(loaded):
    for message in [product(host="nowhere"), product(day=20261399)] * 3 + [product(day=0)]:
        with pytest.raises(DecodeError):
            loaded.receive([loaded.datagram(*message)])
    with pytest.raises(WrongTemplates, match="another release"):
        loaded.receive([loaded.datagram(*product())[:-1]])
    assert loaded.data.complete and loaded.receive(loaded.cycle(DAY)) == []


def test_the_real_capture_has_typed_fields_legs_and_status(shared):
    reader = RdiReader(templates(shared / "exchange" / "eurex-6.0"))
    with Captures([shared / "exchange" / "captures" / "rdi-6.0.pcap"]) as captures:
        for datagram in captures:
            reader.receive(True, datagram.payload, datagram.time_ns)
    data, conf = reader.data, reader.data.instruments[2646186]
    assert (conf.symbol, conf.expiry, conf.tick_size, conf.tick_value) == (
        "CONF",
        date(2018, 6, 7),
        Decimal("0.01"),
        10,
    )
    assert (conf.isin, conf.currency, conf.get("PrevSettlPx")) == ("DE000C09L5B2", "CHF", Decimal("159.04"))
    assert data.name(72059101571448870) == "+CONF 2018-06-07 -CONF 2018-09-06"
    assert all(each.get("ClearingPriceParameters") for each in data.instruments_of(data.product("EVAR").id))


@pytest.mark.parametrize("seed", range(4))
def test_a_simulated_market_is_known_whole_through_loss_fail_over_and_a_new_day(tmp_path, seed):
    config, times = discovery_config(tmp_path), random.Random(seed).sample((0.1, 0.25, 0.4), 2)
    faults = {"loss_both": 0.15, "loss_a": 0.2, "reorder": 0.3, "duplicate": 0.1, "join_at": 0.03, "calm_after": 0.5}
    upsets = {"rdi_failover_at": (times[0],), "new_day_at": (times[1],)}
    scenario = Scenario(seed, 0.7, cycle_ms=40, idle_products=4, idle_options=200, **faults, **upsets)
    exchange, reader = exchange_for(config, scenario), RdiReader(templates())
    roles = {address: channel.is_snapshot for channel in config.rdi_channels for address in channel.addresses}
    for datagram in exchange.datagrams():
        if datagram.destination in roles:
            reader.receive(roles[datagram.destination], datagram.payload, datagram.time_ns)
    data, traded = reader.data, {i.security_id for each in exchange.market.products for i in each.instruments}
    assert (data.complete, data.business_date, len(data.products)) == (True, date(2026, 7, 2), 7)
    assert traded <= data.instruments.keys() and len(data.instruments) == len(traded) + 200
    assert [feed.addresses for feed in data.products[101].feeds] == [c.addresses for c in exchange.listings.channels]


def test_the_market_data_feeds_create_delete_and_revive_instruments(loaded):
    legs = [{"product": 1, "security_id": "11", "side": "sell", "ratio": 2, "price": None}]
    creation = {"type": "complex_instrument", "product": 1, "security_id": "99", "instrument_type": "futures_spread"}
    state = {"type": "instrument_state", "product": 1, "security_id": "99"}
    mass = {"type": "mass_state", "product": 1, "instrument_type": "futures_spread", "exceptions": []}
    mass |= {"feed": "emdi", "epoch": 0, "seq": 7, "receive_time_ns": "0", "last_fragment": True}
    story = [
        (creation | {"legs": legs}, [ChangeKind.INSTRUMENT]),
        (creation | {"legs": legs}, []),
        (state | {"instrument_status": "inactive"}, [ChangeKind.INSTRUMENT_DELETED]),
        (state | {"instrument_status": "active"}, [ChangeKind.INSTRUMENT]),
        (mass | {"instrument_status": "inactive", "exceptions": [{"security_id": "99"}]}, []),
        (mass | {"instrument_status": "inactive"}, [ChangeKind.INSTRUMENT_DELETED]),
    ]
    activity = Activity(loaded.data, Continuity())
    for event, expected in story:
        assert kinds(define(loaded.data, event) if "legs" in event else activity.apply(event)) == expected
    assert loaded.data.name(99) == "-2xFDAX 2026-09-18"
    loaded.receive(loaded.cycle(DAY, [spread()]))  # RDI is not told of deletions (EMDI 9.2.8)
    assert 99 not in loaded.data.instruments


def test_an_option_is_named_by_expiry_right_strike_and_version(rdi):
    option = future(11, SecurityType="OPT", StrikePrice=Decimal("24000.50"), PutOrCall=1, OptAttribute=2)
    rdi.receive(rdi.cycle([product(symbol="ODAX"), option]))
    assert rdi.data.name(11) == "ODAX 2026-09-18 C 24000.5 v2"


@pytest.fixture
def kept(loaded, tmp_path):
    """A cycle that was pieced together from two."""
    loaded.reader.forget()
    loaded.receive(loaded.cycle(DAY)[3:] + loaded.cycle(DAY, [spread()]))
    assert save_cycle(tmp_path / "state" / "rdi.pcap", loaded.reader.whole_cycle(), GROUP)
    loaded.reader.forget()
    return tmp_path / "state" / "rdi.pcap"


def test_a_warm_start_has_the_whole_day_and_follows_the_feed_from_there(rdi, kept):
    with capture_logs():
        assert kinds(restore_cycle(kept, rdi.reader, TODAY))[-1] is ChangeKind.COMPLETE
    assert sorted(rdi.data.instruments) == [11, 12, 21, 99] and list(kept.parent.iterdir()) == [kept]
    changes = rdi.receive(rdi.cycle(DAY, [spread(), spread(98)]))
    assert changes == [Change(ChangeKind.INSTRUMENT, 1, 98), Change(ChangeKind.COMPLETE)]


@pytest.mark.parametrize(
    ("spoil", "today", "cause"),
    [
        (bytes, date(2026, 7, 2), "it is of 2026-07-01"),
        (lambda content: content.replace(b"224.0.50.", b"224.0.51."), TODAY, "damaged"),
        (lambda content: content[: len(content) // 2], TODAY, "damaged"),
        (lambda content: content[:24], TODAY, "no whole cycle"),
        (lambda _: b"", TODAY, "not a capture"),
    ],
)
def test_a_useless_cache_is_set_aside_with_a_log_line(rdi, kept, spoil, today, cause):
    kept.write_bytes(spoil(kept.read_bytes()))
    with capture_logs() as lines:
        assert restore_cycle(kept, rdi.reader, today) == []
    assert cause in lines[0]["event"] and not rdi.data.products
    assert [path.name for path in kept.parent.iterdir()] == ["rdi.pcap.rejected"]


def test_a_failed_write_leaves_the_earlier_cache(rdi, kept, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    before = kept.read_bytes()
    rdi.receive(rdi.cycle(DAY))
    monkeypatch.setattr("os.fsync", fail)
    with capture_logs() as lines:
        assert not save_cycle(kept, rdi.reader.whole_cycle(), GROUP)
    assert "No space" in lines[0]["event"] and kept.read_bytes() == before and list(kept.parent.iterdir()) == [kept]
