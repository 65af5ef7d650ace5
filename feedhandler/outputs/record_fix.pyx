"""The FIX lines of outputs/fix.py, straight from a datagram's records.

Fields are written in the template's order, and each is noted as a part. Then the parts are put in FIX's order.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy
from libc.time cimport gmtime_r, strftime, time_t, tm

from feedhandler.base.basics cimport SECOND_NS, product_overflows
from feedhandler.outputs.record_lines cimport RecordLines
from feedhandler.outputs.records cimport (
    ARRAY,
    BOOLEAN,
    BYTES,
    CHARACTERS,
    CONSTANT,
    DECIMAL,
    ENUM,
    GROUP,
    INTEGER,
    SEQUENCE,
    SET,
    TEXT,
    TIMESTAMP,
    Field,
    Shape,
    Span,
    Text,
    add,
    add_byte,
    add_bytes,
    big_endian,
    content_of,
    entries_of,
    number_in,
    read_number,
    word_at,
)

from feedhandler.eobi.fix_tags import implied_fields
from feedhandler.outputs import fix

cdef enum:
    MAX_PARTS = 16384
    MAX_KNOWN_CODES = 4096  # of one field
    SOH = 1

cdef int MSG_TYPE = fix.MSG_TYPE
cdef int SENDING_TIME = fix.SENDING_TIME
cdef int ENTRY_DATE = fix.ENTRY_DATE
cdef int ENTRY_TIME = fix.ENTRY_TIME
cdef int LAST_RANK = fix.rank_of(0)
cdef tuple GROUP_STARTS = fix.GROUP_STARTS
cdef bytes VERSION = pairs_text([fix.FIX_50_SP2])


# What must stay together: a field, or a count with its entries.
cdef struct Part:
    size_t start, size
    int tag, rank
    size_t entry  # of a repeating group, while that is being written


cdef bytes pairs_text(pairs):
    return "".join([f"{tag}={text}\x01" for tag, text in pairs]).encode()


@cython.final
cdef class Tagged:
    cdef Field field
    cdef int tag, rank, exponent
    cdef int64_t unit_ns  # 0 unless it is a time
    cdef bytes key
    cdef dict texts  # of the codes met so far
    cdef list members

    def __cinit__(self, Field field, tag, dict tags):
        slot = field.slot
        self.field, self.tag, self.rank, self.key = field, tag or 0, fix.rank_of(tag), b"%d=" % (tag or 0)
        self.unit_ns = slot.unit_ns if field.form in (INTEGER, TIMESTAMP) and fix.is_time(slot, tag) else 0
        self.exponent, self.texts, self.members = -slot.decimals, {}, tagged_fields(field.members, tags)


cdef list tagged_fields(list fields, dict tags):
    counters = [field.slot.counter for field in fields]
    own = [field for field in fields if field.slot not in counters]
    pairs = [(field, tags.get((field.slot.counter or field.slot).name)) for field in own]
    return [Tagged(field, tag, tags) for field, tag in pairs if tag not in fix.FRAME_TAGS]


@cython.final
cdef class Plan:
    cdef list fields, implied
    cdef bint is_eobi_header

    def __cinit__(self, Shape shape, dict tags):
        self.fields, self.is_eobi_header = tagged_fields(shape.fields, tags), fix.is_eobi_header(shape.layout)
        implied = [] if "MsgType" in shape.by_name else implied_fields(shape.layout.name)
        self.implied = [(tag, fix.rank_of(tag), pairs_text([(tag, text)])) for tag, text in implied]


@cython.final
cdef class FixLines(RecordLines):
    cdef object form
    cdef Text draft, spare
    cdef Part parts[MAX_PARTS]
    cdef int part_count
    cdef bint is_ordinary
    cdef list from_header
    cdef int64_t second
    cdef char[17] moment  # that second, as 20260701-08:00:00
    cdef int sending_rank

    def __init__(self, records, products, form):
        RecordLines.__init__(self, records, products)
        self.form, self.draft, self.spare, self.second = form, Text(), Text(), -1
        self.sending_rank = fix.rank_of(SENDING_TIME)

    cdef int begin(self, datagram) except -1:
        self.from_header = []
        return 0

    cdef bint add_line(self, Shape shape, const uint8_t* record) except -1:
        if shape.plan is None:
            shape.plan = Plan(shape, self.form.tags_of(shape.layout))
        cdef Plan plan = <Plan>shape.plan
        cdef int64_t number
        cdef int own_count
        self.draft.size, self.part_count, self.is_ordinary = 0, 0, True
        if plan.is_eobi_header:
            return self.take_eobi_header(shape, record)
        if shape.packet_seq is not None and shape.packet_seq.form == BYTES:
            if read_number(shape.packet_seq, record, &number):
                return self.take_fast_header(shape.by_name.get("SendingTime"), record)
        self.add_fields(plan.fields, record, record)
        own_count = self.part_count
        self.add_unless_own(plan.implied, own_count)
        self.add_unless_own(self.from_header, own_count)
        return self.is_ordinary and self.add_framed(own_count)

    cdef bint take_eobi_header(self, Shape shape, const uint8_t* record) except -1:
        product = f"{fix.MARKET_SEGMENT}={number_in(shape.by_name['MarketSegmentID'], record)}\x01"
        self.from_header = [(fix.MARKET_SEGMENT, LAST_RANK, product.encode())]
        return self.take_sending_time(number_in(shape.by_name["TransactTime"], record) or 0)

    cdef bint take_fast_header(self, Field time, const uint8_t* record) except -1:
        cdef int64_t number
        self.from_header = []
        if time is None or time.form != BYTES or not read_number(time, record, &number):
            return True
        cdef Span content = content_of(time, record, record)
        return content.size <= 8 and self.take_sending_time(big_endian(content))

    cdef bint take_sending_time(self, time_ns) except -1:
        self.add_time(SENDING_TIME, <int64_t><uint64_t>time_ns if time_ns >= 0 else -1)
        self.from_header.append((SENDING_TIME, self.sending_rank, self.draft.start[:self.draft.size]))
        return self.is_ordinary

    cdef int add_unless_own(self, list given, int own_count) except -1:
        cdef size_t start
        cdef int tag, rank
        for tag, rank, text in given:
            if not has_tag(self.parts, own_count, tag):
                start = self.draft.size
                add_bytes(self.draft, text)
                self.note(start, tag, rank)
        return 0

    cdef bint add_framed(self, int own_count) except -1:
        """Within a rank, the parts that were given come before the message's own."""
        cdef size_t start = self.text.size
        cdef uint8_t checksum = 0
        cdef int ranks = 0
        cdef const Part* part
        cdef size_t place
        cdef int rank, index
        cdef bint needs_version = True
        if not has_tag(self.parts, self.part_count, MSG_TYPE):
            return False
        for index in range(self.part_count):
            ranks |= 1 << self.parts[index].rank
        add_bytes(self.text, b"8=FIXT.1.1\x019=")
        self.text.add_number(self.draft.size + len(VERSION), False)
        add_byte(self.text, SOH)
        for rank in range(LAST_RANK + 1):
            for index in range(own_count, own_count + self.part_count if ranks >> rank & 1 else 0):
                part = &self.parts[index - self.part_count if index >= self.part_count else index]
                if part.rank == rank:
                    add(self.text, self.draft.start + part.start, part.size)
                    if needs_version:
                        add_bytes(self.text, VERSION)
                        needs_version = False
        for place in range(start, self.text.size):
            checksum += <uint8_t>self.text.start[place]
        add_bytes(self.text, b"10=")
        add_padded(self.text, checksum, 3)
        add_bytes(self.text, b"\x01\n")
        self.count += 1
        return True

    cdef void note(self, size_t start, int tag, int rank) noexcept:
        if self.part_count == MAX_PARTS:
            self.is_ordinary = False
        elif self.draft.size > start:
            self.parts[self.part_count] = Part(start, self.draft.size - start, tag, rank, 0)
            self.part_count += 1

    cdef int add_fields(self, list fields, const uint8_t* record, const uint8_t* base) except -1:
        cdef int64_t number = 0
        cdef Tagged tagged
        cdef size_t start
        for tagged in fields:
            if tagged.field.form == CHARACTERS:
                if not content_of(tagged.field, record, base).size:
                    continue
            elif tagged.field.form not in (CONSTANT, ARRAY) and not read_number(tagged.field, base, &number):
                continue
            start = self.draft.size
            if tagged.field.form == GROUP:
                self.add_fields(tagged.members, record, base)
            elif not tagged.tag:
                self.form.note_untagged(tagged.field.slot)
            elif tagged.field.form in (SEQUENCE, ARRAY):
                self.add_repeating_group(tagged, record, entries_of(tagged.field, record, base))
                self.note(start, tagged.tag, tagged.rank)
            else:
                self.add_value(tagged, number, record, base)
                self.note(start, ENTRY_DATE if tagged.unit_ns and tagged.tag == ENTRY_TIME else tagged.tag, tagged.rank)
        return 0

    cdef int add_value(self, Tagged tagged, int64_t number, const uint8_t* record, const uint8_t* base) except -1:
        cdef Field field = tagged.field
        cdef Span content
        if field.form in (CONSTANT, ENUM, SET, BOOLEAN):
            code = 0 if field.form == CONSTANT else number
            if (text := tagged.texts.get(code)) is None:
                text = pairs_text(fix.pairs_of(field.slot, tagged.tag, field.value_in(record, base)))
                if len(tagged.texts) < MAX_KNOWN_CODES:
                    tagged.texts[code] = text
            return add_bytes(self.draft, text)
        if field.form in (TEXT, CHARACTERS, BYTES):
            content = content_of(field, record, base)
            if not content.size:
                return 0
            add_bytes(self.draft, tagged.key)
            if field.form == BYTES:
                add_bytes(self.draft, content.start[:content.size].hex().encode())
            else:
                add(self.draft, content.start, content.size)
        elif tagged.unit_ns:
            return self.add_time(tagged.tag, -1 if product_overflows(number, tagged.unit_ns, &number) else number)
        elif field.form == DECIMAL:
            add_bytes(self.draft, tagged.key)
            self.draft.add_decimal(word_at(base + field.offset + 8), True, number)
        else:
            add_bytes(self.draft, tagged.key)
            self.draft.add_decimal(number, field.is_signed, tagged.exponent)
        return add_byte(self.draft, SOH)

    cdef int add_time(self, int tag, int64_t time_ns) except -1:
        if time_ns < 0:
            self.is_ordinary = False
            return 0
        if time_ns // SECOND_NS != self.second:
            self.second = time_ns // SECOND_NS
            set_moment(self.moment, self.second)
        if tag == ENTRY_TIME:
            self.draft.add_number(ENTRY_DATE, False)
            add_byte(self.draft, b"=")
            add(self.draft, self.moment, 8)
            add_byte(self.draft, SOH)
        self.draft.add_number(tag, False)
        add_byte(self.draft, b"=")
        add(self.draft, self.moment + 9 * (tag == ENTRY_TIME), 8 if tag == ENTRY_TIME else 17)
        add_byte(self.draft, b".")
        add_padded(self.draft, time_ns % SECOND_NS, 9)
        return add_byte(self.draft, SOH)

    cdef int add_repeating_group(self, Tagged tagged, const uint8_t* record, Span entries) except -1:
        """Writes the entries' parts, and then replaces them by one."""
        cdef size_t start = self.draft.size
        cdef int first = self.part_count
        cdef size_t count = 0
        cdef int before, index, end, opening
        cdef size_t entry
        for entry in range(entries.size):
            before = self.part_count
            self.add_fields(tagged.members, record, entries.start + entry * tagged.field.stride)
            count += self.part_count > before
            for index in range(before, self.part_count):
                self.parts[index].entry = count
        opening, self.spare.size = opening_tag(self.parts + first, self.part_count - first, count), 0
        add_bytes(self.spare, tagged.key)
        self.spare.add_number(count, False)
        add_byte(self.spare, SOH)
        end = first
        while end < self.part_count:
            before = end
            while end < self.part_count and self.parts[end].entry == self.parts[before].entry:
                end += 1
            for index in range(before, end):
                if self.parts[index].tag == opening:
                    add(self.spare, self.draft.start + self.parts[index].start, self.parts[index].size)
            for index in range(before, end):
                if self.parts[index].tag != opening:
                    add(self.spare, self.draft.start + self.parts[index].start, self.parts[index].size)
        self.draft.size, self.part_count = start, first
        return add(self.draft, self.spare.start, self.spare.size)


cdef int opening_tag(const Part* parts, int part_count, size_t entry_count) except -1:
    """One that all entries have, or 0."""
    cdef int index
    for tag in GROUP_STARTS:
        if is_in_all(parts, part_count, entry_count, tag):
            return tag
    for index in range(part_count):
        if parts[index].entry == 1 and is_in_all(parts, part_count, entry_count, parts[index].tag):
            return parts[index].tag
    return 0


cdef bint is_in_all(const Part* parts, int part_count, size_t entry_count, int tag) noexcept:
    cdef size_t passed = 0
    cdef int index
    for index in range(part_count):
        passed += parts[index].tag == tag and parts[index].entry == passed + 1
    return passed == entry_count


cdef bint has_tag(const Part* parts, int count, int tag) noexcept:
    cdef int index
    for index in range(count):
        if parts[index].tag == tag:
            return True
    return False


cdef void set_moment(char* moment, time_t second) noexcept:
    cdef char[32] text
    cdef tm parts
    strftime(text, sizeof(text), b"%Y%m%d-%H:%M:%S", gmtime_r(&second, &parts))
    memcpy(moment, text, 17)


cdef int add_padded(Text text, int number, int width) except -1:
    cdef char[9] digits
    cdef int index
    for index in range(width - 1, -1, -1):
        digits[index], number = 48 + number % 10, number // 10
    return add(text, digits, width)
