// The state that a reader's events add up to.
#ifndef FEEDHANDLER_MARKET_HPP
#define FEEDHANDLER_MARKET_HPP

#include <map>
#include <optional>
#include <set>
#include <tuple>
#include <vector>

#include "names.hpp"
#include "orders.h"
#include "store.hpp"

namespace fh {

// What is ahead at one price, true at `seq`. Better prices and market orders are not counted.
struct QueuePosition {
    int64_t quantity_e4, orders, price_e8 /* FH_ABSENT among the market orders */, seq;
};

using QueuedOrder = fhi_queued;  // has priority_ns and quantity_e4

// Give it every event. It holds only what is known to be good: for a stale book it answers null.
// A pointer or a span is good until the next event about the same instrument or product, or the next Reset.
class Market {
public:
    // Address space for books, summaries and definitions. An instrument takes about 1 KiB of it.
    explicit Market(size_t bytes = size_t{1} << 30) : store_(bytes) {}
    ~Market() { drop_states(); }

    void operator()(const Event &event) { apply(event); }

    // It allocates nothing for a book or a trade.
    void apply(const Event &event) {
        if (event.type == FH_BOOK || event.type == FH_BOOK_REFRESH) {
            store_.put(states_, event.security_id, BOOK + event.feed, event);
        } else if (other_types & FH_TYPE_BIT(event.type)) {
            apply_other(event);
        }
    }

    bool is_synced() const { return is_synced_; }
    bool has_reference_data() const { return has_reference_data_; }  // from ReferenceReady on

    const Book *book(int64_t security_id, fh_feed feed) const { return store_.find<Book>(states_, security_id, BOOK + uint32_t{feed}); }

    // Of the most detailed feed that has a good one.
    const Book *book(int64_t security_id) const { return most_detailed<Book>(security_id, BOOK); }

    // The latest of any feed whose book is good. If there is nothing to say of the instrument, all values are absent.
    const InstrumentSummary *statistics(int64_t security_id) const {
        const InstrumentSummary *latest = nullptr;
        for (uint32_t feed : {FH_EMDI, FH_MDI, FH_EOBI}) {
            auto *each = store_.find<InstrumentSummary>(states_, security_id, SUMMARY + feed);
            if (each && (!latest || each->header.receive_time_ns >= latest->header.receive_time_ns)) latest = each;
        }
        return latest || !book(security_id) ? latest : &no_summary();
    }

    // Whether some feed has all of its known books good.
    bool is_live(uint32_t product) const { return most_detailed<Status>(product, STATUS); }

    // Null while a change of it may have been lost.
    const ProductState *product_state(uint32_t product) const { return most_detailed<ProductState>(product, STATE); }

    const Definition *definition(int64_t security_id) const { return store_.find<Definition>(definitions_, security_id, 0); }

    // The nearest future that still trades, or null. Before ReferenceReady, a nearer one may be still to come.
    const Definition *front(const Product &product) const {
        auto rank = [](const Definition *each) { return std::tuple(last_day(*each), strlen(name(*each)), each->header.security_id); };
        const Definition *nearest = nullptr;
        for (const Definition *each : definitions_of(product, FH_SECURITY_TYPE_FUTURE)) {
            int64_t status = terms(*each).status;
            bool is_over = status == FH_INSTRUMENT_STATUS_EXPIRED || status == FH_INSTRUMENT_STATUS_INACTIVE ||
                           last_day(*each) < business_date_ || expired_.count(each->header.security_id);
            if (!is_over && status != FH_INSTRUMENT_STATUS_PUBLISHED && (!nearest || rank(each) < rank(nearest))) nearest = each;
        }
        return nearest;
    }

    // Its options of a year, month or day, such as 202609, or with 0 of all; by strike, calls first.
    std::vector<const Definition *> chain(const Product &product, int64_t expiry = 0, int64_t low_strike_e8 = -INT64_MAX,
                                          int64_t high_strike_e8 = INT64_MAX) const {
        int64_t unit = expiry < 10000 ? 10000 : expiry < 1000000 ? 100 : 1;
        auto [low, high] = std::minmax(low_strike_e8, high_strike_e8);
        auto rank = [](const Definition *each) {
            return std::tuple(each->strike_e8, each->put_or_call != FH_PUT_OR_CALL_CALL, each->maturity_date, each->header.security_id);
        };
        std::vector<const Definition *> options;
        for (const Definition *each : definitions_of(product, FH_SECURITY_TYPE_OPTION)) {
            if (low <= each->strike_e8 && each->strike_e8 <= high && (!expiry || each->maturity_date / unit == expiry)) options.push_back(each);
        }
        std::sort(options.begin(), options.end(), [&](auto *one, auto *other) { return rank(one) < rank(other); });
        return options;
    }

    // What is ahead of that order at its price. Empty if it is not in the book, or the orders are not known.
    std::optional<QueuePosition> queue(int64_t security_id, fh_side side, int64_t priority_ns) const {
        auto [orders, seq] = shown_orders(security_id);
        const fhi_level *level = orders ? fhi_level_of(orders, side, priority_ns) : nullptr;
        return level ? position(level, priority_ns, level->price_e8, seq) : std::nullopt;
    }

    // The place that a new order would take. Empty if the orders are not known.
    std::optional<QueuePosition> queue_at(int64_t security_id, fh_side side, int64_t price_e8) const {
        auto [orders, seq] = shown_orders(security_id);
        return orders ? position(fhi_level_at(orders, side, price_e8), INT64_MAX, price_e8, seq) : std::nullopt;
    }

    // A level's orders, or with FH_ABSENT the market orders, first in line first. Empty if they are not known.
    std::optional<Span<QueuedOrder>> orders_at(int64_t security_id, fh_side side, int64_t price_e8) const {
        const fhi_orders *orders = shown_orders(security_id).first;
        if (!orders) return std::nullopt;
        const fhi_level *level = fhi_level_at(orders, side, price_e8);
        return Span<QueuedOrder>(level ? level->orders : nullptr, level ? level->count : 0);
    }

private:
    friend class Reader;

    static constexpr uint32_t BOOK = 0, SUMMARY = 16, STATUS = 32, STATE = 48, ORDERS = 64;  // tags; the first four plus a feed
    static constexpr uint64_t other_types = types_of<Order, OrderImage, InstrumentSummary, BookStale, InstrumentRetired, Status,
                                                     ProductState, InstrumentState, Definition, ReferenceReady, Reset, Synced>();

    struct Expected { int64_t security_id, priority_ns, price_e8; uint32_t tag, length, side; };

    // Of an event that is soon to come. Each step fetches into the cache what the next one reads, some events later.
    // The event may be half overwritten, which only wastes a fetch.
    void expect(const Event &event) {
        auto expected = [this](uint32_t age) -> Expected & { return expected_[(expected_count_ - age) % std::size(expected_)]; };
        uint32_t tag = (event.type == FH_INSTRUMENT_SUMMARY ? SUMMARY : BOOK) + event.feed;
        expected_count_++;
        expected(0) = {event.security_id, 0, 0, tag, std::min(event.length, 640u), 0};
        if (event.type == FH_ORDER) {
            const auto &order = detail::as<Order>(event);
            expected(0) = {event.security_id, order.priority_ns, order.price_e8, ORDERS, sizeof(fhi_orders), uint32_t(order.side)};
        }
        detail::fetch_entry(states_, event.security_id, expected(0).tag);
        if (auto *block = store_.find<char>(states_, expected(5).security_id, expected(5).tag)) detail::fetch(block, expected(5).length);
        const Expected &order = expected(10);
        if (auto *orders = order.tag == ORDERS ? store_.find<fhi_orders>(states_, order.security_id, ORDERS) : nullptr) {
            detail::fetch_entry(orders->by_priority, order.priority_ns, order.side);
            detail::fetch_entry(orders->by_price, order.price_e8, order.side);
            detail::fetch(orders->levels, std::min<size_t>(orders->level_count * sizeof(fhi_level), 256));
        }
    }

    __attribute__((noinline)) void apply_other(const Event &event) {
        detail::dispatch_one(event, on_);
    }

    struct On {
        Market &market;
        void operator()(const Order &order) { market.change_orders(order); }
        void operator()(const OrderImage &piece) { market.add_piece(piece); }
        void operator()(const InstrumentSummary &summary) { market.keep_summary(summary); }
        void operator()(const InstrumentState &state) { market.note_status(state.header, state.instrument_status); }
        void operator()(const BookStale &stale) { market.drop_book(stale.header); }
        void operator()(const InstrumentRetired &retired) { market.drop_book(retired.header); }
        void operator()(const Status &status) { market.keep_status(status); }
        void operator()(const ProductState &state) { market.keep_state(state.header); }
        void operator()(const Definition &definition) { market.define(definition); }
        void operator()(const ReferenceReady &ready) { market.end_definitions(ready); }
        void operator()(const Reset &reset) { market.reset(reset); }
        void operator()(const Synced &) { market.is_synced_ = true; }
    };

    void change_orders(const Order &order) {
        auto *orders = store_.find<fhi_orders>(states_, order.header.security_id, ORDERS);
        if (orders && !fhi_apply_order(orders, &order)) throw std::bad_alloc();
    }

    void add_piece(const OrderImage &piece) {
        int64_t id = piece.header.security_id;
        auto *orders = store_.find<fhi_orders>(states_, id, ORDERS);
        if (!orders) orders = new (store_.room(states_, id, ORDERS, sizeof(fhi_orders))) fhi_orders{};
        if (!fhi_apply_image(orders, &piece)) throw std::bad_alloc();
    }

    void keep_summary(const InstrumentSummary &summary) {
        store_.put(states_, summary.header.security_id, SUMMARY + summary.header.feed, summary.header);
        note_status(summary.header, summary.instrument_status);
    }

    void note_status(const Event &event, int64_t status) {
        if (status == FH_INSTRUMENT_STATUS_EXPIRED) expired_.insert(event.security_id);
    }

    void drop_book(const Event &event) {
        store_.erase(states_, event.security_id, BOOK + event.feed);
        store_.erase(states_, event.security_id, SUMMARY + event.feed);
        if (auto *orders = event.feed == FH_EOBI ? store_.find<fhi_orders>(states_, event.security_id, ORDERS) : nullptr) {
            fhi_free_orders(orders);
            store_.erase(states_, event.security_id, ORDERS);
        }
    }

    void keep_status(const Status &status) {
        const Event &event = status.header;
        if (status.state == FH_LIVENESS_LIVE) return store_.put(states_, event.product, STATUS + event.feed, event);
        store_.erase(states_, event.product, STATUS + event.feed);
        store_.erase(states_, event.product, STATE + event.feed);
    }

    void keep_state(const Event &event) {
        auto *known = store_.find<Event>(states_, event.product, STATE + event.feed);
        if (!known || known->epoch != event.epoch || known->seq <= event.seq) store_.put(states_, event.product, STATE + event.feed, event);
    }

    void define(const Definition &definition) {
        const Event &event = definition.header;
        if (int64_t day = std::max<int64_t>(terms(definition).business_date, 0); day != business_date_) {
            business_date_ = day, has_reference_data_ = false;
            expired_.clear();
        }
        const Definition *earlier = this->definition(event.security_id);
        if (earlier && (definition.deleted || earlier->header.product != event.product)) undefine(earlier->header);
        if (definition.deleted) return;
        store_.put(definitions_, event.security_id, 0, event);
        by_product_[event.product].insert(event.security_id);
    }

    void undefine(Event header) {
        by_product_[header.product].erase(header.security_id);
        store_.erase(definitions_, header.security_id, 0);
    }

    void end_definitions(const ReferenceReady &ready) {
        std::vector<Event> of_other_days;
        for (const auto &each : by_product_) {
            for (int64_t id : each.second) {
                if (ready.complete && terms(*definition(id)).business_date != ready.business_date) of_other_days.push_back(definition(id)->header);
            }
        }
        for (const Event &header : of_other_days) undefine(header);
        has_reference_data_ = true;
    }

    void reset(const Reset &reset) {
        drop_states();
        is_synced_ = false;
        if (reset.reason != FH_RESTARTED) return;
        store_.clear(definitions_, [](uint32_t, void *) {});
        by_product_.clear();
        has_reference_data_ = false;
    }

    void drop_states() {
        store_.clear(states_, [](uint32_t tag, void *content) {
            if (tag == ORDERS) fhi_free_orders(static_cast<fhi_orders *>(content));
        });
    }

    template <class Type>
    const Type *most_detailed(int64_t key, uint32_t tag) const {
        for (uint32_t feed : {FH_EOBI, FH_EMDI, FH_MDI}) {
            if (auto *found = store_.find<Type>(states_, key, tag + feed)) return found;
        }
        return nullptr;
    }

    // With the number at which they are true.
    std::pair<const fhi_orders *, int64_t> shown_orders(int64_t security_id) const {
        auto *orders = store_.find<fhi_orders>(states_, security_id, ORDERS);
        const Book *shown = book(security_id, FH_EOBI);
        if (!orders || orders->knowledge != FHI_WHOLE || (shown && shown->orders_hidden)) return {nullptr, 0};
        return {orders, std::max(orders->seq, shown ? shown->header.seq : 0)};
    }

    static std::optional<QueuePosition> position(const fhi_level *level, int64_t priority_ns, int64_t price_e8, int64_t seq) {
        QueuePosition found{0, 0, price_e8, seq};
        found.quantity_e4 = fhi_ahead(level, priority_ns, &found.orders);
        return found;
    }

    // The product's standard instruments of one type.
    std::vector<const Definition *> definitions_of(const Product &product, int64_t security_type) const {
        std::vector<const Definition *> found;
        bool is_known = false;
        for (const auto &[_, ids] : by_product_) {
            if (ids.empty()) continue;
            auto last = product.needs_all_like(*definition(*ids.begin())) ? ids.end() : std::next(ids.begin());
            if (std::none_of(ids.begin(), last, [&](int64_t id) { return product.is_of(*definition(id)); })) continue;
            is_known = true;
            for (int64_t id : ids) {
                const Definition *each = definition(id);
                bool is_simple = each->instrument_type == FH_INSTRUMENT_TYPE_SIMPLE || each->instrument_type == FH_ABSENT;
                if (is_simple && each->security_type == security_type) found.push_back(each);
            }
        }
        if (!is_known && has_reference_data_) throw Error("the reader does not receive the product \"" + product.text() + "\"");
        return found;
    }

    static int64_t last_day(const Definition &definition) {
        int64_t day = terms(definition).last_trading_date;
        return day == FH_ABSENT ? definition.maturity_date : day;
    }

    static const InstrumentSummary &no_summary() {
        static const InstrumentSummary none = [] {
            int64_t words[sizeof(InstrumentSummary) / sizeof(int64_t)];
            std::fill(std::begin(words), std::end(words), FH_ABSENT);
            InstrumentSummary made;
            memcpy(&made, words, sizeof made);
            made.header = {sizeof made, FH_INSTRUMENT_SUMMARY, 0, 0, 0, FH_NO_ID, 0, FH_ABSENT, FH_ABSENT, FH_ABSENT, FH_ABSENT, 0, FH_NO_ID, 0, 0};
            return made;
        }();
        return none;
    }

    detail::Store store_;
    fhi_table states_ = {}, definitions_ = {};
    On on_{*this};
    Expected expected_[16] = {};
    uint32_t expected_count_ = 0;
    std::map<uint32_t, std::set<int64_t>> by_product_;
    std::set<int64_t> expired_;
    int64_t business_date_ = 0;
    bool is_synced_ = false, has_reference_data_ = false;
};

}  // namespace fh

#endif
