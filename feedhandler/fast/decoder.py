"""Compiled decoders, and their use from Python."""

import ctypes
import threading
from collections.abc import Collection, Sequence
from functools import cache, cached_property

from feedhandler.base.errors import DecodeError
from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.compiler.function import CAUSE_BITS, Cause
from feedhandler.fast.compiler.machine import MachineCode
from feedhandler.fast.compiler.structure import ENTRY_POINT, build_decoder
from feedhandler.fast.model import RESET_MESSAGE, Template
from feedhandler.fast.planner import plan_record
from feedhandler.fast.records import Message, RecordReader, fast_message_starts

RECORD_CAPACITY = 4 << 20  # for one datagram; a byte on the wire can stand for a whole entry
DECODE_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)


class Decoder:
    """The decoder of one feed. Every datagram starts with empty dictionaries."""

    def __init__(self, templates: Sequence[Template], tuned: Collection[str] = ()) -> None:
        """The templates named in `tuned` are optimized, which takes several times as long to compile."""
        self.layouts = [plan_record(template) for template in templates]
        unit = build_decoder(templates, self.layouts, tuned)
        self._places = unit.places
        self._code = MachineCode(unit.module, ENTRY_POINT, optimize=bool(tuned))
        self.address, self.capacity = self._code.address, RECORD_CAPACITY
        self.function = DECODE_FUNCTION(self.address)
        self._lock = threading.Lock()  # reference data may be listed in a thread of its own

    @cached_property
    def _output(self) -> ctypes.Array[ctypes.c_char]:
        return ctypes.create_string_buffer(RECORD_CAPACITY)

    def records(self, datagram: bytes) -> bytes:
        with self._lock:
            size = self.function(datagram, len(datagram), self._output, RECORD_CAPACITY)
            records = ctypes.string_at(self._output, max(size, 0))
            # The decoder leaves unused words as they are. With zeros in them, equal messages have equal bytes.
            ctypes.memset(self._output, 0, size if size >= 0 else RECORD_CAPACITY)
        if size < 0:
            raise DecodeError(self.describe_error(size))
        return records

    def decode(self, datagram: bytes) -> list[Message]:
        reader = RecordReader(self.records(datagram), self.layouts)
        return [reader.fast_message(start) for _, start in fast_message_starts(reader.data)]

    def describe_error(self, code: int) -> str:
        place, cause = divmod(-code, 1 << CAUSE_BITS)
        return f"{self._places[place]}: {list(Cause)[cause - 1].value}"


@cache
def compiled(templates: tuple[Template, ...], tuned: tuple[str, ...], paths: str = "") -> Decoder:
    """Engines can share a decoder: its machine code keeps no state. With `paths`, its layouts name those very files."""
    return Decoder(templates, tuned)


class FeedDecoders:
    """Decodes datagrams of any feed, compiling a feed's templates when its packet header first appears."""

    def __init__(self, template_sets: Sequence[TemplateSet]) -> None:
        self._sets = template_sets
        # Files without a packet header are plain FAST: any of their templates can come first.
        self._set_by_first_id = {
            template.id: index
            for index, feed in sorted(enumerate(template_sets), key=lambda item: bool(item[1].headers))
            for template in feed.headers or feed.templates
        }
        self._decoders: dict[int, Decoder] = {}

    def decode(self, datagram: bytes) -> list[Message]:
        return [] if datagram == RESET_MESSAGE else self.decoder_for(datagram).decode(datagram)

    def decoder_for(self, datagram: bytes) -> Decoder:
        first_id = _first_template_id(datagram.removeprefix(RESET_MESSAGE))
        if (index := self._set_by_first_id.get(first_id)) is None:
            known = ", ".join(map(str, sorted(self._set_by_first_id)))
            raise DecodeError(f"packet header id {first_id} is not in the template files, which have {known}")
        if index not in self._decoders:
            # What is made of the records dwarfs the decoding, so a quick start is worth more than quick code.
            self._decoders[index] = compiled(self._sets[index].templates, (), self._sets[index].paths)
        return self._decoders[index]


def _first_template_id(datagram: bytes) -> int:
    stops = [position for position, byte in enumerate(datagram[:32]) if byte & 0x80]
    if len(stops) < 2 or not datagram[0] & 0x40:
        raise DecodeError("the datagram does not start with a FAST packet header")
    template_id = 0
    for byte in datagram[stops[0] + 1 : stops[1] + 1]:
        template_id = template_id << 7 | byte & 0x7F
    return template_id
