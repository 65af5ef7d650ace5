"""Coded FIX values, and the names that events give them."""

from collections.abc import Mapping

from feedhandler.region.region import Reason


def code(fix_value: str) -> int:
    """How the region holds a FIX value: a number as it is, letters as their negated bytes."""
    is_number = fix_value.isascii() and fix_value.isdigit() and len(fix_value) < 10
    return int(fix_value) if is_number else -int.from_bytes(fix_value.encode()[:7])


class Vocabulary:
    def __init__(self, names: Mapping[str, str | bool]) -> None:
        self.by_fix_value = names
        self._names = {code(fix_value): name for fix_value, name in names.items()}

    def __call__(self, number: int) -> str | bool:
        """A value that has no name yet passes through as its FIX value."""
        if number in self._names:
            return self._names[number]
        return str(number) if number >= 0 else (-number).to_bytes(8).lstrip(b"\0").decode(errors="replace")


def _numbered(first: int, names: str) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(names.split(), first)}


FLAG = Vocabulary({"0": False, "1": True, "N": False, "Y": True})
SIDE = Vocabulary({"1": "buy", "2": "sell"})
BOOK_SIDE = Vocabulary({"0": "buy", "1": "sell", "b": "buy", "c": "sell", "A": "undisclosed"})
UPDATE_ACTION = Vocabulary(_numbered(0, "new change delete delete_thru delete_from overlay"))
ORDER_ACTION = Vocabulary(_numbered(0, "add modify resize delete delete_all execute_part execute_all"))
TRADING_STATE = Vocabulary(
    {"2": "halt"}
    | _numbered(
        200,
        """closed restricted book continuous opening_auction opening_auction_freeze intraday_auction
        intraday_auction_freeze volatility_auction volatility_auction_freeze closing_auction closing_auction_freeze
        ipo_auction ipo_auction_freeze pre_call call freeze trade_at_close retail_pre_call retail_call
        static_limit_auction static_limit_auction_freeze""",
    )
)
INSTRUMENT_STATUS = Vocabulary(
    {"1": "active", "2": "inactive", "4": "expired", "6": "knocked_out", "7": "knock_out_revoked"}
    | _numbered(9, "suspended published pending_deletion knocked_out_and_suspended")
)
INSTRUMENT_TYPE = Vocabulary(
    _numbered(
        1,
        """simple standard_option_strategy non_standard_option_strategy volatility_strategy futures_spread
        inter_product_spread standard_futures_strategy pack_and_bundle strip flexible commodity_strip scaled_simple
        non_standard_volatility_strategy total_return_future_strategy""",
    )
)
TRADING_EVENT = Vocabulary({"0": "none", "10": "auction_extended", "11": "auction_extended_again"})
SESSION = Vocabulary({"1": "day", "3": "morning", "5": "evening", "6": "after_hours", "7": "holiday"})
SESSION_PHASE = Vocabulary(
    {"1": "pre_trading", "7": "quiescent", "10": "out_of_main_session"} | _numbered(3, "trading closing post_trading")
)
SESSION_STATUS = Vocabulary({"1": "halted", "2": "open", "3": "closed", "5": "pre_close"})
ENTRY_TYPE = Vocabulary({"2": "trade", "B": "volume", "6": "settlement_price", "C": "open_interest"})
TRADE_TYPE = Vocabulary(
    {"0": "regular", "1": "block", "2": "efp", "12": "efs", "54": "otc", "55": "exchange_basis_facility"}
    | _numbered(1000, "vola efp_fin efp_index_futures")
    | {"1004": "block_at_market", "1006": "enlight", "1007": "block_qtpip"}
    | _numbered(1100, "opening_auction intraday_auction volatility_auction closing_auction cross_auction")
    | _numbered(1107, "ipo_auction liquidity_improvement_cross")
    # EOBI's kinds of Trade Report that have no TrdType.
    | {"MANUAL": "manual", "UNCROSS": "uncrossing", "AUCTION": "auction", "RETAIL": "retail_auction"}
)
LEG_REPORTING = Vocabulary(_numbered(1, "single leg multi_leg"))
IMPLIED_RESTRICTION = Vocabulary({"1": False, "2": True})
IS_CROSSED = Vocabulary({"F": True, "Z": False})
IS_IMPLIED = Vocabulary({"0": False, "3": True})
CROSS_TYPE = Vocabulary({"1": "announcement", "2": "liquidity_improvement"})
SECURITY_TYPE = Vocabulary(
    {"OPT": "option", "FUT": "future", "MLEG": "multi_leg"}
    # These go by their FIX values (EMDI 11.2.2).
    | {each: each for each in ("VAR", "TRF", "TARP", "CS", "BOND", "ETF", "ETC", "ETN", "WAR", "SR", "FUN", "OTHER")}
)
PUT_OR_CALL = Vocabulary({"0": "put", "1": "call"})
EXERCISE_STYLE = Vocabulary({"0": "european", "1": "american"})
SETTLEMENT = Vocabulary({"C": "cash", "P": "physical"})
SETTLEMENT_PRICE_TYPE = Vocabulary({"1": "final", "2": "theoretical"})
IS_ACTIVE = Vocabulary({"1": True, "2": False})
STATISTIC_TYPE = Vocabulary(
    _numbered(1, "count average volume distribution ratio liquidity vwap volatility duration tick")
)
STATISTIC_SCOPE = Vocabulary(
    _numbered(1, "best_bid best_ask depth_ask depth_bid orders quotes orders_and_quotes trade")
)
TIME_UNIT = Vocabulary({"0": "seconds", "3": "milliseconds", "10": "minutes", "12": "days"})
CYCLE_MARKER = Vocabulary(
    _numbered(
        1,
        """reference_data_start reference_data_end off_book_trades_start off_book_trades_end trades_start trades_end
        open_interest_start open_interest_end settlement_prices_start settlement_prices_end signal_definitions_start
        signal_definitions_end""",
    )
)
RESET_REASON = Vocabulary(_numbered(1, "overtaken dead ended restarted reselected"))
REASON = Vocabulary({str(reason.value): reason.name.lower() for reason in Reason})
LIVENESS = Vocabulary(_numbered(0, "recovering live"))
CHANNEL_ROLE = Vocabulary(_numbered(0, "incremental snapshot"))
SERVICE = Vocabulary(_numbered(0, "a b"))

# A trade's conditions are bits in this order. New ones go at the end.
CONDITIONS = {
    "U": "last",
    "R": "opening",
    "AX": "high",
    "AY": "low",
    "AJ": "official_close",
    "AW": "last_auction",
    "k": "out_of_sequence",
    "BD": "previous_close",
    "a": "volume_only",
    "BB": "midpoint",
    "BC": "terms_of_issue",
    "SA": "special_auction",
    "TC": "trade_at_close",
    "XR": "retail",
    "DA": "auction_volume_discovery",
    "1": "implied",
    "": "other",
    "hidden": "hidden",  # EOBI: not all of it was visible in the book
}
CONDITION_BITS = {fix_value: 1 << bit for bit, fix_value in enumerate(CONDITIONS)}
CONDITION_BITS["AN"] = CONDITION_BITS["BD"]  # as early releases spell it


def condition_bit(fix_value: str) -> int:
    return CONDITION_BITS.get(fix_value, CONDITION_BITS[""])


def condition_names(bits: int) -> list[str]:
    return [name for bit, name in enumerate(CONDITIONS.values()) if bits >> bit & 1]
