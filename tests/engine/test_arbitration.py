from story import OTHER, OTHER_PRODUCT, SILENCE_MS, A, B, Packet, bid, pick, trade


def test_the_first_copy_wins_on_either_service(live):
    first, second = live.depth(bid("1")), live.depth(bid("2"))
    live.receive(first, service=A)
    live.receive(first, second, service=B)
    live.receive(second, second, service=A)
    assert pick(live.events("book"), "seq") == [1001, 1002]
    assert pick(live.view.channels()[0]["services"], "wins", "duplicates") == [(2, 2), (1, 1)]


def test_loss_on_one_service_is_filled_from_the_other(live):
    first, second = live.depth(bid("1")), live.depth(bid("2"))
    live.receive(second)
    assert live.events() == []
    live.receive(first, second, service=B)
    live.wait()
    assert pick(live.events(), "type", "seq") == [("book", 1001), ("book", 1002)]


def test_a_hole_in_one_product_does_not_delay_another(live):
    live.go_live(OTHER, product=OTHER_PRODUCT)
    live.depth(bid("24310"))
    live.receive(live.depth(bid("24311")), live.depth(bid("128.37", of=OTHER), product=OTHER_PRODUCT))
    assert pick(live.events(), "product", "bids") == [(OTHER_PRODUCT, [["128.37", "1", None]])]


def test_loss_on_both_services_is_a_gap_before_any_product_is_known_to_be_hit(live):
    live.go_live(OTHER, product=OTHER_PRODUCT)
    live.depth(bid("1")), live.depth(bid("2"))
    live.receive(live.beacon(OTHER_PRODUCT))
    live.wait(4)
    assert live.events() == []
    live.wait(1)
    assert pick(live.events(), "type", "channel", "first", "last") == [("gap", "incremental", 5003, 5004)]


def test_a_jump_beyond_the_window_is_one_gap(live):
    live.sender.packets[False] += 100_000
    live.receive(live.depth(bid("1")))
    live.wait()
    assert pick(live.events("gap"), "first", "last") == [(5002, 105001)]


def test_a_bad_copy_is_counted_and_does_not_shadow_its_twin(live):
    good = live.depth(bid("1"), bid("2"))
    live.receive(Packet(False, good.payload[:-1]))
    (event,) = live.events()
    assert (event["type"], event["service"]) == ("bad_datagram", "a")
    assert event["error"].startswith("DepthIncremental.MDIncGrp.")
    live.receive(good, service=B)
    assert (live.prices(), live.summary.bad_datagrams) == (["2", "1"], 1)


def test_a_copy_cut_off_between_two_messages_does_not_shadow_its_twin(live):
    messages = [live.numbered("DepthIncremental", MDIncGrp=[trade("5", 1, match_id)]) for match_id in (1, 2)]
    size = len(live.datagram(messages[0]).payload)
    live.sender.packets[False] -= 1
    whole = live.datagram(*messages)
    live.receive(Packet(False, whole.payload[:size]), whole)
    assert pick(live.events("trade"), "match_id") == [1, 2]


def test_a_flood_of_bad_datagrams_is_counted_whole_but_reported_in_part(live):
    live.receive(*[Packet(False, b"\xc0\xff junk")] * 500)
    events = live.events()
    assert (live.summary.bad_datagrams, len(events)) == (500, 20)
    assert events[0]["error"].startswith("packet header id 127 is not 10")


def test_a_technical_heartbeat_is_neither_bad_nor_a_sign_of_life_for_emdi(live):
    live.wait(SILENCE_MS - 1)
    live.receive(Packet(False, b"\xc0\xf8"))
    live.wait(1)
    assert (live.summary.bad_datagrams, live.statuses()) == (0, [("recovering", "silence")])


def test_senders_that_share_a_channel_count_their_packets_apart(live):
    first = live.new_sender(31, {OTHER_PRODUCT: 500})
    live.sender.packets[False] = first.packets[False]
    live.go_live(OTHER, product=OTHER_PRODUCT)
    live.receive(live.depth(bid("7", of=OTHER), product=OTHER_PRODUCT))
    live.sender = first
    live.receive(live.depth(bid("1")))
    live.wait()
    assert pick(live.events(), "type", "product") == [("book", OTHER_PRODUCT), ("book", 89)]
