"""The seam for input: all that the commands and the Python API know of what they read."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.base.times import When
from feedhandler.config.file import Config
from feedhandler.fast.records import Message
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.region.region import Region
from feedhandler.sources.hints import Hints
from feedhandler.sources.replay import Replay

Wants: TypeAlias = Callable[[ReferenceData, int], bool]  # whether a product is needed


@dataclass(frozen=True)
class Outputs:
    """What the reader of a replay asks of the engine."""

    make_region: Callable[[Config], Region] = lambda _: Region()
    with_order_events: bool = False
    eobi_depth: int = 0


class Wish(NamedTuple):
    """What a reader needs of a source. The rest may be skipped."""

    start: When
    instruments: Sequence[str | int] = ()  # none stands for all


class Resumed(NamedTuple):
    """An engine as it was at a checkpoint."""

    replay: Replay
    first_day: date  # of the whole source
    later_ns: Sequence[int] = ()  # the times of the checkpoints after it
    reversals: Sequence[bytes] | None = None  # the events of all those after it, if they are known


class OwnFormat(NamedTuple):
    """Of a source whose rows need no templates."""

    rows: Iterable[Datagram]  # in file order, the bad ones too
    decode: Callable[[bytes], list[Message]]  # these, and the datagrams of a replay


class Source(ExitStack):
    """A kind of input. It needs only the three abstract methods, and a place in `registry.SOURCES`."""

    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__()
        self.paths, self.hints = paths, hints
        self.input_paths = paths  # what no output may overwrite
        self.warnings: list[str] = []  # of bad input that was passed over so far

    @classmethod
    @abstractmethod
    def owns(cls, paths: Sequence[Path]) -> bool: ...

    @abstractmethod
    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        """An engine that fits the datagrams. `config` is the user's, if there is one."""

    @abstractmethod
    def __iter__(self) -> Iterator[Datagram]: ...

    def resume(self, config: Config | None, outputs: Outputs, wish: Wish) -> Resumed | None:
        """In the place of `make_replay`, if it has a checkpoint by that time. Iterating then starts from there."""
        return None

    def progress(self) -> tuple[int, int]:
        """The bytes read, and all of them; 0 if unknown."""
        return 0, 0

    def days(self) -> Sequence[date]:
        """In order, if each can be replayed without those before it."""
        return ()

    def narrow(self, wants: Wants, day: date | None = None) -> None:
        """Allows it to skip other products, and all but one of its `days`."""

    @classmethod
    def pieces(cls, paths: Sequence[Path]) -> list[list[Path]]:
        """The paths in groups that can each be opened alone."""
        return [list(paths)]

    def census(self) -> Sequence[tuple[date, list[Address] | None]]:
        """Its days. With their destinations, if its datagrams can be split by channel and merged with others'."""
        if not (days := sorted(set(self.days()))):
            self.make_replay(None, Outputs())
            days = [day_of(first.time_ns) for first in islice(self, 1)]
        return [(day, None) for day in days]

    def own_format(self) -> OwnFormat | None:
        """None if the datagrams are T7's, which `wire_formats` decode."""
        return None

    def wire_formats(self) -> Hints:
        """The user's, unless the source brings its own."""
        return self.hints

    @staticmethod
    def reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]] | None:
        """That day's or the last day's, and its warnings. None if only RDI's datagrams can hold any."""
        return None
