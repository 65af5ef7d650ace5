"""What a source that rebuilds its books from rows has found out about its files. `verify` shows it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from feedhandler.base.logs import log
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.reader import Problems
from feedhandler.sources.source import Source

AT_BEST_PRICE = "trades at the best price"
AT_OLDEST_ORDER = "trades at the oldest order"
NO_CROSSING = "no crossing in continuous trading"
KNOWN_ORDER = "no unknown order"
SIZES_ADD_UP = "an order's size less its fills is the size left"
TOTALS = "totals equal the statistics"
AUCTION_VOLUME = "an auction's trades are what it could match"
FILLS_HAVE_TRADES = "each fill has its trade"
SNAPSHOTS_AGREE = "snapshots equal the book"
PRICES_IN_ORDER = "prices stay in order"
BOOKS_AGREE = "the levels equal the orders"


@dataclass
class Check:
    held: int = 0
    failed: int = 0
    first: str | None = None  # where it failed

    def __str__(self) -> str:
        return f"{self.held:,} held" + (f", {self.failed:,} FAILED, first at {self.first}" if self.failed else "")


class Findings:
    def __init__(self) -> None:
        self.problems = Problems("more bad rows")
        self.checks: dict[str, Check] = {}
        self.doubts: Counter[str] = Counter()  # what the files cannot tell
        self.missing: list[str] = []
        self.allocated: set[int] = set()  # products whose orders do not trade by their age alone
        self.has_good_rows = False
        self.is_thorough = False  # whether checks may cost time

    def note(self, title: str, failed_at: str | None, count: int = 1) -> None:
        check = self.checks.get(title) or self.checks.setdefault(title, Check())
        if failed_at is None:
            check.held += count
        else:
            check.failed, check.first = check.failed + count, check.first or failed_at

    def miss(self, text: str) -> None:
        if text not in self.missing:
            self.missing.append(text)

    def lines(self) -> list[str]:
        return [
            *(f"{'check':<12}{title}: {check}" for title, check in self.checks.items() if check.held or check.failed),
            *(f"{'doubt':<12}{text}: {count:,}" for text, count in self.doubts.items()),
            *(f"{'missing':<12}{text}" for text in self.missing),
        ]

    def log(self) -> None:
        for text in self.missing[:20]:
            log.warning(f"missing: {text}")
        if len(self.missing) > 20:
            log.warning(f"{len(self.missing) - 20:,} more files are missing; `feedhandler verify` names them all")
        for title, check in self.checks.items():
            if check.failed:
                log.warning(f"check: {title}: {check}")
        for text, count in self.doubts.items():
            log.warning(f"doubt: {text}: {count:,}")


class Rebuilt(Source):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        self.findings = Findings()
        self.warnings = self.findings.problems.texts
