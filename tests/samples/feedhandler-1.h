/* Reads a feedhandler daemon's shared memory, from C or C++. docs/shared-memory.md is its manual.
 *
 *     static fh_reader reader;
 *     if (fh_attach(&reader, "XEUR") != 0) ...
 *     for (;;) {
 *         const fh_event *event = fh_next(&reader);
 *         if (event && event->type == FH_BOOK) ...
 *     }
 *
 * It needs GCC or Clang, and nothing to link. A reader belongs to one thread. Names with fhi_ or FHI_ are internal.
 */
#ifndef FEEDHANDLER_H
#define FEEDHANDLER_H

#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE) && !defined(_GNU_SOURCE)
#define _POSIX_C_SOURCE 200809L
#endif

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define FH_LAYOUT_VERSION 1
#define FH_MAX_EVENT_SIZE 16384
#define FH_ABSENT INT64_MIN /* in any 64-bit value */
#define FH_NO_ID UINT32_MAX /* for a product or a channel */
#define FH_TYPE_BIT(type) (UINT64_C(1) << ((type) & 63))

/* ---- Events. Names ending in _e8 count units of 10^-8, those in _e4 units of 10^-4. ---- */

enum fh_type {
    FH_BOOK = 1, FH_STATUS = 2, FH_GAP = 3, FH_AUDIT_FAILED = 4, FH_BAD_UPDATE = 5, FH_BAD_DATAGRAM = 6,
    FH_INSTRUMENT_RETIRED = 7, FH_BOOK_STALE = 8, FH_BOOK_REFRESH = 9, FH_ORDER_IMAGE = 10, FH_DEFINITION = 11,
    FH_RESET = 12, FH_SYNCED = 13, FH_TRADE = 16, FH_TRADE_REVERSAL = 17, FH_STATISTIC = 18, FH_AUCTION = 19,
    FH_IMBALANCE = 20, FH_MARKET_ORDERS = 21, FH_TOP_OF_BOOK_IMPLIED = 22, FH_PRODUCT_STATE = 23,
    FH_INSTRUMENT_STATE = 24, FH_MASS_STATE = 25, FH_QUOTE_REQUEST = 26, FH_CROSS_REQUEST = 27,
    FH_COMPLEX_INSTRUMENT = 28, FH_FLEXIBLE_INSTRUMENT = 29, FH_SCALED_INSTRUMENT = 30, FH_EXECUTION_SUMMARY = 31,
    FH_ORDER = 32, FH_BEST_PRICES = 33, FH_SIGNAL = 34, FH_SIGNAL_DEFINITION = 35, FH_CYCLE = 36,
    FH_SETTLEMENT_PRICE = 37, FH_OPEN_INTEREST = 38
};
enum fh_feed { FH_EMDI, FH_MDI, FH_EOBI, FH_SIGNALS, FH_EMDS, FH_RDI };
enum fh_event_flag { FHI_STALE = 1, FH_UNSIGNED_ID = 2, FH_FROM_SNAPSHOT = 4, FH_FROM_IMAGE = 8 };
enum fh_region_flag { FH_IS_REPLAY = 1, FH_WAITS_FOR_READERS = 2, FH_HAS_ORDERS = 4 };
enum fh_reset_reason { FH_OVERTAKEN = 1, FH_DEAD, FH_ENDED, FH_RESTARTED };
enum fh_side { FH_BUY = 1, FH_SELL };
enum fh_order_action { FH_ADD, FH_MODIFY, FH_RESIZE, FH_DELETE, FH_DELETE_ALL, FH_EXECUTE_PART, FH_EXECUTE_ALL };

typedef struct __attribute__((may_alias)) {
    uint32_t length; /* of the whole event, in bytes */
    uint8_t type, flags, feed, spare;
    uint32_t product, epoch;
    int64_t security_id, seq, exchange_time_ns, receive_time_ns;
    uint32_t entry, channel, sender, packet_seq;
} fh_event;

typedef struct { int64_t price_e8, quantity_e4; } fh_quote;
typedef struct { int64_t price_e8, quantity_e4, orders; } fh_level;
typedef struct { int64_t security_id, product, side, ratio, price_e8; } fh_leg;
typedef struct { int64_t side, priority_ns, price_e8, quantity_e4; } fh_resting_order;

/* FH_BOOK and FH_BOOK_REFRESH. Followed by the levels: see fh_bids and fh_asks. */
typedef struct {
    fh_event header;
    int32_t bid_count, ask_count, trading_state;
    uint16_t imbalance_side, orders_hidden;
    int64_t volume_e4;
    fh_quote implied_bid, implied_ask, auction;
    int64_t imbalance_quantity_e4, market_bid_e4, market_ask_e4;
} fh_book;

typedef struct { fh_event header; int64_t state, reason; } fh_status;
typedef struct { fh_event header; int64_t first, last, role; } fh_gap;
typedef struct { fh_event header; int64_t reason; } fh_bad_update;
/* Followed by a text: error. */
typedef struct { fh_event header; int64_t service; } fh_bad_datagram;
typedef struct { fh_event header; int64_t reason; } fh_book_stale;
/* Followed by `count` fh_resting_order. */
typedef struct { fh_event header; int64_t is_first, is_last, on_request, count; } fh_order_image;
/* Followed by `count` fh_leg and a text: labels. */
typedef struct {
    fh_event header;
    int64_t deleted, instrument_type, security_type, maturity_date, strike_e8, put_or_call, tick_size_e8,
        tick_value_e8, multiplier_e8, count;
} fh_definition;
typedef struct { fh_event header; int64_t reason; } fh_reset;
typedef struct {
    fh_event header;
    int64_t price_e8, quantity_e4, match_id, off_book, aggressor_side, conditions, trade_type, buy_orders,
        sell_orders, cancelled_quantity_e4, algorithmic, leg_reporting, aggressor_time_ns, request_time_ns;
} fh_trade;
typedef struct { fh_event header; int64_t price_e8, quantity_e4, match_id, off_book; } fh_trade_reversal;
typedef struct {
    fh_event header;
    int64_t entry_type, action, price_e8, quantity_e4, match_id, off_book, conditions, trade_type,
        cancelled_quantity_e4, non_disclosed_volume_e4, trade_count;
} fh_statistic;
typedef struct { fh_event header; int64_t action, price_e8, quantity_e4, potential_event; } fh_auction;
typedef struct { fh_event header; int64_t action, side, price_e8, quantity_e4; } fh_imbalance;
typedef struct { fh_event header; int64_t action, side, quantity_e4, orders; } fh_market_orders;
typedef struct {
    fh_event header;
    int64_t action, side, price_e8, quantity_e4, quantity_restricted, crossed;
} fh_top_of_book_implied;
typedef struct {
    fh_event header;
    int64_t session, phase, session_status, tes_status, stressed, fast_market;
} fh_product_state;
typedef struct {
    fh_event header;
    int64_t trading_state, instrument_status, tes_status, trading_event, sold_out, stressed, fast_market,
        high_limit_e8, low_limit_e8;
} fh_instrument_state;
/* Followed by `count` security ids. */
typedef struct {
    fh_event header;
    int64_t instrument_type, trading_state, instrument_status, tes_status, trading_event, sold_out, stressed,
        fast_market, last_fragment, count;
} fh_mass_state;
typedef struct { fh_event header; int64_t side, quantity_e4; } fh_quote_request;
typedef struct { fh_event header; int64_t cross_type, side, price_e8, quantity_e4; } fh_cross_request;
/* Followed by `count` fh_leg and a text: description. */
typedef struct {
    fh_event header;
    int64_t instrument_type, strategy_type, implied, leg_ratio_multiplier, last_fragment, count;
} fh_complex_instrument;
/* Followed by a text: description. */
typedef struct {
    fh_event header;
    int64_t security_type, maturity_date, strike_e8, put_or_call, version, exercise_style, settlement;
} fh_flexible_instrument;
/* Followed by a text: description. */
typedef struct { fh_event header; int64_t security_type, scaling_factor, related_security_id; } fh_scaled_instrument;
typedef struct {
    fh_event header;
    int64_t price_e8, quantity_e4, aggressor_side, conditions, hidden_quantity_e4, cancelled_quantity_e4,
        aggressor_time_ns, request_time_ns;
} fh_execution_summary;
typedef struct {
    fh_event header;
    int64_t action, side, priority_ns, price_e8, quantity_e4, previous_priority_ns, trade_price_e8, match_id;
} fh_order;
typedef struct {
    fh_event header;
    int64_t bid_price_e8, bid_quantity_e4, ask_price_e8, ask_quantity_e4, potential_event;
} fh_best_prices;
/* Followed by `count` pairs of type and value_e8 and a text: name. */
typedef struct {
    fh_event header;
    int64_t statistic_id, value_e8, price_e8, quantity_e4, match_id, side, value_mantissa, value_exponent, count;
} fh_signal;
/* Followed by a text: name. */
typedef struct {
    fh_event header;
    int64_t statistic_id, active, statistic_type, scope, frequency, frequency_unit, interval, interval_unit;
} fh_signal_definition;
typedef struct { fh_event header; int64_t marker, count; } fh_cycle;
typedef struct { fh_event header; int64_t price_e8, price_type; } fh_settlement_price;
typedef struct { fh_event header; int64_t quantity_e4; } fh_open_interest;

static inline const fh_level *fh_bids(const fh_book *book) { return (const fh_level *)(book + 1); }
static inline const fh_level *fh_asks(const fh_book *book) { return fh_bids(book) + book->bid_count; }
static inline const fh_leg *fh_legs(const fh_definition *definition) { return (const fh_leg *)(definition + 1); }
static inline const fh_resting_order *fh_orders(const fh_order_image *image) {
    return (const fh_resting_order *)(image + 1);
}

enum fh_label_name { FH_SYMBOL, FH_NAME, FH_ISIN, FH_CURRENCY };

/* One of a definition's labels, as a C string in UTF-8. An unknown one is empty. */
static inline const char *fh_label(const fh_definition *definition, enum fh_label_name name) {
    const char *text = (const char *)(fh_legs(definition) + definition->count) + sizeof(int64_t);
    for (int skipped = 0; skipped < (int)name; skipped++) text += strlen(text) + 1;
    return text;
}

/* ---- The region ---- */

typedef struct {
    char magic[8];
    uint32_t layout_version, flags;
    uint64_t run_id;
    char market[16];
    uint64_t size, ring_offset, ring_size, ring_margin, slots_offset, slots_capacity;
    uint64_t definitions_offset, definitions_capacity, channel_names_offset, channel_names_stride, spare;
    uint64_t ring_head, after_head[15];
    uint64_t alive_ns, ring_tail, slots_size, lacks_room, after_alive[12];
    uint64_t ended, definitions_size, definitions_generation, after_ended[13];
} fh_region;

typedef struct {
    uint64_t version, size, position;
    fh_event event;
} fh_slot;

/* ---- The reader ---- */

enum fhi_phase { FHI_DOWN, FHI_STARTING, FHI_DEFINING, FHI_SCANNING, FHI_SYNCING, FHI_FOLLOWING };
enum fhi_request { FHI_REPORT_POSITION = 1, FHI_ASK_FOR_ORDERS };
enum { FHI_PADDING = 0, FHI_LOOKS = 128, FHI_CHECK_PERIOD_NS = 20000000 };

typedef struct {
    const fh_region *region;
    int64_t timeout_ns;   /* a writer that is silent for this long is dead; 0 for never. Set it after fh_attach */
    int starts_at_oldest; /* set it after fh_attach to get the unread events that are still in the ring too */

    /* The rest is internal. */
    int phase, socket;
    uint64_t types, position, head, lap_start, sync_at, report_at, slot_offset, slots_end;
    uint64_t definitions_read, definitions_generation;
    int64_t check_at_ns;
    size_t mapped_size;
    char path[96];
    fh_event copy[FH_MAX_EVENT_SIZE / sizeof(fh_event)];
} fh_reader;

#define FHI_LOAD(place) __atomic_load_n(&(place), __ATOMIC_ACQUIRE)

static inline const char *fhi_at(const fh_reader *reader, uint64_t offset) {
    return (const char *)reader->region + offset;
}

static inline int64_t fhi_now_ns(void) {
    struct timespec now;
#ifdef CLOCK_MONOTONIC_COARSE
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int fhi_is_silent(const fh_reader *reader, const fh_region *region) {
    /* The clock comes first, so that a reader that is held up between the two does not blame the writer. */
    int64_t now_ns = fhi_now_ns();
    return reader->timeout_ns && now_ns - (int64_t)FHI_LOAD(region->alive_ns) > reader->timeout_ns;
}

static inline int fhi_map(const char *path, const fh_region **region, size_t *size) {
    struct stat status;
    void *memory = MAP_FAILED;
    int error = EPROTO, file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0) return errno;
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode) && (size_t)status.st_size >= sizeof(fh_region)) {
        *size = (size_t)status.st_size;
        memory = mmap(NULL, *size, PROT_READ, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) error = errno;
    }
    close(file);
    if (memory == MAP_FAILED) return error;
    *region = (const fh_region *)memory;
    if (memcmp((*region)->magic, "T7REGION", 8) == 0) {
        if ((*region)->layout_version != FH_LAYOUT_VERSION) error = EPROTONOSUPPORT;
        else if ((*region)->size <= *size) return 0;
    }
    munmap(memory, *size);
    return error;
}

static inline void fhi_release(fh_reader *reader) {
    if (reader->mapped_size) munmap((void *)(uintptr_t)reader->region, reader->mapped_size);
    if (reader->socket >= 0) close(reader->socket);
    reader->region = NULL, reader->mapped_size = 0, reader->socket = -1;
}

static inline void fhi_init(fh_reader *reader, const fh_region *region) {
    memset(reader, 0, offsetof(fh_reader, copy));
    reader->region = region, reader->phase = FHI_STARTING, reader->socket = -1;
    reader->types = ~FH_TYPE_BIT(FHI_PADDING), reader->timeout_ns = 1000000000;
}

/* Requests go through a Unix socket, since a reader cannot write to the region. It never blocks. */
static inline int fhi_send(fh_reader *reader, uint32_t kind, uint32_t product, int64_t value) {
    struct { uint32_t kind, product; int64_t value; } request = {kind, product, value};
    struct sockaddr_un address;
    int error;
    if (reader->socket < 0) {
        memset(&address, 0, sizeof address);
        address.sun_family = AF_UNIX;
        snprintf(address.sun_path, sizeof address.sun_path, "%s.sock", reader->path);
        if ((reader->socket = socket(AF_UNIX, SOCK_SEQPACKET, 0)) < 0) return errno;
        fcntl(reader->socket, F_SETFD, FD_CLOEXEC);
        fcntl(reader->socket, F_SETFL, O_NONBLOCK);
        if (connect(reader->socket, (const struct sockaddr *)&address, sizeof address) != 0) goto failed;
    }
    if (send(reader->socket, &request, sizeof request, MSG_NOSIGNAL) >= 0) return 0;
    if (errno == EAGAIN) return EAGAIN;
failed:
    error = errno;
    close(reader->socket);
    reader->socket = -1;
    return error;
}

/* A replay that waits for its readers stays within half a ring of what each has reported. */
static inline void fhi_report(fh_reader *reader) {
    if (reader->position < reader->report_at) return;
    fhi_send(reader, FHI_REPORT_POSITION, 0, (int64_t)reader->position);
    reader->report_at = reader->position + reader->region->ring_size / 8;
}

static inline const fh_event *fhi_make(fh_reader *reader, uint8_t type, int64_t value) {
    fh_event *event = (fh_event *)memset(reader->copy, 0, sizeof(fh_event));
    event->type = type, event->length = (uint32_t)(type == FH_SYNCED ? sizeof(fh_event) : sizeof(fh_reset));
    event->product = event->channel = FH_NO_ID;
    event->security_id = event->seq = event->exchange_time_ns = event->receive_time_ns = FH_ABSENT;
    memcpy(event + 1, &value, sizeof value);
    return event;
}

static inline const fh_event *fhi_reset(fh_reader *reader, enum fh_reset_reason reason) {
    reader->phase = reason == FH_DEAD || reason == FH_ENDED ? FHI_DOWN : FHI_STARTING;
    return fhi_make(reader, FH_RESET, reason);
}

static inline int fhi_is_time_to_check(fh_reader *reader) {
    int64_t now_ns = fhi_now_ns();
    if (now_ns < reader->check_at_ns) return 0;
    reader->check_at_ns = now_ns + FHI_CHECK_PERIOD_NS;
    return 1;
}

/* The writer may only have been held up, or another may have taken its name. */
static inline const fh_event *fhi_look_for_writer(fh_reader *reader) {
    const fh_region *region = reader->region;
    size_t size = 0;
    if (!fhi_is_time_to_check(reader)) return NULL;
    if (!FHI_LOAD(region->ended) && !fhi_is_silent(reader, region)) {
        reader->phase = FHI_STARTING;
        return NULL;
    }
    if (!reader->mapped_size || fhi_map(reader->path, &region, &size) != 0) return NULL;
    if (region->run_id == reader->region->run_id || FHI_LOAD(region->ended) || fhi_is_silent(reader, region)) {
        munmap((void *)(uintptr_t)region, size);
        return NULL;
    }
    fhi_release(reader);
    reader->region = region, reader->mapped_size = size;
    reader->position = reader->definitions_read = reader->definitions_generation = 0;
    return fhi_reset(reader, FH_RESTARTED);
}

static inline const fh_event *fhi_idle(fh_reader *reader) {
    const fh_region *region = reader->region;
    /* Looking at alive_ns takes its cache line from the writer, so that is done seldom. */
    return fhi_is_time_to_check(reader) && fhi_is_silent(reader, region) ? fhi_reset(reader, FH_DEAD) : NULL;
}

/* Copies an event that may be half overwritten, without going past `room`. The caller then checks that it was not. */
static inline int fhi_copy(fh_reader *reader, const void *source, uint32_t length, uint64_t room) {
    if (length < sizeof(fh_event) || length > room || length > FH_MAX_EVENT_SIZE) return 0;
    memcpy(reader->copy, source, length);
    return 1;
}

static inline uint32_t fhi_length(const fh_event *event) { return __atomic_load_n(&event->length, __ATOMIC_RELAXED); }

static inline int fhi_has_definitions(const fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t generation = FHI_LOAD(region->definitions_generation);
    return (reader->types & FH_TYPE_BIT(FH_DEFINITION)) && generation % 2 == 0 &&
           (generation != reader->definitions_generation || FHI_LOAD(region->definitions_size) > reader->definitions_read);
}

static inline const fh_event *fhi_read_definition(fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t generation = FHI_LOAD(region->definitions_generation), size = FHI_LOAD(region->definitions_size);
    const fh_event *source;
    int is_whole;
    if (generation != reader->definitions_generation) reader->definitions_read = 0;
    reader->definitions_generation = generation;
    if (generation % 2 || reader->definitions_read >= size) return NULL;
    source = (const fh_event *)fhi_at(reader, region->definitions_offset + reader->definitions_read);
    is_whole = fhi_copy(reader, source, fhi_length(source), size - reader->definitions_read);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    reader->definitions_read = is_whole ? reader->definitions_read + reader->copy->length : size;
    return is_whole && FHI_LOAD(region->definitions_generation) == generation ? reader->copy : NULL;
}

/* The image is the slots as they were at `position`. One that has changed since is left out: its event is to come. */
static inline void fhi_begin_scan(fh_reader *reader) {
    reader->slot_offset = 0, reader->slots_end = reader->position ? FHI_LOAD(reader->region->slots_size) : 0;
    reader->phase = FHI_SCANNING;
}

static inline void fhi_join_ring(fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t tail = FHI_LOAD(region->ring_tail);
    reader->sync_at = reader->head = FHI_LOAD(region->ring_head);
    /* On the same region again, it goes on where it was if it can, so that it gets no event twice and misses none. */
    if (!reader->starts_at_oldest) reader->position = reader->head;
    else if (reader->position < tail) reader->position = tail;
    reader->lap_start = reader->position - reader->position % region->ring_size;
    reader->report_at = region->flags & FH_WAITS_FOR_READERS && reader->mapped_size ? 0 : UINT64_MAX;
    fhi_begin_scan(reader);
    fhi_report(reader);
}

/* Returns 0 while the slot is being written. */
static inline int fhi_read_slot(fh_reader *reader, const fh_event **event) {
    const fh_slot *slot = (const fh_slot *)fhi_at(reader, reader->region->slots_offset + reader->slot_offset);
    uint64_t version = FHI_LOAD(slot->version), position = FHI_LOAD(slot->position);
    int is_used = fhi_copy(reader, &slot->event, fhi_length(&slot->event), slot->size - offsetof(fh_slot, event));
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    if (version % 2 || FHI_LOAD(slot->version) != version) return 0;
    reader->slot_offset += slot->size;
    if (position >= reader->position) {
        if (position >= reader->sync_at) reader->sync_at = position + 1;
    } else if (is_used) {
        int64_t reason = FH_ABSENT;
        if (reader->copy->flags & FHI_STALE) {
            reader->copy->type = FH_BOOK_STALE, reader->copy->length = sizeof(fh_book_stale);
            memcpy(reader->copy + 1, &reason, sizeof reason);
        }
        reader->copy->flags = (uint8_t)((reader->copy->flags & ~FHI_STALE) | FH_FROM_IMAGE);
        *event = reader->copy;
    }
    return 1;
}

/* Whether all that was read from `position` on is what the writer put there for it. */
static inline int fhi_is_intact(fh_reader *reader, uint64_t position) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    reader->head = FHI_LOAD(reader->region->ring_head);
    return reader->head + reader->region->ring_margin <= position + reader->region->ring_size;
}

static inline const fh_event *fhi_ring_event(fh_reader *reader, uint64_t *room) {
    if (reader->position - reader->lap_start >= reader->region->ring_size) reader->lap_start = reader->position;
    *room = reader->lap_start + reader->region->ring_size - reader->position;
    return (const fh_event *)fhi_at(reader, reader->region->ring_offset + reader->position - reader->lap_start);
}

/* Returns 0 if there is nothing new. */
static inline int fhi_read_ring(fh_reader *reader, const fh_event **event) {
    uint64_t room;
    const fh_event *source = fhi_ring_event(reader, &room);
    uint32_t length;
    uint8_t type;
    if (reader->position == reader->head) {
        const uint64_t *head = &reader->region->ring_head, position = reader->position;
        uint64_t found;
        /* Some nanoseconds of looking, so that a spinning reader is seldom elsewhere when the head moves. */
        for (int looks = 0; (found = FHI_LOAD(*head)) == position;) {
            if (++looks == FHI_LOOKS) return 0;
        }
        reader->head = found;
        /* So that the new lines travel between the cores together. Asking earlier would take them from the writer. */
        for (uint64_t offset = 0; offset < found - position + 56 && offset < 1024; offset += 64) {
            __builtin_prefetch((const char *)source + offset);
        }
    }
    length = fhi_length(source), type = __atomic_load_n(&source->type, __ATOMIC_RELAXED);
    if (type == FH_BOOK_REFRESH && reader->phase == FHI_SYNCING) type = FH_BOOK; /* the image may lack this book */
    if (reader->types & FH_TYPE_BIT(type) && fhi_copy(reader, source, length, room)) {
        reader->copy->type = type;
        *event = reader->copy;
    }
    if (!fhi_is_intact(reader, reader->position)) {
        *event = fhi_reset(reader, FH_OVERTAKEN);
        return 1;
    }
    if (type == FHI_PADDING && reader->sync_at == reader->position + 1) reader->sync_at += length;
    reader->position += length;
    fhi_report(reader);
    return 1;
}

/* ---- What a program calls ---- */

/* `name` is the daemon's shared_memory.name or market, or a path. Returns 0, or an errno value: ENOENT if there is no
 * such daemon, EACCES if it is closed to this user, EPROTO if it is no region, EPROTONOSUPPORT for another layout. */
static inline int fh_attach(fh_reader *reader, const char *name) {
    const char *folder = strchr(name, '/') ? "" : "/dev/shm/feedhandler-";
    const fh_region *region = NULL;
    size_t size = 0;
    int error;
    fhi_init(reader, NULL);
    if (snprintf(reader->path, sizeof reader->path, "%s%s", folder, name) >= (int)sizeof reader->path) {
        return ENAMETOOLONG;
    }
    if ((error = fhi_map(reader->path, &region, &size)) == 0) reader->region = region, reader->mapped_size = size;
    return error;
}

static inline void fh_detach(fh_reader *reader) { fhi_release(reader); }

/* Takes only the types whose FH_TYPE_BIT is set, and those without which they would mislead. Call it before fh_next. */
static inline void fh_select(fh_reader *reader, uint64_t types) {
    if (types & FH_TYPE_BIT(FH_BOOK_REFRESH)) types |= FH_TYPE_BIT(FH_BOOK);
    if (types & FH_TYPE_BIT(FH_ORDER)) types |= FH_TYPE_BIT(FH_ORDER_IMAGE);
    if (types & (FH_TYPE_BIT(FH_BOOK) | FH_TYPE_BIT(FH_ORDER_IMAGE))) {
        types |= FH_TYPE_BIT(FH_BOOK_STALE) | FH_TYPE_BIT(FH_INSTRUMENT_RETIRED);
    }
    reader->types = (types | FH_TYPE_BIT(FH_RESET) | FH_TYPE_BIT(FH_SYNCED)) & ~FH_TYPE_BIT(FHI_PADDING);
}

/* The next event, or NULL if there is none now. It is a whole, private copy, good until the next call. Never blocks.
 *
 * First come the definitions, the latest books and states, and FH_SYNCED. After FH_RESET every book is stale, until
 * the same happens again. */
static inline const fh_event *fh_next(fh_reader *reader) {
    for (;;) {
        const fh_event *event = NULL;
        uint64_t ended = FHI_LOAD(reader->region->ended);
        if (reader->phase == FHI_DOWN) return fhi_look_for_writer(reader);
        if (reader->phase == FHI_STARTING) {
            if (ended) return fhi_reset(reader, FH_ENDED);
            if (fhi_is_silent(reader, reader->region)) return fhi_reset(reader, FH_DEAD);
            reader->phase = FHI_DEFINING;
        }
        if (fhi_has_definitions(reader)) {
            event = fhi_read_definition(reader);
        } else if (reader->phase == FHI_DEFINING) {
            fhi_join_ring(reader);
        } else if (reader->phase == FHI_SCANNING) {
            if (reader->slot_offset == reader->slots_end) reader->phase = FHI_SYNCING;
            else if (!fhi_read_slot(reader, &event)) return fhi_idle(reader);
        } else if (reader->phase == FHI_SYNCING && reader->position >= reader->sync_at) {
            reader->phase = FHI_FOLLOWING;
            return fhi_make(reader, FH_SYNCED, 0);
        } else if (ended && reader->position + 1 >= ended) {
            return fhi_reset(reader, FH_ENDED);
        } else if (!fhi_read_ring(reader, &event)) {
            return fhi_idle(reader);
        }
        if (event && reader->types & FH_TYPE_BIT(event->type)) return event;
    }
}

/* Asks for an FH_ORDER_IMAGE of each good EOBI book of a product and an instrument; FH_NO_ID and FH_ABSENT mean any.
 * Call it after FH_SYNCED. Returns 0, or an errno value: after EAGAIN, ask again later. */
static inline int fh_request_orders(fh_reader *reader, uint32_t product, int64_t security_id) {
    int error = fhi_send(reader, FHI_ASK_FOR_ORDERS, product, security_id);
    /* The daemon keeps only so many idle connections. */
    return error == EPIPE || error == ECONNRESET ? fhi_send(reader, FHI_ASK_FOR_ORDERS, product, security_id) : error;
}

/* The group and port of an event's channel, or "". */
static inline const char *fh_channel_name(const fh_reader *reader, const fh_event *event) {
    const fh_region *region = reader->region;
    if (event->channel == FH_NO_ID) return "";
    return fhi_at(reader, region->channel_names_offset + event->channel * region->channel_names_stride);
}

#endif
