"""The snapshot cycle of one sender on one day. It only ever grows at its end (EMDI 9.2.1), so a message's number
stands for its content, and any cycle or service can fill a hole."""

from feedhandler.refdata.wire import Packet, WireRecord


class Cycle:
    def __init__(self, first: Packet) -> None:
        self.sender = first.sender
        self.highest_packet_seq, self.latest_sent_ns = first.seq, first.sent_ns
        self.heard_ns = first.time_ns
        self.seen: dict[int, int] = {}  # the SecurityID word of each MsgSeqNum
        self.products: set[int] = set()
        self.initial_messages: int | None = None
        self._last_seq = self._product_messages = self._instrument_messages = 0
        self.start: Packet | None = None
        self.end: Packet | None = None
        self.packets: list[tuple[int, Packet]] = []  # those that brought something, each after its first new number
        self.whole_up_to = -1
        self._unbroken_up_to = 0

    def follow(self, packet: Packet) -> None:
        self.highest_packet_seq = max(self.highest_packet_seq, packet.seq)
        self.latest_sent_ns = max(self.latest_sent_ns, packet.sent_ns)
        self.heard_ns = packet.time_ns

    def take_start(self, report: WireRecord) -> None:
        """EMDI 9.2.2: its counters say what a whole cycle holds."""
        self.start, self.initial_messages = report.packet, report.get("MDReportCount")
        self._last_seq = report.get("LastMsgSeqNumProcessed") or 0
        self._product_messages = report.get("TotNoMarketSegmentReports") or 0
        self._instrument_messages = report.get("TotNoInstrumentReports") or 0

    def is_restarted_by(self, packet: Packet) -> bool:
        return packet.seq <= self.highest_packet_seq and packet.sent_ns > self.latest_sent_ns

    def note_if_complete(self) -> bool:
        """True when a whole cycle is at hand, and again each time that a longer one is."""
        while self._unbroken_up_to + 1 in self.seen:
            self._unbroken_up_to += 1
        if not self.start or not self.end or not self.whole_up_to < self._last_seq <= self._unbroken_up_to:
            return False
        products = len(self.products)
        if products < self._product_messages or self._unbroken_up_to - products < self._instrument_messages:
            return False
        self.whole_up_to = self._last_seq
        return True

    def in_order(self) -> list[Packet]:
        assert self.start and self.end
        packets = [self.start, *(packet for _, packet in sorted(self.packets, key=lambda item: item[0])), self.end]
        return list({packet.payload: packet for packet in packets}.values())
