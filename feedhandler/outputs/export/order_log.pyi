from enum import IntEnum

from typing_extensions import disjoint_base

RETIRED: int

class Action(IntEnum):
    ADD = 0
    MODIFY = 1
    RESIZE = 2
    DELETE = 3
    CLEAR = 4
    EXECUTE_PART = 5
    EXECUTE_ALL = 6
    TRADE = 7
    OFF_BOOK_TRADE = 8

@disjoint_base
class OrderLog:
    def rows(self, packed_events: bytearray) -> bytes: ...
