"""Quotes a front month and a chain, and prints each decision. market_maker.cpp makes the same ones.

python examples/market_maker.py FDAX ODAX 24000 24500 XEUR
python examples/market_maker.py FDAX C102 100 110 day.pcap examples/market_maker.toml
"""

import sys

import feedhandler as fh

if len(sys.argv) not in (6, 7):
    sys.exit("usage: market_maker.py FUTURE OPTIONS LOW_STRIKE HIGH_STRIKE (NAME | CAPTURE CONFIG)")
future, options, low_strike, high_strike, source, *config = sys.argv[1:]
market = fh.Market()
instruments: list[int] = []
quotes: dict[int, tuple[int, int, int]] = {}  # bid, ask, and the bid's priority_ns
ahead: dict[int, int] = {}  # of the bid
doubted: set[int] = set()  # after a gap, until a later book shows that nothing of theirs was in it


def choose() -> None:
    pull_all("new_day")
    front = market.front(future)
    chosen = [front, *market.chain(options, f"{front.expiry:%Y-%m}", (low_strike, high_strike))] if front else []
    instruments[:] = [each.security_id for each in chosen]
    print("choose", *(f"[{each.name}]" for each in chosen), flush=True)


def requote(security_id: int) -> None:
    """Joins the best prices, and leans the ask a tick away."""
    book, definition = market.book(security_id), market.definitions.get(security_id)
    if not book or book.trading_state != "continuous" or security_id in doubted:
        return
    bid, ask = book.best_bid, book.best_ask
    line = bid and market.orders_at(security_id, "buy", bid.price)
    if not (bid and ask and line and definition and (tick := definition.tick_at(ask.price))):
        pull(security_id, "no_price")
        return
    prices, quote = (bid.price_e8, ask.price_e8 + int(tick * 10**8)), quotes.get(security_id)
    if not quote or quote[:2] != prices or not market.queue(security_id, "buy", quote[2]):
        # No order is sent, so the last one in line stands for ours. A real one's priority is in its acknowledgement.
        quotes[security_id], ahead[security_id] = (*prices, line[-1].priority_ns), -1
        print("quote", security_id, book.seq, *prices, flush=True)
    track(security_id)


def track(security_id: int) -> None:
    place = market.queue(security_id, "buy", quotes[security_id][2])
    if place and place.quantity_e4 != ahead[security_id]:
        ahead[security_id] = place.quantity_e4
        print("queue", security_id, place.seq, place.quantity_e4, place.orders, flush=True)


def pull(security_id: int, reason: str) -> None:
    if quotes.pop(security_id, None):
        print("pull", security_id, reason, flush=True)


def pull_all(reason: str) -> None:
    for security_id in instruments:
        pull(security_id, reason)


wanted = {"products": [future, options], "orders": True, "timer_ms": 250}
with fh.open_capture(source, config=config[0], **wanted) if config else fh.attach(source, wait=30, **wanted) as stream:
    for event in stream:
        market.apply(event)
        match event:
            case fh.ReferenceReady():
                choose()
            case fh.Timer():
                for each in instruments:
                    requote(each)
            case fh.Book(security_id=security_id):
                doubted.discard(security_id)
                if event.trading_state != "continuous":
                    pull(security_id, event.trading_state or "unknown")
                elif security_id in quotes:
                    track(security_id)
            case fh.BookStale() | fh.InstrumentRetired():
                pull(event.security_id, "stale")
            case fh.Gap(role="incremental"):
                doubted.update(instruments)
                pull_all("gap")
            case fh.Reset(reason="ended"):
                break
            case fh.Reset():
                pull_all("reset")
pull_all("end")
