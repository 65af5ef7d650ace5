"""The framing of EOBI: checks each message's length against the release, and joins a snapshot's datagrams."""

from libc.stdint cimport uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.arena cimport Arena, allocate, release
from feedhandler.base.basics cimport ABSENT
from feedhandler.engine.feed cimport BAD_HEADER, TECHNICAL_HEARTBEAT
from feedhandler.engine.fields cimport Action, Fields, entry_count, read
from feedhandler.engine.model cimport BEACON, SEQUENCED, SNAPSHOT, Inbound, Glance, PacketHeader, Part, Product
from feedhandler.engine.snapshots cimport pin_digests

cdef enum:
    MESSAGE_HEADER_SIZE = 8
    MISFIT = -16
    MAX_SNAPSHOT_SIZE = 1 << 28
    # One damaged copy can look like another release, but hardly two.
    MISFITS_OF_A_WRONG_RELEASE = 2


cdef inline bint fits(const Binding* binding, const uint8_t* record) noexcept nogil:
    """The manuals say that a repeating group holds only its entries; real messages carry its full capacity."""
    cdef int64_t room = <int64_t>length_of(record) - binding.size
    cdef int64_t stride = binding.entries.stride
    if stride == 0 or room < 0:
        return room == 0
    return room % stride == 0 and entry_count(&binding.entries, record) <= room // stride <= binding.entries.capacity


cdef class EobiWire(Feed):
    def __init__(self, id, dict bindings, explain, fits_another_release):
        """`explain` is asked of a datagram, and `fits_another_release` of a template id and a length."""
        super().__init__(id, list(bindings.values()), False)
        self.explain, self.fits_another_release = explain, fits_another_release
        for position, template_id in enumerate(bindings):
            if template_id is not None:
                self.positions[template_id] = position + 1
            if self.bindings.items[position].action == Action.HEAD_DATAGRAM:
                self.header = &self.bindings.items[position]

    def __dealloc__(self):
        free(self.whole_record)

    def describe_error(self, code, datagram):
        return self.explain(datagram)

    cdef void note_misfit(self, uint16_t template_id, size_t length) noexcept with gil:
        if self.misfits[template_id] < MISFITS_OF_A_WRONG_RELEASE and self.fits_another_release(template_id, length):
            self.misfits[template_id] += 1
            self.misfit_count += 1
        self.has_wrong_release = self.misfit_count >= MISFITS_OF_A_WRONG_RELEASE

    cdef int read_header(self, const uint8_t* data, size_t size, PacketHeader* packet) noexcept nogil:
        if size >= 2 and data[0] == 0xC0 and data[1] == 0xF8:
            return TECHNICAL_HEARTBEAT
        if size < self.header.size or binding_of(self, data) != self.header or length_of(data) != self.header.size:
            return BAD_HEADER
        packet.sender, packet.follows_reset = 0, read(&self.header.fields.refresh, data, NULL) == 1
        packet.seq = read(&self.header.fields.seq, data, NULL)
        packet.sent_ns = read(&self.header.fields.time, data, NULL)
        packet.partition = <uint8_t>read(&self.header.fields.partition, data, NULL)
        if packet.seq < 0 or packet.sent_ns < 0 or read(&self.header.fields.product, data, NULL) == ABSENT:
            return BAD_HEADER
        return 0

    cdef bint glance(self, Inbound* inbound, uint8_t* room, int64_t room_size, Glance* glance) noexcept nogil:
        cdef const uint8_t* record = inbound.data + self.header.size
        cdef size_t size = inbound.size - self.header.size
        cdef const Binding* binding = binding_of(self, record) if size >= MESSAGE_HEADER_SIZE else NULL
        if binding == NULL or size < binding.size or binding.action < Action.ADD_ORDER:
            return False
        cdef const Fields* fields = &binding.fields
        glance.product = read(&self.header.fields.product, inbound.data, NULL)
        glance.security_id, glance.side = read(&fields.security_id, record, NULL), read(&fields.side, record, NULL) == 2
        glance.priority_ns = read(&fields.priority, record, NULL)
        return True

    cdef int64_t split(self, const Inbound* inbound, bint on_snapshot_channel) noexcept nogil:
        cdef const uint8_t* data = inbound.data
        cdef const uint8_t* body = data + self.header.size
        cdef const uint8_t* record = body
        cdef const uint8_t* end = data + inbound.size
        cdef uint32_t product = read(&self.header.fields.product, data, NULL)
        cdef bint is_complete = read(&self.header.fields.last_fragment, data, NULL) != 0
        cdef Message* message = self.messages
        cdef const Binding* binding
        while record < end:
            if end - record < MESSAGE_HEADER_SIZE or record + length_of(record) > end:
                return MISFIT
            binding = binding_of(self, record)
            if binding == NULL or binding == self.header or not fits(binding, record):
                self.note_misfit(template_of(record), length_of(record))
                return MISFIT
            message.record, message.binding, message.size = record, binding, length_of(record)
            message.product, message.role, message.seq = product, SEQUENCED, seq_of(record)
            record += message.size
            message.ends_unit = is_complete and record == end
            if binding.action == Action.SHOW_LAST_SEQ:
                message.role, message.ends_unit = BEACON, True
                message.seq = max(0, read(&binding.fields.last_seq, message.record, NULL))
            on_snapshot_channel |= binding.action in (Action.SHOW_PRODUCT, Action.SHOW_INSTRUMENT, Action.SHOW_ORDER)
            message += 1
        if self.misfit_count:
            self.clear_misfits(body, end)
        if not on_snapshot_channel or message == self.messages:
            return message - self.messages
        message = self.messages  # all of it is one part of a snapshot
        message.size, message.ends_unit = end - body, is_complete
        if message.role == BEACON:
            return 0
        message.role = SNAPSHOT
        return 1

    cdef void clear_misfits(self, const uint8_t* record, const uint8_t* end) noexcept nogil:
        """These messages fit, so the misfits of their templates were false, and no sign of another release."""
        while record < end:
            self.misfit_count -= self.misfits[template_of(record)]
            self.misfits[template_of(record)] = 0
            record += length_of(record)
        self.has_wrong_release = self.misfit_count >= MISFITS_OF_A_WRONG_RELEASE

    cdef const Message* join_parts(self, Product* product, const Message* message) noexcept nogil:
        """A product's snapshot runs from its Product Summary to the datagram that is marked complete."""
        cdef Part* part
        cdef size_t size = 0
        cdef int64_t last_seq = product.snapshot_seq
        if message.binding.action == Action.SHOW_PRODUCT:
            last_seq = max(0, read(&message.binding.fields.last_seq, message.record, NULL))
            if last_seq < product.next_seq and message.sent_ns >= product.sender.since_ns:
                self.books.pool.drop_changes_through(product, last_seq)
        pin_digests(self, product, last_seq)
        if not add_part(self.books.arena, product, message):
            return NULL
        part = product.parts
        while part.earlier != NULL:
            part = part.earlier
        self.whole = part.message
        if self.whole_record == NULL or product.parts.size_so_far > self.whole_room:
            free(self.whole_record)
            self.whole_room = 2 * product.parts.size_so_far
            self.whole_record = <uint8_t*>malloc(self.whole_room)
        while part != NULL and self.whole_record != NULL:
            memcpy(self.whole_record + size, part + 1, part.message.size)
            size += part.message.size
            part = part.later
        drop_parts(self.books.arena, product, product.parts)
        if self.whole_record == NULL or not self.has_every_order(self.whole_record, self.whole_record + size):
            return NULL
        self.whole.record, self.whole.size, self.whole.received_ns = self.whole_record, size, message.received_ns
        self.whole.channel, self.whole.source = message.channel, message.source
        self.whole.seq = read(&self.whole.binding.fields.last_seq, self.whole_record, NULL)
        return NULL if self.whole.seq == ABSENT else &self.whole

    cdef bint has_every_order(self, const uint8_t* start, const uint8_t* end) noexcept nogil:
        """Its messages are numbered without a gap, and each instrument has as many orders as it says."""
        cdef const uint8_t* record = start
        cdef const Binding* binding
        cdef int64_t seq = seq_of(start)
        cdef int64_t orders_due = 0
        while record < end:
            binding = binding_of(self, record)
            if seq_of(record) != seq or (binding.action == Action.SHOW_PRODUCT) != (record == start):
                return False
            if binding.action == Action.SHOW_INSTRUMENT:
                if orders_due > 0:
                    return False
                orders_due = max(0, read(&binding.fields.orders, record, NULL))
            elif binding.action == Action.SHOW_ORDER:
                orders_due -= 1
                if orders_due < 0:
                    return False
            record += length_of(record)
            seq += 1
        return orders_due == 0

    cdef void close(self, Product* product) noexcept nogil:
        drop_parts(self.books.arena, product, product.parts)


# A product's parts form a list in the order of their packets; `product.parts` is the last.

cdef bint add_part(Arena* arena, Product* product, const Message* message) noexcept nogil:
    """True if the parts now make a whole."""
    cdef Part* last = product.parts
    cdef Part* earlier
    cdef Part* part
    if last != NULL and (
        last.message.serial != message.serial
        or last.size_so_far > MAX_SNAPSHOT_SIZE
        or (last.message.ends_unit and message.packet_seq > last.message.packet_seq)
    ):
        drop_parts(arena, product, last)  # an earlier cycle's, which will not become whole
    part = <Part*>allocate(arena, sizeof(Part) + message.size)
    if part == NULL:
        return False
    part.message, part.later, earlier = message[0], NULL, product.parts
    memcpy(part + 1, message.record, message.size)
    while earlier != NULL and earlier.message.packet_seq >= message.packet_seq:
        part.later, earlier = earlier, earlier.earlier
    if part.later != NULL and part.later.message.packet_seq == message.packet_seq:  # a copy that was cut short
        last, part.later = part.later, part.later.later
        release(arena, last, sizeof(Part) + last.message.size)
    (&part.later.earlier if part.later != NULL else &product.parts)[0] = part
    part.earlier = earlier
    if earlier != NULL:
        earlier.later = part
        if message.binding.action == Action.SHOW_PRODUCT:
            drop_parts(arena, product, earlier)
    while part != NULL:
        earlier = part.earlier
        part.size_so_far = part.message.size + (earlier.size_so_far if earlier != NULL else 0)
        part.is_unbroken = part.message.binding.action == Action.SHOW_PRODUCT if earlier == NULL else (
            earlier.is_unbroken and earlier.message.packet_seq + 1 == part.message.packet_seq
        )
        part = part.later
    return product.parts.is_unbroken and product.parts.message.ends_unit


cdef void drop_parts(Arena* arena, Product* product, Part* last) noexcept nogil:
    """Frees `last` and all before it."""
    cdef Part* earlier
    if last != NULL:
        (&last.later.earlier if last.later != NULL else &product.parts)[0] = NULL
    while last != NULL:
        earlier = last.earlier
        release(arena, last, sizeof(Part) + last.message.size)
        last = earlier
