"""Hands recorded datagrams to the engine, for as long as they need nothing else."""

from libc.stdint cimport int64_t, uint8_t

from feedhandler.core.engine cimport Engine, advance_to

cdef enum:
    AT_ONCE = 4096  # then the caller gets a turn, to notice a failure or a signal


def pump(Engine engine not None, dict routes not None, datagrams, int first_channel, int64_t until_ns):
    """Returns the first datagram that it has not handed over, or None at the end; and the latest time, or 0.

    It takes only whole datagrams from before `until_ns`, for the channels from `first_channel` on.
    """
    cdef int64_t time_ns
    cdef int64_t latest_ns = 0
    cdef int count = 0
    cdef int channel, service
    cdef bytes payload
    for datagram in datagrams:
        time_ns, destination, payload, problem = (<tuple>datagram if isinstance(datagram, tuple) else None)
        channel, service = routes.get(destination, (-1, 0))
        count += 1
        if channel < first_channel or problem or time_ns >= until_ns or count == AT_ONCE:
            return datagram, latest_ns
        engine.channel_at(channel, service)
        advance_to(engine, time_ns)
        engine.take(channel, service, <const uint8_t*>payload, len(payload), time_ns)
        latest_ns = max(latest_ns, time_ns)
    return None, latest_ns
