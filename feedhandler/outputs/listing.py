"""Lists the messages of datagrams in file order, without arbitration."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from feedhandler.base.errors import DecodeError
from feedhandler.base.frames import Datagram
from feedhandler.eobi.decoder import decode_datagram
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.records import Message, product_of
from feedhandler.outputs.fix import FixFormat, eobi_tags, template_tags, with_fix_values
from feedhandler.outputs.messages import JsonFormat
from feedhandler.outputs.record_fix import FixLines
from feedhandler.outputs.record_lines import JsonLines, RecordLines
from feedhandler.outputs.records import Records
from feedhandler.sources.hints import Hints
from feedhandler.sources.survey.headers import read_header


@dataclass(frozen=True)
class Selection:
    products: frozenset[int] = frozenset()
    from_ns: int | None = None
    until_ns: int | None = None

    def has_time(self, time_ns: int) -> bool:
        return (self.from_ns is None or self.from_ns <= time_ns) and (self.until_ns is None or time_ns < self.until_ns)

    def of(self, messages: list[Message]) -> list[Message]:
        """The wanted products' messages, behind their packet header."""
        if not self.products or not messages:
            return messages
        header, *body = messages
        if product_of(header) in self.products:  # EOBI names it once, in the header; a BEDOFIH row has no header
            return messages
        wanted = [message for message in body if product_of(message) in self.products]
        return [header, *wanted] if wanted else []


@dataclass
class Totals:
    datagrams: int = 0
    messages: int = 0
    bad: int = 0

    def __str__(self) -> str:
        return f"{self.datagrams:,} datagrams ({self.bad:,} bad), {self.messages:,} messages"


class Reader(NamedTuple):
    """What decodes datagrams, what prints their messages, and a quicker way for ordinary ones."""

    decode: Callable[[bytes], list[Message]]
    form: JsonFormat | FixFormat
    shortcut: RecordLines | None = None


def wire_reader(formats: Hints, products: frozenset[int], as_fix: bool) -> Reader:
    """For T7's datagrams."""
    template_sets, release = formats.template_sets(), formats.release()
    if as_fix or formats.meaning_paths:
        template_sets = list(map(with_fix_values, template_sets))
    fast = FeedDecoders(template_sets) if formats.template_paths else None

    def decode(payload: bytes) -> list[Message]:
        if release and (not fast or ((header := read_header(payload)) and header.is_eobi)):
            return decode_datagram(release, payload)
        assert fast
        return fast.decode(payload)

    records = Records(fast, release)
    if not as_fix:
        return Reader(decode, JsonFormat(), JsonLines(records, products))
    form = FixFormat(template_tags(template_sets), eobi_tags(formats.eobi_layouts) if release else {})
    return Reader(decode, form, FixLines(records, products, form))


def list_messages(datagrams: Iterable[Datagram], reader: Reader, selection: Selection, out: BinaryIO) -> Totals:
    totals, (decode, form, shortcut) = Totals(), reader
    if (selection.from_ns, selection.until_ns) != (None, None):
        datagrams = (datagram for datagram in datagrams if selection.has_time(datagram.time_ns))
    for datagram in datagrams:
        totals.datagrams += 1
        if shortcut and not datagram.problem and (text := shortcut.lines(datagram)) is not None:
            totals.messages += shortcut.count
            out.write(text)
            continue
        try:
            if datagram.problem:
                raise DecodeError(datagram.problem)
            lines = form.lines(datagram, selection.of(decode(datagram.payload)))
        except DecodeError as error:
            totals.bad += 1
            out.write(form.error(datagram, str(error)))
        else:
            totals.messages += len(lines)
            out.write(b"".join(lines))
    out.flush()
    return totals
