"""Writes a message of any release as a row of one release. Fields are matched by name, and codes by FIX value."""

from collections import Counter
from decimal import Decimal
from typing import Any

from feedhandler.base.spreadsheet import inert_cell
from feedhandler.fast.model import Field, Group, Meaning, Scalar, Sequence, Wire
from feedhandler.refdata.fields import Fields, spellings
from feedhandler.refdata.model import decimal_text
from feedhandler.sources.history.layouts import Release, is_closed
from feedhandler.sources.history.rows import RowError, RowParser
from feedhandler.sources.history.text import quoted

OTHER_NAMES = {
    "AggressorTime": ("AggressorTimestamp",),
    "AggressorTimestamp": ("AggressorTime",),
    "TotalNumberOfTrades": ("TotalNumOfTrades", "NoTrades"),
    "Price": ("MDEntryPx",),
    "MDIncGrp": ("MDEntriesGrp",),
    "MDSshGrp": ("MDEntriesGrp",),
}
# Without these, an entry would be taken for something else: an off-book trade for one on the book, for example.
QUALIFIERS = {"MDOriginType": (None, "0"), "QuoteCondition": (None,), "MDSubBookType": (None,)}
SPECIAL = frozenset(',;"[]{}')


class RowFormat:
    def __init__(self, release: Release, kind: str, omissions: Counter[str]) -> None:
        """What the release cannot say is counted in `omissions`. RowError if it has no such rows."""
        if not (templates := release.templates(kind)):
            raise RowError("has no file")
        self._fields, self._parser, self._omissions = templates[0].fields, RowParser(templates[0], 0), omissions
        self._type = templates[0].fields[0].operator.initial.decode()  # type: ignore[union-attr]

    def line(self, fields: Fields) -> bytes:
        """RowError if the row would be wrong or unreadable."""
        line = f"{self._type},{self._text(self._fields[1:], _flat(fields))}".encode()
        self._parser.parse(line)
        return line + b"\n"

    def _text(self, fields: tuple[Field, ...], scope: Fields) -> str:
        cells = []
        for field in fields:
            value = scope.get(field.name)
            if value is None and field.name not in scope:
                names = (*spellings(field.name), *OTHER_NAMES.get(field.name, ()))
                value = next((scope[name] for name in names if name in scope), None)
            if isinstance(field, Scalar):
                cells.append("" if value is None else self._scalar(field, value))
            elif isinstance(field, Group):
                # A group that the source lacks by name may have its fields elsewhere.
                text = "" if value is None and field.name in scope else self._text(field.fields, scope)
                cells.append(f"{{{text}}}" if text.strip(",[]{}") else "{}")
            elif isinstance(field, Sequence):
                cells.append(self._sequence(field, value or _similar_entries(field, scope), scope))
        return ",".join(cells)

    def _sequence(self, sequence: Sequence, entries: list[Fields], scope: Fields) -> str:
        state = {"SecurityTradingStatus": scope.get("SecurityTradingStatus")}  # some releases have it outside
        scopes = (state | _flat(entry) for entry in entries)
        texts = [f"[{{{self._text(sequence.fields, each)}}}]" for each in scopes if self._can_say(sequence, each)]
        return f"[{len(texts)},{''.join(texts)}]" if texts else "[]"

    def _can_say(self, sequence: Sequence, entry: Fields) -> bool:
        if (entry_type := entry.get("MDEntryType")) is None:
            return True
        members = {field.name: field for field in sequence.fields if isinstance(field, Scalar)}
        lacking = [name for name, plain in QUALIFIERS.items() if name not in members and entry.get(name) not in plain]
        if entry_type not in members["MDEntryType"].elements:
            lacking.append("MDEntryType")
        if lacking:
            self._omissions[f"entries with {lacking[0]} {entry[lacking[0]]}"] += 1
        return not lacking

    def _scalar(self, field: Scalar, value: Any) -> str:
        if field.meaning is Meaning.ENUM:
            return "".join(map(str, self._positions(field, [value])))
        if field.meaning is Meaning.SET:
            return str(sum(1 << n for n in self._positions(field, value if isinstance(value, list) else [value])))
        if field.wire is Wire.UNICODE:
            text = inert_cell(" ".join(str(value).splitlines()))
            return text if SPECIAL.isdisjoint(text) else quoted(text)
        return decimal_text(value) if isinstance(value, Decimal) else str(value)

    def _positions(self, field: Scalar, values: list[Any]) -> list[int]:
        positions = []
        for value in values:
            text = str(int(value) if isinstance(value, bool) else value)
            if text in field.elements:
                positions.append(field.elements.index(text))
            elif is_closed(field.name):
                raise RowError(f"has no {field.name} {text}")
            else:
                self._omissions[f"{field.name} {text}"] += 1
        return positions


def _flat(fields: Fields) -> Fields:
    flat = dict(fields)
    for content in fields.values():
        if isinstance(content, dict):
            flat |= {name: value for name, value in _flat(content).items() if flat.get(name) is None}
    return flat


def _similar_entries(sequence: Sequence, scope: Fields) -> list[Fields]:
    """Releases rename sequences more than fields."""
    if sequence.name in scope:
        return []
    names = {field.name for field in sequence.fields}
    lists = (value for value in scope.values() if isinstance(value, list) and value and isinstance(value[0], dict))
    return next(
        (entries for entries in lists if 2 * len(names & entries[0].keys()) > len(names | entries[0].keys())), []
    )
