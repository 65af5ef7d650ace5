"""A venue's local days and times of day as UTC."""

cimport cython
from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT

from datetime import date, datetime, timedelta

cdef int64_t HOUR_NS = 3600 * 1_000_000_000LL


@cython.final
cdef class Calendar:
    """Turns a venue's wall clock into UTC. Of an hour that comes twice, it takes the first."""

    def __init__(self, zone, day):
        self.zone, self.hours, self.last_hour = zone, {}, -1
        self.day, self.day_number = day, day.year * 10_000 + day.month * 100 + day.day

    cdef int64_t utc(self, int64_t day_number, int64_t clock_ns) except? -1:
        """`day_number` is YYYYMMDD. ABSENT if there is no such time."""
        if not (0 <= clock_ns < 24 * HOUR_NS and 19700102 <= day_number < 22000000):
            return ABSENT
        cdef int64_t hour = day_number * 24 + clock_ns // HOUR_NS
        if hour != self.last_hour:
            if hour not in self.hours:
                if (day := to_date(day_number)) is None:
                    return ABSENT
                start = datetime(day.year, day.month, day.day, hour % 24, tzinfo=self.zone)
                self.hours[hour] = int(start.timestamp()) * 10**9
            self.last_hour, self.last_ns = hour, self.hours[hour]
        return self.last_ns + clock_ns % HOUR_NS

    def at(self, clock_ns, day_number=None):
        """Of a time since midnight, by default today's. None if there is no such time."""
        if not 0 <= clock_ns < 24 * HOUR_NS:
            return None
        cdef int64_t time_ns = self.utc(day_number or self.day_number, clock_ns)
        return None if time_ns == ABSENT else time_ns

    cdef int64_t nearer(self, int64_t number) except? -1:
        """YYYYMMDD, or YYYYDDMM if that is nearer to today."""
        cdef int64_t swapped = number // 10_000 * 10_000 + number % 100 * 100 + number // 100 % 100
        if number == self.day_number:
            return number
        first, second = [abs(day - self.day) if day else timedelta.max for day in map(to_date, (number, swapped))]
        return swapped if second < first else number


def to_date(number):
    try:
        return date(number // 10_000, number // 100 % 100, number % 100)
    except (ValueError, OverflowError):
        return None
