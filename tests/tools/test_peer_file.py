"""`verify --against` takes a file as pandas and spreadsheets write it."""

import io

import pandas
import pytest
from exporting import CONFIG, run, simulated

from feedhandler.simulator.scenario import Scenario


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peer")
    simulated(folder / "day.pcap", Scenario(seconds=0.5, rate=300))
    run("export", folder / "day.pcap", "--config", CONFIG, "--format", "csv", "--out", folder, "--table", "books")
    return folder


def against(day, text, status=0):
    (day / "theirs.csv").write_text(text)
    result = run("verify", day / "day.pcap", "--config", CONFIG, "--against", day / "theirs.csv", status=status)
    return result.stdout.partition("against")[2].partition("\nreading")[0] or result.stderr


def frame(text):
    return pandas.read_csv(io.StringIO(text))


SAVED = {
    "pandas": lambda text: frame(text).to_csv(),
    "by instrument": lambda text: frame(text).sort_values("security_id", kind="stable").to_csv(na_rep="<NA>"),
    "float noise": lambda text: frame(text).eval("bid_price_1 = bid_price_1 * 0.1 * 10").to_csv(),
    "German Excel": lambda text: "sep=;\n" + frame(text).to_csv(sep=";", decimal=",").replace("True", "WAHR"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n  \n,,,\n"),
    "title": lambda text: "Books; all of them\n\n" + text.replace("security_id", "Security ID"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_it_gives_the_result_of_the_clean_file(day, saved):
    clean = (day / "books.csv").read_text()
    assert ".0," in frame(clean)[["seq", "feed"]].to_csv() and " 0 differ" in against(day, clean)
    assert against(day, SAVED[saved](clean)) == against(day, clean)


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("emdi,7,5.5,1", 'seq "5.5" is not a whole number'),
        ("emdi,9007199254740992.0,5,1", "has a spreadsheet or a float rounded it?"),
        ("emdi,7,5,inf", 'bid_price_1 "inf" is not a number'),
    ],
)
def test_a_bad_cell_is_named_by_its_line_in_the_file(day, row, error):
    output = against(day, f"sep=,\n\nfeed,security_id,seq,bid_price_1\n\n{row}\n", status=2)
    assert "theirs.csv:5: " in output and error in output
