from libc.stdint cimport int64_t, uint8_t

from feedhandler.engine.books cimport Mode
from feedhandler.engine.eobiwire cimport EobiWire
from feedhandler.engine.fields cimport Binding
from feedhandler.engine.model cimport Book, Change, Message, Product, Showing
from feedhandler.engine.orders cimport OrderBook
from feedhandler.region.region cimport BookTop


cdef class EobiFeed(EobiWire):
    cdef const Binding* step_binding
    cdef bint is_plain  # another venue's: orders show in every state, and only Trade Reports tell of trades
    # The instrument at hand in a snapshot, without its orders themselves.
    cdef BookTop shown_top
    cdef OrderBook shown

    cdef int change_book(self, Product* product, const Message* message, int64_t time_ns, Mode mode) noexcept nogil
    cdef void correct_statistics(
        self, Product* product, Book* book, const Message* message, Change* change, Mode mode
    ) noexcept nogil
    cdef void report_own(self, Product* product, const Message* message, int64_t time_ns) noexcept nogil
    cdef void return_to_continuous(self, Product* product, Book* book, int before, const Change* change) noexcept nogil
    cdef bint use_instrument(
        self, Product* product, const Message* snapshot, const uint8_t* start, const uint8_t* end, Showing showing
    ) noexcept nogil
    cdef void read_instrument(self, const uint8_t* start, const uint8_t* end) noexcept nogil
    cdef bint has_orders(self, const Book* book, const uint8_t* start, const uint8_t* end) noexcept nogil
    cdef int load(self, Book* book, const Message* summary, const uint8_t* end, bint with_orders) noexcept nogil
