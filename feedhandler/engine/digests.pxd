# A book's digest is the sum of its parts', so that a change updates it without looking at the rest.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.base.idmap cimport scatter
from feedhandler.region.region cimport BookTop, Level


# Enough of a book to tell whether a snapshot shows the same.
cdef struct Digest:
    uint32_t content
    uint16_t volume  # 0 if unknown
    uint8_t trading_state
    uint8_t hides_orders


cdef inline uint64_t digest_part(int role, int64_t first, int64_t second, int64_t third) noexcept nogil:
    """`role` tells the sides, and the kinds of parts, apart."""
    cdef uint64_t mixed = <uint64_t>first * <uint64_t>0xC2B2AE3D27D4EB4F + <uint64_t>role
    mixed += <uint64_t>second * <uint64_t>0x165667B19E3779F9 + <uint64_t>third * <uint64_t>0x27D4EB2F165667C5
    return scatter(mixed ^ mixed >> 29)


cdef inline uint64_t digest_levels(const Level* levels, int count, int side) noexcept nogil:
    cdef uint64_t digest = 0
    cdef int index
    for index in range(count):
        digest += digest_part(side, levels[index].price, levels[index].quantity, levels[index].orders)
    return digest


cdef inline uint64_t digest_auction(const BookTop* top) noexcept nogil:
    return digest_part(8 + top.imbalance_side, top.auction.price, top.auction.quantity, top.imbalance_quantity)


cdef inline Digest finish_digest(uint64_t content, const BookTop* top, bint hides_orders) noexcept nogil:
    cdef uint16_t volume = 0 if top.volume == ABSENT else max(<uint16_t>scatter(top.volume), <uint16_t>1)
    return Digest(content, volume, top.trading_state, hides_orders)
