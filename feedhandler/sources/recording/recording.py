"""What a recording's folder holds. docs/recorder.md describes it for users."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import tomli_w
from msgspec import Struct
from msgspec.structs import replace

from feedhandler.base.compressed import FileDamaged, read_chunks, zstd
from feedhandler.base.errors import InputError
from feedhandler.config.control import Command
from feedhandler.config.file import Channel, Config, Period
from feedhandler.config.settings import Rdf, Recorder, Templates
from feedhandler.eobi.xml import layout_file
from feedhandler.fast.catalog import twin_of
from feedhandler.fast.model import TemplateFile
from feedhandler.handler.handler import load_templates

FORMAT_VERSION = 2
CAPTURE, START, CHANGES, CONFIG = "capture.pcap", "start.msgpack.zst", "changes.jsonl", "config.toml"
RDI_CYCLE, RDF_FOLDER = "reference-data.pcap", "reference-data"
ABOUT = "about.json"
MSGPACK_ARRAY = b"\xdd"  # with a length of four bytes
NAME = re.compile(r"\d{8}T\d{6}\.\d{9}Z(?P<incident>-[a-z_]+)?")
MAX_START_SIZE = 8 << 30
START_COMPRESSION: dict[int, int] = {
    zstd.CompressionParameter.compression_level: 1,
    zstd.CompressionParameter.checksum_flag: 1,
}

Files: TypeAlias = dict[str, bytes | Path]  # by name; a path is linked or copied


class Start(Struct):
    """The engine before the first datagram."""

    version: int
    channels: list[tuple[int, Channel, bool]]  # with its number, and whether it takes all products
    engine: dict[str, Any]
    products: list[msgspec.Raw]
    signal_names: dict[int, bytes]
    follows: str | None  # the recording that ends where this one starts
    reported_trades: list[tuple[int, int, bytes]] = []  # of EMDS, whose replays repeat them


class About(Struct):
    """What a recording covers."""

    from_ns: str
    until_ns: str | None = None  # until it is finished
    incomplete: str | None = "it is still being written, or the daemon ended abruptly"


class Step(Struct, omit_defaults=True):
    """After that many datagrams the engine's clock moved on, and it obeyed the command, if there is one."""

    after: int
    time_ns: int
    command: Command | None = None


def name_at(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}.{nanoseconds:09}Z"


def pack_start(start: Start, product_count: int, products: Iterable[object]) -> bytes:
    """The products are compressed one by one, since together they can take hundreds of megabytes."""
    members = msgspec.structs.asdict(start)
    del members["products"]
    members["products"] = msgspec.Raw(MSGPACK_ARRAY + product_count.to_bytes(4))  # last, so its items can follow
    compressor = zstd.ZstdCompressor(options=START_COMPRESSION)
    parts = [compressor.compress(msgspec.msgpack.encode(each)) for each in chain([members], products)]
    return b"".join([*parts, compressor.flush()])


def read_about(folder: Path) -> About | None:
    """None for a recording of a release that wrote none."""
    try:
        return msgspec.json.decode((folder / ABOUT).read_bytes(), type=About)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        return About("0", "0", incomplete=f"its {ABOUT} is damaged")


def read_start(folder: Path) -> Start:
    path = folder / START
    try:
        content = bytearray()
        with path.open("rb") as file:
            for chunk in read_chunks(file, 1 << 20):
                content += chunk
                if len(content) > MAX_START_SIZE:
                    raise FileDamaged("its size is impossible")
        if (version := msgspec.msgpack.decode(content, type=_Versioned).version) > FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}, which a later feedhandler wrote; upgrade this one")
        return msgspec.msgpack.decode(content, type=Start)
    except (FileDamaged, msgspec.DecodeError) as error:
        raise InputError(f"{path}: is damaged ({error}); a copy of {CAPTURE} elsewhere still replays") from None


def read_steps(folder: Path) -> Iterator[Step]:
    """A last line that a crash has cut short is left out."""
    *lines, _ = (folder / CHANGES).read_bytes().split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            yield msgspec.json.decode(line, type=Step)
        except msgspec.DecodeError as error:
            raise InputError(f"{folder / CHANGES}:{number}: {error}") from None


def format_files(config: Config, period: Period) -> dict[str, bytes]:
    """The templates and layouts in use, under the names that they have in a recording."""
    sets = load_templates(config, period) if period.formats.paths else []
    used = [file for each in sets for file in each.files]
    twins = filter(None, (twin_of(file) for file in used if not file.has_enums))
    files = _copies("templates", (*used, *twins)) | _copies("meanings", (f for each in sets for f in each.lenders))
    if period.formats.eobi_layouts is not None:
        path = layout_file(config.resolve(period.formats.eobi_layouts))
        files[f"eobi/{path.name}"] = path.read_bytes()
    return files


def config_file(config: Config, period: Period, formats: dict[str, bytes]) -> bytes:
    """The daemon's settings, with paths that lead into the recording."""
    settings = config.settings
    paths, meanings, layouts = (
        tuple(name for name in formats if name.startswith(folder)) for folder in ("templates/", "meanings/", "eobi/")
    )
    settings = replace(
        settings,
        templates=Templates(paths, period.formats.eobi_release, layouts[0] if layouts else None, meanings),
        rdi=settings.rdi and replace(settings.rdi, cache=None),
        rdf=settings.rdf and Rdf((RDF_FOLDER,)),
        recorder=Recorder(),
        state_folder=None,
    )
    return tomli_w.dumps(_without_none(msgspec.to_builtins(settings))).encode()


class _Versioned(Struct):
    version: int


def _copies(folder: str, files: Iterable[TemplateFile]) -> dict[str, bytes]:
    paths = dict.fromkeys(file.path for file in files)
    return {f"{folder}/{number}-{path.name}": path.read_bytes() for number, path in enumerate(paths, 1)}


def _without_none(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _without_none(item) for key, item in content.items() if item not in (None, (), [])}
    return [_without_none(item) for item in content] if isinstance(content, list | tuple) else content
