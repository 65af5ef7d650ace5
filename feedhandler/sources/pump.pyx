"""Hands recorded datagrams to the engine, for as long as they need nothing else."""

from libc.stdint cimport int64_t
from libc.stdlib cimport free

from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.engine.engine cimport Engine, advance_to, describe
from feedhandler.engine.lookahead cimport MAX_AHEAD, take_batch
from feedhandler.engine.model cimport Inbound
from feedhandler.sources.blocks cimport Datagrams, Found, Udp

cdef enum:
    AT_ONCE = 4096  # then the caller gets a turn, to notice a failure or a signal


cdef struct Progress:
    int64_t until_ns, latest_ns
    int count
    IdMap routes  # 1 + 2 * channel + service, of the destinations met so far


def pump(Engine engine not None, dict routes not None, datagrams, dict skipped not None, int64_t until_ns):
    """Returns the first datagram that it has not handed over, or None at the end; and the latest time, or 0.

    It takes only whole datagrams from before `until_ns`, and none for the channels whose numbers are in `skipped`.
    """
    cdef Progress progress = Progress(until_ns, 0, 0, IdMap(NULL, 0, 0))
    cdef Datagrams blocks = datagrams if isinstance(datagrams, Datagrams) else None
    cdef int64_t time_ns, destination_id
    cdef int channel, service
    cdef bytes payload
    cdef Found found
    try:
        for datagram in datagrams:
            time_ns, destination, payload, problem = (<tuple>datagram if isinstance(datagram, tuple) else None)
            channel, service = routes.get(destination, (-1, 0))
            if channel < 0 or channel in skipped or problem or time_ns >= until_ns or progress.count >= AT_ONCE:
                return datagram, progress.latest_ns
            engine.channel_at(channel, service)
            advance_to(engine, time_ns)
            engine.take(channel, service, payload, len(payload), time_ns)
            note(&progress, time_ns)
            if blocks is not None and isinstance(blocks.block, Found):
                found = <Found>blocks.block
                destination_id = found.items[found.position - 1].destination
                if lookup(&progress.routes, destination_id) == NULL:
                    if not insert(&progress.routes, destination_id, <void*><size_t>(1 + 2 * channel + service)):
                        raise MemoryError
                with nogil:
                    hand_over_known(engine, found, &progress)
        return None, progress.latest_ns
    finally:
        free(progress.routes.entries)


cdef void hand_over_known(Engine engine, Found found, Progress* progress) noexcept nogil:
    """Those that follow in the same piece of the file, without an object for any."""
    cdef Inbound[MAX_AHEAD] batch
    cdef const Udp* udp
    cdef size_t route
    cdef int count = 0
    while found.position < found.count:
        udp = &found.items[found.position]
        route = <size_t>lookup(&progress.routes, udp.destination)
        if not route or udp.flaw or udp.time_ns >= progress.until_ns:
            break
        describe(&batch[count], (route - 1) // 2, (route - 1) % 2, udp.payload, udp.size, udp.time_ns)
        note(progress, udp.time_ns)
        found.position, count = found.position + 1, count + 1
        if count == MAX_AHEAD:
            take_batch(engine, batch, count)
            count = 0
    take_batch(engine, batch, count)


cdef inline void note(Progress* progress, int64_t time_ns) noexcept nogil:
    progress.latest_ns = max(progress.latest_ns, time_ns)
    progress.count += 1
