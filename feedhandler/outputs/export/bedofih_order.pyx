"""Puts EMDI's datagrams in the order in which they were sent, once each, and notes what their messages are."""

from heapq import heappop, heappush

cimport cython
from libc.stdint cimport int64_t, uint8_t

from feedhandler.outputs.export.record_rows cimport RowPlan
from feedhandler.outputs.records cimport (
    BYTES,
    Field,
    Records,
    Shape,
    Span,
    big_endian,
    content_of,
    number_in,
    read_number,
    size_of,
)

from feedhandler.base.errors import DecodeError
from feedhandler.fast import model
from feedhandler.fast.records import RecordReader, product_of

cdef enum:
    PATIENCE_NS = 250000000  # for a datagram that was overtaken
    MAX_HELD = 20000


@cython.final
@cython.no_gc
cdef class Note:
    """A message: its record, or else its Python values."""

    cdef readonly object name, product, seq, sender, last_seq
    cdef Shape shape
    cdef bytes record
    cdef dict values

    def fields(self):
        return self.values if self.shape is None else RecordReader(self.record).fields(self.shape.layout, 0, 0)

    def quick_line(self, form, sender):
        """Its row in that format. None if that takes the format's own way."""
        if self.shape is None:
            return None
        if self.shape.plan is None:
            self.shape.plan = {}
        if form not in <dict>self.shape.plan:
            self.shape.plan[form] = form.plan_for(self.shape.layout)
        cdef RowPlan plan = (<dict>self.shape.plan)[form]
        return None if plan is None else plan.line(self.record, sender, self.product)


@cython.final
@cython.no_gc
cdef class Held:
    cdef size_t size
    cdef object due_ns, context
    cdef list notes


@cython.final
cdef class SentOrder:
    """`write` gets each datagram's notes, its sender and its context. `decode` is for what `records` cannot read."""

    cdef public Records records
    cdef object decode, write
    cdef dict held, released
    cdef list order  # a heap of the keys: SendingTime, PacketSeqNum, sender and channel
    cdef object first_due_ns
    cdef int64_t arrivals

    def __init__(self, decode, write):
        self.decode, self.write, self.held, self.released, self.order = decode, write, {}, {}, []

    def take(self, datagram, str channel, context):
        """Returns whether it has any message."""
        time_ns, _, payload, problem = datagram
        while self.order and (self.first_due_ns < time_ns or len(self.order) > MAX_HELD):
            self.release_first()
        if problem:
            return False
        cdef int count = 0 if self.records is None else self.records.split(payload)
        cdef tuple key = key_in(<Shape>self.records.found[0].shape, self.records.decoded, channel) if count else None
        messages = None
        if key is None:
            try:
                messages = self.decode(payload)
            except DecodeError:  # the engine reports it
                return False
            if not messages:
                return False
            key = self.key_of(messages[0].fields, time_ns, channel)
        # A copy that was cut off between two messages decodes well, so the longer twin wins.
        cdef Held held = self.held.get(key)
        if held is None:
            if (key[0], key[1]) <= self.released.get((key[2], key[3]), (0, 0)):
                return True
            held = self.held[key] = Held.__new__(Held)
            heappush(self.order, key)
        if held.size < <size_t>len(payload):
            held.size, held.due_ns, held.context = len(payload), time_ns + PATIENCE_NS, context
            held.notes = [note_of(message) for message in messages] if messages else notes_in(self.records, count)
            if self.order[0] is key or self.order[0] == key:
                self.first_due_ns = held.due_ns
        return True

    def close(self):
        while self.order:
            self.release_first()

    cdef tuple key_of(self, dict header, time_ns, str channel):
        if "SendingTime" not in header:  # a row, which is in order already
            self.arrivals += 1
            return time_ns, self.arrivals, 0, ""
        packet_seq = [header[name] for name in model.PACKET_SEQ_NAMES if name in header][0]
        sent_ns = int.from_bytes(header["SendingTime"], "big")
        return sent_ns, int.from_bytes(packet_seq, "big"), header["SenderCompID"], channel

    cdef int release_first(self) except -1:
        cdef tuple key = heappop(self.order)
        cdef Held held = self.held.pop(key)
        self.first_due_ns = (<Held>self.held[self.order[0]]).due_ns if self.order else None
        self.released[key[2], key[3]] = min(key[0], held.due_ns + PATIENCE_NS), key[1]
        self.write(held.notes, key[2], held.context)
        return 0


cdef tuple key_in(Shape header, const uint8_t* record, str channel):
    sent_ns = number_in_bytes(header.by_name.get("SendingTime"), record)
    packet_seq = number_in_bytes(header.packet_seq, record)
    sender = number_in(header.by_name.get("SenderCompID"), record)
    return None if sent_ns is None or packet_seq is None or sender is None else (sent_ns, packet_seq, sender, channel)


cdef object number_in_bytes(Field field, const uint8_t* record):
    cdef int64_t number
    if field is None or field.form != BYTES or not read_number(field, record, &number):
        return None
    cdef Span content = content_of(field, record, record)
    return <object>big_endian(content) if content.size <= 8 else None


cdef list notes_in(Records records, int count):
    cdef const uint8_t* record
    cdef list notes = []
    cdef Shape shape
    cdef Note note
    cdef int index
    for index in range(count):
        shape, record = <Shape>records.found[index].shape, records.found[index].record
        product, seq = shape.product_in(record), number_in(shape.by_name.get("MsgSeqNum"), record)
        if product is not None or seq is not None:
            note = Note.__new__(Note)
            note.name, note.product, note.seq = shape.layout.name, product, seq
            note.sender = number_in(shape.by_name.get("SenderCompID"), record)
            note.last_seq = number_in(shape.by_name.get("LastMsgSeqNumProcessed"), record)
            note.shape, note.record = shape, record[:size_of(record)]
            notes.append(note)
    return notes


cdef Note note_of(message):
    cdef Note note = Note.__new__(Note)
    note.name, note.product, note.values = message.layout.name, product_of(message), message.fields
    note.seq, note.sender = note.values.get("MsgSeqNum"), note.values.get("SenderCompID")
    note.last_seq = note.values.get("LastMsgSeqNumProcessed")
    return note
