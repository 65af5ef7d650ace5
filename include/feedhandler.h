/* Reads a feedhandler daemon's shared memory, from C or C++. docs/shared-memory.md is its manual.
 *
 *     static fh_reader reader;
 *     if (fh_attach(&reader, "XEUR") != 0) ...
 *     for (;;) {
 *         const fh_event *event = fh_next(&reader);
 *         if (event && event->type == FH_BOOK) ...
 *     }
 *
 * It needs GCC or Clang, and nothing to link. A reader belongs to one thread. Names with fhi_ or FHI_ are internal.
 */
#ifndef FEEDHANDLER_H
#define FEEDHANDLER_H

#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE) && !defined(_GNU_SOURCE)
#define _POSIX_C_SOURCE 200809L
#endif

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define FH_LAYOUT_VERSION 1
#define FH_MAX_EVENT_SIZE 16384
#define FH_ABSENT INT64_MIN /* in any 64-bit value */
#define FH_NO_ID UINT32_MAX /* for a product or a channel */
#define FH_TYPE_BIT(type) (UINT64_C(1) << ((type) & 63))

/* ---- Events. Names ending in _e8 count units of 10^-8, those in _e4 units of 10^-4. ---- */

enum fh_event_flag { FHI_STALE = 1, FH_UNSIGNED_ID = 2, FH_FROM_SNAPSHOT = 4, FH_FROM_IMAGE = 8 };
enum fh_region_flag { FH_IS_REPLAY = 1, FH_WAITS_FOR_READERS = 2, FH_HAS_ORDERS = 4 };

typedef struct __attribute__((may_alias)) {
    uint32_t length; /* of the whole event, in bytes */
    uint8_t type, flags, feed, spare;
    uint32_t product, epoch;
    int64_t security_id, seq, exchange_time_ns, receive_time_ns;
    uint32_t entry, channel, sender, packet_seq;
} fh_event;

typedef struct { int64_t price_e8, quantity_e4; } fh_quote;
typedef struct { int64_t price_e8, quantity_e4, orders; } fh_level;

/* FH_BOOK and FH_BOOK_REFRESH. Followed by the levels: see fh_bids and fh_asks. */
typedef struct {
    fh_event header;
    int32_t bid_count, ask_count, trading_state /* fh_trading_state, or 0 */;
    uint16_t imbalance_side /* fh_side, or 0 */, orders_hidden;
    int64_t volume_e4;
    fh_quote implied_bid, implied_ask, auction;
    int64_t imbalance_quantity_e4, market_bid_e4, market_ask_e4;
} fh_book;

/* Each coded value has an enum, which a comment on the member names, and a function that gives the same word as JSON
 * does: fh_security_type_name(FH_SECURITY_TYPE_FUTURE) is "future". A flag has several spellings: use fh_flag_is_true. */

/* ---- From feedhandler/region/events.py, by `python -m feedhandler.region.c_header`. Do not edit. ---- */

enum fh_type {
    FH_BOOK = 1, FH_STATUS = 2, FH_GAP = 3, FH_AUDIT_FAILED = 4, FH_BAD_UPDATE = 5, FH_BAD_DATAGRAM = 6,
    FH_INSTRUMENT_RETIRED = 7, FH_BOOK_STALE = 8, FH_BOOK_REFRESH = 9, FH_ORDER_IMAGE = 10, FH_DEFINITION = 11,
    FH_RESET = 12, FH_SYNCED = 13, FH_OUT_OF_MEMORY = 14, FH_INSTRUMENT_SUMMARY = 15, FH_TRADE = 16,
    FH_TRADE_REVERSAL = 17, FH_STATISTIC = 18, FH_AUCTION = 19, FH_IMBALANCE = 20, FH_MARKET_ORDERS = 21,
    FH_TOP_OF_BOOK_IMPLIED = 22, FH_PRODUCT_STATE = 23, FH_INSTRUMENT_STATE = 24, FH_MASS_STATE = 25,
    FH_QUOTE_REQUEST = 26, FH_CROSS_REQUEST = 27, FH_COMPLEX_INSTRUMENT = 28, FH_FLEXIBLE_INSTRUMENT = 29,
    FH_SCALED_INSTRUMENT = 30, FH_EXECUTION_SUMMARY = 31, FH_ORDER = 32, FH_BEST_PRICES = 33, FH_SIGNAL = 34,
    FH_SIGNAL_DEFINITION = 35, FH_CYCLE = 36, FH_SETTLEMENT_PRICE = 37, FH_OPEN_INTEREST = 38, FH_REFERENCE_READY = 39,
    FH_TIMER = 40
};
static inline const char *fh_type_name(int64_t code) {
    switch (code) {
        case FH_BOOK: return "book"; case FH_STATUS: return "status"; case FH_GAP: return "gap";
        case FH_AUDIT_FAILED: return "audit_failed"; case FH_BAD_UPDATE: return "bad_update";
        case FH_BAD_DATAGRAM: return "bad_datagram"; case FH_INSTRUMENT_RETIRED: return "instrument_retired";
        case FH_BOOK_STALE: return "book_stale"; case FH_BOOK_REFRESH: return "book_refresh";
        case FH_ORDER_IMAGE: return "order_image"; case FH_DEFINITION: return "definition";
        case FH_RESET: return "reset"; case FH_SYNCED: return "synced"; case FH_OUT_OF_MEMORY: return "out_of_memory";
        case FH_INSTRUMENT_SUMMARY: return "instrument_summary"; case FH_TRADE: return "trade";
        case FH_TRADE_REVERSAL: return "trade_reversal"; case FH_STATISTIC: return "statistic";
        case FH_AUCTION: return "auction"; case FH_IMBALANCE: return "imbalance";
        case FH_MARKET_ORDERS: return "market_orders"; case FH_TOP_OF_BOOK_IMPLIED: return "top_of_book_implied";
        case FH_PRODUCT_STATE: return "product_state"; case FH_INSTRUMENT_STATE: return "instrument_state";
        case FH_MASS_STATE: return "mass_state"; case FH_QUOTE_REQUEST: return "quote_request";
        case FH_CROSS_REQUEST: return "cross_request"; case FH_COMPLEX_INSTRUMENT: return "complex_instrument";
        case FH_FLEXIBLE_INSTRUMENT: return "flexible_instrument";
        case FH_SCALED_INSTRUMENT: return "scaled_instrument"; case FH_EXECUTION_SUMMARY: return "execution_summary";
        case FH_ORDER: return "order"; case FH_BEST_PRICES: return "best_prices"; case FH_SIGNAL: return "signal";
        case FH_SIGNAL_DEFINITION: return "signal_definition"; case FH_CYCLE: return "cycle";
        case FH_SETTLEMENT_PRICE: return "settlement_price"; case FH_OPEN_INTEREST: return "open_interest";
        case FH_REFERENCE_READY: return "reference_ready"; case FH_TIMER: return "timer";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_feed { FH_EMDI = 0, FH_MDI = 1, FH_EOBI = 2, FH_SIGNALS = 3, FH_EMDS = 4, FH_RDI = 5 };
static inline const char *fh_feed_name(int64_t code) {
    switch (code) {
        case FH_EMDI: return "emdi"; case FH_MDI: return "mdi"; case FH_EOBI: return "eobi";
        case FH_SIGNALS: return "signals"; case FH_EMDS: return "emds"; case FH_RDI: return "rdi";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_label_name {
    FH_SYMBOL, FH_NAME, FH_ISIN, FH_CURRENCY, FH_VENUE, FH_UNDERLYING, FH_UNDERLYING_ISIN, FH_PRODUCT_ISIN
};

enum fh_condition {
    FH_CONDITION_LAST = 1, FH_CONDITION_OPENING = 2, FH_CONDITION_HIGH = 4, FH_CONDITION_LOW = 8,
    FH_CONDITION_OFFICIAL_CLOSE = 16, FH_CONDITION_LAST_AUCTION = 32, FH_CONDITION_OUT_OF_SEQUENCE = 64,
    FH_CONDITION_PREVIOUS_CLOSE = 128, FH_CONDITION_VOLUME_ONLY = 256, FH_CONDITION_MIDPOINT = 512,
    FH_CONDITION_TERMS_OF_ISSUE = 1024, FH_CONDITION_SPECIAL_AUCTION = 2048, FH_CONDITION_TRADE_AT_CLOSE = 4096,
    FH_CONDITION_RETAIL = 8192, FH_CONDITION_AUCTION_VOLUME_DISCOVERY = 16384, FH_CONDITION_IMPLIED = 32768,
    FH_CONDITION_OTHER = 65536, FH_CONDITION_HIDDEN = 131072
};
static inline const char *fh_condition_name(int64_t code) {
    switch (code) {
        case FH_CONDITION_LAST: return "last"; case FH_CONDITION_OPENING: return "opening";
        case FH_CONDITION_HIGH: return "high"; case FH_CONDITION_LOW: return "low";
        case FH_CONDITION_OFFICIAL_CLOSE: return "official_close";
        case FH_CONDITION_LAST_AUCTION: return "last_auction";
        case FH_CONDITION_OUT_OF_SEQUENCE: return "out_of_sequence";
        case FH_CONDITION_PREVIOUS_CLOSE: return "previous_close"; case FH_CONDITION_VOLUME_ONLY: return "volume_only";
        case FH_CONDITION_MIDPOINT: return "midpoint"; case FH_CONDITION_TERMS_OF_ISSUE: return "terms_of_issue";
        case FH_CONDITION_SPECIAL_AUCTION: return "special_auction";
        case FH_CONDITION_TRADE_AT_CLOSE: return "trade_at_close"; case FH_CONDITION_RETAIL: return "retail";
        case FH_CONDITION_AUCTION_VOLUME_DISCOVERY: return "auction_volume_discovery";
        case FH_CONDITION_IMPLIED: return "implied"; case FH_CONDITION_OTHER: return "other";
        case FH_CONDITION_HIDDEN: return "hidden";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_flag { FH_FLAG_FALSE = 0, FH_FLAG_TRUE = 1, FH_FLAG_FALSE_N = -78, FH_FLAG_TRUE_Y = -89 };
static inline const char *fh_flag_name(int64_t code) {
    switch (code) {
        case FH_FLAG_FALSE: return "false"; case FH_FLAG_TRUE: return "true"; case FH_FLAG_FALSE_N: return "false";
        case FH_FLAG_TRUE_Y: return "true";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

static inline int fh_flag_is_true(int64_t code) { return code == FH_FLAG_TRUE || code == FH_FLAG_TRUE_Y; }

enum fh_side { FH_BUY = 1, FH_SELL = 2 };
static inline const char *fh_side_name(int64_t code) {
    switch (code) { case FH_BUY: return "buy"; case FH_SELL: return "sell"; }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_book_side {
    FH_BOOK_SIDE_BUY = 0, FH_BOOK_SIDE_SELL = 1, FH_BOOK_SIDE_BUY_B = -98, FH_BOOK_SIDE_SELL_C = -99,
    FH_BOOK_SIDE_UNDISCLOSED = -65
};
static inline const char *fh_book_side_name(int64_t code) {
    switch (code) {
        case FH_BOOK_SIDE_BUY: return "buy"; case FH_BOOK_SIDE_SELL: return "sell";
        case FH_BOOK_SIDE_BUY_B: return "buy"; case FH_BOOK_SIDE_SELL_C: return "sell";
        case FH_BOOK_SIDE_UNDISCLOSED: return "undisclosed";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_update_action {
    FH_UPDATE_ACTION_NEW = 0, FH_UPDATE_ACTION_CHANGE = 1, FH_UPDATE_ACTION_DELETE = 2,
    FH_UPDATE_ACTION_DELETE_THRU = 3, FH_UPDATE_ACTION_DELETE_FROM = 4, FH_UPDATE_ACTION_OVERLAY = 5
};
static inline const char *fh_update_action_name(int64_t code) {
    switch (code) {
        case FH_UPDATE_ACTION_NEW: return "new"; case FH_UPDATE_ACTION_CHANGE: return "change";
        case FH_UPDATE_ACTION_DELETE: return "delete"; case FH_UPDATE_ACTION_DELETE_THRU: return "delete_thru";
        case FH_UPDATE_ACTION_DELETE_FROM: return "delete_from"; case FH_UPDATE_ACTION_OVERLAY: return "overlay";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_order_action {
    FH_ADD = 0, FH_MODIFY = 1, FH_RESIZE = 2, FH_DELETE = 3, FH_DELETE_ALL = 4, FH_EXECUTE_PART = 5, FH_EXECUTE_ALL = 6
};
static inline const char *fh_order_action_name(int64_t code) {
    switch (code) {
        case FH_ADD: return "add"; case FH_MODIFY: return "modify"; case FH_RESIZE: return "resize";
        case FH_DELETE: return "delete"; case FH_DELETE_ALL: return "delete_all";
        case FH_EXECUTE_PART: return "execute_part"; case FH_EXECUTE_ALL: return "execute_all";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_trading_state {
    FH_TRADING_STATE_HALT = 2, FH_TRADING_STATE_CLOSED = 200, FH_TRADING_STATE_RESTRICTED = 201,
    FH_TRADING_STATE_BOOK = 202, FH_TRADING_STATE_CONTINUOUS = 203, FH_TRADING_STATE_OPENING_AUCTION = 204,
    FH_TRADING_STATE_OPENING_AUCTION_FREEZE = 205, FH_TRADING_STATE_INTRADAY_AUCTION = 206,
    FH_TRADING_STATE_INTRADAY_AUCTION_FREEZE = 207, FH_TRADING_STATE_VOLATILITY_AUCTION = 208,
    FH_TRADING_STATE_VOLATILITY_AUCTION_FREEZE = 209, FH_TRADING_STATE_CLOSING_AUCTION = 210,
    FH_TRADING_STATE_CLOSING_AUCTION_FREEZE = 211, FH_TRADING_STATE_IPO_AUCTION = 212,
    FH_TRADING_STATE_IPO_AUCTION_FREEZE = 213, FH_TRADING_STATE_PRE_CALL = 214, FH_TRADING_STATE_CALL = 215,
    FH_TRADING_STATE_FREEZE = 216, FH_TRADING_STATE_TRADE_AT_CLOSE = 217, FH_TRADING_STATE_RETAIL_PRE_CALL = 218,
    FH_TRADING_STATE_RETAIL_CALL = 219, FH_TRADING_STATE_STATIC_LIMIT_AUCTION = 220,
    FH_TRADING_STATE_STATIC_LIMIT_AUCTION_FREEZE = 221
};
static inline const char *fh_trading_state_name(int64_t code) {
    switch (code) {
        case FH_TRADING_STATE_HALT: return "halt"; case FH_TRADING_STATE_CLOSED: return "closed";
        case FH_TRADING_STATE_RESTRICTED: return "restricted"; case FH_TRADING_STATE_BOOK: return "book";
        case FH_TRADING_STATE_CONTINUOUS: return "continuous";
        case FH_TRADING_STATE_OPENING_AUCTION: return "opening_auction";
        case FH_TRADING_STATE_OPENING_AUCTION_FREEZE: return "opening_auction_freeze";
        case FH_TRADING_STATE_INTRADAY_AUCTION: return "intraday_auction";
        case FH_TRADING_STATE_INTRADAY_AUCTION_FREEZE: return "intraday_auction_freeze";
        case FH_TRADING_STATE_VOLATILITY_AUCTION: return "volatility_auction";
        case FH_TRADING_STATE_VOLATILITY_AUCTION_FREEZE: return "volatility_auction_freeze";
        case FH_TRADING_STATE_CLOSING_AUCTION: return "closing_auction";
        case FH_TRADING_STATE_CLOSING_AUCTION_FREEZE: return "closing_auction_freeze";
        case FH_TRADING_STATE_IPO_AUCTION: return "ipo_auction";
        case FH_TRADING_STATE_IPO_AUCTION_FREEZE: return "ipo_auction_freeze";
        case FH_TRADING_STATE_PRE_CALL: return "pre_call"; case FH_TRADING_STATE_CALL: return "call";
        case FH_TRADING_STATE_FREEZE: return "freeze"; case FH_TRADING_STATE_TRADE_AT_CLOSE: return "trade_at_close";
        case FH_TRADING_STATE_RETAIL_PRE_CALL: return "retail_pre_call";
        case FH_TRADING_STATE_RETAIL_CALL: return "retail_call";
        case FH_TRADING_STATE_STATIC_LIMIT_AUCTION: return "static_limit_auction";
        case FH_TRADING_STATE_STATIC_LIMIT_AUCTION_FREEZE: return "static_limit_auction_freeze";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_instrument_status {
    FH_INSTRUMENT_STATUS_ACTIVE = 1, FH_INSTRUMENT_STATUS_INACTIVE = 2, FH_INSTRUMENT_STATUS_EXPIRED = 4,
    FH_INSTRUMENT_STATUS_KNOCKED_OUT = 6, FH_INSTRUMENT_STATUS_KNOCK_OUT_REVOKED = 7,
    FH_INSTRUMENT_STATUS_SUSPENDED = 9, FH_INSTRUMENT_STATUS_PUBLISHED = 10, FH_INSTRUMENT_STATUS_PENDING_DELETION = 11,
    FH_INSTRUMENT_STATUS_KNOCKED_OUT_AND_SUSPENDED = 12
};
static inline const char *fh_instrument_status_name(int64_t code) {
    switch (code) {
        case FH_INSTRUMENT_STATUS_ACTIVE: return "active"; case FH_INSTRUMENT_STATUS_INACTIVE: return "inactive";
        case FH_INSTRUMENT_STATUS_EXPIRED: return "expired";
        case FH_INSTRUMENT_STATUS_KNOCKED_OUT: return "knocked_out";
        case FH_INSTRUMENT_STATUS_KNOCK_OUT_REVOKED: return "knock_out_revoked";
        case FH_INSTRUMENT_STATUS_SUSPENDED: return "suspended";
        case FH_INSTRUMENT_STATUS_PUBLISHED: return "published";
        case FH_INSTRUMENT_STATUS_PENDING_DELETION: return "pending_deletion";
        case FH_INSTRUMENT_STATUS_KNOCKED_OUT_AND_SUSPENDED: return "knocked_out_and_suspended";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_instrument_type {
    FH_INSTRUMENT_TYPE_SIMPLE = 1, FH_INSTRUMENT_TYPE_STANDARD_OPTION_STRATEGY = 2,
    FH_INSTRUMENT_TYPE_NON_STANDARD_OPTION_STRATEGY = 3, FH_INSTRUMENT_TYPE_VOLATILITY_STRATEGY = 4,
    FH_INSTRUMENT_TYPE_FUTURES_SPREAD = 5, FH_INSTRUMENT_TYPE_INTER_PRODUCT_SPREAD = 6,
    FH_INSTRUMENT_TYPE_STANDARD_FUTURES_STRATEGY = 7, FH_INSTRUMENT_TYPE_PACK_AND_BUNDLE = 8,
    FH_INSTRUMENT_TYPE_STRIP = 9, FH_INSTRUMENT_TYPE_FLEXIBLE = 10, FH_INSTRUMENT_TYPE_COMMODITY_STRIP = 11,
    FH_INSTRUMENT_TYPE_SCALED_SIMPLE = 12, FH_INSTRUMENT_TYPE_NON_STANDARD_VOLATILITY_STRATEGY = 13,
    FH_INSTRUMENT_TYPE_TOTAL_RETURN_FUTURE_STRATEGY = 14
};
static inline const char *fh_instrument_type_name(int64_t code) {
    switch (code) {
        case FH_INSTRUMENT_TYPE_SIMPLE: return "simple";
        case FH_INSTRUMENT_TYPE_STANDARD_OPTION_STRATEGY: return "standard_option_strategy";
        case FH_INSTRUMENT_TYPE_NON_STANDARD_OPTION_STRATEGY: return "non_standard_option_strategy";
        case FH_INSTRUMENT_TYPE_VOLATILITY_STRATEGY: return "volatility_strategy";
        case FH_INSTRUMENT_TYPE_FUTURES_SPREAD: return "futures_spread";
        case FH_INSTRUMENT_TYPE_INTER_PRODUCT_SPREAD: return "inter_product_spread";
        case FH_INSTRUMENT_TYPE_STANDARD_FUTURES_STRATEGY: return "standard_futures_strategy";
        case FH_INSTRUMENT_TYPE_PACK_AND_BUNDLE: return "pack_and_bundle";
        case FH_INSTRUMENT_TYPE_STRIP: return "strip"; case FH_INSTRUMENT_TYPE_FLEXIBLE: return "flexible";
        case FH_INSTRUMENT_TYPE_COMMODITY_STRIP: return "commodity_strip";
        case FH_INSTRUMENT_TYPE_SCALED_SIMPLE: return "scaled_simple";
        case FH_INSTRUMENT_TYPE_NON_STANDARD_VOLATILITY_STRATEGY: return "non_standard_volatility_strategy";
        case FH_INSTRUMENT_TYPE_TOTAL_RETURN_FUTURE_STRATEGY: return "total_return_future_strategy";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_trading_event {
    FH_TRADING_EVENT_NONE = 0, FH_TRADING_EVENT_AUCTION_EXTENDED = 10, FH_TRADING_EVENT_AUCTION_EXTENDED_AGAIN = 11
};
static inline const char *fh_trading_event_name(int64_t code) {
    switch (code) {
        case FH_TRADING_EVENT_NONE: return "none"; case FH_TRADING_EVENT_AUCTION_EXTENDED: return "auction_extended";
        case FH_TRADING_EVENT_AUCTION_EXTENDED_AGAIN: return "auction_extended_again";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_session {
    FH_SESSION_DAY = 1, FH_SESSION_MORNING = 3, FH_SESSION_EVENING = 5, FH_SESSION_AFTER_HOURS = 6,
    FH_SESSION_HOLIDAY = 7
};
static inline const char *fh_session_name(int64_t code) {
    switch (code) {
        case FH_SESSION_DAY: return "day"; case FH_SESSION_MORNING: return "morning";
        case FH_SESSION_EVENING: return "evening"; case FH_SESSION_AFTER_HOURS: return "after_hours";
        case FH_SESSION_HOLIDAY: return "holiday";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_session_phase {
    FH_SESSION_PHASE_PRE_TRADING = 1, FH_SESSION_PHASE_QUIESCENT = 7, FH_SESSION_PHASE_OUT_OF_MAIN_SESSION = 10,
    FH_SESSION_PHASE_TRADING = 3, FH_SESSION_PHASE_CLOSING = 4, FH_SESSION_PHASE_POST_TRADING = 5
};
static inline const char *fh_session_phase_name(int64_t code) {
    switch (code) {
        case FH_SESSION_PHASE_PRE_TRADING: return "pre_trading"; case FH_SESSION_PHASE_QUIESCENT: return "quiescent";
        case FH_SESSION_PHASE_OUT_OF_MAIN_SESSION: return "out_of_main_session";
        case FH_SESSION_PHASE_TRADING: return "trading"; case FH_SESSION_PHASE_CLOSING: return "closing";
        case FH_SESSION_PHASE_POST_TRADING: return "post_trading";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_session_status {
    FH_SESSION_STATUS_HALTED = 1, FH_SESSION_STATUS_OPEN = 2, FH_SESSION_STATUS_CLOSED = 3,
    FH_SESSION_STATUS_PRE_CLOSE = 5
};
static inline const char *fh_session_status_name(int64_t code) {
    switch (code) {
        case FH_SESSION_STATUS_HALTED: return "halted"; case FH_SESSION_STATUS_OPEN: return "open";
        case FH_SESSION_STATUS_CLOSED: return "closed"; case FH_SESSION_STATUS_PRE_CLOSE: return "pre_close";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_entry_type {
    FH_ENTRY_TYPE_TRADE = 2, FH_ENTRY_TYPE_VOLUME = -66, FH_ENTRY_TYPE_SETTLEMENT_PRICE = 6,
    FH_ENTRY_TYPE_OPEN_INTEREST = -67
};
static inline const char *fh_entry_type_name(int64_t code) {
    switch (code) {
        case FH_ENTRY_TYPE_TRADE: return "trade"; case FH_ENTRY_TYPE_VOLUME: return "volume";
        case FH_ENTRY_TYPE_SETTLEMENT_PRICE: return "settlement_price";
        case FH_ENTRY_TYPE_OPEN_INTEREST: return "open_interest";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

__extension__ enum fh_trade_type {
    FH_TRADE_TYPE_REGULAR = 0, FH_TRADE_TYPE_BLOCK = 1, FH_TRADE_TYPE_EFP = 2, FH_TRADE_TYPE_EFS = 12,
    FH_TRADE_TYPE_OTC = 54, FH_TRADE_TYPE_EXCHANGE_BASIS_FACILITY = 55, FH_TRADE_TYPE_VOLA = 1000,
    FH_TRADE_TYPE_EFP_FIN = 1001, FH_TRADE_TYPE_EFP_INDEX_FUTURES = 1002, FH_TRADE_TYPE_BLOCK_AT_MARKET = 1004,
    FH_TRADE_TYPE_ENLIGHT = 1006, FH_TRADE_TYPE_BLOCK_QTPIP = 1007, FH_TRADE_TYPE_OPENING_AUCTION = 1100,
    FH_TRADE_TYPE_INTRADAY_AUCTION = 1101, FH_TRADE_TYPE_VOLATILITY_AUCTION = 1102,
    FH_TRADE_TYPE_CLOSING_AUCTION = 1103, FH_TRADE_TYPE_CROSS_AUCTION = 1104, FH_TRADE_TYPE_IPO_AUCTION = 1107,
    FH_TRADE_TYPE_LIQUIDITY_IMPROVEMENT_CROSS = 1108, FH_TRADE_TYPE_MANUAL = -84942882423116,
    FH_TRADE_TYPE_UNCROSSING = -24011424071111507, FH_TRADE_TYPE_AUCTION = -18389621151453006,
    FH_TRADE_TYPE_RETAIL_AUCTION = -90457719785804
};
static inline const char *fh_trade_type_name(int64_t code) {
    switch (code) {
        case FH_TRADE_TYPE_REGULAR: return "regular"; case FH_TRADE_TYPE_BLOCK: return "block";
        case FH_TRADE_TYPE_EFP: return "efp"; case FH_TRADE_TYPE_EFS: return "efs";
        case FH_TRADE_TYPE_OTC: return "otc";
        case FH_TRADE_TYPE_EXCHANGE_BASIS_FACILITY: return "exchange_basis_facility";
        case FH_TRADE_TYPE_VOLA: return "vola"; case FH_TRADE_TYPE_EFP_FIN: return "efp_fin";
        case FH_TRADE_TYPE_EFP_INDEX_FUTURES: return "efp_index_futures";
        case FH_TRADE_TYPE_BLOCK_AT_MARKET: return "block_at_market"; case FH_TRADE_TYPE_ENLIGHT: return "enlight";
        case FH_TRADE_TYPE_BLOCK_QTPIP: return "block_qtpip";
        case FH_TRADE_TYPE_OPENING_AUCTION: return "opening_auction";
        case FH_TRADE_TYPE_INTRADAY_AUCTION: return "intraday_auction";
        case FH_TRADE_TYPE_VOLATILITY_AUCTION: return "volatility_auction";
        case FH_TRADE_TYPE_CLOSING_AUCTION: return "closing_auction";
        case FH_TRADE_TYPE_CROSS_AUCTION: return "cross_auction"; case FH_TRADE_TYPE_IPO_AUCTION: return "ipo_auction";
        case FH_TRADE_TYPE_LIQUIDITY_IMPROVEMENT_CROSS: return "liquidity_improvement_cross";
        case FH_TRADE_TYPE_MANUAL: return "manual"; case FH_TRADE_TYPE_UNCROSSING: return "uncrossing";
        case FH_TRADE_TYPE_AUCTION: return "auction"; case FH_TRADE_TYPE_RETAIL_AUCTION: return "retail_auction";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_leg_reporting { FH_LEG_REPORTING_SINGLE = 1, FH_LEG_REPORTING_LEG = 2, FH_LEG_REPORTING_MULTI_LEG = 3 };
static inline const char *fh_leg_reporting_name(int64_t code) {
    switch (code) {
        case FH_LEG_REPORTING_SINGLE: return "single"; case FH_LEG_REPORTING_LEG: return "leg";
        case FH_LEG_REPORTING_MULTI_LEG: return "multi_leg";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_implied_restriction { FH_IMPLIED_RESTRICTION_FALSE = 1, FH_IMPLIED_RESTRICTION_TRUE = 2 };
static inline const char *fh_implied_restriction_name(int64_t code) {
    switch (code) {
        case FH_IMPLIED_RESTRICTION_FALSE: return "false"; case FH_IMPLIED_RESTRICTION_TRUE: return "true";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

static inline int fh_implied_restriction_is_true(int64_t code) { return code == FH_IMPLIED_RESTRICTION_TRUE; }

enum fh_is_crossed { FH_IS_CROSSED_TRUE = -70, FH_IS_CROSSED_FALSE = -90 };
static inline const char *fh_is_crossed_name(int64_t code) {
    switch (code) { case FH_IS_CROSSED_TRUE: return "true"; case FH_IS_CROSSED_FALSE: return "false"; }
    return code == FH_ABSENT ? "" : "unknown";
}

static inline int fh_is_crossed_is_true(int64_t code) { return code == FH_IS_CROSSED_TRUE; }

enum fh_is_implied { FH_IS_IMPLIED_FALSE = 0, FH_IS_IMPLIED_TRUE = 3 };
static inline const char *fh_is_implied_name(int64_t code) {
    switch (code) { case FH_IS_IMPLIED_FALSE: return "false"; case FH_IS_IMPLIED_TRUE: return "true"; }
    return code == FH_ABSENT ? "" : "unknown";
}

static inline int fh_is_implied_is_true(int64_t code) { return code == FH_IS_IMPLIED_TRUE; }

enum fh_cross_type { FH_CROSS_TYPE_ANNOUNCEMENT = 1, FH_CROSS_TYPE_LIQUIDITY_IMPROVEMENT = 2 };
static inline const char *fh_cross_type_name(int64_t code) {
    switch (code) {
        case FH_CROSS_TYPE_ANNOUNCEMENT: return "announcement";
        case FH_CROSS_TYPE_LIQUIDITY_IMPROVEMENT: return "liquidity_improvement";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

__extension__ enum fh_security_type {
    FH_SECURITY_TYPE_OPTION = -5197908, FH_SECURITY_TYPE_FUTURE = -4609364, FH_SECURITY_TYPE_MULTI_LEG = -1296844103,
    FH_SECURITY_TYPE_VAR = -5652818, FH_SECURITY_TYPE_TRF = -5526086, FH_SECURITY_TYPE_TARP = -1413567056,
    FH_SECURITY_TYPE_CS = -17235, FH_SECURITY_TYPE_BOND = -1112493636, FH_SECURITY_TYPE_ETF = -4543558,
    FH_SECURITY_TYPE_ETC = -4543555, FH_SECURITY_TYPE_ETN = -4543566, FH_SECURITY_TYPE_WAR = -5718354,
    FH_SECURITY_TYPE_SR = -21330, FH_SECURITY_TYPE_FUN = -4609358, FH_SECURITY_TYPE_OTHER = -340716438866
};
static inline const char *fh_security_type_name(int64_t code) {
    switch (code) {
        case FH_SECURITY_TYPE_OPTION: return "option"; case FH_SECURITY_TYPE_FUTURE: return "future";
        case FH_SECURITY_TYPE_MULTI_LEG: return "multi_leg"; case FH_SECURITY_TYPE_VAR: return "VAR";
        case FH_SECURITY_TYPE_TRF: return "TRF"; case FH_SECURITY_TYPE_TARP: return "TARP";
        case FH_SECURITY_TYPE_CS: return "CS"; case FH_SECURITY_TYPE_BOND: return "BOND";
        case FH_SECURITY_TYPE_ETF: return "ETF"; case FH_SECURITY_TYPE_ETC: return "ETC";
        case FH_SECURITY_TYPE_ETN: return "ETN"; case FH_SECURITY_TYPE_WAR: return "WAR";
        case FH_SECURITY_TYPE_SR: return "SR"; case FH_SECURITY_TYPE_FUN: return "FUN";
        case FH_SECURITY_TYPE_OTHER: return "OTHER";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_put_or_call { FH_PUT_OR_CALL_PUT = 0, FH_PUT_OR_CALL_CALL = 1 };
static inline const char *fh_put_or_call_name(int64_t code) {
    switch (code) { case FH_PUT_OR_CALL_PUT: return "put"; case FH_PUT_OR_CALL_CALL: return "call"; }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_exercise_style { FH_EXERCISE_STYLE_EUROPEAN = 0, FH_EXERCISE_STYLE_AMERICAN = 1 };
static inline const char *fh_exercise_style_name(int64_t code) {
    switch (code) {
        case FH_EXERCISE_STYLE_EUROPEAN: return "european"; case FH_EXERCISE_STYLE_AMERICAN: return "american";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_settlement { FH_SETTLEMENT_CASH = -67, FH_SETTLEMENT_PHYSICAL = -80 };
static inline const char *fh_settlement_name(int64_t code) {
    switch (code) { case FH_SETTLEMENT_CASH: return "cash"; case FH_SETTLEMENT_PHYSICAL: return "physical"; }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_settlement_price_type { FH_SETTLEMENT_PRICE_TYPE_FINAL = 1, FH_SETTLEMENT_PRICE_TYPE_THEORETICAL = 2 };
static inline const char *fh_settlement_price_type_name(int64_t code) {
    switch (code) {
        case FH_SETTLEMENT_PRICE_TYPE_FINAL: return "final";
        case FH_SETTLEMENT_PRICE_TYPE_THEORETICAL: return "theoretical";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_is_active { FH_IS_ACTIVE_TRUE = 1, FH_IS_ACTIVE_FALSE = 2 };
static inline const char *fh_is_active_name(int64_t code) {
    switch (code) { case FH_IS_ACTIVE_TRUE: return "true"; case FH_IS_ACTIVE_FALSE: return "false"; }
    return code == FH_ABSENT ? "" : "unknown";
}

static inline int fh_is_active_is_true(int64_t code) { return code == FH_IS_ACTIVE_TRUE; }

enum fh_statistic_type {
    FH_STATISTIC_TYPE_COUNT = 1, FH_STATISTIC_TYPE_AVERAGE = 2, FH_STATISTIC_TYPE_VOLUME = 3,
    FH_STATISTIC_TYPE_DISTRIBUTION = 4, FH_STATISTIC_TYPE_RATIO = 5, FH_STATISTIC_TYPE_LIQUIDITY = 6,
    FH_STATISTIC_TYPE_VWAP = 7, FH_STATISTIC_TYPE_VOLATILITY = 8, FH_STATISTIC_TYPE_DURATION = 9,
    FH_STATISTIC_TYPE_TICK = 10
};
static inline const char *fh_statistic_type_name(int64_t code) {
    switch (code) {
        case FH_STATISTIC_TYPE_COUNT: return "count"; case FH_STATISTIC_TYPE_AVERAGE: return "average";
        case FH_STATISTIC_TYPE_VOLUME: return "volume"; case FH_STATISTIC_TYPE_DISTRIBUTION: return "distribution";
        case FH_STATISTIC_TYPE_RATIO: return "ratio"; case FH_STATISTIC_TYPE_LIQUIDITY: return "liquidity";
        case FH_STATISTIC_TYPE_VWAP: return "vwap"; case FH_STATISTIC_TYPE_VOLATILITY: return "volatility";
        case FH_STATISTIC_TYPE_DURATION: return "duration"; case FH_STATISTIC_TYPE_TICK: return "tick";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_statistic_scope {
    FH_STATISTIC_SCOPE_BEST_BID = 1, FH_STATISTIC_SCOPE_BEST_ASK = 2, FH_STATISTIC_SCOPE_DEPTH_ASK = 3,
    FH_STATISTIC_SCOPE_DEPTH_BID = 4, FH_STATISTIC_SCOPE_ORDERS = 5, FH_STATISTIC_SCOPE_QUOTES = 6,
    FH_STATISTIC_SCOPE_ORDERS_AND_QUOTES = 7, FH_STATISTIC_SCOPE_TRADE = 8
};
static inline const char *fh_statistic_scope_name(int64_t code) {
    switch (code) {
        case FH_STATISTIC_SCOPE_BEST_BID: return "best_bid"; case FH_STATISTIC_SCOPE_BEST_ASK: return "best_ask";
        case FH_STATISTIC_SCOPE_DEPTH_ASK: return "depth_ask"; case FH_STATISTIC_SCOPE_DEPTH_BID: return "depth_bid";
        case FH_STATISTIC_SCOPE_ORDERS: return "orders"; case FH_STATISTIC_SCOPE_QUOTES: return "quotes";
        case FH_STATISTIC_SCOPE_ORDERS_AND_QUOTES: return "orders_and_quotes";
        case FH_STATISTIC_SCOPE_TRADE: return "trade";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_time_unit {
    FH_TIME_UNIT_SECONDS = 0, FH_TIME_UNIT_MILLISECONDS = 3, FH_TIME_UNIT_MINUTES = 10, FH_TIME_UNIT_DAYS = 12
};
static inline const char *fh_time_unit_name(int64_t code) {
    switch (code) {
        case FH_TIME_UNIT_SECONDS: return "seconds"; case FH_TIME_UNIT_MILLISECONDS: return "milliseconds";
        case FH_TIME_UNIT_MINUTES: return "minutes"; case FH_TIME_UNIT_DAYS: return "days";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_cycle_marker {
    FH_CYCLE_MARKER_REFERENCE_DATA_START = 1, FH_CYCLE_MARKER_REFERENCE_DATA_END = 2,
    FH_CYCLE_MARKER_OFF_BOOK_TRADES_START = 3, FH_CYCLE_MARKER_OFF_BOOK_TRADES_END = 4,
    FH_CYCLE_MARKER_TRADES_START = 5, FH_CYCLE_MARKER_TRADES_END = 6, FH_CYCLE_MARKER_OPEN_INTEREST_START = 7,
    FH_CYCLE_MARKER_OPEN_INTEREST_END = 8, FH_CYCLE_MARKER_SETTLEMENT_PRICES_START = 9,
    FH_CYCLE_MARKER_SETTLEMENT_PRICES_END = 10, FH_CYCLE_MARKER_SIGNAL_DEFINITIONS_START = 11,
    FH_CYCLE_MARKER_SIGNAL_DEFINITIONS_END = 12
};
static inline const char *fh_cycle_marker_name(int64_t code) {
    switch (code) {
        case FH_CYCLE_MARKER_REFERENCE_DATA_START: return "reference_data_start";
        case FH_CYCLE_MARKER_REFERENCE_DATA_END: return "reference_data_end";
        case FH_CYCLE_MARKER_OFF_BOOK_TRADES_START: return "off_book_trades_start";
        case FH_CYCLE_MARKER_OFF_BOOK_TRADES_END: return "off_book_trades_end";
        case FH_CYCLE_MARKER_TRADES_START: return "trades_start"; case FH_CYCLE_MARKER_TRADES_END: return "trades_end";
        case FH_CYCLE_MARKER_OPEN_INTEREST_START: return "open_interest_start";
        case FH_CYCLE_MARKER_OPEN_INTEREST_END: return "open_interest_end";
        case FH_CYCLE_MARKER_SETTLEMENT_PRICES_START: return "settlement_prices_start";
        case FH_CYCLE_MARKER_SETTLEMENT_PRICES_END: return "settlement_prices_end";
        case FH_CYCLE_MARKER_SIGNAL_DEFINITIONS_START: return "signal_definitions_start";
        case FH_CYCLE_MARKER_SIGNAL_DEFINITIONS_END: return "signal_definitions_end";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_reset_reason { FH_OVERTAKEN = 1, FH_DEAD = 2, FH_ENDED = 3, FH_RESTARTED = 4, FH_RESELECTED = 5 };
static inline const char *fh_reset_reason_name(int64_t code) {
    switch (code) {
        case FH_OVERTAKEN: return "overtaken"; case FH_DEAD: return "dead"; case FH_ENDED: return "ended";
        case FH_RESTARTED: return "restarted"; case FH_RESELECTED: return "reselected";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_reason {
    FH_REASON_NO_REASON = 0, FH_REASON_JOINED = 1, FH_REASON_RECOVERED = 2, FH_REASON_REMOVED = 3, FH_REASON_LOSS = 4,
    FH_REASON_FAILOVER = 5, FH_REASON_RESTART = 6, FH_REASON_SILENCE = 7, FH_REASON_IMPOSSIBLE_UPDATE = 8,
    FH_REASON_INEXACT_VALUE = 9, FH_REASON_DEEPER_THAN_CONFIGURED = 10, FH_REASON_OUT_OF_ROOM = 11,
    FH_REASON_WRONG_RELEASE = 12, FH_REASON_OUT_OF_MEMORY = 13, FH_REASON_FAILED_AUDIT = 14
};
static inline const char *fh_reason_name(int64_t code) {
    switch (code) {
        case FH_REASON_NO_REASON: return "no_reason"; case FH_REASON_JOINED: return "joined";
        case FH_REASON_RECOVERED: return "recovered"; case FH_REASON_REMOVED: return "removed";
        case FH_REASON_LOSS: return "loss"; case FH_REASON_FAILOVER: return "failover";
        case FH_REASON_RESTART: return "restart"; case FH_REASON_SILENCE: return "silence";
        case FH_REASON_IMPOSSIBLE_UPDATE: return "impossible_update";
        case FH_REASON_INEXACT_VALUE: return "inexact_value";
        case FH_REASON_DEEPER_THAN_CONFIGURED: return "deeper_than_configured";
        case FH_REASON_OUT_OF_ROOM: return "out_of_room"; case FH_REASON_WRONG_RELEASE: return "wrong_release";
        case FH_REASON_OUT_OF_MEMORY: return "out_of_memory"; case FH_REASON_FAILED_AUDIT: return "failed_audit";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_liveness { FH_LIVENESS_RECOVERING = 0, FH_LIVENESS_LIVE = 1 };
static inline const char *fh_liveness_name(int64_t code) {
    switch (code) { case FH_LIVENESS_RECOVERING: return "recovering"; case FH_LIVENESS_LIVE: return "live"; }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_channel_role { FH_CHANNEL_ROLE_INCREMENTAL = 0, FH_CHANNEL_ROLE_SNAPSHOT = 1 };
static inline const char *fh_channel_role_name(int64_t code) {
    switch (code) {
        case FH_CHANNEL_ROLE_INCREMENTAL: return "incremental"; case FH_CHANNEL_ROLE_SNAPSHOT: return "snapshot";
    }
    return code == FH_ABSENT ? "" : "unknown";
}

enum fh_service { FH_SERVICE_A = 0, FH_SERVICE_B = 1 };
static inline const char *fh_service_name(int64_t code) {
    switch (code) { case FH_SERVICE_A: return "a"; case FH_SERVICE_B: return "b"; }
    return code == FH_ABSENT ? "" : "unknown";
}

typedef struct {
    int64_t side /* fh_side */; int64_t priority_ns; int64_t price_e8; int64_t quantity_e4;
} fh_resting_order;
typedef struct {
    int64_t security_id; int64_t product; int64_t side /* fh_side */; int64_t ratio; int64_t price_e8;
} fh_leg;
typedef struct { int64_t start_e8; int64_t end_e8; int64_t tick_e8; } fh_tick_rule;
typedef struct { int64_t security_id; } fh_state_exception;
typedef struct { int64_t type; int64_t value_e8; } fh_signal_attribute;

typedef struct { fh_event header; int64_t state /* fh_liveness */; int64_t reason /* fh_reason */; } fh_status;
typedef struct { fh_event header; int64_t first; int64_t last; int64_t role /* fh_channel_role */; } fh_gap;
typedef struct { fh_event header; } fh_audit_failed;
typedef struct { fh_event header; int64_t reason /* fh_reason */; } fh_bad_update;
/* Followed by a text: error. */
typedef struct { fh_event header; int64_t service /* fh_service */; } fh_bad_datagram;
typedef struct { fh_event header; } fh_instrument_retired;
typedef struct { fh_event header; int64_t reason /* fh_reason */; } fh_book_stale;
/* Followed by `count` fh_resting_order. */
typedef struct {
    fh_event header; int64_t is_first /* fh_flag */; int64_t is_last /* fh_flag */; int64_t on_request /* fh_flag */;
    int64_t count;
} fh_order_image;
/* Followed by `count` fh_leg, then a text: labels, then fh_terms. */
typedef struct {
    fh_event header; int64_t deleted /* fh_flag */; int64_t instrument_type /* fh_instrument_type */;
    int64_t security_type /* fh_security_type */; int64_t maturity_date; int64_t strike_e8;
    int64_t put_or_call /* fh_put_or_call */; int64_t tick_size_e8; int64_t tick_value_e8; int64_t multiplier_e8;
    int64_t count;
} fh_definition;
/* Followed by `count` fh_tick_rule. */
typedef struct {
    int64_t point_value_e8; int64_t prior_settlement_e8; int64_t last_trading_date; int64_t business_date;
    int64_t status /* fh_instrument_status */; int64_t count;
} fh_terms;
typedef struct { fh_event header; int64_t reason /* fh_reset_reason */; } fh_reset;
typedef struct { fh_event header; } fh_synced;
typedef struct { fh_event header; } fh_out_of_memory;
typedef struct {
    fh_event header; int64_t instrument_status /* fh_instrument_status */;
    int64_t tes_status /* fh_instrument_status */; int64_t trading_event /* fh_trading_event */;
    int64_t sold_out /* fh_flag */; int64_t stressed /* fh_flag */; int64_t fast_market /* fh_flag */;
    int64_t high_limit_e8; int64_t low_limit_e8; int64_t last_e8; int64_t open_e8; int64_t high_e8; int64_t low_e8;
    int64_t official_close_e8; int64_t previous_close_e8;
} fh_instrument_summary;
typedef struct {
    fh_event header; int64_t price_e8; int64_t quantity_e4; int64_t match_id; int64_t off_book /* fh_flag */;
    int64_t aggressor_side /* fh_side */; int64_t conditions /* bits of fh_condition */;
    int64_t trade_type /* fh_trade_type */; int64_t buy_orders; int64_t sell_orders; int64_t cancelled_quantity_e4;
    int64_t algorithmic /* fh_flag */; int64_t leg_reporting /* fh_leg_reporting */; int64_t aggressor_time_ns;
    int64_t request_time_ns;
} fh_trade;
typedef struct {
    fh_event header; int64_t price_e8; int64_t quantity_e4; int64_t match_id; int64_t off_book /* fh_flag */;
} fh_trade_reversal;
typedef struct {
    fh_event header; int64_t entry_type /* fh_entry_type */; int64_t action /* fh_update_action */; int64_t price_e8;
    int64_t quantity_e4; int64_t match_id; int64_t off_book /* fh_flag */;
    int64_t conditions /* bits of fh_condition */; int64_t trade_type /* fh_trade_type */;
    int64_t cancelled_quantity_e4; int64_t non_disclosed_volume_e4; int64_t trade_count;
} fh_statistic;
typedef struct {
    fh_event header; int64_t action /* fh_update_action */; int64_t price_e8; int64_t quantity_e4;
    int64_t potential_event /* fh_trading_event */;
} fh_auction;
typedef struct {
    fh_event header; int64_t action /* fh_update_action */; int64_t side /* fh_book_side */; int64_t price_e8;
    int64_t quantity_e4;
} fh_imbalance;
typedef struct {
    fh_event header; int64_t action /* fh_update_action */; int64_t side /* fh_book_side */; int64_t quantity_e4;
    int64_t orders;
} fh_market_orders;
typedef struct {
    fh_event header; int64_t action /* fh_update_action */; int64_t side /* fh_book_side */; int64_t price_e8;
    int64_t quantity_e4; int64_t quantity_restricted /* fh_implied_restriction */; int64_t crossed /* fh_is_crossed */;
} fh_top_of_book_implied;
typedef struct {
    fh_event header; int64_t session /* fh_session */; int64_t phase /* fh_session_phase */;
    int64_t session_status /* fh_session_status */; int64_t tes_status /* fh_session_status */;
    int64_t stressed /* fh_flag */; int64_t fast_market /* fh_flag */;
} fh_product_state;
typedef struct {
    fh_event header; int64_t trading_state /* fh_trading_state */; int64_t instrument_status /* fh_instrument_status */;
    int64_t tes_status /* fh_instrument_status */; int64_t trading_event /* fh_trading_event */;
    int64_t sold_out /* fh_flag */; int64_t stressed /* fh_flag */; int64_t fast_market /* fh_flag */;
    int64_t high_limit_e8; int64_t low_limit_e8;
} fh_instrument_state;
/* Followed by `count` fh_state_exception. */
typedef struct {
    fh_event header; int64_t instrument_type /* fh_instrument_type */; int64_t trading_state /* fh_trading_state */;
    int64_t instrument_status /* fh_instrument_status */; int64_t tes_status /* fh_instrument_status */;
    int64_t trading_event /* fh_trading_event */; int64_t sold_out /* fh_flag */; int64_t stressed /* fh_flag */;
    int64_t fast_market /* fh_flag */; int64_t last_fragment /* fh_flag */; int64_t count;
} fh_mass_state;
typedef struct { fh_event header; int64_t side /* fh_side */; int64_t quantity_e4; } fh_quote_request;
typedef struct {
    fh_event header; int64_t cross_type /* fh_cross_type */; int64_t side /* fh_side */; int64_t price_e8;
    int64_t quantity_e4;
} fh_cross_request;
/* Followed by `count` fh_leg, then a text: description. */
typedef struct {
    fh_event header; int64_t instrument_type /* fh_instrument_type */; int64_t strategy_type;
    int64_t implied /* fh_is_implied */; int64_t leg_ratio_multiplier; int64_t last_fragment /* fh_flag */;
    int64_t count;
} fh_complex_instrument;
/* Followed by a text: description. */
typedef struct {
    fh_event header; int64_t security_type /* fh_security_type */; int64_t maturity_date; int64_t strike_e8;
    int64_t put_or_call /* fh_put_or_call */; int64_t version; int64_t exercise_style /* fh_exercise_style */;
    int64_t settlement /* fh_settlement */;
} fh_flexible_instrument;
/* Followed by a text: description. */
typedef struct {
    fh_event header; int64_t security_type /* fh_security_type */; int64_t scaling_factor; int64_t related_security_id;
} fh_scaled_instrument;
typedef struct {
    fh_event header; int64_t price_e8; int64_t quantity_e4; int64_t aggressor_side /* fh_side */;
    int64_t conditions /* bits of fh_condition */; int64_t hidden_quantity_e4; int64_t cancelled_quantity_e4;
    int64_t aggressor_time_ns; int64_t request_time_ns;
} fh_execution_summary;
typedef struct {
    fh_event header; int64_t action /* fh_order_action */; int64_t side /* fh_side */; int64_t priority_ns;
    int64_t price_e8; int64_t quantity_e4; int64_t previous_priority_ns; int64_t trade_price_e8; int64_t match_id;
} fh_order;
typedef struct {
    fh_event header; int64_t bid_price_e8; int64_t bid_quantity_e4; int64_t ask_price_e8; int64_t ask_quantity_e4;
    int64_t potential_event /* fh_trading_event */;
} fh_best_prices;
/* Followed by `count` fh_signal_attribute, then a text: name. */
typedef struct {
    fh_event header; int64_t statistic_id; int64_t value_e8; int64_t price_e8; int64_t quantity_e4; int64_t match_id;
    int64_t side /* fh_side */; int64_t value_mantissa; int64_t value_exponent; int64_t count;
} fh_signal;
/* Followed by a text: name. */
typedef struct {
    fh_event header; int64_t statistic_id; int64_t active /* fh_is_active */;
    int64_t statistic_type /* fh_statistic_type */; int64_t scope /* fh_statistic_scope */; int64_t frequency;
    int64_t frequency_unit /* fh_time_unit */; int64_t interval; int64_t interval_unit /* fh_time_unit */;
} fh_signal_definition;
typedef struct { fh_event header; int64_t marker /* fh_cycle_marker */; int64_t count; } fh_cycle;
typedef struct {
    fh_event header; int64_t price_e8; int64_t price_type /* fh_settlement_price_type */;
} fh_settlement_price;
typedef struct { fh_event header; int64_t quantity_e4; } fh_open_interest;
typedef struct { fh_event header; int64_t complete /* fh_flag */; int64_t business_date; } fh_reference_ready;
typedef struct { fh_event header; int64_t time_ns; } fh_timer;

/* Each type but the books, with its names in C and C++. */
#define FHI_EVENTS(X) \
    X(FH_STATUS, fh_status, Status) \
    X(FH_GAP, fh_gap, Gap) \
    X(FH_AUDIT_FAILED, fh_audit_failed, AuditFailed) \
    X(FH_BAD_UPDATE, fh_bad_update, BadUpdate) \
    X(FH_BAD_DATAGRAM, fh_bad_datagram, BadDatagram) \
    X(FH_INSTRUMENT_RETIRED, fh_instrument_retired, InstrumentRetired) \
    X(FH_BOOK_STALE, fh_book_stale, BookStale) \
    X(FH_ORDER_IMAGE, fh_order_image, OrderImage) \
    X(FH_DEFINITION, fh_definition, Definition) \
    X(FH_RESET, fh_reset, Reset) \
    X(FH_SYNCED, fh_synced, Synced) \
    X(FH_OUT_OF_MEMORY, fh_out_of_memory, OutOfMemory) \
    X(FH_INSTRUMENT_SUMMARY, fh_instrument_summary, InstrumentSummary) \
    X(FH_TRADE, fh_trade, Trade) \
    X(FH_TRADE_REVERSAL, fh_trade_reversal, TradeReversal) \
    X(FH_STATISTIC, fh_statistic, Statistic) \
    X(FH_AUCTION, fh_auction, Auction) \
    X(FH_IMBALANCE, fh_imbalance, Imbalance) \
    X(FH_MARKET_ORDERS, fh_market_orders, MarketOrders) \
    X(FH_TOP_OF_BOOK_IMPLIED, fh_top_of_book_implied, TopOfBookImplied) \
    X(FH_PRODUCT_STATE, fh_product_state, ProductState) \
    X(FH_INSTRUMENT_STATE, fh_instrument_state, InstrumentState) \
    X(FH_MASS_STATE, fh_mass_state, MassState) \
    X(FH_QUOTE_REQUEST, fh_quote_request, QuoteRequest) \
    X(FH_CROSS_REQUEST, fh_cross_request, CrossRequest) \
    X(FH_COMPLEX_INSTRUMENT, fh_complex_instrument, ComplexInstrument) \
    X(FH_FLEXIBLE_INSTRUMENT, fh_flexible_instrument, FlexibleInstrument) \
    X(FH_SCALED_INSTRUMENT, fh_scaled_instrument, ScaledInstrument) \
    X(FH_EXECUTION_SUMMARY, fh_execution_summary, ExecutionSummary) \
    X(FH_ORDER, fh_order, Order) \
    X(FH_BEST_PRICES, fh_best_prices, BestPrices) \
    X(FH_SIGNAL, fh_signal, Signal) \
    X(FH_SIGNAL_DEFINITION, fh_signal_definition, SignalDefinition) \
    X(FH_CYCLE, fh_cycle, Cycle) \
    X(FH_SETTLEMENT_PRICE, fh_settlement_price, SettlementPrice) \
    X(FH_OPEN_INTEREST, fh_open_interest, OpenInterest) \
    X(FH_REFERENCE_READY, fh_reference_ready, ReferenceReady) \
    X(FH_TIMER, fh_timer, Timer)

/* ---- End of what is generated ---- */

static inline const fh_level *fh_bids(const fh_book *book) { return (const fh_level *)(book + 1); }
static inline const fh_level *fh_asks(const fh_book *book) { return fh_bids(book) + book->bid_count; }
static inline const fh_leg *fh_legs(const fh_definition *definition) { return (const fh_leg *)(definition + 1); }
static inline const fh_resting_order *fh_orders(const fh_order_image *image) {
    return (const fh_resting_order *)(image + 1);
}

static inline const int64_t *fhi_labels_length(const fh_definition *definition) {
    return (const int64_t *)(fh_legs(definition) + definition->count);
}

/* One of a definition's labels, as a C string in UTF-8. An unknown one is empty. */
static inline const char *fh_label(const fh_definition *definition, enum fh_label_name name) {
    const int64_t *length = fhi_labels_length(definition);
    const char *text = (const char *)(length + 1), *end = text + *length;
    for (int skipped = 0; skipped < (int)name && text < end; skipped++) text += strlen(text) + 1;
    return text < end ? text : "";
}

/* A definition's contract terms. They are all absent if a daemon of the first release wrote it. */
static inline const fh_terms *fh_terms_of(const fh_definition *definition) {
    static const fh_terms none = {FH_ABSENT, FH_ABSENT, FH_ABSENT, FH_ABSENT, FH_ABSENT, 0};
    const int64_t *length = fhi_labels_length(definition), *terms = length + 1 + (*length + 7) / 8;
    return (const char *)terms < (const char *)definition + definition->header.length ? (const fh_terms *)terms : &none;
}

static inline const fh_tick_rule *fh_tick_rules(const fh_terms *terms) { return (const fh_tick_rule *)(terms + 1); }

/* The step between valid prices around this one, or FH_ABSENT. The rules start at zero, and are mirrored below it. */
static inline int64_t fh_tick_at(const fh_definition *definition, int64_t price_e8) {
    const fh_terms *terms = fh_terms_of(definition);
    for (int turn = 0; turn < 2 && price_e8 != FH_ABSENT; turn++, price_e8 = -price_e8) {
        for (const fh_tick_rule *rule = fh_tick_rules(terms); rule < fh_tick_rules(terms) + terms->count; rule++) {
            if (rule->start_e8 <= price_e8 && (rule->end_e8 == FH_ABSENT || price_e8 < rule->end_e8)) return rule->tick_e8;
        }
    }
    return terms->count ? FH_ABSENT : definition->tick_size_e8;
}

/* ---- The region ---- */

typedef struct {
    char magic[8];
    uint32_t layout_version, flags;
    uint64_t run_id;
    char market[16];
    uint64_t size, ring_offset, ring_size, ring_margin, slots_offset, slots_capacity;
    uint64_t definitions_offset, definitions_capacity, channel_names_offset, channel_names_stride, spare;
    uint64_t ring_head, after_head[15];
    uint64_t alive_ns, ring_tail, slots_size, lacks_room, after_alive[12];
    uint64_t ended, definitions_size, definitions_generation, after_ended[13];
} fh_region;

typedef struct {
    uint64_t version, size, position;
    fh_event event;
} fh_slot;

/* ---- The reader ---- */

enum fhi_phase { FHI_DOWN, FHI_STARTING, FHI_DEFINING, FHI_SCANNING, FHI_SYNCING, FHI_FOLLOWING };
enum fhi_request { FHI_REPORT_POSITION = 1, FHI_ASK_FOR_ORDERS };
enum { FHI_PADDING = 0, FHI_LOOKS = 128, FHI_CHECK_PERIOD_NS = 20000000, FHI_MOST_TIMERS_OWED = 1000000 };
#define FHI_CLOCK_STEP_NS INT64_C(2000000000) /* an event that is this much older than a timer shows a step of the clock */

typedef struct {
    const fh_region *region;
    int64_t timeout_ns;   /* a writer that is silent for this long is dead; 0 for never. Set it after fh_attach */
    int starts_at_oldest; /* set it after fh_attach to get the unread events that are still in the ring too */

    /* The rest is internal. */
    int phase, socket;
    uint64_t types, position, head, lap_start, sync_at, report_at, slot_offset, slots_end;
    uint64_t definitions_read, definitions_generation;
    int64_t check_at_ns, timer_period_ns, timer_due_ns, clock_ns;
    uint64_t reported;
    size_t mapped_size;
    char path[96];
    fh_event copy[FH_MAX_EVENT_SIZE / sizeof(fh_event)];
} fh_reader;

#define FHI_LOAD(place) __atomic_load_n(&(place), __ATOMIC_ACQUIRE)

static inline const char *fhi_at(const fh_reader *reader, uint64_t offset) {
    return (const char *)reader->region + offset;
}

static inline int64_t fhi_now_ns(void) {
    struct timespec now;
#ifdef CLOCK_MONOTONIC_COARSE
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int fhi_is_silent(const fh_reader *reader, const fh_region *region) {
    /* The clock comes first, so that a reader that is held up between the two does not blame the writer. */
    int64_t now_ns = fhi_now_ns();
    return reader->timeout_ns && now_ns - (int64_t)FHI_LOAD(region->alive_ns) > reader->timeout_ns;
}

static inline int fhi_map(const char *path, const fh_region **region, size_t *size) {
    struct stat status;
    void *memory = MAP_FAILED;
    int error = EPROTO, file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0) return errno;
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode) && (size_t)status.st_size >= sizeof(fh_region)) {
        *size = (size_t)status.st_size;
        memory = mmap(NULL, *size, PROT_READ, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) error = errno;
    }
    close(file);
    if (memory == MAP_FAILED) return error;
    *region = (const fh_region *)memory;
    if (memcmp((*region)->magic, "T7REGION", 8) == 0) {
        if ((*region)->layout_version != FH_LAYOUT_VERSION) error = EPROTONOSUPPORT;
        else if ((*region)->size <= *size) return 0;
    }
    munmap(memory, *size);
    return error;
}

static inline void fhi_release(fh_reader *reader) {
    if (reader->mapped_size) munmap((void *)(uintptr_t)reader->region, reader->mapped_size);
    if (reader->socket >= 0) close(reader->socket);
    reader->region = NULL, reader->mapped_size = 0, reader->socket = -1;
}

static inline void fhi_init(fh_reader *reader, const fh_region *region) {
    memset(reader, 0, offsetof(fh_reader, copy));
    reader->region = region, reader->phase = FHI_STARTING, reader->socket = -1;
    reader->types = ~FH_TYPE_BIT(FHI_PADDING), reader->timeout_ns = 1000000000;
}

/* Requests go through a Unix socket, since a reader cannot write to the region. It never blocks. */
static inline int fhi_send(fh_reader *reader, uint32_t kind, uint32_t product, int64_t value) {
    struct { uint32_t kind, product; int64_t value; } request = {kind, product, value};
    struct sockaddr_un address;
    int error;
    if (reader->socket < 0) {
        memset(&address, 0, sizeof address);
        address.sun_family = AF_UNIX;
        snprintf(address.sun_path, sizeof address.sun_path, "%s.sock", reader->path);
        if ((reader->socket = socket(AF_UNIX, SOCK_SEQPACKET, 0)) < 0) return errno;
        fcntl(reader->socket, F_SETFD, FD_CLOEXEC);
        fcntl(reader->socket, F_SETFL, O_NONBLOCK);
        if (connect(reader->socket, (const struct sockaddr *)&address, sizeof address) != 0) goto failed;
    }
    if (send(reader->socket, &request, sizeof request, MSG_NOSIGNAL) >= 0) return 0;
    if (errno == EAGAIN) return EAGAIN;
failed:
    error = errno;
    close(reader->socket);
    reader->socket = -1;
    return error;
}

/* A replay that waits for its readers stays within half a ring of what each has reported. */
static inline void fhi_report(fh_reader *reader) {
    if (reader->position < reader->report_at) return;
    fhi_send(reader, FHI_REPORT_POSITION, 0, (int64_t)reader->position);
    reader->reported = reader->position, reader->report_at = reader->position + reader->region->ring_size / 8;
}

static inline const fh_event *fhi_make(fh_reader *reader, uint8_t type, int64_t value) {
    fh_event *event = (fh_event *)memset(reader->copy, 0, sizeof(fh_event));
    event->type = type, event->length = (uint32_t)(type == FH_SYNCED ? sizeof(fh_event) : sizeof(fh_reset));
    event->product = event->channel = FH_NO_ID;
    event->security_id = event->seq = event->exchange_time_ns = event->receive_time_ns = FH_ABSENT;
    memcpy(event + 1, &value, sizeof value);
    return event;
}

static inline const fh_event *fhi_reset(fh_reader *reader, enum fh_reset_reason reason) {
    reader->phase = reason == FH_DEAD || reason == FH_ENDED ? FHI_DOWN : FHI_STARTING;
    return fhi_make(reader, FH_RESET, reason);
}

/* True at most once in FHI_CHECK_PERIOD_NS. */
static inline int fhi_claim_check(fh_reader *reader) {
    int64_t now_ns = fhi_now_ns();
    if (now_ns < reader->check_at_ns) return 0;
    reader->check_at_ns = now_ns + FHI_CHECK_PERIOD_NS;
    return 1;
}

/* The writer may only have been held up, or another may have taken its name. */
static inline const fh_event *fhi_look_for_writer(fh_reader *reader) {
    const fh_region *region = reader->region;
    size_t size = 0;
    if (!fhi_claim_check(reader)) return NULL;
    if (!FHI_LOAD(region->ended) && !fhi_is_silent(reader, region)) {
        reader->phase = FHI_STARTING;
        return NULL;
    }
    if (!reader->mapped_size || fhi_map(reader->path, &region, &size) != 0) return NULL;
    if (region->run_id == reader->region->run_id || FHI_LOAD(region->ended) || fhi_is_silent(reader, region)) {
        munmap((void *)(uintptr_t)region, size);
        return NULL;
    }
    fhi_release(reader);
    reader->region = region, reader->mapped_size = size;
    reader->position = reader->definitions_read = reader->definitions_generation = 0;
    reader->clock_ns = 0;
    return fhi_reset(reader, FH_RESTARTED);
}

/* Whether a timer comes before what happens at this time. They fall on multiples of the period, so all readers agree. */
static inline int fhi_is_timer_due(fh_reader *reader, int64_t time_ns) {
    int64_t period_ns = reader->timer_period_ns, ahead_ns;
    if (time_ns <= 0 || time_ns > INT64_MAX - 2 * period_ns) return 0;
    ahead_ns = time_ns - reader->timer_due_ns;
    if (!reader->timer_due_ns || ahead_ns < -period_ns - FHI_CLOCK_STEP_NS) {
        reader->timer_due_ns = time_ns - time_ns % period_ns + period_ns;
        return 0;
    }
    if (ahead_ns >= 0 && ahead_ns / period_ns > FHI_MOST_TIMERS_OWED) reader->timer_due_ns = time_ns - time_ns % period_ns;
    return ahead_ns >= 0;
}

static inline const fh_event *fhi_make_timer(fh_reader *reader) {
    fhi_make(reader, FH_TIMER, reader->timer_due_ns);
    reader->copy->receive_time_ns = reader->timer_due_ns;
    reader->timer_due_ns += reader->timer_period_ns;
    return reader->copy;
}

/* Between events a daemon's clock is the host's. That of a replay stands still, unless its owner sets clock_ns. */
static inline const fh_event *fhi_idle_timer(fh_reader *reader) {
    struct timespec now;
    if (!reader->timer_period_ns) return NULL;
    if (!(reader->region->flags & FH_IS_REPLAY)) {
        clock_gettime(CLOCK_REALTIME, &now);
        reader->clock_ns = (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
        /* What was written before the clock was read comes first. */
        if (reader->phase == FHI_FOLLOWING && FHI_LOAD(reader->region->ring_head) != reader->position) return NULL;
    }
    return fhi_is_timer_due(reader, reader->clock_ns) ? fhi_make_timer(reader) : NULL;
}

static inline const fh_event *fhi_idle(fh_reader *reader) {
    const fh_region *region = reader->region;
    if (!fhi_claim_check(reader)) return fhi_idle_timer(reader);
    if (reader->report_at != UINT64_MAX && reader->reported != reader->position) reader->report_at = 0, fhi_report(reader);
    /* Looking at alive_ns takes its cache line from the writer, so that is done seldom. */
    return fhi_is_silent(reader, region) ? fhi_reset(reader, FH_DEAD) : fhi_idle_timer(reader);
}

/* Copies an event that may be half overwritten, without going past `room`. The caller then checks that it was not. */
static inline int fhi_copy(fh_reader *reader, const void *source, uint32_t length, uint64_t room) {
    if (length < sizeof(fh_event) || length > room || length > FH_MAX_EVENT_SIZE) return 0;
    memcpy(reader->copy, source, length);
    return 1;
}

static inline uint32_t fhi_length(const fh_event *event) { return __atomic_load_n(&event->length, __ATOMIC_RELAXED); }

/* Where in the ring the next definition belongs, so that a reader that lags does not see it early; or UINT64_MAX. */
static inline uint64_t fhi_next_definition_at(const fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t generation = FHI_LOAD(region->definitions_generation), offset = reader->definitions_read;
    const fh_event *next;
    if (!(reader->types & (FH_TYPE_BIT(FH_DEFINITION) | FH_TYPE_BIT(FH_REFERENCE_READY)))) return UINT64_MAX;
    if (generation != reader->definitions_generation) offset = 0;
    if (generation % 2 || FHI_LOAD(region->definitions_size) <= offset) return UINT64_MAX;
    next = (const fh_event *)fhi_at(reader, region->definitions_offset + offset);
    return reader->phase <= FHI_DEFINING ? 0 : (uint64_t)next->sender << 32 | next->packet_seq;
}

static inline int fhi_has_definitions(const fh_reader *reader) {
    return fhi_next_definition_at(reader) <= reader->position;
}

static inline const fh_event *fhi_read_definition(fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t generation = FHI_LOAD(region->definitions_generation), size = FHI_LOAD(region->definitions_size);
    const fh_event *source;
    int is_copied;
    if (generation != reader->definitions_generation) reader->definitions_read = 0;
    reader->definitions_generation = generation;
    if (generation % 2 || reader->definitions_read >= size) return NULL;
    source = (const fh_event *)fhi_at(reader, region->definitions_offset + reader->definitions_read);
    is_copied = fhi_copy(reader, source, fhi_length(source), size - reader->definitions_read);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    reader->definitions_read = is_copied ? reader->definitions_read + reader->copy->length : size;
    return is_copied && FHI_LOAD(region->definitions_generation) == generation ? reader->copy : NULL;
}

/* The image is the slots as they were at `position`. One that has changed since is left out: its event is to come. */
static inline void fhi_begin_scan(fh_reader *reader) {
    reader->slot_offset = 0, reader->slots_end = reader->position ? FHI_LOAD(reader->region->slots_size) : 0;
    reader->phase = FHI_SCANNING;
}

static inline void fhi_join_ring(fh_reader *reader) {
    const fh_region *region = reader->region;
    uint64_t tail = FHI_LOAD(region->ring_tail);
    reader->sync_at = reader->head = FHI_LOAD(region->ring_head);
    /* On the same region again, it goes on where it was if it can, so that it gets no event twice and misses none. */
    if (!reader->starts_at_oldest) reader->position = reader->head;
    else if (reader->position < tail) reader->position = tail;
    reader->lap_start = reader->position - reader->position % region->ring_size;
    reader->report_at = region->flags & FH_WAITS_FOR_READERS && reader->mapped_size ? 0 : UINT64_MAX;
    fhi_begin_scan(reader);
    fhi_report(reader);
}

/* Copies the next slot's event as it is, if it has one. Returns 0 while the slot is being written. */
static inline int fhi_copy_slot(fh_reader *reader, int *is_used, uint64_t *position) {
    const fh_slot *slot = (const fh_slot *)fhi_at(reader, reader->region->slots_offset + reader->slot_offset);
    uint64_t version = FHI_LOAD(slot->version);
    *position = FHI_LOAD(slot->position);
    *is_used = fhi_copy(reader, &slot->event, fhi_length(&slot->event), slot->size - offsetof(fh_slot, event));
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    if (version % 2 || FHI_LOAD(slot->version) != version) return 0;
    reader->slot_offset += slot->size;
    return 1;
}

/* Takes the next slot into the image. Returns 0 while it is being written. */
static inline int fhi_read_slot(fh_reader *reader, const fh_event **event) {
    uint64_t position;
    int is_used;
    if (!fhi_copy_slot(reader, &is_used, &position)) return 0;
    if (position >= reader->position) {
        if (position >= reader->sync_at) reader->sync_at = position + 1;
    } else if (is_used) {
        int64_t reason = FH_ABSENT;
        if (reader->copy->flags & FHI_STALE) {
            reader->copy->type = FH_BOOK_STALE, reader->copy->length = sizeof(fh_book_stale);
            memcpy(reader->copy + 1, &reason, sizeof reason);
        }
        reader->copy->flags = (uint8_t)((reader->copy->flags & ~FHI_STALE) | FH_FROM_IMAGE);
        *event = reader->copy;
    }
    return 1;
}

/* Reads the head again, and says whether all that was read from `position` on is what the writer put there for it. */
static inline int fhi_confirm_intact(fh_reader *reader, uint64_t position) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    reader->head = FHI_LOAD(reader->region->ring_head);
    return reader->head + reader->region->ring_margin <= position + reader->region->ring_size;
}

static inline const fh_event *fhi_ring_event(fh_reader *reader, uint64_t *room) {
    if (reader->position - reader->lap_start >= reader->region->ring_size) reader->lap_start = reader->position;
    *room = reader->lap_start + reader->region->ring_size - reader->position;
    return (const fh_event *)fhi_at(reader, reader->region->ring_offset + reader->position - reader->lap_start);
}

/* Returns 0 if there is nothing new. */
static inline int fhi_read_ring(fh_reader *reader, const fh_event **event) {
    uint64_t room;
    const fh_event *source = fhi_ring_event(reader, &room);
    uint32_t length;
    uint8_t type;
    if (reader->position == reader->head) {
        const uint64_t *head = &reader->region->ring_head, position = reader->position;
        uint64_t found;
        /* Some nanoseconds of looking, so that a spinning reader is seldom elsewhere when the head moves. */
        for (int looks = 0; (found = FHI_LOAD(*head)) == position;) {
            if (++looks == FHI_LOOKS) return 0;
        }
        reader->head = found;
        /* So that the new lines travel between the cores together. Asking earlier would take them from the writer. */
        for (uint64_t offset = 0; offset < found - position + 56 && offset < 1024; offset += 64) {
            __builtin_prefetch((const char *)source + offset);
        }
        return 1; /* definitions may have been written before it */
    }
    length = fhi_length(source), type = __atomic_load_n(&source->type, __ATOMIC_RELAXED);
    if (reader->timer_period_ns && type != FHI_PADDING) {
        int64_t time_ns = __atomic_load_n(&source->receive_time_ns, __ATOMIC_RELAXED);
        if (fhi_confirm_intact(reader, reader->position) && fhi_is_timer_due(reader, time_ns)) {
            *event = fhi_make_timer(reader);
            return 1;
        }
    }
    if (type == FH_BOOK_REFRESH && reader->phase == FHI_SYNCING) type = FH_BOOK; /* the image may lack this book */
    if (reader->types & FH_TYPE_BIT(type) && fhi_copy(reader, source, length, room)) {
        reader->copy->type = type;
        *event = reader->copy;
    }
    if (!fhi_confirm_intact(reader, reader->position)) {
        *event = fhi_reset(reader, FH_OVERTAKEN);
        return 1;
    }
    if (type == FHI_PADDING && reader->sync_at == reader->position + 1) reader->sync_at += length;
    reader->position += length;
    fhi_report(reader);
    return 1;
}

/* ---- What a program calls ---- */

/* `name` is the daemon's shared_memory.name or market, or a path. Returns 0, or an errno value: ENOENT if there is no
 * such daemon, EACCES if it is closed to this user, EPROTO if it is no region, EPROTONOSUPPORT for another layout. */
static inline int fh_attach(fh_reader *reader, const char *name) {
    const char *folder = strchr(name, '/') ? "" : "/dev/shm/feedhandler-";
    const fh_region *region = NULL;
    size_t size = 0;
    int error;
    fhi_init(reader, NULL);
    if (snprintf(reader->path, sizeof reader->path, "%s%s", folder, name) >= (int)sizeof reader->path) {
        return ENAMETOOLONG;
    }
    if ((error = fhi_map(reader->path, &region, &size)) == 0) reader->region = region, reader->mapped_size = size;
    return error;
}

static inline void fh_detach(fh_reader *reader) { fhi_release(reader); }

/* Adds the types without which these would mislead. A book says itself when it is stale, but a lost trade cannot. */
static inline uint64_t fhi_with_warnings(uint64_t types) {
    const uint64_t messages = FH_TYPE_BIT(FH_OPEN_INTEREST + 1) - FH_TYPE_BIT(FH_TRADE); /* all that the exchange said */
    if (types & messages) types |= FH_TYPE_BIT(FH_GAP) | FH_TYPE_BIT(FH_STATUS);
    if (types & FH_TYPE_BIT(FH_DEFINITION)) types |= FH_TYPE_BIT(FH_REFERENCE_READY);
    if (types & FH_TYPE_BIT(FH_BOOK_REFRESH)) types |= FH_TYPE_BIT(FH_BOOK);
    if (types & FH_TYPE_BIT(FH_ORDER)) types |= FH_TYPE_BIT(FH_ORDER_IMAGE);
    if (types & (FH_TYPE_BIT(FH_BOOK) | FH_TYPE_BIT(FH_ORDER_IMAGE) | FH_TYPE_BIT(FH_INSTRUMENT_SUMMARY))) {
        types |= FH_TYPE_BIT(FH_BOOK_STALE) | FH_TYPE_BIT(FH_INSTRUMENT_RETIRED);
    }
    types |= FH_TYPE_BIT(FH_RESET) | FH_TYPE_BIT(FH_SYNCED) | FH_TYPE_BIT(FH_TIMER);
    return types & ~FH_TYPE_BIT(FHI_PADDING);
}

/* Takes only the types whose FH_TYPE_BIT is set, and those without which they would mislead. Call it before fh_next. */
static inline void fh_select(fh_reader *reader, uint64_t types) { reader->types = fhi_with_warnings(types); }

/* An FH_TIMER then comes at each multiple of the period, on the clock of the events' receive_time_ns. 0 stops them. */
static inline void fh_set_timer(fh_reader *reader, int64_t period_ns) {
    reader->timer_period_ns = period_ns > 0 ? period_ns : 0, reader->timer_due_ns = 0;
}

/* The next event, or NULL if there is none now. It is a whole, private copy, good until the next call. Never blocks.
 *
 * First come the definitions that are known, the latest books and states, and FH_SYNCED. After FH_RESET every book is
 * stale, until the same happens again. FH_REFERENCE_READY follows the day's last definition, before or after that. */
static inline const fh_event *fh_next(fh_reader *reader) {
    for (;;) {
        const fh_event *event = NULL;
        uint64_t ended = FHI_LOAD(reader->region->ended);
        if (reader->phase == FHI_DOWN) return (event = fhi_look_for_writer(reader)) ? event : fhi_idle_timer(reader);
        if (reader->phase == FHI_STARTING) {
            if (ended) return fhi_reset(reader, FH_ENDED);
            if (fhi_is_silent(reader, reader->region)) return fhi_reset(reader, FH_DEAD);
            reader->phase = FHI_DEFINING;
        }
        if (fhi_has_definitions(reader)) {
            event = fhi_read_definition(reader);
        } else if (reader->phase == FHI_DEFINING) {
            fhi_join_ring(reader);
        } else if (reader->phase == FHI_SCANNING) {
            if (reader->slot_offset == reader->slots_end) reader->phase = FHI_SYNCING;
            else if (!fhi_read_slot(reader, &event)) return fhi_idle(reader);
        } else if (reader->phase == FHI_SYNCING && reader->position >= reader->sync_at) {
            reader->phase = FHI_FOLLOWING;
            return fhi_make(reader, FH_SYNCED, 0);
        } else if (ended && reader->position + 1 >= ended) {
            return fhi_reset(reader, FH_ENDED);
        } else if (!fhi_read_ring(reader, &event)) {
            return fhi_idle(reader);
        }
        if (event && reader->types & FH_TYPE_BIT(event->type)) return event;
    }
}

/* Asks for an FH_ORDER_IMAGE of each good EOBI book of a product and an instrument; FH_NO_ID and FH_ABSENT mean any.
 * Call it after FH_SYNCED. Returns 0, or an errno value: after EAGAIN, ask again later. */
static inline int fh_request_orders(fh_reader *reader, uint32_t product, int64_t security_id) {
    int error = fhi_send(reader, FHI_ASK_FOR_ORDERS, product, security_id);
    /* The daemon keeps only so many idle connections. */
    return error == EPIPE || error == ECONNRESET ? fhi_send(reader, FHI_ASK_FOR_ORDERS, product, security_id) : error;
}

/* The group and port of an event's channel, or "". */
static inline const char *fh_channel_name(const fh_reader *reader, const fh_event *event) {
    const fh_region *region = reader->region;
    if (event->channel == FH_NO_ID) return "";
    return fhi_at(reader, region->channel_names_offset + event->channel * region->channel_names_stride);
}

#endif
