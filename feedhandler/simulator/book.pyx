"""A matching book with price and time priority. It shares no code with the engine, which is checked against it."""

cimport cython
from libc.stdint cimport int64_t

BUY, SELL = 0, 1


@cython.final
@cython.no_gc
cdef class Order:
    cdef readonly int side
    cdef readonly object price  # None in a market order, which rests only in an auction
    cdef readonly int64_t quantity, priority_ns
    cdef int64_t hidden  # trades once the visible orders at its price have, and goes when the order does

    def __init__(self, side, price, quantity, priority_ns, hidden=0):
        self.side, self.price, self.quantity, self.priority_ns, self.hidden = side, price, quantity, priority_ns, hidden

    cpdef Order copy(self):
        cdef Order twin = Order.__new__(Order)
        twin.side, twin.price, twin.quantity = self.side, self.price, self.quantity
        twin.priority_ns, twin.hidden = self.priority_ns, self.hidden
        return twin


@cython.final
cdef class Fill:
    cdef readonly Order order  # as it was before
    cdef readonly int64_t quantity

    def __init__(self, order, quantity):
        self.order, self.quantity = order, quantity


@cython.final
cdef class Step:
    """All that trades at one price in one match."""

    cdef readonly object price
    cdef readonly tuple fills
    cdef readonly int64_t match_id, hidden, quantity

    def __init__(self, match_id, price, fills, hidden=0):
        self.match_id, self.price, self.fills, self.hidden = match_id, price, fills, hidden
        self.quantity = sum([fill.quantity for fill in fills]) + hidden


cpdef bint is_at_least(int side, price, other) except -1:
    return price is other or (price <= other if side else price >= other)


@cython.final
cdef class MatchingBook:
    cdef readonly tuple sides  # the orders of each, best first
    cdef readonly list market_orders
    cdef tuple ladders  # price, quantity and number of orders at each level of each side
    cdef list shown  # the ladders as tuples, or None since they changed

    def __cinit__(self):
        self.sides, self.market_orders, self.ladders, self.shown = ([], []), [], ([], []), [(), ()]

    def __len__(self):
        return len(<list>self.sides[0]) + len(<list>self.sides[1])

    def order_at(self, Py_ssize_t index):
        """Counted through the bids and then the asks."""
        bids, asks = self.sides
        return bids[index] if index < len(bids) else asks[index - len(bids)]

    def add(self, Order order not None):
        cdef list orders = self.sides[order.side]
        cdef Py_ssize_t place
        if order.price is None:
            self.market_orders.append(order)
            return
        place = self.change_level(order, order.quantity, 1)
        while place < len(orders) and is_ahead(orders[place], order):
            place += 1
        orders.insert(place, order)

    def remove(self, Order order not None):
        self.reduce(order, order.quantity)

    cpdef reduce(self, Order order, int64_t by):
        """An order that has nothing left leaves the book."""
        cdef list orders = self.market_orders if order.price is None else self.sides[order.side]
        cdef Py_ssize_t place = 0 if order.price is None else self.change_level(order, -by, -(by == order.quantity))
        if by == order.quantity:
            del orders[orders.index(order, place)]
        else:
            order.quantity -= by

    cdef Py_ssize_t change_level(self, Order order, int64_t quantity, int count) except -1:
        """Returns how many orders have a better price."""
        cdef list ladder = self.ladders[order.side]
        cdef Py_ssize_t middle, better = 0, low = 0, high = len(ladder)
        cdef tuple level
        while low < high:
            middle = (low + high) // 2
            if is_at_least(order.side, order.price, (<tuple>ladder[middle])[0]):
                high = middle
            else:
                low = middle + 1
        if low == len(ladder) or (<tuple>ladder[low])[0] != order.price:
            ladder.insert(low, (order.price, quantity, count))
        else:
            level = ladder[low]
            if level[2] == -count:
                del ladder[low]
            else:
                ladder[low] = level[0], level[1] + quantity, level[2] + count
        self.shown[order.side] = None
        for middle in range(low):
            better += <Py_ssize_t>(<tuple>ladder[middle])[2]
        return better

    cpdef best(self, int side):
        cdef list orders = self.sides[side]
        return (<Order>orders[0]).price if orders else None

    def levels(self, int side):
        if self.shown[side] is None:
            self.shown[side] = tuple(<list>self.ladders[side])
        return self.shown[side]

    def market_quantity(self, int side):
        return sum([order.quantity for order in self.market_orders if order.side == side])

    cpdef bint would_match(self, int side, price) except -1:
        other = self.best(1 - side)
        return other is not None and is_at_least(side, price, other)

    def take_level(self, int side, int64_t wanted, match_id):
        """Trades up to `wanted` with the best level of `side`."""
        cdef Order order
        cdef Fill fill
        price, fills, reserve = self.best(side), [], 0
        while wanted and self.best(side) == price:
            order = self.sides[side][0]
            fill = Fill(order.copy(), min(wanted, order.quantity))
            fills.append(fill)
            wanted -= fill.quantity
            reserve += order.hidden if fill.quantity == order.quantity else 0
            self.reduce(order, fill.quantity)
        return Step(match_id, price, tuple(fills), min(wanted, reserve))

    def clearing(self):
        """The lowest price at which the most would trade, how much, and by how much more is bid than offered there.

        None if the book is not crossed.
        """
        bids, asks = self.ladders
        if not self.market_orders and not (bids and self.would_match(0, self.best(0))):
            return None
        bid_at, ask_at = {level[0]: level[1] for level in bids}, {level[0]: level[1] for level in asks}
        demand, supply, best = self.market_quantity(0) + sum(bid_at.values()), self.market_quantity(1), None
        for price in sorted(bid_at | ask_at):
            supply += ask_at.get(price, 0)
            if min(demand, supply) > (best[1] if best else 0):
                best = price, min(demand, supply), demand - supply
            demand -= bid_at.get(price, 0)
        return best

    def uncross(self):
        """The price, the volume, and what each order traded."""
        cdef Order order
        clearing, fills = self.clearing(), []
        if not clearing:
            return None
        for side in range(2):
            wanted = clearing[1]
            for order in [each for each in self.market_orders if each.side == side] + self.sides[side]:
                if quantity := min(wanted, order.quantity):
                    fills.append(Fill(order.copy(), quantity))
                    self.reduce(order, quantity)
                    wanted -= quantity
        return clearing[0], clearing[1], tuple(fills)


cdef inline bint is_ahead(Order resting, Order incoming) except -1:
    """Of two orders, of which the resting one has no better price."""
    return resting.priority_ns <= incoming.priority_ns and resting.price == incoming.price
