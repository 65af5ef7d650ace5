/* Reads too slowly, and checks that each book is of one piece. It ends when it has been overtaken often enough. */
#include "feedhandler.h"

static fh_reader reader;

int main(int argc, char **argv) {
    long books = 0, images = 0, overtaken = 0;
    if (argc != 2 || fh_attach(&reader, argv[1])) return 2;
    reader.timeout_ns = 0;
    puts("attached"), fflush(stdout);
    while (books < 50000 || images < 200 || overtaken < 200) {
        const fh_event *event = fh_next(&reader);
        const fh_book *book = (const fh_book *)event;
        if (!event) continue;
        overtaken += event->type == FH_RESET && ((const fh_reset *)event)->reason == FH_OVERTAKEN;
        if (event->type != FH_BOOK || event->seq == 1000) continue;
        if (book->bid_count != 3 || book->ask_count != 3) return puts("torn counts"), 1;
        for (int level = 0; level < 6; level++) {
            if (fh_bids(book)[level].quantity_e4 != event->seq * 10000) return puts("torn levels"), 1;
        }
        books++, images += !!(event->flags & FH_FROM_IMAGE);
        for (volatile int pause = 0; pause < 3000; pause++) {}
    }
    return puts("nothing torn"), 0;
}
