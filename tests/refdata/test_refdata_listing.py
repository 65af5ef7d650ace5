"""What subscriptions need, and `feedhandler refdata` on the command line and over HTTP."""

import asyncio
import csv
import io
import json
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from click.testing import CliRunner
from discovery import RDF_SAMPLE, discovery_config, exchange_for
from simulation import ROOT

from feedhandler.cli import main
from feedhandler.config.settings import Subscription
from feedhandler.daemon.refdata_routes import refdata_routes
from feedhandler.refdata.discovery import needs_of, unmet
from feedhandler.refdata.rdf import load_rdf
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.writer import write_capture

TEMPLATES = ("--templates", ROOT / "templates" / "simulator-rdi.xml")


@pytest.fixture
def data():
    return load_rdf([RDF_SAMPLE])


def refdata(*arguments, status=0):
    result = CliRunner().invoke(main, ["refdata", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def listed(*arguments, status=0):
    return json.loads(refdata(*arguments, "--format", "json", status=status).stdout)


@pytest.mark.parametrize(
    ("products", "partitions"),
    [(("fdax",), ()), ((101,), ()), (("101",), ()), (("?DAX",), ()), ((), (1,)), (("*",), (1,))],
)
def test_a_subscription_needs_just_the_products_groups(data, products, partitions):
    wanted = [Subscription("emdi", products, partitions)] * 2
    (need,) = (need for product in data.products.values() for need in needs_of(product, wanted))
    assert (need.incremental.name, need.snapshot.name) == ("127.77.100.231:59098", "127.77.100.232:59098")
    assert (need.depth, need.recovery_interval_ms, unmet(data, wanted)) == (10, 200, [])


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (Subscription("emdi", ("FDAX", "fdxa")), 'products: no product "fdxa" (did you mean "FDAX"?)'),
        (Subscription("emdi", (7,)), "products: no product has the id 7"),
        (Subscription("eobi", ("ODAX",)), "products: ODAX is not on eobi (it is on mdi)"),
        (Subscription("emdi", (), (2,)), "partitions: no partition 2 (there are 1, 3)"),
        (Subscription("emdi", ("FDAX",), (3,)), "products: FDAX is on partition 1, which is not among the partitions"),
    ],
)
def test_a_subscription_that_gives_no_book_is_explained(data, wanted, message):
    assert unmet(data, [wanted]) == [f"subscribe[0].{message}"]


@pytest.mark.parametrize("depth", [None, 0, 1000])
def test_a_depth_is_never_guessed(data, depth):
    fdax, wanted = data.products[101], [Subscription("emdi", ("FDAX",))]
    data.put_product(fdax := replace(fdax, feeds=tuple(replace(feed, depth=depth) for feed in fdax.feeds)))
    assert needs_of(fdax, wanted) == [] and "has a depth of" in unmet(data, wanted)[0]


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_the_real_capture_is_listed_as_incomplete(shared, version):
    templates = shared / "exchange" / "eurex-6.0" / f"RDDFastTemplates-{version}.xml"
    found = listed(shared / "exchange" / "captures" / "rdi-6.0.pcap", "--templates", templates)
    assert (found["market"], found["business_date"], found["complete"]) == ("XEUR", "2018-03-23", False)
    assert (len(found["products"]), len(found["instruments"])) == (66, 708)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--product odax", ["2050000"]),
        ("--product F*,205 --expiry 2026-09", ["1010000", "2050000"]),
        ("--partition 1 --expiry 2026-12-18", ["1010001"]),
        ("--feed MDI", ["2050000"]),
        ("--type Call", ["2050000"]),
        ("--type put", []),
        ("--id xx0001010000 --id 1010001", ["1010000", "1010001"]),
    ],
)
def test_filters_choose_instruments_and_their_products(options, expected):
    found = listed(RDF_SAMPLE, *options.split())
    assert [row["security_id"] for row in found["instruments"]] == expected
    assert sum(row["instruments"] for row in found["products"]) == len(expected)
    assert {s for row in found["channels"] for s in row["products"]} == {row["symbol"] for row in found["instruments"]}


def test_the_exchanges_text_stays_text_in_a_spreadsheet_and_on_a_terminal():
    rows = list(csv.DictReader(io.StringIO(refdata(RDF_SAMPLE, "--format", "csv").stdout)))
    assert [row["description"] for row in rows] == ["SIMULATED FDAX", '\'=1+2, "Börse"\x9b2J']
    table = refdata(RDF_SAMPLE).stdout
    assert '"Börse"\\x9b2J' in table and table.endswith(
        "XEUR on 2026-07-01: 2 products, 3 instruments; complete: true\n"
    )


def test_all_fields_keep_exact_digits():
    (row,) = listed(RDF_SAMPLE, "--id", "2050000", "--all-fields", "--list", "instruments")["instruments"]
    assert (row["name"], row["strike"]) == ("ODAX 2026-09-18 C 24000", "24000")
    assert (row["fields"]["SecurityID"], row["fields"]["MaturityDate"]) == ("2050000", 20260918)


@pytest.fixture
def two_days(tmp_path):
    """RDI among the market data, with a spread that only the incremental channel has told of."""
    scenario = Scenario(seconds=1.5, products=1, cycle_ms=5000, new_day_at=(0.001,), rate=2000)
    exchange = exchange_for(discovery_config(tmp_path), scenario)
    return list(exchange.datagrams()), exchange


def captured(path, datagrams):
    with path.open("wb") as file:
        write_capture(file, datagrams)
    return path


def test_rdi_is_found_among_other_traffic_and_a_day_can_be_chosen(tmp_path, two_days):
    path = captured(tmp_path / "all.pcap", two_days[0])
    last, first = listed(path, *TEMPLATES), listed(path, *TEMPLATES, "--date", "2026-07-01")
    assert [(day["business_date"], day["complete"], len(day["instruments"])) for day in (first, last)] == [
        ("2026-07-01", True, 4),
        ("2026-07-02", True, 5),
    ]
    assert {row["a"] for row in last["channels"]} == {channel.name for channel in two_days[1].listings.channels}
    assert "but of 2026-07-02" in refdata(path, *TEMPLATES, "--date", "2026-07-09", status=2).stderr
    damaged = captured(
        tmp_path / "damaged.pcap", [two_days[0][0]._replace(payload=two_days[0][0].payload[:-1]), *two_days[0]]
    )
    assert listed(damaged, *TEMPLATES, status=1) == last


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((RDF_SAMPLE, "--product", "FDXA"), 'did you mean "FDAX"'),
        ((RDF_SAMPLE, "--expiry", "Sep26"), "is not a year, month or day"),
        ((RDF_SAMPLE, "--type", "futures"), 'did you mean "future"'),
        ((ROOT / "pcaps" / "clean.pcap.gz",), "give --templates"),
        ((ROOT / "pcaps" / "clean.pcap.gz", *TEMPLATES), "no RDI datagram fits"),
        ((ROOT / "pcaps" / "clean.pcap.gz", RDF_SAMPLE), "give one kind"),
        ((ROOT / "config",), "no reference data file"),
        (("missing.xml",), "No such file"),
    ],
)
def test_a_wrong_call_says_what_to_do(arguments, cause):
    assert cause in refdata(*arguments, status=2).stderr


def get(data, route):
    async def ask():
        application = web.Application()
        application.add_routes(refdata_routes(lambda: data))
        async with TestClient(TestServer(application, host="127.0.0.1")) as client:
            response = await client.get(route)
            return response.status, response.content_type, await response.read()

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("route", "content_type", "options"),
    [
        ("/refdata", "application/json", "--format json"),
        ("/refdata/channels?format=table&feed=EMDI", "text/plain", "--list channels --feed emdi"),
        (
            "/refdata/instruments?format=csv&partition=3&all_fields",
            "text/csv",
            "--format csv --type option --all-fields",
        ),
    ],
)
def test_http_serves_what_the_command_prints(data, route, content_type, options):
    assert get(data, route) == (200, content_type, refdata(RDF_SAMPLE, *options.split()).stdout_bytes)


@pytest.mark.parametrize("query", ["product=<b>", "partition=one", "format=xml", "products=FDAX", "feed=rdi"])
def test_a_wrong_request_is_refused_in_json(data, query):
    assert get(data, f"/refdata?{query}")[:2] == (400, "application/json")


def test_a_daemon_without_reference_data_says_so():
    status, _, body = get(None, "/refdata")
    assert status == 404 and b"[rdi]" in body
