"""Drains the sockets into the engine, in the order of the kernel's timestamps. It makes no Python object."""

import os

from libc.errno cimport errno
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, TIMER_ABSTIME, clock_gettime, itimerspec, timespec
from posix.uio cimport iovec
from posix.unistd cimport close, read

from feedhandler.base.basics cimport NEVER, SECOND_NS, host_time_ns, padded
from feedhandler.engine.engine cimport Engine, advance_to
from feedhandler.region.counters cimport MAX_CHANNELS, ServiceCounters, observe
from feedhandler.region.region cimport Event, Region, begin_event, commit_event, mark_alive

cdef extern from "<sys/socket.h>" nogil:
    struct msghdr:
        void* msg_name
        unsigned int msg_namelen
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

    enum: MSG_DONTWAIT, MSG_TRUNC, SOL_SOCKET, SO_RCVBUFFORCE, SO_RXQ_OVFL, SO_TIMESTAMPING, SO_TIMESTAMPNS
    cmsghdr* CMSG_FIRSTHDR(msghdr* message)
    cmsghdr* CMSG_NXTHDR(msghdr* message, cmsghdr* control)
    unsigned char* CMSG_DATA(cmsghdr* control)
    int recvmmsg(int socket, mmsghdr* messages, unsigned int count, int flags, timespec* timeout)

cdef extern from "<netinet/in.h>" nogil:
    struct in_addr:
        uint32_t s_addr

    struct sockaddr_in:
        in_addr sin_addr

    enum: IP_MULTICAST_ALL
    uint32_t ntohl(uint32_t number)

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
    "SO_TIMESTAMPING": SO_TIMESTAMPING,
    "SO_TIMESTAMPNS": SO_TIMESTAMPNS,
    "IP_MULTICAST_ALL": IP_MULTICAST_ALL,
}

cdef enum:
    BATCH = 32
    DATAGRAM_ROOM = 9024  # a jumbo frame's worth
    CONTROL_WORDS = 16  # two kinds of timestamp and a drop count
    MAX_LINES = 2 * MAX_CHANNELS
    MAX_SOURCES = 64
    MAX_ROUNDS = 16  # of reading in one poll(), after which the event loop gets a turn
    PULSE_NS = SECOND_NS // 10
    MAX_CARD_LEAD_NS = SECOND_NS // 10  # beyond this, the card's clock is not in step with the host's

cpdef enum TapType:
    MARKET_DATA = 1
    REFERENCE_DATA = 3
    CLOCK = 4


# One service of one channel: a socket, and the batch last read from it.
cdef struct Line:
    int descriptor
    int channel
    int service
    int position
    int count
    int tap_type  # or 0
    uint32_t drops  # the socket's own count
    uint64_t read_in_round
    ServiceCounters* counters
    int64_t times_ns[BATCH]
    int64_t card_leads_ns[BATCH]
    mmsghdr headers[BATCH]
    iovec vectors[BATCH]
    sockaddr_in senders[BATCH]
    uint64_t controls[BATCH][CONTROL_WORDS]
    uint8_t datagrams[BATCH][DATAGRAM_ROOM]


cdef inline int64_t nanoseconds(const void* place) noexcept nogil:
    cdef timespec time
    memcpy(&time, place, sizeof(time))
    return <int64_t>time.tv_sec * SECOND_NS + time.tv_nsec


cdef inline int64_t read_clock(int clock) noexcept nogil:
    cdef timespec time
    clock_gettime(clock, &time)
    return nanoseconds(&time)


cdef int checked(int result) except -1:
    if result < 0:
        raise OSError(errno, os.strerror(errno))
    return result


cdef class Receiver:
    """All sockets, and the engine's next deadline, make one descriptor for the event loop to wait on.

    The tap is a ring that gets a copy of datagrams for the service process; daemon/tap.py reads it.
    """

    cdef Engine engine
    cdef Region tap
    cdef dict lines
    cdef int epoll
    cdef int timer
    cdef int pulse
    cdef int64_t timer_ns
    cdef int64_t polled_ns
    cdef public uint32_t commands_obeyed
    cdef uint64_t tapped
    cdef uint64_t round
    cdef bint is_called
    cdef int source_count
    cdef uint32_t source_networks[MAX_SOURCES]
    cdef uint32_t source_masks[MAX_SOURCES]
    cdef int filled_count
    cdef Line* filled[MAX_LINES]
    cdef epoll_event ready[MAX_LINES + 3]

    def __cinit__(self):
        self.epoll = self.timer = self.pulse = -1

    def __init__(self, Engine engine, Region tap=None, sources=()):
        """With `sources`, IPv4 networks, a datagram from elsewhere is only counted."""
        cdef itimerspec beat = itimerspec(timespec(0, PULSE_NS), timespec(0, PULSE_NS))
        self.engine, self.tap, self.lines, self.timer_ns = engine, tap, {}, NEVER
        if len(sources) > MAX_SOURCES:
            raise ValueError(f"a receiver takes at most {MAX_SOURCES} sources")
        for network in sources:
            self.source_networks[self.source_count] = int(network.network_address)
            self.source_masks[self.source_count] = int(network.netmask)
            self.source_count += 1
        self.epoll = checked(epoll_create1(EPOLL_CLOEXEC))
        self.timer = checked(timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC | TFD_NONBLOCK))
        self.pulse = checked(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK))
        checked(timerfd_settime(self.pulse, 0, &beat, NULL))
        self.watch(self.timer, &self.timer)
        self.watch(self.pulse, &self.pulse)

    def __del__(self):
        for descriptor in list(self.lines or ()):
            free(<Line*><size_t>self.lines.pop(descriptor))
        close(self.epoll)
        close(self.timer)
        close(self.pulse)

    @property
    def advanced_to_ns(self):
        return host_time_ns(&self.engine.clock)

    def fileno(self):
        return self.epoll

    def expect(self, int channel, int service):
        """From now on, silence on this service has an age."""
        cdef ServiceCounters* counters = &self.engine.channel_at(channel, service).slot.services[service]
        if counters.heard_ns == 0:
            counters.heard_ns = read_clock(CLOCK_REALTIME)

    def add(self, int descriptor, int channel, int service, int tap_type=0):
        cdef Line* line
        cdef int index
        self.expect(channel, service)
        if len(self.lines) == MAX_LINES:
            raise ValueError(f"a receiver takes at most {MAX_LINES} sockets")
        line = <Line*>calloc(1, sizeof(Line))
        if line == NULL:
            raise MemoryError
        self.lines[descriptor] = <size_t>line
        line.descriptor, line.channel, line.service = descriptor, channel, service
        line.tap_type = 0 if self.tap is None else tap_type
        line.counters = &self.engine.channels[channel].slot.services[service]
        line.counters.is_joined = True
        for index in range(BATCH):
            line.vectors[index].iov_base, line.vectors[index].iov_len = &line.datagrams[index][0], DATAGRAM_ROOM
            line.headers[index].msg_hdr.msg_iov, line.headers[index].msg_hdr.msg_iovlen = &line.vectors[index], 1
            line.headers[index].msg_hdr.msg_control = &line.controls[index][0]
            line.headers[index].msg_hdr.msg_controllen = sizeof(line.controls[index])
            if self.source_count:
                line.headers[index].msg_hdr.msg_name = &line.senders[index]
                line.headers[index].msg_hdr.msg_namelen = sizeof(sockaddr_in)
        self.watch(descriptor, line)

    def remove(self, int descriptor):
        """Call it before the socket is closed, and before its channel leaves the engine."""
        cdef Line* line = <Line*><size_t>self.lines[descriptor]
        self.round += 1
        self.deliver(NEVER, 0)
        checked(epoll_ctl(self.epoll, EPOLL_CTL_DEL, descriptor, NULL))
        line.counters.is_joined = False
        del self.lines[descriptor]
        free(line)

    def poll(self):
        self.drain()

    def finish(self):
        self.drain()
        self.tell_time()

    def spin(self, int commands):
        """Polls without sleeping, until that descriptor can be read."""
        self.is_called = False
        self.watch(commands, &self.is_called)
        with nogil:
            while not self.is_called:
                self.drain()
        checked(epoll_ctl(self.epoll, EPOLL_CTL_DEL, commands, NULL))

    cdef void drain(self) noexcept nogil:
        cdef int64_t now_ns, horizon_ns
        for _ in range(MAX_ROUNDS):
            # The clock is read first: whatever came before this moment is in a socket that is read next.
            now_ns = read_clock(CLOCK_REALTIME)
            self.round += 1
            horizon_ns = self.read_sockets(now_ns)
            self.deliver(horizon_ns, now_ns)
            if horizon_ns == NEVER and self.filled_count == 0:
                # A datagram that came during this round is no sign that the clock has stepped back.
                if not self.polled_ns <= now_ns < host_time_ns(&self.engine.clock):
                    advance_to(self.engine, now_ns)
                self.polled_ns = now_ns
                self.set_timer(self.deadline_ns(), now_ns)
                return
        self.set_timer(1, now_ns)

    cdef inline int64_t deadline_ns(self) noexcept nogil:
        """On the host's clock."""
        cdef int64_t deadline_ns = self.engine.clock.deadline_ns
        return NEVER if deadline_ns == NEVER else deadline_ns - self.engine.clock.ahead_ns

    cdef void watch(self, int descriptor, void* tag) except *:
        cdef epoll_event event
        event.events, event.data.ptr = EPOLLIN, tag
        checked(epoll_ctl(self.epoll, EPOLL_CTL_ADD, descriptor, &event))

    cdef int64_t read_sockets(self, int64_t now_ns) noexcept nogil:
        """Returns the time up to which every socket has been read: NEVER if all are empty."""
        cdef int64_t horizon_ns = NEVER
        cdef int ready_count = epoll_wait(self.epoll, self.ready, MAX_LINES + 3, 0)
        cdef uint64_t beats
        cdef void* tag
        cdef Line* line
        cdef int index
        if ready_count < 0:
            return 0
        for index in range(ready_count):
            tag = self.ready[index].data.ptr
            if tag == &self.is_called:
                self.is_called = True
            elif tag == &self.pulse:
                if read(self.pulse, &beats, sizeof(beats)) > 0:
                    mark_alive(self.engine.region, read_clock(CLOCK_MONOTONIC))
                    self.tell_time()
            elif tag != &self.timer:
                line = <Line*>tag
                if line.position < line.count or self.read_batch(line, now_ns) == BATCH:
                    horizon_ns = min(horizon_ns, line.times_ns[line.count - 1])
        return horizon_ns

    cdef int read_batch(self, Line* line, int64_t now_ns) noexcept nogil:
        cdef int index
        line.position, line.count = 0, max(0, recvmmsg(line.descriptor, line.headers, BATCH, MSG_DONTWAIT, NULL))
        line.read_in_round = self.round
        for index in range(line.count):
            read_controls(line, index, now_ns)
        if line.count:
            self.filled[self.filled_count] = line
            self.filled_count += 1
        return line.count

    cdef void deliver(self, int64_t horizon_ns, int64_t now_ns) noexcept nogil:
        cdef Line* line
        cdef int64_t time_ns
        cdef int index, oldest
        while self.filled_count:
            oldest, time_ns = 0, NEVER
            for index in range(self.filled_count):
                line = self.filled[index]
                if line.times_ns[line.position] < time_ns:
                    oldest, time_ns = index, line.times_ns[line.position]
            line = self.filled[oldest]
            if time_ns > horizon_ns:
                return
            # A timer fell due while this round read the sockets. What it waits for may have come since.
            if now_ns < self.deadline_ns() <= time_ns and line.read_in_round == self.round:
                return
            if self.source_count and not self.is_known(ntohl(line.senders[line.position].sin_addr.s_addr)):
                line.counters.foreign += 1
            else:
                self.hand_over(line, time_ns)
            line.position += 1
            if line.position == line.count:
                self.filled_count -= 1
                self.filled[oldest] = self.filled[self.filled_count]

    cdef inline void hand_over(self, Line* line, int64_t time_ns) noexcept nogil:
        cdef const mmsghdr* header = &line.headers[line.position]
        cdef const uint8_t* data = line.datagrams[line.position]
        cdef bint is_cut = header.msg_hdr.msg_flags & MSG_TRUNC != 0
        cdef int64_t handled_ns = 0
        cdef uint64_t head
        cdef Event* copy
        advance_to(self.engine, time_ns)
        head = self.engine.region.head
        self.engine.card_lead_ns = line.card_leads_ns[line.position]
        self.engine.take(line.channel, line.service, <const uint8_t*>NULL if is_cut else data, header.msg_len, time_ns)
        if self.engine.region.head != head:
            handled_ns = read_clock(CLOCK_REALTIME)
            observe(&self.engine.region.header.engine.handling, max(0, handled_ns - time_ns))
        if line.tap_type:
            copy = self.begin_copy(line.tap_type, header.msg_len)
            copy.flags, copy.channel, copy.sender = is_cut, line.channel, line.service
            copy.exchange_time_ns = handled_ns  # the histogram is too coarse for the benchmarks
            memcpy(copy + 1, data, header.msg_len)
            commit_event(self.tap, copy)
            self.tapped += 1

    cdef inline Event* begin_copy(self, int type, uint32_t size) noexcept nogil:
        cdef Event* copy = begin_event(self.tap, sizeof(Event) + padded(size))
        copy.length, copy.type, copy.entry = sizeof(Event) + padded(size), type, size
        copy.product, copy.seq = self.commands_obeyed, self.tapped
        copy.receive_time_ns = host_time_ns(&self.engine.clock)
        return copy

    cdef void tell_time(self) noexcept nogil:
        if self.tap is not None:
            commit_event(self.tap, self.begin_copy(CLOCK, 0))

    cdef bint is_known(self, uint32_t source) noexcept nogil:
        cdef int index
        for index in range(self.source_count):
            if source & self.source_masks[index] == self.source_networks[index]:
                return True
        return False

    cdef void set_timer(self, int64_t time_ns, int64_t now_ns) noexcept nogil:
        """A timer that fires too early does no harm, so it is moved only to an earlier time, or once it is due."""
        cdef itimerspec setting = itimerspec(timespec(0, 0), timespec(0, 0))
        if time_ns < self.timer_ns or self.timer_ns <= now_ns:
            if time_ns != NEVER:
                setting.it_value = timespec(time_ns // SECOND_NS, time_ns % SECOND_NS)
            timerfd_settime(self.timer, TIMER_ABSTIME, &setting, NULL)
            self.timer_ns = time_ns


cdef inline void read_controls(Line* line, int index, int64_t now_ns) noexcept nogil:
    cdef msghdr* header = &line.headers[index].msg_hdr
    cdef cmsghdr* control = CMSG_FIRSTHDR(header)
    cdef int64_t card_ns = 0
    cdef uint32_t drops
    line.times_ns[index], line.card_leads_ns[index] = now_ns, 0
    while control != NULL:
        if control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_TIMESTAMPNS:
            line.times_ns[index] = nanoseconds(CMSG_DATA(control))
        elif control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_TIMESTAMPING:
            card_ns = nanoseconds(CMSG_DATA(control) + 2 * sizeof(timespec))  # struct scm_timestamping: the third
        elif control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_RXQ_OVFL:
            memcpy(&drops, CMSG_DATA(control), sizeof(drops))
            line.counters.kernel_drops += <uint32_t>(drops - line.drops)
            line.drops = drops
        control = CMSG_NXTHDR(header, control)
    if <uint64_t>(line.times_ns[index] - card_ns) < MAX_CARD_LEAD_NS:
        line.card_leads_ns[index] = line.times_ns[index] - card_ns
        line.counters.card_stamps += 1
    header.msg_controllen = sizeof(line.controls[index])
