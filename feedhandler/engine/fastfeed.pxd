from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.engine.feed cimport Feed
from feedhandler.engine.model cimport Inbound

ctypedef int64_t (*Decode)(const uint8_t* data, int64_t size, uint8_t* output, int64_t capacity) noexcept nogil

cdef enum:
    MAX_HEADER_KINDS = 4
    MESSAGE_INFO_OFFSET = 8  # see feedhandler/fast/planner.py
    DECODER_ERRORS = -16  # the decoder's codes are moved down by this


# A packet header template: integers, then PacketSeqNum, SendingTime and any further byte vectors.
cdef struct HeaderShape:
    uint32_t template_id
    int integer_count
    int sender_position
    int further_vector_count
    int partition_position  # among the integers, or -1
    int processing_position  # among the further vectors, or -1
    uint64_t usual_mask  # of the first eight bytes ...
    uint64_t usual_start  # ... which are these if the template id and all integers take one byte each


cdef class FastFeed(Feed):
    cdef object decoder
    cdef Decode decode
    cdef uint8_t* records
    cdef int64_t capacity
    cdef HeaderShape headers[MAX_HEADER_KINDS]
    cdef int header_count


cdef inline int64_t decode_into(FastFeed feed, const Inbound* inbound, uint8_t* room, int64_t room_size) noexcept nogil:
    cdef uint32_t start = inbound.packet.body_start
    return feed.decode(inbound.data + start, inbound.size - start, room, room_size)
