"""`load`, `export` and `plot` as a researcher calls them."""

import csv
from datetime import UTC, datetime
from decimal import Decimal

import databento_dbn as dbn
import numpy as np
import pandas
import polars
import pyarrow.parquet as pq
import pytest
from capture_files import pcap
from discovery import discovery_config, exchange_for
from exporting import dbn_records, run
from researching import rows_of, templates_read_once  # noqa: F401
from structlog.testing import capture_logs

import feedhandler as fh
from feedhandler.outputs.export.query import Query
from feedhandler.research.picture.grid import COLUMNS, Grid
from feedhandler.simulator.exchange import START_NS
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.cursor import Opener

pytestmark = pytest.mark.patient

FUTURE = "FDAX 2026-09-18"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A capture with reference data, and its configuration."""
    folder, eobi = tmp_path_factory.mktemp("day"), '[[subscribe]]\nfeed = "eobi"\nproducts = ["FDAX"]'
    config = discovery_config(folder, ("FDAX", "FGBL"), extra=eobi)
    scenario = Scenario(seconds=3, whole_day=True, products=2, outage_at=(1.5,), outage_ms=60)
    (folder / "day.pcap").write_bytes(pcap(exchange_for(config, scenario).datagrams()))
    return folder / "day.pcap", config.path


def export(day, out, *options):
    run("export", day[0], "--config", day[1], "--out", out, *options)


def test_the_obvious_pandas_code_works(day):
    trades = fh.load(*day, instruments=FUTURE).to_pandas()
    assert str(trades.time.dtype) == "datetime64[ns, UTC]" and trades.price.dtype == np.float64
    assert set(trades.symbol) == {FUTURE}
    candles = trades.set_index("time").price.resample("1s").ohlc().dropna()
    bars = fh.load(*day, "ohlcv-1s", [FUTURE]).to_pandas().set_index("time")
    assert len(bars) > 1 and bars[candles.columns].to_dict() == candles.to_dict()


def test_prices_are_floats_decimals_or_integers(day):
    floats, decimals, integers = (fh.load(*day, prices=kind).to_polars() for kind in ("float", "decimal", "integer"))
    assert floats["price"].dtype == polars.Float64 and floats["price"].to_list() == list(map(float, decimals["price"]))
    assert [Decimal(each).scaleb(-8) for each in integers["price_e8"]] == decimals["price"].to_list()


def test_batches_are_the_same_rows(day):
    table = fh.load(*day, "mbp-1")
    batches = list(table.batches(100))
    assert max(map(len, batches)) == 100 < len(table)
    assert [row for batch in batches for row in rows_of(batch)] == rows_of(table)


@pytest.mark.parametrize(
    "start",
    [
        "7:00:01",
        START_NS + 10**9,
        datetime(2026, 7, 1, 7, 0, 1, tzinfo=UTC),
        pandas.Timestamp("2026-07-01 09:00:01+02"),
    ],
)
def test_a_range_takes_times_of_any_kind(day, start):
    wanted = [row["seq"] for row in rows_of(fh.load(*day)) if 1 <= (row["time"] - START_NS) / 10**9 < 2]
    found = rows_of(fh.load(*day, start=start, end="2026-07-01T07:00:02Z"))
    assert wanted and [row["seq"] for row in found] == wanted


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"schema": "ohlcv-2s"}, "did you mean"),
        ({"instruments": "FDAX 2026-09-19"}, FUTURE),
        ({"start": "07:00:02", "end": "07:00:01"}, "before"),
        ({"schema": "mbo", "feeds": "emdi"}, "needs EOBI"),
    ],
)
def test_a_mistake_is_named(day, options, error):
    with pytest.raises(fh.InputError, match=error):
        fh.load(*day, **options)


def test_a_capture_that_is_cut_off_is_reported(day, tmp_path):
    (tmp_path / "cut.pcap").write_bytes(day[0].read_bytes()[:-10])
    with capture_logs() as logs:
        assert len(fh.load(tmp_path / "cut.pcap", day[1])) == len(fh.load(*day))
    assert str(logs).count("cut off") == 1


@pytest.mark.parametrize(("options", "told"), [({"start": "9:00"}, "ends at"), ({"end": "6:00"}, "starts at")])
def test_a_range_that_misses_the_source_is_reported(day, options, told):
    with capture_logs() as logs:
        assert not len(fh.load(*day, **options))
    assert f"the source {told} 2026-07-01T0" in str(logs)


def test_an_instrument_without_a_channel_is_refused(day, tmp_path):
    with pytest.raises(fh.InputError, match="subscribe"):
        fh.load(day[0], discovery_config(tmp_path).path, instruments="FGBL")


def test_export_takes_a_schema_a_range_and_an_instrument(day, tmp_path):
    options = "--instrument", FUTURE, "--from", "07:00:01", "--to", "07:00:02"
    wanted = rows_of(fh.load(*day, "tbbo", FUTURE, "07:00:01", "07:00:02"))
    for form in "parquet", "csv":
        export(day, tmp_path, "--format", form, "--schema", "tbbo", *options)
    assert wanted and rows_of(pq.read_table(tmp_path / "tbbo.parquet")) == wanted
    with (tmp_path / "tbbo.csv").open() as file:
        assert [float(row["price"]) for row in csv.DictReader(file)] == [row["price"] for row in wanted]
    export(day, tmp_path / "plain", "--format", "parquet", "--prices", "float", "--feed", "emdi", *options)
    trades = rows_of(pq.read_table(tmp_path / "plain" / "trades.parquet"))
    assert {row["price"] for row in wanted} <= {row["price"] for row in trades}
    assert {(row["security_id"], (row["receive_time"] - START_NS) // 10**9) for row in trades} == {(1010000, 1)}


def test_dbn_has_what_backtesters_need(day, tmp_path):
    export(day, tmp_path, "--format", "dbn")
    files = (tmp_path / f"{name}.dbn" for name in ("instruments", "trades", "orders"))
    definitions, trades, orders = map(dbn_records, files)
    assert all(len(each.cfi) == 6 and each.activation < each.expiration < dbn.UNDEF_TIMESTAMP for each in definitions)
    assert {bool(each.secsubtype) for each in definitions if each.leg_count} == {True}
    traded = {(each.publisher_id, each.instrument_id) for each in trades}
    assert len({each[0] for each in traded}) == 2 and traded <= {(d.publisher_id, d.instrument_id) for d in definitions}
    true = rows_of(fh.load(*day, feeds="eobi", reversed=True))
    assert [each.size for each in orders if str(each.action) == "T"] == [trade["quantity"] for trade in true]


def test_a_picture_has_the_books_trades_auctions_and_stale_periods(day):
    grid, rows = Grid(Opener([day[0]], day[1]), Query("mbp-10", (FUTURE,))), rows_of(fh.load(*day, "mbp-10", FUTURE))
    step_ns = (grid.end_ns - grid.start_ns) / COLUMNS
    for column in range(5, COLUMNS, 10):
        earlier = (
            row for row in rows if row["action"] != "trade" and row["time"] < grid.start_ns + (column + 1) * step_ns
        )
        *_, book = earlier
        assert grid.is_stale[column] >= book["stale"]
        assert grid.is_auction[column] >= ("auction" in (book["trading_state"] or ""))
        assert max(grid.quantities[1, 2, column], 0) == (book["ask_quantity_3"] or 0) * 10**4
    assert 0 < grid.is_stale.mean() < 0.15 and 0 < grid.is_auction.mean() < 0.4
    assert grid.trades.total() == sum(row["quantity"] or 0 for row in rows) * 10**4 > 0


def test_plot_writes_a_picture_of_one_instrument(day, tmp_path):
    options = "--config", day[1], "--out", tmp_path / "day.svg"
    assert "instruments; name one" in run("plot", day[0], "FDAX*", *options, status=2).stderr
    assert not (tmp_path / "day.svg").exists()
    run("plot", day[0], FUTURE, *options)
    assert all(f"<!-- {text}" in (tmp_path / "day.svg").read_text() for text in (FUTURE, "auction", "stale", "buy"))
