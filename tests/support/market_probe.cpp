// Answers questions about an fh::Reader and its fh::Market, one a line, for tests/api/test_cpp.py. It needs glibc.
#include <feedhandler.hpp>
#include <iostream>
#include <iterator>
#include <sstream>

static long allocations;

extern "C" {
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }
}

template <class... Values>
void say(const Values &...values) {
    ((std::cout << values << " "), ...) << "\n";
}

struct Probe {
    fh::Reader &reader;
    fh::Market market{};
    long books_and_trades = 0, their_allocations = 0, other_allocations = 0;

    void read() {
        for (fh::Event last;;) {
            long before = allocations, known = books_and_trades;
            auto book = [&](const fh::Book &) { books_and_trades++; };
            auto trade = [&](const fh::Trade &) { books_and_trades++; };
            if (!reader.poll(fh::Duration(0), market, book, trade, [&](const fh::Event &event) { last = event; })) return;
            (books_and_trades > known ? their_allocations : other_allocations) += allocations - before;
            say(fh_type_name(last.type), last.security_id, last.seq);
        }
    }

    void show(int64_t id) {
        if (const fh::Definition *each = market.definition(id)) {
            say(fh::name(*each), fh_security_type_name(each->security_type), fh::terms(*each).point_value_e8, fh::tick_at(*each, 0));
            const fh::ProductState *state = market.product_state(each->header.product);
            say(market.is_live(each->header.product), state ? fh_session_phase_name(state->phase) : "");
        }
        const fh::Book *book = market.book(id);
        if (!book) return say("stale", !!market.statistics(id), !!market.queue_at(id, FH_BUY, 0));
        say(book->header.seq, fh_trading_state_name(book->trading_state), market.statistics(id)->last_e8);
        for (fh_side side : {FH_BUY, FH_SELL}) {
            for (const fh::Level &level : side == FH_BUY ? fh::bids(*book) : fh::asks(*book)) show_level(id, side, level.price_e8);
        }
    }

    void show_level(int64_t id, fh_side side, int64_t price_e8) {
        auto orders = market.orders_at(id, side, price_e8);
        if (!orders) return say(price_e8, "unknown");
        for (const fh::QueuedOrder &order : *orders) show_place(*market.queue(id, side, order.priority_ns));
        show_place(*market.queue_at(id, side, price_e8));
    }

    static void show_place(const fh::QueuePosition &place) { say(place.quantity_e4, place.orders, place.price_e8, place.seq); }

    void obey(const std::string &command, const std::vector<std::string> &words) {
        auto number = [&](size_t place) { return std::stoll(words.at(place)); };
        if (command == "read") read();
        if (command == "select") reader.select({words.begin(), words.end()});
        if (command == "show") show(number(0));
        if (command == "allocations") say(books_and_trades, their_allocations, other_allocations);
        if (command == "front") say(market.front(words[0]) ? fh::name(*market.front(words[0])) : "none");
        if (command == "chain") {
            for (auto *each : market.chain(words[0], number(1), number(2), number(3))) say(fh::name(*each));
        }
    }
};

int main(int argc, char **argv) try {
    fh::Options options;
    options.products.assign(argv + 2, argv + argc), options.timeout = fh::Duration(0), options.orders = true;
    fh::Reader reader(argv[1], options);
    Probe probe{reader};
    for (std::string line, command; std::getline(std::cin, line); std::cout << "." << std::endl) {
        std::istringstream words(line);
        words >> command;
        try {
            probe.obey(command, {std::istream_iterator<std::string>(words), {}});
        } catch (const fh::Error &error) {
            say(error.what());
        }
    }
} catch (const fh::Error &error) {
    say(error.what());
    return 2;
}
