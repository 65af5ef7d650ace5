from feedhandler.core.feed cimport Feed
from feedhandler.core.fields cimport Binding
from feedhandler.core.model cimport Message, Product


cdef void follow_matches(
    Feed feed, const Binding* step_binding, Product* product, const Message* message
) noexcept nogil
cdef bint is_told_already(Product* product, const Message* report) noexcept nogil
