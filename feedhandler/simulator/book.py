"""A matching book with price and time priority. It shares no code with the engine, which is checked against it."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TypeAlias

BUY, SELL = 0, 1

Level: TypeAlias = tuple[Decimal, int | None, int | None]  # price, quantity, orders


@dataclass(eq=False)
class Order:
    side: int
    price: Decimal
    quantity: int
    priority_ns: int
    hidden: int = 0  # trades once the visible orders at its price have, and goes when the order does


@dataclass(frozen=True)
class Fill:
    order: Order  # as it was before
    quantity: int


@dataclass(frozen=True)
class Step:
    """All that trades at one price in one match."""

    match_id: int
    price: Decimal
    fills: tuple[Fill, ...]
    hidden: int = 0

    @property
    def quantity(self) -> int:
        return sum(fill.quantity for fill in self.fills) + self.hidden


def is_at_least(side: int, price: Decimal, other: Decimal) -> bool:
    return price >= other if side == BUY else price <= other


@dataclass
class MatchingBook:
    sides: tuple[list[Order], list[Order]] = field(default_factory=lambda: ([], []))

    @property
    def orders(self) -> list[Order]:
        return self.sides[BUY] + self.sides[SELL]

    def add(self, order: Order) -> None:
        self.sides[order.side].append(order)
        self.sides[order.side].sort(key=lambda o: (-o.price if o.side == BUY else o.price, o.priority_ns))

    def remove(self, order: Order) -> None:
        self.sides[order.side].remove(order)

    def best(self, side: int) -> Decimal | None:
        return self.sides[side][0].price if self.sides[side] else None

    def levels(self, side: int) -> tuple[Level, ...]:
        levels: list[tuple[Decimal, int, int]] = []
        for order in self.sides[side]:
            _, quantity, count = levels.pop() if levels and levels[-1][0] == order.price else (0, 0, 0)
            levels.append((order.price, quantity + order.quantity, count + 1))
        return tuple(levels)

    def would_match(self, side: int, price: Decimal) -> bool:
        other = self.best(1 - side)
        return other is not None and is_at_least(side, price, other)

    def take_level(self, side: int, wanted: int, match_id: int) -> Step:
        """Trades up to `wanted` with the best level of `side`."""
        price, fills, reserve = self.sides[side][0].price, [], 0
        while wanted and self.best(side) == price:
            order = self.sides[side][0]
            fills.append(Fill(replace(order), min(wanted, order.quantity)))
            wanted -= fills[-1].quantity
            order.quantity -= fills[-1].quantity
            if not order.quantity:
                reserve += order.hidden
                self.remove(order)
        return Step(match_id, price, tuple(fills), min(wanted, reserve))

    def clearing(self) -> tuple[Decimal, int] | None:
        """The price at which the most would trade, and how much; None if the book is not crossed."""

        def tradable(price: Decimal) -> int:
            return min(sum(o.quantity for o in self.sides[s] if is_at_least(s, o.price, price)) for s in (BUY, SELL))

        bid = self.best(BUY)
        if bid is None or not self.would_match(BUY, bid):
            return None
        price = max(sorted({order.price for order in self.orders}), key=tradable)
        return price, tradable(price)

    def uncross(self) -> tuple[Decimal, int] | None:
        if not (clearing := self.clearing()):
            return None
        volume = 0
        while (bid := self.best(BUY)) is not None and self.would_match(BUY, bid):
            pair = self.sides[BUY][0], self.sides[SELL][0]
            volume += (quantity := min(order.quantity for order in pair))
            for order in pair:
                order.quantity -= quantity
                if not order.quantity:
                    self.remove(order)
        return clearing[0], volume
