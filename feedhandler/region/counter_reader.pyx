"""The counters in a region's header, which the C header's reader does not know."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint32_t

from feedhandler.base.basics cimport load_acquire
from feedhandler.region.counters cimport MAX_CHANNELS
from feedhandler.region.region cimport RegionHeader


cdef class CounterReader:
    cdef Py_buffer view
    cdef const RegionHeader* header

    def __init__(self, memory):
        PyObject_GetBuffer(memory, &self.view, PyBUF_SIMPLE)
        self.header = <const RegionHeader*>self.view.buf

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    def channels(self):
        count = load_acquire(&self.header.channel_count)
        return [self.header.channels[i] for i in range(count) if self.header.channels[i].in_use]

    def channel_name(self, uint32_t index):
        if index >= MAX_CHANNELS:
            raise IndexError(index)
        return (<const char*>self.header.channels[index].name).decode()

    def totals(self):
        return self.header.engine

    def products(self):
        count = load_acquire(&self.header.product_count)
        return [self.header.products[i] for i in range(count) if self.header.products[i].in_use]
