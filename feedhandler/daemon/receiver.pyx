"""Drains the sockets into the engine, in the order of the kernel's timestamps. It makes no Python object."""

import os

from libc.errno cimport errno
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from posix.time cimport CLOCK_REALTIME, TIMER_ABSTIME, clock_gettime, itimerspec, timespec
from posix.uio cimport iovec
from posix.unistd cimport close

from feedhandler.core.basics cimport NEVER, SECOND_NS
from feedhandler.core.counters cimport MAX_CHANNELS
from feedhandler.core.engine cimport Engine, advance_to

cdef extern from "<sys/socket.h>" nogil:
    struct msghdr:
        iovec* msg_iov
        size_t msg_iovlen
        void* msg_control
        size_t msg_controllen
        int msg_flags

    struct mmsghdr:
        msghdr msg_hdr
        unsigned int msg_len

    struct cmsghdr:
        int cmsg_level
        int cmsg_type

    enum: MSG_DONTWAIT, MSG_TRUNC, SOL_SOCKET, SO_RCVBUFFORCE, SO_RXQ_OVFL, SO_TIMESTAMPNS
    cmsghdr* CMSG_FIRSTHDR(msghdr* message)
    cmsghdr* CMSG_NXTHDR(msghdr* message, cmsghdr* control)
    unsigned char* CMSG_DATA(cmsghdr* control)
    int recvmmsg(int socket, mmsghdr* messages, unsigned int count, int flags, timespec* timeout)

cdef extern from "<netinet/in.h>":
    enum: IP_MULTICAST_ALL

cdef extern from "<sys/epoll.h>" nogil:
    ctypedef union epoll_data_t:
        void* ptr

    struct epoll_event:
        uint32_t events
        epoll_data_t data

    enum: EPOLLIN, EPOLL_CLOEXEC, EPOLL_CTL_ADD, EPOLL_CTL_DEL
    int epoll_create1(int flags)
    int epoll_ctl(int epoll, int operation, int descriptor, epoll_event* event)
    int epoll_wait(int epoll, epoll_event* events, int capacity, int timeout_ms)

cdef extern from "<sys/timerfd.h>" nogil:
    enum: TFD_CLOEXEC, TFD_NONBLOCK
    int timerfd_create(int clock, int flags)
    int timerfd_settime(int timer, int flags, const itimerspec* new, itimerspec* old)

# Python's socket module lacks these, and their numbers differ by processor.
SOCKET_OPTIONS = {
    "SO_RCVBUFFORCE": SO_RCVBUFFORCE,
    "SO_RXQ_OVFL": SO_RXQ_OVFL,
    "SO_TIMESTAMPNS": SO_TIMESTAMPNS,
    "IP_MULTICAST_ALL": IP_MULTICAST_ALL,
}

cdef enum:
    BATCH = 32
    DATAGRAM_ROOM = 9024  # a jumbo frame's worth
    CONTROL_WORDS = 8  # a timestamp and a drop count
    MAX_LINES = 2 * MAX_CHANNELS
    MAX_ROUNDS = 16  # of reading in one poll(), after which the event loop gets a turn


# One service of one channel: a socket, and the batch last read from it.
cdef struct Line:
    int descriptor
    int channel
    int service
    int position
    int count
    int64_t times_ns[BATCH]
    mmsghdr headers[BATCH]
    iovec vectors[BATCH]
    uint64_t controls[BATCH][CONTROL_WORDS]
    uint8_t datagrams[BATCH][DATAGRAM_ROOM]


cdef inline int64_t nanoseconds(const timespec* time) noexcept nogil:
    return <int64_t>time.tv_sec * SECOND_NS + time.tv_nsec


cdef int checked(int result) except -1:
    if result < 0:
        raise OSError(errno, os.strerror(errno))
    return result


cdef class Receiver:
    """All sockets, and the engine's next deadline, make one descriptor for the event loop to wait on."""

    cdef Engine engine
    cdef dict lines
    cdef int epoll
    cdef int timer
    cdef int64_t timer_ns
    cdef int filled_count
    cdef Line* filled[MAX_LINES]
    cdef epoll_event ready[MAX_LINES + 1]

    def __cinit__(self):
        self.epoll = self.timer = -1

    def __init__(self, Engine engine):
        self.engine, self.lines, self.timer_ns = engine, {}, NEVER
        self.epoll = checked(epoll_create1(EPOLL_CLOEXEC))
        self.timer = checked(timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC | TFD_NONBLOCK))
        self.watch(self.timer, NULL)

    def __del__(self):
        for descriptor in list(self.lines or ()):
            free(<Line*><size_t>self.lines.pop(descriptor))
        close(self.epoll)
        close(self.timer)

    def fileno(self):
        return self.epoll

    def add(self, int descriptor, int channel, int service):
        cdef Line* line
        cdef int index
        self.engine.channel_at(channel, service)
        if len(self.lines) == MAX_LINES:
            raise ValueError(f"a receiver takes at most {MAX_LINES} sockets")
        line = <Line*>calloc(1, sizeof(Line))
        if line == NULL:
            raise MemoryError
        self.lines[descriptor] = <size_t>line
        line.descriptor, line.channel, line.service = descriptor, channel, service
        for index in range(BATCH):
            line.vectors[index].iov_base, line.vectors[index].iov_len = &line.datagrams[index][0], DATAGRAM_ROOM
            line.headers[index].msg_hdr.msg_iov, line.headers[index].msg_hdr.msg_iovlen = &line.vectors[index], 1
            line.headers[index].msg_hdr.msg_control = &line.controls[index][0]
            line.headers[index].msg_hdr.msg_controllen = sizeof(line.controls[index])
        self.watch(descriptor, line)

    def remove(self, int descriptor):
        """Call it before the socket is closed, and before its channel leaves the engine."""
        self.deliver(NEVER, 0)
        checked(epoll_ctl(self.epoll, EPOLL_CTL_DEL, descriptor, NULL))
        free(<Line*><size_t>self.lines.pop(descriptor))

    def poll(self):
        cdef timespec time
        cdef int64_t now_ns, horizon_ns
        for _ in range(MAX_ROUNDS):
            # The clock is read first: whatever came before this moment is in a socket that is read next.
            clock_gettime(CLOCK_REALTIME, &time)
            now_ns = nanoseconds(&time)
            horizon_ns = self.read_sockets(now_ns)
            self.deliver(horizon_ns, now_ns)
            if horizon_ns == NEVER:
                advance_to(self.engine, now_ns)
                self.set_timer(self.engine.clock.deadline_ns, now_ns)
                return
        self.set_timer(1, now_ns)

    cdef void watch(self, int descriptor, Line* line) except *:
        cdef epoll_event event
        event.events, event.data.ptr = EPOLLIN, line
        checked(epoll_ctl(self.epoll, EPOLL_CTL_ADD, descriptor, &event))

    cdef int64_t read_sockets(self, int64_t now_ns) noexcept nogil:
        """Returns the time up to which every socket has been read: NEVER if all are empty."""
        cdef int64_t horizon_ns = NEVER
        cdef int ready_count = epoll_wait(self.epoll, self.ready, MAX_LINES + 1, 0)
        cdef Line* line
        cdef int index
        if ready_count < 0:
            return 0
        for index in range(ready_count):
            line = <Line*>self.ready[index].data.ptr
            if line == NULL:
                continue
            if line.position == line.count:
                self.read_batch(line, now_ns)
                if line.count < BATCH:
                    continue
            horizon_ns = min(horizon_ns, line.times_ns[line.count - 1])
        return horizon_ns

    cdef void read_batch(self, Line* line, int64_t now_ns) noexcept nogil:
        cdef msghdr* header
        cdef cmsghdr* control
        cdef timespec time
        cdef uint32_t drops
        cdef int index
        line.position, line.count = 0, max(0, recvmmsg(line.descriptor, line.headers, BATCH, MSG_DONTWAIT, NULL))
        for index in range(line.count):
            header = &line.headers[index].msg_hdr
            line.times_ns[index] = now_ns
            control = CMSG_FIRSTHDR(header)
            while control != NULL:
                if control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_TIMESTAMPNS:
                    line.times_ns[index] = nanoseconds(<timespec*>memcpy(&time, CMSG_DATA(control), sizeof(time)))
                elif control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_RXQ_OVFL:
                    memcpy(&drops, CMSG_DATA(control), sizeof(drops))
                    self.engine.channels[line.channel].slot.services[line.service].kernel_drops = drops
                control = CMSG_NXTHDR(header, control)
            header.msg_controllen = sizeof(line.controls[index])
        if line.count:
            self.filled[self.filled_count] = line
            self.filled_count += 1

    cdef void deliver(self, int64_t horizon_ns, int64_t now_ns) noexcept nogil:
        cdef Line* line
        cdef const uint8_t* data
        cdef int64_t time_ns
        cdef int index, oldest
        while self.filled_count:
            oldest, time_ns = 0, NEVER
            for index in range(self.filled_count):
                line = self.filled[index]
                if line.times_ns[line.position] < time_ns:
                    oldest, time_ns = index, line.times_ns[line.position]
            if time_ns > horizon_ns:
                return
            line = self.filled[oldest]
            data = line.datagrams[line.position]
            if line.headers[line.position].msg_hdr.msg_flags & MSG_TRUNC:
                data = NULL
            advance_to(self.engine, min(time_ns, now_ns))
            self.engine.take(line.channel, line.service, data, line.headers[line.position].msg_len, time_ns)
            line.position += 1
            if line.position == line.count:
                self.filled_count -= 1
                self.filled[oldest] = self.filled[self.filled_count]

    cdef void set_timer(self, int64_t time_ns, int64_t now_ns) noexcept nogil:
        """A timer that fires too early does no harm, so it is moved only to an earlier time, or once it is due."""
        cdef itimerspec setting = itimerspec(timespec(0, 0), timespec(0, 0))
        if time_ns < self.timer_ns or self.timer_ns <= now_ns:
            if time_ns != NEVER:
                setting.it_value = timespec(time_ns // SECOND_NS, time_ns % SECOND_NS)
            timerfd_settime(self.timer, TIMER_ABSTIME, &setting, NULL)
            self.timer_ns = time_ns
