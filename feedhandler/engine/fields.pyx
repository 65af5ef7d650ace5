"""Copies the bindings that feedhandler/feeds works out into tables that the engine can read without Python."""

from feedhandler.base.basics cimport lowest_bit


cdef int64_t convert(const Field* field, const uint8_t* record, const uint8_t* entry) noexcept nogil:
    cdef const uint8_t* base = entry if field.in_entry else record
    cdef int64_t number = 0
    cdef int64_t flags = 0
    cdef int unused_bits = 64 - 8 * field.size
    if base == NULL:
        return ABSENT
    if field.sequence_offset:
        if word_at(record, field.sequence_offset) <= 0:
            return ABSENT
        base = record + word_at(record, field.sequence_offset + 8)
    if field.conversion == DECIMAL:
        return amount_of(field, base)
    if field.size == 8:
        number = word_of(field, base)
    else:
        number = narrow_integer(base + field.offset, field.size)
        if field.is_signed:
            number = <int64_t>(<uint64_t>number << unused_bits) >> unused_bits
    if number == field.null:
        return ABSENT
    if field.conversion == CODED:
        return field.table[number] if <uint64_t>number < field.table_size else ABSENT
    if field.conversion != FLAGS:
        return scaled(field, number)
    while number:
        flags |= field.table[lowest_bit(number)]
        number &= number - 1
    return flags


cdef class Bindings:
    def __init__(self, sources):
        cdef Binding* binding
        self.memory = []
        self.count = len(sources)
        self.items = <Binding*>self.allocate(self.count * sizeof(Binding))
        for index, source in enumerate(sources):
            binding = &self.items[index]
            binding.action, binding.size = source.action, source.size
            binding.entries.count = self.field(source.entries.counter)
            binding.entries.first, binding.entries.stride = source.entries.first, source.entries.stride
            binding.entries.capacity = source.entries.capacity
            for position, field in enumerate(in_order(source.fields, FIELD_NAMES)):
                (<Field*>&binding.fields)[position] = self.field(field)
            for position, report in enumerate(in_order(source.reports, REPORT_NAMES)):
                (<Report*>&binding.reports)[position] = self.report(report)

    cdef void* allocate(self, size_t size) except NULL:
        cdef bytearray block = bytearray(size + 1)
        self.memory.append(block)
        return <char*>block

    cdef Field field(self, source) except *:
        cdef int64_t* table
        cdef Field* otherwise = NULL
        if source is None:
            return Field(0, 0, MISSING, 8, True, False, True, 0, 0, 0, 0, 0, 1, NULL, NULL)
        table = <int64_t*>self.allocate(8 * len(source.table))
        for position, value in enumerate(source.table):
            table[position] = value
        if source.otherwise:
            otherwise = <Field*>self.allocate(sizeof(Field))
            otherwise[0] = self.field(source.otherwise)
        is_plain = (source.conversion, source.factor, source.in_entry, source.sequence_offset) == (SCALED, 1, False, 0)
        word_offset = source.offset + source.size - 8  # the word ends where the field does, and so within the record
        mask = -1 if source.signed or source.size == 8 else (1 << 8 * source.size) - 1
        return Field(
            source.offset, source.sequence_offset, source.conversion, source.size, source.signed, source.in_entry,
            is_plain and word_offset >= 0, max(0, 64 - 8 * source.size), len(source.table), max(0, word_offset), mask,
            source.null, source.factor, table, otherwise,
        )

    cdef Report report(self, source) except *:
        cdef Field* values
        cdef int count
        if source is None:
            return Report(0, 0, 0, False, NULL, NULL, self.field(None))
        count = len(source.values)
        values = <Field*>self.allocate(sizeof(Field) * (count + len(source.entry_values)))
        for position, field in enumerate((*source.values, *source.entry_values)):
            values[position] = self.field(field)
        return Report(
            source.type, count, len(source.entry_values), source.has_text, values, values + count,
            self.field(source.text),
        )


# The members of Fields and Reports, in their order.
FIELD_NAMES = (
    "seq", "product", "security_id", "update_action", "entry_type", "price", "quantity", "orders", "level", "time",
    "origin", "quote_condition", "sub_book_type", "conditions", "match_id", "total_volume", "last_seq", "refresh",
    "trading_state", "entry_trading_state", "instrument_type", "last_fragment", "side", "priority",
    "previous_priority", "order_type", "trade_price", "aggressor_side", "aggressor_time", "request_time",
    "algorithmic", "ask_price", "ask_quantity", "ask_orders", "imbalance", "partition", "entry_price",
    "entry_conditions", "match_type",
)
REPORT_NAMES = (
    "own", "exception", "trade", "reversal", "statistic", "auction", "imbalance", "market_orders",
    "top_of_book_implied", "instrument_state", "product_state",
)
assert len(FIELD_NAMES) * sizeof(Field) == sizeof(Fields) and len(REPORT_NAMES) * sizeof(Report) == sizeof(Reports)


cdef list in_order(dict by_name, tuple names):
    assert by_name.keys() <= set(names), by_name.keys() - set(names)
    return [by_name.get(name) for name in names]
