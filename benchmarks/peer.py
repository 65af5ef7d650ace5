"""Runs another FAST decoder on the same bytes. docs/performance.md gives the protocol that its command speaks."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any

from benchmarks.harness import CACHE, check
from feedhandler.base.errors import DecodeError
from feedhandler.base.layout import Kind, Layout
from feedhandler.fast.decoder import Decoder
from feedhandler.fast.model import RESET_MESSAGE

VARIABLE = "FEEDHANDLER_PEER"
COMPARED_DATAGRAMS = 5000


def body_of(datagram: bytes, decoder: Decoder) -> bytes:
    """What follows the packet header and the reset. The reset's bytes can also occur inside the header."""
    start = datagram.index(RESET_MESSAGE)
    while True:
        with suppress(DecodeError):
            if decoder.records(datagram[:start]):
                return datagram[start + len(RESET_MESSAGE) :]
        start = datagram.index(RESET_MESSAGE, start + 1)


class Peer:
    def __init__(self, process: subprocess.Popen[str], count: int, messages: int) -> None:
        self._process, self._count, self._messages = process, count, messages

    def ask(self, request: str) -> list[str]:
        assert self._process.stdin and self._process.stdout
        print(request, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        check(answer, f"the peer ended without answering '{request}'")
        return answer.split()

    def decode_ns(self) -> float:
        duration_ns, messages = map(int, self.ask("time"))
        check(messages == self._messages, f"the peer found {messages} messages, not {self._messages}")
        return duration_ns / self._count


@contextmanager
def start_peer(name: str, bodies: Sequence[bytes], decoder: Decoder, messages: int) -> Iterator[Peer | None]:
    """Writes the corpus, and compares the peer's values with ours. None if no peer is named."""
    CACHE.mkdir(parents=True, exist_ok=True)
    path = CACHE / f"{name}.fast"
    path.write_bytes(b"".join(len(body).to_bytes(2, "little") + body for body in bodies))
    if not (command := shlex.split(os.environ.get(VARIABLE, ""))):
        yield None
        return
    with subprocess.Popen([*command, name, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        peer = Peer(process, len(bodies), messages)
        distinct = list({body: index for index, body in enumerate(bodies)}.values())
        for index in distinct[:: len(distinct) // COMPARED_DATAGRAMS + 1]:
            ours = [word for message in decoder.decode(bodies[index]) for word in words_of(*message)]
            theirs = peer.ask(f"values {index}")
            check(ours == theirs, f"datagram {index} of {path}: the peer has {theirs}, not {ours}")
        yield peer


def words_of(layout: Layout, fields: dict[str, Any]) -> Iterator[str]:
    """The values that are present, in template order, as FAST 1.1 sees them."""
    for slot in layout.slots:
        match value := fields[slot.name]:
            case None:
                pass
            case _ if slot.members:
                for members in value if slot.kind is Kind.SEQUENCE else [value]:
                    yield from words_of(slot.members, members)
            case _ if slot.kind is Kind.ENUM:
                yield str(slot.elements.index(value))
            case list():
                yield str(sum(1 << slot.elements.index(element) for element in value))
            case Decimal():
                exponent = int(value.as_tuple().exponent)
                yield f"{int(value.scaleb(-exponent))}e{exponent}"
            case str() | bytes():
                yield "x" + (value.encode() if isinstance(value, str) else value).hex()
            case _:
                yield str(int(value))
