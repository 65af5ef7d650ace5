"""Finds the IPv4 UDP datagrams in frames. It is compiled, since in Python it takes ten times as long as the engine."""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from feedhandler.base.basics cimport SECOND_NS, swap32
from feedhandler.sources.blocks cimport UDP_HEADER_SIZE, Flaw, Found, Udp

from feedhandler.base.frames import LINK_HEADERS

cdef enum:
    IPV4 = 0x0800
    UDP = 17
    MORE_FRAGMENTS = 0x2000
    FRAGMENT_OFFSET = 0x1FFF
    IP_HEADER_SIZE = 20
    RECORD_HEADER_SIZE = 16
    ENHANCED_PACKET_BLOCK = 6
    PACKET_BLOCK_SIZE = 32  # without a frame
    QUICK_INTERFACES = 16


cdef struct Link:
    int type_offset  # or -1
    int size


def scan_frame(int64_t time_ns, link_type, bytes frame not None):
    cdef Found found = Found(frame, 1)
    look_into(found, time_ns, link_of(link_type), frame, len(frame))
    return found


def scan_pcap(bytes content not None, size_t position, bint is_swapped, int64_t unit_ns, link_type):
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
        look_into(found, <int64_t>words[0] * SECOND_NS + words[1] * unit_ns, link, start + position, words[2])
        position += words[2]
        count += 1
    return found, count, position


def scan_pcapng(bytes content not None, size_t position, bint is_swapped, dict interfaces not None):
    """As `scan_pcap`, with the last time as well. It stops at any block but a sound packet of the given interfaces.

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
        look_into(found, time_ns, links[index], start + position + PACKET_BLOCK_SIZE - 4, words[5])
        position += words[1]
        count += 1
    return found, count, position, time_ns


cdef inline void read_words(uint32_t* words, const uint8_t* place, int count, bint is_swapped) noexcept:
    cdef int index
    memcpy(words, place, count * sizeof(uint32_t))
    for index in range(count if is_swapped else 0):
        words[index] = swap32(words[index])


cdef Link link_of(link_type) except *:
    """A frame of an unknown type seems too short to hold anything."""
    type_offset, size = LINK_HEADERS.get(link_type, (None, 1 << 30))
    return Link(-1 if type_offset is None else type_offset, size)


cdef inline int number_at(const uint8_t* place) noexcept nogil:
    return place[0] << 8 | place[1]


cdef inline void look_into(Found found, int64_t time_ns, Link link, const uint8_t* frame, int64_t size) noexcept:
    cdef int64_t start = link.size
    cdef int ether_type = IPV4
    if link.type_offset >= 0 and size >= start:
        ether_type = number_at(frame + link.type_offset)
        while ether_type in (0x8100, 0x88A8, 0x9100) and size >= start + 4:  # VLAN tags
            ether_type, start = number_at(frame + start + 2), start + 4
    if ether_type == IPV4 and size >= start + IP_HEADER_SIZE:
        add_udp(found, time_ns, frame + start, size - start)


cdef inline void add_udp(Found found, int64_t time_ns, const uint8_t* ip, int64_t size) noexcept nogil:
    if ip[0] >> 4 != 4 or ip[9] != UDP or number_at(ip + 6) & FRAGMENT_OFFSET:
        return
    cdef int start = (ip[0] & 0xF) * 4
    cdef int64_t host = <int64_t>number_at(ip + 16) << 32 | <int64_t>number_at(ip + 18) << 16
    cdef Udp* udp = &found.items[found.count]
    found.count += 1
    if size < start + UDP_HEADER_SIZE:
        udp[0] = Udp(time_ns, host, ip, 0, 0, Flaw.NO_UDP_HEADER)
        return
    # UDP's own length leaves out padding, checksums and the trailers that taps add.
    cdef int stated = number_at(ip + start + 4)
    cdef int held = min(size - start, max(stated, <int>UDP_HEADER_SIZE)) - UDP_HEADER_SIZE
    udp[0] = Udp(time_ns, host | number_at(ip + start + 2), ip + start + UDP_HEADER_SIZE, held, stated, Flaw.NO_FLAW)
    if number_at(ip + 6) & MORE_FRAGMENTS:
        udp.flaw = Flaw.FRAGMENT
    elif not UDP_HEADER_SIZE <= stated <= number_at(ip + 2) - start:
        udp.flaw = Flaw.WRONG_LENGTH
    elif size < start + stated:
        udp.flaw = Flaw.CUT_SHORT
