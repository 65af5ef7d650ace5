import sys
from datetime import date, datetime
from pathlib import Path

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.cli.common import PATH, bedofih_release_option, meanings_option, with_progress
from feedhandler.fast.catalog import load_template_sets
from feedhandler.refdata.listing import KINDS, Listing, Query, split_values
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.rdf_files import is_rdf
from feedhandler.refdata.recorded import RecordedRdi
from feedhandler.refdata.render import FORMATS, render
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.history.folder import is_bedofih
from feedhandler.sources.history.reference import load_reference_data

Words = tuple[str, ...]


@click.command()
@click.argument("source_paths", metavar="SOURCE...", nargs=-1, required=True, type=PATH)
@click.option("--templates", "template_paths", type=PATH, multiple=True, help="RDI's FAST templates, for captures.")
@meanings_option
@click.option("--format", "form", type=click.Choice(FORMATS, False), default="table", show_default=True)
@click.option("--list", "kind", type=click.Choice(KINDS, False), help="[default: products; in JSON, all three]")
@click.option("--product", "products", multiple=True, help="A symbol, an id or a wildcard.")
@click.option("--partition", "partitions", type=int, multiple=True, help="Products of this partition.")
@click.option("--feed", "feeds", type=click.Choice(BOOK_FEEDS, False), multiple=True, help="Products on this feed.")
@click.option("--type", "types", multiple=True, help="Such as future, option, call, simple or futures_spread.")
@click.option("--expiry", "expiries", multiple=True, help="A year, month or day, such as 2026-09.")
@click.option("--id", "ids", multiple=True, help="An instrument's security id or ISIN.")
@click.option("--all-fields", is_flag=True, help="Add every field of the exchange's messages.")
@click.option("--date", "day", type=click.DateTime(["%Y-%m-%d", "%Y%m%d"]), help="Of several days  [default: the last]")
@click.option("--market", help="Of several markets, such as XEUR.")
@bedofih_release_option
def refdata(
    source_paths: tuple[Path, ...],
    template_paths: tuple[Path, ...],
    meaning_paths: tuple[Path, ...],
    form: str,
    kind: str | None,
    products: Words,
    partitions: tuple[int, ...],
    feeds: Words,
    types: Words,
    expiries: Words,
    ids: Words,
    all_fields: bool,
    day: datetime | None,
    market: str | None,
    bedofih_release: str | None,
) -> None:
    """List products, instruments and channels, from RDI captures, RDF files or BEDOFIH folders.

    Each filter can be repeated.
    """
    words = split_values(types), split_values(expiries), split_values(ids)
    query = Query(split_values(products), partitions, feeds, *words, all_fields)
    data, was_bad = _load(
        source_paths, template_paths, meaning_paths, day.date() if day else None, market, bedofih_release
    )
    if day and data.business_date != day.date():
        raise InputError(f"{source_paths[0]}: has no reference data of {day.date()}, but of {data.business_date}")
    if market and data.market and market.upper() != data.market.upper():
        raise InputError(f"{source_paths[0]}: has no reference data of {market}, but of {data.market}")
    for piece in render(Listing(data, query), form, kind):
        sys.stdout.buffer.write(piece.encode())
    sys.stdout.flush()
    if not data.complete and form == "csv":
        log.warning("the list is not complete: the sources hold neither a whole cycle nor a start-of-day file")
    sys.exit(int(was_bad))


def _load(
    paths: tuple[Path, ...],
    template_paths: tuple[Path, ...],
    meaning_paths: tuple[Path, ...],
    day: date | None,
    market: str | None,
    release: str | None,
) -> tuple[ReferenceData, bool]:
    """Also says whether some input was bad."""
    if any(map(is_bedofih, paths)):
        data, problems = load_reference_data(paths, day, release)
        for problem in problems:
            log.warning(problem)
        return data, bool(problems)
    if not (capture_paths := [path for path in paths if not is_rdf(path)]):
        return load_rdf(paths, day, market), False
    with Captures(capture_paths) as captures:
        if len(capture_paths) < len(paths):
            raise InputError(f"{capture_paths[0]}: is a capture, and other sources are not; give one kind")
        if not template_paths:
            raise InputError(f"{paths[0]}: a capture needs RDI's FAST templates; give --templates")
        recorded = RecordedRdi(load_template_sets(template_paths, meaning_paths), day, market)
        data = recorded.read(with_progress(captures), str(paths[0]))
    return data, bool(recorded.bad_datagrams or captures.warnings)
