"""One loop for a capture and a daemon: timers, polling, names, filters that change, and the signs of a loss."""

import subprocess
import sys
import time
from itertools import pairwise

import pytest
from exporting import CONFIG
from simulation import ROOT
from story import DepthStory, trade
from trading import FIRST_OPTION, FRONT, SharedReplay, captured, day, drained, trading_config

import feedhandler as fh
from feedhandler.api.arguments import in_python
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower

CLEAN = ROOT / "pcaps" / "clean.pcap.gz"
OPTIONS = set(range(FIRST_OPTION, FIRST_OPTION + 8))
MS = 10**6


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return trading_config(tmp_path_factory.mktemp("market"))


@pytest.fixture(scope="module")
def datagrams(config):
    return day(config)


@pytest.fixture(scope="module")
def capture(config, datagrams):
    return captured(config.path.with_name("day.pcap"), datagrams)


@pytest.fixture(scope="module")
def daemon(config, datagrams):
    """As a daemon's region, with the day behind it."""
    return SharedReplay(config, datagrams, config.path.with_name("daemon"), flags=0).play()


def attached(shared, **options):
    return fh.attach(shared.path, timeout_s=600, **options)


def instruments_of(events):
    return {event.security_id for event in events if isinstance(event, fh.Book)}


def test_timers_fall_between_the_events_on_the_captures_clock_also_without_events(config, capture, datagrams):
    events = list(fh.open_capture(capture, config=config.path, timer_ms=20))
    times = [event.time_ns for event in events if isinstance(event, fh.Timer)]
    assert {later - earlier for earlier, later in pairwise(times)} == {20 * MS} and times[0] % (20 * MS) == 0
    assert 0 <= datagrams[-1].time_ns - times[-1] < 20 * MS
    due_ns = times[0]
    for event in (event for event in events if isinstance(event, fh.Timer | fh.Book)):
        due_ns += 20 * MS * isinstance(event, fh.Timer)
        assert due_ns - 20 * MS <= event.receive_time_ns < due_ns
    with fh.open_capture(capture, config=config.path, timer_ms=20, types=[fh.Signal]) as stream:
        assert [time_ns for batch in stream.batches() for time_ns in batch[fh.Timer]["time_ns"]] == times


def test_beside_a_quiet_daemon_timers_follow_the_hosts_clock_and_poll_gives_up(daemon):
    with attached(daemon, timer_ms=5, types=[fh.Signal]) as stream:
        drained(stream)
        timer = stream.poll(60)
        assert timer.time_ns % (5 * MS) == 0 and 0 <= time.time_ns() - timer.time_ns < 60_000 * MS
    with attached(daemon) as stream:
        drained(stream)
        start_s = time.monotonic()
        assert stream.poll(0.02) is None and time.monotonic() - start_s >= 0.02 and not stream.has_ended


def test_polling_a_capture_gives_what_a_loop_does(config, capture):
    stream, events = fh.open_capture(capture, config=config.path), list(fh.open_capture(capture, config=config.path))
    assert drained(stream) == events and len(events) > 500 and stream.has_ended


@pytest.mark.parametrize("timer_ms", [0, -1, float("nan"), 10**9])
def test_a_timer_that_makes_no_sense_is_refused(timer_ms):
    with pytest.raises(ValueError, match="timer_ms must be"):
        fh.attach(timer_ms=timer_ms, wait=True)


def test_reference_ready_follows_each_days_last_definition(config, tmp_path):
    two_days, market, found = captured(tmp_path / "days.pcap", day(config, new_day_at=(0.5,))), fh.Market(), []
    for event in fh.open_capture(two_days, config=config.path):
        market.apply(event)
        if isinstance(event, fh.ReferenceReady):
            days = {each.business_date for each in market.definitions.values()}
            found.append((event.complete, days == {event.business_date}, len(market.chain("C102")), *days))
    assert found == [(True, True, 8, 20260701), (True, True, 8, 20260702)]


def test_reference_ready_comes_also_without_reference_data():
    events = fh.open_capture(CLEAN, config=CONFIG, types=[fh.Definition])
    assert [event.complete for event in events if isinstance(event, fh.ReferenceReady)] == [False]


def test_after_a_restart_the_definitions_come_again_before_reference_ready(config, datagrams, tmp_path):
    first, market = SharedReplay(config, datagrams, tmp_path / "region", flags=0).play(), fh.Market()
    with attached(first, products="FDAX") as stream:
        drained(stream, market)
        first.region.mark_ended()
        second = SharedReplay(config, datagrams, tmp_path / "region", flags=0)
        while (event := stream.poll(60)).type != "synced":
            market.apply(event)
        assert (market.has_reference_data, market.definitions, market.books) == (False, {}, {})
        second.play()
        kinds = [event.type for event in drained(stream, market)]
    assert kinds.count("reference_ready") == 1 and kinds[: kinds.index("reference_ready")].count("definition") >= 3
    assert market.book(market.front("FDAX").security_id)


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"instruments": "fdax FRONT"}, {FRONT}),
        ({"instruments": ["XX0001010001", FRONT]}, {FRONT, FRONT + 1}),
        ({"instruments": "xx858993459[35]", "products": "XX8589934599"}, {FIRST_OPTION + 1, FIRST_OPTION + 3}),
        ({"instruments": "C102 2026-09"}, OPTIONS),
        ({"instruments": "C102 * C 10?"}, {FIRST_OPTION + 1, FIRST_OPTION + 3}),
        ({"products": "C*", "instruments": ["FDAX front", "C102 2026-09-18 P 100"]}, {FIRST_OPTION}),
    ],
)
def test_instruments_by_name(daemon, filters, expected):
    with attached(daemon, **filters) as stream:
        events = drained(stream)
    assert instruments_of(events) == expected == {event.security_id for event in events} - {None}


def test_a_name_gives_the_same_events_of_a_capture_as_its_id(config, capture):
    by_name, by_id = (
        [e for e in fh.open_capture(capture, config=config.path, instruments=each) if e.type == "book"]
        for each in ("FDAX front", FRONT)
    )
    assert by_name == by_id != []


@pytest.mark.parametrize(
    ("filters", "text"),
    [
        ({"products": "FGBL"}, r'daemon does not receive the product "FGBL" \(it has C102, FDAX\)'),
        ({"products": [101, 999]}, 'does not receive the product "999"'),
        ({"instruments": "FGBL front"}, 'does not receive the product "FGBL"'),
        ({"instruments": "FDAX 2026-10-16"}, 'no instrument "FDAX 2026-10-16" .*did you mean'),
    ],
)
def test_what_the_daemon_does_not_receive_is_an_error_and_changes_no_filter(daemon, filters, text):
    with pytest.raises(fh.InputError, match=text):
        attached(daemon, **filters)
    with attached(daemon, products="C102") as stream:
        with pytest.raises(fh.InputError, match=text):
            stream.select(**filters)
        assert instruments_of(drained(stream)) >= OPTIONS


def test_a_filter_changes_in_a_backtest_from_the_next_event_on(config, capture):
    whole, market, books = fh.Market(), fh.Market(), 0
    everything = iter(fh.open_capture(capture, config=config.path, orders=True))
    with fh.open_capture(capture, config=config.path, orders=True, products="FDAX") as stream:
        for event in stream:
            market.apply(event)
            if (books := books + (event.type == "book")) == 100:
                break
        stream.select(products="C102")
        while (change := stream.poll()).type != "synced":
            market.apply(change)
        while (each := next(everything)) != event:
            whole.apply(each)
        assert {key: book.seq for key, book in market.books.items()} == {
            key: book.seq for key, book in whole.books.items() if book.product == 102
        }
        assert not market.is_live(101) and len(market.chain("C102")) == 8
        assert {event.product for event in drained(stream, market)} <= {102, None}
    for each in everything:
        whole.apply(each)
    assert all(market.orders[each] == whole.orders[each] for each in OPTIONS) and FRONT not in market.orders


def test_without_books_in_the_filter_a_market_drops_them(daemon):
    market = fh.Market()
    with attached(daemon) as stream:
        drained(stream, market)
        stream.select(types=[fh.Trade])
        assert drained(stream, market)[0].reason == "reselected" and market.books == {}
        stream.select(types=None)
        assert instruments_of(drained(stream, market)) > OPTIONS and market.book(FRONT)


@pytest.mark.parametrize("filters", [{}, {"products": 89}, {"instruments": 8852, "feeds": "emdi"}])
@pytest.mark.parametrize("cause", ["loss", "silence"])
def test_whoever_asks_for_trades_learns_that_some_may_be_missing(filters, cause):
    story = DepthStory("emdi").go_live()
    follower = make_follower(story.region.memory, {"types": [fh.Trade]} | filters)
    follower.objects(CLASS_OF_NUMBER, 100)
    story.depth(trade("5", 1, 1))  # lost
    story.receive(*[story.depth(trade("6", 1, 2))] if cause == "loss" else [])
    story.wait(31_000 if cause == "silence" else 5)
    signs = [(e.type, getattr(e, "reason", None)) for e in follower.objects(CLASS_OF_NUMBER, 100) if e.type != "trade"]
    assert signs == [("gap", None)] * (cause == "loss") + [("status", cause)]


def test_open_capture_takes_templates_in_the_place_of_a_configuration(capture):
    events = fh.open_capture(capture, templates=ROOT / "templates", eobi_release="14.1", instruments="FDAX front")
    assert instruments_of(events) == {FRONT}


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"config": CONFIG, "templates": ROOT / "templates"}, "leave out templates=, meanings="),
        ({"eobi_release": "99"}, "^eobi_release: "),
        ({"eobi_release": "14.1", "eobi_layouts": "eobi.xml"}, "either this or eobi_layouts="),
    ],
)
def test_errors_name_arguments_and_no_flags(arguments, text):
    with pytest.raises(fh.InputError, match=text) as raised:
        fh.open_capture(CLEAN, **arguments)
    assert "--" not in str(raised.value)


def test_a_quoted_command_and_a_file_name_keep_their_dashes():
    text = "a--b/--c.pcap: `replay --events` gives them; or give "
    assert in_python(f"{text}--tap-time") == f"{text}tap_time="


def test_the_log_names_no_flags_either(capture):
    program = "import feedhandler, sys; feedhandler.open_capture(sys.argv[1])"
    log = subprocess.run([sys.executable, "-c", program, capture], capture_output=True, text=True, check=True).stderr
    assert "which needs the exchange's templates; give templates=" in log and "--" not in log
