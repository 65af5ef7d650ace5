import re
import sys
from typing import Any

import click
import msgspec

from feedhandler.cli.common import format_option, parse_time, source_options, with_progress
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.registry import open_replay
from feedhandler.tools.ladder import ladder
from feedhandler.tools.moment import Moment


@click.command()
@source_options
@click.argument("instrument")
@click.option("--at", metavar="TIME", help="The moment to show  [default: the end]")
@click.option("--depth", type=click.IntRange(1), help="Levels on each side  [default: 10; in JSON, all]")
@click.option("--feed", type=click.Choice(BOOK_FEEDS, False), help="Only this feed's book.")
@format_option("text", "json")
def book(instrument: str, at: str | None, depth: int | None, feed: str | None, form: str, **sources: Any) -> None:
    """Print an instrument's book as it was at a moment, from captures or BEDOFIH folders.

    INSTRUMENT is a security id, or with reference data an ISIN or a name such as "FDAX 2026-09-18". TIME is ISO 8601,
    such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), a time of the source's first day, such as 08:00:00.5,
    or nanoseconds since 1970.
    """

    def time_on(day: str) -> int | None:
        text = f"{day}T{at.zfill(len(at) + (at[1] == ':'))}" if at and re.match(r"[0-9]{1,2}:", at) else at
        return parse_time(click.get_current_context(), None, text)

    time_on("2000-01-01")  # a mistake shows before any file is read
    with open_replay(**sources) as (replay, source):
        moment = Moment(replay, source, instrument, lambda day: time_on(day.isoformat()))
        books = moment.books(with_progress(source), feed)
    for each in books:
        levels = depth or (None if form == "json" else 10)
        each |= {side: each[side][:levels] for side in ("bids", "asks")}
    if form == "json":
        click.echo(msgspec.json.Encoder().encode_lines(books), nl=False)
    else:
        click.echo("\n\n".join(map(ladder, books)))
    sys.exit(replay.had_bad_input() or bool(source.warnings))
