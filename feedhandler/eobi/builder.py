"""Builds messages for the simulator."""

from typing import Any

from feedhandler.eobi.model import Release
from feedhandler.eobi.packer import Packer


class Builder:
    """Takes the values that decoding gives. Missing ones are null; those that the release lacks are left out."""

    def __init__(self, release: Release, full_capacity: bool = False) -> None:
        self.release = release
        self._packers = {
            layout.name: Packer(layout, template_id, full_capacity) for template_id, layout in release.layouts.items()
        }

    def build(self, name: str, values: dict[str, Any]) -> bytes:
        return self._packers[name].pack(values)
