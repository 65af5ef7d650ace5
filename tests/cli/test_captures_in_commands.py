import json
import re
import tarfile
import zipfile

import pytest
from capture_files import other_pcap
from exporting import CONFIG, run
from simulation import ROOT

CLEAN = ROOT / "pcaps" / "clean.pcap.gz"


def test_outputs_stay_as_they_were_when_an_input_is_refused_midway_and_are_replaced_otherwise(tmp_path):
    wireless, books, events = tmp_path / "wireless.pcap", tmp_path / "books.json", tmp_path / "events.jsonl"
    wireless.write_bytes(other_pcap(bytes, link_type=105))
    for path in (books, events):
        path.write_text("earlier" * 10**6)
    outputs = "--config", CONFIG, "--books", books, "--events", events
    assert "link type 105" in run("replay", wireless, *outputs, status=2).stderr
    assert books.read_text() == events.read_text() == "earlier" * 10**6
    run("replay", CLEAN, *outputs)
    assert json.loads(books.read_text()) and all(map(json.loads, events.read_text().splitlines()))
    assert sorted(tmp_path.iterdir()) == [books, events, wireless]


def test_a_capture_in_a_folder_is_not_overwritten(tmp_path):
    (capture := tmp_path / "0700.pcap.gz").write_bytes(CLEAN.read_bytes())
    assert "is also an input" in run("replay", tmp_path, "--config", CONFIG, "--books", capture, status=2).stderr


def test_frames_that_were_not_read_explain_why_no_configuration_can_be_inferred(tmp_path):
    (path := tmp_path / "mpls.pcap").write_bytes(other_pcap(lambda frame: frame[:12] + b"\x88\x47" + frame[14:]))
    assert "20 MPLS" in run("replay", path, status=2).stderr


def test_inspect_takes_a_recording_with_its_own_templates(tmp_path):
    with tarfile.open(ROOT / "tests" / "samples" / "stored-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    channels = json.loads(run("inspect", tmp_path / "recording", "--format", "json").stdout)["channels"]
    assert any(channel["feed"] == "emdi" and channel["products"] for channel in channels)


def test_the_readme_gets_from_a_capture_to_candles(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names := {})
    bars = names["bars"]
    assert bars.volume.sum() > 0 and (bars.low <= bars.close).all() and (bars.close <= bars.high).all()


@pytest.mark.parametrize("name", ["day", "day.pcap.zip"])
def test_reference_data_is_found_in_a_folder_or_zip_of_captures(tmp_path, name):
    (tmp_path / "day").mkdir()
    capture, config = tmp_path / "day" / "0700.pcap", ROOT / "config" / "simulator-discovery.toml"
    run("simulate", "--config", config, "--out", capture, "--seconds", 0.2)
    with zipfile.ZipFile(tmp_path / "day.pcap.zip", "w") as archive:
        archive.write(capture, capture.name)
    assert "FDAX" in run("refdata", tmp_path / name, "--templates", ROOT / "templates").stdout
