"""Keeps files from their final names until all of them are whole."""

import os
import signal
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.region.files import refuse_overwriting
from feedhandler.sources.history.folder import T7_NAME


@contextmanager
def staged(folder: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """A hidden folder inside `folder`, so that a rename can finish the work. It is removed however the work ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; --out names a folder")
    folder.mkdir(parents=True, exist_ok=True)
    earlier_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as name:
            yield Path(name)
            files = sorted(Path(name).iterdir())
            refuse_overwriting((folder / file.name for file in files), inputs)
            _refuse_mixing(folder, {file.name for file in files})
            for file in files:
                with file.open("rb") as content:
                    os.fsync(content.fileno())
            for file in files:
                file.replace(folder / file.name)
    except OSError as error:
        error.filename = error.filename or str(folder)
        raise
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _refuse_mixing(folder: Path, names: set[str]) -> None:
    """A day's BEDOFIH files are read together, so one that is left from another export would be merged with these."""
    days = {found[3] for name in names if (found := T7_NAME.fullmatch(name))}
    for path in sorted(folder.iterdir()):
        if path.name not in names and (found := T7_NAME.fullmatch(path.name)) and found[3] in days:
            raise InputError(f"{path}: is of the same day, and would be read with the new files; name an empty folder")
