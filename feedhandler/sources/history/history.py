"""BEDOFIH's files as a source of datagrams, so that the engine takes them as it takes a capture."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import cache, partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, Self

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import DEFAULT_DEPTH, Config
from feedhandler.config.settings import ChannelPair, Recovery, Services, Settings
from feedhandler.engine.feed import Feed
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.fast.records import Message
from feedhandler.feeds.depth import HeaderShape, bind_depth_feed
from feedhandler.refdata.model import ReferenceData
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.sources.capture.scan import Datagrams, blocks_of
from feedhandler.sources.history.folder import File, find_files
from feedhandler.sources.history.layouts import INCREMENTAL_KIND, REFERENCE_KINDS, SNAPSHOT_KIND, start_of
from feedhandler.sources.history.merge import Cursor, ProductMerge
from feedhandler.sources.history.packets import HEADER_SIZE, INCREMENTALS, SNAPSHOTS, Packets
from feedhandler.sources.history.reader import BadRow, Problems, Rows
from feedhandler.sources.history.reference import depth_of, read_reference_data
from feedhandler.sources.history.rows import RecordCopier, Row
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.survey.inference import likely_depth

HEADER_SHAPE = HeaderShape(1, 1, 0, 0, -1, -1)  # of those in packets.pyx
# A missing row will not come late, and without beacons a quiet product is not a silent one.
RECOVERY = Recovery(gap_timeout_ms=0, silence_timeout_ms=10**12)
ENOUGH_FOR_A_GUESS = 100
FIRST_DAY_BY_PRODUCT = date(2018, 1, 1)


class Day(NamedTuple):
    reference_data: ReferenceData
    depths: dict[int, int]  # of the products that have market data


class FileName(Address):
    """Stands for the channel in a listing."""

    def __str__(self) -> str:
        return self.packed_host.decode()


class History:
    """Day after day, with the products of each merged by time. `on_day` is called before a day's first datagram.

    Before the first, a caller may take out some of `files`, and have `wants` choose among the products.
    """

    def __init__(self, paths: Sequence[Path], release: str | None = None, depth: int | None = None) -> None:
        """`depth` is for products that no PS file describes."""
        self.files = find_files(paths)
        self.on_day: Callable[[Day], None] = lambda _: None
        self.wants: Callable[[ReferenceData, int], bool] = lambda data, product: True
        self._is_of_use = False
        self._place, self._depth = paths[0], depth
        self._rows, self._problems = Rows(self.files, release), Problems()
        self._contents: list[ReopenedFile] = []
        self._bytes_done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """No file is kept open."""

    @property
    def warnings(self) -> list[str]:
        return self._problems.texts()

    @property
    def total_bytes(self) -> int:
        return sum(file.path.stat().st_size for file in self.files)

    @property
    def bytes_read(self) -> int:
        return self._bytes_done + sum(content.position for content in self._contents)

    def feed(self) -> Feed:
        return bind_depth_feed("emdi", RecordCopier(self._rows.layouts), [HEADER_SHAPE])

    def decode(self, payload: bytes) -> list[Message]:
        return [] if payload == RESET_MESSAGE else [self._rows.message(payload[HEADER_SIZE:])]

    def config(self, given: Config | None) -> Config:
        """Of a given one, only what concerns the outputs holds."""
        outputs = given.settings if given else Settings()
        files = [file for file in self.files if file.kind == "PS"][:1]
        market = outputs.market or read_reference_data(self._rows, files, date.min, lambda _: None).market
        settings = Settings(
            market=market if market and market.isalnum() and market.isascii() else outputs.market,
            recovery=RECOVERY,
            events=outputs.events,
            shared_memory=outputs.shared_memory,
            channel=(ChannelPair("emdi", Services(str(INCREMENTALS)), Services(str(SNAPSHOTS)), DEFAULT_DEPTH),),
        )
        return Config(given.path if given else self._place, settings)

    def __iter__(self) -> Iterator[Datagram]:
        return Datagrams(self._blocks())

    def _blocks(self) -> Iterator[Iterable[Datagram]]:
        packets = Packets()
        for day, files in groupby(self.files, attrgetter("day")):
            facts, merges = self._day(day, list(files))
            first_ns = packets.begin_day(merges)
            yield [Datagram(first_ns or start_of(day), INCREMENTALS, RESET_MESSAGE)]  # sets the clock
            self.on_day(facts)
            yield from blocks_of(packets)
        self._refuse_if_useless()

    def listing(self) -> Iterator[Datagram]:
        """Every row in file order, the bad ones too."""
        for file in self.files:
            time_ns, name = start_of(file.day), FileName(file.path.name.encode(errors="replace"), 0)
            self._close_contents()
            for row in self._rows.read(file, self._open(file)):
                if isinstance(row, BadRow):
                    yield Datagram(time_ns, name, b"", row.text)
                else:
                    time_ns = row.time_ns or time_ns
                    yield Datagram(time_ns, name, bytes(HEADER_SIZE) + row.record)

    def _day(self, day: date, files: list[File]) -> tuple[Day, list[ProductMerge]]:
        self._close_contents()
        by_product: dict[int, list[File]] = defaultdict(list)
        for file in (file for file in files if file.kind not in REFERENCE_KINDS):
            by_product[self._product_of(file)].append(file)
        references = [file for file in files if file.kind in REFERENCE_KINDS]
        self._bytes_done += sum(file.path.stat().st_size for file in references)
        data = read_reference_data(self._rows, references, day, self._problems.add)
        self._is_of_use |= bool(data.products or data.instruments) and not by_product
        for product in [product for product in by_product if not self.wants(data, product)]:
            self._bytes_done += sum(file.path.stat().st_size for file in by_product.pop(product))
            self._is_of_use = True
        depths = {product: self._depth_of(product, each, data) for product, each in by_product.items()}
        return Day(data, depths), [self._merge(day, product, each) for product, each in by_product.items()]

    def _product_of(self, file: File) -> int:
        """In 2017, Xetra's files are named after an instrument."""
        if file.number is not None and file.day >= FIRST_DAY_BY_PRODUCT and file.number < 1 << 32:
            return file.number
        first = next((row for row in self._rows.read(file) if isinstance(row, Row)), None)
        return first.product if first else (file.number or 0) % (1 << 32)

    def _merge(self, day: date, product: int, files: list[File]) -> ProductMerge:
        sequenced = [file for file in files if file.kind != SNAPSHOT_KIND]
        cursors = {file: self._cursor(file, product) for file in files}
        return ProductMerge(
            [cursors[file] for file in sequenced],
            [cursors[file] for file in files if file.kind == SNAPSHOT_KIND],
            start_of(day),
            partial(self._rows.beacon, product),
            cache(lambda: {row.sender for row in self._good_rows(sequenced)}),
        )

    def _cursor(self, file: File, product: int) -> Cursor:
        def report(row: Row | BadRow) -> None:
            if isinstance(row, Row):
                row = BadRow(f"{file.path}:{row.line}: MarketSegmentID is {row.product}, not the file's {product}")
            self._problems.add(row.text)

        cursor = Cursor(self._rows.read(file, self._open(file)), product, report)
        self._is_of_use |= bool(cursor.ahead)
        return cursor

    def _good_rows(self, files: list[File]) -> Iterator[Row]:
        return (row for file in files for row in self._rows.read(file) if isinstance(row, Row))

    def _depth_of(self, product: int, files: list[File], data: ReferenceData) -> int:
        """EMDI does not delete the level that a new one pushes out of the book, so the depth must be right."""
        if depth := (product in data.products and depth_of(data.products[product])) or self._depth:
            return min(depth, BOOK_DEPTH_LIMIT)
        rows = self._good_rows([file for file in files if file.kind in (SNAPSHOT_KIND, INCREMENTAL_KIND)])
        levels = Counter(row.level for row in rows if 0 < row.level <= BOOK_DEPTH_LIMIT)
        depth = likely_depth(levels) if levels.total() >= ENOUGH_FOR_A_GUESS else max([DEFAULT_DEPTH, *levels])
        if levels:
            log.warning(
                f"{files[0].path}: no PS file gives product {product}'s MarketDepth, so it is taken to be {depth};"
                f" the deepest level seen is {max(levels)}"
            )
        return depth

    def _open(self, file: File) -> ReopenedFile:
        self._contents.append(ReopenedFile(file.path))
        return self._contents[-1]

    def _close_contents(self) -> None:
        self._bytes_done, self._contents = self.bytes_read, []

    def _refuse_if_useless(self) -> None:
        if not self._is_of_use:
            raise InputError(self.warnings[0] if self.warnings else f"{self._place}: the files have no rows")
