"""The state machine of a product, for every feed."""

from libc.stdint cimport int64_t, uint8_t

from feedhandler.base.basics cimport host_time_ns
from feedhandler.engine.events cimport begin_product_event, payload_of
from feedhandler.region.counters cimport observe
from feedhandler.region.region cimport JOINING, LIVE, RECOVERED, RECOVERING, STATUS, WAITING, Event, commit_event

# Any other trigger leaves the state as it is.
TRANSITIONS = {
    (JOINING, ALL_BOOKS_GOOD): LIVE,
    (LIVE, HOLE_SEEN): WAITING,
    (LIVE, BOOK_WITHDRAWN): RECOVERING,
    (WAITING, HOLE_FILLED): LIVE,
    (WAITING, BOOK_WITHDRAWN): RECOVERING,
    (RECOVERING, ALL_BOOKS_GOOD): LIVE,
}

cdef uint8_t[4][4] NEXT_STATE = [
    [TRANSITIONS.get((state, trigger), state) for trigger in range(4)] for state in range(4)
]


cdef inline bint is_usable(int state) noexcept nogil:
    """While a product waits, its books are still true at their numbers."""
    return state == LIVE or state == WAITING


cdef void fire(Region region, const Clock* clock, Product* product, Trigger trigger, int reason) noexcept nogil:
    cdef bint was_usable = is_usable(product.state)
    cdef int64_t duration_ns
    product.slot.state = product.state = NEXT_STATE[product.state][<int>trigger]
    if is_usable(product.state) != was_usable:
        product.slot.recoveries[reason] += was_usable
        if was_usable:
            product.slot.loaded_books = 0
            product.slot.sender, product.slot.packet_seq = product.sender.id, product.applied_packet_seq
        if reason == RECOVERED:
            duration_ns = max(0, host_time_ns(clock) - product.slot.announced_ns)
            observe(&region.header.engine.recovery[product.feed_id], duration_ns)
        announce(region, clock, product, reason)


cdef void announce(Region region, const Clock* clock, Product* product, int reason) noexcept nogil:
    cdef Event* event = begin_product_event(region, clock, STATUS, 2 * 8, product, NULL)
    product.slot.reason, product.slot.announced_ns = reason, host_time_ns(clock)
    product.slot.channel = product.channel.index
    product.lacks_state |= not is_usable(product.state)
    if product.sender.serial:
        event.seq = product.next_seq - 1
    payload_of(event)[0], payload_of(event)[1] = is_usable(product.state), reason
    commit_event(region, event)


cdef void revise_reason(Region region, const Clock* clock, Product* product, int reason) noexcept nogil:
    """Says what now keeps a product from being live."""
    cdef int64_t since_ns = product.slot.announced_ns
    if not is_usable(product.state) and product.slot.reason != <unsigned int>reason:
        announce(region, clock, product, reason)
        product.slot.announced_ns = since_ns
