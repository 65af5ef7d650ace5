/* One instrument's orders, kept from FH_ORDER_IMAGE and FH_ORDER, for Python and C++ alike. All of it is internal.
 *
 * An order leads to its level by a hash table, and a level is an array in the order of priority. So no question or
 * change touches more than one level. */
#ifndef FEEDHANDLER_ORDERS_H
#define FEEDHANDLER_ORDERS_H

#include "../feedhandler.h"
#include "table.h"

typedef struct { int64_t priority_ns, quantity_e4; } fhi_queued;

typedef struct {
    int64_t price_e8; /* FH_ABSENT for the market orders */
    fhi_queued *orders;
    uint32_t count, capacity, side, next_free;
} fhi_level;

enum fhi_knowledge { FHI_UNKNOWN, FHI_IN_PIECES, FHI_WHOLE };

/* All zeros is one of which nothing is known. The tables' tags are sides, and their values count levels from 1. */
typedef struct {
    fhi_table by_priority, by_price;
    fhi_level *levels;
    uint32_t level_count, level_capacity, first_free, knowledge;
    int64_t image_seq, seq;
} fhi_orders;

static inline void fhi_free_orders(fhi_orders *book) {
    for (uint32_t index = 0; index < book->level_count; index++) free(book->levels[index].orders);
    free(book->levels);
    fhi_free_table(&book->by_priority), fhi_free_table(&book->by_price);
    memset(book, 0, sizeof *book);
}

static inline fhi_level *fhi_level_in(const fhi_orders *book, const fhi_table *table, int64_t side, int64_t key) {
    uint32_t number = fhi_get(table, key, (uint32_t)side);
    return number ? &book->levels[number - 1] : NULL;
}

static inline fhi_level *fhi_level_of(const fhi_orders *book, int64_t side, int64_t priority_ns) {
    return fhi_level_in(book, &book->by_priority, side, priority_ns);
}

static inline fhi_level *fhi_level_at(const fhi_orders *book, int64_t side, int64_t price_e8) {
    return fhi_level_in(book, &book->by_price, side, price_e8);
}

/* How many orders are older than this. */
static inline uint32_t fhi_place(const fhi_level *level, int64_t priority_ns) {
    uint32_t place = level->count;
    while (place && level->orders[place - 1].priority_ns >= priority_ns) place--; /* most changes are to young orders */
    return place;
}

/* The quantity of the orders that are older than this, and their number. */
static inline int64_t fhi_ahead(const fhi_level *level, int64_t priority_ns, int64_t *orders) {
    uint64_t quantity_e4 = 0;
    uint32_t place = 0, count = level ? level->count : 0;
    for (; place < count && level->orders[place].priority_ns < priority_ns; place++) {
        quantity_e4 += (uint64_t)level->orders[place].quantity_e4;
    }
    *orders = place;
    return (int64_t)quantity_e4;
}

static inline void fhi_remove_order(fhi_orders *book, int64_t side, int64_t priority_ns) {
    fhi_entry *entry = book->by_priority.count ? fhi_probe(&book->by_priority, priority_ns, (uint32_t)side) : NULL;
    fhi_level *level;
    uint32_t place;
    if (!entry || !entry->value) return;
    level = &book->levels[entry->value - 1], place = fhi_place(level, priority_ns);
    memmove(level->orders + place, level->orders + place + 1, (--level->count - place) * sizeof(fhi_queued));
    if (!level->count) {
        level->next_free = book->first_free, book->first_free = entry->value;
        fhi_erase(&book->by_price, fhi_probe(&book->by_price, level->price_e8, level->side));
    }
    fhi_erase(&book->by_priority, entry);
}

/* Returns the level's number, or 0 if there is no memory. */
static inline uint32_t fhi_open_level(fhi_orders *book, int64_t side, int64_t price_e8) {
    uint32_t number = book->first_free;
    if (number) {
        book->first_free = book->levels[number - 1].next_free;
    } else {
        if (book->level_count == book->level_capacity) {
            void *larger = realloc(book->levels, (2 * (size_t)book->level_count + 2) * sizeof(fhi_level));
            if (!larger) return 0;
            book->levels = (fhi_level *)larger, book->level_capacity = 2 * book->level_count + 2;
        }
        memset(&book->levels[book->level_count], 0, sizeof(fhi_level));
        number = ++book->level_count;
    }
    book->levels[number - 1].price_e8 = price_e8, book->levels[number - 1].side = (uint32_t)side;
    return fhi_put(&book->by_price, price_e8, (uint32_t)side, number) ? number : 0;
}

/* It replaces one with the same key. Returns 0 if there is no memory. */
static inline int fhi_add_order(fhi_orders *book, int64_t side, int64_t priority_ns, int64_t price_e8, int64_t quantity_e4) {
    uint32_t number, place;
    fhi_level *level;
    fhi_remove_order(book, side, priority_ns);
    if (!(number = fhi_get(&book->by_price, price_e8, (uint32_t)side))) number = fhi_open_level(book, side, price_e8);
    if (!number) return 0;
    level = &book->levels[number - 1], place = fhi_place(level, priority_ns);
    if (level->count == level->capacity) {
        void *larger = realloc(level->orders, (2 * (size_t)level->count + 2) * sizeof(fhi_queued));
        if (!larger) return 0;
        level->orders = (fhi_queued *)larger, level->capacity = 2 * level->count + 2;
    }
    memmove(level->orders + place + 1, level->orders + place, (level->count++ - place) * sizeof(fhi_queued));
    level->orders[place].priority_ns = priority_ns, level->orders[place].quantity_e4 = quantity_e4;
    return fhi_put(&book->by_priority, priority_ns, (uint32_t)side, number);
}

/* These two return 0 if there is no memory, and then nothing is known. */
static inline int fhi_apply_image(fhi_orders *book, const fh_order_image *piece) {
    if (piece->on_request && book->knowledge == FHI_WHOLE) return 1; /* for another reader, or asked for twice */
    if (piece->is_first) fhi_free_orders(book), book->knowledge = FHI_IN_PIECES;
    if (book->knowledge != FHI_IN_PIECES) return 1; /* the reader joined between two pieces */
    for (const fh_resting_order *each = fh_orders(piece); each < fh_orders(piece) + piece->count; each++) {
        if (!fhi_add_order(book, each->side, each->priority_ns, each->price_e8, each->quantity_e4)) {
            return fhi_free_orders(book), 0;
        }
    }
    if (piece->is_last) book->knowledge = FHI_WHOLE, book->seq = book->image_seq = piece->header.seq;
    return 1;
}

static inline int fhi_apply_order(fhi_orders *book, const fh_order *order) {
    int64_t image_seq = book->image_seq;
    fhi_level *level;
    if (book->knowledge != FHI_WHOLE || order->header.seq <= image_seq) return 1;
    if (order->action == FH_DELETE_ALL) {
        fhi_free_orders(book), book->knowledge = FHI_WHOLE, book->image_seq = image_seq;
    } else if (order->action == FH_ADD || order->action == FH_MODIFY) {
        if (order->action == FH_MODIFY) fhi_remove_order(book, order->side, order->previous_priority_ns);
        if (!fhi_add_order(book, order->side, order->priority_ns, order->price_e8, order->quantity_e4)) {
            return fhi_free_orders(book), 0;
        }
    } else if (!(level = fhi_level_of(book, order->side, order->priority_ns))) {
        fhi_free_orders(book); /* the engine finds the same, and its FH_BOOK_STALE is on the way */
    } else if (order->action == FH_DELETE || order->action == FH_EXECUTE_ALL) {
        fhi_remove_order(book, order->side, order->priority_ns);
    } else {
        int64_t *left = &level->orders[fhi_place(level, order->priority_ns)].quantity_e4;
        *left = order->action == FH_RESIZE ? order->quantity_e4 : (int64_t)((uint64_t)*left - (uint64_t)order->quantity_e4);
    }
    book->seq = order->header.seq;
    return 1;
}

#endif
