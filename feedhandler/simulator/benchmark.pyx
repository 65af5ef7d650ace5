"""Feeds prepared datagrams to a decoder or an engine with no Python in between, for `feedhandler bench` to time."""

from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free, malloc
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from feedhandler.engine.engine cimport Engine, advance_to, describe
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.lookahead cimport MAX_AHEAD, take_batch
from feedhandler.engine.model cimport Inbound


cdef struct Arrival:
    const uint8_t* data
    int64_t time_ns
    int size
    short channel
    short service


cdef inline int64_t now_ns() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return <int64_t>time.tv_sec * 1000_000_000 + time.tv_nsec


cdef class Stream:
    cdef bytes content
    cdef Arrival* arrivals
    cdef size_t count

    def __init__(self, list datagrams):
        """Takes (channel, service, bytes, time_ns), and lays the bytes out one after the other, as a socket would."""
        cdef const uint8_t* data
        self.content = b"".join([datagram[2] for datagram in datagrams])
        self.arrivals = <Arrival*>malloc(len(datagrams) * sizeof(Arrival) + 1)
        if self.arrivals == NULL:
            raise MemoryError
        data = self.content
        for channel, service, payload, time_ns in datagrams:
            self.arrivals[self.count] = Arrival(data, time_ns, len(payload), channel, service)
            data += len(payload)
            self.count += 1

    def __dealloc__(self):
        free(self.arrivals)

    def decode(self, Feed feed):
        """Returns how many messages there were, or -1 if a datagram was bad."""
        cdef Inbound arrival
        cdef int64_t messages = 0
        cdef int64_t count
        cdef size_t index
        for index in range(self.count):
            arrival.data, arrival.size, arrival.records = self.arrivals[index].data, self.arrivals[index].size, NULL
            if feed.read_header(arrival.data, arrival.size, &arrival.packet):
                return -1
            count = feed.split(&arrival, False)
            if count < 0:
                return -1
            messages += count
        return messages

    def run(self, Engine engine, size_t start=0, stop=None, size_t batch=MAX_AHEAD):
        """In batches of that size, as a replay does, or a daemon in a burst."""
        cdef Inbound[MAX_AHEAD] inbound
        cdef const Arrival* arrival
        cdef size_t count, index
        cdef size_t end = self.count if stop is None else min(self.count, <size_t>stop)
        if not 0 < batch <= MAX_AHEAD:
            raise ValueError(f"a batch is of 1 to {MAX_AHEAD} datagrams")
        while start < end:
            count = min(batch, end - start)
            for index in range(count):
                arrival = &self.arrivals[start + index]
                if engine.channels[arrival.channel] == NULL:
                    raise ValueError(f"no channel {arrival.channel}")
                describe(&inbound[index], arrival.channel, arrival.service, arrival.data, arrival.size, arrival.time_ns)
            take_batch(engine, inbound, count)
            start += count

    def run_paced(self, Engine engine, int64_t pause_ns, int64_t[:] done_ns):
        """Pauses before each datagram, and notes when the engine was done with it."""
        cdef const Arrival* arrival
        cdef int64_t due_ns
        cdef size_t index
        for index in range(min(self.count, <size_t>len(done_ns))):
            arrival, due_ns = &self.arrivals[index], now_ns() + pause_ns
            engine.channel_at(arrival.channel, arrival.service)
            while now_ns() < due_ns:
                pass
            advance_to(engine, arrival.time_ns)
            engine.take(arrival.channel, arrival.service, arrival.data, arrival.size, arrival.time_ns)
            done_ns[index] = now_ns()
