"""What `doctor` has found, and how it is printed."""

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import click
from msgspec import Struct

from feedhandler.tools.diagnosis.figures import count_text, printable

COLOURS = {"ok": "green", "note": "cyan", "warning": "yellow", "fault": "red"}
INDENT = 23


class Finding(Struct, frozen=True):
    """A fault costs market data now. A warning may cost some."""

    level: Literal["ok", "note", "warning", "fault"]
    check: str
    text: str
    cure: str | None = None


def finding_text(finding: Finding) -> str:
    lines = [printable(finding.text), *([f"cure: {printable(finding.cure)}"] if finding.cure else [])]
    if sys.stdout.isatty():
        width = max(40, shutil.get_terminal_size().columns - INDENT)
        lines = [part for line in lines for part in textwrap.wrap(line, width, break_on_hyphens=False)]
    level = click.style(f"{finding.level:<8}", fg=COLOURS[finding.level], bold=finding.level == "fault")
    return f"{level}{finding.check:<{INDENT - 8}}" + f"\n{' ' * INDENT}".join(lines)


def verdict_text(findings: Sequence[Finding]) -> str:
    counts = Counter(finding.level for finding in findings)
    return f"{count_text(counts['fault'], 'fault')}, {count_text(counts['warning'], 'warning')}"
