"""The entries of depth messages: those that turn one view into the next, and those that show one whole."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from feedhandler.simulator.book import BUY, SELL, Level, is_at_least
from feedhandler.simulator.model import View

Entry: TypeAlias = dict[str, Any]

NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)
TRADE = 2


def view_changes(old: View, new: View, depth: int) -> Iterator[Entry]:
    for side in (BUY, SELL):
        for action, number, level in level_changes(side, old.sides[side], new.sides[side], depth):
            yield {"MDUpdateAction": action, **_level(side, number, level)}
        if (quote := new.implied[side] or old.implied[side]) and new.implied[side] != old.implied[side]:
            action = NEW if new.implied[side] else DELETE
            yield {"MDUpdateAction": action, "MDEntryType": side, "MDEntryPx": quote[0], "MDEntrySize": quote[1]}
    if new.auction != old.auction:
        action, price = (DELETE, old.auction) if new.auction is None else (NEW, new.auction)
        yield {"MDUpdateAction": action, "MDEntryType": "Q", "MDEntryPx": price}


def level_changes(
    side: int, old: tuple[Level, ...], new: tuple[Level, ...], depth: int
) -> Iterator[tuple[int, int, Level]]:
    """(action, level number, level), from the best price down as EMDI 9.3 has it."""
    levels, wanted = list(old), {price for price, _, _ in new}
    for index, level in enumerate(new):
        gone = 0
        while index + gone < len(levels) and not is_at_least(side, level[0], levels[index + gone][0]):
            gone += 1
        if index == 0 and gone > 1:
            yield DELETE_THRU, gone, levels[gone - 1]
            del levels[:gone]
        elif len(old) == len(new) == 1 and old[0][0] not in wanted:
            yield OVERLAY, 1, level
            return
        else:
            for _ in range(gone):
                yield DELETE, index + 1, levels.pop(index)
        if index == len(levels) or levels[index][0] != level[0]:
            yield NEW, index + 1, level
            levels = [*levels[:index], level, *levels[index:]][:depth]
        elif levels[index] != level:
            yield CHANGE, index + 1, level
    if len(levels) > len(new):
        yield DELETE if len(levels) == len(new) + 1 else DELETE_FROM, len(new) + 1, levels[len(new)]


def whole_view(view: View) -> list[Entry]:
    entries = []
    for side in (BUY, SELL):
        if quote := view.implied[side]:
            entries.append({"MDEntryType": side, "MDEntryPx": quote[0], "MDEntrySize": quote[1]})
        entries += [_level(side, number, level) for number, level in enumerate(view.sides[side], 1)]
    if view.auction is not None:
        entries.append({"MDEntryType": "Q", "MDEntryPx": view.auction})
    return entries or [{"MDEntryType": "J"}]


def _level(side: int, number: int, level: Level) -> Entry:
    price, quantity, orders = level
    return {
        "MDEntryType": side,
        "MDPriceLevel": number,
        "MDEntryPx": price,
        "MDEntrySize": quantity,
        "NumberOfOrders": orders,
    }
