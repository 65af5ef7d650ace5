"""Each instrument's volume-weighted price on the book, from NumPy batches and in exact integers.

python examples/vwap.py pcaps/clean.pcap.gz config/simulator.toml
"""

import sys
from collections import Counter
from decimal import Decimal

import numpy as np

import feedhandler as fh

turnover, volume = Counter[int](), Counter[int]()
with fh.open_capture(sys.argv[1], config=sys.argv[2], feeds=["emdi"], types=[fh.Trade]) as stream:
    for batch in stream.batches():
        trades = batch[fh.Trade]
        trades = trades[trades["off_book"] != 1]
        for security_id in np.unique(trades["security_id"]).tolist():
            own = trades[trades["security_id"] == security_id]
            turnover[security_id] += own["price_e8"].astype(object) @ own["quantity_e4"]  # beyond 64 bits
            volume[security_id] += int(own["quantity_e4"].sum())

for security_id in sorted(volume):
    print(security_id, round(Decimal(turnover[security_id]) / volume[security_id] / 10**8, 4))
