"""Reference data from RDI's two channels (EMDI 6.2, 9.2). No I/O and no clock."""

from collections import deque
from collections.abc import Sequence
from datetime import date

from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.layout import ABSENT
from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.refdata.cycle import Cycle
from feedhandler.refdata.fields import Record, is_deletion, with_all_legs
from feedhandler.refdata.intraday import EventRecord
from feedhandler.refdata.model import Change, ChangeKind, Product, ReferenceData, to_date
from feedhandler.refdata.wire import WORD, Binding, Packet, RdiDecoder, Role, WireRecord, choose_rdi_templates

START, END = "1", "2"  # MDReportEvent
MORE_FRAGMENTS = ("N", "0")  # LastFragment
FAILURES_OF_WRONG_TEMPLATES = 8
SENDER_SILENCE_NS = 2 * 10**9
MAX_HELD_PACKETS = 2000
RECENT_PAYLOADS = 256

Messages = list[tuple[Binding, int]]


class WrongTemplates(DecodeError):
    """So many datagrams in a row have failed that the templates must be another release's."""


class RdiReader:
    """`data` is replaced on a new business day. After a fail-over it stays, and the new sender's cycle amends it."""

    def __init__(self, template_sets: Sequence[TemplateSet]) -> None:
        self.forget()
        self.use_templates(template_sets)

    def forget(self) -> None:
        self.data = ReferenceData()
        self._failures = 0
        self._cycle: Cycle | None = None
        self._restart_ns = 0
        self._retired_senders: set[int] = set()
        self._held: deque[Packet] | None = None  # until a product shows which day a new cycle is of
        self._unconfirmed: set[int] = set()  # instruments that the new sender has not named yet
        self._deleted_by_rdi: set[int] = set()
        self._fragments: dict[int, dict[tuple[int, bool], dict[int, Record]]] = {}  # by id, stream and MsgSeqNum
        self._whole_cycle: list[Packet] = []
        self._recent: deque[bytes] = deque(maxlen=RECENT_PAYLOADS)  # so that the other service's copy is not decoded
        self._changes: list[Change] = []

    def use_templates(self, template_sets: Sequence[TemplateSet]) -> None:
        """Compiles them, which takes about a second. What was read with the earlier ones stays."""
        if not (template_set := choose_rdi_templates(template_sets)):
            raise InputError("no RDI templates; give the exchange's RDDFastTemplates-1.2.xml")
        self.decoder, self._failures = RdiDecoder(template_set), 0

    def whole_cycle(self) -> list[Packet]:
        """The datagrams of the last whole cycle, from its start to its end."""
        return self._whole_cycle

    def receive(self, is_snapshot: bool, payload: bytes, time_ns: int) -> list[Change]:
        """A datagram of either service. One that raises DecodeError has changed nothing."""
        if (payload := bytes(payload)) == RESET_MESSAGE or payload in self._recent:
            return []
        try:
            packet = self._packet(is_snapshot, payload, time_ns)
        except DecodeError as error:
            self._failures += 1
            if self._failures < FAILURES_OF_WRONG_TEMPLATES:
                raise
            raise WrongTemplates(f"{error}; {self.decoder.paths} must be of another release than this RDI") from None
        self._recent.append(payload)
        if not is_snapshot:
            self._take_incrementals(packet)
        elif self._admit(packet):
            self._take_snapshots(packet)
        changes, self._changes = self._changes, []
        return changes

    def _packet(self, is_snapshot: bool, payload: bytes, time_ns: int) -> Packet:
        records = self.decoder.records(payload)
        messages = self.decoder.messages(payload)
        if not messages or (header := messages[0][0]).role is not Role.HEADER:
            raise DecodeError("the datagram does not start with RDI's packet header")
        seq, sent_ns = (_number(header.get(name, records, 0)) for name in ("PacketSeqNum", "SendingTime"))
        packet = Packet(
            self.decoder, payload, time_ns, is_snapshot, header.get("SenderCompID", records, 0), seq, sent_ns
        )
        for binding, start in messages:
            if binding.role is Role.PRODUCT and not self._is_known(record := WireRecord(packet, binding, start)):
                _product_and_date(record)  # other templates can decode to nonsense
        if messages[-1][0].role is not Role.HEADER and messages[-1][0].seq_offset:
            self._failures = 0  # reports and beacons hardly change between releases, so they prove nothing
        return packet

    def _is_known(self, record: WireRecord) -> bool:
        known = self.data.products.get(record.get("MarketSegmentID"))
        return bool(known and record.says_the_same_as(known.record))

    def _admit(self, packet: Packet) -> bool:
        """False for a straggler. Starts a new cycle if the sender has changed or started again (EMDI 9.2.6)."""
        cycle = self._cycle
        if not cycle or (packet.sender == cycle.sender and cycle.is_restarted_by(packet)):
            self._begin(packet)
        elif packet.sender != cycle.sender:
            silence_ns = SENDER_SILENCE_NS if packet.sender in self._retired_senders else 0
            is_silent = packet.time_ns > cycle.heard_ns + SENDER_SILENCE_NS  # whatever the senders' clocks say
            if packet.sent_ns <= cycle.latest_sent_ns + silence_ns and not is_silent:
                return False
            self._retired_senders.add(cycle.sender)
            self._begin(packet)
        elif packet.sent_ns < self._restart_ns and packet.seq > cycle.highest_packet_seq:
            return False  # a straggler from before the numbering started again
        else:
            cycle.follow(packet)
        return True

    def _begin(self, packet: Packet) -> None:
        self._restart_ns = packet.sent_ns if self._cycle else 0
        self._cycle = Cycle(packet)
        self._held = deque(maxlen=MAX_HELD_PACKETS) if self.data.business_date else None

    def _take_snapshots(self, packet: Packet) -> None:
        assert self._cycle
        records = packet.decoder.records(packet.payload)
        messages = packet.decoder.messages(packet.payload)
        if self._held is None and self._is_another_cycle(self._cycle, packet, records, messages):
            start, end = self._cycle.start, self._cycle.end
            self._begin(packet)
            if self._held is not None and start and (not end or end.sent_ns < start.sent_ns):
                self._held.append(start)
        if self._held is None:
            self._apply(self._cycle, packet)
            return
        self._held.append(packet)
        if products := [WireRecord(packet, *message) for message in messages if message[0].role is Role.PRODUCT]:
            held, self._held = self._held, None
            self._settle_day(products[0])
            for each in held:
                self._apply(self._cycle, each)

    def _is_another_cycle(self, cycle: Cycle, packet: Packet, records: bytes, messages: Messages) -> bool:
        """Shows a new day or a restart even if the sender's packet numbers just go on."""
        for binding, start in messages:
            if binding.role is Role.REPORT:
                count = binding.get("MDReportCount", records, start)
                if cycle.start and count not in (None, cycle.initial_messages):
                    return True
            elif binding.role is Role.PRODUCT and self._is_of_another_day(WireRecord(packet, binding, start)):
                return True
            elif binding.seq_offset:
                security_id = WORD.unpack_from(records, start + binding.id_offset)[0]
                if cycle.seen.get(WORD.unpack_from(records, start + binding.seq_offset)[0], security_id) != security_id:
                    return True
        return False

    def _is_of_another_day(self, record: WireRecord) -> bool:
        known = self.data.products.get(record.get("MarketSegmentID"))
        return bool(known and known.get("EffectiveBusinessDate") != record.get("EffectiveBusinessDate"))

    def _settle_day(self, record: WireRecord) -> None:
        product, day = _product_and_date(record)
        if self._is_of_another_day(record) if product.id in self.data.products else day != self.data.business_date:
            self.data = ReferenceData(record.get("MarketID") or self.data.market, day)
            self._retired_senders, self._deleted_by_rdi, self._whole_cycle = set(), set(), []
            self._fragments = {}
            self._changes.append(Change(ChangeKind.NEW_DAY))
        self._unconfirmed = set(self.data.instruments)

    def _apply(self, cycle: Cycle, packet: Packet) -> None:
        records, first_new = packet.decoder.records(packet.payload), None
        for binding, start in packet.decoder.messages(packet.payload):
            seq = WORD.unpack_from(records, start + binding.seq_offset)[0]
            if binding.role is Role.REPORT:
                self._take_report(cycle, WireRecord(packet, binding, start))
            elif binding.role is Role.PRODUCT:
                self._take_product(cycle, WireRecord(packet, binding, start))
            if seq != ABSENT and seq not in cycle.seen:
                cycle.seen[seq] = security_id = WORD.unpack_from(records, start + binding.id_offset)[0]
                first_new = first_new or seq
                self._take_instrument(security_id, WireRecord(packet, binding, start), records)
        if first_new:
            cycle.packets.append((first_new, packet))
        if cycle.note_if_complete():
            self._finish(cycle)

    def _take_incrementals(self, packet: Packet) -> None:
        """A lost one needs no care: the next cycle ends with all of them."""
        records = packet.decoder.records(packet.payload)
        for binding, start in packet.decoder.messages(packet.payload):
            security_id = WORD.unpack_from(records, start + binding.id_offset)[0]
            self._take_instrument(security_id, WireRecord(packet, binding, start), records)

    def _take_report(self, cycle: Cycle, report: WireRecord) -> None:
        self.data.market = self.data.market or report.get("MarketID")
        if (event := report.get("MDReportEvent")) == END:
            cycle.end = report.packet
        elif event == START and (not cycle.start or report.packet.sent_ns >= cycle.start.sent_ns):
            cycle.take_start(report)

    def _take_product(self, cycle: Cycle, record: WireRecord) -> None:
        cycle.products.add(record.get("MarketSegmentID"))
        if not self._is_known(record):
            product, day = _product_and_date(record)
            self.data.market = self.data.market or record.get("MarketID")
            self.data.business_date = self.data.business_date or day
            self.data.put_product(product)
            self._changes.append(Change(ChangeKind.PRODUCT, product.id))

    def _take_instrument(self, security_id: int, record: WireRecord, records: bytes) -> None:
        data, binding, role = self.data, record.binding, record.binding.role
        if role is not Role.INSTRUMENT and role is not Role.STATUS:
            return
        known = data.find(security_id)
        if role is Role.STATUS:
            earlier = data.status_records.get(security_id)
            if not self._is_older(record, earlier):
                data.status_records[security_id] = record
                if known and not record.says_the_same_as(earlier):
                    self._changes.append(Change(ChangeKind.INSTRUMENT, known.product, security_id))
            return
        self._unconfirmed.discard(security_id)
        if (product := binding.product(records, record.start)) is None:
            return
        whole: Record = record
        if security_id in self._fragments or (binding.has_fragments and record.get("LastFragment") in MORE_FRAGMENTS):
            whole = self._join_fragments(security_id, record, known.record if known else None)
        elif known and self._is_older(record, known.record):
            return
        data.put_instrument(security_id, product, whole)
        if binding.is_update and is_deletion(record):
            self._delete(security_id)
        elif security_id in self._deleted_by_rdi:
            self._deleted_by_rdi.remove(security_id)
            self._changes += data.set_deleted(security_id, False)
        elif not known or not record.says_the_same_as(known.record):
            self._changes.append(Change(ChangeKind.INSTRUMENT, product, security_id))

    def _join_fragments(self, security_id: int, *records: Record | None) -> Record:
        """They can come in any order, and on both channels. The stream that has brought the most counts."""
        streams = self._fragments.setdefault(security_id, {})
        for record in records:
            if isinstance(record, WireRecord):
                stream = streams.setdefault((record.packet.sender, record.packet.is_snapshot), {})
                stream[record.get("MsgSeqNum")] = record
        longest = max(streams.values(), key=len)
        return with_all_legs([longest[seq] for seq in sorted(longest)])

    def _is_older(self, record: WireRecord, other: Record | None) -> bool:
        """Holes are filled late, and each update comes on both channels, so arrival says nothing of order."""
        if not isinstance(other, WireRecord) or other.packet.sender != record.packet.sender:
            return False
        if other.packet.sent_ns < self._restart_ns <= record.packet.sent_ns:
            return False
        # EMDI 6.2: the cycle numbers the incrementals after the messages of the start of the day.
        initial = self._cycle.initial_messages if self._cycle else None
        if initial is None and other.packet.is_snapshot != record.packet.is_snapshot:
            return record.packet.is_snapshot
        ours, theirs = (each.get("MsgSeqNum") - (initial or 0) * each.packet.is_snapshot for each in (record, other))
        return bool(ours < theirs)

    def _delete(self, security_id: int) -> None:
        self._deleted_by_rdi.add(security_id)
        self._changes += self.data.set_deleted(security_id, True)

    def _finish(self, cycle: Cycle) -> None:
        for security_id in sorted(self._unconfirmed):
            if (known := self.data.find(security_id)) and not isinstance(known.record, EventRecord):  # ahead of RDI
                self._delete(security_id)
        self._unconfirmed = set()
        for product in sorted(self.data.products.keys() - cycle.products):
            del self.data.products[product]
            self._changes.append(Change(ChangeKind.PRODUCT_DELETED, product))
        self.data.complete, self._whole_cycle = True, cycle.in_order()
        self._changes.append(Change(ChangeKind.COMPLETE))


def _number(content: bytes | int | None) -> int:
    return int.from_bytes(content) if isinstance(content, bytes) else content or 0


def _product_and_date(record: WireRecord) -> tuple[Product, date]:
    if not (day := to_date(record.get("EffectiveBusinessDate"))):
        raise DecodeError(f"ProductSnapshot: {record.get('EffectiveBusinessDate')} is not a business date")
    try:
        return Product.from_record(record), day
    except ValueError:
        raise DecodeError("ProductSnapshot: a feed's address is not an IPv4 address and port") from None
