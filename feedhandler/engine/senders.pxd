from feedhandler.base.basics cimport Clock
from feedhandler.engine.arbiter cimport Arbiter
from feedhandler.engine.model cimport Message, Product
from feedhandler.engine.sender_rules cimport Verdict
from feedhandler.engine.sequencer cimport Sequencer


cdef class Senders:
    cdef Sequencer sequencer
    cdef Arbiter arbiter
    cdef Clock* clock
    cdef bint has_candidates

    cdef void accept(self, Product* product, const Message* message) noexcept nogil
    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil
    cdef void consider(self, Product* product, const Message* message) noexcept nogil
    cdef void review_all(self) noexcept nogil
    cdef void review(self, Product* product, bint time_is_up) noexcept nogil
    cdef void join(self, Product* product, const Message* first, bint is_at_start) noexcept nogil
    cdef void take_over(self, Product* product, const Message* first, Verdict verdict) noexcept nogil
    cdef void expire(self) noexcept nogil
