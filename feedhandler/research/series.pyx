"""The loops over columns for which NumPy has no function."""

cimport cython
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free

from feedhandler.base.idmap cimport IdEntry, IdMap, entry_for, insert

import numpy as np

cdef enum:
    MAX_FEEDS = 16


def overlaps(
    const int64_t[:, ::1] periods, const int64_t[:] feeds, const int64_t[:] keys, const int64_t[:] from_ns,
    const int64_t[:] before_ns,
):
    """For each row, whether a period of its feed and key ends from one time on, and starts before the other.

    A period is feed, key, start and end, and they are sorted by feed, key and end. Those of one key do not nest.
    """
    cdef Py_ssize_t row, low, high, middle
    cdef const int64_t* period
    if not (len(feeds) == len(keys) == len(from_ns) == len(before_ns)) or periods.shape[1] != 4:
        raise ValueError("the columns do not fit each other")
    result = np.zeros(len(keys), bool)
    cdef uint8_t[::1] found = result.view(np.uint8)
    for row in range(keys.shape[0] if periods.shape[0] else 0):
        low, high = 0, periods.shape[0]
        while low < high:
            middle = (low + high) // 2
            period = &periods[middle, 0]
            if (
                period[0] < feeds[row] if period[0] != feeds[row]
                else period[1] < keys[row] if period[1] != keys[row]
                else period[3] < from_ns[row]
            ):
                low = middle + 1
            else:
                high = middle
        if low < periods.shape[0]:
            period = &periods[low, 0]
            found[row] = period[0] == feeds[row] and period[1] == keys[row] and period[2] < before_ns[row]
    return result


@cython.final
cdef class Latest:
    """A positive number for each instrument and feed."""

    cdef IdMap[MAX_FEEDS] numbers

    def __dealloc__(self):
        for feed in range(MAX_FEEDS):
            free(self.numbers[feed].entries)

    def exchange(self, const int64_t[:] feeds, const int64_t[:] security_ids, const int64_t[:] numbers):
        """Keeps each row's number, and gives the one that it replaces, or 0."""
        cdef Py_ssize_t row
        cdef IdMap* kept
        cdef IdEntry* entry
        if not len(feeds) == len(security_ids) == len(numbers):
            raise ValueError("the columns do not fit each other")
        result = np.empty(len(numbers), np.int64)
        cdef int64_t[::1] earlier = result
        for row in range(numbers.shape[0]):
            kept = &self.numbers[feeds[row] & (MAX_FEEDS - 1)]
            entry = entry_for(kept, security_ids[row]) if kept.count else NULL
            earlier[row] = <size_t>entry.value if entry != NULL else 0
            if earlier[row]:
                entry.value = <void*><size_t>max(numbers[row], 1)
            elif not insert(kept, security_ids[row], <void*><size_t>max(numbers[row], 1)):
                raise MemoryError
        return result


def places_before(const int64_t[:, ::1] trades, const int64_t[:, ::1] changes):
    """Before which change each trade belongs. Both have the columns time, feed, product and seq, and rising times.

    Within one time, a trade precedes its product's first change of that number or a later one, and the next trade.
    """
    cdef Py_ssize_t trade, place
    cdef Py_ssize_t start = changes.shape[0]
    cdef Py_ssize_t bound = changes.shape[0]
    if trades.shape[1] != 4 or changes.shape[1] != 4:
        raise ValueError("the columns do not fit each other")
    result = np.empty(trades.shape[0], np.int64)
    cdef int64_t[::1] places = result
    for trade in range(trades.shape[0] - 1, -1, -1):
        while start and changes[start - 1, 0] >= trades[trade, 0]:
            start -= 1
        place = start
        while place < bound and changes[place, 0] == trades[trade, 0] and not (
            changes[place, 1] == trades[trade, 1]
            and changes[place, 2] == trades[trade, 2]
            and changes[place, 3] >= trades[trade, 3]
        ):
            place += 1
        places[trade] = bound = place
    return result
