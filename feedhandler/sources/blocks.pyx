"""Datagrams in blocks, so that the pump can hand them to the engine without an object for each."""

from itertools import chain, islice

cimport cython
from cpython.object cimport PyObject, PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_SET_ITEM
from libc.stdlib cimport free, malloc

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram

cdef extern from "Python.h":
    object PyType_GenericAlloc(PyTypeObject* kind, Py_ssize_t size)
    void PyObject_GC_UnTrack(PyObject* item)

cdef enum:
    MAX_KNOWN_ADDRESSES = 4096
    BLOCK_LENGTH = 2048

cdef dict PROBLEMS = {
    NO_UDP_HEADER: "the capture holds no UDP header; raise its snap length",
    FRAGMENT: "an IP fragment; T7 sends none, so something on the way has too small an MTU",
    WRONG_LENGTH: "its UDP length, {stated}, does not fit its IP packet",
    CUT_SHORT: "the capture holds {size} of its {whole} bytes; raise the snap length",
}

cdef dict addresses = {}
cdef type datagram_type = Datagram


@cython.final
cdef class Found:
    """The datagrams in a piece of a file. Only those that are asked for become objects."""

    def __cinit__(self, content, size_t most):
        self.content, self.items = content, <Udp*>malloc((most + 1) * sizeof(Udp))
        if self.items == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.items)

    @property
    def next_time_ns(self):
        return self.items[self.position].time_ns if self.position < self.count else None

    def __iter__(self):
        return self

    def __next__(self):
        if self.position == self.count:
            raise StopIteration
        cdef const Udp* udp = &self.items[self.position]
        self.position += 1
        problem = ""
        if udp.flaw:
            whole = udp.stated_size - UDP_HEADER_SIZE
            problem = PROBLEMS[udp.flaw].format(size=udp.size, stated=udp.stated_size, whole=whole)
        return new_datagram(udp.time_ns, address_of(udp.destination), udp.payload[:udp.size], problem)


@cython.final
cdef class Datagrams:
    """Block after block. Unlike `itertools.chain`, it lets the pump reach into one that is a `Found`."""

    def __cinit__(self, blocks):
        self.blocks, self.block = iter(blocks), iter(())

    def __iter__(self):
        return self

    def __next__(self):
        while (datagram := next(self.block, None)) is None:
            self.block = iter(next(self.blocks))
        return datagram


def blocks_of(datagrams):
    """The rest of an iterator, in pieces that each take a moment."""
    if isinstance(datagrams, Datagrams):
        return chain([(<Datagrams>datagrams).block], (<Datagrams>datagrams).blocks)
    return (chain([first], islice(datagrams, BLOCK_LENGTH)) for first in datagrams)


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


cdef object address_of(int64_t destination):
    address = addresses.get(destination)
    if address is None:
        if len(addresses) == MAX_KNOWN_ADDRESSES:
            addresses.clear()
        address = Address((<object>(destination >> 16)).to_bytes(4, "big"), destination & 0xFFFF)
        addresses[destination] = address
    return address
