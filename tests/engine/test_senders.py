"""Fail-over, restart and a new day (EMDI 9.10), and MDI's forms of them."""

import pytest
from story import CHANGE, INSTRUMENT, OTHER, OTHER_PRODUCT, PRODUCT, SILENCE_MS, Packet, bid, entry, pick, trade

from feedhandler.engine.checkpoint import save_engine


@pytest.fixture
def traded(live):
    """MsgSeqNum 1001 was a bid and a trade, whose entries `traded.entries` holds."""
    live.entries = [each | {"MDEntryTime": live.now_ns} for each in (trade("1", 5, 1), bid("1"))]
    live.receive(live.depth(*live.entries))
    live.events()
    return live


def test_a_fail_over_that_repeats_messages_is_seamless(traded):
    old = traded.new_sender(9, {PRODUCT: 1001})
    traded.receive(traded.depth(*traded.entries), traded.depth(bid("2")))
    new, traded.sender = traded.sender, old
    traded.receive(traded.depth(bid("666")), traded.snapshot(bid("666")))
    traded.sender = new
    traded.wait()
    assert pick(traded.events(), "type", "epoch", "seq") == [("book", 0, 1002)]
    assert traded.prices() == ["2", "1"]


def test_a_fail_over_waits_for_the_new_senders_first_packet(traded):
    traded.new_sender(9, {PRODUCT: 1002})
    first, second = traded.beacon(OTHER_PRODUCT), traded.depth(bid("2"))
    traded.receive(second)
    assert traded.prices() == ["1"]
    traded.receive(first)
    assert (traded.prices(), traded.summary.recoveries) == (["2", "1"], 0)


def test_a_fail_over_whose_first_packet_is_lost_recovers_and_repeats_no_trade(traded):
    traded.new_sender(9, {PRODUCT: 1001})
    traded.beacon(OTHER_PRODUCT)
    traded.receive(traded.depth(*traded.entries), traded.depth(trade("1", 2, 2)))
    traded.wait()
    assert (traded.prices(), traded.statuses()) == ("stale", [("recovering", "failover")])
    assert pick(traded.events("trade"), "match_id") == [2]
    assert pick(traded.events("gap"), "sender", "first", "last") == [(9, 1, 1)]
    traded.receive(traded.snapshot(bid("1")))
    assert pick(traded.events("book"), "epoch", "seq") == [(0, 1002)]


def test_a_fail_over_that_skips_a_number_recovers(traded):
    traded.new_sender(9, {PRODUCT: 1003})
    traded.receive(traded.depth(bid("2")))
    traded.wait()
    assert (traded.prices(), traded.statuses()) == ("stale", [("recovering", "failover")])


def test_after_a_restart_each_book_returns_with_its_first_levels(emdi):
    emdi.go_live(INSTRUMENT, OTHER)
    emdi.new_sender(9)
    emdi.receive(emdi.depth(trade("1", 5, None), entry("B", size=70)))
    assert (emdi.prices(), emdi.events("trade"), emdi.statuses()) == ("stale", [], [("recovering", "restart")])
    emdi.receive(emdi.depth(bid("1")))
    assert pick(emdi.events("book"), "epoch", "seq", "volume", "trading_state") == [(1, 2, "70", None)]
    assert (emdi.prices(security_id=OTHER), emdi.statuses()) == ("stale", [])
    emdi.receive(emdi.snapshot(bid("1"), entry("B", size=70)), emdi.snapshot(of=OTHER))
    assert (emdi.book()["trading_state"], emdi.statuses()) == ("continuous", [("live", "recovered")])


def test_a_restart_whose_first_packets_are_lost_needs_snapshots_and_loses_no_later_trade(traded):
    traded.new_sender(9)
    traded.depth(bid("1"))
    traded.receive(traded.depth(bid("2"), trade("2", 1, 2)))
    traded.wait()
    assert (traded.prices(), pick(traded.events("trade"), "epoch", "match_id")) == ("stale", [(1, 2)])
    traded.receive(traded.snapshot(bid("2"), bid("1", level=2)))
    assert traded.prices() == ["2", "1"]


def test_the_old_senders_snapshot_does_not_bring_a_book_back(traded):
    straggler = traded.snapshot(bid("1"))
    traded.new_sender(9)
    traded.receive(traded.beacon(), straggler)
    traded.wait()
    assert traded.prices() == "stale"


def test_nor_does_one_that_it_sends_after_its_successor_has_begun(traded):
    old = traded.new_sender(9)
    traded.receive(traded.beacon())
    new, traded.sender = traded.sender, old
    straggler = traded.snapshot(bid("1"))
    traded.sender = new
    traded.receive(straggler, traded.beacon())
    assert traded.prices() == "stale"


def test_on_a_new_day_the_same_sender_starts_again(traded):
    straggler = traded.depth(bid("666"))
    traded.wait(14 * 3600 * 1000)
    traded.new_sender(75)
    traded.receive(traded.depth(bid("7")), straggler)
    traded.wait()
    assert (traded.prices(), traded.book()["epoch"], traded.book()["volume"]) == (["7"], 1, None)
    assert traded.statuses() == [("recovering", "silence"), ("live", "recovered")]


def test_a_msgseqnum_that_goes_back_is_a_restart_even_if_the_packets_count_on(traded):
    traded.sender.seqs[PRODUCT] = 40
    traded.receive(traded.depth(bid("1", 9, action=CHANGE)))
    assert (traded.prices(), traded.statuses()) == ("stale", [("recovering", "restart")])


def test_a_msgseqnum_that_runs_out_of_bits_does_not_pass_for_a_fresh_start(emdi):
    emdi.sender.seqs[PRODUCT] = 2**32 - 2
    emdi.go_live().receive(emdi.depth(bid("1")))
    emdi.sender.seqs[PRODUCT] = 0
    emdi.receive(emdi.depth(bid("2")))
    assert emdi.prices() == "stale"


def test_a_start_in_the_middle_of_a_fail_over_keeps_to_the_sender_that_goes_on(emdi):
    old = emdi.new_sender(9, {PRODUCT: 1001})
    emdi.sender.packets[False] = 3
    new = emdi.go_live().sender
    emdi.sender = old
    emdi.receive(emdi.depth(bid("1")))
    emdi.wait()
    emdi.sender = new
    emdi.receive(emdi.depth(bid("1")))
    emdi.wait(1)
    emdi.receive(emdi.depth(bid("2")))
    emdi.wait()
    emdi.receive(emdi.snapshot(bid("2"), bid("1", level=2)), emdi.depth(bid("3")))
    assert (emdi.prices(), emdi.summary.live_products, emdi.summary.recoveries) == (["3", "2", "1"], 1, 0)


def test_mdi_joins_instrument_by_instrument_in_band(mdi):
    mdi.receive(
        mdi.depth(bid("1"), bid("1", of=OTHER)), mdi.snapshot(bid("1")), mdi.depth(bid("2"), bid("2", of=OTHER))
    )
    assert (mdi.prices(), mdi.prices(security_id=OTHER)) == (["2", "1"], "stale")


def test_a_mandatory_refresh_is_news_and_an_optional_one_is_audited(mdi):
    mdi.receive(mdi.snapshot(), mdi.snapshot(bid("1"), RefreshIndicator="Y"), mdi.snapshot(bid("1")))
    assert pick(mdi.events("book"), "seq") == [1001, 1002]
    assert (mdi.summary.audits_passed, mdi.summary.audits_failed) == (1, 0)


def test_mdi_gives_statistics_and_no_trades_and_mixes_products_in_a_datagram(mdi):
    mdi.receive(mdi.snapshot(), mdi.snapshot(of=OTHER, product=OTHER_PRODUCT))
    mdi.receive(
        mdi.datagram(
            mdi.numbered("DepthIncremental", MDIncGrp=[trade("5", 4, None), entry("B", size=90)]),
            mdi.numbered("DepthIncremental", OTHER_PRODUCT, MDIncGrp=[bid("7", of=OTHER)]),
        )
    )
    assert (mdi.events("trade"), pick(mdi.events("statistic"), "entry_type")) == ([], ["trade", "volume"])
    assert (mdi.book()["volume"], mdi.prices(security_id=OTHER)) == ("90", ["7"])


def test_on_mdi_every_change_of_sender_is_a_restart(mdi):
    mdi.receive(mdi.snapshot(bid("1")))
    mdi.new_sender(9, {PRODUCT: 1002})
    mdi.receive(mdi.depth(bid("2")))
    assert (mdi.prices(), mdi.statuses()[-1]) == ("stale", ("recovering", "restart"))


def test_mdi_has_no_beacon_so_its_channel_is_watched(mdi):
    mdi.receive(mdi.snapshot(bid("1")))
    mdi.wait(SILENCE_MS - 1)
    mdi.receive(Packet(False, b"\xc0\xf8"))
    mdi.wait(SILENCE_MS - 1)
    assert mdi.prices() == ["1"]
    mdi.wait(1)
    assert mdi.prices() == "stale"


def test_of_two_restarts_in_a_row_the_later_stands_even_if_it_is_heard_first(traded):
    traded.new_sender(9)
    overtaken = traded.depth(bid("666"))
    traded.new_sender(10)
    traded.receive(traded.depth(bid("1")), overtaken, traded.depth(bid("2")))
    traded.wait()
    assert (traded.prices(), traded.book()["epoch"]) == (["2", "1"], 1)


def test_of_two_fail_overs_in_a_row_the_sender_that_goes_on_wins(traded):
    traded.new_sender(9, {PRODUCT: 1002})
    overtaken = [traded.beacon(OTHER_PRODUCT), traded.depth(bid("2"))]
    traded.new_sender(10, {PRODUCT: 1002})
    traded.receive(traded.depth(bid("2")), *overtaken)
    for price in "3456":
        traded.wait(15)
        traded.receive(traded.depth(bid(price)))
    traded.wait()
    traded.receive(traded.snapshot(bid("6")))
    assert (traded.prices(), traded.view.products()[0]["is_live"], traded.summary.recoveries) == (["6"], True, 0)


def test_a_restart_that_passed_for_a_fail_over_is_found_out_while_the_product_is_busy(traded):
    traded.new_sender(9, {PRODUCT: 900})
    traded.beacon(OTHER_PRODUCT)
    for _ in range(3):
        traded.receive(traded.depth(bid("2", action=CHANGE)))
        traded.wait(30)
    traded.receive(traded.snapshot(bid("2")))
    assert (traded.prices(), traded.book()["epoch"]) == (["2"], 1)


def test_a_repeat_that_tells_of_later_events_shows_a_restart_that_was_lost_whole(traded):
    traded.wait(20)
    traded.new_sender(9, {PRODUCT: 1001})
    traded.receive(traded.depth(bid("5")), traded.depth(bid("6")))
    assert (traded.prices(), traded.statuses()) == ("stale", [("recovering", "restart")])


def test_one_products_hidden_restart_is_that_of_its_senders_other_products(traded):
    traded.go_live(OTHER, product=OTHER_PRODUCT).wait(20)
    traded.sender.seqs[OTHER_PRODUCT] = 900
    traded.receive(traded.beacon(OTHER_PRODUCT), traded.depth(bid("2")))
    assert traded.prices() == "stale"
    traded.receive(traded.snapshot(bid("2")))
    assert pick(traded.events("book"), "epoch", "seq") == [(1, 1002)]


def test_after_a_night_even_numbers_that_go_on_are_new_ones(traded):
    traded.wait(10 * 3600_000)
    traded.receive(traded.depth(bid("2")))
    assert traded.prices() == "stale"


def test_a_sender_that_goes_on_alone_is_followed_though_nothing_shows_that_it_is_younger(traded):
    traded.new_sender(9, {PRODUCT: 1002})
    traded.sender.packets[False] = 9000
    for price in "2345":
        traded.wait(15)
        traded.receive(traded.depth(bid(price)))
    traded.wait()
    traded.receive(traded.snapshot(bid("5")))
    assert traded.prices() == ["5"]


def test_a_new_senders_snapshot_is_kept_until_the_product_follows_it(traded):
    traded.new_sender(9, {PRODUCT: 1005})
    traded.receive(traded.beacon(OTHER_PRODUCT), traded.snapshot(bid("7")))
    assert traded.prices() == ["1"]
    traded.receive(traded.depth(bid("8")))
    traded.wait()
    assert traded.prices() == ["8", "7"]


@pytest.mark.parametrize(("first_packet_comes", "prices"), [(True, ["1"]), (False, "stale")])
def test_a_join_at_number_1_is_no_wrap_only_if_the_senders_first_packet_is_heard(emdi, first_packet_comes, prices):
    emdi.new_sender(9)
    first, second = emdi.beacon(OTHER_PRODUCT), emdi.depth(bid("1"))
    emdi.receive(second, *[first] * first_packet_comes)
    emdi.wait()
    assert emdi.prices() == prices


def test_senders_that_are_long_gone_take_no_memory(live):
    for sender_id in range(1, 20):
        live.wait(200_000)
        live.new_sender(sender_id)
        live.receive(live.beacon())
    assert len(save_engine(live.engine)["channels"][0][-1]) == 3
