/* A filter that can change while its reader is open, for Python and C++ alike. All of it is internal.
 *
 * After a change the reader goes through the definitions and the slots again, from where it stands in the ring. What
 * is newly wanted comes from there, a book that is no longer wanted turns stale, and FH_SYNCED ends the change. */
#ifndef FEEDHANDLER_FILTER_H
#define FEEDHANDLER_FILTER_H

#include "../feedhandler.h"
#include "table.h"

/* An id is wanted now, has been wanted at every moment since the last FH_SYNCED, or at some. */
enum fhi_mark { FHI_NOW = 1, FHI_THROUGHOUT = 2, FHI_AT_TIMES = 4, FHI_LISTED = 8 };
enum fhi_dimension { FHI_TYPES, FHI_FEEDS, FHI_PRODUCTS, FHI_INSTRUMENTS, FHI_DIMENSIONS };
enum fhi_step { FHI_TAKE_NONE, FHI_TAKE_ALL, FHI_COMMIT, FHI_SETTLE, FHI_FORGET };

typedef struct { fhi_table ids; uint32_t others; } fhi_choice;

typedef struct {
    fhi_choice choices[FHI_DIMENSIONS];
    uint64_t reread_size, reread_generation; /* the definitions that come a second time */
    int needs_scan, has_told_ready;
} fhi_filter;

static inline uint32_t fhi_marks_after(uint32_t marks, enum fhi_step step) {
    uint32_t listed = marks & FHI_LISTED, is_wanted = marks & FHI_NOW;
    switch (step) {
        case FHI_TAKE_NONE: return marks & ~(uint32_t)FHI_NOW;
        case FHI_TAKE_ALL: return marks | FHI_NOW | FHI_AT_TIMES;
        case FHI_COMMIT: return is_wanted ? marks : marks & ~(uint32_t)FHI_THROUGHOUT;
        case FHI_SETTLE: return is_wanted ? marks | FHI_THROUGHOUT : listed;
        default: return is_wanted ? marks & ~(uint32_t)FHI_THROUGHOUT : listed;
    }
}

static inline void fhi_step_choice(fhi_choice *choice, enum fhi_step step) {
    choice->others = fhi_marks_after(choice->others, step);
    for (uint32_t place = 0; place < choice->ids.capacity; place++) {
        uint32_t *marks = &choice->ids.entries[place].value;
        if (*marks) *marks = fhi_marks_after(*marks, step);
    }
}

static inline void fhi_step_filter(fhi_filter *filter, enum fhi_step step) {
    for (int each = 0; each < FHI_DIMENSIONS; each++) fhi_step_choice(&filter->choices[each], step);
}

static inline void fhi_init_filter(fhi_filter *filter) {
    memset(filter, 0, sizeof *filter);
    fhi_step_filter(filter, FHI_TAKE_ALL);
}

static inline void fhi_free_filter(fhi_filter *filter) {
    for (int each = 0; each < FHI_DIMENSIONS; each++) fhi_free_table(&filter->choices[each].ids);
}

static inline uint32_t fhi_marks_of_id(const fhi_choice *choice, int64_t id) {
    uint32_t marks = fhi_get(&choice->ids, id, 0);
    return marks ? marks : choice->others;
}

/* Returns 1 if it is new, 0 if it was wanted already, and -1 if there is no memory. */
static inline int fhi_want(fhi_choice *choice, int64_t id) {
    uint32_t marks = fhi_marks_of_id(choice, id);
    if (marks & FHI_NOW) return 0;
    return fhi_put(&choice->ids, id, 0, fhi_marks_after(marks, FHI_TAKE_ALL) | FHI_LISTED) ? 1 : -1;
}

/* What names no instrument, or no product either, concerns all of them. */
static inline uint32_t fhi_marks_of(const fhi_filter *filter, const fh_event *event, uint8_t type) {
    uint32_t marks = fhi_marks_of_id(&filter->choices[FHI_TYPES], type);
    if (type != FH_DEFINITION && type != FH_REFERENCE_READY) marks &= fhi_marks_of_id(&filter->choices[FHI_FEEDS], event->feed);
    if (event->product != FH_NO_ID || event->security_id != FH_ABSENT) {
        marks &= fhi_marks_of_id(&filter->choices[FHI_PRODUCTS], event->product);
    }
    if (event->security_id != FH_ABSENT) marks &= fhi_marks_of_id(&filter->choices[FHI_INSTRUMENTS], event->security_id);
    return marks;
}

/* After the choices have changed. */
static inline void fhi_commit(fhi_filter *filter, fh_reader *reader) {
    fhi_step_filter(filter, reader->phase < FHI_SCANNING ? FHI_FORGET : FHI_COMMIT); /* at first it has shown no book */
    if (filter->reread_generation != reader->definitions_generation || filter->reread_size < reader->definitions_read) {
        filter->reread_generation = reader->definitions_generation, filter->reread_size = reader->definitions_read;
    }
    reader->definitions_read = 0;
    filter->needs_scan = reader->phase >= FHI_SCANNING;
}

/* Of the event that was just read from among the definitions. */
static inline int fhi_is_reread(const fhi_filter *filter, const fh_reader *reader) {
    return reader->definitions_generation == filter->reread_generation && reader->definitions_read <= filter->reread_size;
}

/* fh_next, for a reader with a filter. */
static inline const fh_event *fhi_next_candidate(fhi_filter *filter, fh_reader *reader) {
    if (filter->needs_scan && !fhi_has_definitions(reader)) {
        filter->needs_scan = 0;
        if (reader->phase >= FHI_SCANNING && reader->position) fhi_begin_scan(reader);
    }
    return fh_next(reader);
}

/* Whether the reader's present event passes. That of a book or a product that was dropped is made to say so. */
static inline int fhi_passes(fhi_filter *filter, fh_reader *reader) {
    const uint64_t of_books = FH_TYPE_BIT(FH_BOOK) | FH_TYPE_BIT(FH_BOOK_REFRESH) | FH_TYPE_BIT(FH_BOOK_STALE) |
                              FH_TYPE_BIT(FH_INSTRUMENT_RETIRED);
    const int64_t removed[] = {FH_LIVENESS_RECOVERING, FH_REASON_REMOVED};
    fh_event *event = reader->copy;
    uint32_t marks;
    if (event->type == FH_TIMER) return 1;
    if (event->type == FH_SYNCED || event->type == FH_RESET) {
        fhi_step_filter(filter, event->type == FH_SYNCED ? FHI_SETTLE : FHI_FORGET);
        if (event->type == FH_RESET && !reader->definitions_generation) filter->reread_size = 0; /* another daemon's */
        return 1;
    }
    marks = fhi_marks_of(filter, event, event->type);
    if (event->type == FH_REFERENCE_READY) {
        if (!(marks & FHI_NOW) || (filter->has_told_ready && fhi_is_reread(filter, reader))) return 0;
        return filter->has_told_ready = 1;
    }
    if (marks & FHI_NOW) {
        int is_repeated = event->type == FH_DEFINITION ? fhi_is_reread(filter, reader) : event->flags & FH_FROM_IMAGE;
        return !(is_repeated && marks & FHI_THROUGHOUT);
    }
    if (!(marks & FHI_AT_TIMES)) return 0;
    if (event->type == FH_STATUS && !(fhi_marks_of_id(&filter->choices[FHI_TYPES], FH_STATUS) & FHI_NOW)) return 0;
    if (event->type == FH_STATUS) return memcpy(event + 1, removed, sizeof removed), 1;
    if (!(of_books & FH_TYPE_BIT(event->type))) return 0;
    event->type = FH_BOOK_STALE, event->length = sizeof(fh_book_stale);
    return memcpy(event + 1, &removed[1], sizeof removed[1]), 1;
}

#endif
