"""Counts and chooses recorded datagrams by their destination and time, without an object for any."""

from libc.stdint cimport int64_t
from libc.stdlib cimport free

from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.sources.blocks cimport Found, Udp

from feedhandler.base.address import Address
from feedhandler.sources.blocks import Datagrams, blocks_of


def sifted(datagrams, int64_t start_ns, int64_t end_ns, destinations=None):
    """From the first datagram of `start_ns` or later to the first of `end_ns`, and only for these addresses."""
    return Datagrams(_sifted_blocks(blocks_of(datagrams), start_ns, end_ns, destinations))


def _sifted_blocks(blocks, int64_t start_ns, int64_t end_ns, destinations):
    cdef IdMap wanted = IdMap(NULL, 0, 0)
    cdef Found found
    cdef size_t place, kept
    cdef bint has_begun = False, has_ended = False, takes_all = destinations is None
    try:
        for host, port in set(destinations or ()):
            if not insert(&wanted, int.from_bytes(host, "big") << 16 | port, <void*>1):
                raise MemoryError
        for block in blocks:
            if isinstance(block, Found):
                found, kept = block, (<Found>block).position
                for place in range(found.position, found.count):
                    has_begun |= found.items[place].time_ns >= start_ns
                    if has_ended := found.items[place].time_ns >= end_ns:
                        break
                    if has_begun and (takes_all or lookup(&wanted, found.items[place].destination) != NULL):
                        found.items[kept] = found.items[place]
                        kept += 1
                found.count = kept
                yield found
            else:
                for datagram in block:
                    has_begun |= datagram.time_ns >= start_ns
                    if has_ended := datagram.time_ns >= end_ns:
                        break
                    if has_begun and (takes_all or datagram.destination in destinations):
                        yield [datagram]
            if has_ended:
                return
    finally:
        free(wanted.entries)


def latest_in(Found found not None):
    """The latest time among the datagrams that are left, or 0."""
    cdef int64_t latest_ns = 0
    for place in range(found.position, found.count):
        latest_ns = max(latest_ns, found.items[place].time_ns)
    return latest_ns


def census(datagrams, end_of_day):
    """For the datagrams of one capture: each day's first time, and its destinations. A day never comes back."""
    cdef IdMap seen = IdMap(NULL, 0, 0)
    cdef Found found
    cdef const Udp* udp
    cdef int64_t day_end_ns = -(1 << 62)
    days = []
    try:
        for found in (block for block in blocks_of(datagrams) if isinstance(block, Found)):
            for place in range(found.position, found.count):
                udp = &found.items[place]
                if udp.time_ns >= day_end_ns:
                    free(seen.entries)
                    seen, day_end_ns = IdMap(NULL, 0, 0), end_of_day(udp.time_ns)
                    days.append((udp.time_ns, []))
                if lookup(&seen, udp.destination) == NULL:
                    if not insert(&seen, udp.destination, <void*>1):
                        raise MemoryError
                    host = (<object>(udp.destination >> 16)).to_bytes(4, "big")
                    days[len(days) - 1][1].append(Address(host, udp.destination & 0xFFFF))
        return days
    finally:
        free(seen.entries)
