// Quotes a front month and a chain, and prints each decision. market_maker.py makes the same ones.
//
//     market_maker FDAX ODAX 24000 24500 XEUR
//
// For a backtest, give the name of a `feedhandler replay --shared-memory`. docs/strategies.md has the commands.
#include <cmath>
#include <feedhandler.hpp>
#include <iostream>

using namespace std::chrono_literals;

struct MarketMaker {
    struct Quote { int64_t bid_e8, ask_e8, priority_ns, ahead_e4; };  // the last two are the bid's

    const fh::Market &market;
    std::string future, options;
    int64_t low_strike_e8, high_strike_e8;
    std::vector<int64_t> instruments = {};
    std::map<int64_t, Quote> quotes = {};
    std::set<int64_t> doubted = {};  // after a gap, until a later book shows that nothing of theirs was in it

    void operator()(const fh::ReferenceReady &) {
        pull_all("new_day");
        instruments.clear();
        std::cout << "choose";
        if (const fh::Definition *front = market.front(future)) {
            auto chosen = market.chain(options, front->maturity_date / 100, low_strike_e8, high_strike_e8);
            chosen.insert(chosen.begin(), front);
            for (const fh::Definition *each : chosen) {
                instruments.push_back(each->header.security_id);
                std::cout << " [" << fh::name(*each) << "]";
            }
        }
        std::cout << std::endl;
    }

    void operator()(const fh::Timer &) {
        for (int64_t id : instruments) requote(id);
    }

    void operator()(const fh::Book &book) {
        int64_t id = book.header.security_id;
        doubted.erase(id);
        if (book.trading_state != FH_TRADING_STATE_CONTINUOUS) pull(id, fh_trading_state_name(book.trading_state));
        else if (quotes.count(id)) track(id);
    }

    void operator()(const fh::BookStale &stale) { pull(stale.header.security_id, "stale"); }
    void operator()(const fh::InstrumentRetired &retired) { pull(retired.header.security_id, "stale"); }
    void operator()(const fh::Reset &reset) { pull_all(reset.reason == FH_ENDED ? "end" : "reset"); }

    void operator()(const fh::Gap &gap) {
        if (gap.role != FH_CHANNEL_ROLE_INCREMENTAL) return;
        doubted.insert(instruments.begin(), instruments.end());
        pull_all("gap");
    }

    // Joins the best prices, and leans the ask a tick away.
    void requote(int64_t id) {
        const fh::Book *book = market.book(id);
        const fh::Definition *definition = market.definition(id);
        if (!book || book->trading_state != FH_TRADING_STATE_CONTINUOUS || doubted.count(id)) return;
        if (!book->bid_count || !book->ask_count || !definition) return pull(id, "no_price");
        int64_t bid_e8 = fh::bids(*book)[0].price_e8, ask_e8 = fh::asks(*book)[0].price_e8;
        int64_t tick_e8 = fh::tick_at(*definition, ask_e8);
        auto line = market.orders_at(id, FH_BUY, bid_e8);
        if (!line || line->empty() || tick_e8 == FH_ABSENT) return pull(id, "no_price");
        Quote &quote = quotes[id];
        if (quote.bid_e8 != bid_e8 || quote.ask_e8 != ask_e8 + tick_e8 || !market.queue(id, FH_BUY, quote.priority_ns)) {
            // No order is sent, so the last one in line stands for ours. A real one's priority is in its acknowledgement.
            quote = {bid_e8, ask_e8 + tick_e8, (*line)[line->size() - 1].priority_ns, -1};
            std::cout << "quote " << id << " " << book->header.seq << " " << bid_e8 << " " << quote.ask_e8 << std::endl;
        }
        track(id);
    }

    void track(int64_t id) {
        auto place = market.queue(id, FH_BUY, quotes[id].priority_ns);
        if (!place || place->quantity_e4 == quotes[id].ahead_e4) return;
        quotes[id].ahead_e4 = place->quantity_e4;
        std::cout << "queue " << id << " " << place->seq << " " << place->quantity_e4 << " " << place->orders << std::endl;
    }

    void pull(int64_t id, const char *reason) {
        if (quotes.erase(id)) std::cout << "pull " << id << " " << reason << std::endl;
    }

    void pull_all(const char *reason) {
        for (int64_t id : instruments) pull(id, reason);
    }
};

int main(int argc, char **argv) try {
    if (argc != 6) throw fh::Error("usage: market_maker FUTURE OPTIONS LOW_STRIKE HIGH_STRIKE NAME");
    fh::Options options;
    options.products = {argv[1], argv[2]}, options.orders = true, options.timer = 250ms, options.wait = 30s;
    fh::Reader reader(argv[5], options);
    fh::Market market;
    MarketMaker maker{market, argv[1], argv[2], std::llround(atof(argv[3]) * 1e8), std::llround(atof(argv[4]) * 1e8)};
    reader.run(market, maker, [&](const fh::Reset &reset) {
        if (reset.reason == FH_ENDED) reader.stop();
    });
} catch (const fh::Error &error) {
    std::cerr << error.what() << std::endl;
    return 2;
}
