import sys
from pathlib import Path

import click

from feedhandler.cli.common import format_option, hint_options, parse_time, sources_argument, with_progress
from feedhandler.outputs.listing import Selection, list_messages, wire_reader
from feedhandler.outputs.messages import JsonFormat
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of


@click.command()
@sources_argument
@hint_options()
@click.option("--product", "products", type=int, multiple=True, help="Only this MarketSegmentID; repeatable.")
@click.option("--from", "from_ns", metavar="TIME", callback=parse_time, help="Only from this capture time on.")
@click.option("--until", "until_ns", metavar="TIME", callback=parse_time, help="Only before this capture time.")
@format_option("json", "fix", help="JSON lines, or FIX 5.0 SP2 tag=value.")
def decode(paths: tuple[Path, ...], hints: Hints, products: tuple[int, ...], form: str, **times: int | None) -> None:
    """Print every message in captures, recordings or BEDOFIH folders, one a line.

    TIME is ISO 8601, such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), or nanoseconds since 1970.
    """
    selection = Selection(frozenset(products), **times)
    if hints.meaning_paths and not hints.template_paths:
        raise click.UsageError("--meanings needs --templates")
    with source_of(paths)(paths, hints) as source:
        if own := source.own_format():
            if form == "fix":
                raise click.UsageError(f"{paths[0]}: its rows print only as JSON")
            totals = list_messages(own.rows, own.decode, selection, JsonFormat(), sys.stdout.buffer)
            click.echo(f"{totals.datagrams:,} rows ({totals.bad:,} bad)", err=True)
        else:
            formats = source.wire_formats()
            given = sum(map(bool, (hints.template_paths, hints.eobi_release, hints.eobi_layouts)))
            if given > 1 or not formats.names_wire_formats:
                raise click.UsageError("give one of --templates, --eobi-release and --eobi-layouts")
            decoder, printer = wire_reader(formats, as_fix=form == "fix")
            datagrams = with_progress(source, wanted=not sys.stdout.isatty())
            totals = list_messages(datagrams, decoder, selection, printer, sys.stdout.buffer)
            click.echo(totals, err=True)
    sys.exit(bool(totals.bad or source.warnings))
