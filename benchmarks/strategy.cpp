// Readers and queue positions to time, for bench_strategy.py. Loaded with ctypes.
#include <feedhandler.hpp>

namespace {

int64_t now_ns(clockid_t clock = CLOCK_THREAD_CPUTIME_ID) {
    timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

fh::Options patient() {
    fh::Options options;
    options.timeout = options.pause = fh::Duration(0);
    return options;
}

struct Strategy {
    explicit Strategy(const char *path) : reader(path, patient()) {}
    fh::Reader reader;
    fh::Market market;
};

}  // namespace

extern "C" {

struct Reading { int64_t duration_ns, events; uint64_t sum; };

fh_reader *open_bare(const char *path) {
    auto *reader = new fh_reader;
    if (fh_attach(reader, path)) return nullptr;
    reader->timeout_ns = 0;
    return reader;
}

// These two read all that there is. The sum is of the books' numbers.
void read_bare(fh_reader *reader, Reading *reading) {
    int64_t start_ns = now_ns(), events = 0;
    uint64_t sum = 0;
    for (const fh_event *event; (event = fh_next(reader)); events++) {
        if (event->type == FH_BOOK || event->type == FH_BOOK_REFRESH) sum += event->seq;
    }
    *reading = {now_ns() - start_ns, events, sum};
}

void read_market(Strategy *strategy, Reading *reading) {
    int64_t start_ns = now_ns(), events = 0;
    uint64_t sum = 0;
    while (strategy->reader.poll(fh::Duration(0), strategy->market, [&](const fh::Book &book) { sum += book.header.seq; })) events++;
    *reading = {now_ns() - start_ns, events, sum};
}

Strategy *open_market(const char *path) { return new Strategy(path); }
void close_bare(fh_reader *reader) { fh_detach(reader), delete reader; }
void close_market(Strategy *strategy) { delete strategy; }

int64_t best_bid_e8(const Strategy *strategy, int64_t security_id) {
    const fh::Book *book = strategy->market.book(security_id);
    return book && book->bid_count ? fh::bids(*book)[0].price_e8 : FH_ABSENT;
}

// As watch_events in limits.c. The time is taken once the market has the event.
long watch_market(const char *path, long capacity, int64_t (*seen)[3]) {
    Strategy strategy(path);
    long count = 0;
    strategy.reader.run(strategy.market, [&](const fh::Event &event) {
        seen[count][0] = now_ns(CLOCK_MONOTONIC), seen[count][1] = event.sender, seen[count][2] = event.packet_seq;
        count = event.type == FH_SYNCED ? 0 : count + (event.type != FH_RESET);
        if (event.type == FH_RESET || count == capacity) strategy.reader.stop();
    });
    return count;
}

// Gives a new market the events, and asks for the place of each of these bids. The sum is of the orders ahead.
void ask_queues(const char *events, int64_t size, int64_t security_id, const int64_t *priorities, int64_t count, Reading *reading) {
    fh::Market market;
    for (const char *next = events; next < events + size; next += reinterpret_cast<const fh::Event *>(next)->length) {
        market.apply(*reinterpret_cast<const fh::Event *>(next));
    }
    int64_t start_ns = now_ns();
    uint64_t sum = 0;
    for (int64_t index = 0; index < count; index++) {
        fh::QueuePosition place = market.queue(security_id, FH_BUY, priorities[index]).value();
        sum += place.quantity_e4 + place.orders;
    }
    *reading = {now_ns() - start_ns, count, sum};
}

}
