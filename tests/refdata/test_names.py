"""Products and instruments by the names that traders give them."""

from datetime import date
from decimal import Decimal

import pytest
from discovery import discovery_config, exchange_for

from feedhandler.base.errors import InputError
from feedhandler.refdata.fields import PlainRecord
from feedhandler.refdata.model import Product, ReferenceData
from feedhandler.refdata.names import instrument_id, instrument_ids, product_ids
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.replay import Replay


def record(kind, expiry=None, isin=None, mnemonic=None, **fields):
    codes = [{"SecurityAltID": code, "SecurityAltIDSource": s} for s, code in (("4", isin), ("8", mnemonic)) if code]
    return PlainRecord({"SecurityType": kind, "ProductComplex": "1", "MaturityDate": expiry, "Alt": codes} | fields)


def option(expiry, right, strike, **fields):
    return record("OPT", expiry, PutOrCall=right, StrikePrice=Decimal(strike), **fields)


@pytest.fixture
def data():
    data = ReferenceData("XEUR", date(2026, 7, 1))
    for number, symbol in enumerate(("FDAX", "ODAX", "DAX1", "PAR1"), 1):
        data.put_product(Product(number, symbol, 1, (), PlainRecord({"MarketSegmentSymbol": f"DE000846959{number}"})))
    for security_id, each in {
        10: record("FUT", 20260619),
        11: record("FUT", 20261218),
        12: record("FUT", 20260918, "DE000C1A15X6"),
        13: record("FUT", 20260918, ProductComplex="10"),
        14: record("FUT", 20260717, SecurityStatus="4"),
        20: option(20260918, "1", 24000),
        21: option(20260918, "1", 24000, OptAttribute=1),
        22: option(20260918, "0", 24000),
        23: option(20261218, "1", 240000),
        30: record("CS", isin="DE0007164600", mnemonic="SAP"),
        31: record("CS", isin="DE0007236101", mnemonic="SIE"),
        40: record("CS", isin="FR0000120271", mnemonic="TOTB"),
    }.items():
        data.put_instrument(security_id, security_id // 10, each)
    return data


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        (" fdax ", {1}),
        ("?DAX", {1, 2}),
        ("F*", {1}),  # and no French share
        ("DE0008469592", {2}),
        ("de000c1a15x6", {1}),
        ("sap", {3}),
        ("TOT*", {4}),
        ("FR0*", {4}),
        ("77", {77}),
    ],
)
def test_a_product(data, name, ids):
    assert product_ids(data, [name]) == ids


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("FDAX front", {12}),
        ("fdax  2026-09-18", {12}),
        ("FDAX 2026-09", {12}),
        ("FDAX 2026-09-18 flex", {13}),
        ("ODAX 2026-09 C 24000", {20}),
        ("ODAX 2026-09", {20, 21, 22}),
        ("ODAX * C 24000", {20}),
        ("DE000C1A15X6", {12}),
        ("DE0007*", {30, 31}),
        ("Sap", {30}),
        ("S*", {30, 31}),
        (99, {99}),
    ],
)
def test_instruments(data, name, ids):
    assert instrument_ids(data, [name]) == ids


def test_a_name_that_fits_nothing_or_too_much_says_so(data):
    with pytest.raises(InputError, match=r'no product "FDAY" .did you mean "FDAX"'):
        product_ids(data, ["FDAY"])
    with pytest.raises(InputError, match=r'no instrument "SAPP" .did you mean "SAP"'):
        instrument_ids(data, ["SAPP"])
    with pytest.raises(InputError, match=r"fits 2 instruments; name one: 30 .SAP., 31"):
        instrument_id(data, "S*")
    with pytest.raises(InputError, match="need reference data"):
        instrument_ids(ReferenceData(), ["SAP"])


def test_a_subscription_by_an_instruments_isin_holds_from_day_to_day(tmp_path):
    config = discovery_config(tmp_path, ["xx0001020000"])
    replay = Replay(config)
    replay.run(exchange_for(config, Scenario(seconds=0.6, cycle_ms=80, new_day_at=(0.3,))).datagrams())
    assert {(book["product"], book["stale"]) for book in replay.books()} == {(102, False)}
