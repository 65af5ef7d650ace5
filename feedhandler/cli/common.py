"""Options and terminal output that several commands share."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce, wraps
from pathlib import Path
from typing import Any, TypeAlias

import click

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.sources.blocks import Datagrams, blocks_of
from feedhandler.sources.hints import TAPS, Hints
from feedhandler.sources.source import Source

PATH = click.Path(path_type=Path, readable=False)

Command: TypeAlias = Callable[..., None]

sources_argument = click.argument("paths", metavar="SOURCE...", nargs=-1, required=True, type=PATH)
config_option = click.option("--config", "config_path", type=PATH, required=True, help="The TOML configuration.")
books_option = click.option("--books", "books_path", type=PATH, help="Write the final books here, as JSON.")
events_option = click.option("--events", "events_path", type=PATH, help="Write the events here, as JSON lines.")
HINT_OPTIONS = {  # by the fields of Hints
    "template_paths": click.option(
        "--templates", "template_paths", type=PATH, multiple=True, help="FAST: a template file or folder; repeatable."
    ),
    "meaning_paths": click.option(
        "--meanings",
        "meaning_paths",
        type=PATH,
        multiple=True,
        help="With --templates: FAST 1.2 files that name the enums of 1.1 files without a twin; repeatable.",
    ),
    "eobi_release": click.option("--eobi-release", metavar="RELEASE", help="EOBI: a release, such as 14.1."),
    "eobi_layouts": click.option("--eobi-layouts", type=PATH, help="EOBI: the exchange's layout file."),
    "bedofih_release": click.option(
        "--bedofih-release", metavar="RELEASE", help="BEDOFIH: the rows' layout, such as 8.1  [default: by the date]"
    ),
    "tap_time": click.option(
        "--tap-time", type=click.Choice(TAPS, False), help="Captures: take times from this tap's header or trailer."
    ),
}
WIRE_HINTS = ("template_paths", "meaning_paths", "eobi_release", "eobi_layouts")


def hint_options(*names: str) -> Callable[[Command], Command]:
    """Those of these names, or all. The command gets them as one argument, `hints`."""
    names = names or tuple(HINT_OPTIONS)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_hints(**arguments: Any) -> None:
            hints = Hints(**{name: arguments.pop(name) for name in names})
            command(hints=hints, **arguments)

        return reduce(lambda decorated, name: HINT_OPTIONS[name](decorated), reversed(names), with_hints)

    return decorate


def source_options(command: Command) -> Command:
    """`paths`, `config_path` and `hints`, as `open_replay` takes them."""
    text = "The TOML configuration; it names the templates and EOBI's release itself  [default: inferred]"
    return sources_argument(click.option("--config", "config_path", type=PATH, help=text)(hint_options()(command)))


def format_option(*choices: str, help: str | None = None) -> Callable[[Command], Command]:
    """The command gets it as `form`. The first is the default."""
    kind = click.Choice(choices, case_sensitive=False)
    return click.option("--format", "form", type=kind, default=choices[0], show_default=True, help=help)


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


def with_progress(source: Source, wanted: bool = True) -> Iterator[Datagram]:
    """Its datagrams, with a progress bar on a terminal and the files' warnings at the end."""
    return Datagrams(_steps(source, wanted))


def _steps(source: Source, wanted: bool) -> Iterator[Iterable[Datagram]]:
    total_bytes, datagrams = source.progress()[1], iter(source)
    hidden = not (wanted and total_bytes and sys.stderr.isatty())
    with click.progressbar(length=total_bytes, file=sys.stderr, hidden=hidden) as bar, suppress(GeneratorExit):
        for block in blocks_of(datagrams):
            yield block
            if not hidden:
                bar.update(source.progress()[0] - bar.pos)
        bar.update(source.progress()[0] - bar.pos)
    for warning in source.warnings:
        log.warning(warning)
