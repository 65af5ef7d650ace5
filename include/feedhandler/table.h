/* A hash table from a key and a tag to a number, for the other headers. All of it is internal. */
#ifndef FEEDHANDLER_TABLE_H
#define FEEDHANDLER_TABLE_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct { int64_t key; uint32_t tag, value; /* 0 if the entry is free */ } fhi_entry;
typedef struct { fhi_entry *entries; uint32_t count, capacity; } fhi_table; /* all zeros is an empty one */

static inline uint32_t fhi_home(const fhi_table *table, int64_t key, uint32_t tag) {
    uint64_t mixed = ((uint64_t)key ^ (uint64_t)key >> 32 ^ (uint64_t)tag << 56) * UINT64_C(0x9E3779B97F4A7C15);
    return (uint32_t)((mixed >> 32) * table->capacity >> 32);
}

/* The key's entry, or the free one that it would take. */
static inline fhi_entry *fhi_probe(const fhi_table *table, int64_t key, uint32_t tag) {
    for (uint32_t place = fhi_home(table, key, tag);; place = (place + 1) & (table->capacity - 1)) {
        fhi_entry *entry = &table->entries[place];
        if ((entry->key == key && entry->tag == tag) || !entry->value) return entry;
    }
}

static inline uint32_t fhi_get(const fhi_table *table, int64_t key, uint32_t tag) {
    return table->count ? fhi_probe(table, key, tag)->value : 0;
}

static inline int fhi_is_full(const fhi_table *table) { return table->count >= table->capacity / 2; }
static inline uint32_t fhi_next_capacity(const fhi_table *table) { return table->capacity ? 2 * table->capacity : 8; }

/* Into zeroed memory for fhi_next_capacity entries. */
static inline void fhi_move_table(fhi_table *table, void *memory) {
    fhi_table larger = {(fhi_entry *)memory, table->count, fhi_next_capacity(table)};
    for (uint32_t place = 0; place < table->capacity; place++) {
        fhi_entry entry = table->entries[place];
        if (entry.value) *fhi_probe(&larger, entry.key, entry.tag) = entry;
    }
    *table = larger;
}

/* Returns 0 if there is no memory. */
static inline int fhi_put(fhi_table *table, int64_t key, uint32_t tag, uint32_t value) {
    fhi_entry *entry = table->entries;
    if (fhi_is_full(table)) {
        void *memory = table->capacity >> 30 ? NULL : calloc(fhi_next_capacity(table), sizeof(fhi_entry));
        if (!memory) return 0;
        fhi_move_table(table, memory);
        free(entry);
    }
    entry = fhi_probe(table, key, tag);
    table->count += !entry->value;
    entry->key = key, entry->tag = tag, entry->value = value;
    return 1;
}

/* Later entries move up into the hole, so that none is cut off from its home. */
static inline void fhi_erase(fhi_table *table, fhi_entry *entry) {
    uint32_t mask = table->capacity - 1, hole = (uint32_t)(entry - table->entries);
    for (uint32_t place = (hole + 1) & mask; table->entries[place].value; place = (place + 1) & mask) {
        uint32_t home = fhi_home(table, table->entries[place].key, table->entries[place].tag);
        if (((place - home) & mask) >= ((place - hole) & mask)) table->entries[hole] = table->entries[place], hole = place;
    }
    table->entries[hole].value = 0;
    table->count--;
}

static inline void fhi_free_table(fhi_table *table) {
    free(table->entries);
    memset(table, 0, sizeof *table);
}

#endif
