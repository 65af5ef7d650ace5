# What the kernel checks before a UDP socket gets a datagram. A packet ring gets its frames before that.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    IP_HEADER_SIZE = 20
    UDP_HEADER_SIZE = 8
    PROTOCOL_UDP = 17
    MORE_FRAGMENTS = 0x2000
    FRAGMENT_OFFSET = 0x1FFF

cdef enum Verdict:
    WHOLE
    CUT  # by the size of a frame, or into fragments
    DAMAGED  # its UDP length or checksum is wrong
    UNADDRESSED  # nothing says for certain whose it is


cdef struct Content:
    int64_t destination  # the host, and the port in the lowest 16 bits
    const uint8_t* payload
    uint32_t size
    uint32_t source


cdef inline Verdict check_frame(
    const uint8_t* packet, uint32_t size, uint32_t size_on_wire, bint has_checksum, Content* content
) noexcept nogil:
    """RFC 791 and RFC 768. It reads no further than `size`. What this host has sent itself may lack a checksum."""
    if size < IP_HEADER_SIZE or packet[0] >> 4 != 4 or packet[9] != PROTOCOL_UDP:
        return UNADDRESSED
    cdef uint32_t start = 4 * (packet[0] & 15)
    cdef uint32_t end = big_16(packet + 2)
    cdef uint32_t fragment = big_16(packet + 6)
    if start < IP_HEADER_SIZE or start + UDP_HEADER_SIZE > min(size, end) or end > size_on_wire:
        return UNADDRESSED
    if fragment & FRAGMENT_OFFSET or not is_all_ones(sum_of_words(packet, start)):
        return UNADDRESSED
    cdef const uint8_t* udp = packet + start
    cdef uint32_t length = big_16(udp + 4)
    cdef uint8_t[4] rest_of_pseudo_header = [0, PROTOCOL_UDP, udp[4], udp[5]]
    content.source = big_16(packet + 12) << 16 | big_16(packet + 14)
    content.destination = <int64_t>big_16(packet + 16) << 32 | big_16(packet + 18) << 16 | big_16(udp + 2)
    content.payload, content.size = udp + UDP_HEADER_SIZE, min(size, end) - start - UDP_HEADER_SIZE
    if fragment & MORE_FRAGMENTS:
        return CUT
    if not UDP_HEADER_SIZE <= length <= end - start:
        return DAMAGED
    if start + length > size:
        return CUT
    content.size = length - UDP_HEADER_SIZE
    if not has_checksum or big_16(udp + 6) == 0:
        return WHOLE
    if is_all_ones(sum_of_words(packet + 12, 8) + sum_of_words(rest_of_pseudo_header, 4) + sum_of_words(udp, length)):
        return WHOLE
    return DAMAGED


cdef inline uint32_t big_16(const uint8_t* place) noexcept nogil:
    return <uint32_t>place[0] << 8 | place[1]


cdef inline uint64_t sum_of_words(const uint8_t* data, uint32_t size) noexcept nogil:
    """RFC 1071: neither the byte order nor the width of the words changes whether the folded sum is all ones."""
    cdef uint64_t total = 0
    cdef uint8_t[4] tail = [0, 0, 0, 0]
    cdef uint32_t word
    cdef size_t index
    for index in range(size // 4):
        memcpy(&word, data + 4 * index, 4)
        total += word
    for index in range(size % 4):
        tail[index] = data[size - size % 4 + index]
    memcpy(&word, tail, 4)
    return total + word


cdef inline bint is_all_ones(uint64_t total) noexcept nogil:
    return total % 0xFFFF == 0 and total != 0
