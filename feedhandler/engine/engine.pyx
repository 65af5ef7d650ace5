"""The one engine that the daemon, replay, the tests and the benchmarks drive."""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from feedhandler.base.arena cimport allocate, release
from feedhandler.base.basics cimport ABSENT, NEVER, NO_ID, SECOND_NS, padded, store_release, wake_at
from feedhandler.base.idmap cimport insert, lookup, remove, size_of_entries
from feedhandler.engine.arbiter cimport check_duplicate, source_of
from feedhandler.engine.audit cimport Audit
from feedhandler.engine.books cimport REPORT
from feedhandler.engine.events cimport begin_channel_event, payload_of
from feedhandler.engine.health cimport count_deliveries, note_first_copy, note_twin
from feedhandler.engine.model cimport MAX_UNOWNED, SNAPSHOT, UNOWNED, UNSEQUENCED, Book, Message, Source
from feedhandler.engine.pool cimport Pool
from feedhandler.engine.states cimport announce
from feedhandler.region.counters cimport ChannelSlot, ProductSlot, ServiceCounters
from feedhandler.region.region cimport (
    BAD_DATAGRAM,
    JOINED,
    LIVE,
    MAX_DEPTH,
    RECOVERING,
    REMOVED,
    WAITING,
    Event,
    claim_next_event,
    commit_event,
)

cdef enum:
    COMPLAINTS_PER_SECOND = 20  # on each channel; the rest are only counted

# A product that was named for a moment, and then not for several of the longest snapshot cycles, never existed.
cdef int64_t PHANTOM_LIFE_NS = 600 * <int64_t>SECOND_NS


@cython.final
cdef class Engine:
    def __init__(self, Region region, int64_t gap_timeout_ns, int64_t silence_timeout_ns, size_t pool_size=640 << 20):
        self.region, self.feeds = region, set()
        self.clock = Clock(0, 0, 0, NEVER, gap_timeout_ns, silence_timeout_ns)
        self.silence_check_ns = NEVER
        self.records_ahead = <uint8_t*>allocate(&region.arena, RECORDS_AHEAD_SIZE)
        if self.records_ahead == NULL:
            raise MemoryError
        self.arbiter, self.books, self.sequencer, self.senders = Arbiter(), Books(), Sequencer(), Senders()
        self.arbiter.region = self.books.region = region
        self.arbiter.clock = self.books.clock = self.sequencer.clock = self.senders.clock = &self.clock
        self.books.pool, self.books.audit, self.books.arena = Pool(), Audit(region), &region.arena
        self.books.has_slots = region.header.slots_capacity > 0
        self.books.pool.region, self.books.pool.clock, self.books.pool.products = region, &self.clock, self.products
        self.sequencer.books, self.sequencer.pool = self.books, self.books.pool
        region.header.engine.held_limit_bytes = pool_size
        self.senders.sequencer, self.senders.arbiter = self.sequencer, self.arbiter

    def __del__(self):
        self.region.wait_for(None)
        for index in range(self.region.header.channel_count):
            if self.channels[index] != NULL:
                self.remove_channel(index)
        release(&self.region.arena, self.records_ahead, RECORDS_AHEAD_SIZE)
        free(self.next_epochs.entries)
        free(self.descriptions.entries)

    def touch_memory(self):
        """Takes the page faults of its rings now, and not on the way of a datagram."""
        self.region.touch_ring()
        self.books.audit.touch()

    def add_channel(self, Feed feed, str name, int depth, bint is_snapshot=False, bint takes_all_products=True):
        """Returns the number by which `receive` knows the channel. A feed belongs to one engine."""
        cdef bytes label = name.encode()[:sizeof(self.region.header.channels[0].name) - 1]
        cdef Channel* channel
        cdef int index = 0
        check_depth(depth)
        while index < MAX_CHANNELS and self.channels[index] != NULL:
            index += 1
        if index == MAX_CHANNELS:
            raise ValueError(f"an engine takes at most {MAX_CHANNELS} channels")
        channel = <Channel*>calloc(1, sizeof(Channel))
        if channel == NULL:
            raise MemoryError
        self.feeds.add(feed)
        feed.books = self.books
        channel.feed, channel.index, channel.depth = <void*>feed, index, depth
        channel.takes_all_products, channel.deadline_ns, channel.count_at_ns = takes_all_products, NEVER, NEVER
        channel.slot = <ChannelSlot*>memset(&self.region.header.channels[index], 0, sizeof(ChannelSlot))
        memcpy(channel.slot.name, <const char*>label, len(label))
        channel.slot.feed, channel.slot.is_snapshot, channel.slot.in_use = feed.id, is_snapshot, True
        self.channels[index] = channel
        store_release(&self.region.header.channel_count, max(self.region.header.channel_count, <size_t>index + 1))
        return index

    def remove_channel(self, int index):
        """Its products go with it, unless it carries only snapshots."""
        cdef Channel* channel = self.channel_at(index, 0)
        cdef Product* product
        cdef size_t position
        for position in range(self.region.header.product_count):
            product = self.products[position]
            if product != NULL and product.channel == channel:
                self.close_product(position)
            elif product != NULL:
                self.sequencer.pool.drop_from(channel, product)
        for position in range(<size_t>channel.source_count):
            free(channel.sources[position])
        channel.slot.in_use = False
        self.channels[index] = NULL
        free(channel)

    def add_product(self, int channel, uint32_t product, int depth):
        """For a channel that does not take all products, or a product whose depth is not the channel's."""
        cdef Channel* found = self.channel_at(channel, 0)
        check_depth(depth)
        if lookup(&(<Feed>found.feed).products, product) == NULL and self.open_product(found, product, depth) == NULL:
            raise ValueError(f"an engine takes at most {MAX_PRODUCTS} products")

    def describe_product(self, Feed feed, uint32_t product, int depth, int64_t cycle_ns, bint has_instruments):
        """What the reference data says, for now or for when the product turns up. A depth or cycle of 0 is unknown."""
        cdef Product* found = <Product*>lookup(&feed.products, product)
        cdef Channel* channel
        cdef int64_t found_ns
        cdef size_t cycle_ms = min(max(cycle_ns // 1_000_000, 0), UINT32_MAX)
        check_depth(depth or 1)
        put(&self.descriptions, key_of(feed.id, product), cycle_ms << 16 | depth << 8 | has_instruments << 1 | 1)
        if found != NULL and depth and depth != found.depth and found.first_book != NULL:
            channel, found_ns = found.channel, found.found_ns
            self.close_product(found.slot - self.region.header.products)
            found = self.open_product(channel, product, depth)
            if found != NULL:
                found.found_ns = found_ns
        elif found != NULL:
            self.follow_description(found)

    def remove_product(self, Feed feed, uint32_t product):
        cdef Product* found = <Product*>lookup(&feed.products, product)
        put(&self.descriptions, key_of(feed.id, product), 0)
        if found != NULL:
            self.close_product(found.slot - self.region.header.products)

    def retire_instrument(self, Feed feed, uint32_t product, int64_t security_id):
        cdef Product* found = <Product*>lookup(&feed.products, product)
        cdef Book* book = <Book*>lookup(&found.books, security_id) if found != NULL else NULL
        if book != NULL:
            self.books.retire(found, book)
            self.sequencer.settle(found)

    def channels_awaiting_snapshots(self):
        """Those with a product that is not live or lacks a book, or with no product yet."""
        cdef Product* product
        cdef size_t index
        awaiting, heard = set(), set()
        for index in range(self.region.header.product_count):
            product = self.products[index]
            if product != NULL:
                has_all_books = <size_t>product.good_count == product.books.count
                (heard if has_all_books and product.state in (LIVE, WAITING) else awaiting).add(product.channel.index)
        return awaiting | {i for i in range(self.region.header.channel_count) if i not in heard}

    def receive(self, int channel, int service, bytes datagram, int64_t time_ns, bint is_intact=True):
        """Takes a datagram from service 0 (A) or 1 (B), after the timers that were due before it."""
        cdef Channel* found = self.channel_at(channel, service)
        advance_to(self, time_ns)
        self.take(found.index, service, <const uint8_t*>datagram if is_intact else NULL, len(datagram), time_ns)

    def tick(self, int64_t time_ns):
        advance_to(self, time_ns)

    cdef Channel* channel_at(self, int index, int service) except NULL:
        if not 0 <= index < MAX_CHANNELS or self.channels[index] == NULL or service not in (0, 1):
            raise ValueError(f"no channel {index} with a service {service}")
        return self.channels[index]

    cdef void take_inbound(self, const Inbound* inbound) noexcept nogil:
        """After `look_ahead` with its batch, and `advance_to` with its time."""
        cdef Channel* channel = self.channels[inbound.channel]
        cdef int service = inbound.service
        cdef ServiceCounters* counters = &channel.slot.services[service]
        cdef const PacketHeader* packet = &inbound.packet
        cdef Source* source
        cdef Message* message
        cdef const Message* snapshot
        cdef Product* product
        cdef int64_t result = inbound.header_result
        cdef int64_t position
        counters.datagrams += 1
        counters.bytes += inbound.size
        counters.heard_ns = inbound.time_ns
        if result > 0:
            channel.heard_ns = self.clock.now_ns
            return
        if result == 0:
            source = source_of(channel, packet)
            if check_duplicate(source, packet, self.clock.now_ns):
                counters.duplicates += 1
                note_twin(&self.region.header.engine, channel.slot, source, service, packet, self.clock.now_ns)
                return
            claim_next_event(self.region)
            result = (<Feed>channel.feed).split(inbound, channel.slot.is_snapshot)
        # Only a datagram that decodes whole counts as seen, so that a bad copy cannot shadow its twin.
        source = self.arbiter.admit(channel, source, packet) if result >= 0 else NULL
        if source == NULL:
            self.refuse(channel, inbound, result if result < 0 else NO_ROOM)
            return
        counters.wins += 1
        note_first_copy(channel, source, service, packet, &self.clock, inbound.time_ns - self.card_lead_ns)
        channel.heard_ns = self.clock.now_ns
        for position in range(result):
            message = &(<Feed>channel.feed).messages[position]
            if message.role == UNOWNED:
                source.unowned[source.unowned_count % MAX_UNOWNED] = message.seq
                source.unowned_count += 1
                continue
            message.channel, message.source, message.serial = channel, source, source.serial
            message.sender, message.packet_seq = packet.sender, packet.seq
            message.sent_ns, message.received_ns = packet.sent_ns, self.clock.now_ns
            if message.role == UNSEQUENCED:
                (<Feed>channel.feed).apply(NULL, message, REPORT)
                continue
            product = <Product*>lookup(&(<Feed>channel.feed).products, message.product)
            if product == NULL and (product := self.product_for(channel, inbound, message.product)) == NULL:
                continue
            if message.role == SNAPSHOT:
                snapshot = (<Feed>channel.feed).join_parts(product, message)
                if snapshot != NULL:
                    self.senders.accept_snapshot(product, snapshot)
            else:
                product.channel = channel
                self.senders.accept(product, message)
        if self.senders.has_candidates:
            self.senders.review_all()
        if self.books.pool.taken != NULL:
            self.books.pool.free_taken()

    cdef void run_timers(self, int64_t time_ns) noexcept nogil:
        cdef size_t index
        while self.clock.deadline_ns <= time_ns:
            self.clock.now_ns = max(self.clock.now_ns, self.clock.deadline_ns)
            self.clock.deadline_ns = NEVER
            for index in range(self.region.header.channel_count):
                if self.channels[index] != NULL:
                    self.arbiter.expire(self.channels[index])
                    count_deliveries(self.channels[index], &self.clock)
            self.senders.expire()
            if self.silence_check_ns <= self.clock.now_ns:
                self.silence_check_ns = NEVER
                for index in range(self.region.header.product_count):
                    if self.products[index] != NULL and is_phantom(self.products[index]):
                        self.close_product(index)
                    if self.products[index] != NULL:
                        self.silence_check_ns = min(
                            self.silence_check_ns, self.sequencer.check_silence(self.products[index], time_ns)
                        )
            wake_at(&self.clock, self.silence_check_ns)
        self.books.pool.free_taken()

    cdef Product* product_for(self, Channel* channel, const Inbound* inbound, uint32_t id) noexcept nogil:
        """One that a datagram has just named for the first time, if it is wanted."""
        cdef Product* product = NULL
        if channel.takes_all_products and id != NO_ID:
            product = self.open_product(channel, id, channel.depth)
            if product == NULL:
                self.refuse(channel, inbound, NO_ROOM)
            else:
                product.found_ns = self.clock.now_ns
        return product

    cdef void refuse(self, Channel* channel, const Inbound* inbound, int64_t code) noexcept nogil:
        channel.slot.services[inbound.service].bad_datagrams += 1
        if self.clock.now_ns - channel.complaints_since_ns >= SECOND_NS:
            channel.complaints_since_ns, channel.complaints = self.clock.now_ns, 0
        if channel.complaints < COMPLAINTS_PER_SECOND:
            channel.complaints += 1
            self.explain(channel, inbound, code)

    cdef void explain(self, Channel* channel, const Inbound* inbound, int64_t code) noexcept with gil:
        if code == TRUNCATED:
            cause = "only part of it was received or captured"
        elif code == NO_ROOM:
            cause = "there is no room for another sender or product"
        else:
            cause = (<Feed>channel.feed).describe_error(code, inbound.data[:inbound.size])
        cdef bytes text = cause.encode()[:1024]
        cdef size_t payload_size = 2 * 8 + padded(len(text))
        cdef Event* event = begin_channel_event(self.region, &self.clock, BAD_DATAGRAM, payload_size, channel)
        memset(payload_of(event), 0, payload_size)
        payload_of(event)[0], payload_of(event)[1] = inbound.service, len(text)
        memcpy(payload_of(event) + 2, <const char*>text, len(text))
        commit_event(self.region, event)

    cdef Product* open_product(self, Channel* channel, uint32_t id, int depth, size_t index=0) noexcept nogil:
        """Under the first free number from `index` on."""
        cdef Product* product = NULL
        while index < MAX_PRODUCTS and self.products[index] != NULL:
            index += 1
        if index < MAX_PRODUCTS:
            product = <Product*>calloc(1, sizeof(Product))
        if product == NULL or not insert(&(<Feed>channel.feed).products, id, product):
            free(product)
            return NULL
        product.id, product.depth, product.channel, product.feed = id, depth, channel, channel.feed
        product.feed_id, product.event_flags = (<Feed>channel.feed).id, (<Feed>channel.feed).event_flags
        product.heard_ns, product.reported_ns, product.numbered_since_ns = self.clock.now_ns, ABSENT, ABSENT
        product.found_ns, product.has_orders = NEVER, (<Feed>channel.feed).has_units
        product.slot = <ProductSlot*>memset(&self.region.header.products[index], 0, sizeof(ProductSlot))
        product.slot.feed, product.slot.product, product.slot.in_use = product.feed_id, id, True
        product.slot.epoch = product.epoch = <size_t>lookup(&self.next_epochs, key_of(product.feed_id, id))
        put(&self.next_epochs, key_of(product.feed_id, id), 0)
        self.products[index] = product
        store_release(&self.region.header.product_count, max(self.region.header.product_count, index + 1))
        self.silence_check_ns = min(self.silence_check_ns, self.clock.now_ns + self.clock.silence_timeout_ns)
        wake_at(&self.clock, self.silence_check_ns)
        announce(self.region, &self.clock, product, JOINED)
        self.follow_description(product)
        return product

    cdef void follow_description(self, Product* product) noexcept nogil:
        cdef size_t description = <size_t>lookup(&self.descriptions, key_of(product.feed_id, product.id))
        if description:
            product.depth = description >> 8 & 0xFF or product.depth
            product.cycle_ns = (description >> 16) * 1_000_000
            if product.is_empty and description & 2:
                product.heard_ns = self.clock.now_ns  # its silence counts from here
            product.is_empty = not description & 2 and product.first_book == NULL
            self.sequencer.settle(product)

    cdef void close_product(self, int index) noexcept nogil:
        cdef Product* product = self.products[index]
        cdef Product** link = &self.sequencer.timers
        product.state = RECOVERING
        announce(self.region, &self.clock, product, REMOVED)
        while product.first_book != NULL:
            self.books.retire(product, product.first_book)
        (<Feed>product.feed).close(product)
        self.sequencer.pool.drop_from(NULL, product)
        if product.has_timer:
            while link[0] != product:
                link = &link[0].next_timer
            link[0] = product.next_timer
        remove(&(<Feed>product.feed).products, product.id)
        put(&self.next_epochs, key_of(product.feed_id, product.id), <size_t>product.epoch + 1)
        product.slot.in_use = False
        self.products[index] = NULL
        release(self.books.arena, product.books.entries, size_of_entries(&product.books))
        free(product)


cdef inline bint is_phantom(const Product* product) noexcept nogil:
    cdef int64_t named_ns = max(product.heard_ns, product.listed_ns)
    return named_ns - product.found_ns < SECOND_NS and product.channel.heard_ns - product.found_ns > PHANTOM_LIFE_NS


cdef inline int64_t key_of(int feed_id, uint32_t product_id) noexcept nogil:
    return <int64_t>feed_id << 32 | product_id


cdef void put(IdMap* numbers, int64_t key, size_t number) noexcept nogil:
    """0 removes the key."""
    if lookup(numbers, key) != NULL:
        remove(numbers, key)
    if number:
        insert(numbers, key, <void*>number)


cdef void check_depth(int depth) except *:
    if not 1 <= depth <= MAX_DEPTH:
        raise ValueError(f"a depth must be from 1 to {MAX_DEPTH}")
