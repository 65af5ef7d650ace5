/* Prints the best prices of every book, from a daemon or a replay. It is C and C++ alike.
 *
 *     cc -O2 -I"$(feedhandler headers)" examples/best_prices.c -o best_prices
 *     feedhandler replay pcaps/clean.pcap.gz --config config/simulator.toml --shared-memory test &
 *     ./best_prices test
 */
#include "feedhandler.h"

#include <inttypes.h>

static fh_reader reader;

int main(int argc, char **argv) {
    const char *name = argc > 1 ? argv[1] : "default";
    int error;
    for (int tries = 0; (error = fh_attach(&reader, name)) == ENOENT && tries < 30; tries++) sleep(1);
    if (error) return fprintf(stderr, "%s: %s\n", name, strerror(error)), 2;
    fh_select(&reader, FH_TYPE_BIT(FH_BOOK));
    for (;;) {
        const fh_event *event = fh_next(&reader);
        if (!event) continue; /* a reader without a core of its own would sleep here */
        if (event->type == FH_BOOK) {
            const fh_book *book = (const fh_book *)event;
            if (!book->bid_count || !book->ask_count) continue;
            printf("%" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "\n", event->security_id, event->seq,
                   fh_bids(book)->price_e8, fh_asks(book)->price_e8);
        } else if (event->type == FH_BOOK_STALE) {
            fprintf(stderr, "%" PRId64 " is stale\n", event->security_id);
        } else if (event->type == FH_RESET) {
            if (((const fh_reset *)event)->reason == FH_ENDED) return 0;
            fprintf(stderr, "every book is stale\n");
        }
    }
}
