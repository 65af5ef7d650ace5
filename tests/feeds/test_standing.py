"""What only a snapshot tells a late joiner: states (EMDI 4.2, 11.3.1; EOBI 4.9) and statistics (9.6; 4.7)."""

from decimal import Decimal

import pytest
from simulation import ROOT
from story import (
    CHANGE,
    DELETE,
    INSTRUMENT,
    SELL,
    DepthStory,
    EobiStory,
    add,
    bid,
    entry,
    execution,
    order,
    pick,
    summary,
    trade,
    trade_report,
)

ACTIVE, EXPIRED, SUSPENDED = 1, 4, 9
HALT = {"TradingSessionID": 1, "TradingSessionSubID": 7}
DAY = {"last": "101", "open": "100", "high": "103", "low": "98", "previous_close": "97"}
EMDI_DAY = [entry(2, DAY[name], TradeCondition=[c]) for name, c in zip(DAY, ("U", "R", "AX", "AY", "BD"), strict=True)]
EOBI_DAY = [{"MDEntryType": n, "MDEntryPx": int(DAY[name])} for name, n in zip(DAY, (2, 4, 7, 8, 101), strict=True)]
both_ways = pytest.mark.parametrize("is_late", [False, True], ids=["live", "caught up"])


@pytest.fixture(params=["emdi", "mdi", "eobi"])
def story(request):
    story = EobiStory() if request.param == "eobi" else DepthStory(request.param)
    story.receive(sign_of_life(story))
    return story


def sign_of_life(story):
    return story.unit(add("1", 1, story.now_ns)) if isinstance(story, EobiStory) else story.depth(entry("B", size=0))


def snapshot(story, status=ACTIVE, product_state=None):
    if isinstance(story, EobiStory):
        return story.snapshot({INSTRUMENT: []}, product_state=product_state, statistics=EOBI_DAY, SecurityStatus=status)
    return [story.snapshot(entry("J") | (product_state or {}), *EMDI_DAY, SecurityStatus=status)]


def set_status(story, status):
    values = {"SecurityStatus": status, "SecurityTradingStatus": 203}
    if isinstance(story, EobiStory):
        return story.unit(("InstrumentStateChange", values))
    return story.message("InstrumentStateChange", **values)


def lose_a_message(story):
    sign_of_life(story)
    story.receive(sign_of_life(story))
    story.wait()


@pytest.mark.parametrize(("status", "name"), [(SUSPENDED, "suspended"), (EXPIRED, "expired")])
def test_a_late_joiner_learns_an_instruments_status(story, status, name):
    story.receive(*snapshot(story, status))
    story.receive(*snapshot(story, status))
    assert story.book()["instrument_status"] == name
    assert pick(story.events("instrument_state"), "instrument_status", "from_snapshot") == [(name, True)]


def test_a_late_joiner_learns_of_a_halt_once_and_again_after_a_loss(story):
    story.receive(*snapshot(story, product_state=HALT))
    story.receive(*snapshot(story, product_state=HALT))
    assert pick(story.events("product_state"), "phase", "session_status", "from_snapshot") == [
        ("quiescent", "halted", True)
    ]
    lose_a_message(story)
    story.receive(*snapshot(story, product_state=HALT | {"TradingSessionSubID": 3}))
    assert pick(story.events("product_state"), "phase", "session_status") == [("trading", "open")]


def test_a_suspension_that_was_lifted_during_a_loss_is_taken_back(story):
    story.receive(*snapshot(story), set_status(story, SUSPENDED))
    lose_a_message(story)
    story.receive(*snapshot(story))
    assert pick(story.events("instrument_state"), "instrument_status") == ["suspended", "active"]
    assert story.book()["instrument_status"] == "active"


@pytest.mark.parametrize("story", ["emdi", "eobi"], indirect=True)
def test_an_older_snapshot_does_not_undo_a_later_state(story):
    older = snapshot(story, SUSPENDED)
    story.receive(set_status(story, ACTIVE), *older)
    assert pick(story.events("instrument_state"), "instrument_status") == ["active"]
    assert story.book()["instrument_status"] == "active"


@pytest.mark.parametrize("story", ["emdi", "eobi"], indirect=True)
def test_a_busy_instrument_gets_its_status_and_statistics_from_an_older_snapshot(story):
    older = snapshot(story, SUSPENDED, HALT)
    story.receive(sign_of_life(story), *older)
    assert pick([story.book()], "instrument_status", "statistics") == [("suspended", DAY)]
    assert (len(story.events("instrument_state")), len(story.events("product_state"))) == (1, 1)


def test_a_fast_market_shows_in_eobis_snapshot():
    story, fast = EobiStory(), {"FastMarketIndicator": 1}
    story.receive(story.heartbeat(), *story.snapshot({INSTRUMENT: []}, product_state=HALT | fast, **fast))
    assert (story.book()["fast_market"], pick(story.events("product_state"), "fast_market")) == (True, [True])


@pytest.mark.parametrize("feed", ["emdi", "mdi"])
def test_a_fast_market_shows_in_a_depth_snapshot(tmp_path, feed):
    start = '<field name="TradingSessionSubID" id="625" presence="optional">'
    flag = '<field name="FastMarketIndicator" id="2447" presence="optional"><type name="Flag"/></field>'
    text = (ROOT / "templates" / f"simulator-{feed}.xml").read_text()
    (tmp_path / "templates.xml").write_text(text.replace(start, flag + start, 1))
    story = DepthStory(feed, tmp_path)
    story.receive(story.depth(bid("1")), story.snapshot(entry("J", FastMarketIndicator=1) | HALT))
    assert (story.book()["fast_market"], pick(story.events("product_state"), "fast_market")) == (True, [True])


def test_statistics_reach_early_and_late_readers_and_are_gone_while_the_book_is_stale(story):
    story.market()
    story.receive(*snapshot(story))
    assert story.book()["statistics"] == DAY
    for market in (story.market(), story.late_market()):
        known = market.statistics[INSTRUMENT]
        assert {name: getattr(known, name) for name in DAY} == {name: Decimal(price) for name, price in DAY.items()}
    lose_a_message(story)
    assert ("statistics" in story.book(), story.market().statistics, story.late_market().statistics) == (False, {}, {})
    story.receive(*snapshot(story))
    assert story.market().statistics[INSTRUMENT].high == story.late_market().statistics[INSTRUMENT].high == 103


@both_ways
def test_emdis_trades_say_which_statistics_they_change(emdi, is_late):
    with emdi.after_snapshot(is_late, *EMDI_DAY):
        emdi.receive(emdi.depth(trade("104", 1, 1, ("U", "AX"))), emdi.depth(trade("102", 1, 2)))
        emdi.receive(emdi.depth(trade("200", 1, 3, ("k",)), trade("50", 1, 4, ("U", "BB"))))
        emdi.receive(emdi.depth(trade("60", 1, 5, MDOriginType=1)))
    assert emdi.book()["statistics"] == DAY | {"last": "102", "high": "104"}


@both_ways
def test_an_emdi_reversal_corrects_the_statistics(emdi, is_late):
    with emdi.after_snapshot(is_late, *EMDI_DAY, entry("B", size=9)):
        emdi.receive(emdi.depth(trade("103", 1, 1, (), action=DELETE), trade("102", 1, None, ("AX",), action=CHANGE)))
    assert emdi.book()["statistics"] == DAY | {"high": "102"}


@both_ways
def test_eobis_statistics_are_derived_from_its_trades(is_late):
    story = EobiStory()
    with story.after_snapshot(is_late, {INSTRUMENT: [order("104", 1, 1, SELL)]}, statistics=EOBI_DAY):
        story.receive(story.unit(summary("104", 1), execution("104", 1, 1, 1, SELL)))
        story.receive(story.unit(trade_report(96, 0, None, MatchType=7)))  # a price without turnover
        story.receive(story.unit(trade_report(200, 1, 2, MatchType=3), trade_report(50, 0, None)))
        story.receive(story.unit(trade_report(60, 1, 3, TradeCondition=155)))
    assert story.book()["statistics"] == DAY | {"last": "96", "high": "104", "low": "96"}


@both_ways
def test_the_days_first_match_on_eobi_opens_at_its_best_price(is_late):
    story = EobiStory()
    with story.after_snapshot(is_late, {INSTRUMENT: [order("100", 1, 1), order("99", 1, 2)]}):
        story.receive(story.unit(summary("99", 2), execution("100", 1, 1, 1), execution("99", 1, 2, 2)))
    assert story.book()["statistics"] == {"last": "99", "open": "100", "high": "100", "low": "99"}


@both_ways
def test_an_eobi_reversal_corrects_the_statistics(is_late):
    story, changed = EobiStory(), [{"MDEntryType": 7, "MDEntryPx": 102}]
    with story.after_snapshot(is_late, {INSTRUMENT: []}, statistics=EOBI_DAY, volume=9):
        story.receive(story.unit(("TradeReversal", {"LastPx": 103, "LastQty": 2, "MDTradeEntryGrp": changed})))
    assert pick([story.book()], "statistics", "volume") == [(DAY | {"high": "102"}, "7")]
