"""Decodes EOBI datagrams into Python values, and explains those that do not fit the release."""

import struct
from collections.abc import Iterator

from feedhandler.base.errors import DecodeError
from feedhandler.base.layout import Layout
from feedhandler.eobi.model import MESSAGE_HEADER_SIZE, TECHNICAL_HEARTBEAT, Release, repeating_group
from feedhandler.eobi.releases import known_releases
from feedhandler.fast.records import Message, RecordReader

LENGTH_AND_ID = struct.Struct("<HH")


def decode_datagram(release: Release, datagram: bytes) -> list[Message]:
    if datagram.startswith(TECHNICAL_HEARTBEAT):
        return []
    if problem := find_problem(release, datagram):
        raise DecodeError(problem)
    reader = RecordReader(datagram)
    return [Message(layout, reader.fields(layout, start, start)) for layout, start in _split(release, datagram)]


def find_problem(release: Release, datagram: bytes) -> str | None:
    if not (problem := _misfit(release, datagram)):
        return None
    fitting = [other.name for other in fitting_releases(datagram)]
    if not fitting:
        return f"{problem}; no known release fits"
    return f"{problem}; this is not release {release.name}, but would fit {', '.join(fitting)}"


def fitting_releases(datagram: bytes) -> list[Release]:
    return [release for release in known_releases().values() if not _misfit(release, datagram)]


def _misfit(release: Release, datagram: bytes) -> str | None:
    try:
        list(_split(release, datagram))
    except DecodeError as error:
        return str(error)
    return None


def _split(release: Release, datagram: bytes) -> Iterator[tuple[Layout, int]]:
    start = 0
    while start == 0 or start < len(datagram):
        if len(datagram) - start < MESSAGE_HEADER_SIZE:
            raise DecodeError(f"the datagram ends inside the message header at byte {start}")
        length, template_id = LENGTH_AND_ID.unpack_from(datagram, start)
        if start == 0 and template_id != release.header_id:
            raise DecodeError(f"packet header id {template_id} is not {release.header_id}")
        if start > 0 and template_id == release.header_id:
            raise DecodeError(f"a second packet header at byte {start}")
        if not (layout := release.layouts.get(template_id)):
            raise DecodeError(f"template id {template_id} is unknown")
        if start + length > len(datagram):
            raise DecodeError(f"the datagram ends inside {layout.name}")
        if length < layout.size or length not in _lengths(layout, _entry_count(layout, datagram, start)):
            raise DecodeError(f"{layout.name} cannot have {length} bytes")
        yield layout, start
        start += length


def can_have_length(release: Release, template_id: int, length: int) -> bool:
    return template_id in release.layouts and length in _lengths(release.layouts[template_id], 0)


def _entry_count(layout: Layout, datagram: bytes, start: int) -> int:
    group = repeating_group(layout)
    return RecordReader(datagram).value(group.counter, start, start) or 0 if group and group.counter else 0


def _lengths(layout: Layout, count: int) -> range:
    """The manuals say that a repeating group holds only its entries; real messages carry its full capacity."""
    group = repeating_group(layout)
    if not group or not group.members:
        return range(layout.size, layout.size + 1)
    stride = group.members.size
    return range(layout.size + count * stride, layout.size + group.capacity * stride + 1, stride)
