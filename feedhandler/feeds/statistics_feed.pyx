"""Market Signals and EMDS: values that stand alone, so that each is reported as it arrives."""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from feedhandler.base.basics cimport ABSENT, INEXACT, padded, product_overflows, sum_overflows
from feedhandler.base.idmap cimport IdMap, entries_of, insert, lookup, scatter
from feedhandler.engine.books cimport Mode
from feedhandler.engine.events cimport begin_channel_event, payload_of
from feedhandler.engine.fastfeed cimport DECODER_ERRORS, MESSAGE_INFO_OFFSET, FastFeed, decode_into
from feedhandler.engine.fields cimport (
    DECIMAL,
    IGNORE,
    REPORT_ENTRIES,
    TEXT,
    Binding,
    Field,
    Fields,
    Report,
    entry_at,
    entry_count,
    read,
    word_at,
    word_of,
)
from feedhandler.engine.levels cimport DELETE, NEW
from feedhandler.engine.model cimport UNSEQUENCED, WINDOW, Inbound, Message, Product
from feedhandler.engine.summaries cimport IS_VOLUME_ONLY
from feedhandler.feeds.fingerprints cimport Fingerprints
from feedhandler.region.counters cimport MAX_CHANNELS
from feedhandler.region.region cimport FROM_SNAPSHOT, Event, commit_event

cdef enum:
    MAX_NAMES = 65536
    MAX_NAME_SIZE = 256
    MAX_OTHER_ATTRIBUTES = 64
    REMEMBERED_TRADES = 2_000_000

# As in feedhandler/region/events.py.
cdef enum:
    SIGNAL = 34
    SIGNAL_DEFINITION = 35
    PRICE_DECIMALS = 8
    QUANTITY_DECIMALS = 4

# MDEntryType and MDReportEvent.
cdef enum:
    TRADE_ENTRY = 2
    OFF_BOOK_TRADES_START = 3
    TRADES_START = 5

# MDStatAttributeType (Market Signals 3.2).
cdef enum:
    LAST_PRICE = 2
    LAST_QUANTITY = 3
    MATCH_ID = 4
    SIDE = 5


cdef struct Attribute:
    int64_t type
    int64_t value


# The payload of a signal event, up to its name.
cdef struct Signal:
    int64_t statistic_id
    int64_t value
    int64_t price
    int64_t quantity
    int64_t match_id
    int64_t side
    int64_t value_mantissa
    int64_t value_exponent
    int64_t other_count
    Attribute others[MAX_OTHER_ATTRIBUTES]


cdef struct Name:
    size_t size
    uint8_t text[MAX_NAME_SIZE]


# How many messages of a datagram have been reported.
cdef struct Progress:
    uint32_t serial
    uint32_t packet_seq
    int64_t count


# What a channel of EMDS has last sent.
cdef struct Trail:
    uint32_t serial
    uint32_t packet_seq
    uint64_t reported_trade  # its fingerprint, or 0 if anything else has come since
    bint in_replay


cdef class StatisticsFeed(FastFeed):
    cdef public Fingerprints trades
    cdef Trail trails[MAX_CHANNELS]
    cdef IdMap known_names
    cdef Progress progress[WINDOW]
    cdef Field attribute_count
    cdef uint32_t attribute_stride

    def __init__(self, id, bindings, unsigned_ids, decoder, headers, attributes):
        super().__init__(id, bindings, unsigned_ids, decoder, headers)
        self.trades = Fingerprints(REMEMBERED_TRADES)
        self.attribute_count, self.attribute_stride = self.bindings.field(attributes.counter), attributes.stride

    def __dealloc__(self):
        for _, name in entries_of(&self.known_names):
            free(<Name*><size_t>name)
        free(self.known_names.entries)

    @property
    def names(self):
        """By statistic, as its reference data gave them. Setting adds to them."""
        names = entries_of(&self.known_names)
        return {key: (<Name*><size_t>name).text[:(<Name*><size_t>name).size] for key, name in names}

    @names.setter
    def names(self, names):
        cdef Name name
        cdef bytes text
        for key, text in names.items():
            name.size = min(len(text), MAX_NAME_SIZE)
            memcpy(name.text, <const char*>text, name.size)
            self.remember(key, &name)

    cdef int64_t split(self, const Inbound* inbound, bint on_snapshot_channel) noexcept nogil:
        cdef int64_t total = decode_into(self, inbound, self.records, self.capacity)
        cdef const uint8_t* record = self.records
        cdef Message* message = self.messages
        cdef int64_t info
        if total < 0:
            return total + DECODER_ERRORS
        while record < self.records + total:
            info = word_at(record, MESSAGE_INFO_OFFSET)
            message.record, message.binding, message.role = record, &self.bindings.items[info >> 32], UNSEQUENCED
            record += <uint32_t>info
            message += message.binding.action != IGNORE
        return message - self.messages

    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        cdef const Binding* binding = message.binding
        cdef const uint8_t* entry
        cdef int index
        if self.is_repeated(message):
            return 0
        if binding.action != REPORT_ENTRIES:
            self.note_marker(message)
            self.report_values(message, NULL, 0)
            return 0
        for index in range(entry_count(&binding.entries, message.record)):
            entry = entry_at(&binding.entries, message.record, index)
            if binding.reports.own.type == SIGNAL:
                self.report_signal(message, entry, index)
            elif binding.reports.trade.type:
                self.report_trade(message, entry, index)
            else:
                self.report_values(message, entry, index)
        return 0

    cdef bint is_repeated(self, const Message* message) noexcept nogil:
        """The arbiter lets the whole twin of a copy through that was cut off between two messages."""
        cdef Progress* progress = &self.progress[(scatter(message.serial) + message.packet_seq) % WINDOW]
        cdef int64_t position = message - self.messages
        if progress.serial == message.serial and progress.packet_seq == message.packet_seq:
            if position < progress.count:
                return True
        progress[0] = Progress(message.serial, message.packet_seq, position + 1)
        return False

    cdef void report_values(self, const Message* message, const uint8_t* entry, int index) noexcept nogil:
        cdef const Report* shape = &message.binding.reports.own
        cdef Name name
        cdef const uint8_t* text = NULL
        cdef Event* event
        cdef int position
        if shape.type == SIGNAL_DEFINITION:
            name.size = min(text_of(&shape.text, message.record, entry, &text), <size_t>MAX_NAME_SIZE)
            if name.size:
                memcpy(name.text, text, name.size)
                self.remember(key_of(&shape.values[0], message.record, entry), &name)
        event = self.begin(shape, message, entry, index, 8 * shape.value_count, &name if shape.has_text else NULL)
        for position in range(shape.value_count):
            payload_of(event)[position] = number_of(&shape.values[position], message.record, entry)
        commit_event(self.books.region, event)

    cdef Trail* trail_of(self, const Message* message) noexcept nogil:
        cdef Trail* trail = &self.trails[message.channel.index]
        if trail.serial != message.serial:
            trail[0] = Trail(message.serial, message.packet_seq, 0, False)
        return trail

    cdef void note_marker(self, const Message* message) noexcept nogil:
        cdef int64_t marker = number_of(&message.binding.reports.own.values[0], message.record, NULL)
        cdef Trail* trail = self.trail_of(message)
        trail.in_replay, trail.reported_trade = marker in (OFF_BOOK_TRADES_START, TRADES_START), 0

    cdef void report_trade(self, const Message* message, const uint8_t* entry, int index) noexcept nogil:
        """Replays repeat the day's trades, and their markers can be lost, so a trade is known by what it says."""
        cdef const Report* shape = shape_of_trade(message, entry)
        cdef Trail* trail = self.trail_of(message)
        cdef int64_t time_ns = number_of(&message.binding.fields.time, message.record, entry)
        cdef uint64_t fingerprint
        cdef bint is_new
        cdef Event* event
        cdef int position
        if shape == NULL:
            return
        fingerprint = fingerprint_of(message, entry, shape)
        # Two trades can be alike in everything. With nothing between them, not even a loss, neither is a repeat.
        is_new = fingerprint == trail.reported_trade and message.packet_seq - trail.packet_seq <= 1
        if not 0 < time_ns < message.received_ns:
            time_ns = message.received_ns
        is_new = is_new or self.trades.add(fingerprint, time_ns)
        trail.reported_trade, trail.packet_seq = fingerprint if is_new else 0, message.packet_seq
        if not is_new:
            return
        event = self.begin(shape, message, entry, index, 8 * shape.value_count, NULL)
        event.seq = number_of(&message.binding.fields.seq, message.record, entry)
        if trail.in_replay:
            event.flags |= FROM_SNAPSHOT
        for position in range(shape.value_count):
            payload_of(event)[position] = number_of(&shape.values[position], message.record, entry)
        commit_event(self.books.region, event)

    cdef void report_signal(self, const Message* message, const uint8_t* entry, int index) noexcept nogil:
        cdef const Field* values = message.binding.reports.own.values
        cdef const Name* name = <Name*>lookup(&self.known_names, key_of(&values[0], message.record, entry))
        cdef Name no_name
        cdef Signal signal
        cdef size_t size
        cdef Event* event
        no_name.size = 0
        signal.statistic_id = number_of(&values[0], message.record, entry)
        signal.value = number_of(&values[1], message.record, entry)
        signal.value_mantissa = signal.value_exponent = ABSENT
        if signal.value == ABSENT and values[1].conversion == DECIMAL and word_of(&values[1], entry) != ABSENT:
            signal.value_exponent = word_of(&values[1], entry)
            signal.value_mantissa = word_at(entry, values[1].offset + 8)
        self.read_attributes(&signal, message, entry)
        size = sizeof(Signal) - (MAX_OTHER_ATTRIBUTES - signal.other_count) * sizeof(Attribute)
        name = name if name != NULL else &no_name
        event = self.begin(&message.binding.reports.own, message, entry, index, size, name)
        memcpy(payload_of(event), &signal, size)
        commit_event(self.books.region, event)

    cdef void read_attributes(self, Signal* signal, const Message* message, const uint8_t* entry) noexcept nogil:
        cdef const Field* fields = message.binding.reports.own.entry_values
        cdef const uint8_t* attribute
        cdef const uint8_t* text = NULL
        cdef int64_t kind, index
        cdef size_t size
        signal.price = signal.quantity = signal.match_id = signal.side = ABSENT
        signal.other_count = 0
        for index in range(max(0, word_of(&self.attribute_count, entry))):
            attribute = message.record + word_at(entry, self.attribute_count.offset + 8) + index * self.attribute_stride
            kind = number_of(&fields[0], message.record, attribute)
            size = text_of(&fields[1], message.record, attribute, &text)
            if kind == LAST_PRICE:
                signal.price = parse_number(text, size, PRICE_DECIMALS)
            elif kind == LAST_QUANTITY:
                signal.quantity = parse_number(text, size, QUANTITY_DECIMALS)
            elif kind == MATCH_ID:
                signal.match_id = parse_number(text, size, 0)
            elif kind == SIDE:
                signal.side = parse_side(text, size)
            elif signal.other_count < MAX_OTHER_ATTRIBUTES:
                signal.others[signal.other_count] = Attribute(kind, parse_number(text, size, PRICE_DECIMALS))
                signal.other_count += 1

    cdef Event* begin(
        self, const Report* shape, const Message* message, const uint8_t* entry, int index, size_t values_size,
        const Name* name,
    ) noexcept nogil:
        """Writes all of an event but its values."""
        cdef const Binding* binding = message.binding
        cdef size_t size = values_size + (0 if name == NULL else 8 + padded(name.size))
        cdef int64_t product = number_of(&binding.fields.product, message.record, entry)
        cdef Event* event = begin_channel_event(self.books.region, self.books.clock, shape.type, size, message.channel)
        event.flags = self.event_flags | (FROM_SNAPSHOT if message.channel.slot.is_snapshot else 0)
        event.security_id = number_of(&binding.fields.security_id, message.record, entry)
        event.exchange_time_ns = number_of(&binding.fields.time, message.record, entry)
        event.entry, event.sender, event.packet_seq = index, message.sender, message.packet_seq
        if product != ABSENT:
            event.product = product
        if name != NULL:
            payload_of(event)[size // 8 - 1] = 0
            payload_of(event)[values_size // 8] = name.size
            memcpy(payload_of(event) + values_size // 8 + 1, name.text, name.size)
        return event

    cdef void remember(self, int64_t key, const Name* name) noexcept nogil:
        cdef Name* kept = <Name*>lookup(&self.known_names, key)
        if kept == NULL:
            kept = <Name*>malloc(sizeof(Name)) if self.known_names.count < MAX_NAMES else NULL
            if kept == NULL or not insert(&self.known_names, key, kept):
                free(kept)
                return
        kept[0] = name[0]


cdef const Report* shape_of_trade(const Message* message, const uint8_t* entry) noexcept nogil:
    """As on EMDI (9.7.1, 9.8): a price without a quantity is no trade, nor is a volume without a price."""
    cdef const Fields* fields = &message.binding.fields
    cdef int64_t action = number_of(&fields.update_action, message.record, entry)
    if number_of(&fields.entry_type, message.record, entry) not in (TRADE_ENTRY, ABSENT):
        return NULL
    if action == DELETE:
        return &message.binding.reports.reversal
    if action not in (NEW, ABSENT) or number_of(&fields.conditions, message.record, entry) & IS_VOLUME_ONLY:
        return NULL
    if number_of(&fields.price, message.record, entry) == ABSENT:
        return NULL
    return &message.binding.reports.trade if number_of(&fields.quantity, message.record, entry) > 0 else NULL


cdef uint64_t fingerprint_of(const Message* message, const uint8_t* entry, const Report* shape) noexcept nogil:
    """Without MsgSeqNum and sender, which a replay or a fail-over may change."""
    cdef const Fields* fields = &message.binding.fields
    cdef const Field* telling[6]
    cdef uint64_t fingerprint = scatter(shape.type)
    telling[:] = [&fields.security_id, &fields.time, &fields.match_id, &fields.price, &fields.quantity, &fields.origin]
    for index in range(6):
        fingerprint = scatter(fingerprint ^ number_of(telling[index], message.record, entry))
    return fingerprint


cdef inline size_t text_of(
    const Field* field, const uint8_t* record, const uint8_t* entry, const uint8_t** text
) noexcept nogil:
    cdef int64_t place = word_of(field, entry if field.in_entry else record)
    if field.conversion != TEXT or place == ABSENT:
        return 0
    text[0] = record + <uint32_t>place
    return place >> 32


cdef int64_t number_of(const Field* field, const uint8_t* record, const uint8_t* entry) noexcept nogil:
    """As `read`, but the number can also be sent as text; the field's factor then counts its decimals."""
    cdef const uint8_t* text = NULL
    cdef size_t size
    cdef int64_t number
    if field.conversion == TEXT:
        size = text_of(field, record, entry, &text)
        return parse_number(text, size, field.factor)
    number = read(field, record, entry)
    return ABSENT if number == INEXACT else number


cdef int64_t key_of(const Field* statistic_id, const uint8_t* record, const uint8_t* entry) noexcept nogil:
    """The id, or a hash of one that is no number."""
    cdef const uint8_t* text = NULL
    cdef uint64_t key = number_of(statistic_id, record, entry)
    cdef size_t index
    for index in range(text_of(statistic_id, record, entry, &text) if <int64_t>key == ABSENT else 0):
        key = scatter(key ^ text[index])
    return key


cdef int64_t parse_number(const uint8_t* text, size_t size, int decimals) noexcept nogil:
    """In units of 10^-decimals. ABSENT unless the text is a plain decimal number that converts exactly."""
    cdef bint is_negative = size > 0 and text[0] == c"-"
    cdef bint after_point = False
    cdef bint has_digit = False
    cdef int64_t number = 0
    cdef size_t index
    for index in range(<size_t>is_negative, size):
        if text[index] == c"." and not after_point:
            after_point = True
            continue
        if not c"0" <= text[index] <= c"9":
            return ABSENT
        has_digit = True
        if after_point and decimals == 0:
            if text[index] != c"0":
                return ABSENT
            continue
        decimals -= after_point
        if product_overflows(number, 10, &number) or sum_overflows(number, text[index] - c"0", &number):
            return ABSENT
    for _ in range(decimals):
        if product_overflows(number, 10, &number):
            return ABSENT
    if not has_digit:
        return ABSENT
    return -number if is_negative else number


cdef inline int64_t parse_side(const uint8_t* text, size_t size) noexcept nogil:
    """The manual does not say how a side is spelled: FIX has 1 and 2, and its examples (4.2) show S."""
    if size and text[0] in b"BS":
        return 1 if text[0] == c"B" else 2
    return parse_number(text, size, 0)
