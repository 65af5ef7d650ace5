"""The trading states of a day in the AMF's files, which have halts to the second and nothing of the timetable."""

from bisect import bisect_left, bisect_right
from collections import Counter

from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.wall_clock import Calendar

SECOND_NS, MINUTE_NS = 10**9, 60 * 10**9
AUCTION_TYPES = {
    t7.OPENING_CALL: t7.OPENING_AUCTION,
    t7.CLOSING_CALL: t7.CLOSING_AUCTION,
    t7.HALT: t7.VOLATILITY_AUCTION,
}
HALTING, RESUMING = ("M", "R"), "O"
OPENING_MINUTE, CLOSING_MINUTE, EARLY_CLOSING_MINUTE = 9 * 60, 17 * 60 + 35, 14 * 60
SHORT_DAYS = ((12, 24), (12, 31))
RANDOM_END_NS = 31 * SECOND_NS


def phases(
    calendar: Calendar,
    start_ns: int,
    events: list[tuple[int, str | None]],
    trades: list[tuple[int, bool]],
    doubts: Counter[str],
) -> list[tuple[int, int]]:
    """Times and states; 0 is unknown. `trades` are times, and whether there was an aggressor."""
    uncrossings = sorted(time for time, has_aggressor in trades if not has_aggressor)
    attacks = sorted(time for time, has_aggressor in trades if has_aggressor)
    halts: list[tuple[int, bool]] = []
    for time, event in sorted(events, key=lambda each: (each[0], each[1] in HALTING)):
        if event in HALTING:  # the trades that led to it are of the same second
            halts.append((_last_within(attacks, time, SECOND_NS), True))
        elif event == RESUMING:
            halts.append((_last_within(uncrossings, time, 2 * SECOND_NS), False))
    timetable = _timetable(calendar, start_ns, uncrossings)
    changes = _with_halts(timetable, halts)
    times = [time for time, _ in changes]
    # A share that trades only in auctions has another timetable, and a missing halt looks the same.
    fits = all(changes[bisect_left(times, time) - 1][1] in AUCTION_TYPES for time in uncrossings if time > start_ns)
    if fits and attacks:
        return changes
    doubts["days whose trades do not bear out the timetable of continuous trading, so that only halts are known"] += 1
    return _with_halts([(start_ns, 0)], halts)


def _timetable(calendar: Calendar, start_ns: int, uncrossings: list[int]) -> list[tuple[int, int]]:
    is_short = (calendar.day.month, calendar.day.day) in SHORT_DAYS
    opening, closing = (
        calendar.at(minute * MINUTE_NS) or 0
        for minute in (OPENING_MINUTE, EARLY_CLOSING_MINUTE if is_short else CLOSING_MINUTE)
    )
    return [
        (start_ns, t7.CLOSED),
        (opening - 105 * MINUTE_NS, t7.OPENING_CALL),
        (_last_within(uncrossings, opening, RANDOM_END_NS), t7.CONTINUOUS),
        (closing - 5 * MINUTE_NS, t7.CLOSING_CALL),
        (_last_within(uncrossings, closing, RANDOM_END_NS), t7.TRADE_AT_CLOSE),
        (closing + 5 * MINUTE_NS, t7.CLOSED),
    ]


def _with_halts(timetable: list[tuple[int, int]], halts: list[tuple[int, bool]]) -> list[tuple[int, int]]:
    scheduled, halted, changes = dict(timetable), dict(halts), list[tuple[int, int]]()
    state, is_halted = 0, False
    for time in sorted({*scheduled, *halted}):
        state, is_halted = scheduled.get(time, state), halted.get(time, is_halted)
        shown = t7.HALT if is_halted and state != t7.CLOSED else state
        if not changes or changes[-1][1] != shown:
            changes.append((time, shown))
    return changes


def _last_within(times: list[int], start_ns: int, span_ns: int) -> int:
    """Or else the start."""
    place = bisect_right(times, start_ns + span_ns - 1)
    return max(start_ns, times[place - 1]) if place else start_ns
