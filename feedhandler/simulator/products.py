"""The products of a scenario, their instruments, and how busy each is."""

from decimal import Decimal
from functools import cache

from feedhandler.simulator import model
from feedhandler.simulator.model import Instrument, Ladder, Product
from feedhandler.simulator.scenario import Scenario

# Tick and price, taken in turn by the products.
FUTURE_SCALES = (("0.5", "24310"), ("0.01", "128.37"), ("0.005", "97.815"), ("1", "4985"))
SHARE_SCALES = (("0.05", "241.35"), ("0.01", "52.18"), ("0.005", "27.615"), ("0.1", "612.4"))
OPTION_TICK = Decimal("0.01")
FIRST_PRODUCT = 101
FIRST_OPTION = 1 << 33
COMPLEX_ID_BASE = 1 << 56  # beyond what a float can hold, as real ones are
USUAL_ORDERS, USUAL_OPTION_ORDERS, USUAL_BUSY_ORDERS = 36, 4, 120  # in a book
BUSY_PRODUCTS = 4
OPTIONS_SHARE = 0.3  # of a profile's transactions

ladder_of = cache(Ladder)


def list_products(scenario: Scenario) -> list[Product]:
    chains = scenario.products - max(1, scenario.products // 4) if scenario.options else 0
    futures = scenario.products - chains
    products = [_empty_product(index, scenario) for index in range(scenario.products + bool(scenario.neighbour_rate))]
    for product in products[:futures]:
        _list_futures(product, scenario.instruments, scenario)
    first = FIRST_OPTION
    for product, size in zip(products[futures:], _chain_sizes(scenario.options, chains), strict=False):
        _list_options(product, first, size)
        first += size
    for product in products[scenario.products :]:
        _list_futures(product, 2, scenario)
    return products


def activity(products: list[Product]) -> list[float]:
    """A few products have most of the transactions, and the futures more than the options."""
    chains = sum(product.has_options for product in products)
    return _falling(len(products) - chains, 1.5, 1 - OPTIONS_SHARE) + _falling(chains, 1, OPTIONS_SHARE)


def add_complex_instrument(product: Product, bought: Instrument, sold: Instrument) -> Instrument:
    security_id = COMPLEX_ID_BASE + (product.id << 32) + len(product.instruments) - product.simple_count
    kind = model.STRATEGY if product.has_options else model.SPREAD
    ladder, state = ladder_of(bought.ladder.tick, bought.ladder.middle - sold.ladder.middle), product.phase.spread_state
    instrument = Instrument(security_id, product, ladder, state, sold.usual_orders, kind, (bought, sold))
    product.instruments.append(instrument)
    for leg in instrument.legs if kind == model.SPREAD else ():
        leg.spreads = (instrument, *leg.spreads)
    return instrument


def _empty_product(index: int, scenario: Scenario) -> Product:
    phase = model.START_OF_DAY if scenario.whole_day else model.TRADING
    return Product(FIRST_PRODUCT + index, index % scenario.senders + 1, phase, is_cash=scenario.profile == "xetra")


def _list_futures(product: Product, count: int, scenario: Scenario) -> None:
    """Or shares, which have no spreads."""
    index, scales = product.id - FIRST_PRODUCT, SHARE_SCALES if product.is_cash else FUTURE_SCALES
    tick, price = map(Decimal, scales[index % len(scales)])
    for month in range(count):
        orders = USUAL_BUSY_ORDERS if scenario.profile and index < BUSY_PRODUCTS and not month else USUAL_ORDERS
        _add_simple(product, product.id * 10_000 + month, ladder_of(tick, price + 3 * month * tick), orders)
    if count > 1 and not product.is_cash:
        add_complex_instrument(product, *product.instruments[:2])


def _list_options(product: Product, first_id: int, count: int) -> None:
    product.has_options = True
    for place in range(count):
        ladder = ladder_of(OPTION_TICK, (200 + 35 * (place % 40)) * OPTION_TICK)
        _add_simple(product, first_id + place, ladder, USUAL_OPTION_ORDERS)


def _add_simple(product: Product, security_id: int, ladder: Ladder, orders: int) -> None:
    state, place = product.phase.simple_state, product.simple_count
    product.instruments.append(Instrument(security_id, product, ladder, state, orders, place=place))
    product.simple_count += 1


def _chain_sizes(options: int, chains: int) -> list[int]:
    """Each chain has at least a call and a put."""
    rest = max(0, options - 2 * chains)
    sizes = [int(size) for size in _falling(chains, 0.7, rest)]
    return [2 + size + (rest - sum(sizes) if place == 0 else 0) for place, size in enumerate(sizes)]


def _falling(count: int, steepness: float, total: float) -> list[float]:
    """Zipf's law."""
    weights = [rank**-steepness for rank in range(1, count + 1)]
    scale = total / (sum(weights) or 1)
    return [weight * scale for weight in weights]
