"""The engine against the simulator's matching book."""

import gzip
from collections import Counter
from dataclasses import replace

import pytest
from hidden_restarts import check_hidden_restart
from mutants import MUTANTS
from seeds import NETWORKS_PER_MARKET, check_seed, check_seed_beyond_model
from simulation import (
    ROOT,
    check_ends_right,
    check_nothing_is_missing,
    check_nothing_is_wrong,
    new_feeds,
    published_trades,
    setup,
    simulate,
)

from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import view_json
from feedhandler.sources.replay import Replay

pytestmark = pytest.mark.patient

ALL_FEEDS = ("emdi", "mdi", "eobi")
SHORT = Scenario(seconds=0.5, cycle_ms=80)


@pytest.mark.parametrize(
    "faults",
    [
        {"whole_day": True},
        {"join_at": 0.1},
        {"loss_a": 0.2, "loss_b": 0.2, "reorder": 0.2, "duplicate": 0.1, "damage": 0.1, "lag_ms": 1},
        {"dead_service": "a", "senders": 3},
        {"snapshot_skew_ms": 4},
    ],
    ids=lambda faults: "+".join(faults),
)
def test_without_loss_on_both_services_nothing_is_missed_and_nothing_recovers(faults):
    run = simulate(replace(SHORT, **faults), ALL_FEEDS)
    check_nothing_is_wrong(run)
    check_nothing_is_missing(run)
    check_ends_right(run)
    assert run.of_type("gap") == [] and run.summary.audits_passed > 50


@pytest.mark.parametrize(("feed", "release"), [("emdi", "14.1"), ("eobi", "8.1")])
def test_a_fail_over_is_seamless(feed, release):
    run = simulate(
        replace(SHORT, failover_at=(0.2, 0.3), reorder=0.2 * (feed == "emdi")), (feed,), eobi_release=release
    )
    check_nothing_is_wrong(run)
    check_nothing_is_missing(run)


@pytest.mark.parametrize(
    ("faults", "reason"),
    [
        ({"outage_at": (0.2,)}, "loss"),
        ({"loss_both": 0.03, "calm_after": 0.25}, "loss"),
        ({"restart_at": (0.2,)}, "restart"),
        ({"silence_at": (0.2,)}, "silence"),
        ({"new_day_at": (0.2,)}, "silence"),
    ],
    ids=str,
)
def test_every_feed_recovers(faults, reason):
    run = simulate(replace(SHORT, **faults), ALL_FEEDS)
    check_nothing_is_wrong(run)
    check_ends_right(run)
    assert {event["feed"] for event in run.of_type("status") if event["reason"] == reason} == set(ALL_FEEDS)


def test_trailing_loss_leaves_its_product_stale():
    run = simulate(replace(SHORT, tail_loss=True), ("emdi", "eobi"))
    check_nothing_is_wrong(run)
    assert {(book["product"], book["stale"]) for book in run.replay.books()} == {
        (101, True),
        (102, False),
        (103, False),
    }


@pytest.mark.parametrize("market", range(30))
def test_no_mix_of_faults_breaks_a_promise(market):
    for seed in range(market * NETWORKS_PER_MARKET, market * NETWORKS_PER_MARKET + 10):
        check_seed(seed)


@pytest.mark.parametrize("market", range(6))
def test_no_outage_hides_a_second_restart(market):
    for seed in range(market * NETWORKS_PER_MARKET, (market + 1) * NETWORKS_PER_MARKET):
        check_hidden_restart(seed)


@pytest.mark.parametrize("market", range(30, 45))
def test_beyond_the_fault_model_no_book_is_wrong(market):
    for seed in range(market * NETWORKS_PER_MARKET, market * NETWORKS_PER_MARKET + 10):
        check_seed_beyond_model(seed)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda run: run.of_type("book")[-1]["bids"].pop(),
        lambda run: run.of_type("book")[-1].update(volume="1"),
        lambda run: run.events.append(run.of_type("book")[0]),
        lambda run: run.events.append(run.of_type("trade")[0]),
    ],
)
def test_the_checks_can_fail(spoil):
    run = simulate(replace(SHORT, seconds=0.2))
    spoil(run)
    with pytest.raises(AssertionError):
        check_nothing_is_wrong(run)


@pytest.mark.parametrize(("feed", "folder"), [("emdi", "bse-2026"), ("mdi", "bse-2026"), ("mdi", "mcx-2023")])
def test_other_venues_real_templates(shared, feed, folder):
    scenario = replace(SHORT, seconds=0.8, whole_day=True, outage_at=(0.25,), restart_at=(0.4,), loss_a=0.1)
    run = simulate(scenario, (feed,), templates=shared / "exchange" / folder)
    check_nothing_is_wrong(run)
    check_ends_right(run)


@pytest.mark.parametrize("release", ["2.5", "4.0", "6.0", "7.0", "10.0", "11.0", "12.1"])
def test_older_eobi_releases(release):
    run = simulate(replace(SHORT, whole_day=True, outage_at=(0.2,)), ("eobi",), eobi_release=release)
    check_nothing_is_wrong(run)
    check_ends_right(run)


DAY = Scenario(seconds=1.5, products=2, whole_day=True, cycle_ms=10)


def test_all_day_the_eobi_book_equals_the_emdi_book_and_the_matching_book():
    config, formats = setup(("emdi", "eobi"))
    exchange, replay = Exchange(DAY, config, formats), Replay(config, new_feeds(formats))
    states = set()

    def publish_and_compare(transaction):
        Exchange._publish(exchange, transaction)
        if not transaction.facts:
            return
        for datagram in exchange.network.arrivals(float("inf")):
            replay.handler.engine.receive(
                *replay.handler.routes[datagram.destination], datagram.payload, datagram.time_ns
            )
        books = {(book["feed"], int(book["security_id"])): book for book in replay.view.books()}
        for instrument in transaction.product.instruments if exchange.network.elapsed_s > 0.03 else ():
            true = view_json(instrument.view(), depth=10)
            states.add(true["trading_state"])
            for key in ("trading_state", "bids", "asks", "auction", "volume"):
                assert (
                    books["eobi", instrument.security_id].get(key)
                    == books["emdi", instrument.security_id].get(key)
                    == true.get(key)
                )

    exchange._publish = publish_and_compare
    replay.run(exchange.datagrams())
    assert states == {"book", "opening_auction", "continuous", "volatility_auction", "closing_auction"}


def test_all_day_the_eobi_trades_agree_with_the_emdi_trades():
    run = simulate(replace(DAY, seconds=3, cycle_ms=500), ("emdi", "eobi"))
    emdi, eobi = (published_trades(run, feed) for feed in ("emdi", "eobi"))
    # EOBI does not say in which of several steps hidden quantity traded; there the totals agree.
    unattributed = {event["exchange_time_ns"] for event in run.of_type("trade", "eobi") if event["match_id"] is None}
    in_doubt = {(e["product"], e["match_id"]) for e in run.of_type("trade") if e["exchange_time_ns"] in unattributed}
    product_of = {
        instrument.security_id: instrument.product.id for instrument in run.exchange.publishers["emdi"].truth.shown
    }
    assert {(product_of[trade.security_id], trade.match_id) for trade in (emdi - eobi) + (eobi - emdi)} <= in_doubt
    totals = [Counter(), Counter()]
    for total, trades in zip(totals, (emdi, eobi), strict=True):
        for trade in trades.elements():
            total[trade.security_id] += trade.quantity
    assert totals[0] == totals[1]
    hidden = [event["match_id"] is None for event in run.of_type("trade", "eobi") if "hidden" in event["conditions"]]
    assert set(hidden) == {False, True} and len(in_doubt) < len(emdi) / 5


@pytest.mark.parametrize("name", ["clean", "faults"])
def test_the_sample_captures_are_what_the_simulator_makes(cli, tmp_path, name):
    (command,) = (
        line.split()
        for line in (ROOT / "pcaps" / "README.md").read_text().splitlines()
        if f"--out pcaps/{name}" in line
    )
    (tmp_path / "pcaps").mkdir()
    cli(*command[1:])
    made, kept = (gzip.decompress((folder / "pcaps" / f"{name}.pcap.gz").read_bytes()) for folder in (tmp_path, ROOT))
    assert made == kept


RARE_SEEDS = {
    1194: "a late cycle",
    5489: "an EOBI snapshot at the join names no number",
    5645: "a fail-over just after a restart",
    7425: "a join as MsgSeqNum wraps",
    8121: "the packet number wraps just after MsgSeqNum",
    8740: "an instrument is first seen after a mass state change",
    9122: "a match step spans the wrap",
    9631: "another product shows a hidden restart",
    9721: "an outage hides a second restart",
    11300: "both numbers wrap in one datagram",
    12983: "a restart is lost whole, and a fail-over follows",
    14128: "a match step follows the first heartbeat",
    15980: "an EOBI snapshot names 2^32 - 1",
    17804: "a fail-over repeats from 1",
    22727: "datagrams are reordered at the join",
    24501: "a snapshot from before the wrap comes after it",
    25682: "a match step spans a restart that passes for a fail-over",
    36223: "a restart shows only after its later packets have passed",
    37782: "an EOBI day starts quietly",
    41584: "a straggler from before a restart follows the join",
    61083: "at the join, the snapshots have restarted and the incrementals lag",
    67830: "a snapshot comes between two products' restarts",
    72205: "a join at the wrap, in the middle of a fail-over",
    80160: "a quiet sender's packet number wraps late",
    80990: "two restarts' packets are shuffled",
    83219: "at the join, the incrementals are two senders behind the snapshots",
    94361: "the last number before the wrap comes after the join",
}


@pytest.mark.parametrize("seed", RARE_SEEDS, ids=RARE_SEEDS.values())
def test_rare_seeds(seed):
    assert check_seed_beyond_model(seed).of_type("book")


RARE_MODEL_SEEDS = {
    3224: "the first snapshot comes when only another product has shown a restart",
    7601: "the first snapshot tells of a time before the join",
    36555: "a new sender is first heard at the number after that of the old one's last snapshot",
    42530: "an outage hides two more EOBI restarts, and one product's numbers fit",
    70945: "one sender restarts in the middle of another's snapshot cycle",
    82227: "an outage hides a second EOBI restart, and all numbers fit",
    88861: "the first MDI volume entry that has two meanings follows the last snapshot",
    110134: "the day's first packets are shuffled, and so are those after a pause",
}


@pytest.mark.parametrize("seed", RARE_MODEL_SEEDS, ids=RARE_MODEL_SEEDS.values())
def test_rare_seeds_of_the_fault_model(seed):
    assert check_seed(seed).of_type("book")


@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant[0])
def test_each_deliberate_fault_still_has_its_place(mutant):
    """Building them takes too long here; `make mutants` does."""
    assert (ROOT / "feedhandler" / mutant[1]).read_text().count(mutant[2]) == 1
