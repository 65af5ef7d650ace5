"""Drains sockets and rings into the engine, in the order of the kernel's timestamps. It makes no Python object."""

import os

from libc.errno cimport errno
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, TIMER_ABSTIME, clock_gettime, itimerspec, timespec
from posix.unistd cimport close, read

from feedhandler.base.basics cimport NEVER, SECOND_NS, host_time_ns, padded
from feedhandler.daemon.inlets cimport Arrival, Inlet, Line, SocketInlet, counters_of
from feedhandler.daemon.packet_ring cimport PacketRing
from feedhandler.engine.engine cimport Engine, advance_to
from feedhandler.engine.lookahead cimport MAX_AHEAD, look_ahead
from feedhandler.engine.model cimport Inbound
from feedhandler.region.counters cimport MAX_CHANNELS, ServiceCounters, observe
from feedhandler.region.region cimport Event, Region, begin_event, commit_event, mark_alive

cdef extern from "<sys/socket.h>" nogil:
    ctypedef unsigned int socklen_t
    enum: AF_PACKET, SOL_SOCKET, SO_DOMAIN, SO_ERROR
    enum: SO_ATTACH_FILTER, SO_RCVBUFFORCE, SO_RXQ_OVFL, SO_TIMESTAMPING, SO_TIMESTAMPNS
    int getsockopt(int socket, int level, int name, void* value, socklen_t* size)

cdef extern from "<netinet/in.h>" nogil:
    enum: IP_MULTICAST_ALL

cdef extern from "<sys/epoll.h>" nogil:
    ctypedef union epoll_data_t:
        void* ptr

    struct epoll_event:
        uint32_t events
        epoll_data_t data

    enum: EPOLLERR, EPOLLIN, EPOLL_CLOEXEC, EPOLL_CTL_ADD, EPOLL_CTL_DEL
    int epoll_create1(int flags)
    int epoll_ctl(int epoll, int operation, int descriptor, epoll_event* event)
    int epoll_wait(int epoll, epoll_event* events, int capacity, int timeout_ms)

cdef extern from "<sys/timerfd.h>" nogil:
    enum: TFD_CLOEXEC, TFD_NONBLOCK
    int timerfd_create(int clock, int flags)
    int timerfd_settime(int timer, int flags, const itimerspec* new, itimerspec* old)

# Python's socket module lacks these, and their numbers differ by processor.
SOCKET_OPTIONS = {
    "SO_ATTACH_FILTER": SO_ATTACH_FILTER,
    "SO_RCVBUFFORCE": SO_RCVBUFFORCE,
    "SO_RXQ_OVFL": SO_RXQ_OVFL,
    "SO_TIMESTAMPING": SO_TIMESTAMPING,
    "SO_TIMESTAMPNS": SO_TIMESTAMPNS,
    "IP_MULTICAST_ALL": IP_MULTICAST_ALL,
}

cdef enum:
    MAX_LINES = 2 * MAX_CHANNELS
    MAX_SOURCES = 64
    MAX_ROUNDS = 16  # of reading in one poll(), after which the event loop gets a turn
    PULSE_NS = SECOND_NS // 10
    LOOK_NS = 200000  # while spinning, between two looks for the pulse and for commands
    MAX_ASKED_SOCKETS = 4  # with more, one epoll_wait takes less time than asking each

cpdef enum TapType:
    MARKET_DATA = 1
    REFERENCE_DATA = 3
    CLOCK = 4


cdef inline int64_t read_clock(int clock) noexcept nogil:
    cdef timespec time
    clock_gettime(clock, &time)
    return <int64_t>time.tv_sec * SECOND_NS + time.tv_nsec


cdef inline int socket_option(int descriptor, int name) noexcept nogil:
    cdef int value = 0
    cdef socklen_t size = sizeof(value)
    getsockopt(descriptor, SOL_SOCKET, name, &value, &size)
    return value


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
    cdef dict lines  # each descriptor's line and inlet
    cdef dict inlets  # by inode, since all lines of a ring have the same socket
    cdef object ring_size
    cdef bint spins
    cdef bint needs_epoll  # in every round
    cdef int64_t looked_ns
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
    cdef void* filled[MAX_LINES]
    cdef int asked_count
    cdef void* asked[MAX_LINES]
    cdef int batch_size
    cdef Inbound batch[MAX_AHEAD]
    cdef const Arrival* batch_arrivals[MAX_AHEAD]
    cdef epoll_event ready[MAX_LINES + 3]

    def __cinit__(self):
        self.epoll = self.timer = self.pulse = -1

    def __init__(self, Engine engine, Region tap=None, sources=(), ring_size=0, bint spins=False):
        """With `sources`, IPv4 networks, a datagram from elsewhere is only counted.

        One that `spins` wakes no event loop, which spares the kernel that work for each datagram.
        """
        cdef itimerspec beat = itimerspec(timespec(0, PULSE_NS), timespec(0, PULSE_NS))
        self.engine, self.tap, self.lines, self.timer_ns = engine, tap, {}, NEVER
        self.inlets, self.ring_size, self.spins, self.needs_epoll = {}, ring_size, spins, not spins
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

    def add(self, int descriptor, int channel, int service, int tap_type=0, address=None):
        """A UDP socket; or a packet ring's, of which the line takes what is sent to `address`."""
        cdef Line line = Line()
        cdef Inlet inlet
        self.expect(channel, service)
        if len(self.lines) == MAX_LINES:
            raise ValueError(f"a receiver takes at most {MAX_LINES} sockets")
        line.channel, line.service, line.tap_type = channel, service, 0 if self.tap is None else tap_type
        line.counters = &self.engine.channels[channel].slot.services[service]
        inode = os.fstat(descriptor).st_ino
        if socket_option(descriptor, SO_DOMAIN) == AF_PACKET:
            inlet = self.inlets.get(inode) or PacketRing(descriptor, self.ring_size)
            (<PacketRing>inlet).add_line(address, line)
        else:
            inlet = SocketInlet(descriptor, line, self.source_count)
        self.lines[descriptor], self.inlets[inode] = (line, inlet), inlet
        line.counters.is_joined = True
        self.arrange()

    def remove(self, int descriptor):
        """Call it before the socket is closed, and before its channel leaves the engine."""
        cdef Line line
        cdef Inlet inlet
        self.round += 1
        self.deliver(NEVER, 0)
        line, inlet = self.lines.pop(descriptor)
        line.counters.is_joined = False
        if inlet.is_ring:
            (<PacketRing>inlet).remove_line(line)
        if not inlet.is_ring or not (<PacketRing>inlet).lines:
            self.set_watched(inlet, False)
            self.inlets = {inode: each for inode, each in self.inlets.items() if each is not inlet}
        self.arrange()

    cdef void arrange(self) except *:
        """Which inlets are asked in every round, and which only when epoll names them."""
        cdef Inlet inlet
        cdef int sockets = 0
        for inlet in self.inlets.values():
            sockets += not inlet.is_ring
        self.needs_epoll, self.asked_count = not self.spins or sockets > MAX_ASKED_SOCKETS, 0
        for inlet in self.inlets.values():
            inlet.is_asked = inlet.is_ring or not self.needs_epoll
            self.set_watched(inlet, not (self.spins and inlet.is_asked))
            if inlet.is_asked:
                self.asked[self.asked_count] = <void*>inlet
                self.asked_count += 1

    cdef void set_watched(self, Inlet inlet, bint is_watched) except *:
        if is_watched and not inlet.is_watched:
            self.watch(inlet.descriptor, <void*>inlet)
        elif inlet.is_watched and not is_watched:
            checked(epoll_ctl(self.epoll, EPOLL_CTL_DEL, inlet.descriptor, NULL))
        inlet.is_watched = is_watched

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
            horizon_ns = self.read_inlets(now_ns)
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

    cdef inline int64_t read_inlets(self, int64_t now_ns) noexcept nogil:
        """Returns the time up to which every inlet has been read: NEVER if all are empty."""
        cdef int64_t horizon_ns = NEVER
        cdef int index
        if self.needs_epoll or <uint64_t>(now_ns - self.looked_ns) >= LOOK_NS:
            self.looked_ns, horizon_ns = now_ns, self.read_ready(now_ns)
        for index in range(self.asked_count):
            horizon_ns = min(horizon_ns, self.read_batch(<Inlet>self.asked[index], now_ns))
        return horizon_ns

    cdef int64_t read_ready(self, int64_t now_ns) noexcept nogil:
        cdef int64_t horizon_ns = NEVER
        cdef int ready_count = epoll_wait(self.epoll, self.ready, MAX_LINES + 3, 0)
        cdef void* tag
        cdef int index
        if ready_count < 0:
            return 0
        for index in range(ready_count):
            tag = self.ready[index].data.ptr
            if tag == &self.is_called:
                self.is_called = True
            elif tag == &self.pulse:
                self.beat()
            elif tag == &self.timer:
                continue
            elif not (<Inlet>tag).is_asked:
                horizon_ns = min(horizon_ns, self.read_batch(<Inlet>tag, now_ns))
            elif self.ready[index].events & EPOLLERR:  # its interface went down; epoll says so until that is read
                socket_option((<Inlet>tag).descriptor, SO_ERROR)
        return horizon_ns

    cdef void beat(self) noexcept nogil:
        cdef uint64_t beats
        cdef int index
        if read(self.pulse, &beats, sizeof(beats)) > 0:
            mark_alive(self.engine.region, read_clock(CLOCK_MONOTONIC))
            self.tell_time()
            for index in range(self.asked_count):
                (<Inlet>self.asked[index]).beat()

    cdef inline int64_t read_batch(self, Inlet inlet, int64_t now_ns) noexcept nogil:
        """Returns the time up to which it has been read."""
        if inlet.position < inlet.count:
            return inlet.latest_ns
        cdef bint has_more = inlet.read(now_ns)
        inlet.position, inlet.read_in_round = 0, self.round
        if inlet.count:
            self.filled[self.filled_count] = <void*>inlet
            self.filled_count += 1
        return inlet.latest_ns if has_more else NEVER

    cdef void deliver(self, int64_t horizon_ns, int64_t now_ns) noexcept nogil:
        """Batches only what has been read already: no datagram waits for another."""
        cdef int were_filled = self.filled_count
        cdef const Arrival* arrival
        cdef int64_t time_ns
        cdef void* inlet
        cdef int index, oldest
        while self.filled_count:
            oldest, time_ns = 0, next_of(<Inlet>self.filled[0]).inbound.time_ns
            for index in range(1, self.filled_count):
                if next_of(<Inlet>self.filled[index]).inbound.time_ns < time_ns:
                    oldest, time_ns = index, next_of(<Inlet>self.filled[index]).inbound.time_ns
            inlet = self.filled[oldest]
            if time_ns > horizon_ns:
                break
            if time_ns > now_ns and (<Inlet>inlet).read_in_round == self.round:
                self.take_batch()  # which may set a timer
                # A timer fell due while this round read the sockets. What it waits for may have come since.
                if now_ns < self.deadline_ns() <= time_ns:
                    break
            arrival = next_of(<Inlet>inlet)
            if self.source_count and not self.is_known(arrival.source):
                counters_of(arrival.line).foreign += 1
            else:
                self.add_to_batch(arrival)
            (<Inlet>inlet).position = (<Inlet>inlet).position + 1
            if (<Inlet>inlet).position == (<Inlet>inlet).count:
                self.filled_count -= 1
                self.filled[oldest], self.filled[self.filled_count] = self.filled[self.filled_count], inlet
        self.take_batch()
        # Only now, since the batch points into the emptied inlets.
        for index in range(self.filled_count, were_filled):
            (<Inlet>self.filled[index]).release()

    cdef inline void add_to_batch(self, const Arrival* arrival) noexcept nogil:
        self.batch[self.batch_size], self.batch_arrivals[self.batch_size] = arrival.inbound, arrival
        self.batch_size += 1
        if self.batch_size == MAX_AHEAD:
            self.take_batch()

    cdef void take_batch(self) noexcept nogil:
        cdef int index
        if self.batch_size:
            look_ahead(self.engine, self.batch, self.batch_size)
        for index in range(self.batch_size):
            self.hand_over(&self.batch[index], self.batch_arrivals[index])
        self.batch_size = 0

    cdef inline void hand_over(self, const Inbound* inbound, const Arrival* arrival) noexcept nogil:
        cdef int64_t handled_ns = 0
        cdef uint64_t head
        cdef Event* copy
        advance_to(self.engine, inbound.time_ns)
        head = self.engine.region.head
        self.engine.card_lead_ns = arrival.card_lead_ns
        self.engine.take_inbound(inbound)
        if self.engine.region.head != head:
            handled_ns = read_clock(CLOCK_REALTIME)
            observe(&self.engine.region.header.engine.handling, max(0, handled_ns - inbound.time_ns))
        if (<Line>arrival.line).tap_type:
            copy = self.begin_copy((<Line>arrival.line).tap_type, inbound.size)
            copy.flags, copy.channel, copy.sender = inbound.data == NULL, inbound.channel, inbound.service
            copy.exchange_time_ns = handled_ns  # the histogram is too coarse for the benchmarks
            memcpy(copy + 1, arrival.content, inbound.size)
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
        if not self.spins and (time_ns < self.timer_ns or self.timer_ns <= now_ns):
            if time_ns != NEVER:
                setting.it_value = timespec(time_ns // SECOND_NS, time_ns % SECOND_NS)
            timerfd_settime(self.timer, TIMER_ABSTIME, &setting, NULL)
            self.timer_ns = time_ns


cdef inline const Arrival* next_of(Inlet inlet) noexcept nogil:
    return &inlet.arrivals[inlet.position]
