# Gathers what numbers and times tell of a sender. sender_rules.pxd names it, and its table judges it.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from feedhandler.base.basics cimport ABSENT, MILLISECOND_NS, RESTART_NS, SECOND_NS, Clock
from feedhandler.engine.arbiter cimport may_be_caught_up
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.fields cimport entry_at, entry_count, read
from feedhandler.engine.model cimport (
    BEACON,
    Message,
    Product,
    Sender,
    Source,
    followed_source,
    is_unbroken_since,
    predecessor,
)
from feedhandler.engine.sender_rules cimport Evidence

cdef enum:
    CLOCKS_APART_NS = 5 * MILLISECOND_NS  # the matching engine's and the sender's, at most
    OUTLASTING_NS = 20 * MILLISECOND_NS  # longer than a sender's last packets straggle
    NIGHT_S = 3600
    MAX_REPEATS = 256
    FEW_PACKETS = 1 << 22  # they cannot have used up all MsgSeqNums
    MAX_LEAD = 1 << 30  # of a snapshot's number; one further ahead is of another numbering


cdef inline uint32_t evidence_of(const Product* product, const Message* message, const Clock* clock) noexcept nogil:
    if message.serial == product.sender.serial:
        return of_followed_sender(product, message)
    cdef const Sender* sender = &product.sender
    cdef const Source* source = message.source
    cdef int64_t seq = predecessor(message) + 1
    cdef bint is_current = source.serial == message.serial
    cdef bint has_start = is_current and source.whole_to > 0 and not source.went_back_ns
    cdef int64_t began_ns = source.first_sent_ns if is_current else message.sent_ns
    cdef uint32_t evidence = Evidence.NUMBER_1 * (seq <= 1)
    evidence |= Evidence.OUTLASTS * (0 < sender.rival_since_ns < clock.now_ns - OUTLASTING_NS)
    if not sender.serial:  # only snapshots may have been heard
        evidence |= Evidence.STRAGGLER * (message.sender != sender.id and message.sent_ns < sender.since_ns)
        return evidence | Evidence.FIRST | Evidence.FROM_START * (has_start and message.packet_seq < FEW_PACKETS)
    if began_ns > sender.began_ns and (
        has_start or message.packet_seq < sender.packet_seq or message.sender == sender.id
        or began_ns - sender.newest_sent_ns >= RESTART_NS
    ):
        evidence |= Evidence.YOUNGER
        evidence |= Evidence.FROM_START * (
            has_start and source.whole_to >= message.packet_seq and not product.candidates.evicted_seq
        )
    return (
        evidence | Evidence.OTHER
        | Evidence.NEAR * (-MAX_REPEATS < <int32_t>(product.next_seq - seq) < MAX_REPEATS and not product.starts_empty)
        | Evidence.NO_SKIP * (seq <= product.next_seq)
        | Evidence.FAR_BACK * (2 * seq <= product.next_seq)
        | Evidence.NO_REPEAT * (seq < product.next_seq and is_later(message, sender.newest_sent_ns))
        | Evidence.NO_FAIL_OVER * (not (<Feed>product.feed).can_fail_over)
    )


cdef inline uint32_t of_followed_sender(const Product* product, const Message* message) noexcept nogil:
    cdef const Sender* sender = &product.sender
    cdef const Source* source = message.source
    cdef int64_t pause_ns = message.sent_ns - sender.newest_sent_ns
    cdef bint is_highest = predecessor(message) >= sender.highest_seq
    cdef uint32_t evidence = 0
    if pause_ns < 0 and message.packet_seq != source.highest:
        return Evidence.STRAGGLER * is_highest
    if pause_ns > 0 and not is_highest:
        evidence |= Evidence.WENT_BACK
    if predecessor(message) + 1 < sender.inherited_seq and is_later(message, sender.inherited_ns):
        evidence |= Evidence.NO_REPEAT
    if sender.newest_sent_ns < source.went_back_ns <= message.sent_ns:
        evidence |= Evidence.SIBLING_WENT_BACK
    if (product.is_silent and pause_ns > 0) or has_outage_between(source, sender, message):
        evidence |= Evidence.AFTER_NIGHT * (pause_ns // SECOND_NS > NIGHT_S)
        evidence |= Evidence.AFTER_OUTAGE * (not is_unbroken_since(message, sender.packet_seq))
        evidence |= Evidence.AFTER_PAUSE * (
            has_outage_between(source, sender, message)
            and may_be_caught_up(source, product.numbered_since_ns, sender.newest_sent_ns, message.sent_ns)
        )
    return evidence


cdef inline bint has_outage_between(const Source* source, const Sender* sender, const Message* message) noexcept nogil:
    """The packet that ended it may have overtaken others. No restart fits between those and it."""
    return sender.newest_sent_ns <= source.outage_end_ns - RESTART_NS < message.sent_ns


cdef inline bint is_later(const Message* message, int64_t time_ns) noexcept nogil:
    """A beacon is never a repeat."""
    cdef const uint8_t* entry = NULL
    if message.role == BEACON:
        return True
    if entry_count(&message.binding.entries, message.record):
        entry = entry_at(&message.binding.entries, message.record, 0)
    return read(&message.binding.fields.time, message.record, entry) > time_ns + CLOCKS_APART_NS


cdef inline uint32_t evidence_of_snapshot(
    const Product* product, const Message* snapshot, const Clock* clock
) noexcept nogil:
    cdef const Sender* sender = &product.sender
    cdef bint is_other = snapshot.sender != sender.id
    cdef bint may_take_over = snapshot.sent_ns > sender.newest_sent_ns or product.candidates.first != NULL
    cdef int64_t joined_ns = min(product.first_sent_ns, sender.newest_sent_ns)  # a false time must not last
    cdef bint foretells = snapshot.sent_ns < joined_ns and snapshot.seq >= product.run_start
    return (
        Evidence.IS_SNAPSHOT
        | Evidence.OTHER * is_other
        | Evidence.SILENT * product.is_silent
        | Evidence.STRAGGLER * (snapshot.sent_ns < sender.since_ns or foretells)
        | Evidence.STRAGGLER * (sender.serial != 0 and snapshot.seq - sender.highest_seq > MAX_LEAD)
        | Evidence.UNCONFIRMED * (is_other and may_take_over and sender.serial != 0)
        | Evidence.UNCONFIRMED * may_have_restarted(product, snapshot)
        | Evidence.TIME_IS_UP * (is_other and snapshot.received_ns + clock.silence_timeout_ns < clock.now_ns)
    )


cdef inline bint may_have_restarted(const Product* product, const Message* snapshot) noexcept nogil:
    """Under the same sender id, since the product's last incremental."""
    cdef const Sender* sender = &product.sender
    cdef const Source* source = snapshot.source
    cdef const Source* followed = followed_source(product)
    if followed == NULL and sender.serial and sender.newest_sent_ns < snapshot.sent_ns:
        return True  # its packet numbers have started again
    if followed != NULL and (
        has_outage_between(source, sender, snapshot) or has_outage_between(followed, sender, snapshot)
        or sender.newest_sent_ns < followed.went_back_ns <= snapshot.sent_ns
    ):
        return True
    if source.earlier_sent_ns == ABSENT or sender.newest_sent_ns >= source.first_sent_ns:
        return False
    if not sender.serial:
        return sender.since_ns <= source.earlier_sent_ns or (<Feed>product.feed).has_units
    # A day can start quietly. The first snapshots ever heard hold if they name the very number that it has reached.
    return source.earlier_sent_ns or product.epoch or not product.starts_empty or snapshot.seq + 1 != product.next_seq
