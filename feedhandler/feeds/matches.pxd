from feedhandler.engine.feed cimport Feed
from feedhandler.engine.fields cimport Binding
from feedhandler.engine.model cimport Message, Product


cdef void follow_matches(
    Feed feed, const Binding* step_binding, Product* product, const Message* message
) noexcept nogil
cdef bint note_trade_report(Product* product, const Message* report) noexcept nogil
