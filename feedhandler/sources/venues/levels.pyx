"""Turns a venue's price levels, which it names by position or by price, into updates of the engine's books."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.sources.venues.spool cimport (
    BUFFER_BYTES,
    CONTINUOUS,
    EMDI_INCREMENTALS,
    EMDI_SNAPSHOTS,
    MDI_MESSAGES,
    TRADE_AT_CLOSE,
    Keeper,
    Spool,
    Trade,
    word,
)

cdef object CONDITION_BITS
cdef str NO_CROSSING, PRICES_IN_ORDER

from feedhandler.region.vocabulary import CONDITION_BITS
from feedhandler.sources.findings import NO_CROSSING, PRICES_IN_ORDER
from feedhandler.sources.history.rows import RowError

# The records and the codes of messages.py, in its order.
cdef enum Template:
    BEACON
    SNAPSHOT_WITHOUT_VOLUME
    SNAPSHOT
    INCREMENTAL
    STATE_CHANGE

cdef enum EntryType:
    BID
    ASK
    TRADE
    EMPTY_BOOK
    CLEARING_PRICE
    MARKET_BID
    MARKET_ASK

cdef enum Action:
    NEW = 0
    DELETE = 2
    OVERLAY = 5

cdef struct Head:
    int64_t absent, size_and_template, seq, last_seq, product, security_id, time_ns, state, count, first

cdef struct Decimal:
    int64_t exponent, mantissa

cdef struct Entry:
    int64_t absent, action, type, security_id, time_ns, level, orders, quote_condition
    int64_t off_book, conditions, trade_type, aggressor, match_id
    Decimal price, quantity, volume

cdef tuple NO_LEVEL = (None, None, None)


@cython.final
cdef class Lane:
    """The numbers and the record under way, which the books of one product share."""

    cdef Spool spool
    cdef list keepers
    cdef bytearray buffer
    cdef Py_ssize_t size
    cdef int64_t seq, cycle
    cdef bint is_in_band

    def __init__(self, Spool spool, bint is_in_band=False):
        """In band, they go as MDI: a second view of books whose trades another feed has."""
        self.spool, self.is_in_band, self.keepers, self.buffer = spool, is_in_band, [], bytearray(sizeof(Head))
        self.cycle = 1

    cdef Head* start(self, Template kind, int64_t security_id, int state) except NULL:
        cdef bint is_numbered = kind >= INCREMENTAL or (kind != BEACON and self.is_in_band)
        self.flush(0)
        if not self.seq:  # numbers start above 1, or the engine would take the books for empty
            self.skip_number()
        cdef Head* head = <Head*>PyByteArray_AS_STRING(self.buffer)
        self.seq, self.size = self.seq + is_numbered, sizeof(Head)
        head[0] = Head(
            ABSENT, <int64_t>kind << 32, self.seq, self.seq, self.spool.product, security_id, self.spool.time_ns,
            state or ABSENT, 0, sizeof(Head),
        )
        return head

    cdef Entry* append(self, int64_t security_id, Action action, int kind) except NULL:
        """To the record under way, or else to a new incremental."""
        if not self.size or self.size > BUFFER_BYTES:
            self.start(INCREMENTAL, security_id, 0)
        if self.size + sizeof(Entry) > len(self.buffer):
            PyByteArray_Resize(self.buffer, 2 * (self.size + sizeof(Entry)))
        cdef Entry* entry = <Entry*>(PyByteArray_AS_STRING(self.buffer) + self.size)
        (<Head*>PyByteArray_AS_STRING(self.buffer)).count += 1
        self.size += sizeof(Entry)
        for index in range(sizeof(Entry) // 8):
            (<int64_t*>entry)[index] = ABSENT
        entry.action, entry.type, entry.security_id, entry.time_ns = action, kind, security_id, self.spool.time_ns
        entry.off_book = 0
        return entry

    cdef int flush(self, int lost) except -1:
        cdef Head* head = <Head*>PyByteArray_AS_STRING(self.buffer)
        cdef bint is_snapshot = SNAPSHOT_WITHOUT_VOLUME <= head.size_and_template >> 32 <= SNAPSHOT
        if self.size:
            head.size_and_template |= self.size
            channel = MDI_MESSAGES if self.is_in_band else EMDI_SNAPSHOTS if is_snapshot else EMDI_INCREMENTALS
            self.spool.send(channel, lost, (<char*>head)[:self.size])
            self.size = 0
        return 0

    cdef int skip_number(self) except -1:
        """That makes all of its books stale."""
        self.flush(0)
        self.seq += 1
        self.start(BEACON, 0, 0)
        return self.flush(0)


@cython.final
cdef class LevelKeeper(Keeper):
    """A level is its price, quantity and number of orders. Market orders are a first level without a price."""

    cdef Lane lane
    cdef readonly list bids, asks
    cdef tuple shown
    cdef int shown_depth
    cdef int64_t cycle
    cdef bint was_crossed, has_new_state
    cdef int late_state  # told after the unit's levels, since those before an uncrossing are crossed
    cdef int64_t auction_price, auction_quantity, surplus, surplus_side

    def __init__(self, Lane lane, security_id, int shown_depth):
        Keeper.__init__(self, lane.spool, security_id)
        self.lane, self.shown_depth, self.bids, self.asks, self.shown = lane, shown_depth, [], [], ([], [])
        self.auction_price = self.auction_quantity = self.surplus = ABSENT
        self.knows_trades = not lane.is_in_band
        lane.keepers.append(self)

    def load(self, list bids, list asks):
        """The whole book, which makes it known."""
        self.bids, self.asks, self.is_known = bids, asks, True
        self.check_order(bids, False)
        self.check_order(asks, True)
        self.touch()

    def update(self, list entries, int depth):
        """EnBS's entries: type, price, quantity, orders, level and action. Returns the deepest level named."""
        cdef list levels
        cdef Py_ssize_t kind, index, action
        cdef Py_ssize_t deepest = 0
        cdef bint[2] has_new_price = [False, False]
        for kind_given, price, quantity, orders, number, action_given in entries:
            kind, action, index = kind_given, action_given, <Py_ssize_t>(number or 0) - 1
            if kind == 3:
                self.bids, self.asks, self.is_known = [], [], True
            if not self.is_known or index == -1 or kind not in (1, 2, 23, 24):
                continue
            levels, deepest = self.asks if kind % 2 else self.bids, max(deepest, index + 1)
            if not 1 <= action <= 5 or index < 0 or (action != 4 and index >= len(levels) + (action == 1)):
                raise RowError(f"action {action} is impossible at level {number} of {len(levels)}")
            if action <= 2 and (quantity is None or price is None):
                raise RowError(f"level {number} lacks its price or its quantity")
            has_new_price[kind % 2] |= action <= 2
            if action == 1:
                levels.insert(index, (None if kind > 2 else price, quantity, orders))
            elif action == 2:
                levels[index] = None if kind > 2 else price, quantity, orders
            else:
                del levels[0 if action == 5 else index : len(levels) if action == 4 else index + 1]
        for kind in range(2):
            levels = self.asks if kind else self.bids
            if len(levels) > max(depth, deepest):
                del levels[max(depth, deepest):]
            if has_new_price[kind]:
                self.check_order(levels, kind)
        self.touch()
        return deepest

    def set_price(self, int side, price, quantity, orders):
        """Side 1 is the bids'. No quantity deletes the level."""
        cdef list levels = self.bids if side == 1 else self.asks
        cdef int64_t rank = rank_of(price, side == 2)
        cdef Py_ssize_t middle, index = 0, end = len(levels)
        while index < end:
            middle = (index + end) // 2
            if rank_of((<tuple>levels[middle])[0], side == 2) > rank:
                index = middle + 1
            else:
                end = middle
        if index < len(levels) and (<tuple>levels[index])[0] == price:
            del levels[index]
        if quantity:
            levels.insert(index, (price, quantity, orders))
        self.touch()

    cdef int check_order(self, list levels, bint is_ask) except -1:
        cdef int64_t rank, before = 0
        for index in range(len(levels)):
            rank = rank_of((<tuple>levels[index])[0], is_ask)
            if index and rank >= before and self.is_known:
                self.spool.check(PRICES_IN_ORDER, False)
                raise RowError("it leaves the prices out of order")
            before = rank
        return 0

    cdef int publish(self) except -1:
        cdef list bids = limits(self.bids, self.shown_depth)
        cdef list asks = limits(self.asks, self.shown_depth)
        cdef bint is_crossed = self.is_known and self.state == CONTINUOUS and bids and asks and bids[0][0] >= asks[0][0]
        if is_crossed and not self.was_crossed:
            self.spool.check(NO_CROSSING, False)
            self.withdraw()
        self.was_crossed = is_crossed
        if self.is_shown:
            self.send_changes(BID, bids)
            self.send_changes(ASK, asks)
        self.send_late_state()
        if self.is_shown:
            self.send_market_orders(BID, market_of(self.bids))
            self.send_market_orders(ASK, market_of(self.asks))
        elif self.is_known and not is_crossed:
            self.send_snapshot(bids, asks)
        self.shown, self.has_new_state = (bids, asks, market_of(self.bids), market_of(self.asks)), False
        return self.lane.flush(0)

    cdef int send_market_orders(self, int side, tuple market) except -1:
        if market != self.shown[2 + side] or (market and self.has_new_state):  # the end of an auction drops them
            self.send_level(NEW if market else DELETE, MARKET_BID + side, ABSENT, market or NO_LEVEL)
        return 0

    cdef int send_changes(self, int side, list levels) except -1:
        """Deletions come first, so that no insertion pushes out a level that stays."""
        cdef list shown = self.shown[side]
        cdef Py_ssize_t old, new, kept
        cdef int step, order
        for step in range(2):
            old = new = kept = 0
            while old < len(shown) or new < len(levels):
                if old == len(shown) or new == len(levels):
                    order = 1 if old == len(shown) else -1
                else:
                    order = compare(<tuple>levels[new], <tuple>shown[old], side == ASK)
                if step == 0 and order < 0:
                    self.send_level(DELETE, side, kept + 1, NO_LEVEL)
                elif step == 1 and (order > 0 or (order == 0 and differs(levels[new], shown[old]))):
                    self.send_level(NEW if order else OVERLAY, side, new + 1, <tuple>levels[new])
                old, new, kept = old + (order <= 0), new + (order >= 0), kept + (order == 0)
        return 0

    cdef int send_level(self, Action action, int kind, int64_t number, tuple level) except -1:
        cdef Entry* entry = self.lane.append(self.security_id, action, kind)
        entry.level, entry.orders = number, word(level[2])
        entry.price, entry.quantity = scaled(word(level[0]), -8), scaled(word(level[1]), -4)
        return 0

    cdef int send_snapshot(self, list bids, list asks) except -1:
        cdef Lane lane = self.lane
        cdef Entry* entry
        # The engine retires the books that a whole cycle of snapshots omits, and a lost packet breaks the cycle.
        cdef bint ends_cycle = self.cycle == lane.cycle and len(lane.keepers) > 1
        self.cycle = lane.cycle = lane.cycle + ends_cycle
        lane.start(SNAPSHOT if self.knows_trades else SNAPSHOT_WITHOUT_VOLUME, self.security_id, self.state)
        lane.append(self.security_id, NEW, EMPTY_BOOK).volume = scaled(self.volume, -4)
        for side, levels, market in ((BID, bids, market_of(self.bids)), (ASK, asks, market_of(self.asks))):
            if market:
                self.send_level(NEW, MARKET_BID + side, ABSENT, market)
            for number, level in enumerate(levels, 1):
                self.send_level(NEW, side, number, level)
        for condition, price in (("U", self.last), ("R", self.open), ("AX", self.high), ("AY", self.low)):
            if price != ABSENT and self.knows_trades:
                entry = lane.append(self.security_id, NEW, TRADE)
                entry.price, entry.conditions = scaled(price, -8), CONDITION_BITS[condition]
        self.send_quotes(False)
        self.is_shown = True
        lane.flush(ends_cycle)
        lane.start(BEACON, 0, 0)  # it confirms the snapshot
        return 0

    cdef int withdraw(self) except -1:
        """The product's other books go stale with it, and come back at once."""
        cdef LevelKeeper keeper
        if self.is_shown:
            self.lane.skip_number()
            for keeper in self.lane.keepers:
                if keeper.is_shown:
                    keeper.is_shown = False
                    keeper.touch()
        return 0

    cdef int send_state(self) except -1:
        self.send_late_state()
        self.has_new_state, self.late_state = True, self.state
        if not 204 <= self.state <= 216:
            self.auction_price = self.auction_quantity = self.surplus = ABSENT
        return 0 if self.state in (CONTINUOUS, TRADE_AT_CLOSE) else self.send_late_state()

    cdef int send_late_state(self) except -1:
        if self.late_state:
            self.lane.start(STATE_CHANGE, self.security_id, self.late_state)
            self.late_state = 0
            self.lane.flush(0)
        return 0

    cdef int send_trade(self, const Trade* trade) except -1:
        cdef Entry* entry = self.lane.append(self.security_id, DELETE if trade.is_reversal else NEW, TRADE)
        entry.time_ns, entry.price, entry.quantity = trade.time_ns, scaled(trade.price, -8), scaled(trade.quantity, -4)
        entry.off_book, entry.trade_type, entry.aggressor = trade.off_book, trade.trade_type, trade.aggressor
        entry.match_id, entry.conditions = trade.match_id, trade.conditions | (trade.news if self.knows_trades else 0)
        return 0

    cdef int send_auction(self, int64_t price, int64_t quantity, int64_t surplus, int side) except -1:
        self.auction_price, self.auction_quantity = price, quantity
        self.surplus, self.surplus_side = surplus if side else ABSENT, side
        return self.send_quotes(True)

    cdef int send_quotes(self, bint with_deletions) except -1:
        cdef Entry* entry
        if self.auction_price != ABSENT or with_deletions:
            entry = self.lane.append(self.security_id, DELETE if self.auction_price == ABSENT else NEW, CLEARING_PRICE)
            entry.price, entry.quantity = scaled(self.auction_price, -8), scaled(self.auction_quantity, -4)
        if self.surplus != ABSENT or with_deletions:
            side = ASK if self.surplus_side == 2 else BID
            entry = self.lane.append(self.security_id, DELETE if self.surplus == ABSENT else NEW, side)
            entry.quantity, entry.quote_condition = scaled(self.surplus, -4), 0
        return 0


cdef inline Decimal scaled(int64_t number, int exponent) noexcept:
    return Decimal(ABSENT if number == ABSENT else exponent, number)


cdef inline int64_t rank_of(object price, bint is_ask) except? -1:
    """Higher is better."""
    return -(ABSENT + 1) if price is None else -<int64_t>price if is_ask else <int64_t>price


cdef inline int compare(tuple level, tuple other, bint is_ask) except? -2:
    """1 if its price is better than the other's, and -1 if worse."""
    if level is other:
        return 0
    cdef int64_t rank = rank_of(level[0], is_ask)
    cdef int64_t other_rank = rank_of(other[0], is_ask)
    return (rank > other_rank) - (rank < other_rank)


cdef inline bint differs(object level, object other) except -1:
    return level is not other and level != other


cdef inline tuple market_of(list levels):
    return <tuple>levels[0] if levels and (<tuple>levels[0])[0] is None else None


cdef inline list limits(list levels, int depth):
    cdef int first = market_of(levels) is not None
    return levels[first : first + depth]
