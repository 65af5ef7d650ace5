from typing import Final

from typing_extensions import disjoint_base

from feedhandler.base.layout import Layout
from feedhandler.fast.model import Template

class RowError(Exception): ...

@disjoint_base
class Row:
    line: int
    time_ns: Final[int]
    layout_index: Final[int]
    record: Final[bytes]
    seq: Final[int]
    sender: Final[int]
    product: Final[int]
    level: Final[int]

@disjoint_base
class RowParser:
    def __init__(self, template: Template, index: int) -> None: ...
    def parse(self, line: bytes) -> Row: ...
    def parse_lines(self, lines: list[bytes], start: int, first_number: int, max_record_size: int) -> list[Row]: ...

class RecordCopier:
    layouts: list[Layout]
    address: int
    capacity: int
    def __init__(self, layouts: list[Layout]) -> None: ...
    def describe_error(self, code: int) -> str: ...
