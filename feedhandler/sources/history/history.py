"""BEDOFIH's files as a source of datagrams, so that the engine takes them as it takes a capture."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import cache, cached_property, partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.control import AddProduct, RemoveProduct
from feedhandler.config.file import DEFAULT_DEPTH, Config, start_of
from feedhandler.config.settings import ChannelPair, Recovery, Services, Settings
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.fast.records import Message
from feedhandler.feeds.depth import HeaderShape, bind_depth_feed
from feedhandler.refdata.model import ReferenceData
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.sources.blocks import Datagrams
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.folder import File, find_files, is_bedofih
from feedhandler.sources.history.layouts import INCREMENTAL_KIND, REFERENCE_KINDS, SNAPSHOT_KIND
from feedhandler.sources.history.merge import ProductMerge
from feedhandler.sources.history.packets import ADDRESSES, HEADER_SIZE, Packets
from feedhandler.sources.history.reader import BadRow, Problems, Rows
from feedhandler.sources.history.reference import depth_of, load_reference_data, read_reference_data
from feedhandler.sources.history.rows import RecordCopier, Row
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Outputs, OwnFormat, Source, Wants
from feedhandler.sources.survey.inference import likely_depth

INCREMENTALS, SNAPSHOTS = ADDRESSES[:2]
HEADER_SHAPE = HeaderShape(1, 1, 0, 0, -1, -1)  # of those in packets.pyx
# A missing row will not come late, and without beacons a quiet product is not a silent one.
RECOVERY = Recovery(gap_timeout_ms=0, silence_timeout_ms=10**12)
ENOUGH_FOR_A_GUESS = 100
FIRST_DAY_BY_PRODUCT = date(2018, 1, 1)


class FileName(Address):
    """Stands for the channel in a listing."""

    def __str__(self) -> str:
        return self.packed_host.decode()


class History(Source):
    """Day after day, with the products of each merged by time."""

    reference_data = staticmethod(load_reference_data)
    _replay: Replay

    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        if hints.names_wire_formats:
            raise InputError(f"{paths[0]}: BEDOFIH files need no templates; --bedofih-release chooses a layout")
        self._files = find_files(paths)
        self._wants: Wants = lambda data, product: True
        self._has_usable_rows = False
        self._depth: int | None = None  # for products that no PS file describes
        self._rows, self._problems = Rows(self._files, hints.bedofih_release), Problems()
        self.input_paths, self.warnings = [file.path for file in self._files], self._problems.texts
        self._contents: list[ReopenedFile] = []
        self._bytes_done = 0

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        return any(map(is_bedofih, paths))

    def make_replay(self, config: Config | None, outputs: Outputs) -> Replay:
        self._depth = next((c.depth for c in config.channels if c.feed == "emdi"), None) if config else None
        config = self._config(config)
        feed = bind_depth_feed("emdi", RecordCopier(self._rows.layouts), [HEADER_SHAPE])
        self._replay = Replay(config, {"emdi": feed}, outputs.make_region(config))
        return self._replay

    def progress(self) -> tuple[int, int]:
        return self._bytes_read(), self._total_bytes

    def days(self) -> list[date]:
        return [file.day for file in self._files]

    def narrow(self, wants: Wants, day: date | None = None) -> None:
        self._wants, self._files = wants, [file for file in self._files if day in (None, file.day)]

    def own_format(self) -> OwnFormat:
        return OwnFormat(self._listing(), self._decode)

    @cached_property
    def _total_bytes(self) -> int:
        return _size_of(self._files)

    def _bytes_read(self) -> int:
        return self._bytes_done + sum(content.position for content in self._contents)

    def _decode(self, payload: bytes) -> list[Message]:
        return [] if payload == RESET_MESSAGE else [self._rows.message(payload[HEADER_SIZE:])]

    def _config(self, given: Config | None) -> Config:
        """Of a given one, only what concerns the outputs holds."""
        outputs = given.settings if given else Settings()
        files = [file for file in self._files if file.kind == "PS"][:1]
        market = outputs.market or read_reference_data(self._rows, files, date.min, lambda _: None).market
        settings = Settings(
            market=market if market and market.isalnum() and market.isascii() else outputs.market,
            recovery=RECOVERY,
            events=outputs.events,
            shared_memory=outputs.shared_memory,
            channel=(ChannelPair("emdi", Services(str(INCREMENTALS)), Services(str(SNAPSHOTS)), DEFAULT_DEPTH),),
        )
        return Config(given.path if given else self.paths[0], settings)

    def __iter__(self) -> Iterator[Datagram]:
        return Datagrams(self._blocks())

    def _blocks(self) -> Iterator[Iterable[Datagram]]:
        packets = Packets()
        for day, files in groupby(self._files, attrgetter("day")):
            data, depths, merges = self._day(day, list(files))
            first_ns = packets.begin_day(merges)
            yield [Datagram(first_ns or start_of(day), INCREMENTALS, RESET_MESSAGE)]  # sets the clock
            channel = self._replay.config.channels[0]
            begin_day(self._replay, data, (AddProduct(channel, *each) for each in depths.items()))
            yield from packets
        if not self._has_usable_rows:
            raise InputError(self.warnings[0] if self.warnings else f"{self.paths[0]}: the files have no rows")

    def _listing(self) -> Iterator[Datagram]:
        for file in self._files:
            time_ns, name = start_of(file.day), FileName(file.path.name.encode(errors="replace"), 0)
            self._close_contents()
            for row in self._rows.read(file, self._open(file)):
                if isinstance(row, BadRow):
                    yield Datagram(time_ns, name, b"", row.text)
                else:
                    time_ns = row.time_ns or time_ns
                    yield Datagram(time_ns, name, bytes(HEADER_SIZE) + row.record)

    def _day(self, day: date, files: list[File]) -> tuple[ReferenceData, dict[int, int], list[ProductMerge]]:
        self._close_contents()
        by_product: dict[int, list[File]] = defaultdict(list)
        for file in (file for file in files if file.kind not in REFERENCE_KINDS):
            by_product[self._product_of(file)].append(file)
        references = [file for file in files if file.kind in REFERENCE_KINDS]
        self._bytes_done += _size_of(references)
        data = read_reference_data(self._rows, references, day, self._problems.add)
        self._has_usable_rows |= bool(data.products or data.instruments) and not by_product
        for product in [product for product in by_product if not self._wants(data, product)]:
            self._bytes_done += _size_of(by_product.pop(product))
            self._has_usable_rows = True
        depths = {product: self._depth_of(product, each, data) for product, each in by_product.items()}
        return data, depths, [self._merge(day, product, each) for product, each in by_product.items()]

    def _product_of(self, file: File) -> int:
        """In 2017, Xetra's files are named after an instrument."""
        if file.number is not None and file.day >= FIRST_DAY_BY_PRODUCT and file.number < 1 << 32:
            return file.number
        first = next(self._good_rows([file]), None)
        return first.product if first else (file.number or 0) % (1 << 32)

    def _merge(self, day: date, product: int, files: list[File]) -> ProductMerge:
        sequenced = [file for file in files if file.kind != SNAPSHOT_KIND]
        merge = ProductMerge(
            product,
            {file: self._rows.read(file, self._open(file)) for file in files},
            self._problems.add,
            start_of(day),
            partial(self._rows.beacon, product),
            cache(lambda: {row.sender for row in self._good_rows(sequenced)}),
        )
        self._has_usable_rows |= merge.has_rows
        return merge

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
        self._bytes_done, self._contents = self._bytes_read(), []


def begin_day(replay: Replay, data: ReferenceData, products: Iterable[AddProduct]) -> None:
    """The files do not say how one day's numbers lead to the next, so each day has its products afresh."""
    replay.references.follow_events()
    for product in replay.view.products():
        replay.handler.obey(RemoveProduct(product["feed"], product["product"]))
    for command in products:
        replay.handler.obey(command)
    replay.references.begin_day(data)


def _size_of(files: Iterable[File]) -> int:
    return sum(file.path.stat().st_size for file in files)
