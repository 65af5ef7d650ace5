"""What the simulated exchange lists on a day: symbols, expiries and groups, as the fields of RDI's messages."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from feedhandler.base.address import Address
from feedhandler.config.file import Channel
from feedhandler.simulator.model import Instrument, Product
from feedhandler.simulator.products import FIRST_PRODUCT
from feedhandler.simulator.publisher import Message
from feedhandler.simulator.scenario import Scenario

SYMBOLS = ("FDAX", "FGBL", "FEU3", "FESX")  # in the order of the market's price scales
# Feed, whether it is the snapshot channel, and depth. The place in this table is part of the group's address.
CHANNELS = (("emdi", False, 10), ("emdi", True, 10), ("mdi", False, 5), ("eobi", False, 10), ("eobi", True, 10))
FIRST_IDLE_PRODUCT = 10_001
FIRST_IDLE_OPTION = 1 << 32
FRIDAY = 4


def groups_of_day(like: Address, day: date, feeds: Iterable[str], is_idle: bool = False) -> list[Channel]:
    """In the same /16 and on the same port as `like`, and other ones each day."""

    def address(service: int, place: int) -> Address:
        own = 100 + 2 * is_idle + service, day.toordinal() % 25 * 10 + place
        return Address(like.packed_host[:2] + bytes(own), like.port)

    return [
        Channel(feed, is_snapshot, (address(0, place), address(1, place)), depth)
        for place, (feed, is_snapshot, depth) in enumerate(CHANNELS, 1)
        if feed in feeds
    ]


class Listings:
    def __init__(self, scenario: Scenario, day: date, channels: list[Channel], idle_channels: list[Channel]) -> None:
        self.scenario, self.day, self.channels, self.idle_channels = scenario, day, channels, idle_channels
        self.market = "XETR" if scenario.profile == "xetra" else "XEUR"

    def messages(self, products: list[Product]) -> Iterator[Message]:
        """Each product, followed by its instruments."""
        for product in products:
            yield self._product(product.id, _symbol(product), product.partition, self.channels)
            yield from map(self.instrument, product.instruments)
        count, options = self.scenario.idle_products, self.scenario.idle_options
        for index in range(count):
            product_id, symbol = FIRST_IDLE_PRODUCT + index, f"O{index:03}"
            yield self._product(product_id, symbol, self.scenario.senders + 1, self.idle_channels)
            for place, number in enumerate(range(options * index // count, options * (index + 1) // count)):
                yield self._option(product_id, FIRST_IDLE_OPTION + number, place)

    def instrument(self, instrument: Instrument) -> Message:
        """As in release 15.0, only an incremental has legs."""
        product = instrument.product
        fields = _instrument(product.id, instrument.security_id, instrument.ladder.tick)
        if product.has_options and not instrument.legs:
            return self._option(product.id, instrument.security_id, instrument.place)
        if product.is_cash and not instrument.legs:
            return "InstrumentSnapshot", fields | {"SecurityType": "CS", "CFICode": "ESVUFR"}
        if not instrument.legs:
            fields |= self._expiry(3 * instrument.place) | {"PriorSettlPrice": instrument.ladder.middle}
            return "InstrumentSnapshot", fields | {"SecurityType": "FUT", "CFICode": "FFICSX"}
        legs = [
            {"LegSymbol": product.id, "LegSecurityID": leg.security_id, "LegSide": side, "LegRatioQty": 1}
            for side, leg in enumerate(instrument.legs, 1)
        ]
        fields |= {"SecurityType": "MLEG", "CFICode": "FMMXXX", "ProductComplex": instrument.kind}
        return "InstrumentIncremental", fields | {"SecurityUpdateAction": "A", "InstrmtLegGrp": legs}

    def _option(self, product: int, security_id: int, place: int) -> Message:
        strike, is_call = 100 + 5 * (place // 2 % 20), place % 2
        fields = _instrument(product, security_id, Decimal("0.01")) | self._expiry(place // 40)
        fields |= {"SecurityType": "OPT", "CFICode": "OCASPS" if is_call else "OPASPS", "ContractMultiplier": 100}
        return "InstrumentSnapshot", fields | {"StrikePrice": strike, "PutOrCall": is_call, "OptAttribute": 0}

    def _expiry(self, months_on: int) -> dict[str, Any]:
        """A third Friday, counted from the end of the quarter that the next month is in."""
        year, month = divmod(self.day.year * 12 + self.day.month // 3 * 3 + 2 + months_on, 12)
        middle = date(year, month + 1, 15)
        expiry = _number(middle + timedelta((FRIDAY - middle.weekday()) % 7))
        return {"MaturityDate": expiry, "Events": [{"EventType": 7, "EventDate": expiry}]}

    def _product(self, product: int, symbol: str, partition: int, channels: list[Channel]) -> Message:
        fields = {"MarketID": self.market, "MarketSegmentID": product, "MarketSegment": symbol}
        fields |= {"PartitionID": partition}
        fields |= {"EffectiveBusinessDate": _number(self.day), "MarketSegmentStatus": 1, "Currency": "EUR"}
        fields |= {"MarketSegmentDesc": f"SIMULATED {symbol}", "Feeds": list(map(self._feed, channels))}
        return "ProductSnapshot", fields

    def _feed(self, channel: Channel) -> dict[str, Any]:
        is_netted, is_by_order = channel.feed == "mdi", channel.feed == "eobi"
        fields = {
            "MDFeedType": "L" if is_netted else "HS" if channel.is_snapshot else "HI",
            "MDBookType": 3 if is_by_order else 2,
            "MarketDepth": None if is_by_order else channel.depth,
            "MDRecoveryTimeInterval": round(self.scenario.cycle_ms) if is_netted or channel.is_snapshot else None,
        }
        for service, address in zip(("Primary", "Secondary"), channel.addresses, strict=True):
            if address:
                fields |= {f"{service}ServiceLocationID": address.host, f"{service}ServiceLocationSubID": address.port}
        return fields


def _symbol(product: Product) -> str:
    if product.has_options or product.is_cash:
        return f"{'C' if product.has_options else 'S'}{product.id}"  # a chain, or a share
    index = product.id - FIRST_PRODUCT
    return SYMBOLS[index] if index < len(SYMBOLS) else f"F{product.id}"


def _instrument(product: int, security_id: int, tick: Decimal) -> dict[str, Any]:
    other_ids = {"M": str(security_id % 10**9), "4": f"XX{security_id % 10**10:010}"}
    return {
        "SecurityID": security_id,
        "SecurityAlt": [{"SecurityAltID": text, "SecurityAltIDSource": source} for source, text in other_ids.items()],
        "SecurityStatus": 1,
        "ProductComplex": 1,
        "MinPriceIncrement": tick,
        "MinPriceIncrementAmount": tick * 25,
        "MarketSegmentGrp": [{"MarketSegmentID": product}],
    }


def _number(day: date) -> int:
    return day.year * 10_000 + day.month * 100 + day.day
