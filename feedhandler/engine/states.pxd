from feedhandler.base.basics cimport Clock
from feedhandler.engine.model cimport Product
from feedhandler.region.region cimport Region

cdef enum Trigger:
    HOLE_SEEN
    HOLE_FILLED
    BOOK_WITHDRAWN
    ALL_BOOKS_GOOD


cdef void fire(Region region, const Clock* clock, Product* product, Trigger trigger, int reason) noexcept nogil
cdef void announce(Region region, const Clock* clock, Product* product, int reason) noexcept nogil
cdef void revise_reason(Region region, const Clock* clock, Product* product, int reason) noexcept nogil
