"""What a product does about a sender, as a table that can be read beside the manuals.

The first row that fits decides. A row of caution has no source in them: it costs a recovery, and never a wrong book.
"""

RULES = (
    # It shows                                  but not                 verdict         source
    (IS_SNAPSHOT | UNCONFIRMED,                 TIME_IS_UP,             WAIT,           "EOBI 4.16, EMDI 7.4.1"),
    (IS_SNAPSHOT | OTHER,                       0,                      IGNORE,         "EMDI 9.10.2"),
    (IS_SNAPSHOT | SILENT,                      0,                      IGNORE,         "caution"),
    (STRAGGLER,                                 OUTLASTS,               IGNORE,         "EOBI 4.16"),
    (IS_SNAPSHOT,                               0,                      GO_ON,          "EMDI 6.4.1"),

    (FIRST | NUMBER_1 | FROM_START,             0,                      JOIN_AT_START,  "EMDI 9.10.4, EOBI 4.16"),
    (FIRST | NUMBER_1,                          TIME_IS_UP,             WAIT,           "EMDI 7.3"),
    (FIRST,                                     0,                      JOIN,           "EMDI 6.4"),

    (OTHER,                                     YOUNGER | OUTLASTS,     IGNORE,         "EMDI 9.10.2"),
    (OTHER | YOUNGER | NUMBER_1,                NEAR,                   RESTART,        "EMDI 9.10.4, EOBI 4.16"),
    (OTHER | YOUNGER | NUMBER_1,                0,                      RENUMBER,       "caution"),
    (OTHER | FROM_START | NO_FAIL_OVER,         0,                      RENUMBER,       "EMDI 9.10.3, EOBI 4.16"),
    (OTHER | FROM_START | NO_REPEAT,            0,                      RENUMBER,       "caution"),
    (OTHER | FROM_START | NO_SKIP,              0,                      FAIL_OVER,      "EMDI 9.10.2"),
    (OTHER,                                     TIME_IS_UP,             WAIT,           "EMDI 7.3"),
    (OTHER | NO_FAIL_OVER,                      0,                      RENUMBER,       "EMDI 9.10.3, EOBI 4.16"),
    (OTHER | FAR_BACK,                          0,                      RENUMBER,       "caution"),
    (OTHER,                                     NO_REPEAT,              RECOVER,        "EMDI 9.10.2"),

    (NO_REPEAT,                                 0,                      RENUMBER,       "caution"),
    (WENT_BACK,                                 0,                      RENUMBER,       "EOBI 4.16"),
    (SIBLING_WENT_BACK,                         0,                      RENUMBER,       "EOBI 4.16"),
    (AFTER_NIGHT,                               0,                      RENUMBER,       "EMDI 9.10.2"),
    (AFTER_OUTAGE,                              TIME_IS_UP,             WAIT,           "EMDI 7.3"),
    (AFTER_OUTAGE,                              0,                      RECOVER,        "caution"),
    (AFTER_PAUSE,                               0,                      RECOVER,        "caution"),
)

cdef enum:
    MAX_RULES = 32

cdef struct Rule:
    uint32_t shown
    uint32_t not_shown
    Verdict verdict

cdef Rule[MAX_RULES] TABLE  # the rows that are left over fit anything, and go on
cdef int place
for place in range(len(RULES)):
    TABLE[place] = Rule(RULES[place][0], RULES[place][1], RULES[place][2])


cpdef Verdict verdict_of(uint32_t evidence) noexcept nogil:
    cdef const Rule* rule = TABLE
    while evidence & rule.shown != rule.shown or evidence & rule.not_shown:
        rule += 1
    return rule.verdict
