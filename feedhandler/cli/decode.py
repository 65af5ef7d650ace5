import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NoReturn

import click

from feedhandler.base.errors import InputError
from feedhandler.cli.common import (
    PATH,
    bedofih_release_option,
    captures_argument,
    meanings_option,
    parse_time,
    with_progress,
)
from feedhandler.eobi.decoder import decode_datagram
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import load_template_sets
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.records import Message
from feedhandler.outputs.fix import FixFormat, eobi_tags, template_tags, with_fix_values
from feedhandler.outputs.listing import Selection, list_messages
from feedhandler.outputs.messages import JsonFormat
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.history.folder import is_bedofih


@click.command()
@captures_argument
@click.option("--templates", type=PATH, multiple=True, help="FAST: a template file or folder; repeatable.")
@meanings_option
@click.option("--eobi-release", metavar="RELEASE", help="EOBI: a release, such as 14.1.")
@click.option("--eobi-layouts", type=PATH, help="EOBI: the exchange's layout file.")
@bedofih_release_option
@click.option("--product", "products", type=int, multiple=True, help="Only this MarketSegmentID; repeatable.")
@click.option("--from", "from_ns", metavar="TIME", callback=parse_time, help="Only from this capture time on.")
@click.option("--until", "until_ns", metavar="TIME", callback=parse_time, help="Only before this capture time.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["json", "fix"], case_sensitive=False),
    default="json",
    help="JSON lines, or FIX 5.0 SP2 tag=value.",
)
def decode(
    capture_paths: tuple[Path, ...],
    templates: tuple[Path, ...],
    meaning_paths: tuple[Path, ...],
    eobi_release: str | None,
    eobi_layouts: Path | None,
    bedofih_release: str | None,
    products: tuple[int, ...],
    from_ns: int | None,
    until_ns: int | None,
    format_name: str,
) -> None:
    """Print every message in captures or BEDOFIH folders, one a line.

    TIME is ISO 8601, such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), or nanoseconds since 1970.
    """
    selection = Selection(frozenset(products), from_ns, until_ns)
    if meaning_paths and not templates:
        raise click.UsageError("--meanings needs --templates")
    if any(map(is_bedofih, capture_paths)):
        if templates or eobi_release or eobi_layouts or format_name == "fix":
            raise click.UsageError("BEDOFIH files need no templates, and print only as JSON")
        _decode_rows(capture_paths, bedofih_release, selection)
    if sum(map(bool, (templates, eobi_release, eobi_layouts))) != 1:
        raise click.UsageError("give one of --templates, --eobi-release and --eobi-layouts")
    template_sets = load_template_sets(templates, meaning_paths)
    form: JsonFormat | FixFormat = JsonFormat()
    if format_name == "fix" or meaning_paths:
        template_sets = list(map(with_fix_values, template_sets))
    if format_name == "fix":
        form = FixFormat(template_tags(template_sets), {} if templates else eobi_tags(eobi_layouts))
    decoder = FeedDecoders(template_sets).decode if templates else _eobi_decoder(eobi_release, eobi_layouts)
    with Captures(capture_paths) as captures:
        datagrams = with_progress(captures, wanted=not sys.stdout.isatty())
        totals = list_messages(datagrams, decoder, selection, form, sys.stdout.buffer)
    click.echo(totals, err=True)
    sys.exit(bool(totals.bad or captures.warnings))


def _decode_rows(paths: tuple[Path, ...], release: str | None, selection: Selection) -> NoReturn:
    from feedhandler.sources.history.history import History

    history = History(paths, release)
    totals = list_messages(history.listing(), history.decode, selection, JsonFormat(), sys.stdout.buffer)
    click.echo(f"{totals.datagrams:,} rows ({totals.bad:,} bad)", err=True)
    sys.exit(bool(totals.bad))


def _eobi_decoder(eobi_release: str | None, eobi_layouts: Path | None) -> Callable[[bytes], list[Message]]:
    try:
        return partial(
            decode_datagram, load_release(eobi_layouts) if eobi_layouts else find_release(eobi_release or "")
        )
    except LookupError as error:
        raise InputError(f"--eobi-release: {error}") from None
