from libc.stdint cimport int64_t, uint8_t

from feedhandler.core.eobiwire cimport EobiWire
from feedhandler.core.fields cimport Binding
from feedhandler.core.model cimport Book, Message, Product


cdef class EobiFeed(EobiWire):
    cdef const Binding* step_binding
    cdef int64_t caught_up_unit_end_seq
    cdef int64_t unit_end_seq  # the last end before the message being applied

    cdef int change_book(self, Product* product, Book* book, const Message* message) noexcept nogil
    cdef void count_volume(self, Product* product, Book* book, const Message* message) noexcept nogil
    cdef void report_own(self, Product* product, const Message* message) noexcept nogil
    cdef bint use_instrument(
        self, Product* product, const Message* snapshot, const uint8_t* start, const uint8_t* end, int showing
    ) noexcept nogil
    cdef bint has_orders(self, const Book* book, const uint8_t* start, const uint8_t* end) noexcept nogil
    cdef int load(self, Book* book, const uint8_t* start, const uint8_t* end, bint with_orders) noexcept nogil
