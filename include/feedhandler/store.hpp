// Copies of events under a key and a tag, in memory that is reserved once. All of it is internal.
#ifndef FEEDHANDLER_STORE_HPP
#define FEEDHANDLER_STORE_HPP

#include "events.hpp"
#include "table.h"

namespace fh::detail {

// GCC drops the call of a function that only prefetches, unless it is inlined first.
__attribute__((always_inline)) inline void fetch(const void *first, size_t bytes) {
    for (size_t offset = 0; offset < bytes; offset += 64) __builtin_prefetch(static_cast<const char *>(first) + offset);
}

__attribute__((always_inline)) inline void fetch_entry(const fhi_table &table, int64_t key, uint32_t tag) {
    __builtin_prefetch(table.entries + fhi_home(&table, key, tag));
}

// Pages cost nothing until they are written. A table's value is a block's place in lines, with its size in the low bits.
class Store {
public:
    explicit Store(size_t bytes) : size_(bytes) {
        if (bytes > size_t{line} << 29) throw Error("fh::Market: can reserve at most 32 GiB");
        void *memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (memory == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        madvise(memory, bytes, MADV_HUGEPAGE);
#endif
        memory_ = static_cast<char *>(memory);
    }

    ~Store() { munmap(memory_, size_); }
    Store(const Store &) = delete;
    Store &operator=(const Store &) = delete;

    template <class Type>
    Type *find(const fhi_table &table, int64_t key, uint32_t tag) const {
        uint32_t block = fhi_get(&table, key, tag);
        return block ? static_cast<Type *>(at(block)) : nullptr;
    }

    // The key's block, or a new one whose content is undefined.
    void *room(fhi_table &table, int64_t key, uint32_t tag, uint32_t bytes) {
        uint32_t block = fhi_get(&table, key, tag);
        return at(block && bytes <= sizes[block % size_count] ? block : renew(table, key, tag, bytes));
    }

    void put(fhi_table &table, int64_t key, uint32_t tag, const Event &event) {
        uint32_t length = event.length;
        asm("" : "+r"(length));  // a compiler that knows a bound would use `rep movs`, which is slower than memcpy
        memcpy(room(table, key, tag, length), &event, length);
    }

    void erase(fhi_table &table, int64_t key, uint32_t tag) {
        if (uint32_t block = fhi_get(&table, key, tag)) release(block), fhi_erase(&table, fhi_probe(&table, key, tag));
    }

    // `last_use` gets each one's tag and content.
    template <class Use>
    void clear(fhi_table &table, Use last_use) {
        for (fhi_entry *entry = table.entries; entry < table.entries + table.capacity; entry++) {
            if (entry->value) last_use(entry->tag, at(entry->value)), release(entry->value), entry->value = 0;
        }
        table.count = 0;
    }

private:
    static constexpr uint32_t line = 64, size_count = 8;
    // 640 bytes hold a book of ten levels, and 3,264 the deepest.
    static constexpr uint32_t sizes[size_count] = {192, 384, 640, 896, 1152, 3264, 8192, FH_MAX_EVENT_SIZE};

    void *at(uint32_t block) const { return memory_ + size_t{block / size_count} * line; }

    size_t take(size_t bytes) {
        if (size_ < used_ + bytes) throw Error("fh::Market: is full; give its constructor more bytes");
        return (used_ += bytes) - bytes;
    }

    void release(uint32_t block) {
        memcpy(at(block), &first_free_[block % size_count], sizeof block);
        first_free_[block % size_count] = block;
    }

    __attribute__((noinline)) uint32_t renew(fhi_table &table, int64_t key, uint32_t tag, uint32_t bytes) {
        erase(table, key, tag);
        if (fhi_is_full(&table)) fhi_move_table(&table, memory_ + take(fhi_next_capacity(&table) * sizeof(fhi_entry)));
        uint32_t size = 0;
        while (sizes[size] < bytes) {
            if (++size == size_count) throw Error("fh::Market: was given what is no event");
        }
        uint32_t block = first_free_[size];
        if (block) memcpy(&first_free_[size], at(block), sizeof block);
        else block = static_cast<uint32_t>(take(sizes[size]) / line * size_count + size);
        *fhi_probe(&table, key, tag) = {key, tag, block};
        table.count++;
        return block;
    }

    char *memory_;
    size_t size_, used_ = line;  // so that no block is 0
    uint32_t first_free_[size_count] = {};
};

}  // namespace fh::detail

#endif
