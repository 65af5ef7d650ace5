/* Runs a compiled FAST decoder over messages without a packet header, with no Python in between. Loaded with ctypes. */
#include <stdint.h>

enum { MESSAGE_INFO_OFFSET = 8 }; /* see feedhandler/fast/planner.py */

typedef int64_t Decode(const uint8_t *data, int64_t size, uint8_t *records, int64_t capacity);

/* The bodies lie one after the other. Returns how many messages there were, or -1 if a body was bad. */
int decode_bodies(Decode *decode, const uint8_t *data, const int *sizes, int count, uint8_t *records, int capacity) {
    int messages = 0;
    for (int index = 0; index < count; data += sizes[index++]) {
        int64_t size = decode(data, sizes[index], records, capacity);
        if (size < 0) return -1;
        for (int64_t at = 0; at < size; at += *(const uint32_t *)(records + at + MESSAGE_INFO_OFFSET)) messages++;
    }
    return messages;
}
