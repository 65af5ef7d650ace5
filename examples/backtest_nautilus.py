"""Quotes one lot at the best bid and ask in NautilusTrader, on the orders of a DBN export.

feedhandler export day.pcap --config eobi.toml --format dbn --compress --out day
python examples/backtest_nautilus.py day "FDAX 2026-09-18"
"""

import sys
from pathlib import Path

from nautilus_trader.adapters.databento import DatabentoDataLoader
from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
from nautilus_trader.config import LoggingConfig
from nautilus_trader.model import Money, OrderBookDeltas
from nautilus_trader.model.enums import AccountType, BookType, OmsType, OrderSide
from nautilus_trader.trading import Strategy

folder, symbol = Path(sys.argv[1]), sys.argv[2]
loader = DatabentoDataLoader()
instrument = next(each for each in loader.from_dbn_file(folder / "instruments.dbn.zst") if each.symbol.value == symbol)
data = loader.from_dbn_file(folder / "orders.dbn.zst", price_precision=instrument.price_precision, include_trades=True)


class Quoter(Strategy):
    def on_start(self) -> None:
        self.subscribe_order_book_deltas(instrument.id, BookType.L3_MBO)

    def on_order_book_deltas(self, _: OrderBookDeltas) -> None:
        book = self.cache.order_book(instrument.id)
        for side, price in (OrderSide.BUY, book.best_bid_price()), (OrderSide.SELL, book.best_ask_price()):
            if price is not None and not self.cache.orders_open(side=side) + self.cache.orders_inflight(side=side):
                self.submit_order(self.order_factory.limit(instrument.id, side, instrument.make_qty(1), price))


engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(log_level="ERROR")))
cash = [Money(10_000_000, instrument.quote_currency)]
engine.add_venue(instrument.venue, OmsType.NETTING, AccountType.MARGIN, cash, book_type=BookType.L3_MBO)
engine.add_instrument(instrument)
engine.add_data([each for each in data if each.instrument_id == instrument.id])
engine.add_strategy(Quoter())
engine.run()
book = engine.cache.order_book(instrument.id)
print(f"{len(engine.trader.generate_fills_report())} fills, bid {book.best_bid_price()}, ask {book.best_ask_price()}")
