"""`make backtests`: runs both recipes on a simulated export, and has NautilusTrader load every DBN file of two venues.

Its argument is a Python that has the backtesters.
"""

import json
import re
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

from discovery import discovery_config
from exporting import run
from simulation import ROOT

SYMBOL, SECURITY_ID = "FDAX 2026-09-18", "1010000"
LOAD_ALL = """
import pathlib, sys
from nautilus_trader.adapters.databento import DatabentoDataLoader

loader, folder = DatabentoDataLoader(), pathlib.Path(sys.argv[1])
defined = {each.id for each in loader.from_dbn_file(folder / "instruments.dbn.zst")}
for name in ("books", "trades", "orders"):
    named = {each.instrument_id for each in loader.from_dbn_file(folder / f"{name}.dbn.zst", price_precision=3)}
    assert named and named <= defined, f"{name}: {named - defined} have no definition"
print(*sorted({str(each.venue) for each in defined}))
"""


def exported(folder, feeds, *switches):
    folder.mkdir()
    others = "".join(f'[[subscribe]]\nfeed = "{feed}"\nproducts = ["*"]\n' for feed in feeds[1:])
    config = "--config", discovery_config(folder, ["*"], feeds[0], extra=others).path
    run("simulate", "--out", folder / "day.pcap", *config, "--books", folder / "true.json", *switches)
    run("export", folder / "day.pcap", *config, "--format", "dbn", "--compress", "--out", folder)
    return folder


def output_of(*arguments):
    return subprocess.run([sys.argv[1], *arguments], check=True, text=True, stdout=subprocess.PIPE).stdout


def main(scratch):
    folder = exported(scratch / "recipes", ["eobi"], "--seconds", 4, "--outage-at", 2)
    true = next(book for book in json.loads((folder / "true.json").read_text()) if book["security_id"] == SECURITY_ID)
    for name in ("nautilus", "hftbacktest"):
        line = output_of(ROOT / "examples" / f"backtest_{name}.py", folder, SYMBOL).splitlines()[-1]
        fills, *best = map(Decimal, re.findall(r"[0-9.]*[0-9]", line))
        assert fills and best == [Decimal(true[side][0][0]) for side in ("bids", "asks")], f"{name}: {line}"
        print(f"{name}: {line}, as the simulator has them")
    for profile, options, venue in ("eurex", 40, "XEUR"), ("xetra", 0, "DBEQ"):
        small = "--seconds", 3, "--rate", 1000, "--products", 4, "--options", options, "--cycle-ms", 300
        folder = exported(scratch / profile, ["emdi", "eobi"], "--profile", profile, *small, "--snapshot-lag-ms", 0)
        venues = output_of("-c", LOAD_ALL, folder).split()
        assert venue in venues and ("XEUR" in venues) == (profile == "eurex"), venues
        print(f"nautilus: loads every file of {profile}, for {' and '.join(venues)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
