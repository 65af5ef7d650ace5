"""The entries of depth messages: those that turn one view into the next, and those that show one whole."""

from feedhandler.simulator.book import is_at_least

NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)
TRADE = 2
cdef tuple MARKET_ORDERS = ("b", "c")


def view_changes(old, new, int depth):
    cdef list entries = []
    cdef tuple old_sides = old.sides, new_sides = new.sides, old_implied = old.implied, new_implied = new.implied
    cdef int side
    for side in range(2):
        if old_sides[side] != new_sides[side]:
            add_level_changes(entries, side, old_sides[side], new_sides[side], depth)
        if old_implied[side] != new_implied[side]:
            action = NEW if new_implied[side] else DELETE
            entries.append(with_action(action, implied_entry(side, new_implied[side] or old_implied[side])))
    if old.auction != new.auction:
        before, after = auction_entries(old.auction), auction_entries(new.auction)
        entries += [with_action(DELETE, entry) for subject, entry in before.items() if subject not in after]
        entries += [with_action(NEW, entry) for subject, entry in after.items() if entry != before.get(subject)]
    return entries


cdef add_level_changes(list entries, int side, tuple old, tuple new, int depth):
    """From the best price down, as EMDI 9.3 has it."""
    cdef list levels = list(old)
    cdef tuple level
    cdef Py_ssize_t index, gone
    for index in range(len(new)):
        level, gone = new[index], 0
        if index < len(levels) and levels[index] is level:
            continue
        while index + gone < len(levels) and not is_at_least(side, level[0], levels[index + gone][0]):
            gone += 1
        if index == 0 and gone > 1:
            entries.append(with_action(DELETE_THRU, level_entry(side, gone, levels[gone - 1])))
            del levels[:gone]
        elif len(old) == len(new) == 1 and old[0][0] != level[0]:
            entries.append(with_action(OVERLAY, level_entry(side, 1, level)))
            return
        else:
            for _ in range(gone):
                entries.append(with_action(DELETE, level_entry(side, index + 1, levels.pop(index))))
        if index == len(levels) or levels[index][0] != level[0]:
            entries.append(with_action(NEW, level_entry(side, index + 1, level)))
            levels.insert(index, level)
            del levels[depth:]
        elif levels[index] != level:
            entries.append(with_action(CHANGE, level_entry(side, index + 1, level)))
    if len(levels) > len(new):
        action = DELETE if len(levels) == len(new) + 1 else DELETE_FROM
        entries.append(with_action(action, level_entry(side, len(new) + 1, levels[len(new)])))


def whole_view(view):
    cdef list entries = []
    for side in range(2):
        if view.implied[side]:
            entries.append(implied_entry(side, view.implied[side]))
        entries += [level_entry(side, number, level) for number, level in enumerate(view.sides[side], 1)]
    entries += auction_entries(view.auction).values()
    return entries or [{"MDEntryType": "J"}]


cdef dict auction_entries(auction):
    """By subject: a new entry overwrites the one before it on the same subject."""
    if auction is None:
        return {}
    entries = {"price": {"MDEntryType": "Q", "MDEntryPx": auction.price, "MDEntrySize": auction.quantity}}
    if auction.surplus:
        side, quantity = auction.surplus
        entries["surplus"] = {"MDEntryType": side, "MDEntrySize": quantity, "QuoteCondition": "Z"}
    for kind, quantity in zip(MARKET_ORDERS, auction.market_quantities):
        if quantity:
            entries[kind] = {"MDEntryType": kind, "MDEntrySize": quantity}
    return entries


cdef inline dict with_action(action, dict entry):
    entry["MDUpdateAction"] = action
    return entry


cdef inline dict implied_entry(int side, tuple quote):
    return {"MDEntryType": side, "MDEntryPx": quote[0], "MDEntrySize": quote[1]}


cdef inline dict level_entry(int side, Py_ssize_t number, tuple level):
    price, quantity, orders = level
    return {
        "MDEntryType": side,
        "MDPriceLevel": number,
        "MDEntryPx": price,
        "MDEntrySize": quantity,
        "NumberOfOrders": orders,
    }
