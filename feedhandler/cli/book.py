import sys
from typing import Any

import click
import msgspec

from feedhandler.base.times import LARGEST_NS, when_of
from feedhandler.cli.common import format_option, source_options, with_progress
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.cursor import Opener
from feedhandler.sources.source import Wish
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
    """Print an instrument's book as it was at a moment, from any source.

    INSTRUMENT is a security id, or with reference data an ISIN or a name such as "FDAX 2026-09-18". TIME is ISO 8601,
    such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), a time of the source's first day, such as 08:00:00.5,
    or nanoseconds since 1970. An index or a recording lets it start shortly before that time.
    """
    when = None if at is None else when_of(at)
    with Opener(**sources, datagrams_of=with_progress).open(
        wish=Wish(when or (lambda _: LARGEST_NS), [instrument])
    ) as cursor:
        books = Moment(cursor, instrument, when).books(feed)
    for each in books:
        levels = depth or (None if form == "json" else 10)
        each |= {side: each[side][:levels] for side in ("bids", "asks")}
    if form == "json":
        click.echo(msgspec.json.Encoder().encode_lines(books), nl=False)
    else:
        click.echo("\n\n".join(map(ladder, books)))
    sys.exit(cursor.had_bad_input())
