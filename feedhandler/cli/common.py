"""Options and terminal output that several commands share."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol, TypeVar

import click

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.sources.capture.scan import Datagrams, blocks_of

PATH = click.Path(path_type=Path, readable=False)

Command = TypeVar("Command", bound=Callable[..., None])

captures_argument = click.argument("capture_paths", metavar="CAPTURE...", nargs=-1, required=True, type=PATH)
config_option = click.option("--config", "config_path", type=PATH, required=True, help="The TOML configuration.")
books_option = click.option("--books", "books_path", type=PATH, help="Write the final books here, as JSON.")
events_option = click.option("--events", "events_path", type=PATH, help="Write the events here, as JSON lines.")
bedofih_release_option = click.option(
    "--bedofih-release", metavar="RELEASE", help="BEDOFIH: the rows' layout, such as 8.1  [default: by the date]"
)
meanings_option = click.option(
    "--meanings",
    "meaning_paths",
    type=PATH,
    multiple=True,
    help="With --templates: FAST 1.2 files that name the enums of 1.1 files without a twin; repeatable.",
)
SOURCE_OPTIONS = (
    click.option("--config", "config_path", type=PATH, help="The TOML configuration  [default: inferred]"),
    click.option(
        "--templates", "template_paths", type=PATH, multiple=True, help="Without --config: FAST templates; repeatable."
    ),
    meanings_option,
    click.option("--eobi-release", metavar="RELEASE", help="Without --config: EOBI's release, such as 14.1."),
    click.option("--eobi-layouts", type=PATH, help="Without --config: the exchange's EOBI layout file."),
    bedofih_release_option,
)


class Progress(Protocol):
    @property
    def total_bytes(self) -> int: ...
    @property
    def bytes_read(self) -> int: ...
    @property
    def warnings(self) -> list[str]: ...
    def __iter__(self) -> Iterator[Datagram]: ...


def source_options(command: Command) -> Command:
    """Captures or BEDOFIH folders, and how to read them. The names are those of `open_replay`'s arguments."""
    for option in reversed(SOURCE_OPTIONS):
        command = option(command)
    return click.argument("source_paths", metavar="SOURCE...", nargs=-1, required=True, type=PATH)(command)


def require_linux(command: str) -> None:
    if sys.platform != "linux":
        raise InputError(f"feedhandler {command}: needs Linux; decode, replay, simulate and bench also work here")


def parse_time(context: click.Context, parameter: click.Parameter | None, text: str | None) -> int | None:
    """Nanoseconds since 1970, or ISO 8601, which is UTC unless it says otherwise."""
    if text is None:
        return None
    if re.fullmatch(r"[0-9]{15,}", text):
        return int(text)
    fraction = re.search(r"[.,]([0-9]{1,9})", text)  # datetime would drop the nanoseconds
    try:
        moment = datetime.fromisoformat(text.replace(fraction[0], "") if fraction else text)
    except ValueError:
        raise click.BadParameter(
            f'"{text}" is neither like 2026-07-01T08:00:00.5Z nor nanoseconds since 1970'
        ) from None
    seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return seconds * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0)


def with_progress(captures: Progress, wanted: bool = True) -> Iterator[Datagram]:
    """The captures' datagrams, with a progress bar on a terminal and the files' warnings at the end."""
    return Datagrams(_steps(captures, wanted))


def _steps(captures: Progress, wanted: bool) -> Iterator[Iterable[Datagram]]:
    total_bytes, datagrams = captures.total_bytes, iter(captures)
    hidden = not (wanted and total_bytes and sys.stderr.isatty())
    with click.progressbar(length=total_bytes, file=sys.stderr, hidden=hidden) as bar, suppress(GeneratorExit):
        for block in blocks_of(datagrams):
            yield block
            if not hidden:
                bar.update(captures.bytes_read - bar.pos)
        bar.update(captures.bytes_read - bar.pos)
    for warning in captures.warnings:
        log.warning(warning)
