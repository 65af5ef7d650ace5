"""`decode --product` with a symbol, wherever the reference data is."""

import json
import os
import shutil

import pytest
from discovery import RDF_SAMPLE, discovery_config, exchange_for
from exporting import run, simulated
from simulation import ROOT

from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.recording.recording import CAPTURE, RDF_FOLDER, RDI_CYCLE, START

SCENARIO = Scenario(seconds=0.2, cycle_ms=60)
TEMPLATES = "--templates", ROOT / "templates"


@pytest.fixture
def with_rdi(tmp_path):
    with (tmp_path / "with-rdi.pcap").open("wb") as file:
        write_capture(file, exchange_for(discovery_config(tmp_path), SCENARIO).datagrams())
    return tmp_path / "with-rdi.pcap"


@pytest.fixture
def without_rdi(tmp_path):
    simulated(tmp_path / "plain.pcap", SCENARIO)
    return tmp_path / "plain.pcap"


def products_in(listing):
    return {json.loads(line)["fields"].get("MarketSegmentID") for line in listing.stdout.splitlines()} - {None}


def test_the_captures_own_rdi_names_the_products(with_rdi):
    options = with_rdi, *TEMPLATES
    assert run("decode", *options, "--product", "fdax").stdout == run("decode", *options, "--product", "101").stdout
    assert products_in(run("decode", *options, "--product", "FDAX, 103")) == {101, 103}
    assert (
        '--product: no product "FDAXX" (did you mean "FDAX"'
        in run("decode", *options, "--product=FDAXX", status=2).stderr
    )


def test_without_rdi_a_symbol_needs_refdata(without_rdi, with_rdi, tmp_path):
    options = *TEMPLATES, "--product", "FDAX"
    assert (
        "give the product's id, or reference data with --refdata"
        in run("decode", without_rdi, *options, status=2).stderr
    )
    assert products_in(run("decode", without_rdi, *options, "--refdata", with_rdi)) == {101}
    os.mkfifo(tmp_path / "pipe")
    assert (
        "can be read only once" in run("decode", without_rdi, *options, "--refdata", tmp_path / "pipe", status=2).stderr
    )


def test_a_bedofih_folder_names_its_products(with_rdi, tmp_path):
    run("export", with_rdi, "--config", tmp_path / "config.toml", "--format=bedofih", "--out", tmp_path / "rows")
    assert products_in(run("decode", tmp_path / "rows", "--product", "FDAX")) == {101}


def test_a_recording_names_its_products(without_rdi, with_rdi, tmp_path):
    (folder := tmp_path / "recording").mkdir()
    (folder / START).touch()
    shutil.copy(tmp_path / "config.toml", folder)
    shutil.copy(with_rdi, folder / CAPTURE)  # as the first after the daemon's start
    assert products_in(run("decode", folder, "--product", "FDAX")) == {101}
    without_rdi.replace(folder / CAPTURE)
    with_rdi.rename(folder / RDI_CYCLE)
    assert products_in(run("decode", folder, "--product", "FDAX")) == {101}
    (folder / RDF_FOLDER).mkdir()
    shutil.copy(RDF_SAMPLE, folder / RDF_FOLDER)
    assert "--product: no product" in run("decode", folder, "--product", "NONE", status=2).stderr
