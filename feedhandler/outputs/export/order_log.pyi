from enum import IntEnum

from typing_extensions import disjoint_base

class Action(IntEnum):
    ADD = 0
    MODIFY = 1
    RESIZE = 2
    DELETE = 3
    EXECUTE_PART = 4
    EXECUTE_ALL = 5
    CLEAR = 6

@disjoint_base
class OrderLog:
    def rows(self, packed_events: bytearray) -> bytes: ...
