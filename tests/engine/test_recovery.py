from story import DELETE, INSTRUMENT, OTHER, SILENCE_MS, DepthStory, bid, entry, pick, trade


def lose_a_message(story):
    story.depth(trade("9", 1, 99))
    story.receive(story.beacon())
    story.wait()


def test_a_late_join_publishes_nothing_until_the_snapshot_and_then_catches_up(emdi):
    emdi.receive(emdi.depth(bid("1")))
    older = emdi.snapshot(bid("1"))
    emdi.receive(emdi.depth(bid("2"), trade("2", 5, 1)))
    assert (emdi.events("book"), emdi.prices(), len(emdi.events("trade"))) == ([], "stale", 1)
    emdi.receive(older)
    assert pick(emdi.events("book"), "seq", "volume") == [(1002, "5")]
    assert (emdi.prices(), emdi.events("trade")) == (["2", "1"], [])
    assert emdi.statuses() == [("recovering", "joined"), ("live", "joined")]


def test_a_snapshot_from_before_the_buffered_messages_is_not_used(emdi):
    too_old = emdi.snapshot()
    emdi.depth(bid("1"))
    emdi.receive(emdi.depth(bid("2")), too_old)
    assert emdi.prices() == "stale"


def test_a_snapshot_from_ahead_is_published_and_its_messages_are_not_applied_again(emdi):
    emdi.receive(emdi.beacon())
    included = emdi.depth(bid("1"))
    emdi.receive(emdi.snapshot(bid("1")), included, emdi.depth(bid("2")))
    assert pick(emdi.events("book"), "seq") == [1001, 1002]
    assert emdi.prices() == ["2", "1"]


def test_snapshots_alone_give_books_but_no_live_product(emdi):
    emdi.receive(emdi.snapshot(bid("1")))
    assert (emdi.prices(), emdi.statuses()) == (["1"], [("recovering", "joined")])
    emdi.receive(emdi.beacon())
    assert emdi.statuses() == [("live", "joined")]


def test_books_return_one_by_one_and_a_second_hole_makes_them_stale_again(emdi):
    emdi.go_live(INSTRUMENT, OTHER)
    lose_a_message(emdi)
    emdi.receive(emdi.snapshot(bid("1")))
    assert (emdi.prices(), emdi.prices(security_id=OTHER), emdi.statuses()) == (
        ["1"],
        "stale",
        [("recovering", "loss")],
    )
    lose_a_message(emdi)
    emdi.receive(emdi.snapshot(of=OTHER))
    assert (emdi.prices(), emdi.prices(security_id=OTHER), emdi.statuses()) == ("stale", [], [])
    emdi.receive(emdi.snapshot(bid("1")))
    assert emdi.statuses() == [("live", "recovered")]


def test_books_stay_true_while_a_product_waits(live):
    live.receive(live.depth(bid("1")))
    live.depth(bid("2"))
    live.receive(live.depth(bid("3")))
    live.wait(4)
    assert (live.prices(), live.book()["seq"], live.statuses()) == (["1"], 1001, [])
    live.wait(1)
    assert live.prices() == "stale"


def test_a_snapshot_that_arrives_during_the_wait_ends_the_recovery_at_once(live):
    live.depth(bid("1"))
    live.receive(live.snapshot(bid("1")), live.depth(bid("2")))
    live.wait()
    assert (live.prices(), live.statuses()) == (["2", "1"], [("recovering", "loss"), ("live", "recovered")])


def test_a_snapshot_shows_trailing_loss_and_heals_it(live):
    live.depth(bid("1"))
    live.receive(live.snapshot(bid("1")))
    live.wait()
    assert (live.prices(), live.book()["seq"]) == (["1"], 1001)
    live.receive(live.depth(bid("2")))
    live.wait()
    assert (live.prices(), live.statuses()) == (["2", "1"], [("recovering", "loss"), ("live", "recovered")])


def test_a_snapshot_can_time_out_behind_a_newer_message(live):
    _, second, _ = (live.depth(bid(price)) for price in "123")
    live.receive(live.snapshot(bid("3"), bid("2", level=2), bid("1", level=3)))
    live.wait(3)
    live.receive(second)
    live.wait(3)
    assert live.prices() == ["3", "2", "1"]


def test_books_that_were_only_behind_a_snapshot_return_with_the_late_messages(emdi):
    emdi.go_live(INSTRUMENT, OTHER)
    emdi.receive(emdi.snapshot())
    late = emdi.depth(bid("1"))
    emdi.receive(emdi.snapshot(of=OTHER))
    emdi.wait()
    assert emdi.prices() == "stale"
    emdi.receive(late)
    assert (emdi.prices(), emdi.statuses()[-1]) == (["1"], ("live", "recovered"))


def test_a_snapshot_with_a_false_number_does_not_leave_the_product_deaf(live):
    live.receive(live.snapshot(bid("666"), LastMsgSeqNumProcessed=10**9))
    live.wait(200)
    live.receive(live.depth(bid("1")))
    assert live.prices() == "stale"
    live.receive(live.snapshot(bid("1")))
    assert (live.prices(), live.statuses()[-1]) == (["1"], ("live", "recovered"))


def test_a_message_that_comes_after_its_timeout_still_reports_its_trade_once(live):
    first, second, third, fourth = (live.depth(trade("5", 1, match_id)) for match_id in (1, 2, 3, 4))
    live.receive(fourth)
    live.wait()
    live.receive(second, first, third, second)
    assert pick(live.events("trade"), "match_id") == [4, 2, 1, 3]


def test_silence_makes_books_stale_and_a_beacon_that_shows_no_loss_brings_them_back(live):
    live.receive(live.depth(bid("1")))
    live.wait(SILENCE_MS)
    live.receive(live.snapshot(bid("1")))
    assert (live.prices(), live.statuses()) == ("stale", [("recovering", "silence")])
    live.receive(live.beacon())
    assert (live.prices(), live.statuses()) == (["1"], [("live", "recovered")])


def test_after_silence_with_loss_only_a_snapshot_helps(live):
    live.beacon()
    live.wait(SILENCE_MS)
    live.receive(live.beacon())
    assert live.prices() == "stale"


def test_an_instrument_first_seen_mid_day_has_no_book_until_its_snapshot(live):
    live.receive(live.depth(bid("1", action=DELETE, of=OTHER)))
    assert (live.prices(security_id=OTHER), live.events()) == ("stale", [])
    live.receive(live.snapshot(bid("0.5"), of=OTHER))
    assert live.prices(security_id=OTHER) == ["0.5"]


def test_an_instrument_that_a_whole_cycle_omits_is_retired(emdi):
    emdi.go_live(1, 2, 3)
    emdi.receive(*(emdi.snapshot(of=security_id) for security_id in (1, 3, 1)))
    assert pick(emdi.events("instrument_retired"), "security_id") == ["2"]
    assert pick(emdi.view.books(), "security_id") == ["1", "3"]


def test_a_cycle_with_a_hole_retires_nothing(emdi):
    emdi.go_live(1, 2, 3)
    first, _, *others = (emdi.snapshot(of=security_id) for security_id in (1, 2, 3, 1))
    emdi.receive(first, *others)
    assert len(emdi.view.books()) == 3


def test_the_audit_counts_and_heals(live):
    live.receive(live.depth(bid("1")), live.snapshot(bid("1")))
    older = live.snapshot(bid("1"))
    live.receive(live.depth(bid("2")), older, live.snapshot(bid("2", 9), entry("B", size=4)))
    summary = live.summary
    assert (summary.audits_passed, summary.audits_skipped, summary.audits_failed) == (2, 0, 1)
    assert pick(live.events()[-2:], "type", "bids", "volume") == [
        ("audit_failed", None, None),
        ("book", [["2", "9", None]], "4"),
    ]


def test_a_snapshot_from_ahead_is_audited_when_its_turn_comes(live):
    first, second = live.depth(bid("1")), live.depth(bid("2"))
    live.receive(live.snapshot(bid("2"), bid("1", level=2)), first, second)
    assert (pick(live.events(), "seq"), live.summary.audits_passed) == ([1001, 1002], 1)


def test_a_full_pool_gives_up_the_oldest_messages_and_recovery_goes_on():
    story = DepthStory("emdi", pool_size=10_000)
    story.receive(story.beacon())
    snapshots = []
    for match_id in range(200):
        snapshots.append(story.snapshot(entry("B", size=match_id)))
        story.receive(story.depth(trade("5", 1, match_id)))
    story.receive(snapshots[0])
    assert story.prices() == "stale"
    story.receive(snapshots[-5])
    assert story.book()["volume"] == "200"


def test_waiting_messages_that_the_pool_gives_up_are_lost():
    story = DepthStory("emdi", pool_size=10_000).go_live()
    first, *others = (story.depth(bid(price)) for price in range(1, 100))
    story.receive(*others, first)
    story.wait()
    assert (story.prices(), story.statuses()) == ("stale", [("recovering", "out_of_memory")])
