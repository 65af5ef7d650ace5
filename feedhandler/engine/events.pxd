# Fills in event headers.

from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT, NO_ID, Clock, host_time_ns
from feedhandler.engine.model cimport Channel, Message, Product
from feedhandler.region.region cimport Event, Region, begin_event


cdef inline int64_t* payload_of(Event* event) noexcept nogil:
    return <int64_t*>(event + 1)


cdef inline void fill_header(Event* event, const Clock* clock, int type, size_t length) noexcept nogil:
    event[0] = Event(length, type, 0, 0, 0, NO_ID, 0, ABSENT, ABSENT, ABSENT, host_time_ns(clock), 0, NO_ID, 0, 0)


cdef inline void name_product(Event* event, const Product* product, const Message* cause) noexcept nogil:
    event.flags, event.feed = product.event_flags, product.feed_id
    event.product, event.epoch = product.id, product.epoch
    if cause != NULL:
        event.seq, event.channel = cause.seq, cause.channel.index
        event.sender, event.packet_seq = cause.sender, cause.packet_seq


cdef inline Event* begin_channel_event(
    Region region, const Clock* clock, int type, size_t payload_size, const Channel* channel
) noexcept nogil:
    cdef Event* event = begin_event(region, sizeof(Event) + payload_size)
    fill_header(event, clock, type, sizeof(Event) + payload_size)
    event.feed, event.channel = channel.slot.feed, channel.index
    return event


cdef inline Event* begin_product_event(
    Region region, const Clock* clock, int type, size_t payload_size, const Product* product, const Message* cause
) noexcept nogil:
    cdef Event* event = begin_event(region, sizeof(Event) + payload_size)
    fill_header(event, clock, type, sizeof(Event) + payload_size)
    name_product(event, product, cause)
    return event
