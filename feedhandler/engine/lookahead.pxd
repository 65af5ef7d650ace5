from feedhandler.engine.engine cimport Engine, advance_to
from feedhandler.engine.model cimport Inbound

cdef enum:
    MAX_AHEAD = 64  # datagrams in a batch


cdef void look_ahead(Engine engine, Inbound* batch, int count) noexcept nogil


cdef inline void take_batch(Engine engine, Inbound* batch, int count) noexcept nogil:
    cdef int index
    look_ahead(engine, batch, count)
    for index in range(count):
        advance_to(engine, batch[index].time_ns)
        engine.take_inbound(&batch[index])
