"""Follows the ring: logs what an operator should know, and writes every event to a file if asked."""

from collections.abc import Callable
from typing import BinaryIO

import msgspec

from feedhandler.base.logs import LimitedLog, log
from feedhandler.region.events import KINDS
from feedhandler.region.follower import Reader
from feedhandler.region.view import Json, RegionView

ERRORS = {
    "bad_datagram": "bad datagram",
    "bad_update": "an update cannot be applied",
    "audit_failed": "a book differed from its snapshot, and was healed",
    "out_of_memory": "a product lost held messages for lack of memory, which delays its recovery",
}
RECOVERY = ("gap", "status")
LOGGED_TYPES = [number for number, kind in KINDS.items() if kind.name in (*ERRORS, *RECOVERY)]
CURES = {  # by an event's type or reason
    "deeper_than_configured": "set this channel's depth to the product's MarketDepth, or add [rdi]",
    "out_of_memory": "raise recovery.memory_mb",
}


class Journal:
    def __init__(self, view: RegionView, events_file: BinaryIO | None, logs_recovery: bool = False) -> None:
        self.view, self._file, self._logs_recovery = view, events_file, logs_recovery
        self.symbol_of: Callable[[int], str | None] = lambda _: None  # a product's
        self._reader = Reader(view.memory, None if events_file else LOGGED_TYPES)
        self._errors, self._losses = LimitedLog(), LimitedLog(burst=50)
        self._overruns = 0

    def write_some(self) -> bool:
        """False if there was nothing to read."""
        records = self._reader.events()
        events = [self.view.event(record) for record in records]
        for event in events:
            self._log(event)
        if self._reader.overruns > self._overruns:
            self._overruns = self._reader.overruns
            self._errors.warning("events came faster than they were read, and some are not logged or written")
            events.append({"type": "overrun"})
        if self._file and events:
            self._file.write(msgspec.json.Encoder().encode_lines(events))
            self._file.flush()
        return bool(records)

    def catch_up(self) -> None:
        while self.write_some():
            pass

    def close(self) -> None:
        self.catch_up()
        self._errors.flush()
        self._losses.flush()

    def _log(self, event: Json) -> None:
        kind = event["type"]
        if kind not in ERRORS and not (self._logs_recovery and kind in RECOVERY):
            return
        details = log_details(event, self.symbol_of)
        if kind in ERRORS:
            self._errors.warning(ERRORS[kind], **details)
        elif kind == "gap":
            self._losses.warning("datagrams were lost on both services", **details)
        elif event["state"] == "live" or event["reason"] == "joined":
            log.info(f"product is {'live' if event['state'] == 'live' else 'joining'}", **details)
        else:
            log.warning("product is recovering", **details)


def log_details(event: Json, symbol_of: Callable[[int], str | None]) -> Json:
    symbol = symbol_of(event["product"]) if "product" in event else None
    details = {"symbol": symbol} | event | {"cure": CURES.get(event.get("reason") or event["type"])}
    hidden = ("type", "state", "epoch", "exchange_time_ns")
    return {key: content for key, content in details.items() if key not in hidden and content is not None}
