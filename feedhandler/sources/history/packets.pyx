"""Merges the products' rows by time, and puts each in a packet of its own."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport swap32, swap64

from feedhandler.base.address import Address
from feedhandler.sources.blocks import new_datagram

cdef enum:
    SIZE = 17
    MAX_REPORTED_LOSS = 4000  # rows in one gap; a wild MsgSeqNum must not use up the packet numbers

# A FAST packet header: template 1, sender 1, PacketSeqNum and SendingTime. The row's record follows.
cdef const char* HEADER = b"\xc0\x81\x81\x84....\x88........"
HEADER_SIZE = SIZE
INCREMENTALS, SNAPSHOTS = Address(bytes(4), 1), Address(bytes(4), 2)


cdef struct Turn:
    int64_t time_ns
    Py_ssize_t product  # its place among the merges


@cython.final
cdef class Packets:
    """An iterator of one day's datagrams at a time. The packets' numbers and times go on from day to day."""

    cdef list merges, items  # and the next item of each
    cdef Turn* turns  # a heap, whose first is the earliest
    cdef Py_ssize_t count
    cdef uint32_t[2] numbers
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
        cdef bint is_snapshot
        cdef bytes record
        if self.count == 0:
            raise StopIteration
        cdef Turn turn = self.turns[0]
        time_ns, is_snapshot, lost, record = <tuple>self.items[turn.product]
        self.numbers[is_snapshot] += 1 + (<int>min(lost, MAX_REPORTED_LOSS) if lost else 0)
        self.sent_ns = max(<uint64_t>turn.time_ns, self.sent_ns + 1)
        payload = PyBytes_FromStringAndSize(NULL, SIZE + len(record))
        cdef char* start = <char*>memcpy(PyBytes_AS_STRING(payload), HEADER, SIZE)
        cdef uint32_t wire_number = swap32(self.numbers[is_snapshot])
        cdef uint64_t wire_ns = swap64(self.sent_ns)
        memcpy(start + 4, &wire_number, sizeof(wire_number))
        memcpy(start + 9, &wire_ns, sizeof(wire_ns))
        memcpy(start + SIZE, <const char*>record, len(record))
        self.items[turn.product] = item = next(self.merges[turn.product], None)
        if item is None:
            self.count -= 1
            turn = self.turns[self.count]
        else:
            turn.time_ns = (<tuple>item)[0]
        self.replace_first(turn)
        return new_datagram(time_ns, SNAPSHOTS if is_snapshot else INCREMENTALS, payload, "")

    cdef void replace_first(self, Turn turn) noexcept:
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t child
        while (child := 2 * place + 1) < self.count:
            child += child + 1 < self.count and is_before(self.turns[child + 1], self.turns[child])
            if is_before(turn, self.turns[child]):
                break
            self.turns[place], place = self.turns[child], child
        self.turns[place] = turn


cdef inline bint is_before(Turn one, Turn other) noexcept:
    return one.time_ns < other.time_ns or (one.time_ns == other.time_ns and one.product < other.product)
