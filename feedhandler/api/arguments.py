"""What the commands take as flags, as the arguments of a function."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import structlog

from feedhandler.base.errors import InputError
from feedhandler.base.logs import configure_logging
from feedhandler.sources.hints import Hints

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]

FLAG = re.compile(r"`[^`]*`|(?<![\w/-])--([a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)")


def hints_of(
    templates: Paths = (),
    meanings: Paths = (),
    eobi_release: str | None = None,
    eobi_layouts: PathLike | None = None,
    bedofih_release: str | None = None,
    tap_time: str | None = None,
) -> Hints:
    return Hints(
        _paths(templates),
        None if eobi_release is None else str(eobi_release),
        None if eobi_layouts is None else Path(eobi_layouts),
        _paths(meanings),
        None if bedofih_release is None else str(bedofih_release),
        tap_time,
    )


def _paths(given: Paths | None) -> tuple[Path, ...]:
    return (Path(given),) if isinstance(given, str | os.PathLike) else tuple(map(Path, given or ()))


def in_python(text: str) -> str:
    """`give --eobi-release` becomes `give eobi_release=`. A command that is quoted in backticks stays as it is."""
    return FLAG.sub(lambda flag: f"{flag[1].replace('-', '_')}=" if flag[1] else flag[0], text).replace("=:", ":")


def configure_python_logs() -> None:
    """Unless the program has set them up itself: off standard output, and without flags."""
    if not structlog.is_configured():
        configure_logging()
        structlog.configure([_without_flags, *structlog.get_config()["processors"]])


def _without_flags(_logger: object, _level: str, entry: structlog.typing.EventDict) -> structlog.typing.EventDict:
    return {**entry, "event": in_python(str(entry["event"]))}


@contextmanager
def python_errors() -> Iterator[None]:
    """The sources word their errors for the commands."""
    try:
        yield
    except InputError as error:
        error.args = (in_python(str(error)),)
        raise
