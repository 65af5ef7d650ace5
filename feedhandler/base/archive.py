"""The XML files of a zip archive, as the exchange hands out its templates and layouts."""

import shutil
import tempfile
import zipfile
from functools import cache
from pathlib import Path, PurePosixPath

from feedhandler.base.compressed import FileDamaged, noticing_damage
from feedhandler.base.errors import InputError

MAX_FILES, MAX_BYTES = 256, 256 << 20


def is_zip(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def unpacked(path: Path) -> Path:
    """Any other path stays as it is. An archive becomes one flat folder, named after it so that errors name both.

    The folder lasts as long as this process.
    """
    return Path(_unpack(path.resolve(), path.stat().st_mtime_ns).name) if is_zip(path) else path


@cache
def _unpack(path: Path, _version: int) -> tempfile.TemporaryDirectory[str]:
    holder = tempfile.TemporaryDirectory(suffix=f"-{path.name[-100:]}")
    try:
        with noticing_damage(), zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if _is_xml(PurePosixPath(each.filename))]
            if len(members) > MAX_FILES or sum(each.file_size for each in members) > MAX_BYTES:
                raise InputError(f"{path}: holds more than {MAX_FILES} XML files or {MAX_BYTES >> 20} MiB of them")
            for member in members:
                with (
                    archive.open(member) as content,
                    Path(holder.name, member.filename.replace("/", " ")).open("wb") as file,
                ):
                    shutil.copyfileobj(content, file)
    except FileDamaged as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
    return holder


def _is_xml(name: PurePosixPath) -> bool:
    return name.suffix.lower() == ".xml" and not name.name.startswith(".")
