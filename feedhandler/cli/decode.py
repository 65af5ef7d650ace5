import sys
from pathlib import Path

import click

from feedhandler.capture.reader import Captures
from feedhandler.cli.common import PATH, captures_argument, parse_time, with_progress
from feedhandler.fast.catalog import load_template_sets
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.outputs.listing import Selection, list_messages


@click.command()
@captures_argument
@click.option(
    "--templates", type=PATH, multiple=True, required=True, help="A FAST template file or folder; repeatable."
)
@click.option("--product", "products", type=int, multiple=True, help="Only this MarketSegmentID; repeatable.")
@click.option("--from", "from_ns", metavar="TIME", callback=parse_time, help="Only from this capture time on.")
@click.option("--until", "until_ns", metavar="TIME", callback=parse_time, help="Only before this capture time.")
def decode(
    capture_paths: tuple[Path, ...],
    templates: tuple[Path, ...],
    products: tuple[int, ...],
    from_ns: int | None,
    until_ns: int | None,
) -> None:
    """Print every message in captures, as JSON lines.

    TIME is ISO 8601, such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), or nanoseconds since 1970.
    """
    decoder = FeedDecoders(load_template_sets(templates))
    selection = Selection(frozenset(products), from_ns, until_ns)
    with Captures(capture_paths) as captures:
        datagrams = with_progress(captures, wanted=not sys.stdout.isatty())
        totals = list_messages(datagrams, decoder.decode, selection, sys.stdout.buffer)
    click.echo(totals, err=True)
    sys.exit(bool(totals.bad or captures.warnings))
