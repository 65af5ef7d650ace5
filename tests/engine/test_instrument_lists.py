"""Which instruments a product has, and what is said of all of them at once (EMDI 6.4.2, 11.3.5; EOBI 8.5)."""

import pytest
from story import INSTRUMENT, OTHER, OTHER_PRODUCT, PRODUCT, SILENCE_MS, DepthStory, EobiStory, Sender, bid, pick

ACTIVE, INACTIVE, SUSPENDED = 1, 2, 9


def is_live(story, product=PRODUCT):
    return next(each["is_live"] for each in story.view.products() if each["product"] == product)


def test_an_emdi_product_that_has_no_instrument_by_the_reference_data_is_live_with_its_beacon(emdi):
    emdi.engine.describe_product(emdi.feed, PRODUCT, 0, 0, False)
    emdi.receive(emdi.beacon())
    assert is_live(emdi)
    emdi.receive(emdi.depth(bid("1")))
    assert emdi.prices() == "stale"


def test_an_emdi_product_that_a_whole_cycle_does_not_name_is_live(emdi):
    emdi.receive(emdi.beacon(OTHER_PRODUCT), emdi.beacon(), emdi.snapshot(), emdi.beacon(OTHER_PRODUCT))
    assert not is_live(emdi, OTHER_PRODUCT)
    emdi.receive(emdi.snapshot(), emdi.snapshot(), emdi.beacon(OTHER_PRODUCT))
    assert is_live(emdi, OTHER_PRODUCT)


def test_an_mdi_product_without_instruments_is_live_although_nothing_is_sent(mdi):
    mdi.engine.add_product(mdi.channels[0], PRODUCT, 5)
    mdi.engine.describe_product(mdi.feed, PRODUCT, 0, 10**10, False)
    mdi.wait(3 * SILENCE_MS)
    assert is_live(mdi)


def test_an_eobi_product_whose_snapshot_lists_no_instrument_is_live():
    story = EobiStory()
    story.receive(story.heartbeat(), *story.snapshot({}))
    assert is_live(story)


def mass_change(story, status, state, is_last=True, excepted=()):
    entries = [{"SecurityID": each, "SecurityStatus": SUSPENDED, "SecurityTradingStatus": 201} for each in excepted]
    values = {"InstrumentScopeProductComplex": 1, "SecurityMassStatus": status, "SecurityMassTradingStatus": state}
    values |= {"SecMassStatGrp": entries, "TransactTime": 42 + status}
    if isinstance(story, EobiStory):
        return story.unit(("MassInstrumentStateChange", values | {"LastFragment": int(is_last)}))
    return story.message("MassInstrumentStateChange", LastFragment="NY"[is_last], **values)


@pytest.mark.parametrize(
    ("feed", "is_late"), [("emdi", False), ("emdi", True), ("mdi", False), ("eobi", False), ("eobi", True)]
)
@pytest.mark.parametrize(("before", "after", "name"), [(ACTIVE, INACTIVE, "inactive"), (SUSPENDED, ACTIVE, "active")])
def test_a_mass_change_spares_the_exceptions_of_all_its_fragments(feed, is_late, before, after, name):
    if feed == "eobi":
        story = EobiStory()
        packets = [story.heartbeat(), *story.snapshot({1: [], 2: [], 3: []}, SecurityStatus=before)]
    else:
        story = DepthStory(feed)
        packets = [*story.beacons(), *(story.snapshot(of=each, SecurityStatus=before) for each in (1, 2, 3))]
    fragments = [mass_change(story, after, 202, False, [1]), mass_change(story, after, 202, True, [2])]
    story.receive(*(packets[:1] + fragments + packets[1:] if is_late else packets + fragments))
    books = [{"instrument_status": "active"} | book for book in story.view.books()]  # which goes without saying
    assert pick(books, "instrument_status", "trading_state") == [
        *[("suspended", "restricted")] * 2,
        (name, "book"),
    ]


def cycles(story, *orders):
    for order in orders:
        story.wait(10_000)
        story.receive(*(story.snapshot(bid("1"), of=each) for each in order))
    return pick(story.events("instrument_retired"), "security_id")


def test_mdis_snapshots_may_come_in_any_order(mdi):
    assert cycles(mdi, (1, 2, 3), (1, 2, 3), (3, 2, 1), (1, 3, 2), (2, 1, 3), (3, 1, 2), (1, 2, 3)) == []
    assert pick(mdi.view.books(), "stale") == [False] * 3


def test_an_mdi_instrument_that_is_gone_is_retired(mdi):
    assert cycles(mdi, (1, 2, 3), (1, 2, 3), (3, 1), (1, 3), (3, 1), (1, 3)) == ["2"]


def test_two_partitions_with_one_sender_id_count_their_packets_apart(emdi):
    sides = {1: (Sender(75), PRODUCT, INSTRUMENT), 2: (Sender(75), OTHER_PRODUCT, OTHER)}
    for price in range(4):
        for emdi.partition, (emdi.sender, product, instrument) in sides.items():
            if price:
                emdi.receive(emdi.depth(bid(price, of=instrument), product=product))
            else:
                emdi.go_live(instrument, product=product)
    emdi.wait()
    assert emdi.prices() == emdi.prices(security_id=OTHER) == ["3", "2", "1"]
    assert (emdi.summary.gaps, emdi.summary.duplicates, emdi.summary.recoveries) == (0, 0, 0)
