from libc.stdint cimport int64_t

from feedhandler.core.arbiter cimport Arbiter
from feedhandler.core.basics cimport Clock
from feedhandler.core.model cimport Message, Product
from feedhandler.core.sequencer cimport Sequencer


cdef class Senders:
    cdef Sequencer sequencer
    cdef Arbiter arbiter
    cdef Clock* clock
    cdef bint has_candidates

    cdef void accept(self, Product* product, const Message* message) noexcept nogil
    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil
    cdef void join(self, Product* product, const Message* message) noexcept nogil
    cdef void consider(self, Product* product, const Message* message) noexcept nogil
    cdef void review_all(self) noexcept nogil
    cdef void review(self, Product* product, bint time_is_up) noexcept nogil
    cdef bint hand_over(self, Product* product, const Message* first, bint time_is_up) noexcept nogil
    cdef void restart(self, Product* product, const Message* first) noexcept nogil
    cdef void restart_in_place(self, Product* product, const Message* first) noexcept nogil
    cdef void expire(self) noexcept nogil
    cdef int64_t check_silence(self, Product* product, int64_t until_ns) noexcept nogil
