"""Quotes one lot at the best bid and ask in hftbacktest, on the orders of a DBN export.

feedhandler export day.pcap --config eobi.toml --format dbn --compress --out day
python examples/backtest_hftbacktest.py day "FDAX 2026-09-18"
"""

import sys
from itertools import count
from math import isnan
from pathlib import Path

import databento
from hftbacktest import BUY, GTX, LIMIT, SELL, BacktestAsset, HashMapMarketDepthBacktest
from hftbacktest.data.utils.databento import convert

STEP_NS, LATENCY_NS = 10_000_000, 50_000

folder, symbol = Path(sys.argv[1]), sys.argv[2]
terms = databento.read_dbn(folder / "instruments.dbn.zst").to_df().query("raw_symbol == @symbol").iloc[0]
data = convert(str(folder / "orders.dbn.zst"), symbol)
asset = BacktestAsset().data([data]).linear_asset(terms.unit_of_measure_qty).tick_size(terms.min_price_increment)
asset = (
    asset.lot_size(1).constant_order_latency(LATENCY_NS, LATENCY_NS).l3_fifo_queue_model().no_partial_fill_exchange()
)
backtest, ids, quotes = HashMapMarketDepthBacktest([asset]), count(1), {BUY: 0, SELL: 0}

while backtest.elapse(STEP_NS) == 0:
    backtest.clear_inactive_orders(0)
    depth = backtest.depth(0)
    for side, submit, price in (
        (BUY, backtest.submit_buy_order, depth.best_bid),
        (SELL, backtest.submit_sell_order, depth.best_ask),
    ):
        if not isnan(price) and backtest.orders(0).get(quotes[side]) is None:
            quotes[side] = next(ids)
            submit(0, quotes[side], price, 1, GTX, LIMIT, False)

depth = backtest.depth(0)
print(f"{backtest.state_values(0).num_trades} fills, bid {depth.best_bid}, ask {depth.best_ask}")
