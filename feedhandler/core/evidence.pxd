# What numbers and times tell of a product's sender. senders.pyx acts on it.

from libc.stdint cimport int64_t, uint8_t

from feedhandler.core.basics cimport ABSENT, SECOND_NS, Clock
from feedhandler.core.feed cimport Feed
from feedhandler.core.fields cimport Binding, entry_at, entry_count, read
from feedhandler.core.model cimport BEACON, WINDOW, Message, Product, Sender, Source, predecessor

cdef enum:
    PACKETS_WITHOUT_WRAP = 1 << 22
    MAX_REPEATS = 1000  # by a sender that takes over and goes back by half or more
    CATCH_UP_LIMIT = 10  # gap timeouts, by when a sender has reached a number that a snapshot or its predecessor named
    NIGHT_S = 3600  # sender ids recur after it, and the numbers may go on by chance


cdef inline bint is_near_wrap(int64_t seq) noexcept nogil:
    """A MsgSeqNum that starts again from up here has merely run out of bits."""
    return seq > (<int64_t>1 << 32) - (1 << 20)


cdef inline bint is_mute(const Product* product, const Clock* clock) noexcept nogil:
    """Its sender then gives way to any other, whatever their times say."""
    return product.heard_ns + clock.silence_timeout_ns <= clock.now_ns


cdef inline bint is_from_before_restart(const Sender* sender, const Message* overtaken) noexcept nogil:
    """For a wrap, or a restart that the packet numbers did not show."""
    if predecessor(overtaken) < sender.highest_seq:
        return False
    return overtaken.sent_ns < sender.since_ns or is_near_wrap(overtaken.seq)


cdef inline bint is_newly_heard(const Source* source, const Clock* clock) noexcept nogil:
    return clock.now_ns - source.first_heard_ns < 2 * clock.gap_timeout_ns


cdef inline bint may_have_wrapped(const Message* first) noexcept nogil:
    """Asked of a MsgSeqNum of 1. Few packets since the sender's first cannot hold 2^32 messages."""
    return first.source.whole_to == 0 or first.packet_seq > PACKETS_WITHOUT_WRAP


cdef inline bint may_be_overtaking_start(const Message* first) noexcept nogil:
    """Its sender's first packet may still come, and show that this MsgSeqNum of 1 follows no wrap."""
    return predecessor(first) == 0 and first.source.whole_to == 0 and first.packet_seq < WINDOW


cdef inline bint is_of_earlier_numbering(const Product* product, const Message* snapshot) noexcept nogil:
    if snapshot.sender != product.sender.id or snapshot.sent_ns < product.sender.since_ns:
        return True
    if not product.sender.serial:
        return False
    if snapshot.seq == 0:  # EOBI's 2^32 - 1 means no value, and reads as 0
        return product.run_start == 0
    return is_near_wrap(snapshot.seq) and product.next_seq < snapshot.seq // 2


cdef inline bint precedes_snapshots(const Product* product, const Message* first, const Clock* clock) noexcept nogil:
    """At a join, the incrementals can lag so far that they come from a predecessor of the snapshots' sender."""
    if first.sender == product.sender.id or first.sent_ns >= product.sender.since_ns or product.next_seq == 0:
        return False
    return clock.now_ns - product.heard_ns < CATCH_UP_LIMIT * clock.gap_timeout_ns


cdef inline bint has_started_again(const Product* product, const Message* message, const Clock* clock) noexcept nogil:
    """Although the message's source seems to be the one that the product follows."""
    cdef const Sender* sender = &product.sender
    if message.seq < sender.inherited_seq and is_no_repeat(sender, message, clock):
        return True
    if message.sent_ns <= sender.newest_sent_ns:
        return False
    if sender.restarted_ns or (product.is_silent and (message.sent_ns - sender.newest_sent_ns) // SECOND_NS > NIGHT_S):
        return True
    return has_gone_back(product, message, clock)


cdef inline bint is_no_repeat(const Sender* sender, const Message* message, const Clock* clock) noexcept nogil:
    """It tells of something that happened after its number had been sent: a restart was lost before the fail-over."""
    cdef const Binding* binding = message.binding
    cdef const uint8_t* entry = NULL
    if entry_count(&binding.entries, message.record):
        entry = entry_at(&binding.entries, message.record, 0)
    return read(&binding.fields.time, message.record, entry) > sender.inherited_ns + clock.gap_timeout_ns


cdef inline bint has_gone_back(const Product* product, const Message* newest, const Clock* clock) noexcept nogil:
    if predecessor(newest) < product.sender.highest_seq:
        return True
    if predecessor(newest) + 1 >= min(product.next_seq, product.repeats_below_seq):
        return False
    # By now the sender has nothing left to repeat, so what was taken for a fail-over was a restart.
    return newest.role == BEACON or has_had_time(newest, product.sender.since_ns, clock)


cdef inline bint has_had_time(const Message* message, int64_t since_ns, const Clock* clock) noexcept nogil:
    return message.sent_ns - CATCH_UP_LIMIT * clock.gap_timeout_ns > since_ns


cdef inline int64_t last_agreed_ns(const Product* product, const Message* first) noexcept nogil:
    """Until when the product is known to have kept its numbering, given that `first` does not."""
    return product.sender.inherited_ns if first.seq < product.sender.inherited_seq else product.sender.newest_sent_ns


cdef inline bint may_follow_an_outage(const Product* product, const Message* first, const Clock* clock) noexcept nogil:
    if is_near_wrap(product.sender.highest_seq):
        return False
    return first.sent_ns - last_agreed_ns(product, first) > 2 * clock.gap_timeout_ns


cdef inline bint can_judge(const Product* product, const Message* snapshot, const Clock* clock) noexcept nogil:
    """Once the snapshots have a new sender or numbering, only a later incremental tells whether the product has too."""
    cdef const Source* source = snapshot.source
    cdef const Sender* sender = &product.sender
    if sender.restarted_ns or (sender.is_succeeded_by_restart and snapshot.sent_ns > sender.newest_sent_ns):
        return False
    if sender.serial and snapshot.sender != sender.id:
        if snapshot.received_ns + clock.silence_timeout_ns < clock.now_ns:
            return True
        return snapshot.sent_ns <= sender.newest_sent_ns and product.candidates.first == NULL
    if source.earlier_sent_ns == ABSENT or sender.newest_sent_ns >= source.first_sent_ns:
        return True
    if not sender.serial:
        return sender.since_ns > source.earlier_sent_ns and not (<Feed>product.feed).has_units
    # A day can start quietly. The first snapshots ever heard hold if they name the very number that it has reached.
    if source.earlier_sent_ns or product.epoch or not product.starts_empty:
        return False
    return snapshot.seq + 1 == product.next_seq


cdef inline bint is_predecessor(const Product* product, const Message* first, bint from_start) noexcept nogil:
    """The product's sender has gone on since, and is the younger of the two."""
    if first.sent_ns >= product.sender.newest_sent_ns:
        return False
    if first.sent_ns < product.numbered_since_ns:
        return True
    return not from_start and first.packet_seq > product.sender.packet_seq


cdef inline bint looks_like_a_restart(const Product* product, int64_t first_seq) noexcept nogil:
    """A fail-over repeats only the last few numbers, and none after a long silence."""
    return first_seq < product.next_seq and (product.is_silent or 2 * first_seq <= product.next_seq)


cdef inline bint is_far_back(const Product* product, int64_t first_seq) noexcept nogil:
    return looks_like_a_restart(product, first_seq) and first_seq + MAX_REPEATS < product.next_seq
