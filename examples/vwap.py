"""Each instrument's volume-weighted price on the book, from NumPy batches and in exact integers.

Where trades may be missing it says so, since the price may then be wrong.

python examples/vwap.py pcaps/clean.pcap.gz config/simulator.toml
"""

import sys
from collections import Counter
from decimal import Decimal

import numpy as np

import feedhandler as fh

INCREMENTAL, RECOVERING, JOINED = 0, 0, 1  # batches hold the codes of feedhandler.h

turnover, volume = Counter[int](), Counter[int]()
products: dict[int, int] = {}
gaps, interrupted = 0, set[int]()
with fh.open_capture(sys.argv[1], config=sys.argv[2], feeds=["emdi"], types=[fh.Trade]) as stream:
    for batch in stream.batches():
        # No filter hides these. A gap names no product, so it puts all in doubt.
        gaps += np.count_nonzero(batch[fh.Gap]["role"] == INCREMENTAL)
        statuses = batch[fh.Status]
        interrupted.update(statuses["product"][(statuses["state"] == RECOVERING) & (statuses["reason"] != JOINED)])
        trades = batch[fh.Trade]
        trades = trades[trades["off_book"] != 1]
        for security_id in np.unique(trades["security_id"]).tolist():
            own = trades[trades["security_id"] == security_id]
            turnover[security_id] += own["price_e8"].astype(object) @ own["quantity_e4"]  # beyond 64 bits
            products[security_id] = own["product"][0]
            volume[security_id] += int(own["quantity_e4"].sum())

for security_id in sorted(volume):
    print(security_id, round(Decimal(turnover[security_id]) / volume[security_id] / 10**8, 4))
    if gaps or products[security_id] in interrupted:
        cause = f"datagrams were lost {gaps} times" if gaps else "its product had to recover"
        print(f"warning: trades of {security_id} may be missing, so its price may be wrong: {cause}", file=sys.stderr)
