"""Tells A7's files by their content, and reads their messages."""

import re
from collections.abc import Iterable, Iterator
from io import BufferedReader
from pathlib import Path

from feedhandler.base.compressed import FileDamaged, read_chunks
from feedhandler.base.textfile import decoded
from feedhandler.sources.a7.scanner import Scanner
from feedhandler.sources.history.folder import walk
from feedhandler.sources.history.text import ReopenedFile

NAME = re.compile(r".*\.(json|jsonl|ndjson)(\.(gz|zst|bz2|xz|zip))?", re.IGNORECASE)
CHUNK_BYTES = 1 << 16
# A line, a MsgSeqNum and a message; or, without one, the end of a list; or, with a str, why the file ends here.
Found = tuple[int, int, bytes | str | None]


def find_files(sources: Iterable[Path]) -> Iterator[tuple[Path, bool]]:
    """Each with whether it is EOBI's, and not RDI's."""
    for path in (path for source in sources for path in walk(source) if NAME.fullmatch(path.name) and path.is_file()):
        try:
            start = next(_texts(ReopenedFile(path)), b"")
        except FileDamaged:
            continue
        if b'"OrderCount"' in start:  # an answer of books, whose orders quote the messages that last changed them
            continue
        if b'"MessageHeader"' in start or (b'"Template"' in start and b'"MsgType"' in start):
            yield path, b'"MessageHeader"' in start


def scan(content: ReopenedFile) -> Iterator[Found]:
    scanner, problem = Scanner(), None
    try:
        for text in _texts(content):
            yield from scanner.scan(text)
            if scanner.problem:
                break
    except FileDamaged as error:
        problem = str(error)
    if not scanner.problem:
        yield from scanner.scan(b"", True)
    if problem := problem or scanner.problem:
        yield scanner.line, -1, problem


def _texts(content: ReopenedFile) -> Iterator[bytes]:
    return map(str.encode, decoded(read_chunks(BufferedReader(content, CHUNK_BYTES), CHUNK_BYTES)))
