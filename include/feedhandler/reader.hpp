// The reader of feedhandler.h, with waiting, a filter by product, and typed callbacks.
#ifndef FEEDHANDLER_READER_HPP
#define FEEDHANDLER_READER_HPP

#include <chrono>
#include <map>
#include <memory>
#include <set>
#include <thread>
#include <vector>

#include "filter.h"
#include "market.hpp"
#include "names.hpp"

namespace fh {

using Duration = std::chrono::nanoseconds;
inline constexpr Duration forever = Duration::max();

struct Options {
    std::vector<Product> products;                 // none means all
    uint64_t types = ~UINT64_C(0);                 // such as types_of<Book, Trade>()
    bool orders = false;                           // asks for images of the EOBI orders after every Synced
    Duration timer{0};                             // a Timer comes at each multiple of it
    Duration wait{0};                              // for the daemon to appear
    Duration timeout = std::chrono::seconds(1);    // a daemon that is silent for this long is dead
    Duration pause = std::chrono::microseconds(100);  // of an idle reader; with 0 it spins
};

// It follows a daemon through its restarts. It throws Error for a product that the daemon does not receive.
class Reader {
public:
    explicit Reader(const std::string &name = "default", const Options &options = {})
        : wants_orders_(options.orders), pause_(options.pause) {
        attach(name, options.wait);
        if (options.orders && !(own_.reader.region->flags & FH_HAS_ORDERS)) {
            throw Error("shared memory \"" + name + "\": has no order events; set [events] orders = true for its writer");
        }
        own_.reader.timeout_ns = options.timeout.count();
        fh_set_timer(&own_.reader, options.timer.count());
        fh_select(&own_.reader, options.types);
        fhi_step_choice(&own_.filter.choices[FHI_TYPES], FHI_TAKE_NONE);
        for (int type = 0; type < 64; type++) {
            if (own_.reader.types & FH_TYPE_BIT(type)) want(FHI_TYPES, type);
        }
        if (!options.products.empty()) select(options.products);
    }

    Reader(const Reader &) = delete;
    Reader &operator=(const Reader &) = delete;

    // The next event, good until the next call; or null if there is none now. It never blocks.
    const Event *next() {
        while (const Event *event = fhi_next_candidate(&own_.filter, &own_.reader)) {
            bool is_rare = rare_types & FH_TYPE_BIT(event->type);
            if (is_rare) note(*event);
            if (!(is_rare || has_filter_) || fhi_passes(&own_.filter, &own_.reader)) return event;
        }
        if (has_chores_) do_chores();
        return nullptr;
    }

    // Dispatches one event. False if none comes in time, or if the reader has_ended.
    template <class... Callbacks>
    bool poll(Duration timeout, Callbacks &&...callbacks) {
        (look_ahead(callbacks), ...);
        const Event *event = next();
        if (!event && timeout.count() > 0) event = await(timeout);
        if (event) dispatch(*event, callbacks...);
        return event;
    }

    // Until a replay has ended, or a callback calls stop.
    template <class... Callbacks>
    void run(Callbacks &&...callbacks) {
        for (is_stopped_ = false; !is_stopped_ && poll(forever, callbacks...);) {}
    }

    void stop() { is_stopped_ = true; }
    bool has_ended() const { return has_ended_; }  // a replay; after a daemon another may come
    bool is_replay() const { return own_.reader.region->flags & FH_IS_REPLAY; }
    const char *channel_name(const Event &event) const { return fh_channel_name(&own_.reader, &event); }

    // Replaces the products, from the next event on; none means all. An error changes nothing. The new ones come with
    // their definitions, books and states, a book that is no longer wanted turns stale, and Synced follows.
    void select(const std::vector<Product> &products) {
        Choice choice;
        for (const Product &product : products) choice.wishes.push_back({product, {}});
        auto scan = std::make_unique<fh_reader>();
        fhi_init(scan.get(), own_.reader.region);
        scan->phase = own_.reader.phase, scan->position = own_.reader.position;
        while (!products.empty() && fhi_has_definitions(scan.get())) {
            if (const Event *event = fhi_read_definition(scan.get())) choice.learn(*event);
        }
        if (choice.is_ready && !is_replay()) choice.refuse_unmet("the daemon", nullptr);
        choice_ = std::move(choice), has_filter_ = true, has_chores_ = true, is_confirmed_ = products.empty();
        own_.reader.types |= FH_TYPE_BIT(FH_DEFINITION) | FH_TYPE_BIT(FH_REFERENCE_READY) | FH_TYPE_BIT(FH_STATUS);
        fhi_step_choice(&own_.filter.choices[FHI_PRODUCTS], products.empty() ? FHI_TAKE_ALL : FHI_TAKE_NONE);
        take_chosen();
        fhi_commit(&own_.filter, &own_.reader);
    }

private:
    static constexpr uint64_t rare_types = types_of<Definition, ReferenceReady, Status, Reset, Synced>();
    static constexpr int64_t three_beacons_ns = INT64_C(30000000000);
    static constexpr uint64_t sight_bytes = 8192, fetch_bytes = 4096;
    static constexpr size_t most_requests = 64, most_named = 12;

    struct Owned {
        Owned() { fhi_init(&reader, nullptr), fhi_init_filter(&filter); }
        ~Owned() { fh_detach(&reader), fhi_free_filter(&filter); }
        fh_reader reader;
        fhi_filter filter;
    };

    // The products that were asked for, and the ids that they stand for so far.
    struct Choice {
        struct Wish { Product product; std::set<uint32_t> ids; };
        std::vector<Wish> wishes;
        std::map<uint32_t, std::string> symbols;
        bool is_ready = false, is_complete = false;

        // Returns whether an id is new.
        bool learn(const Event &event) {
            if (event.type == FH_REFERENCE_READY) {
                is_ready = true, is_complete = detail::as<ReferenceReady>(event).complete;
                return false;
            }
            const auto &definition = detail::as<Definition>(event);
            bool is_first = symbols[event.product].empty(), is_new = false;
            if (is_first) symbols[event.product] = symbol(definition);
            for (Wish &wish : wishes) {
                if (!(is_first || wish.product.needs_all_like(definition)) || wish.ids.count(event.product)) continue;
                if (wish.product.is_of(definition)) is_new = wish.ids.insert(event.product).second;
            }
            return is_new;
        }

        // With `heard`, each must be among those.
        void refuse_unmet(const std::string &receiver, const std::set<uint32_t> *heard) const {
            for (const Wish &wish : wishes) {
                bool is_name = wish.product.id() == FH_NO_ID;
                if (is_name && symbols.empty()) {
                    throw Error("no definition has \"" + wish.product.text() +
                                "\"; symbols and names need reference data, and ids do not");
                }
                if (heard ? is_among(wish, *heard) : !is_name || !wish.ids.empty()) continue;
                throw Error(receiver + " does not receive the product \"" + wish.product.text() + "\" (it has " +
                            listing(heard) + "); add it to the configuration's [[subscribe]] or [[channel]]");
            }
        }

        static bool is_among(const Wish &wish, const std::set<uint32_t> &heard) {
            auto is_heard = [&](uint32_t id) { return heard.count(id); };
            return is_heard(wish.product.id()) || std::any_of(wish.ids.begin(), wish.ids.end(), is_heard);
        }

        std::string listing(const std::set<uint32_t> *heard) const {
            std::set<std::string> known;
            for (const auto &[id, symbol] : symbols) {
                if (!heard || heard->count(id)) known.insert(symbol);
            }
            for (uint32_t id : heard ? *heard : std::set<uint32_t>{}) {
                if (!symbols.count(id)) known.insert(std::to_string(id));
            }
            std::string text;
            size_t count = 0;
            for (const std::string &each : known) {
                if (++count > most_named) return text + " and " + std::to_string(known.size() - most_named) + " more";
                text += (text.empty() ? "" : ", ") + each;
            }
            return text.empty() ? "none" : text;
        }
    };

    void attach(const std::string &name, Duration wait) {
        auto start = std::chrono::steady_clock::now();
        int error;
        while ((error = fh_attach(&own_.reader, name.c_str())) == ENOENT && std::chrono::steady_clock::now() - start < wait) {
            std::this_thread::sleep_for(std::chrono::milliseconds(20));
        }
        if (!error) return;
        const char *cause = error == ENOENT   ? "no daemon or replay of this name is running"
                            : error == EACCES ? "it is closed to this user; set shared_memory.group to a group that the user is in"
                            : error == EPROTO ? "this is not a feedhandler's shared memory"
                            : error == EPROTONOSUPPORT ? "it has another layout than this release reads; use the daemon's release"
                                                       : strerror(error);
        throw Error("shared memory \"" + name + "\": " + cause);
    }

    template <class Callback>
    void look_ahead(const Callback &) {}

    // A market's books are mostly out of the cache. A reader with a backlog tells it which come next.
    void look_ahead(Market &market) {
        const fh_reader &reader = own_.reader;
        uint64_t end = reader.position + sight_bytes, size = reader.region->ring_size;
        if (reader.head < end + fetch_bytes) return;
        if (sighted_ - reader.position > 2 * sight_bytes) sighted_ = reader.position;
        for (uint32_t length; sighted_ < end; sighted_ += length) {
            uint64_t offset = sighted_ - reader.lap_start;
            if (offset >= size) offset %= size;
            const auto *event = reinterpret_cast<const Event *>(fhi_at(&reader, reader.region->ring_offset + offset));
            length = offset + sizeof(Order) <= size ? fhi_length(event) : 0;
            if (length < sizeof(Event) || length > FH_MAX_EVENT_SIZE || length % 8) return;  // overwritten, or the lap's end
            detail::fetch(reinterpret_cast<const char *>(event) + fetch_bytes, length);
            if (!has_filter_ || fhi_marks_of(&own_.filter, event, event->type) & FHI_NOW) market.expect(*event);
        }
    }

    const Event *await(Duration timeout) {
        const Event *event = nullptr;
        for (auto start = std::chrono::steady_clock::now(); !event && !has_ended_; event = next()) {
            Duration left = timeout == forever ? forever : timeout - (std::chrono::steady_clock::now() - start);
            if (left.count() <= 0) break;
            if (pause_.count()) std::this_thread::sleep_for(std::min(pause_, left));
        }
        return event;
    }

    bool want(fhi_dimension dimension, int64_t id) {
        int is_new = fhi_want(&own_.filter.choices[dimension], id);
        return is_new < 0 ? throw std::bad_alloc() : is_new;
    }

    std::set<uint32_t> chosen() const {
        std::set<uint32_t> ids;
        for (const auto &wish : choice_.wishes) {
            ids.insert(wish.ids.begin(), wish.ids.end());
            if (wish.product.id() != FH_NO_ID) ids.insert(wish.product.id());
        }
        return ids;
    }

    void take_chosen() {
        for (uint32_t id : chosen()) want(FHI_PRODUCTS, id);
    }

    __attribute__((noinline)) void note(const Event &event) {
        if (event.type == FH_STATUS) {
            if (!heard_.count(event.product)) heard_.insert(event.product);
            if (detail::as<Status>(event).state == FH_LIVENESS_LIVE) live_since_ns_ = std::min(live_since_ns_, event.receive_time_ns);
        } else if (event.type == FH_SYNCED) {
            is_synced_ = true;
            owed_ = wants_orders_ && own_.reader.position ? chosen() : std::set<uint32_t>{};
            if (wants_orders_ && own_.reader.position && (choice_.wishes.empty() || owed_.size() > most_requests)) owed_ = {FH_NO_ID};
            ask_for_orders();
        } else if (event.type == FH_RESET) {
            is_synced_ = false, has_ended_ = is_replay() && detail::as<Reset>(event).reason == FH_ENDED;
            has_chores_ = true;
        } else if (!choice_.wishes.empty()) {
            bool had_others = choice_.symbols.count(event.product);
            if (choice_.learn(event) && want(FHI_PRODUCTS, event.product)) {
                own_.filter.needs_scan = own_.reader.phase >= FHI_SCANNING;
                if (had_others) fhi_commit(&own_.filter, &own_.reader);  // for the definitions that were passed over
            }
            if (event.type == FH_REFERENCE_READY && !is_confirmed_ && !is_replay()) choice_.refuse_unmet("the daemon", nullptr);
        }
    }

    void ask_for_orders() {
        while (!owed_.empty() && !fh_request_orders(&own_.reader, *owed_.begin(), FH_ABSENT)) owed_.erase(owed_.begin());
        has_chores_ |= !owed_.empty();
    }

    __attribute__((noinline)) void do_chores() {
        ask_for_orders();
        if (!is_confirmed_ && (has_ended_ || (is_synced_ && choice_.is_ready && !is_replay()))) confirm();
        has_chores_ = !owed_.empty() || !is_confirmed_;
    }

    // A [[channel]] takes whatever appears on it, and a product's beacon appears every ten seconds.
    void confirm() {
        auto is_heard = [&](const auto &wish) { return Choice::is_among(wish, heard_); };
        auto is_undefined = [&](const auto &wish) { return choice_.is_complete && wish.ids.empty() && !is_heard(wish); };
        int64_t now_ns = Duration(std::chrono::system_clock::now().time_since_epoch()).count();
        const auto &wishes = choice_.wishes;
        is_confirmed_ = has_ended_ || now_ns - three_beacons_ns > live_since_ns_ ||
                        std::all_of(wishes.begin(), wishes.end(), is_heard) ||
                        std::any_of(wishes.begin(), wishes.end(), is_undefined);
        if (is_confirmed_) choice_.refuse_unmet(has_ended_ ? "the replay" : "the daemon", &heard_);
    }

    Owned own_;
    bool has_filter_ = false, has_chores_ = false, is_confirmed_ = true, is_synced_ = false;
    bool has_ended_ = false, is_stopped_ = false, wants_orders_;
    Duration pause_;
    Choice choice_;
    std::set<uint32_t> heard_, owed_;  // products with a status, and those whose orders are still to be asked for
    int64_t live_since_ns_ = INT64_MAX;
    uint64_t sighted_ = 0;  // in the ring
};

}  // namespace fh

#endif
