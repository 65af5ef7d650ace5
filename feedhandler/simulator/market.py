"""A seeded market: random orders, matched in real books, through the phases of a day."""

import random
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from feedhandler.simulator import model
from feedhandler.simulator.book import BUY, SELL, MatchingBook, Order
from feedhandler.simulator.model import (
    CONTINUOUS,
    AllDeleted,
    Creation,
    Instrument,
    Match,
    OrderChange,
    Phase,
    PhaseChange,
    Product,
    Request,
    StateChange,
    Trade,
    Transaction,
)
from feedhandler.simulator.scenario import Scenario

# Tick and price, taken in turn by the products.
PRICE_SCALES = (("0.5", "24310"), ("0.01", "128.37"), ("0.005", "97.815"), ("1", "4985"))
FIRST_PRODUCT = 101
USUAL_ORDERS = 36  # in a book
SPREAD_ID_BASE = 1 << 56  # beyond what a float can hold, as real ones are

Act = Callable[[Transaction, Instrument], None]


class Market:
    def __init__(self, scenario: Scenario, start_ns: int) -> None:
        self._random = random.Random(f"market {scenario.seed}")
        self._reversible: dict[Instrument, Trade] = {}
        self.products = [self._product(index, scenario) for index in range(scenario.products)]
        acts: dict[Act, float] = {
            self._add: 30,
            self._delete: 18,
            self._modify: 14,
            self._resize: 10,
            self._aggress: 8,
            self._request: 2,
            self._trade_off_book: 0.7,
            self._fill_at_a_better_price: 0.7,
            self._reverse: 0.4,
            self.interrupt: 0.2,
            self._delete_all: 0.1,
            self._create_spread: 0.1,
        }
        self._acts, self._weights = list(acts), list(acts.values())
        if not scenario.whole_day:
            self.fill_books(start_ns)

    def _product(self, index: int, scenario: Scenario) -> Product:
        phase = model.START_OF_DAY if scenario.whole_day else model.TRADING
        product = Product(FIRST_PRODUCT + index, index % scenario.senders + 1, phase)
        tick, price = map(Decimal, PRICE_SCALES[index % len(PRICE_SCALES)])
        for month in range(scenario.instruments):
            security_id = product.id * 10_000 + month
            product.instruments.append(
                Instrument(security_id, product, tick, price + 3 * month * tick, phase.simple_state)
            )
        product.instruments.append(self._spread(product, 0))
        return product

    def _spread(self, product: Product, number: int) -> Instrument:
        near, far = product.instruments[number], product.instruments[1 - number]
        security_id = SPREAD_ID_BASE + (product.id << 32) + number
        return Instrument(
            security_id, product, near.tick, near.middle - far.middle, product.phase.spread_state, (near, far)
        )

    def fill_books(self, before_ns: int) -> None:
        for product in self.products:
            for instrument in product.instruments:
                for age in range(USUAL_ORDERS, 0, -1):
                    self._add(Transaction(product, before_ns - age), instrument)

    def next_transaction(self, time_ns: int) -> Transaction:
        """It has no facts if what was tried is not possible now."""
        product = self._random.choice(self.products)
        instrument, transaction = self._random.choice(product.instruments), Transaction(product, time_ns)
        if instrument.state == model.VOLATILITY_AUCTION and self._random.random() < 0.15:
            self._set_state(transaction, instrument, CONTINUOUS)
            transaction.facts.append(StateChange(instrument))
        elif instrument.state != model.CLOSED:
            self._random.choices(self._acts, self._weights)[0](transaction, instrument)
        return transaction

    def change_phase(self, product: Product, phase: Phase, time_ns: int) -> Transaction:
        transaction, product.phase = Transaction(product, time_ns), phase
        for instrument in product.instruments:
            self._set_state(transaction, instrument, phase.spread_state if instrument.legs else phase.simple_state)
        transaction.facts.append(PhaseChange())
        return transaction

    def start_new_day(self, time_ns: int) -> None:
        self._reversible.clear()
        for product in self.products:
            product.last_match_id = 0
            for instrument in product.instruments:
                instrument.book, instrument.volume, instrument.last_trade = MatchingBook(), 0, None
        self.fill_books(time_ns)

    def _set_state(self, transaction: Transaction, instrument: Instrument, state: int) -> None:
        if state not in model.AUCTIONS and (result := instrument.book.uncross()):
            trade = Trade(instrument, self._match_id(instrument), *result, auction_state=instrument.state)
            self._count(instrument, *result)
            transaction.facts.append(trade)
        instrument.state = state

    def _price(self, instrument: Instrument, side: int) -> Decimal:
        """Passive, except that an auction's book may cross."""
        ticks = int(self._random.expovariate(0.2)) + (-2 if instrument.state in model.AUCTIONS else 1)
        away = instrument.tick * (-1 if side == BUY else 1)
        price = instrument.middle + ticks * away
        while instrument.state not in model.AUCTIONS and instrument.book.would_match(side, price):
            price += away
        return price

    def _quantity(self) -> int:
        return self._random.randint(1, 120)

    def _match_id(self, instrument: Instrument) -> int:
        instrument.product.last_match_id += 1
        return instrument.product.last_match_id

    def _count(self, instrument: Instrument, price: Decimal, quantity: int) -> None:
        instrument.volume += quantity
        instrument.last_trade = price, quantity

    def _some_order(self, instrument: Instrument) -> Order | None:
        return self._random.choice(orders) if (orders := instrument.book.orders) else None

    def _rest(
        self, transaction: Transaction, instrument: Instrument, order: Order, before: Order | None = None
    ) -> None:
        instrument.book.add(order)
        transaction.facts.append(OrderChange(instrument, before, replace(order)))

    def _add(self, transaction: Transaction, instrument: Instrument) -> None:
        if len(instrument.book.orders) > USUAL_ORDERS * 1.5:
            self._delete(transaction, instrument)
            return
        is_quote = self._random.random() < 0.1  # its two sides share a timestamp
        for side in (BUY, SELL) if is_quote else (self._random.choice((BUY, SELL)),):
            hidden = self._quantity() if self._random.random() < 0.1 else 0
            order = Order(side, self._price(instrument, side), self._quantity(), transaction.time_ns, hidden)
            self._rest(transaction, instrument, order)

    def _delete(self, transaction: Transaction, instrument: Instrument) -> None:
        if order := self._some_order(instrument):
            instrument.book.remove(order)
            transaction.facts.append(OrderChange(instrument, order, None))

    def _modify(self, transaction: Transaction, instrument: Instrument) -> None:
        if order := self._some_order(instrument):
            instrument.book.remove(order)
            # In Xetra's Out of Main Session Trading, the price can change while the timestamp stays.
            priority_ns = order.priority_ns if self._random.random() < 0.15 else transaction.time_ns
            price = self._price(instrument, order.side)
            self._rest(transaction, instrument, Order(order.side, price, self._quantity(), priority_ns), order)

    def _resize(self, transaction: Transaction, instrument: Instrument) -> None:
        if (order := self._some_order(instrument)) and order.quantity > 1:
            before, order.quantity = replace(order), self._random.randrange(1, order.quantity)
            transaction.facts.append(OrderChange(instrument, before, replace(order), keeps_place=True))

    def _aggress(self, transaction: Transaction, instrument: Instrument) -> None:
        side, book = self._random.choice((BUY, SELL)), instrument.book
        if instrument.state != CONTINUOUS or (best := book.best(1 - side)) is None:
            return
        limit = best + self._random.choice((0, 0, 1, 3)) * instrument.tick * (1 if side == BUY else -1)
        wanted, steps = self._quantity() * self._random.choice((1, 1, 4)), []
        while wanted and book.would_match(side, limit):
            steps.append(book.take_level(1 - side, wanted, self._match_id(instrument)))
            wanted -= steps[-1].quantity
            self._count(instrument, steps[-1].price, steps[-1].quantity)
        transaction.facts.append(Match(instrument, side, tuple(steps)))
        self._reversible[instrument] = Trade(instrument, steps[0].match_id, steps[0].price, steps[0].quantity)
        if wanted:
            self._rest(transaction, instrument, Order(side, limit, wanted, transaction.time_ns))

    def _fill_at_a_better_price(self, transaction: Transaction, instrument: Instrument) -> None:
        """As when a spread is uncrossed against this book (EOBI 4.6)."""
        side = self._random.choice((BUY, SELL))
        if instrument.state == CONTINUOUS and (orders := instrument.book.sides[side]):
            step = instrument.book.take_level(
                side, min(self._quantity(), orders[0].quantity), self._match_id(instrument)
            )
            step = replace(step, price=step.price + instrument.tick * (-1 if side == BUY else 1))
            self._count(instrument, step.price, step.quantity)
            transaction.facts.append(Match(instrument, None, (step,)))

    def _trade_off_book(self, transaction: Transaction, instrument: Instrument) -> None:
        trade = Trade(instrument, self._match_id(instrument), instrument.middle, 10 * self._quantity(), off_book=True)
        transaction.facts.append(trade)

    def _reverse(self, transaction: Transaction, instrument: Instrument) -> None:
        if trade := self._reversible.pop(instrument, None):
            instrument.volume -= trade.quantity
            transaction.facts.append(replace(trade, is_reversal=True))

    def _request(self, transaction: Transaction, instrument: Instrument) -> None:
        name = self._random.choice(("QuoteRequest", "CrossRequest", "TopOfBookImplied"))
        transaction.facts.append(Request(instrument, name, self._random.choice((BUY, SELL)), self._quantity()))

    def interrupt(self, transaction: Transaction, instrument: Instrument) -> None:
        if instrument.state == CONTINUOUS and not instrument.legs:
            instrument.state = model.VOLATILITY_AUCTION
            transaction.facts.append(StateChange(instrument))

    def _delete_all(self, transaction: Transaction, instrument: Instrument) -> None:
        instrument.book = MatchingBook()
        transaction.facts.append(AllDeleted(instrument))

    def _create_spread(self, transaction: Transaction, _: Instrument) -> None:
        instruments = transaction.product.instruments
        if (count := sum(bool(instrument.legs) for instrument in instruments)) < model.MAX_SPREADS:
            instruments.append(self._spread(transaction.product, count))
            transaction.facts += [Creation(instruments[-1]), StateChange(instruments[-1])]
