"""A first configuration, as text with comments."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.config.settings import Services

# Snapshot, then incremental, from section 9.5 of the EOBI manual of release 2.5. Only port 59099 is of a later date.
EUREX_RDI = {
    "production": (
        Services("224.0.50.0:59098", "224.0.50.128:59098"),
        Services("224.0.50.1:59099", "224.0.50.129:59099"),
    ),
    "simulation": (
        Services("224.0.50.96:59598", "224.0.50.224:59598"),
        Services("224.0.50.97:59598", "224.0.50.225:59598"),
    ),
}
# No exchange is on the loopback interface, and what the simulator sends there must not fill the real groups' cache.
SIMULATOR_RDI = Services("239.77.0.10:59098", "239.77.1.10:59098"), Services("239.77.0.11:59098", "239.77.1.11:59098")
ASSUMED_GROUPS = "RDI's groups are Eurex's of 2017 or before. Check them against today's N7 Network Access Guide."


@dataclass(frozen=True)
class Draft:
    path: Path
    market: str
    environment: str
    interfaces: tuple[str, ...]
    templates: tuple[Path, ...]
    eobi_release: str | None
    eobi_layouts: Path | None
    feeds: tuple[str, ...]
    products: tuple[str, ...]
    rdi_snapshot: Services | None
    rdi_incremental: Services | None
    rdf: tuple[Path, ...]

    @property
    def assumes_groups(self) -> bool:
        return not self.rdf and not self.rdi_snapshot and not self._is_trial

    @property
    def _is_trial(self) -> bool:
        return set(self.interfaces) == {"lo"}

    def text(self, state_folder: Path | None = None) -> str:
        """Without a `state_folder`, the daemon takes that of whoever runs it."""
        is_simulation = self.environment == "simulation"
        lines = ["# docs/configuration.md lists every key. Paths are relative to this file.", ""]
        lines += _keys(market=self.market, state_folder=state_folder and self._place(state_folder))
        lines += _table(
            "templates",
            paths=[self._place(path) for path in self.templates],
            eobi_release=self.eobi_release,
            eobi_layouts=self.eobi_layouts and self._place(self.eobi_layouts),
        )
        lines += _table("network", interface_a=self.interfaces[0], interface_b=self.interfaces[-1])
        lines += _table("http", listen=f"127.0.0.1:{9107 + is_simulation}")
        if is_simulation or self._is_trial:  # a strategy must not take these books for production's
            lines += _table("shared_memory", name=f"{self.market}-{'trial' if self._is_trial else 'simulation'}")
        lines += _table("events", names=True)
        lines += self._reference_data()
        products = [int(name) if name.isascii() and name.isdigit() else name for name in self.products]
        for feed in self.feeds:
            lines += _table("[subscribe]", feed=feed, products=products)
        return "\n".join(lines) + "\n"

    def _reference_data(self) -> list[str]:
        if self.rdf and (self.rdi_snapshot or self.rdi_incremental):
            raise InputError("--rdf: stands in for RDI; leave out --rdi-snapshot and --rdi-incremental")
        if self.rdf:
            return _table("rdf", paths=[self._place(path) for path in self.rdf])
        if not self.rdi_snapshot and (self.rdi_incremental or (self.assumes_groups and self.market != "XEUR")):
            cure = "take the groups from the exchange's N7 Network Access Guide, or give --rdf"
            raise InputError(f"--rdi-snapshot: is needed for {self.market}; {cure}")
        default = EUREX_RDI[self.environment] if self.assumes_groups else SIMULATOR_RDI
        groups = (self.rdi_snapshot, self.rdi_incremental) if self.rdi_snapshot else default
        note = [f"# {ASSUMED_GROUPS}"] if self.assumes_groups else []
        return ["", *note, "[rdi]", *_keys(snapshot=groups[0], incremental=groups[1])]

    def _place(self, path: Path) -> str:
        """Relative if it lies beside the file, so that both can move together."""
        whole, folder = path.expanduser().absolute(), self.path.absolute().parent
        is_beside = whole.is_relative_to(folder) and os.pardir not in whole.relative_to(folder).parts
        return str(whole.relative_to(folder) if is_beside else whole.resolve())


def can_be_written(folder: Path) -> bool:
    """Also true if it can be made."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


def _table(name: str, /, **keys: Any) -> list[str]:
    return ["", f"[{name}]", *_keys(**keys)]


def _keys(**keys: Any) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in keys.items() if value]


def _value(value: Any) -> str:
    """On one line, which tomli-w does not offer. JSON's strings, numbers and lists are TOML's too."""
    if isinstance(value, Services):
        return f"{{ {', '.join(_keys(a=value.a, b=value.b))} }}"
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
