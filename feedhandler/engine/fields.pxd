# How the engine finds what it needs in a record. feedhandler/feeds fills these tables at start-up.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memchr, memcpy

from feedhandler.base.basics cimport ABSENT, INEXACT, POWERS_OF_TEN, product_overflows

cpdef enum Conversion:
    MISSING = 0
    SCALED = 1  # times `factor`
    DECIMAL = 2  # exponent and mantissa, to units of 10^-`factor`
    CODED = 3  # looked up in `table`
    FLAGS = 4  # each bit looked up in `table`
    TEXT = 5  # offset and length
    CHARACTERS = 6  # in place, padded with zeros

# What a message means to a feed.
cpdef enum Action:
    IGNORE = 0
    COUNT_ONLY = 1  # takes a MsgSeqNum, and may be reported
    SHOW_LAST_SEQ = 2
    UPDATE_DEPTH = 3
    SHOW_DEPTH = 4
    REPORT_ENTRIES = 5
    CHANGE_STATE = 6
    CHANGE_ALL_STATES = 7
    CREATE_INSTRUMENT = 8
    HEAD_DATAGRAM = 9
    SHOW_PRODUCT = 10
    SHOW_INSTRUMENT = 11
    SHOW_ORDER = 12
    # These change an order book: up to EXECUTE_ALL its prices, and from EXECUTE_PART on its volume.
    ADD_ORDER = 13
    MODIFY_ORDER = 14
    RESIZE_ORDER = 15
    DELETE_ORDER = 16
    DELETE_ALL_ORDERS = 17
    QUOTE_BEST = 18
    QUOTE_CLEARING_PRICE = 19
    EXECUTE_PART = 20
    EXECUTE_ALL = 21
    SUMMARIZE_MATCH = 22
    REPORT_TRADE = 23
    REVERSE_TRADE = 24


cdef struct Field:
    uint32_t offset
    uint32_t sequence_offset  # if not 0, the field is in the first entry of the sequence there
    uint8_t conversion
    uint8_t size
    uint8_t is_signed
    uint8_t in_entry
    uint8_t is_plain  # it is in the message or missing, and needs no conversion ...
    uint8_t shift  # ... so it is the word at the next offset, shifted down and masked
    uint16_t table_size
    uint32_t word_offset
    int64_t mask
    int64_t null
    int64_t factor
    const int64_t* table
    const Field* otherwise  # an event takes this one's value where the field has none


# A message's repeating group.
cdef struct Entries:
    Field count
    uint32_t first  # where the entries start; 0 if the word after the count says so
    uint32_t stride
    uint32_t capacity


# An event that is a copy of fields: values, then entries, then text.
cdef struct Report:
    int type  # 0 if the message has no such event
    int value_count
    int entry_value_count
    bint has_text
    Field* values
    Field* entry_values
    Field text


cdef struct Fields:
    Field seq
    Field product
    Field security_id
    Field update_action
    Field entry_type
    Field price
    Field quantity
    Field orders
    Field level
    Field time
    Field origin
    Field quote_condition
    Field sub_book_type
    Field conditions
    Field match_id
    Field total_volume
    Field last_seq
    Field refresh  # or, in a packet header, the reset indicator
    Field trading_state
    Field entry_trading_state
    Field instrument_type
    Field last_fragment
    Field side
    Field priority
    Field previous_priority
    Field order_type
    Field trade_price
    Field aggressor_side
    Field aggressor_time
    Field request_time
    Field algorithmic
    Field ask_price
    Field ask_quantity
    Field ask_orders
    Field imbalance
    Field partition
    Field entry_price
    Field entry_conditions
    Field match_type


cdef struct Reports:
    Report own
    Report exception
    Report trade
    Report reversal
    Report statistic
    Report auction
    Report imbalance
    Report market_orders
    Report top_of_book_implied
    Report instrument_state
    Report product_state


cdef struct Binding:
    int action
    uint32_t size  # without the repeating group, where messages are read in place
    Entries entries
    Fields fields
    Reports reports


cdef class Bindings:
    cdef Binding* items
    cdef int count
    cdef list memory

    cdef void* allocate(self, size_t size) except NULL
    cdef Field field(self, source) except *
    cdef Report report(self, source) except *


cdef inline int64_t rescale(int64_t mantissa, int64_t shift) noexcept nogil:
    """mantissa * 10^shift, for the shifts that are rare."""
    if mantissa == 0:
        return 0
    if shift < -18 or shift > 0 or mantissa % POWERS_OF_TEN[-shift]:
        return INEXACT
    return mantissa // POWERS_OF_TEN[-shift]


# The next four read FAST records, where every slot is a word and a missing field is bound to an absent one.

cdef inline int64_t word_at(const uint8_t* base, uint32_t offset) noexcept nogil:
    cdef int64_t word
    memcpy(&word, base + offset, 8)
    return word


cdef inline int64_t word_of(const Field* field, const uint8_t* base) noexcept nogil:
    return word_at(base, field.offset)


cdef inline int64_t code_of(const Field* field, const uint8_t* base) noexcept nogil:
    cdef uint64_t position = word_of(field, base)
    return field.table[position] if position < field.table_size else ABSENT


cdef inline int64_t amount_of(const Field* field, const uint8_t* base) noexcept nogil:
    """A price, a quantity or a time in the engine's units; or ABSENT, or INEXACT."""
    cdef int64_t word = word_of(field, base)
    cdef int64_t result
    if word == ABSENT:
        return ABSENT
    if field.conversion != DECIMAL:
        return scaled(field, word)
    word += field.factor
    if <uint64_t>word > 18:
        return rescale(word_at(base, field.offset + 8), word)
    if product_overflows(word_at(base, field.offset + 8), POWERS_OF_TEN[word], &result) or result == ABSENT:
        return INEXACT
    return result


cdef inline int64_t scaled(const Field* field, int64_t number) noexcept nogil:
    if field.factor == 1:
        return number
    if (number < 0 and not field.is_signed) or product_overflows(number, field.factor, &number):
        return INEXACT
    return number


cdef inline int64_t read(const Field* field, const uint8_t* record, const uint8_t* entry) noexcept nogil:
    """Any field of any record."""
    if not field.is_plain:
        return convert(field, record, entry)
    cdef int64_t number = word_at(record, field.word_offset) >> field.shift & field.mask
    return ABSENT if number == field.null else number


cdef int64_t convert(const Field* field, const uint8_t* record, const uint8_t* entry) noexcept nogil


cdef inline uint32_t narrow_integer(const uint8_t* place, int size) noexcept nogil:
    cdef uint16_t two
    cdef uint32_t four
    if size == 1:
        return place[0]
    if size == 2:
        memcpy(&two, place, 2)
        return two
    memcpy(&four, place, 4)
    return four


cdef inline int64_t entry_count(const Entries* entries, const uint8_t* record) noexcept nogil:
    return max(0, read(&entries.count, record, NULL))


cdef inline const uint8_t* entry_at(const Entries* entries, const uint8_t* record, int64_t index) noexcept nogil:
    cdef int64_t first = entries.first if entries.first else word_at(record, entries.count.offset + 8)
    return record + first + index * entries.stride


cdef inline int64_t* copy_values(
    int64_t* words, const Field* fields, int count, const uint8_t* record, const uint8_t* entry
) noexcept nogil:
    cdef int index
    for index in range(count):
        words[index] = read(&fields[index], record, entry)
        if words[index] == ABSENT and fields[index].otherwise != NULL:
            words[index] = read(fields[index].otherwise, record, entry)
        if words[index] == INEXACT:
            words[index] = ABSENT
    return words + count


cdef inline size_t find_text(const Field* field, const uint8_t* record, const uint8_t** text) noexcept nogil:
    cdef const uint8_t* end
    if field.conversion == CHARACTERS:
        text[0] = record + field.offset
        end = <const uint8_t*>memchr(text[0], 0, field.size)
        return field.size if end == NULL else end - text[0]
    if field.conversion != TEXT or word_of(field, record) == ABSENT:
        return 0
    text[0] = record + <uint32_t>word_of(field, record)
    return word_of(field, record) >> 32
