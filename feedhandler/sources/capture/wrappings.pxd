# Finds the UDP datagram in a frame, under what taps, switches and mirrors have put around it.

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcmp

from feedhandler.sources.blocks cimport UDP_HEADER_SIZE, Flaw, Udp

# A step says what comes next. Below 1 << 16 it is an EtherType; above, a `Step` and a number in the lowest 16 bits.
cdef enum Step:
    DONE = 1 << 16
    ETHER_TYPE = 2 << 16  # this and those below are why a frame is skipped; skipped.py names them
    IP_PROTOCOL = 3 << 16
    LINK_TYPE = 4 << 16
    TUNNEL_PORT = 5 << 16
    ARISTA_SUBTYPE = 6 << 16
    TOO_SHORT = 7 << 16
    BAD_HEADER = 8 << 16
    LATER_FRAGMENT = 9 << 16
    UNICAST_FRAGMENT = 10 << 16
    BAD_CHECKSUM = 11 << 16
    TOO_DEEP = 12 << 16
    OWN_FRAME = 13 << 16

cdef enum:
    MAX_HEADERS = 16
    IP_HEADER_SIZE = 20
    LONGEST_LLC = 1500  # up to here, an EtherType is a length

    LLC = 0
    IPV4 = 0x0800
    ERSPAN_3 = 0x22EB
    BRIDGED_ETHERNET = 0x6558
    IPV6 = 0x86DD
    EXPERIMENTAL = 0x88B5
    ERSPAN_2 = 0x88BE
    ARISTA = 0xD28B

    IP_IN_IP = 4
    UDP = 17
    GRE = 47
    MORE_FRAGMENTS = 0x2000
    FRAGMENT_OFFSET = 0x1FFF


cdef struct Link:
    int type
    int type_offset  # or -1
    int size  # or -1, if the type is not read


cdef struct Rest:  # of a frame
    const uint8_t* start
    int64_t size
    const uint8_t* arista  # the innermost timestamp header so far, which is the nearest to the wire


cdef inline int number_at(const uint8_t* place) noexcept nogil:
    return place[0] << 8 | place[1]


cdef inline uint32_t word_at(const uint8_t* place) noexcept nogil:
    return <uint32_t>number_at(place) << 16 | number_at(place + 2)


cdef inline int unwrap(Rest* rest, Link link, Udp* udp) noexcept nogil:
    """Returns DONE, having filled in all of `udp` but the time; or else why the frame is skipped."""
    cdef int step = after_link(rest, link), _
    for _ in range(MAX_HEADERS):
        if step >= DONE:
            return step
        if step == IPV4:
            step = after_ipv4(rest, udp)
        elif step in (0x8100, 0x88A8, 0x9100):  # VLAN tags
            step = after_typed(rest, 4)
        elif step == BRIDGED_ETHERNET:
            step = after_typed(rest, 14)
        elif step == ARISTA:
            step = after_arista(rest)
        elif step == IPV6:
            step = after_ipv6(rest)
        elif step == ERSPAN_2:
            step = after(rest, 8, BRIDGED_ETHERNET)
        elif step == ERSPAN_3:
            step = after_erspan_3(rest)
        elif step == EXPERIMENTAL and rest.size >= 12 and memcmp(rest.start, b"feedhandler ", 12) == 0:
            return OWN_FRAME
        elif step <= LONGEST_LLC:  # RFC 1042: with SNAP and no organization, an EtherType follows
            if rest.size < 8 or word_at(rest.start) != 0xAAAA0300U or number_at(rest.start + 4):
                return ETHER_TYPE | LLC
            step = after_typed(rest, 8)
        else:
            return ETHER_TYPE | step
    return step if step >= DONE else TOO_DEEP


cdef inline int after(Rest* rest, int size, int step) noexcept nogil:
    if rest.size < size:
        return TOO_SHORT
    rest.start += size
    rest.size -= size
    return step


cdef inline int after_typed(Rest* rest, int size) noexcept nogil:
    """For a header that ends in an EtherType."""
    return after(rest, size, number_at(rest.start + size - 2)) if rest.size >= size else TOO_SHORT


cdef inline int after_link(Rest* rest, Link link) noexcept nogil:
    if link.size < 0:
        return LINK_TYPE | link.type
    if rest.size <= link.size:
        return TOO_SHORT
    if link.type_offset < 0:
        return after(rest, link.size, IPV6 if rest.start[link.size] >> 4 == 6 else IPV4)
    cdef int step = after(rest, link.size, number_at(rest.start + link.type_offset))
    # `tcpdump -i any` can leave the end of a VLAN tag before IP, under IP's own EtherType (libpcap's issue 1105).
    if link.type != 1 and step == IPV4 and rest.size >= 4 + IP_HEADER_SIZE and number_at(rest.start + 2) == IPV4:
        return after_typed(rest, 4) if is_ip_header(rest.start + 4) else step
    return step


cdef inline bint is_ip_header(const uint8_t* place) noexcept nogil:
    cdef int total = 0, index
    for index in range(IP_HEADER_SIZE // 2):
        total += number_at(place + 2 * index)
    return place[0] == 0x45 and total % 0xFFFF == 0


cdef inline int after_arista(Rest* rest) noexcept nogil:
    """Subtype, version, 32 or 16 bits of seconds, nanoseconds, EtherType."""
    if rest.size < 4:
        return TOO_SHORT
    cdef int subtype = number_at(rest.start), form = rest.start[3] >> 4
    if subtype != 1 or form not in (1, 2):
        return ARISTA_SUBTYPE | subtype
    rest.arista = rest.start
    return after_typed(rest, 14 if form == 1 else 12)


cdef inline int after_erspan_3(Rest* rest) noexcept nogil:
    """See draft-foschiano-erspan-03."""
    if rest.size < 12:
        return TOO_SHORT
    if rest.start[2] >> 3 & 3 == 3:
        return BAD_CHECKSUM
    cdef int frame_type = rest.start[10] >> 2 & 0x1F
    if frame_type not in (0, 2):
        return ETHER_TYPE | ERSPAN_3
    return after(rest, 20 if rest.start[11] & 1 else 12, IPV4 if frame_type else BRIDGED_ETHERNET)


cdef inline int after_gre(Rest* rest) noexcept nogil:
    """RFC 2890: checksum, key and sequence number take four bytes each, if their flags are set."""
    if rest.size < 4:
        return TOO_SHORT
    cdef int flags = number_at(rest.start), step = number_at(rest.start + 2)
    if flags & 0x4007 or 0 < step <= LONGEST_LLC:  # with routing, of another version, or of no EtherType
        return IP_PROTOCOL | GRE
    if step == ERSPAN_2 and not flags & 0x1000:  # type I, which has no header of its own
        step = BRIDGED_ETHERNET
    return after(rest, 4 * (1 + (flags >> 15) + (flags >> 13 & 1) + (flags >> 12 & 1)), step)


cdef inline int after_tunnel(Rest* rest, int protocol) noexcept nogil:
    if protocol == GRE:
        return after_gre(rest)
    if protocol == IP_IN_IP:
        return IPV4
    if protocol != UDP or rest.size < UDP_HEADER_SIZE:
        return IP_PROTOCOL | protocol
    if is_vxlan(rest.start, rest.size):
        return after(rest, UDP_HEADER_SIZE + 8, BRIDGED_ETHERNET)
    return TUNNEL_PORT | number_at(rest.start + 2) if is_other_tunnel(rest.start) else IP_PROTOCOL | UDP


cdef inline bint is_vxlan(const uint8_t* udp, int64_t size) noexcept nogil:
    """RFC 7348's port, or the one that Linux takes by default. No T7 datagram starts with VXLAN's flag."""
    cdef int port = number_at(udp + 2)
    return port in (4789, 8472) and size > UDP_HEADER_SIZE and udp[UDP_HEADER_SIZE] & 0x08 != 0


cdef inline bint is_other_tunnel(const uint8_t* udp) noexcept nogil:
    cdef int port = number_at(udp + 2)
    return port in (4754, 4790, 6081, 6635)


cdef inline int after_ipv6(Rest* rest) noexcept nogil:
    """T7 has no IPv6, but a mirror may."""
    if rest.size < 48:
        return TOO_SHORT
    cdef int protocol = rest.start[6], size = 40
    rest.size = min(rest.size, size + number_at(rest.start + 4))
    if protocol == 0:  # options for each hop, as every multicast listener's report has
        protocol, size = rest.start[40], 48 + 8 * rest.start[41]
    return after_tunnel(rest, protocol) if after(rest, size, DONE) == DONE else TOO_SHORT


cdef inline int after_ipv4(Rest* rest, Udp* udp) noexcept nogil:
    if rest.size < IP_HEADER_SIZE:
        return TOO_SHORT
    cdef const uint8_t* ip = rest.start
    cdef int start = (ip[0] & 0xF) * 4, protocol = ip[9]
    if ip[0] >> 4 != 4 or start < IP_HEADER_SIZE:
        return BAD_HEADER
    if protocol not in (UDP, GRE, IP_IN_IP):
        return IP_PROTOCOL | protocol
    if number_at(ip + 6) & FRAGMENT_OFFSET:
        return UNICAST_FRAGMENT if protocol == UDP and ip[16] >> 4 != 0xE else LATER_FRAGMENT
    if protocol == UDP and (
        rest.size < start + UDP_HEADER_SIZE
        or not (is_vxlan(ip + start, rest.size - start) or is_other_tunnel(ip + start) and ip[16] >> 4 != 0xE)
    ):
        read_udp(ip, start, rest.size, udp)
        return DONE
    rest.size = min(rest.size, number_at(ip + 2))  # or a trailer would pass for the end of a frame that was cut short
    return after_tunnel(rest, protocol) if after(rest, start, DONE) == DONE else TOO_SHORT


cdef inline void read_udp(const uint8_t* ip, int start, int64_t size, Udp* udp) noexcept nogil:
    cdef int64_t host = <int64_t>word_at(ip + 16) << 16
    if size < start + UDP_HEADER_SIZE:
        udp[0] = Udp(0, host, ip, 0, 0, Flaw.NO_UDP_HEADER)
        return
    # UDP's own length leaves out padding, checksums and the trailers that taps add.
    cdef int stated = number_at(ip + start + 4)
    cdef int held = min(size - start, max(stated, <int>UDP_HEADER_SIZE)) - UDP_HEADER_SIZE
    udp[0] = Udp(0, host | number_at(ip + start + 2), ip + start + UDP_HEADER_SIZE, held, stated, Flaw.NO_FLAW)
    if number_at(ip + 6) & MORE_FRAGMENTS:
        udp.flaw = Flaw.FRAGMENT
    elif not UDP_HEADER_SIZE <= stated <= number_at(ip + 2) - start:
        udp.flaw = Flaw.WRONG_LENGTH
    elif size < start + stated:
        udp.flaw = Flaw.CUT_SHORT
