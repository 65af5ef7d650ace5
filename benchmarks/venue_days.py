"""A random market by order, written as each venue's files. The columns are typed out from the guides' tables."""

import json
import random
from bisect import insort
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TextIO

ISIN, DEPTH = "FR0000000001", 10
START_US = 10 * 3600 * 10**6  # local time
BUY, SELL = 1, 2

Level = tuple[int, int, int]  # cents, quantity and orders


class Change(NamedTuple):
    time_us: int
    kind: str  # add, cancel or fill
    key: int
    side: int
    cents: int
    quantity: int
    left: int  # after it
    levels: tuple[list[Level], list[Level]]  # the best bids and asks afterwards
    level: Level  # that of its price


@dataclass
class Market:
    count: int
    seed: int = 1
    volume: int = 0
    trades: int = 0
    levels: tuple[list[Level], list[Level]] = field(default_factory=lambda: ([], []))

    def __iter__(self) -> Iterator[Change]:
        """Each change has a millisecond of its own, as long as the day has room."""
        draw, step_us = random.Random(self.seed), 1000 * max(1, min(1000, 6 * 3600 * 1000 // self.count))
        queues: dict[int, dict[int, int]] = {}
        prices: dict[int, list[int]] = {BUY: [], SELL: []}
        sizes, resting, middle = Counter[int](), list[tuple[int, int, int]](), 10_000
        self.volume = self.trades = 0
        for number in range(1, self.count + 1):
            side, chance = draw.choice((BUY, SELL)), draw.random()
            while resting and resting[-1][0] not in queues.get(resting[-1][2], ()):
                resting.pop()
            if chance < 0.06 and prices[side]:
                cents = prices[side][-1 if side == BUY else 0]
                key, size = next(iter(queues[cents].items()))
                kind, quantity, middle = "fill", min(size, draw.randint(1, 400)), cents
                self.volume, self.trades = self.volume + quantity, self.trades + 1
            elif resting and chance < (0.5 if len(resting) < 2000 else 0.7):
                key, side, cents = resting.pop()
                kind, size = "cancel", queues[cents][key]
                quantity = size
            else:
                distance = int(draw.expovariate(0.2))
                best = prices[3 - side][0 if side == BUY else -1] if prices[3 - side] else middle
                cents = max(1, min(middle, best - 1) - distance) if side == BUY else max(middle, best + 1) + distance
                kind, key, size, quantity = "add", number, 0, draw.randint(1, 400)
                resting.insert(max(0, len(resting) - draw.randint(0, 50)), (key, side, cents))
                if cents not in queues:
                    insort(prices[side], cents)
            left = quantity if kind == "add" else size - quantity
            queues.setdefault(cents, {})[key] = left
            sizes[cents] += left - size
            if not left:
                del queues[cents][key]
            level = cents, sizes[cents], len(queues[cents])
            if not queues[cents]:
                del queues[cents]
                prices[side].remove(cents)
            best_prices = prices[BUY][: -DEPTH - 1 : -1], prices[SELL][:DEPTH]
            bids, asks = ([(each, sizes[each], len(queues[each])) for each in best] for best in best_prices)
            self.levels = bids, asks
            yield Change(START_US + number * step_us, kind, key, side, cents, quantity, left, self.levels, level)


Open = Callable[[str], TextIO]


def write(venue: str, market: Market, folder: Path) -> int:
    """Returns the number of rows."""
    folder.mkdir(parents=True)
    with ExitStack() as stack:
        WRITERS[venue](market, lambda name: stack.enter_context((folder / name).open("w")))
    return sum(path.read_bytes().count(b"\n") for path in folder.iterdir())


def _price(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02}"


def _clock(time_us: int, decimals: int = 0) -> str:
    seconds = time_us // 10**6
    fraction = f".{time_us % 10**6:06}"[: decimals + 1] if decimals else ""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def _cboe(market: Market, open_file: Open, is_early: bool = False) -> None:
    file = open_file(f"CHIX_{20150602 if is_early else 20200602}_ABCp.csv")
    clear, status, add, cancel, execute = "sHAXE" if is_early else "haKFN"
    unit = 1000 if is_early else 1
    file.write(f"1,{START_US // unit},{clear},ABCp\n2,{START_US // unit},{status},ABCp,T,0\n")
    for seq, (time_us, kind, key, side, cents, quantity, *_) in enumerate(market, 3):
        start = f"{seq},{time_us // unit}"
        if kind == "add":
            file.write(f"{start},{add},4K{key:010},{' BS'[side]},{quantity},ABCp,{_price(cents)},Y\n")
        elif kind == "cancel":
            file.write(f"{start},{cancel},4K{key:010},{quantity}\n")
        else:
            file.write(f"{start},{execute},4K{key:010},{quantity},E{seq:011},12--\n")


def _lse(market: Market, open_file: Open) -> None:
    file, _ = open_file("ExecutionReport_20200602_133215.csv"), open_file("TradeReport_20200602_133215.csv")
    for seq, (time_us, kind, key, side, cents, quantity, left, *_) in enumerate(market, 1):
        action = {"add": "N", "cancel": "D", "fill": "P" if left else "M"}[kind]
        trade = f"x{seq},T{seq:09},{_price(cents)},{quantity}" if kind == "fill" else ",,,"
        order = f"{' BS'[side]},0a{key:010},,LO,{_price(cents)},{left}"
        file.write(f"{action},20200602 {_clock(time_us, 6)},{seq},133215,{order},{trade},,\n")


def _early_lse(market: Market, open_file: Open) -> None:
    kinds = "OrderDetail", "OrderHistory", "TradeReport"
    details, history, reports = (open_file(f"{kind}_20160602_133215.csv") for kind in kinds)
    for seq, (time_us, kind, key, side, cents, quantity, left, *_) in enumerate(market, 1):
        time, second = f"02062016,{_clock(time_us, 3)}", f"02062016,{_clock(time_us)}"
        if kind == "add":
            details.write(f"0a{key},133215,FE10,,{' BS'[side]},LO,{_price(cents)},{quantity},N,A,{time},{seq},N\n")
        elif kind == "cancel":
            history.write(f"0a{key},D,,0,,133215,0,{' BS'[side]},LO,{seq},{time}\n")
        else:
            fill = f"{'P' if left else 'M'},x{seq},{quantity},T{seq}"
            history.write(f"0a{key},{fill},133215,{left},{' BS'[side]},LO,{seq},{time}\n")
            reports.write(f"{seq},133215,T{seq},{_price(cents)},{quantity},{second},E,AT,N,N,N,{second},N,N\n")


def _turquoise(market: Market, open_file: Open) -> None:
    kinds = "LitOrders", "LitTrades", "PlatoTrades", "LitAuctionTrades"
    orders, trades, _, _ = (open_file(f"TGHL_{kind}_20200602_ABCp.csv") for kind in kinds)
    for seq, (time_us, kind, key, side, cents, quantity, left, *_) in enumerate(market, 1):
        start, share = f"1,20200602 {_clock(time_us, 6)},{seq}", f"ABCp,{ISIN},EUR,TRQX"
        action = {"add": "Insert", "cancel": "Cancel", "fill": "Fill"}[kind]
        rest = f"{' BS'[side]},TGHL,{_price(cents)}"
        fill = f"T{seq},{quantity}" if kind == "fill" else ","
        orders.write(f"{start},0a{key},{share},{action},I,{rest},{left},Limit,{fill}\n")
        if kind == "fill":
            trades.write(f"{start},{share},Fill,I,{rest},{quantity},T{seq},0a{key},Continuous\n")


def _optiq(market: Market, open_file: Open) -> None:
    kinds = "OrderUpdate", "MarketUpdate", "FullTradeInformation", "Statistics", "MarketStatusChange", "PriceUpdate"
    orders, levels, trades, statistics, states, _ = (open_file(f"{kind}_20200602_{ISIN}.csv") for kind in kinds)
    midnight_us = (1_591_056_000 - 2 * 3600) * 10**6
    states.write(f"1,MarketStatusChange,0,1,[1,{{0,7,{(midnight_us + START_US) * 1000},5,0,0,2,4,,,1,1,,}}]\n")
    for number, (time_us, kind, key, side, cents, quantity, left, _, level) in enumerate(market, 1):
        seq, time_ns, priority, price = 4 * number, (midnight_us + time_us) * 1000, 10**18 + key, _price(cents)
        action = f"1,{priority}," if kind == "add" else f"4,{priority}," if left else f"2,,{priority}"
        orders.write(f"{seq},OrderUpdate,0,1,{time_ns},[1,{{7,{action},2,{price},{side},{left},}}]\n")
        levels.write(f"{seq + 1},MarketUpdate,0,1,{time_ns},[1,{{{4 + side},7,{level[2]},{price},{level[1]}}}]\n")
        if kind == "fill":
            trade = f"7,,,1,ISIN,{ISIN},{7:010}001{number:010},{price},{quantity},MONE,EUR,,,,EUR,-,1,2{',-' * 12}"
            flags = f"[1,{{0,0,{2 - side},{side - 1},0,0,0,0}}]"
            trades.write(f"{seq + 2},FullTradeInformation,0,1,{time_ns},{trade},{flags},,,,,,0,,,,XPAR,,,,\n")
            totals = f"{{16,{market.trades}}},{{17,{price}}},{{23,{market.volume}}}"
            statistics.write(f"{seq + 3},Statistics,0,7,[3,{totals}]\n")


def _amf(market: Market, open_file: Open) -> None:
    kinds = "VHOX", "VHD", "VHOXhistory", "VHE"
    orders, trades, _, _ = (open_file(f"{kind}_{ISIN}_20150602.csv") for kind in kinds)

    def moment(time_us: int) -> str:
        return f"20150602,{_clock(time_us)},{time_us % 10**6}"

    def write_order(key: int, added: Change, release: str, state: str, filled: int) -> None:
        times = f"{moment(added.time_us)},{release},{moment(added.time_us)},,,,20150602,00:00:00,{key},0,,,"
        terms = f"{' BS'[added.side]},2,,0,20150602,23:59:59,{_price(added.cents)},0,0,0,{added.quantity},0,0"
        end = f"{filled},0,A,1,0,{added.quantity - filled},20150603,00:00:00,NON"
        orders.write(f",{ISIN},20150602,00:00:00,1,{key},{times},{state},EUR,{terms},{end}\n")

    resting: dict[int, tuple[Change, int]] = {}
    for number, change in enumerate(market, 1):
        time_us, kind, key, side, cents, quantity, left, *_ = change
        added, filled = resting.get(key, (change, 0))
        resting[key] = added, filled + quantity * (kind == "fill")
        if kind == "fill":  # its aggressor starts a moment before
            write_order(number, change._replace(time_us=time_us - 5, side=3 - side), moment(time_us), "2", quantity)
            ids = f"{key},{number}" if side == BUY else f"{number},{key}"
            end = f"{ISIN},02,{ids},1,1,025,{quantity},{market.trades:010},1,{' VA'[side]},,,NON,NON"
            trades.write(f",0,{_price(cents)},,,,,,,{moment(time_us)},EUR,16,{ids},,1,0,{end}\n")
        if not left:
            write_order(key, added, moment(time_us), "2" if kind == "fill" else "4", resting.pop(key)[1])
    for key, (added, filled) in resting.items():
        write_order(key, added, "20150603,23:59:59,0", "C", filled)


def _level_updates(market: Market) -> Iterator[tuple[Change, list[tuple[int, int, int, Level]]]]:
    """Action, type, level and content. As in the guides, what an insertion pushes out is not deleted."""
    before: tuple[list[Level], list[Level]] = [], []
    for change in market:
        old, new, kind = before[change.side - 1], change.levels[change.side - 1], 3 - change.side
        old_prices, new_prices = ([level[0] for level in levels] for levels in (old, new))
        updates = []
        if change.cents in new_prices:
            number = new_prices.index(change.cents) + 1
            updates.append((2 if change.cents in old_prices else 1, kind, number, change.level))
        elif change.cents in old_prices:
            updates.append((3, kind, old_prices.index(change.cents) + 1, (0, 0, 0)))
            updates += [(1, kind, DEPTH, level) for level in new[DEPTH - 1 :]]
        before = change.levels
        if updates:
            yield change, updates


def _sequence(entries: list[str]) -> str:
    return f"[{len(entries)},{''.join(f'[{{{entry}}}]' for entry in entries)}]" if entries else "[]"


def _all_levels(change: Change) -> Iterator[tuple[int, int, Level]]:
    return ((2 - side, number, level) for side in (0, 1) for number, level in enumerate(change.levels[side], 1))


def _xetra(market: Market, open_file: Open) -> None:
    snapshots, deltas, trades = (open_file(f"{kind}_504_20150602.csv") for kind in ("IMSI", "IMDI", "ATP"))
    listing = _sequence([f"504,{ISIN},ABC,ABC AG,1,1,EUR,EQU"])
    open_file("IRD_20150602.csv").write(f"1,1,XETR,DAX1,{_sequence([f'A,2,224.0.0.1,1,{DEPTH},2'])},{listing}\n")
    snapshots.write(f"{START_US},7,504,0,26,[],[],{{}},[]\n")
    for seq, (change, updates) in enumerate(_level_updates(market), 1):
        start, total = f"{change.time_us},7,504,{seq}", "[]"
        entries = [f"{kind},{_price(p)},{q},{n},{number},{action}" for action, kind, number, (p, q, n) in updates]
        if change.kind == "fill":
            trade = f"{_price(change.cents)},{change.quantity},{change.time_us}"
            trades.write(f"{change.time_us},7,504,{market.trades},C,4,{trade},{seq},4\n")
            total = _sequence([f"4,,{market.volume},{market.trades},{_sequence([f'4,C,{trade},4,{seq}'])}"])
        deltas.write(f"{start},26,,,{total},{_sequence(entries)},{{}},[]\n")
        if seq % 500 == 0:
            entries = [f"{kind},{_price(p)},{q},{n},{number}" for kind, number, (p, q, n) in _all_levels(change)]
            snapshots.write(f"{start},26,[],{_sequence(entries)},{{}},[]\n")


def _eurex(market: Market, open_file: Open) -> None:
    snapshots, deltas, trades = (open_file(f"{kind}_FABC_20120605.csv") for kind in ("OBSI", "OBDI", "TI"))
    open_file("SLRI_FABC_20120605.csv").write(f"1,1,1,1,4711,FABC,F,201206,20120615,0,0,0,1,25,{DEPTH},,,,,,1\n")
    snapshots.write(f"{START_US},7,[1,[{{0}}]],{{4711}},{{}},,,0,T,[]\n")
    for seq, (change, updates) in enumerate(_level_updates(market), 1):
        entries = [f"{action},{kind},{number},{_price(p)},{q},1,{n}" for action, kind, number, (p, q, n) in updates]
        if change.kind == "fill":
            trade = f"{' SB'[change.side]},{_price(change.cents)},{change.quantity},{market.volume}"
            start = f"{change.time_us // 1000},7,{{4711}},{{}},1,{change.time_us},{change.time_us}"
            trades.write(f"{start},4, ,4,N,{trade},1,1,{seq},{market.trades},[]\n")
        deltas.write(f"{change.time_us},7,{seq},,,{market.trades},{{4711}},{{}},1,,,,,{_sequence(entries)}\n")
        if seq % 500 == 0:
            entries = [f"{kind},{number},{_price(p)},{q},1,{n}" for kind, number, (p, q, n) in _all_levels(change)]
            start = f"{change.time_us},7,[1,[{{{seq}}}]],{{4711}},{{}}"
            snapshots.write(f"{start},,,{market.volume},T,{_sequence(entries)}\n")


def _a7(market: Market, open_file: Open) -> None:
    file, midnight_us = open_file("XEUR_20200602_688_4711_detailed.json"), (1_591_056_000 - 2 * 3600) * 10**6

    def transaction(time_ns: int, template: int, seq: int, fields: dict[str, object]) -> str:
        header = {"MessageHeader": {"BodyLen": 32, "TemplateID": 13005, "MsgSeqNum": 2**32 - 1}, "ApplSeqNum": seq}
        header |= {"MarketSegmentID": 688, "CompletionIndicator": 1, "TransactTime": str(time_ns)}
        message = {"MessageHeader": {"BodyLen": 56, "TemplateID": template, "MsgSeqNum": seq}, "SecurityID": "4711"}
        return f"[{json.dumps(header)},\n{json.dumps(message | fields)}]"

    start_ns = (midnight_us + START_US) * 1000
    state = {"SecurityStatus": 1, "SecurityTradingStatus": 203, "TransactTime": str(start_ns)}
    file.write(f'[{{"Transactions": [{transaction(start_ns, 13301, 27, state)}')
    priorities: dict[int, int] = {}
    for seq, (time_us, kind, key, side, cents, quantity, left, *_) in enumerate(market, 10):
        time_ns = (midnight_us + time_us) * 1000
        priority = priorities.setdefault(key, time_ns) if left else priorities.pop(key)
        order = {"TrdRegTSTimePriority": str(priority), "Side": side, "Price": str(cents * 10**6)}
        if kind == "fill":
            fields = order | {"TrdMatchID": seq, "LastQty": str(quantity * 10**4), "LastPx": order["Price"]}
        else:
            fields = {"TransactTime": str(time_ns), "OrderDetails": order | {"DisplayQty": str(quantity * 10**4)}}
        template = {"add": 13100, "cancel": 13102, "fill": 13105 if left else 13104}[kind]
        file.write(f",\n{transaction(time_ns, template, 3 * seq, fields)}")
    file.write("]}]\n")


WRITERS: dict[str, Callable[[Market, Open], None]] = {
    "Euronext to 2017": _amf,
    "Optiq": _optiq,
    "Cboe to 2019": lambda market, open_file: _cboe(market, open_file, is_early=True),
    "Cboe": _cboe,
    "LSE to 2017": _early_lse,
    "LSE": _lse,
    "Turquoise": _turquoise,
    "Xetra EnBS": _xetra,
    "Eurex EnBS": _eurex,
    "A7": _a7,
}
