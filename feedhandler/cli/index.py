import sys
from typing import Any

import click

from feedhandler.cli.common import source_options, with_progress
from feedhandler.region.summary import summarize
from feedhandler.sources.cursor import Opener


@click.command()
@source_options
@click.option(
    "--every",
    "every_s",
    metavar="SECONDS",
    type=click.FloatRange(0.001, 10**6),
    help="The time between two checkpoints  [default: by the sizes of the capture and the books]",
)
def index(every_s: float | None, **sources: Any) -> None:
    """Write checkpoints beside a capture, so that `book --at`, `--from`, `load` and `book_at` start from the nearest.

    Several captures, or a folder of them, get one index. It serves those who name the same files and configuration.
    """
    from feedhandler.tools.indexing import write_index

    every_ns = round(every_s * 10**9) if every_s else None
    path, count, cursor = write_index(Opener(**sources, datagrams_of=with_progress), every_ns)
    click.echo(summarize(cursor.replay.view), err=True)
    click.echo(f"index       {path}: {count:,} checkpoints, {path.stat().st_size / 10**6:,.1f} MB", err=True)
    sys.exit(cursor.had_bad_input())
