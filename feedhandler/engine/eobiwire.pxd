from libc.stdint cimport int64_t, uint8_t, uint16_t

from feedhandler.engine.feed cimport Feed
from feedhandler.engine.fields cimport Binding, narrow_integer
from feedhandler.engine.model cimport Message


cdef class EobiWire(Feed):
    cdef object explain
    cdef object fits_another_release
    cdef uint16_t positions[65536]  # by template id: 1 + its place among the bindings
    cdef const Binding* header
    cdef uint8_t misfits[65536]  # by template id: how often it fitted only another release, since it last fitted this
    cdef int misfit_count  # their sum
    cdef bint has_wrong_release
    cdef uint8_t* whole_record
    cdef size_t whole_room
    cdef Message whole

    cdef void note_misfit(self, uint16_t template_id, size_t length) noexcept with gil
    cdef void clear_misfits(self, const uint8_t* record, const uint8_t* end) noexcept nogil
    cdef bint has_every_order(self, const uint8_t* start, const uint8_t* end) noexcept nogil


cdef inline size_t length_of(const uint8_t* record) noexcept nogil:
    return narrow_integer(record, 2)


cdef inline uint16_t template_of(const uint8_t* record) noexcept nogil:
    return narrow_integer(record + 2, 2)


cdef inline int64_t seq_of(const uint8_t* record) noexcept nogil:
    return narrow_integer(record + 4, 4)


cdef inline const Binding* binding_of(EobiWire feed, const uint8_t* record) noexcept nogil:
    cdef int position = feed.positions[template_of(record)]
    return &feed.bindings.items[position - 1] if position else NULL
