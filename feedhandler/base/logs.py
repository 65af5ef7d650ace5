"""Logs go to standard error: readable on a terminal, JSON under systemd."""

import logging
import os
import sys
import time
from collections.abc import Callable

import structlog

from feedhandler.base.errors import one_line

log = structlog.get_logger()


def set_level(level: str) -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())))


def configure_logging(with_times: bool = False) -> None:
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level]
    if with_times:
        processors.append(structlog.processors.TimeStamper(fmt="iso", utc=True))
    if with_times and "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
        processors.append(structlog.processors.JSONRenderer())
    else:
        renderer = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(), pad_event_to=0, pad_level=False, sort_keys=False
        )
        processors += [_escape_controls, renderer]
    structlog.configure(processors, logger_factory=lambda: structlog.PrintLogger(sys.stderr))
    set_level("info")


def _escape_controls(_logger: object, _level: str, entry: structlog.typing.EventDict) -> structlog.typing.EventDict:
    return {key: one_line(each) if isinstance(each, str) else each for key, each in entry.items()}


class LimitedLog:
    """Warns a few times in each period, and then says how many warnings it left out."""

    def __init__(self, burst: int = 10, period_s: float = 10, clock: Callable[[], float] = time.monotonic) -> None:
        self._burst, self._period_s, self._clock = burst, period_s, clock
        self._period_end = 0.0
        self._count = 0

    def warning(self, text: str, **details: object) -> None:
        if self._clock() >= self._period_end:
            self.flush()
            self._period_end = self._clock() + self._period_s
        self._count += 1
        if self._count <= self._burst:
            log.warning(text, **details)

    def flush(self) -> None:
        if self._count > self._burst:
            log.warning("more warnings were left out", count=self._count - self._burst)
        self._count = 0
