/* paced_sender INTERFACE CAPTURE...: merges the simulator's captures and sends their frames in real time.
 * Prints the most nanoseconds by which a frame was late.
 *
 * tcpreplay either spins, which takes a processor from the daemon, or sleeps for each gap and falls far behind. */
#define _GNU_SOURCE
#include <err.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/socket.h>
#include <time.h>

enum { FILE_HEADER_SIZE = 24, MOST_CAPTURES = 8, BATCH = 64, MOST_FRAME_SIZE = 2048, SECOND_NS = 1000000000 };

struct capture {
    FILE *file;
    int64_t time_ns; /* of its next frame; INT64_MAX at the end */
    uint32_t size;
};

static void read_record_header(struct capture *capture) {
    uint32_t words[4] = {0};
    int has_more = fread(words, sizeof words, 1, capture->file);
    capture->time_ns = has_more ? (int64_t)words[0] * SECOND_NS + words[1] : INT64_MAX;
    capture->size = words[2];
    if (capture->size > MOST_FRAME_SIZE) errx(1, "a frame is too long");
}

static struct capture *earliest(struct capture *captures, int count) {
    struct capture *first = captures;
    for (int i = 1; i < count; i++)
        if (captures[i].time_ns < first->time_ns) first = &captures[i];
    return first;
}

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * SECOND_NS + now.tv_nsec;
}

int main(int argc, char **argv) {
    static char frames[BATCH][MOST_FRAME_SIZE];
    struct capture captures[MOST_CAPTURES];
    struct iovec parts[BATCH];
    struct mmsghdr messages[BATCH];
    int count = argc - 2;
    if (count < 1 || count > MOST_CAPTURES) errx(2, "usage: paced_sender INTERFACE CAPTURE...");

    struct sockaddr_ll link = {.sll_family = AF_PACKET, .sll_ifindex = if_nametoindex(argv[1])};
    int wire = socket(AF_PACKET, SOCK_RAW, 0);
    if (!link.sll_ifindex || wire < 0 || bind(wire, (struct sockaddr *)&link, sizeof link)) err(1, "%s", argv[1]);
    for (int i = 0; i < count; i++) {
        captures[i].file = fopen(argv[i + 2], "rb");
        if (!captures[i].file || fseek(captures[i].file, FILE_HEADER_SIZE, SEEK_SET)) err(1, "%s", argv[i + 2]);
        read_record_header(&captures[i]);
    }

    struct capture *next = earliest(captures, count);
    int64_t offset_ns = now_ns() - next->time_ns, most_late_ns = 0;
    while (next->time_ns != INT64_MAX) {
        int64_t due_ns = next->time_ns + offset_ns;
        struct timespec due = {due_ns / SECOND_NS, due_ns % SECOND_NS};
        if (due_ns > now_ns()) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        int64_t until_ns = now_ns() - offset_ns;
        if (until_ns - next->time_ns > most_late_ns) most_late_ns = until_ns - next->time_ns;
        int ready = 0;
        for (; ready < BATCH && next->time_ns <= until_ns; ready++) {
            if (!fread(frames[ready], next->size, 1, next->file)) errx(1, "a capture is cut off");
            parts[ready] = (struct iovec){frames[ready], next->size};
            messages[ready] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[ready], .msg_iovlen = 1}};
            read_record_header(next);
            next = earliest(captures, count);
        }
        if (sendmmsg(wire, messages, ready, 0) != ready) err(1, "sendmmsg");
    }
    printf("%lld\n", (long long)most_late_ns);
    return 0;
}
