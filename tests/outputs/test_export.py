"""Exports, read back with other people's libraries and compared with the engine and the simulator."""

import csv
import errno
import json
import time
from collections import Counter, defaultdict
from contextlib import closing
from decimal import Decimal

import databento_dbn as dbn
import duckdb
import pyarrow.parquet as pq
import pytest
from exporting import CONFIG, Replayed, dbn_records, run, simulated

from feedhandler.outputs.export.parquet import ParquetWriter
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.run import TableExport
from feedhandler.outputs.export.staging import staged
from feedhandler.outputs.export.tables import TABLE_NAMES
from feedhandler.region.region import Region
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

pytestmark = pytest.mark.patient

FEEDS = ("emdi", "mdi", "eobi")
DAY = Scenario(seconds=1.5, whole_day=True)
FAULTS = Scenario(seconds=1.5, loss_both=0.01, restart_at=(0.6,), calm_after=0.8)
SCENARIOS = pytest.mark.parametrize("scenario", [DAY, FAULTS], ids=["whole day", "faults"])


def exported(tmp_path, scenario, form, *options):
    simulated(tmp_path / "day.pcap", scenario, FEEDS)
    run("export", tmp_path / "day.pcap", "--config", CONFIG, "--format", form, "--out", tmp_path / form, *options)
    return tmp_path / form


def replayed(tmp_path):
    return Replayed(tmp_path / "day.pcap", CONFIG)


def exact(levels):
    return [(Decimal(price), size and Decimal(size), count) for price, size, count in levels]


def query(sql, path):
    found = duckdb.execute(sql, [str(path)])
    return [dict(zip((column[0] for column in found.description), row, strict=True)) for row in found.fetchall()]


def levels_in(row, side, depth):
    levels = [tuple(row[f"{side}_{part}_{n}"] for part in ("price", "quantity", "orders")) for n in range(1, depth + 1)]
    return [level for level in levels if level[0] is not None]


def dbn_instruments(folder):
    with (folder / "instrument_ids.csv").open() as file:
        return {int(row["instrument_id"]): (row["feed"], row["security_id"]) for row in csv.DictReader(file)}


@SCENARIOS
def test_parquet_has_every_book_and_trade_exactly(tmp_path, scenario):
    folder = exported(tmp_path, scenario, "parquet", "--depth", 3)
    columns = "* exclude (exchange_time, receive_time), epoch_ns(receive_time) as received"
    rows = query(f"select {columns} from read_parquet(?) where not stale", folder / "books.parquet")
    events = replayed(tmp_path)
    assert [(r["feed"], r["security_id"], r["seq"], levels_in(r, "bid", 3), levels_in(r, "ask", 3)) for r in rows] == [
        (e["feed"], int(e["security_id"]), e["seq"], exact(e["bids"][:3]), exact(e["asks"][:3]))
        for e in events.of_type("book")
    ]
    times = pq.read_table(folder / "trades.parquet")["receive_time"]
    assert str(times.type) == "timestamp[ns, tz=UTC]"
    assert times.cast("int64").to_pylist() == [int(e["receive_time_ns"]) for e in events.of_type("trade")]
    trades = query("select price, quantity from read_parquet(?)", folder / "trades.parquet")
    assert trades == [{key: Decimal(e[key]) for key in ("price", "quantity")} for e in events.of_type("trade")] != []


def test_stale_periods_are_marked_with_their_cause(tmp_path):
    path = exported(tmp_path, FAULTS, "parquet") / "books.parquet"
    rows = query("select stale_reason, count(bid_price_1) as prices from read_parquet(?) where stale group by 1", path)
    assert {"loss", "restart"} <= {row["stale_reason"] for row in rows}
    assert not any(row["prices"] for row in rows)


@SCENARIOS
def test_dbn_mbp_10_has_every_book(tmp_path, scenario):
    folder = exported(tmp_path, scenario, "dbn")
    names, found = dbn_instruments(folder), []
    for record in (record for record in dbn_records(folder / "books.dbn") if not record.flags & dbn.F_MAYBE_BAD_BOOK):
        bids = [(level.bid_px, level.bid_sz) for level in record.levels if level.bid_px != dbn.UNDEF_PRICE]
        asks = [(level.ask_px, level.ask_sz) for level in record.levels if level.ask_px != dbn.UNDEF_PRICE]
        found.append((names[record.instrument_id], record.sequence, bids, asks))
    events = replayed(tmp_path)
    assert found == [
        ((e["feed"], e["security_id"]), e["seq"], in_dbn_units(e["bids"]), in_dbn_units(e["asks"]))
        for e in events.of_type("book")
    ]
    trades = [(record.price, record.size) for record in dbn_records(folder / "trades.dbn")]
    assert trades == in_dbn_units((e["price"], e["quantity"], None) for e in events.of_type("trade"))
    assert {record.instrument_id for record in dbn_records(folder / "instruments.dbn")} == names.keys()


def in_dbn_units(levels):
    return [(price * 10**9, size or 0) for price, size, _ in exact(levels)]


@SCENARIOS
def test_dbn_mbo_rebuilds_the_eobi_books(tmp_path, scenario):
    folder = exported(tmp_path, scenario, "dbn")
    names, books, compared = dbn_instruments(folder), defaultdict(dict), 0
    published = defaultdict(list)
    for event in replayed(tmp_path).of_type("book", "eobi"):
        if event["trading_state"] == "continuous":
            published[event["security_id"], int(event["receive_time_ns"])].append(event)
    for record in dbn_records(folder / "orders.dbn"):
        orders, action = books[record.instrument_id], str(record.action)
        if action == "R":
            orders.clear()
        elif action == "C":
            del orders[record.order_id]
        elif action in "AM":
            assert (record.order_id in orders) == (action == "M")
            orders[record.order_id] = str(record.side), record.price, record.size
        is_whole = record.flags & dbn.F_LAST and not record.flags & dbn.F_MAYBE_BAD_BOOK
        if is_whole and (events := published[names[record.instrument_id][1], record.ts_recv]):
            assert aggregated(orders) in [(in_dbn_units(e["bids"]), in_dbn_units(e["asks"])) for e in events]
            compared += 1
    assert compared > 300


def aggregated(orders):
    sides = {"B": Counter(), "A": Counter()}
    for side, price, size in orders.values():
        sides[side][price] += size
    return sorted(sides["B"].items(), reverse=True)[:10], sorted(sides["A"].items())[:10]


def test_csv_has_the_values_of_parquet_and_can_keep_long_numbers_from_a_spreadsheet(tmp_path):
    with (exported(tmp_path, DAY, "csv", "--spreadsheet") / "trades.csv").open() as file:
        rows = list(csv.DictReader(file))
    trades = replayed(tmp_path).of_type("trade")
    assert [(row["security_id"].lstrip("'"), row["price"]) for row in rows] == [
        (trade["security_id"], trade["price"]) for trade in trades
    ]
    assert {row["security_id"][0] for row in rows if len(row["security_id"]) > 15} == {"'"}


def test_an_export_can_be_narrowed(tmp_path):
    folder = exported(tmp_path, DAY, "parquet", "--table", "trades", "--feed", "eobi", "--product", 102)
    assert [path.name for path in folder.iterdir()] == ["trades.parquet"]
    kinds = query("select distinct feed, product from read_parquet(?)", folder / "trades.parquet")
    assert kinds == [{"feed": "eobi", "product": 102}]


def test_a_failed_export_leaves_the_earlier_one_and_nothing_else(tmp_path):
    (tmp_path / "books.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path, []) as staging:
        (staging / "books.csv").write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("books.csv", "earlier")]


class SlowWriter(ParquetWriter):
    batch_size = 20_000

    def write(self, table, rows):
        time.sleep(0.002)
        super().write(table, rows)


def export_through_a_small_ring(tmp_path, before_run=lambda replay: None):
    (tmp_path / "small").mkdir()
    small = Outputs(lambda _: Region(ring_size=512 << 10), with_order_events=True)
    with (
        open_replay([tmp_path / "day.pcap"], CONFIG, outputs=small) as (replay, source),
        closing(SlowWriter(tmp_path / "small", "XEUR")) as writer,
        closing(TableExport(replay, writer, TABLE_NAMES, 10, Scope(Query()))) as export,
    ):
        before_run(replay)
        replay.run(source)
        export.finish()
    return replay.region.position / replay.region.ring_size


def test_the_engine_waits_for_a_slow_writer(tmp_path):
    folder = exported(tmp_path, FAULTS, "parquet")
    assert export_through_a_small_ring(tmp_path) > 3
    for name in TABLE_NAMES:
        assert pq.read_table(tmp_path / "small" / f"{name}.parquet") == pq.read_table(folder / f"{name}.parquet")


def test_an_export_that_was_overtaken_fails(tmp_path):
    simulated(tmp_path / "day.pcap", FAULTS, FEEDS)
    with pytest.raises(RuntimeError, match="overwritten"):
        export_through_a_small_ring(tmp_path, lambda replay: replay.region.wait_for(None))


def test_a_failure_in_a_thread_ends_the_export_without_files(tmp_path, monkeypatch):
    def write_batch(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pq.ParquetWriter, "write_batch", write_batch)
    simulated(tmp_path / "day.pcap", DAY, FEEDS)
    arguments = "--config", CONFIG, "--format", "parquet", "--out", tmp_path / "out"
    assert f"{tmp_path}/out: No space left" in run("export", tmp_path / "day.pcap", *arguments, status=2).stderr
    assert not list((tmp_path / "out").iterdir())


def test_an_unknown_product_is_refused_without_files(tmp_path):
    simulated(tmp_path / "day.pcap", DAY, FEEDS)
    arguments = "--config", CONFIG, "--format", "csv", "--out", tmp_path / "out", "--product", "109"
    assert 'the source has no "109"' in run("export", tmp_path / "day.pcap", *arguments, status=2).stderr
    assert not list((tmp_path / "out").iterdir())


def test_book_shows_a_moment(tmp_path):
    simulated(tmp_path / "day.pcap", DAY, FEEDS)
    books = [e for e in replayed(tmp_path).of_type("book", "emdi") if e["security_id"] == "1010000"]
    then = max(books, key=lambda book: len(book["bids"]))
    arguments = "book", tmp_path / "day.pcap", "1010000", "--config", CONFIG, "--at", then["receive_time_ns"]
    shown = json.loads(run(*arguments, "--feed", "emdi", "--format", "json").stdout)
    assert (shown["bids"], shown["asks"]) == (then["bids"], then["asks"]) and then["bids"]
    assert then["bids"][0][0] in run(*arguments).stdout
    assert "did you mean" in run("book", tmp_path / "day.pcap", "1010009", "--config", CONFIG, status=2).stderr
