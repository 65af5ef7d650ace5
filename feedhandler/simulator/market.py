"""A seeded market: random orders, matched in real books, through the phases of a day."""

from collections.abc import Callable
from decimal import Decimal
from itertools import accumulate

from msgspec.structs import replace

from feedhandler.simulator import model
from feedhandler.simulator.book import BUY, SELL, MatchingBook, Order, Step
from feedhandler.simulator.draws import Draws
from feedhandler.simulator.model import (
    AUCTIONS,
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
from feedhandler.simulator.products import add_complex_instrument, list_products
from feedhandler.simulator.scenario import Scenario

MAX_SPREADS = 2  # in a product
OPENING, HIGH, LOW, PREVIOUS_CLOSE = "R", "AX", "AY", "BD"  # TradeCondition

Act = Callable[[Transaction, Instrument], None]


class Market:
    """All instruments are equally busy, and what is rare at the exchange is frequent here."""

    def __init__(self, scenario: Scenario, start_ns: int) -> None:
        self._draws = Draws(f"market {scenario.seed}")
        self._reversible: dict[Instrument, Trade] = {}
        self.products = list_products(scenario)
        self._own_products = self.products[: scenario.products]
        self._neighbour_share = scenario.neighbour_rate / (scenario.rate + scenario.neighbour_rate)
        acts = self._act_weights()
        self._acts, self._running_weights = list(acts), list(accumulate(acts.values()))
        if not scenario.whole_day or scenario.profile:  # a real day starts with the orders that outlast the night
            self._open_books(start_ns)

    def _act_weights(self) -> dict[Act, float]:
        return {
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
            self._create: 0.1,
        }

    def _open_books(self, before_ns: int) -> None:
        for product in self.products:
            for instrument in product.instruments:
                for age in range(instrument.usual_orders, 0, -1):
                    self._add(Transaction(product, before_ns - age), instrument)

    def next_transaction(self, time_ns: int) -> Transaction:
        """It has no facts if what was tried is not possible now."""
        if self._neighbour_share and self._draws.share() < self._neighbour_share:
            instrument = self._draws.choice(self.products[-1].instruments)
        else:
            instrument = self._some_instrument()
        transaction = Transaction(instrument.product, time_ns)
        if instrument.state == model.VOLATILITY_AUCTION and self._is_time_to_resume(instrument, time_ns):
            self._resume(transaction, instrument)
        elif instrument.state != model.CLOSED:
            self._draws.weighted(self._acts, self._running_weights)(transaction, instrument)
        return transaction

    def change_phase(self, product: Product, phase: Phase, time_ns: int) -> Transaction:
        transaction, product.phase = Transaction(product, time_ns), phase
        for instrument in product.instruments:
            self._set_state(transaction, instrument, phase.spread_state if instrument.legs else phase.simple_state)
        transaction.facts.append(PhaseChange())
        return transaction

    def end_open_auctions(self, product: Product, time_ns: int) -> Transaction:
        """Before a change of phase: the other auctions have closed books."""
        transaction = Transaction(product, time_ns)
        for instrument in product.instruments:
            if instrument.is_open_auction:
                self._resume(transaction, instrument)
        return transaction

    def start_new_day(self, time_ns: int) -> None:
        self._reversible.clear()
        for product in self.products:
            product.last_match_id = 0
            for instrument in product.instruments:
                instrument.book, instrument.volume, instrument.last_trade = MatchingBook(), 0, None
                instrument.implies_from = None
        self._open_books(time_ns)

    def _some_instrument(self) -> Instrument:
        return self._draws.choice(self._draws.choice(self._own_products).instruments)

    def _is_time_to_resume(self, instrument: Instrument, time_ns: int) -> bool:
        return self._draws.share() < 0.15

    def _resume(self, transaction: Transaction, instrument: Instrument) -> None:
        self._set_state(transaction, instrument, CONTINUOUS)
        transaction.facts.append(StateChange(instrument))

    def _set_state(self, transaction: Transaction, instrument: Instrument, state: int) -> None:
        if state not in AUCTIONS and (result := instrument.book.uncross()):
            price, quantity, fills = result
            trade = Trade(instrument, self._match_id(instrument), price, quantity, auction_state=instrument.state)
            conditions = self._count(instrument, price, quantity)
            transaction.facts.append(
                replace(trade, conditions=conditions, open_fills=fills if instrument.is_open_auction else ())
            )
        for order in list(instrument.book.market_orders) if state not in AUCTIONS else ():
            instrument.book.remove(order)
            if instrument.is_open_auction:
                transaction.facts.append(OrderChange(instrument, order, None))
        instrument.state, instrument.is_open_auction = state, False

    def _price(self, instrument: Instrument, side: int) -> Decimal:
        """Passive, except that an auction's book may cross."""
        away, ladder = -1 if side == BUY else 1, instrument.ladder
        ticks = instrument.drift + int(self._draws.exponential(0.2)) * away
        if instrument.state in AUCTIONS:
            return ladder[ticks - 2 * away]
        while instrument.book.would_match(side, ladder[ticks := ticks + away]):
            pass
        return ladder[ticks]

    def _quantity(self) -> int:
        return 1 + self._draws.below(120)

    def _match_id(self, instrument: Instrument) -> int:
        instrument.product.last_match_id += 1
        return instrument.product.last_match_id

    def _count(self, instrument: Instrument, price: Decimal, quantity: int) -> tuple[str, ...]:
        """Returns the statistics that this trade sets."""
        instrument.volume += quantity
        instrument.last_trade = price, quantity
        if (known := instrument.statistics) is None:
            return ()
        if OPENING in known:
            news: tuple[str, ...] = (HIGH,) if price > known[HIGH] else (LOW,) if price < known[LOW] else ()
        else:
            news = OPENING, HIGH, LOW
        for condition in news:
            known[condition] = price
        return news

    def _some_order(self, book: MatchingBook) -> Order | None:
        return book.order_at(self._draws.below(count)) if (count := len(book)) else None

    def _rest(
        self, transaction: Transaction, instrument: Instrument, order: Order, before: Order | None = None
    ) -> None:
        instrument.book.add(order)
        transaction.facts.append(OrderChange(instrument, before, order.copy()))

    def _add(self, transaction: Transaction, instrument: Instrument) -> None:
        if len(instrument.book) > instrument.usual_orders * 1.5:
            self._delete(transaction, instrument)
            return
        draws = self._draws
        is_quote = draws.share() < 0.1  # its two sides share a timestamp
        for side in (BUY, SELL) if is_quote else (draws.below(2),):
            hidden = self._quantity() if draws.share() < 0.1 else 0
            order = Order(side, self._price(instrument, side), self._quantity(), transaction.time_ns, hidden)
            self._rest(transaction, instrument, order)

    def _delete(self, transaction: Transaction, instrument: Instrument) -> None:
        if order := self._some_order(instrument.book):
            instrument.book.remove(order)
            transaction.facts.append(OrderChange(instrument, order, None))

    def _modify(self, transaction: Transaction, instrument: Instrument) -> None:
        if order := self._some_order(instrument.book):
            instrument.book.remove(order)
            # In Xetra's Out of Main Session Trading, the price can change while the timestamp stays.
            priority_ns = order.priority_ns if self._draws.share() < 0.15 else transaction.time_ns
            price = self._price(instrument, order.side)
            self._rest(transaction, instrument, Order(order.side, price, self._quantity(), priority_ns), order)

    def _resize(self, transaction: Transaction, instrument: Instrument) -> None:
        if (order := self._some_order(instrument.book)) and order.quantity > 1:
            before = order.copy()
            instrument.book.reduce(order, order.quantity - 1 - self._draws.below(order.quantity - 1))
            transaction.facts.append(OrderChange(instrument, before, order.copy(), keeps_place=True))

    def _aggress(self, transaction: Transaction, instrument: Instrument) -> None:
        side, book = self._draws.below(2), instrument.book
        if instrument.state != CONTINUOUS or (best := book.best(1 - side)) is None:
            return
        limit = best + self._draws.choice((0, 0, 1, 3)) * instrument.ladder.tick * (1 if side == BUY else -1)
        wanted, steps, conditions = self._quantity() * self._draws.choice((1, 1, 4)), [], []
        while wanted and book.would_match(side, limit):
            steps.append(step := book.take_level(1 - side, wanted, self._match_id(instrument)))
            wanted -= step.quantity
            conditions.append(self._count(instrument, step.price, step.quantity))
        transaction.facts.append(Match(instrument, side, tuple(steps), tuple(conditions)))
        self._reversible[instrument] = Trade(instrument, steps[0].match_id, steps[0].price, steps[0].quantity)
        if wanted:
            self._rest(transaction, instrument, Order(side, limit, wanted, transaction.time_ns))

    def _fill_at_a_better_price(self, transaction: Transaction, instrument: Instrument) -> None:
        """As when a spread is uncrossed against this book (EOBI 4.6)."""
        side, book = self._draws.below(2), instrument.book
        if instrument.state == CONTINUOUS and (orders := book.sides[side]):
            step = book.take_level(side, min(self._quantity(), orders[0].quantity), self._match_id(instrument))
            price = step.price + instrument.ladder.tick * (-1 if side == BUY else 1)
            steps = (Step(step.match_id, price, step.fills, step.hidden),)
            transaction.facts.append(Match(instrument, None, steps, (self._count(instrument, price, step.quantity),)))

    def _trade_off_book(self, transaction: Transaction, instrument: Instrument) -> None:
        trade = Trade(
            instrument, self._match_id(instrument), instrument.ladder.middle, 10 * self._quantity(), off_book=True
        )
        transaction.facts.append(trade)

    def _reverse(self, transaction: Transaction, instrument: Instrument) -> None:
        if trade := self._reversible.pop(instrument, None):
            instrument.volume -= trade.quantity
            transaction.facts.append(replace(trade, is_reversal=True))

    def _request(self, transaction: Transaction, instrument: Instrument) -> None:
        name = self._draws.choice(("QuoteRequest", "CrossRequest", "TopOfBookImplied"))
        transaction.facts.append(Request(instrument, name, self._draws.below(2), self._quantity()))

    def interrupt(self, transaction: Transaction, instrument: Instrument) -> None:
        if instrument.state == CONTINUOUS and not instrument.legs:
            instrument.state = model.VOLATILITY_AUCTION
            transaction.facts.append(StateChange(instrument))

    def _delete_all(self, transaction: Transaction, instrument: Instrument) -> None:
        if not instrument.is_open_auction:
            instrument.book = MatchingBook()
            transaction.facts.append(AllDeleted(instrument))

    def _create(self, transaction: Transaction, instrument: Instrument) -> None:
        """A strategy of two options, or the spread that is the reverse of the first."""
        product = transaction.product
        if product.has_options and not instrument.legs:
            legs = instrument, product.instruments[(instrument.place + 1) % product.simple_count]
        elif not product.has_options and 0 < len(product.instruments) - product.simple_count < MAX_SPREADS:
            legs = product.instruments[1], product.instruments[0]
        else:
            return
        created = add_complex_instrument(product, *legs)
        transaction.facts += [Creation(created), StateChange(created)]
