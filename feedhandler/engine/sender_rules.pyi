from enum import IntEnum

__pyx_capi__: dict[str, object]
RULES: tuple[tuple[int, int, Verdict, str], ...]

class Evidence(IntEnum):
    FIRST = 1
    OTHER = 2
    YOUNGER = 4
    OUTLASTS = 8
    FROM_START = 16
    NUMBER_1 = 32
    NEAR = 64
    NO_SKIP = 128
    FAR_BACK = 256
    NO_REPEAT = 512
    NO_FAIL_OVER = 1024
    STRAGGLER = 2048
    WENT_BACK = 4096
    SIBLING_WENT_BACK = 8192
    AFTER_NIGHT = 16384
    AFTER_OUTAGE = 32768
    TIME_IS_UP = 65536
    IS_SNAPSHOT = 131072
    UNCONFIRMED = 262144
    SILENT = 524288

class Verdict(IntEnum):
    GO_ON = 0
    IGNORE = 1
    WAIT = 2
    JOIN = 3
    JOIN_AT_START = 4
    FAIL_OVER = 5
    RESTART = 6
    RENUMBER = 7
    RECOVER = 8

def verdict_of(evidence: int) -> Verdict: ...
