from libc.stdint cimport int64_t

from feedhandler.base.basics cimport Clock
from feedhandler.engine.books cimport Books
from feedhandler.engine.model cimport Message, Product, Showing
from feedhandler.engine.pool cimport Pool


cdef class Sequencer:
    cdef Books books
    cdef Pool pool
    cdef Clock* clock
    cdef Product* timers  # the products that may be waiting for something

    cdef void accept(self, Product* product, const Message* message) noexcept nogil
    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil
    cdef void apply(self, Product* product, const Message* message) noexcept nogil
    cdef bint show(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil
    cdef void publish(self, Product* product, const Message* cause) noexcept nogil
    cdef void wait(self, Product* product, const Message* message) noexcept nogil
    cdef void start_timer(self, Product* product) noexcept nogil
    cdef void drain(self, Product* product) noexcept nogil
    cdef void settle(self, Product* product) noexcept nogil
    cdef void give_up(self, Product* product, int64_t received_by_ns, int reason) noexcept nogil
    cdef void doubt_snapshots(self, Product* product) noexcept nogil
    cdef void break_run(self, Product* product, int64_t next_seq, int reason) noexcept nogil
    cdef void start_numbering(self, Product* product, int64_t next_seq, int64_t sent_ns, bint is_afresh) noexcept nogil
    cdef int64_t check_silence(self, Product* product, int64_t until_ns) noexcept nogil
    cdef void withdraw_all(self, Product* product, int64_t below_seq, int reason) noexcept nogil
