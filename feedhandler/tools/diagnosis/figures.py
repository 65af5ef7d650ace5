"""Numbers and names as people read them."""

from collections.abc import Iterable

UNITS_NS = (("d", 86_400e9), ("h", 3600e9), ("min", 60e9), ("s", 1e9), ("ms", 1e6), ("µs", 1e3))


def duration_text(duration_ns: float | None) -> str:
    if duration_ns is None:
        return "-"
    for unit, size_ns in UNITS_NS:
        if abs(duration_ns) >= size_ns:
            amount = duration_ns / size_ns
            return f"{amount:.{1 if abs(amount) < 9.95 else 0}f} {unit}"
    return f"{duration_ns:.0f} ns"


def share_text(part: float, whole: float) -> str:
    percent = 100 * part / whole if whole else 0
    return "<0.1%" if 0 < percent < 0.05 else f"{percent:.{1 if 0 < percent < 9.95 else 0}f}%"


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(items: Iterable[object], limit: int = 8) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:limit]) + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")


def printable(text: str) -> str:
    """Names come from files and from the wire, and must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else "?" for character in text)


def short_count(count: float) -> str:
    """In at most six characters."""
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6)):
        if count >= 0.9995 * size:
            return f"{count / size:.1f}{suffix}"
    return f"{count / 1e3:.0f}k" if count >= 99_999.5 else f"{count:,.0f}"
