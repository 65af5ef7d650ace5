"""The simulator's profiles and time scales, and the short form of `make real-day`: the same times at a low rate."""

import json
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import accumulate, islice, pairwise

import pytest
from real_day import faulty_day
from seeds import deliver, record
from simulation import check_ends_right, check_nothing_is_missing, check_nothing_is_wrong, setup, simulate

from feedhandler.eobi.decoder import decode_datagram
from feedhandler.fast.decoder import Decoder
from feedhandler.simulator import model
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.pace import gaps_ns
from feedhandler.simulator.scenario import Scenario, scenario_of

pytestmark = pytest.mark.patient

ALL_FEEDS = ("emdi", "mdi", "eobi")
SMALL = {"eurex": {"rate": 10, "products": 8, "options": 120}, "xetra": {"rate": 10, "products": 12}}
PACED = Scenario(seconds=21, rate=100, products=1, instruments=60, senders=1, cycle_ms=10_000, pacing=1)
S = 10**9


def play(scenario):
    return simulate(scenario, ALL_FEEDS, silence_timeout_ms=30_000)


@pytest.mark.parametrize("whole_day", [False, True])
@pytest.mark.parametrize("profile", SMALL)
def test_ten_minutes_with_a_late_join_and_loss_end_with_the_true_books(profile, whole_day):
    faults = {"whole_day": whole_day, "product_snapshots": whole_day, "outage_ms": 2000}
    run = play(faulty_day(profile, 600, **SMALL[profile], **faults))
    check_nothing_is_wrong(run)
    check_ends_right(run)
    assert {event["feed"] for event in run.of_type("status") if event["reason"] == "loss"} == set(ALL_FEEDS)
    assert run.summary.audits_passed


def test_xetra_has_auctions_of_every_kind_and_statistics():
    # A cycle ends before the opening auction: only snapshots say which instruments a mass state change is for.
    run = play(scenario_of("xetra", cycle_ms=4000, **SMALL["xetra"]))
    check_nothing_is_wrong(run)
    check_nothing_is_missing(run)
    for feed in ALL_FEEDS:
        crossed = [book for book in run.of_type("book", feed) if "auction" in book]
        assert all(book["auction"][1] for book in crossed)
        assert all(any(key in book for book in crossed) for key in ("imbalance", "market_bid", "market_ask"))
        assert {bool(book["bids"]) for book in crossed} == {False, feed == "eobi"}  # open books
    assert {"opening", "high", "low"} <= {name for trade in run.of_type("trade") for name in trade["conditions"]}


def test_eurex_has_a_few_busy_futures_a_long_tail_and_new_strategies():
    exchange = Exchange(scenario_of("eurex", seconds=2, whole_day=False, options=3000), *setup(("emdi",)))
    transactions = [exchange.market.next_transaction(START_NS + 1000 * number) for number in range(40_000)]
    facts = [fact for transaction in transactions for fact in transaction.facts]
    counts = Counter(fact.instrument for fact in facts)
    assert sum(count for _, count in counts.most_common(3)) > len(facts) / 3 and len(counts) > 2000
    assert any(isinstance(fact, model.Match) and fact.instrument.product.has_options for fact in facts)
    assert any(isinstance(fact, model.Creation) and fact.instrument.kind == model.STRATEGY for fact in facts)
    assert sum(product.simple_count for product in exchange.market.products if product.has_options) == 3000


def test_bursts_reach_ten_times_the_mean_rate_and_keep_the_mean():
    times_ns = list(accumulate(islice(gaps_ns(scenario_of("eurex", rate=20_000)), 600_000)))
    assert len(times_ns) * S / times_ns[-1] == pytest.approx(20_000, rel=0.05)
    assert max(Counter(time_ns // (S // 100) for time_ns in times_ns).values()) * 100 == pytest.approx(2e5, rel=0.1)


@pytest.mark.parametrize(("feed", "is_frozen"), [("eobi", True), ("emdi", True), ("emdi", False)])
def test_a_paced_cycle_is_even_and_lags(feed, is_frozen):
    config, formats = setup((feed,))
    tape = record(replace(PACED, snapshot_lag_ms=1000, product_snapshots=is_frozen), feed, config, formats)
    cycle = [each for each in tape.sent if each.channel.is_snapshot and each.elapsed_s < 11]
    per_second = Counter(int(each.elapsed_s) for each in cycle)
    assert sorted(per_second) == list(range(1, 11)) and max(per_second.values()) - min(per_second.values()) <= 2

    decode = partial(decode_datagram, formats[feed]) if feed == "eobi" else Decoder(formats[feed].templates).decode

    def fields(each):
        return [message.fields for message in decode(each.payload)]

    numbered = [(each.elapsed_s, f.get("LastMsgSeqNumProcessed")) for each in cycle for f in fields(each)]
    sent_s = {
        f.get("MsgSeqNum"): each.elapsed_s for each in tape.sent if not each.channel.is_snapshot for f in fields(each)
    }
    assert all(time_s - sent_s[seq + 1] > 0.9 for time_s, seq in numbered if seq)
    assert (len({seq for _, seq in numbered if seq}) == 1) == is_frozen


def test_a_drop_costs_one_datagram_and_an_outage_lasts_as_long_as_it_is_told():
    sent = record(replace(PACED, seconds=3), "emdi", *setup(("emdi",))).sent
    _, (dropped,) = deliver(sent, replace(PACED, drop_at=(1,)))
    assert not dropped.channel.is_snapshot and dropped.elapsed_s == pytest.approx(1, abs=0.1)
    _, lost = deliver(sent, replace(PACED, outage_at=(1,), outage_ms=1500))
    assert lost == [each for each in sent if 1 <= each.elapsed_s < 2.5]


@pytest.mark.parametrize("upset", ["restart_at", "failover_at"])
def test_a_restart_takes_its_time(upset):
    sent = record(Scenario(seconds=0.2, restart_ms=3000, **{upset: (0.1,)}), "eobi", *setup(("eobi",))).sent
    assert max(later.time_ns - earlier.time_ns for earlier, later in pairwise(sent)) == pytest.approx(3 * S, rel=0.01)


def test_a_flag_overrides_the_profile_even_with_its_usual_value(cli, tmp_path):
    flags = "--profile xetra --products 3 --seconds 0.1 --no-whole-day --feed eobi --out day.pcap --books true.json"
    cli("simulate", *flags.split())
    books = json.loads((tmp_path / "true.json").read_text())
    assert len(books) == 3 and all(book["trading_state"] != "book" for book in books)
