"""The outcome of comparing books with others."""

from dataclasses import dataclass
from typing import NamedTuple


class Difference(NamedTuple):
    place: str  # holds no market data
    values: str


@dataclass
class Tally:
    agree: int = 0
    differ: int = 0
    skipped: int = 0
    first: Difference | None = None

    def note(self, difference: Difference | None) -> None:
        self.agree += not difference
        self.differ += bool(difference)
        self.first = self.first or difference

    def lines(self, title: str, shows_values: bool) -> list[str]:
        lines = [f"{title:<12}{self.agree:,} books agree, {self.differ:,} differ, {self.skipped:,} not compared"]
        if self.first:
            lines.append(f"{'':<12}the first: {self.first.place}" + f": {self.first.values}" * shows_values)
        return lines
