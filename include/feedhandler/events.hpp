// The events under the names that Python gives them, and their way to typed callbacks.
#ifndef FEEDHANDLER_EVENTS_HPP
#define FEEDHANDLER_EVENTS_HPP

#include <stdexcept>
#include <string_view>
#include <type_traits>

#include "../feedhandler.h"

namespace fh {

using Event = fh_event;  // the header of each of the others
using Book = fh_book;    // also a refresh
using Level = fh_level;
using RestingOrder = fh_resting_order;
#define FHI_ALIAS(number, structure, name) using name = structure;
FHI_EVENTS(FHI_ALIAS)
#undef FHI_ALIAS

// Its text names the place, the cause and the cure.
struct Error : std::runtime_error {
    using std::runtime_error::runtime_error;
};

template <class Item>
class Span {
public:
    Span(const Item *first, int64_t count) : first_(first), count_(static_cast<size_t>(count)) {}
    const Item *begin() const { return first_; }
    const Item *end() const { return first_ + count_; }
    const Item &operator[](size_t place) const { return first_[place]; }
    size_t size() const { return count_; }
    bool empty() const { return !count_; }

private:
    const Item *first_;
    size_t count_;
};

inline Span<Level> bids(const Book &book) { return {fh_bids(&book), book.bid_count}; }
inline Span<Level> asks(const Book &book) { return {fh_asks(&book), book.ask_count}; }
inline Span<fh_leg> legs(const Definition &definition) { return {fh_legs(&definition), definition.count}; }
inline const char *symbol(const Definition &definition) { return fh_label(&definition, FH_SYMBOL); }
inline const char *name(const Definition &definition) { return fh_label(&definition, FH_NAME); }
inline const fh_terms &terms(const Definition &definition) { return *fh_terms_of(&definition); }
inline int64_t tick_at(const Definition &definition, int64_t price_e8) { return fh_tick_at(&definition, price_e8); }

// The bits of Options::types.
template <class... Types>
constexpr uint64_t types_of() {
    uint64_t bits = (std::is_same_v<Types, Book> || ...) ? FH_TYPE_BIT(FH_BOOK) | FH_TYPE_BIT(FH_BOOK_REFRESH) : 0;
#define FHI_BIT(number, structure, name) bits |= (std::is_same_v<Types, name> || ...) ? FH_TYPE_BIT(number) : 0;
    FHI_EVENTS(FHI_BIT)
#undef FHI_BIT
    return bits;
}

namespace detail {

template <class Type>
const Type &as(const Event &event) {
    return *reinterpret_cast<const Type *>(&event);
}

template <class Type, class Callback>
void call(const Event &event, Callback &callback) {
    if constexpr (std::is_invocable_v<Callback &, const Type &>) callback(as<Type>(event));
    else if constexpr (std::is_invocable_v<Callback &, const Event &>) callback(event);
}

#define FHI_TAKES(number, structure, name) || std::is_invocable_v<Callback &, const name &>
template <class Callback>
constexpr bool takes_a_type = std::is_invocable_v<Callback &, const Book &> FHI_EVENTS(FHI_TAKES);
#undef FHI_TAKES

template <class Callback>
void dispatch_one(const Event &event, Callback &callback) {
    if constexpr (takes_a_type<Callback>) {
        switch (event.type) {
            case FH_BOOK: case FH_BOOK_REFRESH: return call<Book>(event, callback);
#define FHI_CASE(number, structure, name) case number: return call<name>(event, callback);
            FHI_EVENTS(FHI_CASE)
#undef FHI_CASE
            default: return;  // of a later release
        }
    } else {
        static_assert(std::is_invocable_v<Callback &, const Event &>, "a callback takes an event by const reference");
        callback(event);
    }
}

}  // namespace detail

// Calls, in their order, those that take the event's own type or any Event. A Market is such a callback.
template <class... Callbacks>
void dispatch(const Event &event, Callbacks &&...callbacks) {
    (detail::dispatch_one(event, callbacks), ...);
}

}  // namespace fh

#endif
