"""Works through batches of the tap's records, joined end to end, without a Python object for any datagram."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from feedhandler.base.basics cimport SECOND_NS
from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.engine.engine cimport Engine, advance_to
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.model cimport PacketHeader
from feedhandler.region.region cimport Event

from feedhandler.daemon.receiver import TapType

cdef enum:
    RECORD_HEADER_SIZE = 16  # of pcap
    IP_AT = 14
    UDP_AT = 34
    HEADERS_SIZE = 42

cdef int CLOCK = TapType.CLOCK


cdef inline const Event* record_at(const char* batch, size_t offset) noexcept nogil:
    """daemon/tap.py says what its members stand for."""
    return <const Event*>(batch + offset)


def play(Engine engine not None, bytes batch not None, size_t offset, uint32_t commands_obeyed, size_t room):
    """Hands records to the engine, until a command is due or `room` bytes are done.

    Returns the offset reached, the number of datagrams, and the last record's time.
    """
    cdef const char* records = batch
    cdef size_t end = min(<size_t>len(batch), offset + room)
    cdef size_t count = 0
    cdef const Event* record = record_at(records, offset)
    with nogil:
        while offset < end and record_at(records, offset).product == commands_obeyed:
            record = record_at(records, offset)
            advance_to(engine, record.receive_time_ns)
            if record.type != CLOCK:
                count += 1
                engine.take(
                    record.channel,
                    record.sender,
                    <const uint8_t*>NULL if record.flags else <const uint8_t*>(record + 1),
                    record.entry,
                    record.receive_time_ns,
                )
            offset += record.length
    return offset, count, record.receive_time_ns


def captured(bytes batch not None, size_t offset, size_t end, dict empty_frames not None):
    """The datagrams as a capture's records. `empty_frames` are by twice the channel's index plus the service."""
    cdef bytes capture = PyBytes_FromStringAndSize(NULL, end - offset)  # the tap's header is the longer one
    cdef uint8_t* place = <uint8_t*><char*>capture
    cdef const Event* record
    cdef bytes empty_frame
    cdef uint32_t[4] header
    while offset < end:
        record = record_at(batch, offset)
        offset += record.length
        if record.type == CLOCK:
            continue
        empty_frame = empty_frames[2 * record.channel + record.sender]
        header[0], header[1] = record.receive_time_ns // SECOND_NS, record.receive_time_ns % SECOND_NS
        header[2] = HEADERS_SIZE + record.entry
        header[3] = header[2] + record.flags  # one that was cut was at least a byte longer
        memcpy(place, header, RECORD_HEADER_SIZE)
        memcpy(place + RECORD_HEADER_SIZE, <const char*>empty_frame, HEADERS_SIZE)
        lengthen(place + RECORD_HEADER_SIZE, record.entry + record.flags)
        memcpy(place + RECORD_HEADER_SIZE + HEADERS_SIZE, record + 1, record.entry)
        place += RECORD_HEADER_SIZE + header[2]
    return capture[:place - <uint8_t*><char*>capture]


cdef inline void lengthen(uint8_t* frame, uint32_t size) noexcept:
    add_to_word(frame + IP_AT + 2, size)
    add_to_word(frame + IP_AT + 10, 0xFFFF - size)  # RFC 1624: the checksum falls by as much
    add_to_word(frame + UDP_AT + 4, size)


cdef inline void add_to_word(uint8_t* word, uint32_t amount) noexcept:
    cdef uint32_t total = ((word[0] << 8 | word[1]) + amount) % 0xFFFF
    word[0], word[1] = total >> 8, total & 0xFF


cdef class Numbering:
    cdef readonly tuple key  # channel, service, sender, partition
    cdef readonly int64_t highest
    cdef int64_t sent_ns


cdef class Numberings:
    """Follows the packet numbers that each service brings."""

    cdef IdMap by_key
    cdef readonly list all

    def __cinit__(self):
        self.all = []

    def __dealloc__(self):
        free(self.by_key.entries)

    def jumps(self, bytes batch not None, dict feeds not None):
        """For each number that is not the next: its numbering's key, the highest before it or None, and itself."""
        cdef list jumps = []
        cdef size_t offset = 0
        cdef const Event* record
        cdef PacketHeader packet
        cdef Numbering numbering
        cdef Feed feed
        while offset < <size_t>len(batch):
            record = record_at(batch, offset)
            offset += record.length
            feed = None if record.type == CLOCK or record.flags else feeds.get(record.channel)
            memset(&packet, 0, sizeof(packet))
            if feed is None or feed.read_header(<const uint8_t*>(record + 1), record.entry, &packet):
                continue
            numbering = self.find(record, packet.sender, packet.partition if packet.has_own_numbers else 0)
            if numbering.highest < 0 or (packet.seq <= numbering.highest and packet.sent_ns > numbering.sent_ns):
                jumps.append((numbering.key, None, packet.seq))  # it starts, or starts again
            elif packet.seq != numbering.highest + 1:
                jumps.append((numbering.key, numbering.highest, packet.seq))
                if packet.seq <= numbering.highest:
                    continue
            numbering.highest, numbering.sent_ns = packet.seq, packet.sent_ns
        return jumps

    cdef Numbering find(self, const Event* record, uint32_t sender, uint8_t partition):
        cdef int64_t key = <int64_t>((2 * record.channel + record.sender) << 8 | partition) << 32 | sender
        cdef void* known = lookup(&self.by_key, key)
        if known != NULL:
            return <Numbering>known
        cdef Numbering numbering = Numbering()
        numbering.key, numbering.highest = (record.channel, record.sender, sender, partition), -1
        self.all.append(numbering)
        if not insert(&self.by_key, key, <void*>numbering):
            raise MemoryError
        return numbering
