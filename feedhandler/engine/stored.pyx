"""The members of the engine's structs that a recording stores, under the names that it stores them by.

These names are a format. A member that a recording lacks keeps its initial value, and one that is no longer here is
ignored. What is not here is built again: pointers, digests, an order book's stores, and the audit's marks.
"""

from feedhandler.engine.model cimport Book, Channel, Extras, Message, Part, Product, Source, Step
from feedhandler.engine.orders cimport OrderBook

cdef extern from *:
    """
    typedef struct { size_t address, size; } Place;
    #define place(member) ((Place){(size_t)&(member), sizeof(member)})
    """
    ctypedef struct Place:
        size_t address
        size_t size
    Place place(...)

# Any struct, only to measure where its members lie.
cdef union Sample:
    Channel channel
    Source source
    Message message
    Part part
    Step step
    Book book
    Extras extras
    OrderBook orders
    Product product

cdef Sample at


cdef dict spans(dict places):
    return {name: (each["address"] - <size_t>&at, each["size"]) for name, each in places.items()}


MEMBERS = {  # by struct and name: offset and size
    "channel": spans({
        "index": place(at.channel.index), "depth": place(at.channel.depth),
        "takes_all_products": place(at.channel.takes_all_products), "heard_ns": place(at.channel.heard_ns),
        "deadline_ns": place(at.channel.deadline_ns), "count_at_ns": place(at.channel.count_at_ns),
        "complaints_since_ns": place(at.channel.complaints_since_ns), "complaints": place(at.channel.complaints),
        "volume_reading": place(at.channel.volume_reading),
    }),
    "source": spans({
        "serial": place(at.source.serial), "sender": place(at.source.sender), "partition": place(at.source.partition),
        "highest": place(at.source.highest), "first_missing": place(at.source.first_missing),
        "last_lost": place(at.source.last_lost), "whole_to": place(at.source.whole_to),
        "first_seq": place(at.source.first_seq), "first_sent_ns": place(at.source.first_sent_ns),
        "first_heard_ns": place(at.source.first_heard_ns), "newest_sent_ns": place(at.source.newest_sent_ns),
        "earlier_sent_ns": place(at.source.earlier_sent_ns), "heard_ns": place(at.source.heard_ns),
        "straggling_since_ns": place(at.source.straggling_since_ns), "went_back_ns": place(at.source.went_back_ns),
        "outage_end_ns": place(at.source.outage_end_ns), "cycle_since_ns": place(at.source.cycle_since_ns),
        "start_reported": place(at.source.start_reported), "unowned_count": place(at.source.unowned_count),
        "unowned": place(at.source.unowned), "service_highest": place(at.source.service_highest),
        "counted_to": place(at.source.counted_to), "due_to": place(at.source.due_to), "sizes": place(at.source.sizes),
        "times_ns": place(at.source.times_ns),
    }),
    "message": spans({
        "seq": place(at.message.seq), "sent_ns": place(at.message.sent_ns),
        "received_ns": place(at.message.received_ns), "size": place(at.message.size),
        "product": place(at.message.product), "serial": place(at.message.serial), "sender": place(at.message.sender),
        "packet_seq": place(at.message.packet_seq), "role": place(at.message.role),
        "ends_unit": place(at.message.ends_unit),
    }),
    "part": spans({
        "size_so_far": place(at.part.size_so_far), "is_unbroken": place(at.part.is_unbroken),
    }),
    "step": spans({
        "security_id": place(at.step.security_id), "time_ns": place(at.step.time_ns), "price": place(at.step.price),
        "quantity": place(at.step.quantity), "match_id": place(at.step.match_id),
        "aggressor_side": place(at.step.aggressor_side), "conditions": place(at.step.conditions),
        "algorithmic": place(at.step.algorithmic), "aggressor_time_ns": place(at.step.aggressor_time_ns),
        "request_time_ns": place(at.step.request_time_ns), "seq": place(at.step.seq),
        "is_summary": place(at.step.is_summary), "fills": place(at.step.fills),
    }),
    "book": spans({
        "top.counts": place(at.book.top.counts), "top.trading_state": place(at.book.top.trading_state),
        "top.imbalance_side": place(at.book.top.imbalance_side), "top.orders_hidden": place(at.book.top.orders_hidden),
        "top.volume": place(at.book.top.volume), "top.implied": place(at.book.top.implied),
        "top.auction.price": place(at.book.top.auction.price),
        "top.auction.quantity": place(at.book.top.auction.quantity),
        "top.imbalance_quantity": place(at.book.top.imbalance_quantity),
        "top.market_quantities": place(at.book.top.market_quantities),
        "exchange_time_ns": place(at.book.exchange_time_ns), "changed_seq": place(at.book.changed_seq),
        "snapshot_seq": place(at.book.snapshot_seq), "knowledge": place(at.book.knowledge),
        "is_open": place(at.book.is_open), "has_news": place(at.book.has_news), "is_good": place(at.book.is_good),
        "is_awaited": place(at.book.is_awaited), "has_summary_news": place(at.book.has_summary_news),
        "oldest_usable_seq": place(at.book.oldest_usable_seq), "instrument_type": place(at.book.instrument_type),
        "excepted_ns": place(at.book.excepted_ns), "excepted_state": place(at.book.excepted_state),
        "listed_at": place(at.book.listed_at), "cycle_at": place(at.book.cycle_at),
        "cycle_seq": place(at.book.cycle_seq),
    }),
    "extras": spans({
        "standing.codes": place(at.extras.standing.codes), "standing.limits": place(at.extras.standing.limits),
        "prices": place(at.extras.prices), "totals": place(at.extras.totals),
        "summed_volume": place(at.extras.summed_volume), "market_orders_ns": place(at.extras.market_orders_ns),
        "listed_ns": place(at.extras.listed_ns), "earlier_cycle_at": place(at.extras.earlier_cycle_at),
        "unseen_mass_seq": place(at.extras.unseen_mass_seq), "pinned_seq": place(at.extras.pinned_seq),
        "pinned.content": place(at.extras.pinned.content), "pinned.volume": place(at.extras.pinned.volume),
        "pinned.trading_state": place(at.extras.pinned.trading_state),
        "pinned.hides_orders": place(at.extras.pinned.hides_orders), "was_crossed": place(at.extras.was_crossed),
        "knows_prices": place(at.extras.knows_prices), "has_provisional_open": place(at.extras.has_provisional_open),
    }),
    "orders": spans({
        "quotes": place(at.orders.quotes), "is_hidden": place(at.orders.is_hidden),
        "was_cleared": place(at.orders.was_cleared), "is_closed": place(at.orders.is_closed),
        "lacks_orders": place(at.orders.lacks_orders), "summary_seq": place(at.orders.summary_seq),
        "added_seq": place(at.orders.added_seq), "match_id": place(at.orders.match_id),
        "match_fills": place(at.orders.match_fills), "match_volume": place(at.orders.match_volume),
    }),
    "product": spans({
        "sender.serial": place(at.product.sender.serial), "sender.id": place(at.product.sender.id),
        "sender.since_ns": place(at.product.sender.since_ns),
        "sender.newest_sent_ns": place(at.product.sender.newest_sent_ns),
        "sender.highest_seq": place(at.product.sender.highest_seq),
        "sender.packet_seq": place(at.product.sender.packet_seq),
        "sender.inherited_seq": place(at.product.sender.inherited_seq),
        "sender.inherited_ns": place(at.product.sender.inherited_ns),
        "sender.began_ns": place(at.product.sender.began_ns),
        "sender.rival_since_ns": place(at.product.sender.rival_since_ns), "next_seq": place(at.product.next_seq),
        "heard_ns": place(at.product.heard_ns), "applied_packet_seq": place(at.product.applied_packet_seq),
        "overdue_seq": place(at.product.overdue_seq), "epoch": place(at.product.epoch),
        "state": place(at.product.state), "is_silent": place(at.product.is_silent),
        "in_unit": place(at.product.in_unit), "is_empty": place(at.product.is_empty),
        "lacks_state": place(at.product.lacks_state), "starts_empty": place(at.product.starts_empty),
        "has_timer": place(at.product.has_timer), "awaited_count": place(at.product.awaited_count),
        "good_count": place(at.product.good_count), "first_depth_seq": place(at.product.first_depth_seq),
        "reported_ns": place(at.product.reported_ns), "repeats_below_seq": place(at.product.repeats_below_seq),
        "repeats_until_ns": place(at.product.repeats_until_ns), "unit_end_seq": place(at.product.unit_end_seq),
        "matches.next_seq": place(at.product.matches.next_seq),
        "matches.broken_id": place(at.product.matches.broken_id),
        "matches.reported_id": place(at.product.matches.reported_id),
        "matches.told_count": place(at.product.matches.told_count), "matches.told": place(at.product.matches.told),
        "pending.evicted_seq": place(at.product.pending.evicted_seq),
        "candidates.evicted_seq": place(at.product.candidates.evicted_seq), "run_start": place(at.product.run_start),
        "shown_seq": place(at.product.shown_seq), "shown_sent_ns": place(at.product.shown_sent_ns),
        "found_ns": place(at.product.found_ns), "first_sent_ns": place(at.product.first_sent_ns),
        "numbered_since_ns": place(at.product.numbered_since_ns), "state_seq": place(at.product.state_seq),
        "state_changed_ns": place(at.product.state_changed_ns),
        "mass_change_count": place(at.product.mass_change_count), "mass_changes": place(at.product.mass_changes),
        "snapshot_seq": place(at.product.snapshot_seq), "cycle_ns": place(at.product.cycle_ns),
        "seen_cycle_ns": place(at.product.seen_cycle_ns), "cycle_at": place(at.product.cycle_at),
        "listed_at": place(at.product.listed_at), "listed_ns": place(at.product.listed_ns),
        "missed_count": place(at.product.missed_count), "missed": place(at.product.missed),
    }),
}
