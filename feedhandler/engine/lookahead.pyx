"""Gets a batch of datagrams ready for the engine, and fetches the books that they name into the cache.

A quiet book takes three misses, each of which needs the one before. Here those of a whole batch overlap. The engine's
results are the same however its datagrams are batched.
"""

from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.basics cimport fetch, fetch_to_read
from feedhandler.base.idmap cimport home_of, lookup
from feedhandler.engine.arbiter cimport source_of
from feedhandler.engine.books cimport fetch_book, fetch_levels
from feedhandler.engine.engine cimport RECORDS_AHEAD_SIZE, read_header
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.model cimport WINDOW, Book, Channel, Glance, Product, Source
from feedhandler.engine.orders cimport fetch_order


cdef void look_ahead(Engine engine, Inbound* batch, int count) noexcept nogil:
    """Up to MAX_AHEAD, which are then taken in order. Each call ends the batch before."""
    cdef Glance[MAX_AHEAD] glances
    cdef const Product* products[MAX_AHEAD]
    cdef const Book* books[MAX_AHEAD]
    cdef Channel* channel
    cdef Inbound* inbound
    cdef Glance* glance = glances
    cdef int64_t used = 0
    cdef int index
    cdef int found = 0
    for index in range(count):
        fetch_to_read(batch[index].data)
        fetch_to_read(batch[index].data + 64)
    for index in range(count):
        inbound = &batch[index]
        channel = engine.channels[inbound.channel]
        read_header(channel, inbound)
        if count <= 2 or inbound.header_result or not note_if_new(source_of(channel, &inbound.packet), inbound):
            continue
        if (<Feed>channel.feed).glance(inbound, engine.records_ahead + used, RECORDS_AHEAD_SIZE - used, glance):
            products[found] = <const Product*>lookup(&(<Feed>channel.feed).products, glance.product)
            if products[found] != NULL and products[found].books.count:
                fetch(home_of(&products[found].books, glance.security_id), 1)
                found, glance = found + 1, glance + 1
        if inbound.records != NULL:
            used += inbound.records_size
    for index in range(found):
        books[index] = <const Book*>lookup(&products[index].books, glances[index].security_id)
        if books[index] != NULL:
            fetch_book(books[index], products[index].has_orders)
    for index in range(found):
        if books[index] != NULL:
            fetch_levels(books[index])
            if books[index].orders != NULL:
                fetch_order(&books[index].orders.sides[glances[index].side], glances[index].priority_ns)


cdef inline bint note_if_new(Source* source, const Inbound* inbound) noexcept nogil:
    """A guess. The arbiter decides, when the datagram's turn comes."""
    cdef int64_t seq = inbound.packet.seq
    if source == NULL or seq <= source.highest or <uint64_t>(source.glanced_seq - seq) < WINDOW:
        return False
    source.glanced_seq = seq
    return True
