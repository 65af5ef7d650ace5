"""Times as people and libraries give them, in nanoseconds since 1970."""

import numbers
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

from feedhandler.base.errors import InputError

When: TypeAlias = Callable[[date], int]  # a time, which may depend on the source's first day

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SMALLEST_NS, LARGEST_NS = 10**14, 1 << 62  # a smaller number is in another unit


def time_ns_of(given: Any) -> int:
    """Nanoseconds, ISO 8601, a date, or a time of Python, NumPy or pandas. One without a zone is UTC."""
    text = str(given).strip()
    if isinstance(given, numbers.Integral) or re.fullmatch(r"[0-9]{10,}", text):
        if int(text) < SMALLEST_NS and int(text):
            raise InputError(f'"{text}" is too small for nanoseconds since 1970')
        return min(int(text), LARGEST_NS)
    fraction = re.search(r"[.,]([0-9]{1,9})", text)  # datetime would drop the nanoseconds
    try:
        moment = datetime.fromisoformat((text.replace(fraction[0], "") if fraction else text).upper())
    except ValueError:
        raise InputError(f'"{text}" is neither like 2026-07-01T08:00:00.5Z nor nanoseconds since 1970') from None
    seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(seconds=1)
    return max(0, min(seconds * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0), LARGEST_NS))


def when_of(given: Any) -> When:
    """Also takes a time of the source's first day, such as 8:00:00.5."""
    text = str(given).strip()
    if not re.match(r"[0-9]{1,2}:", text):
        time_ns = time_ns_of(given)
        return lambda _: time_ns
    try:
        since_midnight_ns = time_ns_of(f"2000-01-01T{text.zfill(len(text) + (text[1] == ':'))}")
    except InputError:
        raise InputError(f'"{text}" is not a time of day like 08:00:00.5') from None
    return lambda day: since_midnight_ns + (day - date(2000, 1, 1)).days * 86_400 * 10**9


def time_text(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{fraction:09}Z"
