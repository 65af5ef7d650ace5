"""Finds the IPv4 UDP datagrams in frames. It is compiled, since in Python it takes ten times as long as the engine."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from feedhandler.base.basics cimport SECOND_NS, swap32
from feedhandler.sources.blocks cimport Found, Udp
from feedhandler.sources.capture.stamps cimport DAMAGED_ON_THE_WIRE, NO_STAMP, arista_time_ns, metamako_time_ns
from feedhandler.sources.capture.wrappings cimport IP_HEADER_SIZE, Link, Rest, Step, unwrap

from feedhandler.base.frames import LINK_HEADERS

cdef enum:
    RECORD_HEADER_SIZE = 16
    ENHANCED_PACKET_BLOCK = 6
    PACKET_BLOCK_SIZE = 32  # without a frame
    QUICK_INTERFACES = 16

cdef dict CAUSES = {
    Step.ETHER_TYPE: "EtherType",
    Step.IP_PROTOCOL: "IP protocol",
    Step.LINK_TYPE: "link type",
    Step.TUNNEL_PORT: "tunnel",
    Step.ARISTA_SUBTYPE: "Arista",
    Step.TOO_SHORT: "too short",
    Step.BAD_HEADER: "bad header",
    Step.LATER_FRAGMENT: "fragment",
    Step.UNICAST_FRAGMENT: "unicast fragment",
    Step.BAD_CHECKSUM: "bad checksum",
    Step.TOO_DEEP: "too deep",
    Step.OWN_FRAME: "own",
}


def scan_frame(int64_t time_ns, link_type, bytes frame not None):
    return Scanner(None).frame(time_ns, link_type, frame)


@cython.final
cdef class Scanner:
    """With a `tap`, "arista" or "metamako", a datagram's time is the one that this has put into its frame."""

    cdef bint takes_arista, takes_metamako
    cdef dict skipped
    cdef int64_t unstamped

    def __cinit__(self, tap):
        self.takes_arista, self.takes_metamako, self.skipped = tap == "arista", tap == "metamako", {}

    def take_counts(self):
        """Since the last call: the frames that it skipped, by cause and number; and the datagrams without a stamp."""
        counts = {(CAUSES[step & ~0xFFFF], step & 0xFFFF): count for step, count in self.skipped.items()}
        unstamped, self.unstamped, self.skipped = self.unstamped, 0, {}
        return counts, unstamped

    def frame(self, int64_t time_ns, link_type, bytes frame not None):
        cdef Found found = Found(frame, 1)
        self.look_into(found, time_ns, link_of(link_type), frame, len(frame))
        return found

    def pcap(self, bytes content not None, size_t position, bint is_swapped, int64_t unit_ns, link_type):
        """Of the whole records from that position on: their datagrams, how many they are, and where they end."""
        cdef const uint8_t* start = content
        cdef size_t end = len(content)
        cdef Link link = link_of(link_type)
        cdef uint32_t words[3]  # seconds, fraction, size
        cdef int count = 0
        cdef Found found = Found(content, end // (RECORD_HEADER_SIZE + IP_HEADER_SIZE))
        while position + RECORD_HEADER_SIZE <= end:
            read_words(words, start + position, 3, is_swapped)
            if words[2] > end - position - RECORD_HEADER_SIZE:
                break
            position += RECORD_HEADER_SIZE
            self.look_into(found, <int64_t>words[0] * SECOND_NS + words[1] * unit_ns, link, start + position, words[2])
            position += words[2]
            count += 1
        return found, count, position

    def pcapng(self, bytes content not None, size_t position, bint is_swapped, dict interfaces not None):
        """As `pcap`, with the last time as well. It stops at any block but a sound packet of the given interfaces.

        Each of them has its link type and its nanoseconds in a tick.
        """
        cdef const uint8_t* start = content
        cdef size_t end = len(content)
        cdef Link[QUICK_INTERFACES] links
        cdef uint64_t[QUICK_INTERFACES] units_ns, tick_limits
        cdef uint32_t words[6]  # type, length, interface, the two halves of the time, size
        cdef uint32_t second_length, index
        cdef uint64_t ticks
        cdef int64_t time_ns = 0
        cdef int count = 0
        cdef Found found = Found(content, end // PACKET_BLOCK_SIZE)
        for index in range(<uint32_t>QUICK_INTERFACES):
            tick_limits[index] = 0
            if index in interfaces:
                link_type, unit_ns = interfaces[index]
                links[index], units_ns[index], tick_limits[index] = link_of(link_type), unit_ns, 2**62 // unit_ns
        while position + PACKET_BLOCK_SIZE <= end:
            read_words(words, start + position, 6, is_swapped)
            index, ticks = words[2], <uint64_t>words[3] << 32 | words[4]
            if words[0] != ENHANCED_PACKET_BLOCK or index >= QUICK_INTERFACES or ticks >= tick_limits[index]:
                break
            if words[1] % 4 or not <size_t>words[5] + PACKET_BLOCK_SIZE <= words[1] <= end - position:
                break
            read_words(&second_length, start + position + words[1] - 4, 1, is_swapped)
            if second_length != words[1]:
                break
            time_ns = ticks * units_ns[index]
            self.look_into(found, time_ns, links[index], start + position + PACKET_BLOCK_SIZE - 4, words[5])
            position += words[1]
            count += 1
        return found, count, position, time_ns

    cdef inline int look_into(self, Found found, int64_t time_ns, Link link, const uint8_t* frame, int size) except -1:
        cdef Rest rest = Rest(frame, size, NULL)
        cdef Udp* udp = &found.items[found.count]
        cdef int step = unwrap(&rest, link, udp)
        if step != Step.DONE:
            return self.skip(step)
        udp.time_ns = time_ns
        if self.takes_arista:
            udp.time_ns = arista_time_ns(rest.arista, time_ns)
        elif self.takes_metamako:
            udp.time_ns = metamako_time_ns(udp.payload + udp.size, frame + size, time_ns)
        if udp.time_ns == DAMAGED_ON_THE_WIRE:
            return self.skip(Step.BAD_CHECKSUM)
        if udp.time_ns == NO_STAMP:
            udp.time_ns = time_ns
            self.unstamped += 1
        found.count += 1
        return 0

    cdef int skip(self, int step) except -1:
        self.skipped[step] = self.skipped.get(step, 0) + 1
        return 0


cdef inline void read_words(uint32_t* words, const uint8_t* place, int count, bint is_swapped) noexcept:
    cdef int index
    memcpy(words, place, count * sizeof(uint32_t))
    for index in range(count if is_swapped else 0):
        words[index] = swap32(words[index])


cdef Link link_of(link_type) except *:
    type_offset, size = LINK_HEADERS.get(link_type, (None, -1))
    return Link(link_type, -1 if type_offset is None else type_offset, size)
