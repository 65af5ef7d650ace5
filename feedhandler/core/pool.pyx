"""One bounded store for all the messages that wait. When it is full, the oldest gives way."""

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.core.basics cimport padded
from feedhandler.core.model cimport SEQUENCED, SNAPSHOT, predecessor


cdef inline int64_t turn(const Message* message) noexcept nogil:
    return 2 * predecessor(message) + (message.role == SEQUENCED)


cdef class Pool:
    """A ring. What is in use lies from `tail` to `end`, and once `head` has wrapped, from 0 to `head` as well."""

    def __init__(self, size_t capacity):
        self.capacity = capacity
        self.memory = <uint8_t*>malloc(capacity)
        if self.memory == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.memory)

    cdef bint hold(self, Queue* queue, const Message* message) noexcept nogil:
        """Queues a message in the order of its turn. One that lies in the pool already is not copied again."""
        cdef Held* held = message.held
        cdef Held* before
        if held == NULL:
            held = self.allocate(sizeof(Held) + padded(message.size))
            if held == NULL:
                if message.role != SNAPSHOT:
                    queue.evicted_seq = max(queue.evicted_seq, message.seq)
                return False
            held.message = message[0]
            held.message.held = held
            held.message.record = <uint8_t*>memcpy(held + 1, message.record, message.size)
        before = queue.last
        while before != NULL and turn(&before.message) > turn(message):
            before = before.previous
        held.queue, held.previous = queue, before
        held.next = before.next if before != NULL else queue.first
        (&before.next if before != NULL else &queue.first)[0] = held
        (&held.next.previous if held.next != NULL else &queue.last)[0] = held
        self.queued += 1
        return True

    cdef Message* take(self, Held* held) noexcept nogil:
        """Takes a message off its queue. It stays valid until a message from outside the pool is held."""
        (&held.previous.next if held.previous != NULL else &held.queue.first)[0] = held.next
        (&held.next.previous if held.next != NULL else &held.queue.last)[0] = held.previous
        held.queue = NULL
        self.queued -= 1
        return &held.message

    cdef void clear(self, Queue* queue) noexcept nogil:
        while queue.first != NULL:
            self.take(queue.first)
        queue.evicted_seq = 0

    cdef void drop_from(self, const Channel* channel, Product* product) noexcept nogil:
        """Evicts a product's messages from one channel, or with NULL from all."""
        cdef Queue* queues[4]
        cdef Held* held
        cdef int index
        queues[0], queues[1], queues[2] = &product.pending, &product.history, &product.candidates
        queues[3] = &product.unconfirmed
        for index in range(4):
            held = queues[index].first
            while held != NULL:
                if channel == NULL or held.message.channel == channel:
                    self.evict(held)
                held = held.next

    cdef void evict(self, Held* held) noexcept nogil:
        if held.message.role != SNAPSHOT:
            held.queue.evicted_seq = max(held.queue.evicted_seq, held.message.seq)
        self.take(held)

    cdef Held* allocate(self, size_t size) noexcept nogil:
        cdef Held* held
        if size > self.capacity:
            return NULL
        if self.queued == 0:  # back to memory that is still in the cache
            self.head = self.tail = self.end = 0
        while True:
            if self.head == self.end:
                if self.head + size <= self.capacity:
                    self.end += size
                    break
                self.head = 0
            if self.head + size <= self.tail:
                break
            held = <Held*>(self.memory + self.tail)
            if held.queue != NULL:
                self.evict(held)
            self.tail += held.size
            if self.tail == self.end:
                self.tail, self.end = 0, self.head
        held = <Held*>(self.memory + self.head)
        held.size = size
        self.head += size
        return held
