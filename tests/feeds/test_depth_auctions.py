"""An auction's price, surplus and market orders on EMDI and MDI (EMDI 9.3, 9.12.3), and MDI's volume (9.9, 11.3.2)."""

import pytest
from story import DELETE, INSTRUMENT, OTHER, DepthStory, ask, bid, entry, pick, trade

AUCTION, FREEZE, CONTINUOUS = 204, 205, 203
PRICE, SURPLUS, MARKET_BID = entry("Q", "24", 135), bid(None, 20, None, QuoteCondition="Z"), entry("b", size=7)
SHOWN, NOTHING = (["24", "135"], ["buy", "20"], "7"), (None, None, None)
every_way = pytest.mark.parametrize(("feed", "is_late"), [("emdi", False), ("emdi", True), ("mdi", False)])


def quotes(story):
    assert not story.book()["stale"]
    return pick([story.book()], "auction", "imbalance", "market_bid")[0]


def state(story, number):
    return story.message("InstrumentStateChange", SecurityTradingStatus=number)


@every_way
@pytest.mark.parametrize(("after", "left"), [(CONTINUOUS, NOTHING), (202, NOTHING), (2, NOTHING), (FREEZE, SHOWN)])
def test_they_end_with_the_auction_and_outlast_a_freeze(feed, is_late, after, left):
    story = DepthStory(feed)
    with story.after_snapshot(is_late, state=AUCTION):
        story.receive(story.depth(PRICE, SURPLUS, MARKET_BID), story.message("QuoteRequest"), state(story, after))
    assert quotes(story) == left


@every_way
def test_a_mass_state_change_ends_them_too(feed, is_late):
    story = DepthStory(feed)
    mass = {"InstrumentScopeProductComplex": 1, "SecurityMassTradingStatus": CONTINUOUS, "LastFragment": "Y"}
    with story.after_snapshot(is_late, PRICE, SURPLUS, MARKET_BID, state=AUCTION):
        story.receive(story.message("MassInstrumentStateChange", **mass))
    assert quotes(story) == NOTHING


@every_way
@pytest.mark.parametrize("size", [None, 10], ids=["Eurex", "Xetra"])
def test_best_prices_end_the_auction_price_and_its_surplus(feed, is_late, size):
    story = DepthStory(feed)
    with story.after_snapshot(is_late, PRICE, SURPLUS, state=AUCTION):
        story.receive(story.depth(bid("23", size), ask("25", size)))
    assert (quotes(story), story.prices()) == (NOTHING, ["23"])


@every_way
def test_an_open_book_keeps_its_auction_price_for_as_long_as_it_is_crossed(feed, is_late):
    story = DepthStory(feed)
    with story.after_snapshot(is_late, bid("25"), ask("23"), PRICE, state=AUCTION):
        story.receive(story.depth(bid("22", level=2)))
    assert quotes(story)[0] == ["24", "135"]
    story.receive(story.depth(bid("25", action=DELETE)))
    assert quotes(story) == NOTHING


@every_way
def test_a_new_surplus_overwrites_the_old_one_and_its_side(feed, is_late):
    story = DepthStory(feed)
    with story.after_snapshot(is_late, PRICE, SURPLUS, state=AUCTION):
        story.receive(story.depth(PRICE, ask(None, 3, None, QuoteCondition="Z")))
    assert quotes(story)[1] == ["sell", "3"]


@pytest.mark.parametrize(("feed", "lags"), [("emdi", False), ("emdi", True), ("mdi", False)])
@pytest.mark.parametrize(
    ("shown", "failures"),
    [
        ((PRICE, SURPLUS, MARKET_BID), 0),
        ((entry("Q", "25", 135), SURPLUS, MARKET_BID), 1),
        ((entry("Q", "24", 136), SURPLUS, MARKET_BID), 1),
        ((PRICE, ask(None, 20, None, QuoteCondition="Z"), MARKET_BID), 1),
        ((PRICE, MARKET_BID), 1),
        ((PRICE, SURPLUS), 1),
    ],
)
def test_the_audit_compares_them(feed, lags, shown, failures):
    story = DepthStory(feed).go_live()
    story.receive(state(story, AUCTION), story.depth(PRICE, SURPLUS, MARKET_BID))
    snapshot = story.snapshot(*shown, state=AUCTION)
    story.receive(*([story.depth(entry("Q", "26", 1))] if lags else []), snapshot)
    assert (story.summary.audits_failed, story.summary.audits_passed) == (failures, 1 - failures)


def volume(size, **more):
    return entry("B", size=size, **more)


def midpoint(size):
    return volume(size, TradeCondition=["BB"])


@pytest.mark.parametrize("sent", [(1003, 1010), (3, 7)], ids=["of the day", "of the interval"])
def test_mdis_volume_is_unknown_until_a_snapshot_shows_what_its_entry_means(mdi, sent):
    mdi.receive(mdi.snapshot(volume(1000)), mdi.snapshot(volume(1000), of=OTHER), mdi.depth(volume(sent[0])))
    assert (mdi.book()["volume"], mdi.prices()) == (None, [])
    mdi.receive(mdi.snapshot(volume(1003)), mdi.depth(volume(sent[1]), volume(sent[0], of=OTHER)))
    assert pick(mdi.view.books(), "volume") == ["1010", "1003"]
    assert mdi.summary.audits_failed == 0


def test_the_days_first_volume_is_the_same_by_both_readings_and_settles_nothing(mdi):
    mdi.receive(mdi.snapshot(), mdi.depth(volume(3)))
    assert mdi.book()["volume"] == "3"
    mdi.receive(mdi.snapshot(volume(3)), mdi.depth(volume(5)))
    assert mdi.book()["volume"] is None


@pytest.mark.parametrize("sent", [(23, 450, 25), (3, 50, 2)], ids=["of the day", "of the interval"])
def test_the_midpoints_volume_is_a_total_of_its_own(mdi, sent):
    mdi.receive(mdi.snapshot(volume(20), midpoint(400)), mdi.depth(volume(sent[0])))
    mdi.receive(mdi.snapshot(volume(23), midpoint(400)), mdi.depth(midpoint(sent[1])), mdi.depth(volume(sent[2])))
    assert mdi.book(INSTRUMENT)["volume"] == "475"
    mdi.receive(mdi.snapshot(volume(25), midpoint(450)))
    assert (mdi.summary.audits_passed, mdi.summary.audits_failed) == (2, 0)


@pytest.mark.parametrize("is_late", [False, True])
def test_on_emdi_a_repeated_total_leaves_the_midpoints_alone(emdi, is_late):
    with emdi.after_snapshot(is_late, volume(20), midpoint(400)):
        emdi.receive(emdi.depth(trade("9", 50, 1, ("BB",))), emdi.depth(volume(20)))
    assert emdi.book()["volume"] == "470"
