"""EMDI datagrams for far more books than the simulator can trade: each book has one level on either side."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from benchmarks.corpora import EMDI
from feedhandler.fast.catalog import TemplateSet
from feedhandler.simulator.dialect import Dialect

SENDER, START_NS, PER_DATAGRAM = 75, 1_783_000_000 * 10**9, 20
BID = {"MDEntryType": 0, "MDEntryPx": 99, "MDEntrySize": 5, "NumberOfOrders": 1, "MDPriceLevel": 1}
ASK = BID | {"MDEntryType": 1, "MDEntryPx": 101}


class WideMarket:
    def __init__(self) -> None:
        source = EMDI.source()
        assert isinstance(source, TemplateSet)
        self._dialect, self._packets, self._seqs = Dialect(source), Counter[bool](), Counter[int]()

    def beacon(self, product: int) -> bytes:
        return self._datagram(False, ("Beacon", {"SenderSubID": product, **self._position(product)}))

    def change(self, product: int, instrument: int) -> bytes:
        self._seqs[product] += 1
        entry = BID | {"MDUpdateAction": 1, "SecurityID": product * 10**6 + instrument, "MDEntryTime": START_NS}
        values = {"MsgSeqNum": 1000 + self._seqs[product], "MarketSegmentID": product, "MDIncGrp": [entry]}
        return self._datagram(False, ("DepthIncremental", values))

    def snapshots(self, product: int, instruments: int) -> Iterator[bytes]:
        shared = {"MarketSegmentID": product, "ProductComplex": 1, **self._position(product)}
        shared["MDSshGrp"] = [BID | {"SecurityTradingStatus": 203}, ASK]
        ids = range(product * 10**6, product * 10**6 + instruments)
        for start in range(0, instruments, PER_DATAGRAM):
            part = ids[start : start + PER_DATAGRAM]
            yield self._datagram(True, *(("DepthSnapshot", shared | {"SecurityID": each}) for each in part))

    def _position(self, product: int) -> dict[str, Any]:
        return {"LastMsgSeqNumProcessed": 1000 + self._seqs[product]}

    def _datagram(self, is_snapshot: bool, *messages: tuple[str, dict[str, Any]]) -> bytes:
        self._packets[is_snapshot] += 1
        dialect, sender = self._dialect, {"SenderCompID": SENDER}
        header = {"PacketSeqNum": (5000 + self._packets[is_snapshot]).to_bytes(4)}
        header["SendingTime"] = (START_NS + self._packets.total()).to_bytes(8)
        dialect.encoder.reset()
        parts = [dialect.encode(dialect.header, header | sender), dialect.encoder.reset()]
        return b"".join(parts + [dialect.encode(name, sender | values) for name, values in messages])
