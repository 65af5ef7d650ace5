"""The market of a profile: as uneven as a real one, with statistics, and with auctions that take their time."""

from itertools import accumulate

from feedhandler.simulator.book import BUY, Order
from feedhandler.simulator.market import PREVIOUS_CLOSE, Act, Market
from feedhandler.simulator.model import AUCTIONS, CONTINUOUS, Instrument, Transaction
from feedhandler.simulator.products import activity
from feedhandler.simulator.scenario import Scenario

FRONT_MONTH_SHARE = 0.85
AUCTIONS_SHARE = 0.01  # of the transactions, while an instrument is interrupted
INTERRUPTIONS, CASH_INTERRUPTIONS = 40, 150  # in a scenario, about
AUCTION_LENGTH = 0.02  # as a share of the scenario's time
MOST_MARKET_ORDERS = 6
MOST_DRIFT = 200  # ticks


class Venue(Market):
    def __init__(self, scenario: Scenario, start_ns: int) -> None:
        self._scenario = scenario
        self._auction_ends_ns: dict[Instrument, int] = {}
        super().__init__(scenario, start_ns)
        self._running_activity = list(accumulate(activity(self._own_products)))

    def _act_weights(self) -> dict[Act, float]:
        weights, is_cash = super()._act_weights(), self.products[0].is_cash
        del weights[self.interrupt]
        weights |= {self._delete: 24, self._aggress: 5, self._request: 0.1, self._trade_off_book: 0.02}
        weights |= {self._fill_at_a_better_price: 0 if is_cash else 0.2, self._reverse: 0.002}
        weights |= {self._delete_all: 0.002, self._create: 0.02, self._drift: 0.05}
        share = (CASH_INTERRUPTIONS if is_cash else INTERRUPTIONS) / (self._scenario.rate * self._scenario.seconds)
        return weights | {self._interrupt_somewhere: sum(weights.values()) * min(share, 0.01)}

    def _open_books(self, before_ns: int) -> None:
        for product in self.products:
            for instrument in product.instruments:
                instrument.statistics = {PREVIOUS_CLOSE: instrument.ladder.middle}
        super()._open_books(before_ns)

    def _some_instrument(self) -> Instrument:
        draws = self._draws
        if self._auction_ends_ns and draws.share() < AUCTIONS_SHARE:
            instrument = draws.choice(list(self._auction_ends_ns))
            if instrument.state not in AUCTIONS:
                del self._auction_ends_ns[instrument]
            return instrument
        product, share = draws.weighted(self._own_products, self._running_activity), draws.share()
        if product.has_options:  # the near expiries are the busy ones
            return product.instruments[int(len(product.instruments) * share**3)]
        return product.instruments[0] if share < FRONT_MONTH_SHARE else draws.choice(product.instruments)

    def _is_time_to_resume(self, instrument: Instrument, time_ns: int) -> bool:
        return time_ns >= self._auction_ends_ns[instrument]

    def _interrupt_somewhere(self, transaction: Transaction, _: Instrument) -> None:
        """A busy instrument is no likelier to be interrupted than a quiet one."""
        transaction.product = self._draws.choice(self._own_products)
        self.interrupt(transaction, transaction.product.instruments[0])

    def interrupt(self, transaction: Transaction, instrument: Instrument) -> None:
        """The order that would have traded too far away rests in the auction's book."""
        if instrument.state != CONTINUOUS:
            return
        super().interrupt(transaction, instrument)
        self._auction_ends_ns[instrument] = transaction.time_ns + round(self._scenario.seconds * AUCTION_LENGTH * 10**9)
        instrument.is_open_auction = instrument.product.is_cash and instrument.product.id % 2 == 1
        side = self._draws.below(2)
        price = instrument.ladder[instrument.drift + (3 if side == BUY else -3)]
        self._rest(transaction, instrument, Order(side, price, self._quantity(), transaction.time_ns))

    def _add(self, transaction: Transaction, instrument: Instrument) -> None:
        takes_market_orders = instrument.state in AUCTIONS and instrument.product.is_cash
        if takes_market_orders and len(instrument.book.market_orders) < MOST_MARKET_ORDERS and not self._draws.below(8):
            order = Order(self._draws.below(2), None, self._quantity(), transaction.time_ns)
            self._rest(transaction, instrument, order)
        else:
            Market._add(self, transaction, instrument)

    def _drift(self, _: Transaction, instrument: Instrument) -> None:
        if not instrument.legs and not instrument.product.has_options:
            instrument.drift = max(-MOST_DRIFT, min(MOST_DRIFT, instrument.drift + self._draws.choice((-1, 1))))
