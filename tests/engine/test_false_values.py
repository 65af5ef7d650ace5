"""Messages that decode well but are wrong. After the next snapshots nothing of them may be left."""

from decimal import Decimal

import pytest
from false_values import check_false_values
from seeds import NETWORKS_PER_MARKET
from story import (
    INSTRUMENT,
    OTHER,
    OTHER_PRODUCT,
    PRODUCT,
    SILENCE_MS,
    EobiStory,
    Packet,
    Sender,
    add,
    bid,
    order,
    pick,
    summary,
    trade,
)

from feedhandler.feeds import queries

pytestmark = pytest.mark.patient

YEAR_NS = 365 * 86_400 * 10**9


def check_it_heals(story, pause_ms=30):
    """The true stream goes on for two snapshot cycles, and then its next message counts."""
    for _ in range(3):
        for _ in range(2):
            story.wait(pause_ms)
            story.receive(story.beacon())
        story.wait()
        story.receive(story.snapshot(bid("1")))
    story.receive(story.depth(trade("2", 1, 77), bid("2")))
    assert [(book["security_id"], book["stale"]) for book in story.view.books()] == [(str(INSTRUMENT), False)]
    assert (story.prices(), story.summary.live_products) == (["2", "1"], 1)
    assert pick(story.events("trade"), "match_id")[-1:] == [77]


def forged(story, write, sender=None, packet=None, seq=None, ahead_ns=0):
    """What `write` makes, but with other numbers. The true sender's stay as they are."""
    true, story.sender = story.sender, Sender(sender or story.sender.id)
    story.sender.seqs[PRODUCT] = true.seqs[PRODUCT] if seq is None else seq - 1
    story.sender.packets = true.packets.copy()
    if packet is not None:
        story.sender.packets[False] = story.sender.packets[True] = packet - 1
    story.now_ns += ahead_ns
    datagram = write()
    story.sender, story.now_ns = true, story.now_ns - ahead_ns
    return datagram


@pytest.mark.parametrize("in_snapshot", [False, True])
@pytest.mark.parametrize(
    "entries",
    [
        [bid("9", level=0)],
        [bid("9", level=10**9)],
        [bid(Decimal("1e63"))],
        [bid(Decimal("1e-63"))],
        [bid("9", orders=2**32 - 1)],
        [bid("9")] * 5000,
    ],
    ids=["level 0", "level 10^9", "large exponent", "small exponent", "order count", "entry count"],
)
def test_a_false_entry(live, entries, in_snapshot):
    live.receive((live.snapshot if in_snapshot else live.depth)(*entries))
    check_it_heals(live)


def test_an_unknown_enum_value(live):
    one, other = (
        forged(live, lambda a=action: live.depth(bid("9", action=a) | {"MDEntryTime": 1})) for action in (1, 2)
    )
    place = max(place for place, byte in enumerate(one.payload) if byte != other.payload[place])
    live.receive(Packet(False, one.payload[:place] + b"\xff" + one.payload[place + 1 :]))
    assert live.events("book") == [] and live.summary.bad_datagrams + live.summary.bad_updates == 1
    check_it_heals(live)


def test_a_false_instrument_is_retired(live):
    live.receive(live.depth(bid("9", of=666)), live.snapshot(bid("9"), of=667))
    check_it_heals(live)


@pytest.mark.parametrize("kind", ["depth", "snapshot", "beacon"])
@pytest.mark.parametrize("seq", [None, 1, 7, 10**9, 2**32 - 1])
@pytest.mark.parametrize(("sender", "packet"), [(None, None), (None, 1), (None, 2**32 - 1), (99, None), (99, 1)])
def test_false_numbers_and_senders(live, kind, seq, sender, packet):
    live.receive(forged(live, getattr(live, kind), sender, packet, seq))
    check_it_heals(live)


@pytest.mark.parametrize("kind", ["depth", "snapshot"])
@pytest.mark.parametrize("ahead_ns", [YEAR_NS, -YEAR_NS])
@pytest.mark.parametrize(("packet", "seq"), [(None, None), (1, None), (10**9, None), (None, 7), (1, 1)])
def test_a_false_time(live, kind, ahead_ns, packet, seq):
    live.receive(forged(live, getattr(live, kind), None, packet, seq, ahead_ns))
    check_it_heals(live, pause_ms=1000)


def test_a_false_sender_with_a_false_time_gives_way_after_the_silence_timeout(mdi):
    mdi.receive(mdi.snapshot(), forged(mdi, mdi.snapshot, sender=99, packet=1, ahead_ns=YEAR_NS))
    for _ in range(3):
        mdi.wait(SILENCE_MS // 2)
        mdi.receive(mdi.snapshot(bid("1")))
    mdi.wait()
    assert mdi.prices() == ["1"]


def test_a_false_snapshot_before_the_first_incremental(emdi):
    emdi.receive(emdi.snapshot(bid("666"), LastMsgSeqNumProcessed=10**9), emdi.beacon())
    check_it_heals(emdi)


def test_a_false_snapshot_and_then_a_loss(live):
    live.receive(live.snapshot(bid("666"), LastMsgSeqNumProcessed=10**9))
    live.wait()
    live.depth(bid("1"))
    live.receive(live.beacon())
    check_it_heals(live)


def test_a_false_msgseqnum_of_1_does_not_start_the_books_from_nothing(live):
    live.receive(live.depth(bid("1")))
    live.receive(forged(live, lambda: live.depth(bid("2")), seq=1))
    assert live.prices() == "stale"


@pytest.mark.parametrize("product", [OTHER_PRODUCT, 2**32 - 1])
def test_a_false_product_is_removed_after_ten_minutes(live, product):
    live.receive(live.depth(bid("9", of=OTHER), product=product))
    for _ in range(64):
        live.wait(10_000)
        live.receive(live.beacon())
    assert {event["product"] for event in live.events()} <= {OTHER_PRODUCT}
    assert pick(live.view.products(), "product", "is_live") == [(PRODUCT, True)]
    check_it_heals(live)


def test_a_false_product_does_not_hide_an_instruments_orders(eobi):
    for product in range(20):
        header, *rest = (payload := eobi.unit(add("9", 1, 1)).payload)[:12], payload[16:]
        eobi.receive(Packet(False, b"".join([header, product.to_bytes(4, "little"), *rest])))
    eobi.receive(eobi.heartbeat(), *eobi.snapshot({INSTRUMENT: [order("1", 5, 2)]}))
    eobi.wait()
    assert (eobi.summary.products, queries.levels(eobi.feed, INSTRUMENT, False)) == (21, [(10**8, 5 * 10**4, 1)])


def test_messages_of_another_eobi_release_are_forgiven_when_the_true_ones_fit():
    story, stranger = EobiStory("14.0").go_live(), EobiStory("11.0")
    story.receive(stranger.unit(summary("1", 1)), stranger.unit(summary("1", 1)))
    assert story.summary.bad_datagrams == 2
    story.receive(story.unit(summary("1", 1)), *story.snapshot({INSTRUMENT: []}, volume=1), story.unit(add("1", 5, 1)))
    assert story.prices() == ["1"]


@pytest.mark.parametrize("market", range(10))
def test_false_fields_at_random(market):
    for seed in range(market * NETWORKS_PER_MARKET, market * NETWORKS_PER_MARKET + 10):
        check_false_values(seed)
