"""The schemas that `load` and `export` offer, and what a user asks of them."""

from typing import NamedTuple

from feedhandler.base.errors import InputError, suggestion
from feedhandler.config.file import NEVER
from feedhandler.outputs.export import mbo
from feedhandler.outputs.export.tables import HEADER, LEVEL_PARTS, STALE, Column, Table, stale_reason
from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, Unit
from feedhandler.research.sampler import Doubt, Tick

SECOND_NS = 10**9
INTERVALS_NS = {"1s": SECOND_NS, "1m": 60 * SECOND_NS, "1h": 3600 * SECOND_NS, "1d": 86_400 * SECOND_NS}
# EMDI has every trade at its own price. MDI has none, and netted books.
PREFERRED_FEEDS = tuple(map(FEEDS.index, ("emdi", "eobi", "mdi")))

FEED, PRODUCT, SECURITY_ID, EPOCH, SEQ, EXCHANGE_TIME, _ = HEADER
TIME = Column("time", Unit.TIME)
START = (TIME, SECURITY_ID, Column("symbol", str))  # each load gives the labels a lookup of its own
SOURCE = (FEED, PRODUCT, Column("venue", str))
PLACE = (EXCHANGE_TIME, *SOURCE, EPOCH, SEQ)
LABELS = ("symbol", "venue")
SIZE = (Column("price", Unit.PRICE), Column("quantity", Unit.QUANTITY))
AGGRESSOR, MATCH_ID = Column("aggressor_side", words.SIDE), Column("match_id", Unit.NUMBER)
MAY_LACK, OFF_BOOK, REVERSED = (Column(name, words.FLAG) for name in ("may_lack_trades", "off_book", "reversed"))
CONDITIONS = Column("conditions", lambda bits: " ".join(words.condition_names(bits)) or None)
TRADE_TYPE, STATE = Column("trade_type", words.TRADE_TYPE), Column("trading_state", words.TRADING_STATE)
ACTION = Column("action", lambda number: Tick(number).name.lower())
DETAILS = (MATCH_ID, TRADE_TYPE, CONDITIONS, OFF_BOOK, REVERSED)
BAR = (
    *(Column(name, Unit.PRICE) for name in ("open", "high", "low", "close")),
    Column("volume", Unit.QUANTITY),
    Column("trades", Unit.NUMBER),
)
ORDER = (
    Column("action", lambda letter: mbo.ACTIONS[chr(letter)]),
    Column("side", words.SIDE),
    *SIZE,
    Column("order_id", Unit.ID),
    *(Column(name, words.FLAG) for name in ("from_image", "ends_unit")),
)

# The next three are the structs of sampler.pyx.
TICK = (
    *(TIME, EXCHANGE_TIME, FEED, PRODUCT, SECURITY_ID, EPOCH, SEQ, ACTION, *SIZE, MATCH_ID, OFF_BOOK, AGGRESSOR),
    *(CONDITIONS, TRADE_TYPE, *STALE, STATE),
)
PERIOD = Table(
    "gaps",
    (
        *(FEED, PRODUCT, SECURITY_ID, Column("start", Unit.TIME), Column("end", Unit.TIME)),
        *(Column("kind", lambda number: Doubt(number).name.lower()), Column("reason", stale_reason)),
    ),
)
REVERSAL = Table("reversals", (TIME, FEED, SECURITY_ID, *SIZE, MATCH_ID, OFF_BOOK))


def levels(depth: int) -> tuple[Column, ...]:
    """All bids, then all asks. A sole level has no number."""
    ends = [f"_{level}" if depth > 1 else "" for level in range(1, depth + 1)]
    sides = ("bid", "ask")
    return tuple(Column(f"{side}_{part}{end}", unit) for side in sides for end in ends for part, unit in LEVEL_PARTS)


class Schema(NamedTuple):
    name: str
    columns: tuple[Column, ...]
    depth: int = 0
    has_changes: bool = False  # of books, besides the trades

    @property
    def kind(self) -> str:
        return self.name.partition("-")[0]

    @property
    def interval_ns(self) -> int:
        return INTERVALS_NS.get(self.name.partition("-")[2], 0)

    @property
    def ticks(self) -> Table:
        return Table("ticks", (*TICK, *levels(self.depth)))

    def tick_range(self, start_ns: int, end_ns: int) -> tuple[int, int]:
        """Which ticks make the rows of that range. A bar has the time of its start, and a bbo that of its end."""
        step = self.interval_ns or 1
        lead = step if self.kind == "bbo" else 0
        first, last = (time_ns + -time_ns % step - lead for time_ns in (start_ns, end_ns))
        return max(first, 0), last if end_ns < NEVER else NEVER


def _by_price(depth: int) -> Schema:
    columns = (*START, ACTION, *SIZE, AGGRESSOR, *levels(depth), STATE, *STALE, MAY_LACK, *PLACE, *DETAILS)
    return Schema(f"mbp-{depth}", columns, depth, True)


BBO = (*START, *levels(1), *SIZE, AGGRESSOR, STATE, *STALE, MAY_LACK, *SOURCE, EPOCH, SEQ)
SCHEMAS = {
    schema.name: schema
    for schema in (
        Schema("trades", (*START, *SIZE, AGGRESSOR, STALE[0], MAY_LACK, *PLACE, *DETAILS)),
        Schema("tbbo", (*START, *SIZE, AGGRESSOR, *levels(1), STATE, STALE[0], MAY_LACK, *PLACE, *DETAILS), 1),
        *(Schema(f"ohlcv-{length}", (*START, *BAR, STALE[0], MAY_LACK, *SOURCE)) for length in INTERVALS_NS),
        *(Schema(f"bbo-{length}", BBO, 1, True) for length in ("1s", "1m")),
        _by_price(1),
        _by_price(10),
        Schema("mbo", (*START, *ORDER, *STALE, MAY_LACK, *PLACE, MATCH_ID, OFF_BOOK, REVERSED), 0, True),
    )
}


def schema_named(name: str) -> Schema:
    if (key := str(name).strip().lower().replace("_", "-")) not in SCHEMAS:
        raise InputError(f'--schema: there is no "{name}" ({suggestion(key, SCHEMAS)})')
    return SCHEMAS[key]
