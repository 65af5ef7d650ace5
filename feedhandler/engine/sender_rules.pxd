from libc.stdint cimport uint32_t

# What is known of a message or a snapshot, beside the sender that its product follows. An ordinary one shows nothing.
cpdef enum Evidence:
    FIRST = 1 << 0  # the product follows no sender yet
    OTHER = 1 << 1  # its sender is another, or has started its packet numbers again ...
    YOUNGER = 1 << 2  # ... and began later
    OUTLASTS = 1 << 3  # ... and has gone on for a while, with the followed one mute
    FROM_START = 1 << 4  # its sender was heard from its first packet
    NUMBER_1 = 1 << 5  # MsgSeqNum starts
    NEAR = 1 << 6  # ... so close to the expected one that it may be a repeat, or just follow it
    NO_SKIP = 1 << 7  # MsgSeqNum is not beyond the next
    FAR_BACK = 1 << 8  # it is half of the next at most
    NO_REPEAT = 1 << 9  # the last sender had passed its number, but it tells of something later
    NO_FAIL_OVER = 1 << 10  # on this feed a new sender never goes on with the old numbers
    STRAGGLER = 1 << 11  # it was sent before the present numbering began
    WENT_BACK = 1 << 12  # it was sent after a higher number
    SIBLING_WENT_BACK = 1 << 13  # the same happened in another of its sender's products
    AFTER_NIGHT = 1 << 14  # it follows an hour's silence
    AFTER_OUTAGE = 1 << 15  # it follows a loss that was long enough to hide a restart
    AFTER_PAUSE = 1 << 16  # it follows a restart, and then a pause in which a second one could reach the same numbers
    TIME_IS_UP = 1 << 17  # it has waited for as long as it may
    IS_SNAPSHOT = 1 << 18
    UNCONFIRMED = 1 << 19  # a snapshot whose numbering may be newer than the last incremental's
    SILENT = 1 << 20  # the product's incrementals have stopped

cpdef enum Verdict:
    GO_ON
    IGNORE
    WAIT
    JOIN  # the books come from snapshots
    JOIN_AT_START  # ... or from the incrementals alone
    FAIL_OVER  # the books go on, and repeats are skipped
    RESTART  # a new epoch, whose books come from snapshots or from the incrementals alone
    RENUMBER  # a new epoch, whose books come from snapshots
    RECOVER  # the same epoch, with books from snapshots


cpdef Verdict verdict_of(uint32_t evidence) noexcept nogil
