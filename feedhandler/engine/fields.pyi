from collections.abc import Sequence
from enum import IntEnum

from typing_extensions import disjoint_base

from feedhandler.engine.binder import Binding

class Conversion(IntEnum):
    MISSING = 0
    SCALED = 1
    DECIMAL = 2
    CODED = 3
    FLAGS = 4
    TEXT = 5
    CHARACTERS = 6

class Action(IntEnum):
    IGNORE = 0
    COUNT_ONLY = 1
    SHOW_LAST_SEQ = 2
    UPDATE_DEPTH = 3
    SHOW_DEPTH = 4
    REPORT_ENTRIES = 5
    CHANGE_STATE = 6
    CHANGE_ALL_STATES = 7
    CREATE_INSTRUMENT = 8
    HEAD_DATAGRAM = 9
    SHOW_PRODUCT = 10
    SHOW_INSTRUMENT = 11
    SHOW_ORDER = 12
    ADD_ORDER = 13
    MODIFY_ORDER = 14
    RESIZE_ORDER = 15
    DELETE_ORDER = 16
    DELETE_ALL_ORDERS = 17
    QUOTE_BEST = 18
    QUOTE_CLEARING_PRICE = 19
    EXECUTE_PART = 20
    EXECUTE_ALL = 21
    SUMMARIZE_MATCH = 22
    REPORT_TRADE = 23
    REVERSE_TRADE = 24

__pyx_capi__: dict[str, object]  # the C functions that other modules call
FIELD_NAMES: tuple[str, ...]
REPORT_NAMES: tuple[str, ...]

@disjoint_base
class Bindings:
    def __init__(self, sources: Sequence[Binding]) -> None: ...
