"""Finds the IPv4 UDP datagrams in frames. It is compiled, since in Python it takes ten times as long as the engine."""

from cpython.object cimport PyObject, PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_SET_ITEM
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from feedhandler.core.basics cimport SECOND_NS, swap32

from feedhandler.address import Address
from feedhandler.capture.frames import LINK_HEADERS, Datagram

cdef extern from "Python.h":
    object PyType_GenericAlloc(PyTypeObject* kind, Py_ssize_t size)
    void PyObject_GC_UnTrack(PyObject* item)

cdef enum:
    IPV4 = 0x0800
    UDP = 17
    MORE_FRAGMENTS = 0x2000
    FRAGMENT_OFFSET = 0x1FFF
    IP_HEADER_SIZE = 20
    UDP_HEADER_SIZE = 8
    RECORD_HEADER_SIZE = 16
    MAX_KNOWN_ADDRESSES = 4096

cdef dict addresses = {}
cdef type datagram_type = Datagram


cdef struct Link:
    int type_offset  # or -1
    int size


def find_datagram(int64_t time_ns, link_type, bytes frame not None):
    return datagram_in(time_ns, link_of(link_type), frame, len(frame))


def scan_pcap(bytes content not None, size_t position, bint is_swapped, int64_t unit_ns, link_type):
    """Of the whole records from that position on: their datagrams, how many they are, and their size."""
    cdef const uint8_t* start = content
    cdef size_t end = len(content)
    cdef size_t first = position
    cdef Link link = link_of(link_type)
    cdef uint32_t words[3]  # seconds, fraction, size
    cdef int index
    cdef int count = 0
    cdef list datagrams = []
    while position + RECORD_HEADER_SIZE <= end:
        memcpy(words, start + position, sizeof(words))
        for index in range(3 if is_swapped else 0):
            words[index] = swap32(words[index])
        if words[2] > end - position - RECORD_HEADER_SIZE:
            break
        position += RECORD_HEADER_SIZE
        datagram = datagram_in(<int64_t>words[0] * SECOND_NS + words[1] * unit_ns, link, start + position, words[2])
        if datagram is not None:
            datagrams.append(datagram)
        position += words[2]
        count += 1
    return datagrams, count, position - first


cdef Link link_of(link_type) except *:
    """A frame of an unknown type seems too short to hold anything."""
    type_offset, size = LINK_HEADERS.get(link_type, (None, 1 << 30))
    return Link(-1 if type_offset is None else type_offset, size)


cdef inline int number_at(const uint8_t* place) noexcept:
    return place[0] << 8 | place[1]


cdef object datagram_in(int64_t time_ns, Link link, const uint8_t* frame, int64_t size):
    cdef int64_t start = link.size
    cdef int ether_type = IPV4
    cdef int ip_header_size, udp_size
    cdef const uint8_t* ip
    if link.type_offset >= 0 and size >= start:
        ether_type = number_at(frame + link.type_offset)
        while ether_type in (0x8100, 0x88A8, 0x9100) and size >= start + 4:  # VLAN tags
            ether_type, start = number_at(frame + start + 2), start + 4
    if ether_type != IPV4 or size < start + IP_HEADER_SIZE:
        return None
    ip = frame + start
    if ip[0] >> 4 != 4 or ip[9] != UDP or number_at(ip + 6) & FRAGMENT_OFFSET:
        return None
    ip_header_size = (ip[0] & 0xF) * 4
    start += ip_header_size
    if size < start + UDP_HEADER_SIZE:
        return Datagram(time_ns, address_of(ip, 0), b"", "the capture holds no UDP header; raise its snap length")
    # UDP's own length leaves out padding, checksums and the trailers that taps add.
    udp_size = number_at(frame + start + 4)
    payload, problem = frame[start + UDP_HEADER_SIZE:min(size, start + max(udp_size, UDP_HEADER_SIZE))], ""
    if number_at(ip + 6) & MORE_FRAGMENTS:
        problem = "an IP fragment; T7 sends none, so something on the way has too small an MTU"
    elif not UDP_HEADER_SIZE <= udp_size <= number_at(ip + 2) - ip_header_size:
        problem = f"its UDP length, {udp_size}, does not fit its IP packet"
    elif size < start + udp_size:
        problem = f"the capture holds {len(payload)} of its {udp_size - UDP_HEADER_SIZE} bytes; raise the snap length"
    return new_datagram(time_ns, address_of(ip, number_at(frame + start + 2)), payload, problem)


cpdef object new_datagram(time_ns, destination, payload, problem):
    """As the constructor, without its calls. It can be in no cycle, so the collector is spared it."""
    cdef Py_ssize_t place = 0
    datagram = PyType_GenericAlloc(<PyTypeObject*>datagram_type, 4)
    PyObject_GC_UnTrack(<PyObject*>datagram)
    for item in (time_ns, destination, payload, problem):
        Py_INCREF(item)
        PyTuple_SET_ITEM(datagram, place, item)
        place += 1
    return datagram


cdef object address_of(const uint8_t* ip, int port):
    key = <int64_t>number_at(ip + 16) << 32 | <int64_t>number_at(ip + 18) << 16 | port
    address = addresses.get(key)
    if address is None:
        if len(addresses) == MAX_KNOWN_ADDRESSES:
            addresses.clear()
        address = addresses[key] = Address(ip[16:20], port)
    return address
