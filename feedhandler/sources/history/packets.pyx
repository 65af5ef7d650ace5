"""Merges the products' rows by time, and puts each in a packet of its own."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport swap32, swap64

from feedhandler.base.address import Address
from feedhandler.sources.blocks import new_datagram

cdef enum:
    SIZE = 17
    CHANNELS = 5
    FIRST_OF_ORDERS = 3
    MAX_REPORTED_LOSS = 4000  # rows in one gap; a wild MsgSeqNum must not use up the packet numbers

# A FAST packet header: template 1, sender 1, PacketSeqNum and SendingTime. The row's record follows.
cdef const char* HEADER = b"\xc0\x81\x81\x84....\x88........"
HEADER_SIZE = SIZE
# By channel: EMDI's incrementals and snapshots, MDI, and EOBI's incrementals and snapshots.
ADDRESSES = tuple([Address(bytes(4), port) for port in range(1, CHANNELS + 1)])
cdef tuple addresses = ADDRESSES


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
    """An iterator of one day's datagrams at a time. The packets' numbers and times go on from day to day.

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
        cdef int channel
        cdef bytes record
        if self.count == 0:
            raise StopIteration
        cdef Turn turn = self.turns[0]
        time_ns, channel, lost, record = <tuple>self.items[turn.product]
        self.numbers[channel] += 1 + (<int>min(lost, MAX_REPORTED_LOSS) if lost else 0)
        self.sent_ns = max(<uint64_t>turn.time_ns, self.sent_ns + 1)
        payload = packet(record, channel >= FIRST_OF_ORDERS, self.numbers[channel], self.sent_ns)
        self.items[turn.product] = item = next(self.merges[turn.product], None)
        if item is None:
            self.count -= 1
            turn = self.turns[self.count]
        else:
            turn.time_ns = (<tuple>item)[0]
        self.replace_first(turn)
        return new_datagram(time_ns, addresses[channel], payload, "")

    cdef void replace_first(self, Turn turn) noexcept:
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t child
        while (child := 2 * place + 1) < self.count:
            child += child + 1 < self.count and is_before(self.turns[child + 1], self.turns[child])
            if is_before(turn, self.turns[child]):
                break
            self.turns[place], place = self.turns[child], child
        self.turns[place] = turn


cdef bytes packet(bytes record, bint is_of_orders, uint32_t number, uint64_t sent_ns):
    cdef Py_ssize_t size = sizeof(OrderHeader) if is_of_orders else SIZE
    cdef bytes payload = PyBytes_FromStringAndSize(NULL, size + len(record))
    cdef char* start = PyBytes_AS_STRING(payload)
    cdef OrderHeader header = OrderHeader(sizeof(OrderHeader) + 16, 1, 0, number, sent_ns)
    if is_of_orders:
        memcpy(start, &header, size)
    else:
        number, sent_ns = swap32(number), swap64(sent_ns)
        memcpy(start, HEADER, size)
        memcpy(start + 4, &number, sizeof(number))
        memcpy(start + 9, &sent_ns, sizeof(sent_ns))
    memcpy(start + size, <const char*>record, len(record))
    return payload


cdef inline bint is_before(Turn one, Turn other) noexcept:
    return one.time_ns < other.time_ns or (one.time_ns == other.time_ns and one.product < other.product)
