"""Market Signals and the Extended Market Data Service."""

import io
from decimal import Decimal
from functools import cache, partial

import msgspec
import pytest
from simulation import ROOT, new_feeds

from feedhandler.base.frames import Datagram
from feedhandler.config.file import Config, load_config
from feedhandler.config.settings import Templates
from feedhandler.feeds.fingerprints import Fingerprints
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.book import BUY, SELL, MatchingBook, Order
from feedhandler.simulator.dialect import Dialect
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.ioc_indicator import IocIndicator, IocOrder
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.replay import Replay


@cache
def setup(feed, templates=None):
    """On the production groups of Market Signals."""
    config = load_config(ROOT / "config" / "signals-production.toml")
    pairs = tuple(msgspec.structs.replace(pair, feed=feed) for pair in config.settings.channel)
    paths = (str(templates or ROOT / "templates" / f"simulator-{feed}.xml"),)
    config = Config(config.path, msgspec.structs.replace(config.settings, templates=Templates(paths), channel=pairs))
    return config, load_message_formats(config)


def replay(datagrams, feed="signals", templates=None):
    config, formats = setup(feed, templates)
    run, file = Replay(config, new_feeds(formats)), io.BytesIO()
    run.run(datagrams, file)
    return msgspec.json.Decoder().decode_lines(file.getvalue())


def of_type(kind, events):
    return [event for event in events if event["type"] == kind]


def datagram(seq, *messages, service=0, is_reference=False, sender=7, feed="signals", templates=None):
    config, formats = setup(feed, templates)
    dialect, time_ns = Dialect(formats[feed]), START_NS + seq * 1000
    header = {"SenderCompID": sender, "PacketSeqNum": seq.to_bytes(4), "SendingTime": time_ns.to_bytes(8)}
    payload = dialect.encode(dialect.header, header) + dialect.encoder.reset()
    payload += b"".join(dialect.encode(*message) for message in messages)
    return Datagram(time_ns, config.channels[is_reference].addresses[service], payload)


def update(value=1, statistic=480, attributes=(), security_id="4711"):
    group = [{"MDStatAttributeType": kind, "MDStatAttributeValue": text} for kind, text in attributes]
    entry = {"MDStatisticID": statistic, "MDStatisticValue": Decimal(value), "MDStatsAttribGrp": group}
    return "MarketDataStatisticsUpdate", {"SecurityID": security_id, "MDStatisticRptGrp": [entry]}


def definition(statistic, name):
    entry = {"MDStatisticID": statistic, "MDStatisticName": name, "MDStatisticType": 8}
    return "MarketDataStatisticsReferenceData", {"SecurityID": "4711", "MDStatisticRptGrp": [entry]}


# Market Signals 4.2: the resting quantity; the sell orders that follow the first, as business unit, session, quantity,
# limit and milliseconds after it; and each result's liquidity and traded quantity.
EXAMPLES = {
    1: (75, [(3, 1, 75, 30, 4), (4, 1, 50, 30, 5), (4, 2, 50, 30, 6)], [(125, 75)]),
    2: (75, [(3, 1, 75, 30, 4), (4, 1, 25, 30, 5), (4, 2, 50, 30, 6)], [(125, 75)]),
    3: (75, [(3, 1, 75, 30, 4), (4, 1, 25, 30, 5), (2, 2, 75, 35, 6)], [(100, 75)]),
    4: (75, [(3, 1, 75, 30, 4), (4, 1, 75, 30, 5), (5, 2, 75, 31, 6)], [(150, 75)]),
    5: (75, [(3, 1, 75, 30, 4), (4, 1, 75, 30, 5), (5, 2, 75, 30, 25)], [(150, 75)]),
    6: (100, [(3, 1, 75, 30, 4), (4, 1, 75, 30, 5), (5, 1, 75, 30, 6)], [(150, 75), (200, 25)]),
}
# The two rules that no example shows alone.
RULES = {
    "one session adds up": (75, [(3, 1, 20, 30, 1), (3, 1, 20, 29, 2), (3, 2, 30, 30, 3)], [(40, 75)]),
    "the trigger's unit never counts": (75, [(2, 2, 75, 30, 6)], [(0, 75)]),
}


@pytest.mark.parametrize("example", [*EXAMPLES, *RULES])
def test_the_ioc_indicator_reaches_a_consumer_as_the_manual_works_it_out(example):
    resting, later_orders, results = (EXAMPLES | RULES)[example]
    book, indicator, match_id = MatchingBook(), IocIndicator(), 123456
    book.add(Order(BUY, Decimal(30), resting, 0))
    for unit, session, quantity, limit, delay_ms in [(2, 1, 75, 30, 0), *later_orders]:
        steps = (book.take_level(BUY, quantity, match_id),) if book.would_match(SELL, Decimal(limit)) else ()
        match_id += len(steps)
        deleted = quantity - sum(step.quantity for step in steps)
        indicator.observe(IocOrder(START_NS + delay_ms * 10**6, unit, session, SELL, Decimal(limit), deleted, steps))
    exchange = Exchange(Scenario(products=1), *setup("signals"))
    publisher = exchange.publishers["signals"]
    publisher.indicators[exchange.market.products[0].instruments[0]] = indicator
    publisher.tick(START_NS + 30 * 10**6)
    signals = of_type("signal", replay(exchange.network.arrivals(float("inf"))))
    assert [(s["value"], s["price"], s["quantity"], s["match_id"], s["side"]) for s in signals] == [
        (str(liquidity), "30", str(traded), 123456 + index, "sell") for index, (liquidity, traded) in enumerate(results)
    ]
    assert int(signals[0]["exchange_time_ns"]) == START_NS + 10 * 10**6


@pytest.mark.parametrize("own_templates", [True, False])
def test_every_signal_comes_once_through_lossy_lines_and_a_fail_over(request, own_templates):
    templates = None if own_templates else request.getfixturevalue("shared") / "acceptance/templates/signals-12.1.xml"
    faults = {"loss_a": 0.2, "loss_b": 0.2, "duplicate": 0.1, "reorder": 0.2, "damage": 0.1, "failover_at": (0.5,)}
    exchange = Exchange(Scenario(seconds=1, rate=1500, **faults), *setup("signals", templates))
    publisher, sent = exchange.publishers["signals"], []
    update_of = publisher._update
    publisher._update = lambda *result: sent.append(result) or update_of(*result)
    events = replay(exchange.datagrams(), templates=templates)
    signals = of_type("signal", events)
    assert len(sent) > 30 and not of_type("gap", events)
    assert sorted((int(s["security_id"]), s["match_id"], int(s["value"])) for s in signals) == sorted(
        (instrument.security_id, observation.step.match_id, observation.liquidity) for instrument, observation in sent
    )
    assert (signals[-1]["name"], signals[-1]["statistic_id"]) == ("IOC_IND", 480)
    assert [cycle["count"] for cycle in of_type("cycle", events)[:2]] == [9, None]


def test_a_datagram_lost_on_both_services_is_a_gap_and_delays_nothing():
    events = replay([datagram(1, update(1)), datagram(1, update(1), service=1), datagram(4, update(4), service=1)])
    assert [event.get("value") or (event["first"], event["last"]) for event in events] == ["1", "4", (2, 3)]


def test_an_unknown_statistic_takes_the_name_that_its_reference_data_gives():
    named = datagram(1, definition(901, "VOLA_5MIN"), is_reference=True)
    events = replay([datagram(1, update("0.25", 901)), named, datagram(2, update("-0.5", 901), update(3, 902))])
    assert [(s["statistic_id"], s.get("name"), s["value"]) for s in of_type("signal", events)] == [
        (901, None, "0.25"),
        (901, "VOLA_5MIN", "-0.5"),
        (902, None, "3"),
    ]
    assert of_type("signal_definition", events)[0]["statistic_type"] == "volatility"


def test_names_can_be_handed_to_another_engine():
    config, formats = setup("signals")
    first, second, file = new_feeds(formats), new_feeds(formats), io.BytesIO()
    Replay(config, first).run([datagram(1, definition(901, "VOLA_5MIN"), is_reference=True)])
    second["signals"].names = first["signals"].names
    Replay(config, second).run([datagram(1, update(statistic=901))], file)
    assert second["signals"].names == {901: b"VOLA_5MIN"} and b'"name":"VOLA_5MIN"' in file.getvalue()


@pytest.mark.parametrize("value", ["0.000000000123", "123456789012345678"])
def test_a_value_that_fits_no_price_stays_exact(value):
    (signal,) = replay([datagram(1, update(value))])
    assert signal["value"] is None
    assert Decimal(signal["value_mantissa"]).scaleb(signal["value_exponent"]) == Decimal(value)


@pytest.mark.parametrize(
    ("attribute", "key", "expected"),
    [
        ((2, "-0.125"), "price", "-0.125"),
        ((2, "1e3"), "price", None),
        ((2, "9" * 30), "price", None),
        ((3, "75.0000000"), "quantity", "75"),
        ((5, "S"), "side", "sell"),
        ((5, "1"), "side", "buy"),
        ((1, "2.5"), "other_attributes", [{"type": 1, "value": "2.5"}]),
    ],
)
def test_attributes_are_decoded_exactly_or_not_at_all(attribute, key, expected):
    (signal,) = replay([datagram(1, update(attributes=[attribute], security_id="72057800196358145"))])
    assert (signal[key], signal["security_id"]) == (expected, "72057800196358145")


def test_a_copy_cut_between_two_messages_repeats_nothing():
    cut, whole = datagram(1, update(1)), datagram(1, update(1), update(2), service=1)
    assert [signal["value"] for signal in replay([cut, whole])] == ["1", "2"]


def test_settlement_prices_and_open_interest_are_events():
    exchange = Exchange(Scenario(seconds=1, whole_day=True, cycle_ms=20, loss_a=0.2, loss_b=0.2), *setup("emds"))
    events = replay(exchange.datagrams(), "emds")
    prices, interest = (
        {event["security_id"]: event for event in of_type(kind, events)}
        for kind in ("settlement_price", "open_interest")
    )
    futures = [i for product in exchange.market.products for i in product.instruments if not i.legs]
    assert len(prices) == len(futures) == 9 and any(future.volume for future in futures)
    for future in futures:
        price = prices[str(future.security_id)]
        assert (price["feed"], price["product"], price["price_type"]) == ("emds", future.product.id, "final")
        assert Decimal(price["price"]) == (future.last_trade or [future.ladder.middle])[0]
        assert interest[str(future.security_id)]["quantity"] == str(future.volume)
    assert of_type("settlement_price", events)[0]["price_type"] == "theoretical"


emds = partial(datagram, feed="emds")


def trade(match_id, seq=1, **values):
    entry = {"MDEntryType": 2, "SecurityID": 8852, "MDEntryPx": Decimal("99.5"), "MDEntrySize": 3}
    entry |= {"MDEntryID": match_id, "MDEntryTime": START_NS - 10**6 + match_id}
    return "Trade", {"MsgSeqNum": seq, "MarketSegmentID": 89, "MDIncGrp": [entry | values]}


def marker(number):
    return "MarketDataReport", {"MDReportEvent": number}


def matches(datagrams):
    return [(event["match_id"], "from_snapshot" in event) for event in of_type("trade", replay(datagrams, "emds"))]


def test_trades_and_reversals_are_events_and_mere_prices_and_volumes_are_not():
    others = [{"MDEntrySize": None}, {"MDEntryPx": None}, {"MDEntryType": "B"}, {"TradeCondition": ["a"]}]
    messages = [trade(1, 7, AggressorSide=2, TradeCondition=["U"]), trade(2, MDOriginType=1, TrdType=1)]
    messages += [trade(1, MDUpdateAction=2), trade(3, MDUpdateAction=1), *(trade(4, **each) for each in others)]
    first, block, reversal = replay([emds(1, *messages), emds(1, *messages, service=1)], "emds")
    expected = {"type": "trade", "feed": "emds", "product": 89, "security_id": "8852", "seq": 7, "match_id": 1}
    expected |= {"price": "99.5", "quantity": "3", "off_book": False, "aggressor_side": "sell", "conditions": ["last"]}
    assert expected.items() <= first.items() and int(first["exchange_time_ns"]) == START_NS - 10**6 + 1
    assert (block["off_book"], block["trade_type"]) == (True, "block")
    assert (reversal["type"], reversal["match_id"], reversal["quantity"]) == ("trade_reversal", 1, "3")


def test_without_an_origin_the_trade_type_tells_what_is_off_book(tmp_path):
    templates = tmp_path / "emds.xml"
    templates.write_text((ROOT / "templates" / "simulator-emds.xml").read_text().replace("MDOriginType", "Other"))
    sent = emds(1, *(trade(kind, TrdType=kind) for kind in (0, 1, 1000, 1100)), templates=templates)
    assert [event["off_book"] for event in replay([sent], "emds", templates)] == [False, True, True, False]


@pytest.mark.parametrize("start", [3, 5])
def test_a_replay_adds_only_the_trades_that_were_missed(start):
    cycle = [marker(start), trade(1, 11), trade(2, 12), trade(3, 13), marker(start + 1)]
    sent = [emds(1, trade(1)), emds(3, trade(3)), emds(4, *cycle), emds(5, *cycle), emds(6, trade(4))]
    assert matches(sent) == [(1, False), (3, False), (2, True), (4, False)]


def test_neither_a_lost_marker_nor_another_sender_or_channel_repeats_a_trade():
    again = [emds(3, trade(1, 2)), emds(4, trade(1), sender=8), emds(5, trade(1), is_reference=True)]
    assert [matches([emds(1, trade(1)), each]) for each in again] == [[(1, False)]] * 3


def test_two_trades_that_are_alike_both_come_and_neither_comes_again():
    sent = [emds(1, trade(1, 1)), emds(2, trade(1, 2)), emds(3, marker(5), trade(1, 1), trade(1, 2), marker(6))]
    assert matches(sent) == [(1, False)] * 2


def test_trades_that_are_forgotten_or_known_to_another_engine_are_not_repeated():
    config, formats = setup("emds")
    first, second, files = new_feeds(formats), new_feeds(formats), (io.BytesIO(), io.BytesIO())
    first["emds"].trades = Fingerprints(512)
    Replay(config, first).run([emds(n, trade(n)) for n in range(1, 2001)], files[0])
    saved = first["emds"].trades.save()
    second["emds"].trades.restore(saved)
    Replay(config, second).run([emds(n, trade(n)) for n in range(1, 2002)], files[1])
    assert sum(len(content) for *_, content in saved) <= 8 * 512
    assert [file.getvalue().count(b'"type":"trade"') for file in files] == [2000, 1]


@pytest.mark.parametrize(("environment", "ports"), [("production", (59001, 59033)), ("simulation", (59501, 59533))])
def test_the_shipped_groups_share_one_channel_of_reference_data(environment, ports):
    channels = load_config(ROOT / "config" / f"signals-{environment}.toml").channels
    assert [(channel.is_snapshot, channel.addresses[1].port) for channel in channels] == [
        (False, ports[0]),
        (True, ports[0] - 1),
        (False, ports[1]),
    ]
