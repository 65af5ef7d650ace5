"""Many days as one dataset: the same rows as from `load`, whatever happens to the run."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import duckdb
import polars
import pytest
from capture_files import pcap
from discovery import discovery_config, exchange_for
from exporting import CONFIG, run
from researching import rows_of, templates_read_once  # noqa: F401
from simulation import setup

import feedhandler as fh
from feedhandler.research.dataset import job
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.replay import DAY_NS

pytestmark = pytest.mark.patient

DAYS = ("2026-07-01", "2026-07-02", "2026-07-03")


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    """A day in one file, and one in two halves."""
    folder = tmp_path_factory.mktemp("captures")
    for number, day in enumerate(DAYS):
        scenario = Scenario(seed=number, seconds=0.9, rate=400, products=2, outage_at=(0.4,))
        datagrams = list(Exchange(scenario, *setup(("emdi", "eobi")), start_ns=START_NS + number * DAY_NS).datagrams())
        cut = len(datagrams) // 2 if number == 1 else len(datagrams)
        for half, part in enumerate(filter(None, (datagrams[:cut], datagrams[cut:]))):
            (folder / f"{day}-{half}.pcap").write_bytes(pcap(part))
    return folder


@pytest.fixture(scope="module")
def true_rows(captures):
    return day_by_day(captures, CONFIG)


@pytest.fixture(scope="module")
def only_eobi(captures, tmp_path_factory):
    """A configuration for which a new process compiles nothing, and its rows."""
    path, text = tmp_path_factory.mktemp("eobi") / "config.toml", CONFIG.read_text()
    path.write_text('[templates]\neobi_release = "14.1"\n' + text[text.rindex("[[channel]]") :])
    return path, day_by_day(captures, path)


def day_by_day(captures, config):
    days = (fh.load(sorted(captures.glob(f"{day}*")), config, "tbbo") for day in DAYS)
    return counted(row for table in days for row in rows_of(table))


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares the start of Python and the compiling of the decoders."""

    @contextmanager
    def one_thread(_):
        with ThreadPoolExecutor(1) as thread:
            yield thread.submit

    monkeypatch.setattr(job, "on_this_host", one_thread)


def counted(rows):
    return Counter(tuple(row.items()) for row in rows)


def arguments(source, out, *options, config=CONFIG):
    return "export", source, "--config", config, "--format", "parquet", "--out", out, *options


def stored(out, schema="tbbo", **options):
    return counted(rows_of(fh.load(out, schema=schema, **options)))


def wait_until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def test_duckdb_and_polars_read_it_as_it_is(captures, true_rows, tmp_path, in_this_process):
    output = run(*arguments(captures, tmp_path, "--schema", "tbbo", "--partitioned")).stderr
    assert stored(tmp_path) == true_rows and f"{true_rows.total():,} tbbo" in output
    assert sorted(str(path.relative_to(tmp_path / "tbbo")) for path in tmp_path.glob("tbbo/*/*")) == [
        f"date={day}/product={product}" for day in DAYS for product in (101, 102)
    ]
    volumes = Counter()
    for row in map(dict, true_rows.elements()):
        volumes[DAYS[(row["time"] - START_NS) // DAY_NS], row["product"]] += row["quantity"]
    query = f"select date, product, sum(quantity) from '{tmp_path}/tbbo/**/*.parquet' group by all"
    by_polars = polars.scan_parquet(tmp_path / "tbbo").group_by("date", "product").agg(polars.sum("quantity"))
    for rows in duckdb.sql(query).fetchall(), by_polars.collect().rows():
        assert {(str(day), product): volume for day, product, volume in rows} == volumes


def test_a_dataset_of_the_plain_tables_gives_the_schemas(captures, true_rows, tmp_path, in_this_process):
    run(*arguments(captures, tmp_path, "--partitioned", "--from", DAYS[1]))
    assert stored(tmp_path) == counted(
        row for row in map(dict, true_rows.elements()) if row["time"] >= START_NS + DAY_NS
    )


def test_channels_are_found_in_each_days_reference_data(tmp_path, in_this_process):
    config, capture = discovery_config(tmp_path, ("FDAX", "FGBL")), tmp_path / "days.pcap"
    capture.write_bytes(pcap(exchange_for(config, Scenario(seconds=1.2, rate=400, new_day_at=(0.6,))).datagrams()))
    run(*arguments(capture, tmp_path / "out", "--schema", "trades", "--partitioned", config=config.path))
    key = lambda row: (row["time"], row["symbol"], row["price"], row["quantity"])  # noqa: E731
    true, found = (rows_of(fh.load(*source)) for source in ((capture, config.path), (tmp_path / "out",)))
    assert len(list(tmp_path.glob("out/trades/*"))) == 2 and Counter(map(key, found)) == Counter(map(key, true))


def test_a_bad_day_does_not_stop_the_others_and_is_added_once_mended(captures, true_rows, tmp_path, in_this_process):
    (source := tmp_path / "captures").mkdir()
    for path in captures.iterdir():
        (source / path.name).write_bytes(b"not a capture" if DAYS[0] in path.name else path.read_bytes())
    export = partial(run, *arguments(source, tmp_path / "out", "--schema", "tbbo", "--partitioned"))
    assert f"left out: survey of {source}/{DAYS[0]}-0.pcap" in export(status=1).stderr
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/tbbo/*/*/*")}
    assert {path.parts[-3] for path in written} == {f"date={day}" for day in DAYS[1:]}
    (source / f"{DAYS[0]}-0.pcap").write_bytes((captures / f"{DAYS[0]}-0.pcap").read_bytes())
    export()
    assert stored(tmp_path / "out") == true_rows
    assert written == {path: path.stat().st_mtime_ns for path in written}
    other = arguments(source, tmp_path / "out", "--schema", "tbbo", "--partitioned", "--off-book")
    assert "with other options" in run(*other, status=2).stderr


def test_a_day_that_gains_a_file_is_replaced(captures, true_rows, tmp_path, in_this_process):
    options = "--schema", "tbbo", "--partitioned"
    run(*arguments(captures / f"{DAYS[1]}-0.pcap", tmp_path, *options))
    assert "is written again" in run(*arguments(captures, tmp_path, *options)).stderr
    assert stored(tmp_path) == true_rows


def test_a_run_that_is_killed_goes_on_where_it_stopped(captures, only_eobi, tmp_path, in_this_process):
    words = arguments(captures, tmp_path, "--schema", "tbbo", "--jobs", 2, config=only_eobi[0])
    with subprocess.Popen([sys.executable, "-m", "feedhandler", *map(str, words)], stderr=subprocess.PIPE) as process:
        wait_until(lambda: any(tmp_path.glob("_*/tbbo/2026*.json")))
        process.kill()
        process.stderr.read()  # it ends when the workers have ended too
    assert process.returncode == -signal.SIGKILL
    assert "is there already" in run(*words).stderr
    assert stored(tmp_path) == only_eobi[1]


def test_a_cluster_that_loses_a_worker_loses_no_row(captures, only_eobi, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, ThreadPoolExecutor(1) as thread:
        out, (nanny,) = tmp_path / "out", cluster.workers.values()
        words = arguments(
            captures, out, "--schema", "tbbo", "--scheduler", cluster.scheduler_address, config=only_eobi[0]
        )
        export = thread.submit(run, *words)
        wait_until(lambda: any(out.glob("_*/tbbo/attempts/*")) or export.done())
        os.kill(lost := nanny.pid, signal.SIGKILL)
        export.result()
        assert nanny.pid != lost
    assert stored(out) == only_eobi[1]
