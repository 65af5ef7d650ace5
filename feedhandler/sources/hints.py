"""What the user says of the message formats, on the command line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from feedhandler.base.errors import InputError, suggestion
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import TemplateSet, load_template_sets

TAPS = ("arista", "metamako")


@dataclass(frozen=True)
class Hints:
    template_paths: Sequence[Path] = ()
    eobi_release: str | None = None
    eobi_layouts: Path | None = None
    meaning_paths: Sequence[Path] = ()
    bedofih_release: str | None = None
    tap_time: str | None = None  # one of TAPS
    takes_rdi_alone: bool = False  # a stream has a use for definitions without books

    def __post_init__(self) -> None:
        if self.tap_time not in (None, *TAPS):
            raise InputError(f'tap_time: no tap "{self.tap_time}" ({suggestion(str(self.tap_time), TAPS)})')

    @property
    def names_wire_formats(self) -> bool:
        return bool(self.template_paths or self.meaning_paths or self.eobi_release or self.eobi_layouts)

    def template_sets(self) -> list[TemplateSet]:
        return load_template_sets(self.template_paths, self.meaning_paths)

    def release(self) -> Release | None:
        if self.eobi_release and self.eobi_layouts:
            raise InputError("--eobi-release: give either this or --eobi-layouts")
        try:
            if self.eobi_release:
                return find_release(self.eobi_release)
        except LookupError as error:
            raise InputError(f"--eobi-release: {error}") from None
        return load_release(self.eobi_layouts) if self.eobi_layouts else None
