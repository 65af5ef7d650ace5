"""An engine's whole state as plain values, and back, so that a recording can start in the middle of a day.

stored.pyx declares the members that are kept.
"""

import hashlib

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport calloc
from libc.string cimport memcpy, memset

from feedhandler.base.arena cimport allocate
from feedhandler.base.idmap cimport entries_of, insert, lookup
from feedhandler.engine.books cimport HOLD, clear_top, fit_slot, show_best
from feedhandler.engine.digests cimport digest_levels
from feedhandler.engine.engine cimport Engine
from feedhandler.engine.eobiwire cimport EobiWire, binding_of
from feedhandler.engine.fastfeed cimport MESSAGE_INFO_OFFSET, FastFeed
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.fields cimport word_at
from feedhandler.engine.model cimport (
    MAX_SENDERS,
    SNAPSHOT,
    WINDOW,
    Block,
    Book,
    Change,
    Channel,
    Held,
    Message,
    Part,
    Product,
    Queue,
    Source,
    Step,
    followed_source,
)
from feedhandler.engine.orders cimport MAX_QUANTITY, Order, OrderBook, add_order, find_order
from feedhandler.engine.states cimport announce
from feedhandler.engine.summaries cimport set_volume
from feedhandler.region.counters cimport MAX_CHANNELS, MAX_PRODUCTS
from feedhandler.region.region cimport MAX_DEPTH, STALE, BookEvent, BookSlot, Event, Level, begin_slot, end_slot

from feedhandler.engine.stored import MEMBERS


cdef struct SavedOrder:
    int64_t side
    Order order


def save_engine(Engine engine):
    """All but the products, which `save_product` gives one at a time, since there can be thousands."""
    cdef Product* product = engine.sequencer.timers
    timers = []
    feeds = {<Feed>engine.channels[i].feed for i in range(MAX_CHANNELS) if engine.channels[i] != NULL}
    while product != NULL:
        timers.append(product.slot - engine.region.header.products)
        product = product.next_timer
    return {
        "members": {kind: list(members) for kind, members in MEMBERS.items()},
        "record_formats": [((<Feed>feed).id, record_format(feed)) for feed in feeds],
        "clock": (engine.clock.now_ns, engine.clock.deadline_ns, engine.silence_check_ns),
        "clock_step": (engine.clock.ahead_ns, engine.clock.step_ns),
        "last_serial": engine.arbiter.last_serial,
        "has_candidates": engine.senders.has_candidates,
        "timers": timers,
        "next_epochs": entries_of(&engine.next_epochs),
        "descriptions": entries_of(&engine.descriptions),
        "channels": [save_channel(engine.channels[i]) for i in range(MAX_CHANNELS) if engine.channels[i] != NULL],
        "products": [i for i in range(MAX_PRODUCTS) if engine.products[i] != NULL],
    }


def save_product(Engine engine, int index):
    cdef Product* product = engine.products[index]
    cdef Book* book = product.first_book
    cdef Part* part = product.parts
    books, open_ids, parts = [], [], []
    while book != NULL:
        books.append(save_book(book, engine.books.has_slots))
        book = book.next
    book = product.open_books
    while book != NULL:
        open_ids.append(book.security_id)
        book = book.next_open
    while part != NULL:
        parts.append((save("part", part), save_message(&part.message, <uint8_t*>(part + 1))))
        part = part.earlier
    return {
        "index": index,
        "id": product.id,
        "depth": product.depth,
        "channel": product.channel.index,
        "members": save("product", product),
        "standing": (product.slot.reason, product.slot.announced_ns),
        "books": books[::-1],
        "open_books": open_ids[::-1],
        "parts": parts[::-1],
        "steps": [save("step", &product.matches.steps[i]) for i in range(product.matches.count)],
        "waiting": [save_queue(&product.pending), save_queue(&product.candidates), save_queue(&product.unconfirmed)],
    }


cdef list save(str kind, const void* struct):
    cdef size_t offset, size
    return [(<const char*>struct + offset)[:size] for offset, size in MEMBERS[kind].values()]


cdef tuple save_channel(const Channel* channel):
    cdef Source source
    sources = []
    for index in range(channel.source_count):
        source = channel.sources[index][0]
        for place in range(WINDOW):  # what serves only the metrics would not compress
            if source.sizes[place]:
                source.times_ns[place] = 0
        sources.append(save("source", &source))
    return channel.index, save("channel", channel), sources


cdef tuple save_book(Book* book, bint has_slot):
    cdef const OrderBook* orders = book.orders
    cdef bytearray listed = bytearray()
    cdef SavedOrder saved
    cdef uint32_t index
    cdef int side
    if orders != NULL:
        show_best(book)
        for side in range(2):
            for index in range(orders.sides[side].order_room):
                saved = SavedOrder(side, orders.sides[side].orders[index])
                if saved.order.quantity:
                    listed += (<char*>&saved)[:sizeof(saved)]
    sides = [(<char*>book.levels[side])[:book.top.counts[side] * sizeof(Level)] for side in range(2)]
    return (
        book.security_id,
        save("book", book),
        sides,
        (<char*>&book.slot.book)[:book.slot.book.header.length] if has_slot else image_of(book, sides),
        None if orders == NULL else (save("orders", orders), bytes(listed)),
        save("extras", &book.extras),
        save_changes(book.extras.first_block),
    )


cdef bytes image_of(const Book* book, list sides):
    """What its slot would hold. A book in the middle of a change no longer knows that, and is stale until it ends."""
    cdef BookEvent image = BookEvent((<const Event*>book.slot)[0], book.top)
    if book.is_good and not book.is_open:
        return b"".join([(<char*>&image)[:sizeof(image)], *sides])
    image.header.length, image.header.flags = sizeof(image), image.header.flags | STALE
    clear_top(&image.top)
    return (<char*>&image)[:sizeof(image)]


cdef bytes save_changes(const Block* block):
    cdef bytearray changes = bytearray()
    while block != NULL:
        changes += (<const char*>block.changes)[:block.count * sizeof(Change)]
        block = block.later
    return bytes(changes)


cdef list save_queue(const Queue* queue):
    cdef const Held* held = queue.first
    messages = []
    while held != NULL:
        messages.append(save_message(&held.message, held.message.record))
        held = held.next
    return messages


cdef tuple save_message(const Message* message, const uint8_t* record):
    cdef const Channel* channel = message.channel
    cdef int place = 0
    while place < channel.source_count - 1 and channel.sources[place] != message.source:
        place += 1
    return channel.index, place, save("message", message), (<const char*>record)[:message.size]


cdef str record_format(Feed feed):
    """A decoded FAST record can be read only by the version that laid it out. EOBI's are the exchange's own."""
    if not isinstance(feed, FastFeed):
        return ""
    return hashlib.sha256(repr((<FastFeed>feed).decoder.layouts).encode()).hexdigest()


cdef class Restorer:
    """Fills an engine that has the saved one's channels under the same numbers, and nothing else yet."""

    cdef Engine engine
    cdef dict state
    cdef dict members
    cdef set readable_feeds

    def __init__(self, Engine engine, dict state):
        if not engine.books.has_slots:
            raise ValueError("an engine without slots cannot take a stored state")
        self.engine, self.state, self.members = engine, state, {}
        for kind, names in state["members"].items():
            self.members[kind] = [MEMBERS.get(kind, {}).get(name) for name in names]
        formats = dict(state["record_formats"])
        self.readable_feeds = {feed for feed in engine.feeds if formats.get((<Feed>feed).id) == record_format(feed)}
        for index, members, sources in state["channels"]:
            self.restore_channel(engine.channel_at(index, 0), members, sources)

    def add_product(self, dict saved):
        cdef Engine engine = self.engine
        cdef Channel* channel = engine.channel_at(saved["channel"], 0)
        cdef int index = saved["index"]
        cdef Product* product = NULL
        cdef Book* book
        check(0 <= index < MAX_PRODUCTS and engine.products[index] == NULL and 0 < saved["depth"] <= MAX_DEPTH)
        product = engine.open_product(channel, saved["id"], saved["depth"], index)
        check(product != NULL)
        for each in saved["books"]:
            self.restore_book(product, each)
        product.lacks_state = False
        self.load("product", product, saved["members"])
        size = (len(saved["steps"]) + 1) * sizeof(Step)
        product.matches.steps = <Step*>memset(allocated(allocate(engine.books.arena, size)), 0, size)
        product.matches.count, product.matches.capacity = len(saved["steps"]), len(saved["steps"]) + 1
        for place, step in enumerate(saved["steps"]):
            self.load("step", &product.matches.steps[<int>place], step)
        for security_id in saved["open_books"]:
            book = <Book*>lookup(&product.books, security_id)
            check(book != NULL)
            book.next_open, product.open_books = product.open_books, book
        if "queues" in saved:
            self.migrate_version_1(product, saved)
        self.restore_queue(product, &product.pending, saved["waiting"][0])
        self.restore_queue(product, &product.candidates, saved["waiting"][1])
        self.restore_queue(product, &product.unconfirmed, saved["waiting"][2])
        for members, message in saved["parts"]:
            self.restore_part(product, members, message)
        product.slot.state, product.slot.epoch = product.state, product.epoch
        engine.clock.now_ns = saved["standing"][1]
        lacks_state = product.lacks_state
        announce(engine.region, &engine.clock, product, saved["standing"][0])
        product.lacks_state, book = lacks_state, product.first_book
        while book != NULL:
            if book.is_good and not book.is_open:
                engine.books.show_summary(product, book, NULL)
            book = book.next

    def finish(self):
        cdef Engine engine = self.engine
        cdef Product* product
        for index in reversed(self.state["timers"]):
            check(0 <= index < MAX_PRODUCTS and engine.products[index] != NULL)
            product = engine.products[index]
            product.next_timer, engine.sequencer.timers = engine.sequencer.timers, product
        for key, epoch in self.state["next_epochs"]:
            insert(&engine.next_epochs, key, <void*><size_t>epoch)
        for key, description in self.state.get("descriptions", ()):
            insert(&engine.descriptions, key, <void*><size_t>description)
        engine.clock.ahead_ns, engine.clock.step_ns = self.state.get("clock_step", (0, 0))
        engine.clock.now_ns, engine.clock.deadline_ns, engine.silence_check_ns = self.state["clock"]
        engine.arbiter.last_serial = self.state["last_serial"]
        engine.senders.has_candidates = self.state["has_candidates"]

    cdef void migrate_version_1(self, Product* product, dict saved) except *:
        """It kept a product's messages, where the books now keep their changes. It knew no open auction's end."""
        cdef int64_t unit_end_seq = product.unit_end_seq
        cdef Book* book = product.first_book
        cdef Message message
        pending, history, candidates = saved["queues"]
        saved["waiting"] = pending, candidates, []
        dropped_seq = dict(zip(self.state["members"]["product"], saved["members"]))["history.evicted_seq"]
        product.unit_end_seq = 0
        for each in history:
            if self.restore_message(product, &message, each):
                (<Feed>product.feed).apply(product, &message, HOLD)
            else:
                dropped_seq = message.seq
            product.unit_end_seq = message.seq if message.ends_unit else product.unit_end_seq
        product.unit_end_seq = unit_end_seq
        if followed_source(product) != NULL:
            product.sender.began_ns = followed_source(product).first_sent_ns
        while book != NULL:
            book.oldest_usable_seq = max(book.oldest_usable_seq, min(book.changed_seq, dropped_seq))
            set_volume(book, book.top.volume)
            if book.orders != NULL:
                book.orders.is_closed = book.orders.is_hidden
            book = book.next

    cdef void load(self, str kind, void* struct, list values) except *:
        cdef bytes content
        for member, value in zip(self.members[kind], values):
            if member is not None:
                offset, size = member  # version 1 has numbers where later ones have their bytes
                content = value.to_bytes(size, "little", signed=value < 0) if isinstance(value, int) else value
                memcpy(<char*>struct + <size_t>offset, <const char*>content, min(<size_t>len(content), <size_t>size))

    cdef void restore_channel(self, Channel* channel, list members, list sources) except *:
        self.load("channel", channel, members)
        check(len(sources) <= MAX_SENDERS)
        for source in sources:
            channel.sources[channel.source_count] = <Source*>allocated(calloc(1, sizeof(Source)))
            channel.source_count += 1
            self.load("source", channel.sources[channel.source_count - 1], source)

    cdef void restore_book(self, Product* product, saved) except *:
        cdef bytes listed
        cdef SavedOrder saved_order
        cdef size_t index
        cdef int side
        security_id, members, sides, image, orders, *since_version_2 = saved
        cdef Book* book = self.engine.books.add(product, security_id, NULL)
        check(book != NULL)
        self.load("book", book, members)
        for side in range(2):
            check(0 <= book.top.counts[side] <= product.depth)
            check(<size_t>len(sides[side]) == book.top.counts[side] * sizeof(Level))
        if book.orders == NULL:
            self.restore_levels(book, sides)
        if since_version_2:
            self.load("extras", &book.extras, since_version_2[0])
            listed = since_version_2[1]
            for index in range(len(listed) // sizeof(Change)):
                self.engine.books.pool.keep_change(product, book, <const Change*><const char*>listed + index)
        self.restore_image(book, image)
        if orders is not None:
            check(book.orders != NULL)
            listed = orders[1]
            for index in range(len(listed) // sizeof(SavedOrder)):
                saved_order = (<const SavedOrder*><const char*>listed)[index]
                side = saved_order.side & 1
                check(0 < saved_order.order.quantity < MAX_QUANTITY)
                check(find_order(book.orders, side, saved_order.order.priority_ns) == NULL)
                check(add_order(self.engine.books.arena, book.orders, side, saved_order.order))
            self.load("orders", book.orders, orders[0])
        if book.orders != NULL:
            show_best(book)

    cdef void restore_levels(self, Book* book, sides) except *:
        cdef int[2] counts = book.top.counts
        cdef bytes levels
        book.top.counts = [0, 0]
        check(self.engine.books.widen(book, max(counts[0], counts[1])))
        book.top.counts = counts
        for side in range(2):
            levels = sides[side]
            memcpy(book.levels[side], <const char*>levels, len(levels))
            book.digest += digest_levels(book.levels[side], counts[side], side)

    cdef void restore_image(self, Book* book, bytes image) except *:
        cdef BookSlot* earlier_slot = book.slot
        cdef size_t count = (len(image) - sizeof(BookEvent)) // sizeof(Level)
        check(count <= 2u * book.depth and <size_t>len(image) == sizeof(BookEvent) + count * sizeof(Level))
        check(fit_slot(self.engine.region, book, count))
        begin_slot(self.engine.region, book.slot)
        memcpy(&book.slot.book, <const char*>image, len(image))
        end_slot(book.slot)
        if book.slot != earlier_slot:
            self.engine.region.free_slot(earlier_slot)

    cdef void restore_queue(self, Product* product, Queue* queue, list messages) except *:
        cdef Message message
        for saved in messages:
            if self.restore_message(product, &message, saved):
                self.engine.sequencer.pool.hold(product, queue, &message)
            elif message.role != SNAPSHOT:  # as when the pool is full
                queue.evicted_seq = max(queue.evicted_seq, message.seq)

    cdef void restore_part(self, Product* product, list members, saved) except *:
        cdef bytes record = saved[3]
        cdef Message message
        self.restore_message(product, &message, saved)
        cdef Part* part = <Part*>allocated(allocate(self.engine.books.arena, sizeof(Part) + message.size))
        part[0] = Part(NULL, NULL, 0, False, message)
        part.earlier, product.parts = product.parts, part
        if part.earlier != NULL:
            part.earlier.later = part
        self.load("part", part, members)
        memcpy(part + 1, <const char*>record, len(record))

    cdef bint restore_message(self, Product* product, Message* message, saved) except -1:
        """False if its record cannot be read. The record stays in `saved`."""
        cdef Feed feed = <Feed>product.feed
        cdef bytes record = saved[3]
        memset(message, 0, sizeof(Message))
        self.load("message", message, saved[2])
        message.channel, message.record = self.engine.channel_at(saved[0], 0), record
        check(0 <= saved[1] < message.channel.source_count and message.size == len(record))
        message.source, message.binding = message.channel.sources[saved[1]], feed.bindings.items
        if message.size and isinstance(feed, EobiWire):
            message.binding = binding_of(<EobiWire>feed, message.record)
        elif message.size and feed in self.readable_feeds:
            message.binding += word_at(message.record, MESSAGE_INFO_OFFSET) >> 32
        elif message.size:
            return False
        return message.binding != NULL


cdef void check(bint holds) except *:
    if not holds:
        raise ValueError("it does not describe an engine")


cdef void* allocated(void* memory) except NULL:
    if memory == NULL:
        raise MemoryError
    return memory
