"""Where the receiver gets its datagrams, a batch at a time; and the usual kind of such an inlet, a UDP socket."""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from posix.time cimport timespec
from posix.uio cimport iovec

from feedhandler.base.basics cimport SECOND_NS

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

    enum: MSG_DONTWAIT, MSG_TRUNC, SOL_SOCKET, SO_RXQ_OVFL, SO_TIMESTAMPING, SO_TIMESTAMPNS
    cmsghdr* CMSG_FIRSTHDR(msghdr* message)
    cmsghdr* CMSG_NXTHDR(msghdr* message, cmsghdr* control)
    unsigned char* CMSG_DATA(cmsghdr* control)
    int recvmmsg(int socket, mmsghdr* messages, unsigned int count, int flags, timespec* timeout)

cdef extern from "<netinet/in.h>" nogil:
    struct in_addr:
        uint32_t s_addr

    struct sockaddr_in:
        in_addr sin_addr

    uint32_t ntohl(uint32_t number)

cdef enum:
    DATAGRAM_ROOM = 9024  # a jumbo frame's worth
    CONTROL_WORDS = 16  # two kinds of timestamp and a drop count
    MAX_CARD_LEAD_NS = SECOND_NS // 10  # beyond this, the card's clock is not in step with the host's


cdef struct Batch:
    mmsghdr headers[BATCH]
    iovec vectors[BATCH]
    sockaddr_in senders[BATCH]
    uint64_t controls[BATCH][CONTROL_WORDS]
    uint8_t datagrams[BATCH][DATAGRAM_ROOM]


@cython.final
cdef class Line:
    pass


cdef class Inlet:
    cdef bint read(self, int64_t now_ns) noexcept nogil:
        """Fills `arrivals`, `count` and `latest_ns`. Returns whether more may be waiting."""
        return False

    cdef void release(self) noexcept nogil:
        """The whole batch has been delivered."""

    cdef void beat(self) noexcept nogil:
        """Called ten times a second."""


@cython.final
cdef class SocketInlet(Inlet):
    def __cinit__(self, int descriptor, Line line not None, bint needs_sources):
        cdef Batch* batch = <Batch*>calloc(1, sizeof(Batch))
        cdef msghdr* header
        cdef int index
        if batch == NULL:
            raise MemoryError
        self.descriptor, self.line, self.batch = descriptor, line, batch
        for index in range(BATCH):
            batch.vectors[index].iov_base, batch.vectors[index].iov_len = &batch.datagrams[index][0], DATAGRAM_ROOM
            header = &batch.headers[index].msg_hdr
            header.msg_iov, header.msg_iovlen = &batch.vectors[index], 1
            header.msg_control, header.msg_controllen = &batch.controls[index][0], sizeof(batch.controls[index])
            if needs_sources:
                header.msg_name, header.msg_namelen = &batch.senders[index], sizeof(sockaddr_in)

    def __dealloc__(self):
        free(self.batch)

    cdef bint read(self, int64_t now_ns) noexcept nogil:
        cdef Batch* batch = <Batch*>self.batch
        cdef Arrival* arrival
        cdef bint is_cut
        cdef int index
        self.count, self.latest_ns = max(0, recvmmsg(self.descriptor, batch.headers, BATCH, MSG_DONTWAIT, NULL)), 0
        for index in range(self.count):
            arrival, is_cut = &self.arrivals[index], batch.headers[index].msg_hdr.msg_flags & MSG_TRUNC != 0
            describe_arrival(arrival, self.line, batch.datagrams[index], batch.headers[index].msg_len, is_cut, now_ns)
            arrival.source = ntohl(batch.senders[index].sin_addr.s_addr)
            self.read_controls(index)
            self.latest_ns = max(self.latest_ns, arrival.inbound.time_ns)
        return self.count == BATCH

    cdef void read_controls(self, int index) noexcept nogil:
        cdef msghdr* header = &(<Batch*>self.batch).headers[index].msg_hdr
        cdef cmsghdr* control = CMSG_FIRSTHDR(header)
        cdef Arrival* arrival = &self.arrivals[index]
        cdef int64_t card_ns = 0
        cdef uint32_t drops
        while control != NULL:
            if control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_TIMESTAMPNS:
                arrival.inbound.time_ns = nanoseconds(CMSG_DATA(control))
            elif control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_TIMESTAMPING:
                card_ns = nanoseconds(CMSG_DATA(control) + 2 * sizeof(timespec))  # struct scm_timestamping: the third
            elif control.cmsg_level == SOL_SOCKET and control.cmsg_type == SO_RXQ_OVFL:
                memcpy(&drops, CMSG_DATA(control), sizeof(drops))
                self.line.counters.kernel_drops += <uint32_t>(drops - self.drops)
                self.drops = drops
            control = CMSG_NXTHDR(header, control)
        if <uint64_t>(arrival.inbound.time_ns - card_ns) < MAX_CARD_LEAD_NS:
            arrival.card_lead_ns = arrival.inbound.time_ns - card_ns
            self.line.counters.card_stamps += 1
        header.msg_controllen = CONTROL_WORDS * sizeof(uint64_t)


cdef inline int64_t nanoseconds(const void* place) noexcept nogil:
    cdef timespec time
    memcpy(&time, place, sizeof(time))
    return <int64_t>time.tv_sec * SECOND_NS + time.tv_nsec
