"""Makes EOBI's trades, one for each instrument and match step, from its summaries and executions.

Executions miss hidden and synthetic counterparties, and a summary names no match step. What a summary has beyond the
executions goes to its step if there is just one; otherwise it is a trade of its own, at the summary's worst price.
"""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from feedhandler.base.arena cimport Arena, allocate, release
from feedhandler.base.basics cimport ABSENT
from feedhandler.engine.feed cimport OFF_BOOK
from feedhandler.engine.fields cimport EXECUTE_ALL, EXECUTE_PART, SUMMARIZE_MATCH, Fields, read
from feedhandler.engine.model cimport MAX_TOLD, Matches, Step, Told, find_told
from feedhandler.engine.summaries cimport IS_HIDDEN

cdef enum:
    MAX_STEPS = 16384  # in one unit of work


cdef void follow_matches(
    Feed feed, const Binding* step_binding, Product* product, const Message* message
) noexcept nogil:
    cdef Matches* matches = &product.matches
    cdef int action = message.binding.action
    if message.seq != matches.next_seq:
        # Messages were missed. The step before them and the step after them may each lack executions.
        flush(feed, step_binding, product, message, False)
        matches.broken_id = ABSENT
        if product.in_unit and not (message.seq == 1 and product.starts_empty):
            matches.broken_id = read(&message.binding.fields.match_id, message.record, NULL)
    matches.next_seq = message.seq + 1
    if action == SUMMARIZE_MATCH or action == EXECUTE_PART or action == EXECUTE_ALL:
        note(feed.books.arena, matches, message)
    if message.ends_unit and matches.count:
        flush(feed, step_binding, product, message, True)
    elif matches.count == MAX_STEPS:
        matches.next_seq = 0  # as if messages were missed


cdef bint note_trade_report(Product* product, const Message* report) noexcept nogil:
    """It takes the place of its step's executions. True if these have been told as a trade already."""
    cdef const Fields* fields = &report.binding.fields
    cdef int64_t security_id = read(&fields.security_id, report.record, NULL)
    cdef int64_t match_id = read(&fields.match_id, report.record, NULL)
    cdef const Told* told = find_told(&product.matches, security_id, match_id)
    if read(&fields.origin, report.record, NULL) == OFF_BOOK:
        return False
    if told == NULL:
        note_told(&product.matches, Told(security_id, match_id, True))
    return told != NULL and not told.by_report


cdef inline void note_told(Matches* matches, Told told) noexcept nogil:
    if told.match_id != ABSENT:
        matches.told[matches.told_count % MAX_TOLD] = told
        matches.told_count += 1


cdef void note(Arena* arena, Matches* matches, const Message* message) noexcept nogil:
    cdef const Fields* fields = &message.binding.fields
    cdef const uint8_t* record = message.record
    cdef Step* steps
    cdef int index
    cdef Step step = Step(
        read(&fields.security_id, record, NULL),
        read(&fields.time, record, NULL),
        read(&fields.trade_price, record, NULL),
        read(&fields.quantity, record, NULL),
        read(&fields.match_id, record, NULL),
        read(&fields.aggressor_side, record, NULL),
        max(0, read(&fields.conditions, record, NULL)),
        read(&fields.algorithmic, record, NULL),
        read(&fields.aggressor_time, record, NULL),
        read(&fields.request_time, record, NULL),
        message.seq,
        message.binding.action == SUMMARIZE_MATCH,
        [0, 0],
    )
    cdef bint is_ask = read(&fields.side, record, NULL) == 2
    if step.quantity <= 0 or step.price == ABSENT:  # self-match prevention
        return
    for index in range(0 if step.is_summary else matches.count, 0, -1):
        steps = &matches.steps[index - 1]
        if not steps.is_summary and steps.match_id == step.match_id and steps.security_id == step.security_id:
            steps.fills[is_ask] += step.quantity
            steps.quantity = max(steps.fills[0], steps.fills[1])  # an auction executes both sides
            return
    step.fills[is_ask] = step.quantity
    if matches.count == matches.capacity:
        steps = <Step*>allocate(arena, 2 * (matches.capacity + 4) * sizeof(Step))
        if steps == NULL:
            return
        if matches.count:
            memcpy(steps, matches.steps, matches.count * sizeof(Step))
        release(arena, matches.steps, matches.capacity * sizeof(Step))
        matches.steps, matches.capacity = steps, 2 * (matches.capacity + 4)
    matches.steps[matches.count] = step
    matches.count += 1


cdef void flush(
    Feed feed, const Binding* step_binding, Product* product, const Message* cause, bint ends_unit
) noexcept nogil:
    cdef Matches* matches = &product.matches
    cdef Message message = cause[0]
    cdef Step* step
    cdef int index
    message.binding = step_binding
    for index in range(matches.count):
        if matches.steps[index].is_summary:
            share_summary(matches, index)
    for index in range(matches.count):
        step = &matches.steps[index]
        if step.is_summary or find_told(matches, step.security_id, step.match_id) != NULL:
            continue
        if not ends_unit and step.match_id == matches.steps[matches.count - 1].match_id:
            continue
        if step.match_id == matches.broken_id and step.match_id != ABSENT:
            continue
        if step.time_ns == ABSENT:  # only its id can tell whether the previous sender has reported it
            if step.seq < product.repeats_below_seq and step.match_id <= matches.reported_id:
                continue
            step.time_ns = cause.sent_ns
            note_told(matches, Told(step.security_id, step.match_id, False))
        matches.reported_id = step.match_id
        report(feed, product, &message, step)
    for index in range(matches.count if ends_unit else 0):
        if matches.steps[index].is_summary and matches.steps[index].quantity > 0:
            matches.steps[index].conditions |= IS_HIDDEN
            report(feed, product, &message, &matches.steps[index])
    matches.count = 0


cdef inline void report(Feed feed, Product* product, Message* message, const Step* step) noexcept nogil:
    message.record, message.seq = <const uint8_t*>step, step.seq
    feed.report(product, message, &message.binding.reports.trade, NULL, 0)


cdef void share_summary(Matches* matches, int position) noexcept nogil:
    """Gives the steps that follow a summary its details, and leaves it the quantity that they do not explain."""
    cdef Step* summary = &matches.steps[position]
    cdef Step* step = NULL
    cdef int own_count = 0
    cdef int index
    for index in range(position + 1, matches.count):
        if matches.steps[index].security_id != summary.security_id:
            continue
        if matches.steps[index].is_summary:
            break
        step, own_count = &matches.steps[index], own_count + 1
        step.time_ns, step.aggressor_side, step.conditions = summary.time_ns, summary.aggressor_side, summary.conditions
        step.aggressor_time_ns, step.request_time_ns = summary.aggressor_time_ns, summary.request_time_ns
        summary.quantity -= step.quantity
    if own_count == 1 and summary.quantity > 0 and step.price == summary.price:
        step.quantity += summary.quantity
        step.conditions |= IS_HIDDEN
        summary.quantity = 0
