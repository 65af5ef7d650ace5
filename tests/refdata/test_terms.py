"""What a contract is worth, and its ticks, as a stream's Definition has them."""

from datetime import date
from decimal import Decimal

import pytest

import feedhandler as fh
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower
from feedhandler.handler.definitions import Definitions
from feedhandler.refdata.fields import PlainRecord
from feedhandler.refdata.model import Product, ReferenceData
from feedhandler.region.region import Region


def test_the_real_capture(shared):
    market, exchange = fh.Market(), shared / "exchange"
    for event in fh.open_capture(exchange / "captures" / "rdi-6.0.pcap", templates=exchange / "eurex-6.0"):
        market.apply(event)
    assert market.has_reference_data and len(market.definitions) == 708
    dax = market.front("FDAX")
    assert (dax.name, dax.point_value, dax.tick_at(12087)) == ("FDAX 2018-06-15", 25, Decimal("0.5"))
    assert (dax.prior_settlement, dax.underlying, dax.underlying_isin) == (12087, "DAX", "DE0008469008")
    spreads = [each for each in market.definitions.values() if each.symbol == "FDAX" and each.legs]
    assert [(each.tick_size, each.tick_at(-16), each.point_value) for each in spreads] == [(0.5, 0.5, 25)] * 3
    assert [market.front(symbol).point_value for symbol in ("FGBL", "FEU3", "FDXM")] == [1000, 2500, 5]
    assert all(each.tick_size for each in market.definitions.values())


def rule(start, end, tick, **scope):
    return {
        "StartTickPriceRange": Decimal(start),
        "EndTickPriceRange": Decimal(end),
        "TickIncrement": Decimal(tick),
    } | scope


def defined(rules, **fields):
    data, region = ReferenceData("XEUR", date(2026, 7, 1)), Region()
    data.put_product(Product(1, "ODAX", 1, (), PlainRecord({"TickRules": rules})))
    data.put_instrument(10, 1, PlainRecord({"SecurityType": "OPT", "ProductComplex": "1"} | fields))
    Definitions(region).update(data, [])
    return make_follower(region.memory, {}).objects(CLASS_OF_NUMBER, 1)[0]


@pytest.mark.parametrize(
    ("price", "tick"),
    [(0, "0.1"), ("24.9", "0.1"), (25, "0.5"), (249.5, "0.5"), (250, "1"), (-30, "0.5"), (10**6, None)],
)
def test_the_tick_follows_the_price_by_the_rules_of_the_instruments_type_on_the_book(price, tick):
    bands = [rule(250, 9999, 1), rule(0, 25, "0.1"), rule(25, 250, "0.5")]
    others = [
        rule(0, 9999, "0.05", TickRuleProductComplex="2"),
        rule(0, 9999, "0.01", TickRuleProductComplex="1", TrdType="1"),
    ]
    option = defined([each | {"TickRuleProductComplex": "1"} for each in bands] + others)
    assert (option.tick_at(price), option.tick_size) == (tick and Decimal(tick), Decimal("0.1"))


def test_a_share_names_its_table():
    tables = [rule(0, 50, "0.01", TickRuleID=7), rule(50, 100, "0.02", TickRuleID=7), rule(0, 100, "0.5", TickRuleID=8)]
    assert defined(tables, SecurityType="CS", RefTickTableID=7).tick_at(60) == Decimal("0.02")


def test_the_point_value_counts_the_contract_size_and_the_clearing_tick():
    tick = {"MinPriceIncrement": Decimal("0.01"), "MinPriceIncrementAmount": Decimal("0.01")}
    assert defined([], ContractMultiplier=Decimal("101.25"), **tick).point_value == Decimal("101.25")
    assert defined([], MinPriceIncrementClearing=Decimal("0.001"), **tick).point_value == 10
    assert (defined([]).point_value, defined([]).tick_at(1), defined([], **tick).tick_at(1)) == (
        None,
        None,
        Decimal("0.01"),
    )
