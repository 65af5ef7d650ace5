# The numbers that a product has skipped. If one turns up after all, its trades are reported, once.

from libc.stdint cimport int64_t

from feedhandler.engine.model cimport MAX_MISSED_RANGES, Product, Range


cdef inline void note_missed(Product* product, int64_t first, int64_t last) noexcept nogil:
    if first <= last:
        product.missed[product.missed_count % MAX_MISSED_RANGES] = Range(first, last)
        product.missed_count += 1


cdef inline bint claim_missed(Product* product, int64_t seq) noexcept nogil:
    cdef Range found
    cdef int index
    for index in range(min(product.missed_count, MAX_MISSED_RANGES)):
        found = product.missed[index]
        if found.first <= seq <= found.last:
            product.missed[index].first = seq + 1
            note_missed(product, found.first, seq - 1)
            return True
    return False
