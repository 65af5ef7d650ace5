"""The framing of FAST feeds: reads the packet header in place, and runs the compiled decoder on the rest."""

from libc.stdint cimport int32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport ABSENT, swap32, swap64
from feedhandler.engine.feed cimport BAD_HEADER, OTHER_HEADER, TECHNICAL_HEARTBEAT
from feedhandler.engine.fields cimport IGNORE, SHOW_DEPTH, SHOW_LAST_SEQ, Binding, read, word_at, word_of
from feedhandler.engine.model cimport BEACON, SEQUENCED, SNAPSHOT, UNOWNED, Message, PacketHeader

cdef enum:
    STOP_BIT = 0x80
    ONLY_TEMPLATE_ID = 0xC0  # a presence map
    RESET_ID = 0xF8


cdef inline int64_t next_integer(const uint8_t** cursor, const uint8_t* end) noexcept nogil:
    """-1 if it is cut short or too large."""
    cdef int64_t number = 0
    if cursor[0] < end and cursor[0][0] & STOP_BIT:
        cursor[0] += 1
        return (cursor[0] - 1)[0] - STOP_BIT
    while cursor[0] < end and number < 1 << 25:
        number = number << 7 | cursor[0][0] & 0x7F
        cursor[0] += 1
        if (cursor[0] - 1)[0] & STOP_BIT:
            return number
    return -1


cdef int read_integers(
    FastFeed feed, const uint8_t* data, const uint8_t* end, const HeaderShape** shape, const uint8_t** cursor,
    PacketHeader* packet
) noexcept nogil:
    """The start of any header, up to its PacketSeqNum."""
    cdef int64_t number
    cdef int index
    if end - data < 2 or data[0] != ONLY_TEMPLATE_ID:
        return BAD_HEADER
    if end - data == 2 and data[1] == RESET_ID:
        return TECHNICAL_HEARTBEAT
    cursor[0] = data + 1
    number = next_integer(cursor, end)
    while shape[0].template_id != number:
        shape[0] += 1
        if shape[0] == feed.headers + feed.header_count:
            return OTHER_HEADER
    for index in range(shape[0].integer_count):
        number = next_integer(cursor, end)
        if number < 0:
            return BAD_HEADER
        if index == shape[0].sender_position:
            packet.sender = number
        elif index == shape[0].partition_position:
            packet.partition, packet.has_own_numbers = <uint8_t>number, True
    return 0


def usual_start(header):
    if header.template_id >= STOP_BIT or header.integer_count > 6:
        return {"usual_mask": 0, "usual_start": 1}  # nothing matches
    stops = [STOP_BIT] * header.integer_count
    mask, start = [0xFF, 0xFF, *stops], [ONLY_TEMPLATE_ID, STOP_BIT | header.template_id, *stops]
    return {"usual_mask": int.from_bytes(mask, "little"), "usual_start": int.from_bytes(start, "little")}


cdef class FastFeed(Feed):
    def __init__(self, id, bindings, unsigned_ids, decoder, headers):
        super().__init__(id, bindings, unsigned_ids)
        self.decoder = decoder
        self.decode = <Decode><size_t>decoder.address
        self.capacity = decoder.capacity
        self.records = <uint8_t*>malloc(self.capacity)
        if self.records == NULL:
            raise MemoryError
        for header in headers[:MAX_HEADER_KINDS]:
            self.headers[self.header_count] = header._asdict() | usual_start(header)
            self.header_count += 1

    def __dealloc__(self):
        free(self.records)

    def describe_error(self, code, datagram):
        cdef const uint8_t* start = datagram
        cdef const uint8_t* cursor = start + 1
        if code == OTHER_HEADER:
            known = " or ".join([str(self.headers[index].template_id) for index in range(self.header_count)])
            found = next_integer(&cursor, start + len(datagram))
            return f"packet header id {found} is not {known}: is this another feed, or another release's templates?"
        if code == BAD_HEADER:
            return super().describe_error(code, datagram)
        return self.decoder.describe_error(code - DECODER_ERRORS)

    cdef int read_header(self, const uint8_t* data, size_t size, PacketHeader* packet) noexcept nogil:
        cdef const uint8_t* end = data + size
        cdef const HeaderShape* shape = self.headers
        cdef const uint8_t* cursor = data + 2 + shape.integer_count
        cdef int64_t number
        cdef uint32_t seq
        cdef uint64_t sent_ns
        cdef int index
        if size >= 8 and <uint64_t>word_at(data, 0) & shape.usual_mask == shape.usual_start:
            packet.sender = data[2 + shape.sender_position] - STOP_BIT
            if shape.partition_position >= 0:
                packet.partition, packet.has_own_numbers = data[2 + shape.partition_position] - STOP_BIT, True
        else:
            number = read_integers(self, data, end, &shape, &cursor, packet)
            if number:
                return number
        if end - cursor < 14 or cursor[0] != STOP_BIT | 4 or cursor[5] != STOP_BIT | 8:
            return BAD_HEADER
        memcpy(&seq, cursor + 1, 4)
        memcpy(&sent_ns, cursor + 6, 8)
        packet.seq, packet.sent_ns, packet.follows_reset = swap32(seq), swap64(sent_ns), False
        cursor += 14
        for index in range(shape.further_vector_count):
            number = next_integer(&cursor, end)
            if not 0 <= number <= end - cursor:
                return BAD_HEADER
            if index == shape.processing_position and number == 4:
                memcpy(&seq, cursor, 4)
                packet.processing_ns = <int32_t>swap32(seq)
            cursor += number
        if end - cursor >= 2 and cursor[0] == ONLY_TEMPLATE_ID and cursor[1] == RESET_ID:
            cursor += 2  # the decoder starts with empty dictionaries anyway
        packet.body_start = cursor - data
        return 0 if packet.sent_ns >= 0 else BAD_HEADER

    cdef int64_t split(self, const Inbound* inbound, bint on_snapshot_channel) noexcept nogil:
        cdef const uint8_t* record = inbound.records
        cdef int64_t total = inbound.records_size
        cdef Message* message = self.messages
        cdef const Binding* binding
        cdef int64_t info, product
        if record == NULL:
            record, total = self.records, decode_into(self, inbound, self.records, self.capacity)
            if total < 0:
                return total + DECODER_ERRORS
        cdef const uint8_t* end = record + total
        while record < end:
            info = word_at(record, MESSAGE_INFO_OFFSET)
            binding = &self.bindings.items[info >> 32]
            message.record, message.binding, message.size, message.ends_unit = record, binding, <uint32_t>info, True
            message.product = product = read(&binding.fields.product, record, NULL)
            if binding.action == SHOW_LAST_SEQ or (binding.action == SHOW_DEPTH and not self.snapshots_in_band):
                message.role = BEACON if binding.action == SHOW_LAST_SEQ else SNAPSHOT
                message.seq = max(0, word_of(&binding.fields.last_seq, record))
            else:
                message.role = SEQUENCED if product != ABSENT else UNOWNED
                message.seq = word_of(&binding.fields.seq, record)
            record += message.size
            if binding.action != IGNORE and <uint64_t>message.seq >> 32 == 0:
                message += product != ABSENT or message.role == UNOWNED
        return message - self.messages
