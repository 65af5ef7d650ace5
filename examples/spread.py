"""One strategy for history and for a running daemon: it prints each instrument's spread when that changes.

python examples/spread.py pcaps/clean.pcap.gz config/simulator.toml
python examples/spread.py XEUR
"""

import asyncio
import sys
from decimal import Decimal

import feedhandler as fh


async def watch(stream: fh.Stream) -> None:
    spreads: dict[int, Decimal] = {}
    async for event in stream:
        match event:
            case fh.Book(bids=[bid, *_], asks=[ask, *_]) if spreads.get(event.security_id) != ask.price - bid.price:
                spreads[event.security_id] = ask.price - bid.price
                print(event.security_id, event.seq, bid.price, ask.price, flush=True)
            case fh.BookStale():
                spreads.pop(event.security_id, None)
            case fh.Reset():
                spreads.clear()


wanted: fh.Filters = {"feeds": ["emdi"], "types": [fh.Book]}
source = (
    fh.open_capture(sys.argv[1], config=sys.argv[2], **wanted) if sys.argv[2:] else fh.attach(sys.argv[1], **wanted)
)
with source:
    asyncio.run(watch(source))
