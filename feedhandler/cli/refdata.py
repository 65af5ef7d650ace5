import sys
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.cli.common import format_option, hint_options, sources_argument, with_progress
from feedhandler.refdata.listing import KINDS, Listing, Query, split_values
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.rdf_files import is_rdf
from feedhandler.refdata.recorded import RecordedRdi
from feedhandler.refdata.render import FORMATS, render
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of

words_option = partial(click.option, multiple=True, callback=lambda _context, _option, texts: split_values(texts))


@click.command()
@sources_argument
@hint_options("template_paths", "meaning_paths", "bedofih_release")
@format_option(*FORMATS)
@click.option("--list", "kind", type=click.Choice(KINDS, False), help="[default: products; in JSON, all three]")
@words_option("--product", "products", help="A symbol, id, ISIN, mnemonic or wildcard.")
@click.option("--partition", "partitions", type=int, multiple=True, help="Products of this partition.")
@click.option("--feed", "feeds", type=click.Choice(BOOK_FEEDS, False), multiple=True, help="Products on this feed.")
@words_option("--type", "types", help="Such as future, option, call, simple or futures_spread.")
@words_option("--expiry", "expiries", help="A year, month or day, such as 2026-09.")
@words_option("--id", "--instrument", "ids", help="A security id, name, ISIN, mnemonic or wildcard.")
@click.option("--all-fields", is_flag=True, help="Add every field of the exchange's messages.")
@click.option("--date", "day", type=click.DateTime(["%Y-%m-%d", "%Y%m%d"]), help="Of several days  [default: the last]")
@click.option("--market", help="Of several markets, such as XEUR.")
def refdata(
    paths: tuple[Path, ...],
    hints: Hints,
    form: str,
    kind: str | None,
    day: datetime | None,
    market: str | None,
    **filters: Any,
) -> None:
    """List products, instruments and channels, from RDI captures, RDF files or BEDOFIH folders.

    Each filter can be repeated.
    """
    query = Query(**filters)
    data, was_bad = load_reference_data(paths, hints, day.date() if day else None, market)
    if day and data.business_date != day.date():
        raise InputError(f"{paths[0]}: has no reference data of {day.date()}, but of {data.business_date}")
    if market and data.market and market.upper() != data.market.upper():
        raise InputError(f"{paths[0]}: has no reference data of {market}, but of {data.market}")
    for piece in render(Listing(data, query), form, kind):
        sys.stdout.buffer.write(piece.encode())
    sys.stdout.flush()
    if not data.complete and form == "csv":
        log.warning("the list is not complete: the sources hold neither a whole cycle nor a start-of-day file")
    sys.exit(int(was_bad))


def load_reference_data(
    paths: tuple[Path, ...], hints: Hints, day: date | None, market: str | None
) -> tuple[ReferenceData, bool]:
    """Also says whether some input was bad."""
    if found := source_of(paths).reference_data(paths, hints, day):
        data, problems = found
        for problem in problems:
            log.warning(problem)
        return data, bool(problems)
    if not (capture_paths := [path for path in paths if not is_rdf(path)]):
        return load_rdf(paths, day, market), False
    with source_of(capture_paths)(capture_paths, hints) as source:
        if len(capture_paths) < len(paths):
            raise InputError(f"{capture_paths[0]}: is a capture, and other sources are not; give one kind")
        if not hints.template_paths:
            raise InputError(f"{paths[0]}: a capture needs RDI's FAST templates; give --templates")
        recorded = RecordedRdi(hints.template_sets(), day, market)
        data = recorded.read(with_progress(source), str(paths[0]))
    return data, bool(recorded.bad_datagrams or source.warnings)
