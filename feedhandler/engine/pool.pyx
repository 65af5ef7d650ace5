"""All that waits: messages for their turn, and each book's changes for its snapshot.

Memory is taken as it is needed, up to one limit. Beyond that, the product that holds most loses its oldest.
"""

from libc.stdint cimport uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport SECOND_NS
from feedhandler.engine.events cimport begin_product_event
from feedhandler.engine.model cimport BLOCK_CHANGES, SEQUENCED, SNAPSHOT, Block, Extras, predecessor
from feedhandler.engine.slabs cimport allocate_block, free_block, release_slab
from feedhandler.engine.states cimport revise_reason
from feedhandler.region.region cimport EVICTION, OUT_OF_MEMORY, commit_event

cdef enum:
    MAX_EVICTED_SIZE = 65536  # at once, so that the products are seldom searched


cdef inline int64_t turn(const Message* message) noexcept nogil:
    return 2 * predecessor(message) + (message.role == SEQUENCED)


cdef inline Queue* queue_of(Product* product, int index) noexcept nogil:
    """Snapshots come first, since another will follow them."""
    return &product.unconfirmed if index == 0 else &product.candidates if index == 1 else &product.pending


cdef class Pool:
    def __dealloc__(self):
        self.free_taken()
        while self.slabs != NULL:
            release_slab(&self.slabs, self.slabs)

    cdef void hold(self, Product* product, Queue* queue, const Message* message) noexcept nogil:
        """Queues a copy of a message, in the order of its turn."""
        cdef size_t size = sizeof(Held) + message.size
        cdef Held* held = <Held*>malloc(size) if self.make_room(product, size) else NULL
        cdef Held* before = queue.last
        if held == NULL:
            note_dropped(queue, message)
            self.note_eviction(product)
            return
        self.count(product, size)
        held.message, held.product = message[0], product
        held.message.record = <uint8_t*>memcpy(held + 1, message.record, message.size)
        while before != NULL and turn(&before.message) > turn(message):
            before = before.previous
        held.queue, held.previous = queue, before
        held.next = before.next if before != NULL else queue.first
        (&before.next if before != NULL else &queue.first)[0] = held
        (&held.next.previous if held.next != NULL else &queue.last)[0] = held

    cdef Message* take(self, Held* held) noexcept nogil:
        """Takes a message off its queue. It stays valid until `free_taken`."""
        (&held.previous.next if held.previous != NULL else &held.queue.first)[0] = held.next
        (&held.next.previous if held.next != NULL else &held.queue.last)[0] = held.previous
        self.count(held.product, -<int64_t>(sizeof(Held) + held.message.size))
        held.queue, held.previous, self.taken = NULL, self.taken, held
        return &held.message

    cdef void clear(self, Queue* queue) noexcept nogil:
        while queue.first != NULL:
            self.take(queue.first)
        queue.evicted_seq = 0

    cdef void free_taken(self) noexcept nogil:
        cdef Held* held
        while self.taken != NULL:
            held, self.taken = self.taken, self.taken.previous
            free(held)

    cdef void drop_from(self, const Channel* channel, Product* product) noexcept nogil:
        """Drops a product's messages from one channel, or with NULL from all."""
        cdef Held* held
        cdef int index
        for index in range(3):
            held = queue_of(product, index).first
            while held != NULL:
                if channel == NULL or held.message.channel == channel:
                    self.drop_message(held)
                held = held.next

    cdef void keep_change(self, Product* product, Book* book, const Change* change) noexcept nogil:
        cdef Extras* extras = &book.extras
        cdef Block* block = extras.last_block
        if block == NULL or block.count == BLOCK_CHANGES:
            block = allocate_block(&self.slabs) if self.make_room(product, sizeof(Block)) else NULL
            if block == NULL:
                self.drop_changes(product, book)
                book.oldest_usable_seq = change.seq
                self.note_eviction(product)
                return
            self.count(product, sizeof(Block))
            block.book, block.count, block.later, block.older, block.newer = book, 0, NULL, product.newest_block, NULL
            (&extras.last_block.later if extras.last_block != NULL else &extras.first_block)[0] = block
            (&block.older.newer if block.older != NULL else &product.oldest_block)[0] = block
            extras.last_block = product.newest_block = block
        block.changes[block.count] = change[0]
        block.count += 1

    cdef void drop_changes(self, Product* product, Book* book) noexcept nogil:
        while book.extras.first_block != NULL:
            self.drop_block(product, book)

    cdef void drop_changes_through(self, Product* product, int64_t seq) noexcept nogil:
        """A snapshot of the whole product will include them."""
        cdef Block* block = product.oldest_block
        cdef Block* newer
        while block != NULL and block.changes[0].seq <= seq:
            newer = block.newer
            if block.changes[block.count - 1].seq <= seq:
                self.drop_block(product, block.book)
            block = newer

    cdef void drop_block(self, Product* product, Book* book) noexcept nogil:
        """The book's oldest."""
        cdef Block* block = book.extras.first_block
        book.oldest_usable_seq = max(book.oldest_usable_seq, block.changes[block.count - 1].seq)
        book.extras.first_block = block.later
        if block.later == NULL:
            book.extras.last_block = NULL
        (&block.older.newer if block.older != NULL else &product.oldest_block)[0] = block.newer
        (&block.newer.older if block.newer != NULL else &product.newest_block)[0] = block.older
        self.count(product, -<int64_t>sizeof(Block))
        free_block(&self.slabs, block)

    cdef void drop_message(self, Held* held) noexcept nogil:
        note_dropped(held.queue, &held.message)
        self.take(held)

    cdef bint make_room(self, Product* product, size_t size) noexcept nogil:
        cdef Product* largest
        cdef size_t index
        while self.region.header.engine.held_bytes + size > self.region.header.engine.held_limit_bytes:
            largest = product
            for index in range(self.region.header.product_count):
                if self.products[index] != NULL and self.products[index].held_size > largest.held_size:
                    largest = self.products[index]
            if largest == product and size > product.held_size:
                return False
            self.evict(largest)
        return True

    cdef void evict(self, Product* product) noexcept nogil:
        cdef size_t kept_size = product.held_size - min(product.held_size // 16 + 1, <size_t>MAX_EVICTED_SIZE)
        cdef int index
        while product.held_size > kept_size and product.oldest_block != NULL:
            self.drop_block(product, product.oldest_block.book)
        for index in range(3):
            while product.held_size > kept_size and queue_of(product, index).first != NULL:
                self.drop_message(queue_of(product, index).first)
        self.note_eviction(product)

    cdef void note_eviction(self, Product* product) noexcept nogil:
        product.slot.evictions += 1
        if self.clock.now_ns - product.evicted_ns >= SECOND_NS:
            product.evicted_ns = self.clock.now_ns
            commit_event(self.region, begin_product_event(self.region, self.clock, EVICTION, 0, product, NULL))
        revise_reason(self.region, self.clock, product, OUT_OF_MEMORY)

    cdef void count(self, Product* product, int64_t size) noexcept nogil:
        product.held_size += size
        self.region.header.engine.held_bytes += size


cdef inline void note_dropped(Queue* queue, const Message* message) noexcept nogil:
    if message.role != SNAPSHOT:
        queue.evicted_seq = max(queue.evicted_seq, message.seq)
