"""Reads a packet ring (packet(7), version 2), which has all groups of one interface. daemon/rings.py opens it."""

import os

cimport cython
from libc.errno cimport errno
from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.stdlib cimport free
from posix.mman cimport MAP_FAILED, MAP_SHARED, PROT_READ, PROT_WRITE, mmap, munmap
from posix.unistd cimport close

from feedhandler.base.basics cimport SECOND_NS
from feedhandler.base.idmap cimport insert, lookup, remove
from feedhandler.daemon.frames cimport CUT, DAMAGED, UNADDRESSED, Content, Verdict, check_frame
from feedhandler.daemon.inlets cimport BATCH, Arrival, counters_of, describe_arrival

cdef extern from "<sys/socket.h>" nogil:
    ctypedef unsigned int socklen_t
    enum: SOL_PACKET
    int getsockopt(int socket, int level, int name, void* value, socklen_t* size)

cdef extern from "<linux/if_packet.h>" nogil:
    """
    #define load_status(frame) __atomic_load_n((const __u32*)(frame), __ATOMIC_ACQUIRE)
    #define store_status(frame, status) __atomic_store_n((__u32*)(frame), status, __ATOMIC_RELEASE)
    """
    struct tpacket2_hdr:
        uint32_t tp_len, tp_snaplen
        uint16_t tp_net
        uint32_t tp_sec, tp_nsec
        uint16_t tp_vlan_tci

    struct tpacket_stats:
        unsigned int tp_drops

    enum: PACKET_STATISTICS
    enum: TP_STATUS_KERNEL, TP_STATUS_USER, TP_STATUS_LOSING, TP_STATUS_CSUMNOTREADY, TP_STATUS_VLAN_VALID
    uint32_t load_status(const uint8_t* frame)
    void store_status(uint8_t* frame, uint32_t status)
    void prefetch "__builtin_prefetch"(const void* place)

cdef enum:
    BLOCK_SIZE = 65536
    FRAME_SIZE = 1600  # the kernel's 80 bytes and Ethernet's 1,500. A power of two would crowd a few sets of the cache.
    FRAMES_IN_BLOCK = BLOCK_SIZE // FRAME_SIZE
    VLAN_ID = 0xFFF


def ring_shape(size):
    """The members of struct tpacket_req, for a ring of at least this many bytes."""
    block_count = (size + BLOCK_SIZE - 1) // BLOCK_SIZE
    return BLOCK_SIZE, block_count, FRAME_SIZE, block_count * FRAMES_IN_BLOCK


def judge_frame(const uint8_t[::1] packet not None, uint32_t size_on_wire, bint has_checksum=True):
    """What the ring makes of an IP packet: the verdict, and the source, destination and payload that go with it."""
    cdef Content content
    cdef Verdict verdict = check_frame(&packet[0], len(packet), size_on_wire, has_checksum, &content)
    if verdict == UNADDRESSED:
        return "unaddressed", None
    name = "cut" if verdict == CUT else "damaged" if verdict == DAMAGED else "whole"
    return name, (content.source, content.destination, content.payload[:content.size])


@cython.final
cdef class PacketRing(Inlet):
    def __cinit__(self, int descriptor, size):
        """The ring must be new: the kernel does not say where in it it is writing."""
        self.is_ring, self.lines, self.block_count, self.descriptor = True, {}, ring_shape(size)[1], -1
        self.descriptor = os.dup(descriptor)
        cdef size_t length = <size_t>self.block_count * BLOCK_SIZE
        cdef void* memory = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0)
        if memory == MAP_FAILED:
            raise OSError(errno, os.strerror(errno))
        self.memory = <uint8_t*>memory

    def __dealloc__(self):
        if self.memory != NULL:
            munmap(self.memory, <size_t>self.block_count * BLOCK_SIZE)
        close(self.descriptor)
        free(self.routes.entries)

    cdef void add_line(self, address, Line line) except *:
        destination = int.from_bytes(address.packed_host, "big") << 16 | address.port
        if not insert(&self.routes, destination, <void*>line):
            raise MemoryError
        self.lines[line] = destination

    cdef void remove_line(self, Line line) except *:
        self.count_drops()
        remove(&self.routes, self.lines.pop(line))

    cdef inline uint8_t* frame(self, uint32_t ahead) noexcept nogil:
        cdef size_t number = self.next_frame + ahead
        if number >= self.block_count * FRAMES_IN_BLOCK:
            number -= self.block_count * FRAMES_IN_BLOCK
        return self.memory + number // FRAMES_IN_BLOCK * BLOCK_SIZE + number % FRAMES_IN_BLOCK * FRAME_SIZE

    cdef bint read(self, int64_t now_ns) noexcept nogil:
        cdef uint32_t statuses[BATCH]
        cdef uint32_t all_statuses = 0
        cdef uint32_t found = 0
        cdef uint32_t index
        cdef uint8_t* frame
        # Each frame comes from another core's cache. Asked for together, their misses overlap.
        while found < BATCH:
            frame = self.frame(found)
            statuses[found] = load_status(frame)
            if not statuses[found] & TP_STATUS_USER:
                break
            for index in range(1, 4):
                prefetch(frame + 64 * index)
            prefetch(self.frame(found + 4))
            all_statuses |= statuses[found]
            found += 1
        self.count, self.latest_ns, self.held = 0, 0, found
        for index in range(found):
            self.take(self.frame(index), statuses[index])
        if all_statuses & TP_STATUS_LOSING:
            self.count_drops()
        if found and not self.count:
            self.release()
        return found == BATCH

    cdef inline void take(self, const uint8_t* frame, uint32_t status) noexcept nogil:
        cdef const tpacket2_hdr* header = <const tpacket2_hdr*>frame
        cdef int64_t time_ns = <int64_t>header.tp_sec * SECOND_NS + header.tp_nsec
        cdef Arrival* arrival = &self.arrivals[self.count]
        cdef Content content
        # Older kernels also set TP_STATUS_CSUM_VALID for a sum that nobody has compared, so it is not trusted.
        cdef Verdict verdict = check_frame(
            frame + header.tp_net, header.tp_snaplen, header.tp_len, not status & TP_STATUS_CSUMNOTREADY, &content
        )
        cdef void* line = NULL if verdict == UNADDRESSED else lookup(&self.routes, content.destination)
        self.latest_ns = max(self.latest_ns, time_ns)
        if line == NULL or (status & TP_STATUS_VLAN_VALID and header.tp_vlan_tci & VLAN_ID):  # another interface's
            return
        (<Line>line).recent = (<Line>line).recent + 1
        if verdict == DAMAGED:
            counters_of(line).bad_datagrams += 1
        else:
            describe_arrival(arrival, <Line>line, content.payload, content.size, verdict == CUT, time_ns)
            arrival.source = content.source
            self.count += 1

    cdef void release(self) noexcept nogil:
        cdef uint32_t index
        for index in range(self.held):
            store_status(self.frame(index), TP_STATUS_KERNEL)
        self.next_frame, self.held = (self.next_frame + self.held) % (self.block_count * FRAMES_IN_BLOCK), 0

    cdef void beat(self) noexcept nogil:
        cdef uint64_t index
        cdef void* line
        # After a stall, the frames that wait show whose traffic it was. Those that follow a drop say so themselves.
        if not load_status(self.frame(0)) & TP_STATUS_USER:
            self.count_drops()
        for index in range(self.routes.mask + 1 if self.routes.count else 0):
            line = self.routes.entries[index].value
            if line != NULL:
                (<Line>line).recent = (<Line>line).recent * 7 // 8

    cdef void count_drops(self) noexcept nogil:
        """The kernel does not say whose they were. Any line may have lost one; the rest go by recent traffic."""
        cdef tpacket_stats statistics
        cdef socklen_t size = sizeof(statistics)
        cdef uint64_t traffic = 0
        cdef uint64_t passed = 0
        cdef uint64_t dealt = 0
        cdef uint64_t index, each, rest, due
        cdef void* line
        if getsockopt(self.descriptor, SOL_PACKET, PACKET_STATISTICS, &statistics, &size) or not statistics.tp_drops:
            return
        if not self.routes.count:
            return
        for index in range(self.routes.mask + 1):
            line = self.routes.entries[index].value
            traffic += (<Line>line).recent + 1 if line != NULL else 0
        each = statistics.tp_drops >= self.routes.count
        rest = statistics.tp_drops - each * self.routes.count
        for index in range(self.routes.mask + 1):
            line = self.routes.entries[index].value
            if line != NULL:
                passed += (<Line>line).recent + 1
                due = (rest * passed + traffic // 2) // traffic
                counters_of(line).kernel_drops += each + due - dealt
                dealt = due
