from typing import final

from feedhandler.outputs.fix import FixFormat
from feedhandler.outputs.record_lines import RecordLines
from feedhandler.outputs.records import Records

@final
class Tagged: ...

@final
class Plan: ...

@final
class FixLines(RecordLines):
    def __init__(self, records: Records, products: frozenset[int], form: FixFormat) -> None: ...
