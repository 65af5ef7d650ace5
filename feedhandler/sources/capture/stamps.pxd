# The time that a tap has put into a frame, in nanoseconds since 1970; or else NO_STAMP.

from libc.stdint cimport int16_t, int64_t, uint8_t
from libc.stdlib cimport llabs

from feedhandler.base.basics cimport SECOND_NS
from feedhandler.sources.capture.wrappings cimport number_at, word_at

cdef enum:
    NO_STAMP = -1
    DAMAGED_ON_THE_WIRE = -2
    TAI_LEAD_S = 37  # since 2017
    TRAILER_SIZE = 12
    CHECKSUM_SIZE = 4
    MAX_CLOCK_ERROR_S = 30 * 86400


cdef inline int64_t arista_time_ns(const uint8_t* header, int64_t captured_ns) noexcept nogil:
    if header == NULL:
        return NO_STAMP
    cdef int64_t captured_s = captured_ns // SECOND_NS, seconds, nanoseconds
    if header[3] >> 4 == 1:
        seconds, nanoseconds = word_at(header + 4), word_at(header + 8)
    else:  # 16 bits of seconds repeat after 18 hours, so the capture's clock gives the rest
        seconds, nanoseconds = captured_s + <int16_t>(number_at(header + 4) - captured_s), word_at(header + 6)
    # A switch also says TAI when its clock was set to UTC, so the capture's clock must bear it out.
    if header[2] == 0 and llabs(seconds - TAI_LEAD_S - captured_s) < llabs(seconds - captured_s) < 2 * TAI_LEAD_S:
        seconds -= TAI_LEAD_S
    return seconds * SECOND_NS + nanoseconds if seconds >= 0 and nanoseconds < SECOND_NS else NO_STAMP


cdef inline int64_t metamako_time_ns(const uint8_t* start, const uint8_t* end, int64_t captured_ns) noexcept nogil:
    """From what follows the datagram: the first checksum, extensions, seconds, nanoseconds, flags, device and port.

    A new checksum comes last, unless the network card has removed it. Nothing marks the trailer but a likely time.
    """
    cdef const uint8_t* trailer
    cdef int64_t seconds, nanoseconds
    cdef int checksums
    for checksums in range(2):
        if end - start < CHECKSUM_SIZE + TRAILER_SIZE + checksums * CHECKSUM_SIZE:
            break
        trailer = end - TRAILER_SIZE - checksums * CHECKSUM_SIZE
        seconds, nanoseconds = word_at(trailer), word_at(trailer + 4)
        if nanoseconds < SECOND_NS and llabs(seconds - captured_ns // SECOND_NS) <= MAX_CLOCK_ERROR_S:
            return seconds * SECOND_NS + nanoseconds if trailer[8] & 1 else DAMAGED_ON_THE_WIRE
    return NO_STAMP
