"""Snapshots that lag: the audit by digests, and the memory for the changes that are held meanwhile."""

from array import array

import pytest
from story import (
    CHANGE,
    INSTRUMENT,
    OTHER,
    OTHER_PRODUCT,
    PRODUCT,
    DepthStory,
    EobiStory,
    Packet,
    add,
    bid,
    entry,
    order,
    pick,
    trade,
)

MARKS = 1 << 20  # the changes that the audit remembers


def audits(story):
    return story.summary.audits_passed, story.summary.audits_failed, story.summary.audits_skipped


def held_bytes(story):
    return story.view.totals()["held_bytes"]


def test_each_old_emdi_snapshot_is_audited_at_its_own_number(live):
    snapshots = []
    for size in range(1, 6):
        live.receive(live.depth(trade("1", 1, size), bid("1", size, action=CHANGE if size > 1 else 0)))
        snapshots.append(live.snapshot(bid("1", size), entry("B", size=size)))
    live.receive(live.depth(bid("2")), *snapshots)
    assert (audits(live), live.prices()) == ((5, 0, 0), ["2", "1"])


@pytest.mark.parametrize(
    ("entries", "state"),
    [([bid("1", 2)], 203), ([], 203), ([bid("1"), entry("B", size=1)], 203), ([bid("1")], 202)],
    ids=["quantity", "level", "volume", "state"],
)
def test_an_old_emdi_snapshot_that_differs_makes_its_book_stale_until_the_next(emdi, entries, state):
    emdi.go_live(INSTRUMENT, OTHER).receive(emdi.depth(bid("1")))
    older = emdi.snapshot(*entries, state=state)
    emdi.receive(emdi.depth(bid("2")), older)
    assert (emdi.prices(), emdi.prices(security_id=OTHER), audits(emdi)) == ("stale", [], (0, 1, 0))
    later = emdi.snapshot(bid("2"))
    emdi.receive(emdi.depth(bid("3")), emdi.snapshot(of=OTHER), later)
    assert (emdi.prices(), emdi.statuses()) == (["3", "2"], [("recovering", "failed_audit"), ("live", "recovered")])


def test_an_old_eobi_snapshot_is_audited(eobi):
    eobi.receive(eobi.unit(add("1", 5, 11)))
    older = eobi.snapshot({INSTRUMENT: [order("1", 5, 11)], OTHER: []})
    eobi.receive(eobi.unit(add("2", 5, 12)), *older)
    assert (audits(eobi), eobi.prices()) == ((2, 0, 0), ["2", "1"])


@pytest.mark.parametrize("shown", [[order("1", 6, 11)], [order("1", 5, 10)], [order("1", 5, 11, 2)], []])
def test_an_old_eobi_snapshot_that_differs_makes_its_book_stale_until_the_next(eobi, shown):
    eobi.receive(eobi.unit(add("1", 5, 11)))
    older = eobi.snapshot({INSTRUMENT: shown, OTHER: []})
    eobi.receive(eobi.unit(add("2", 5, 12)), *older)
    assert (eobi.prices(), audits(eobi), len(eobi.events("audit_failed"))) == ("stale", (1, 1, 0), 1)
    later = eobi.snapshot({INSTRUMENT: [order("2", 5, 12)], OTHER: []})
    eobi.receive(eobi.unit(add("3", 5, 13)), *later)
    assert (eobi.prices(), eobi.statuses()) == (["3", "2"], [("recovering", "failed_audit"), ("live", "recovered")])


def churn(story, count):
    """Changes an EOBI book that often, by numbering one datagram again and again."""
    packet, each = story.unit(*[("OrderMassDelete", {})] * 2000), 2000
    story.receive(packet)
    for _ in range(count // each):
        messages = bytearray(packet.payload[32:])
        words = memoryview(messages).cast("I")
        first, story.sender.seqs[PRODUCT] = story.sender.seqs[PRODUCT] + 1, story.sender.seqs[PRODUCT] + each
        words[1 :: len(words) // each] = memoryview(array("I", range(first, first + each)))
        story.receive(Packet(False, story.datagram([]).payload + messages))


def test_a_snapshot_that_takes_longer_to_send_than_the_audit_remembers_is_still_audited(eobi):
    eobi.receive(eobi.unit(add("1", 5, 11)))
    parts = eobi.snapshot({INSTRUMENT: [order("1", 5, 11)], OTHER: []}, per_datagram=1)
    for part, changes in zip(parts, (70_000, MARKS, 0, 0), strict=True):
        eobi.receive(part)
        churn(eobi, changes)
    assert audits(eobi) == (2, 0, 0)


def test_a_snapshot_from_before_all_that_the_audit_remembers_is_skipped(eobi):
    older = eobi.snapshot({INSTRUMENT: [], OTHER: []})
    churn(eobi, MARKS + 2000)
    eobi.receive(*older)
    assert (audits(eobi), eobi.prices()) == ((1, 0, 1), [])


def test_emdis_snapshots_of_one_number_are_audited_while_many_changes_pass(emdi):
    instruments = range(1, 501)
    emdi.go_live(*instruments).receive(emdi.depth(*(bid("1", of=each) for each in instruments)))
    snapshots = [emdi.snapshot(bid("1"), of=each) for each in instruments]
    changes = [{"MDEntryTime": emdi.now_ns} | bid("1", 2, action=CHANGE, of=each) for each in instruments]
    for index, snapshot in enumerate(snapshots):
        emdi.receive(snapshot, *([emdi.message("DepthIncremental", MDIncGrp=changes)] if index < 140 else []))
    assert audits(emdi) == (500, 0, 0)


@pytest.mark.parametrize("feed", ["emdi", "eobi"])
def test_memory_is_taken_only_while_a_book_awaits_its_snapshot(feed):
    story = EobiStory() if feed == "eobi" else DepthStory(feed)

    def send_bids(prices):
        story.receive(*(story.unit(add(n, 1, n)) if feed == "eobi" else story.depth(bid(n)) for n in prices))

    with story.after_snapshot(True, *([{INSTRUMENT: []}] if feed == "eobi" else [])):
        assert held_bytes(story) == 0
        send_bids(range(1, 100))
        assert 0 < held_bytes(story) < 100 * 100
    assert (held_bytes(story), story.prices()[0]) == (0, "99")
    send_bids(range(100, 200))
    assert held_bytes(story) == 0


def test_a_product_that_is_removed_gives_its_memory_back(emdi):
    emdi.receive(emdi.depth(bid("1")))
    emdi.depth(bid("2"))
    emdi.receive(emdi.depth(bid("3")))
    assert held_bytes(emdi) > 0
    emdi.engine.remove_product(emdi.feed, PRODUCT)
    assert held_bytes(emdi) == 0


def test_running_out_of_memory_hits_the_product_that_holds_most_and_spares_its_neighbour():
    story = DepthStory("emdi", pool_size=20_000)
    story.receive(story.beacon(), story.beacon(OTHER_PRODUCT))
    oldest = [story.snapshot(), story.snapshot(of=OTHER, product=OTHER_PRODUCT)]
    for price in range(1, 1000):
        story.receive(story.depth(bid(price)))
        if price % 50 == 1:
            story.receive(story.depth(bid(price, of=OTHER), product=OTHER_PRODUCT))
        assert held_bytes(story) <= 20_000
    story.receive(*oldest)
    assert (story.prices(), story.prices(security_id=OTHER)[0]) == ("stale", "951")
    assert pick(story.events("out_of_memory"), "product") == [PRODUCT]
    assert pick(story.view.products(), "is_live", "reason") == [(False, "out_of_memory"), (True, "joined")]
    story.receive(story.snapshot(bid("999")))
    assert (story.prices(), held_bytes(story)) == (["999"], 0)
