"""Merges the products' rows by time, and puts each in a packet of its own."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport swap32, swap64
from feedhandler.sources.blocks cimport NO_FLAW, Found, Udp

from feedhandler.base.address import Address

cdef enum:
    SIZE = 17
    CHANNELS = 5
    BLOCK_LENGTH = 256
    BLOCK_BYTES = 1 << 16
    FIRST_OF_ORDERS = 3
    MAX_REPORTED_LOSS = 4000  # rows in one gap; a false MsgSeqNum must not use up the packet numbers

# A FAST packet header: template 1, sender 1, PacketSeqNum and SendingTime. The row's record follows.
cdef const char* HEADER = b"\xc0\x81\x81\x84....\x88........"
HEADER_SIZE = SIZE
# By channel: EMDI's incrementals and snapshots, MDI, and EOBI's incrementals and snapshots.
ADDRESSES = tuple([Address(bytes(4), port) for port in range(1, CHANNELS + 1)])


# The start of the packet header in venues/messages.py. The record brings its other two words.
cdef struct OrderHeader:
    uint16_t length, template_id
    uint32_t unused
    uint64_t seq, sent_ns


cdef struct Turn:
    int64_t time_ns
    Py_ssize_t product  # its place among the merges


@cython.final
cdef class Packets:
    """An iterator of one day's datagrams at a time, in blocks. The packets' numbers and times go on from day to day.

    Each merge gives a time, a channel, how many packets were lost before this one, and a record.
    """

    cdef list merges, items  # and the next item of each
    cdef Turn* turns  # a heap, whose first is the earliest
    cdef Py_ssize_t count
    cdef uint32_t[CHANNELS] numbers
    cdef uint64_t sent_ns

    def __dealloc__(self):
        free(self.turns)

    def begin_day(self, merges):
        """Returns the time of its first datagram, or None."""
        self.merges, self.count = [iter(merge) for merge in merges], 0
        free(self.turns)
        self.turns = <Turn*>malloc((len(merges) + 1) * sizeof(Turn))
        if self.turns == NULL:
            raise MemoryError
        self.items = [next(merge, None) for merge in self.merges]
        for time_ns, product in sorted([(item[0], place) for place, item in enumerate(self.items) if item]):
            self.turns[self.count] = Turn(time_ns, product)
            self.count += 1
        return self.turns[0].time_ns if self.count else None

    def __iter__(self):
        return self

    def __next__(self):
        cdef bytearray content = bytearray()
        cdef Found found = Found(content, BLOCK_LENGTH)
        cdef Py_ssize_t size = 0
        if self.count == 0:
            raise StopIteration
        while self.count and found.count < BLOCK_LENGTH and size < BLOCK_BYTES:
            size += self.take_first(&found.items[found.count], content, size)
            found.count += 1
        cdef const uint8_t* at = <const uint8_t*>PyByteArray_AS_STRING(content)
        for index in range(found.count):
            found.items[index].payload, at = at, at + found.items[index].size
        return found

    cdef int take_first(self, Udp* udp, bytearray content, Py_ssize_t start) except -1:
        """Writes its payload at `start`, and returns that size."""
        cdef int channel
        cdef bytes record
        cdef Turn turn = self.turns[0]
        _, channel, lost, record = <tuple>self.items[turn.product]
        self.numbers[channel] += 1 + (<int>min(lost, MAX_REPORTED_LOSS) if lost else 0)
        self.sent_ns = max(<uint64_t>turn.time_ns, self.sent_ns + 1)
        cdef int size = len(record) + (<int>sizeof(OrderHeader) if channel >= FIRST_OF_ORDERS else SIZE)
        if start + size > len(content):
            PyByteArray_Resize(content, start + size + BLOCK_BYTES)
        cdef char* payload = PyByteArray_AS_STRING(content) + start
        write_header(payload, channel >= FIRST_OF_ORDERS, self.numbers[channel], self.sent_ns)
        memcpy(payload + size - len(record), <const char*>record, len(record))
        udp[0] = Udp(turn.time_ns, channel + 1, NULL, size, 0, NO_FLAW)
        self.items[turn.product] = item = next(self.merges[turn.product], None)
        if item is None:
            self.count -= 1
            turn = self.turns[self.count]
        else:
            turn.time_ns = (<tuple>item)[0]
        self.replace_first(turn)
        return size

    cdef void replace_first(self, Turn turn) noexcept:
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t child
        while (child := 2 * place + 1) < self.count:
            child += child + 1 < self.count and is_before(self.turns[child + 1], self.turns[child])
            if is_before(turn, self.turns[child]):
                break
            self.turns[place], place = self.turns[child], child
        self.turns[place] = turn


cdef inline void write_header(char* start, bint is_of_orders, uint32_t number, uint64_t sent_ns) noexcept:
    cdef OrderHeader header = OrderHeader(sizeof(OrderHeader) + 16, 1, 0, number, sent_ns)
    if is_of_orders:
        memcpy(start, &header, sizeof(header))
    else:
        number, sent_ns = swap32(number), swap64(sent_ns)
        memcpy(start, HEADER, SIZE)
        memcpy(start + 4, &number, sizeof(number))
        memcpy(start + 9, &sent_ns, sizeof(sent_ns))


cdef inline bint is_before(Turn one, Turn other) noexcept:
    return one.time_ns < other.time_ns or (one.time_ns == other.time_ns and one.product < other.product)
