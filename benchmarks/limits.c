/* The least that the machine allows, to hold the product against; and a reader, to time. Loaded with ctypes. */
#define _GNU_SOURCE
#include "feedhandler.h"

#include <netinet/in.h>

enum { BATCH = 32, ROOM = 2048 };

static int64_t now_ns(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

/* Spins on the sockets until `count` datagrams have come. It only timestamps and discards them.
 * With `seen_ns`, it notes when it had each. Returns how many came. */
long receive_bare(const int *sockets, int socket_count, long count, int64_t *seen_ns) {
    static struct mmsghdr headers[BATCH];
    static struct iovec vectors[BATCH];
    static char contents[BATCH][ROOM];
    static uint64_t controls[BATCH][16];
    long received = 0;
    for (int index = 0; index < BATCH; index++) {
        vectors[index] = (struct iovec){contents[index], ROOM};
        headers[index].msg_hdr = (struct msghdr){NULL, 0, &vectors[index], 1, controls[index], sizeof controls[0], 0};
    }
    for (long idle = 0, turn = 0; received < count && idle < 5000000; turn++) {
        int size = recvmmsg(sockets[turn % socket_count], headers, BATCH, MSG_DONTWAIT, NULL);
        int64_t read_ns = size > 0 ? now_ns(CLOCK_REALTIME) : 0;
        idle = size > 0 ? 0 : idle + 1;
        for (int index = 0; index < size && received < count; index++, received++) {
            if (seen_ns) seen_ns[received] = read_ns;
            headers[index].msg_hdr.msg_controllen = sizeof controls[0];
        }
    }
    return received;
}

/* `datagrams` holds each one's address, then its size as an int, then its content.
 * With `sent_ns`, it notes when it began to send each. */
void send_paced(int sender, const char *datagrams, long size, int64_t pause_ns, int64_t *sent_ns) {
    for (const char *next = datagrams; next < datagrams + size;) {
        struct sockaddr_in address;
        int length;
        memcpy(&address, next, sizeof address), next += sizeof address;
        memcpy(&length, next, sizeof length), next += sizeof length;
        if (pause_ns)
            for (int64_t due_ns = now_ns(CLOCK_MONOTONIC) + pause_ns; now_ns(CLOCK_MONOTONIC) < due_ns;) {}
        if (sent_ns) *sent_ns++ = now_ns(CLOCK_REALTIME);
        sendto(sender, next, length, 0, (struct sockaddr *)&address, sizeof address);
        next += length;
    }
}

void raise_flags(long *flag, long count, int64_t pause_ns, int64_t *done_ns) {
    for (long index = 0; index < count; index++) {
        for (int64_t due_ns = now_ns(CLOCK_MONOTONIC) + pause_ns; now_ns(CLOCK_MONOTONIC) < due_ns;) {}
        __atomic_store_n(flag, index + 1, __ATOMIC_RELEASE);
        done_ns[index] = now_ns(CLOCK_MONOTONIC);
    }
}

void watch_flags(long *flag, long count, int64_t *seen_ns) {
    for (long index = 0; index < count; index++) {
        while (__atomic_load_n(flag, __ATOMIC_ACQUIRE) <= index) {}
        seen_ns[index] = now_ns(CLOCK_MONOTONIC);
    }
}

/* Notes the time, sender and packet number of each event from the ring, until the writer ends. Returns their count. */
long watch_events(const char *path, long capacity, int64_t (*seen)[3]) {
    static fh_reader reader;
    long count = 0;
    if (fh_attach(&reader, path)) return -1;
    reader.timeout_ns = 0;
    while (count < capacity) {
        const fh_event *event = fh_next(&reader);
        if (!event) continue;
        seen[count][0] = now_ns(CLOCK_MONOTONIC), seen[count][1] = event->sender, seen[count][2] = event->packet_seq;
        if (event->type == FH_RESET) break;
        count = event->type == FH_SYNCED ? 0 : count + 1;
    }
    fh_detach(&reader);
    return count;
}
