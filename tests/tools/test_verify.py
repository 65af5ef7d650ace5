import csv
import io
import re

import pytest
from exporting import CONFIG, run, simulated

from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.writer import write_capture

FEEDS = ("emdi", "eobi")
SCENARIO = Scenario(seconds=3, rate=300, loss_both=0.003, restart_at=(0.3,), calm_after=0.4)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A capture, and the rows of its books."""
    folder = tmp_path_factory.mktemp("verify")
    simulated(folder / "day.pcap", SCENARIO, FEEDS)
    run("export", folder / "day.pcap", "--config", CONFIG, "--format", "csv", "--out", folder, "--table", "books")
    return folder / "day.pcap", (folder / "books.csv").read_text()


def verify(capture, *options, status=0):
    return run("verify", capture, "--config", CONFIG, *options, status=status)


def counts(output, title):
    line = next(line for line in output.splitlines() if line.startswith(title))
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", line)]


def test_a_true_capture_passes_every_check(day, tmp_path):
    (tmp_path / "theirs.csv").write_text(day[1].replace(",", ";").replace("\n", "\r\n"), encoding="utf-8-sig")
    output = verify(day[0], "--against", tmp_path / "theirs.csv").stdout
    for title in ("audits", "EMDI, EOBI", "against"):
        good, bad, _ = counts(output, title)
        assert good > 100 and bad == 0
    assert output.endswith("result      passed\n")


def test_the_first_difference_is_named_without_market_data(day, tmp_path):
    rows = list(csv.DictReader(io.StringIO(day[1])))
    wrong = [index for index, row in enumerate(rows) if row["ask_quantity_2"]][500:502]
    for index in wrong:
        rows[index]["ask_quantity_2"] = "77777"
    with (tmp_path / "theirs.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    output = verify(day[0], "--against", tmp_path / "theirs.csv", status=1).stdout
    assert counts(output, "against")[1] == 2
    assert f"the first: line {wrong[0] + 2} of theirs.csv, column ask_quantity_2\n" in output
    assert "77777" not in output and rows[wrong[0]]["security_id"] not in output
    assert "77777 there" in verify(day[0], "--against", tmp_path / "theirs.csv", "--show-values", status=1).stdout


def test_feeds_of_two_different_markets_differ(tmp_path):
    paths = [tmp_path / f"{feed}.pcap" for feed in FEEDS]
    for seed, (path, feed) in enumerate(zip(paths, FEEDS, strict=True)):
        simulated(path, Scenario(seed=seed, seconds=3, rate=100), (feed,))
    output = verify(*paths, status=1).stdout
    assert counts(output, "audits")[1] == 0 and counts(output, "EMDI, EOBI")[1] > 10
    assert "FAILED" in output


def test_a_capture_without_snapshots_proves_nothing(day, tmp_path):
    with Captures([day[0]]) as captures, (tmp_path / "short.pcap").open("wb") as file:
        write_capture(file, (each for each in captures if str(each.destination) == "239.77.0.1:59001"))
    assert "not proven" in verify(tmp_path / "short.pcap", status=1).stdout


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("id,seq,bid_price_1\n", 'theirs.csv:1: has no column "security_id"'),
        ("feed,security_id,seq,bid_price_1\nemdi,7.2E+16,5,1\n", "theirs.csv:2: security_id"),
        ("feed,security_id,seq,bid_price_1\nemdi,7,5\n", "theirs.csv:2: has 3 cells"),
    ],
)
def test_a_bad_file_names_line_and_cause(day, tmp_path, text, error):
    (tmp_path / "theirs.csv").write_text(text)
    assert error in verify(day[0], "--against", tmp_path / "theirs.csv", status=2).stderr
