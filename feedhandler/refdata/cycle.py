"""The snapshot cycle of one sender on one day. It only ever grows at its end (EMDI 9.2.1), so a message's number
stands for its content, and any cycle or service can fill a hole."""

from typing import NamedTuple

from feedhandler.refdata.fields import Record
from feedhandler.refdata.wire import Packet


class Counters(NamedTuple):
    """EMDI 9.2.2."""

    last_seq: int
    initial_messages: int | None
    products: int
    instrument_messages: int

    @classmethod
    def of(cls, report: Record) -> "Counters":
        return cls(
            report.get("LastMsgSeqNumProcessed") or 0,
            report.get("MDReportCount"),
            report.get("TotNoMarketSegmentReports") or 0,
            report.get("TotNoInstrumentReports") or 0,
        )


class Cycle:
    def __init__(self, first: Packet) -> None:
        self.sender = first.sender
        self.highest_packet_seq, self.latest_sent_ns = first.seq, first.sent_ns
        self.heard_ns = first.time_ns
        self.seen: dict[int, int] = {}  # the SecurityID word of each MsgSeqNum
        self.products: set[int] = set()
        self.counters: Counters | None = None
        self.start: Packet | None = None
        self.end: Packet | None = None
        self.packets: list[tuple[int, Packet]] = []  # those that brought something, each after its first new number
        self.whole_up_to = -1
        self._unbroken_up_to = 0

    def follow(self, packet: Packet) -> None:
        self.highest_packet_seq = max(self.highest_packet_seq, packet.seq)
        self.latest_sent_ns = max(self.latest_sent_ns, packet.sent_ns)
        self.heard_ns = packet.time_ns

    def is_restarted_by(self, packet: Packet) -> bool:
        return packet.seq <= self.highest_packet_seq and packet.sent_ns > self.latest_sent_ns

    def note_if_complete(self) -> bool:
        """True when a whole cycle is at hand, and again each time that a longer one is."""
        while self._unbroken_up_to + 1 in self.seen:
            self._unbroken_up_to += 1
        counters = self.counters
        if not counters or not self.end or not self.whole_up_to < counters.last_seq <= self._unbroken_up_to:
            return False
        products = len(self.products)
        if products < counters.products or self._unbroken_up_to - products < counters.instrument_messages:
            return False
        self.whole_up_to = counters.last_seq
        return True

    def in_order(self) -> list[Packet]:
        assert self.start and self.end
        packets = [self.start, *(packet for _, packet in sorted(self.packets, key=lambda item: item[0])), self.end]
        return list({packet.payload: packet for packet in packets}.values())
