# An instrument's standing and its price statistics, which are kept and published beside its book.

from libc.stdint cimport int8_t, int64_t, uint32_t
from libc.string cimport memcmp, memset

from feedhandler.base.basics cimport ABSENT, INEXACT
from feedhandler.engine.model cimport Book, Extras, Standing

cdef enum:
    CODE_COUNT = 6
    PRICE_COUNT = 6
    SUMMARY_WORDS = CODE_COUNT + 2 + PRICE_COUNT
    ACTIVE = 1

# Places among the prices. Up to OFFICIAL_CLOSE, they are also the bits of those trade conditions.
cdef enum:
    LAST, OPEN, HIGH, LOW, OFFICIAL_CLOSE, PREVIOUS_CLOSE

# Further trade conditions, in the order of feedhandler/region/vocabulary.py.
cdef enum:
    IS_MANUAL = 1 << 6
    IS_PREVIOUS_CLOSE = 1 << 7
    IS_VOLUME_ONLY = 1 << 8
    IS_MIDPOINT = 1 << 9
    IS_TRADE_AT_CLOSE = 1 << 12
    IS_RETAIL = 1 << 13
    IS_HIDDEN = 1 << 17


cdef inline int total_of(uint32_t conditions) noexcept nogil:
    """EMDI 9.7.3: such trades have statistics of their own. 0 for all others."""
    return 1 if conditions & IS_MIDPOINT else 2 if conditions & IS_TRADE_AT_CLOSE else 3 * (conditions & IS_RETAIL != 0)


cdef inline void clear_standing(Standing* standing) noexcept nogil:
    memset(standing.codes, -1, sizeof(standing.codes))
    standing.limits[0] = standing.limits[1] = ABSENT


cdef inline void clear_day(Book* book) noexcept nogil:
    cdef Extras* extras = &book.extras
    cdef int place
    clear_standing(&extras.standing)
    for place in range(PRICE_COUNT):
        extras.prices[place] = ABSENT
    extras.knows_prices = extras.has_provisional_open = False
    set_volume(book, ABSENT)


cdef inline void set_volume(Book* book, int64_t volume) noexcept nogil:
    cdef Extras* extras = &book.extras
    book.top.volume = extras.summed_volume = extras.totals[0] = volume
    extras.totals[1] = extras.totals[2] = extras.totals[3] = 0


cdef inline Standing standing_from(const int64_t* values) noexcept nogil:
    """From the values of an instrument_state event."""
    cdef Standing standing
    cdef int place
    clear_standing(&standing)
    for place in range(CODE_COUNT):
        standing.codes[place] = <int8_t>values[1 + place] if 0 <= values[1 + place] < 128 else -1
    standing.limits[0], standing.limits[1] = values[1 + CODE_COUNT], values[2 + CODE_COUNT]
    return standing


cdef inline bint is_ordinary(const Standing* standing) noexcept nogil:
    """Active, and with no event, flag or limit."""
    cdef int place
    for place in range(CODE_COUNT):
        if standing.codes[place] > (ACTIVE if place < 2 else 0):
            return False
    return standing.limits[0] == ABSENT and standing.limits[1] == ABSENT


cdef inline bint is_worth_showing(const Extras* extras) noexcept nogil:
    cdef int place
    for place in range(PRICE_COUNT):
        if extras.prices[place] != ABSENT:
            return True
    return not is_ordinary(&extras.standing)


cdef inline void set_standing(Book* book, const Standing* standing) noexcept nogil:
    book.has_summary_news |= memcmp(&book.extras.standing, standing, sizeof(Standing)) != 0
    book.extras.standing = standing[0]


cdef inline void set_price(Book* book, int place, int64_t price) noexcept nogil:
    book.has_summary_news |= book.extras.prices[place] != price
    book.extras.prices[place] = price


cdef inline bint is_statistic(int place, uint32_t conditions) noexcept nogil:
    cdef uint32_t condition = IS_PREVIOUS_CLOSE if place == PREVIOUS_CLOSE else 1 << place
    return conditions & condition and total_of(conditions) == 0


cdef inline void set_statistics(Book* book, uint32_t conditions, int64_t price) noexcept nogil:
    """EMDI 9.6: the conditions say which statistics this price now is."""
    cdef int place
    for place in range(PRICE_COUNT if price != INEXACT else 0):
        if is_statistic(place, conditions):
            set_price(book, place, price)


cdef inline void write_summary(const Extras* extras, int64_t* words) noexcept nogil:
    cdef int place
    for place in range(CODE_COUNT):
        words[place] = extras.standing.codes[place] if extras.standing.codes[place] >= 0 else ABSENT
    words[CODE_COUNT], words[CODE_COUNT + 1] = extras.standing.limits[0], extras.standing.limits[1]
    for place in range(PRICE_COUNT):
        words[CODE_COUNT + 2 + place] = extras.prices[place]
