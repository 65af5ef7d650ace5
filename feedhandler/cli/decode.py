import sys
from collections.abc import Sequence
from pathlib import Path

import click

from feedhandler.base.errors import InputError
from feedhandler.cli.common import PATH, format_option, hint_options, parse_time, sources_argument, with_progress
from feedhandler.cli.refdata import load_reference_data
from feedhandler.outputs.listing import Reader, Selection, list_messages, wire_reader
from feedhandler.outputs.messages import JsonFormat
from feedhandler.refdata.listing import split_values
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.names import name_of, product_ids
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of


@click.command()
@sources_argument
@hint_options()
@click.option("--product", "names", multiple=True, help="Only this symbol, id or wildcard; repeatable.")
@click.option(
    "--refdata",
    "refdata_paths",
    type=PATH,
    multiple=True,
    help="RDF files or a capture of RDI, for symbols that the source does not have; repeatable.",
)
@click.option("--from", "from_ns", metavar="TIME", callback=parse_time, help="Only from this capture time on.")
@click.option("--until", "until_ns", metavar="TIME", callback=parse_time, help="Only before this capture time.")
@format_option("json", "fix", help="JSON lines, or FIX 5.0 SP2 tag=value.")
def decode(
    paths: tuple[Path, ...],
    hints: Hints,
    names: tuple[str, ...],
    refdata_paths: tuple[Path, ...],
    form: str,
    **times: int | None,
) -> None:
    """Print every message in captures, recordings or BEDOFIH folders, one a line.

    TIME is ISO 8601, such as 2026-07-01T08:00:00.5 (UTC unless it names a zone), or nanoseconds since 1970.
    """
    if hints.meaning_paths and not hints.template_paths:
        raise click.UsageError("--meanings needs --templates")
    with source_of(paths)(paths, hints) as source:
        products = _products(split_values(names), refdata_paths or paths, source.wire_formats())
        selection = Selection(products, **times)
        if own := source.own_format():
            if form == "fix":
                raise click.UsageError(f"{paths[0]}: its rows print only as JSON")
            totals = list_messages(own.rows, Reader(own.decode, JsonFormat()), selection, sys.stdout.buffer)
            click.echo(f"{totals.datagrams:,} rows ({totals.bad:,} bad)", err=True)
        else:
            formats = source.wire_formats()
            given = sum(map(bool, (hints.template_paths, hints.eobi_release, hints.eobi_layouts)))
            if given > 1 or not formats.names_wire_formats:
                raise click.UsageError("give one of --templates, --eobi-release and --eobi-layouts")
            reader = wire_reader(formats, products, as_fix=form == "fix")
            datagrams = with_progress(source, wanted=not sys.stdout.isatty())
            totals = list_messages(datagrams, reader, selection, sys.stdout.buffer)
            click.echo(totals, err=True)
    sys.exit(bool(totals.bad or source.warnings))


def _products(names: Sequence[str], paths: tuple[Path, ...], hints: Hints) -> frozenset[int]:
    """Reference data is read only if a name is no id."""
    data = ReferenceData()
    if symbols := [name for name in names if name_of(name).id is None]:
        cure = "give the product's id, or reference data with --refdata"
        if once := [path for path in paths if path == Path("-") or path.is_fifo()]:
            raise InputError(f"--product {symbols[0]}: {once[0]} can be read only once; {cure}")
        try:
            data, _ = load_reference_data(paths, hints, None, None)
        except InputError as error:
            raise InputError(f"--product {symbols[0]}: needs reference data ({error}); {cure}") from None
    try:
        return frozenset(product_ids(data, names))
    except InputError as error:
        raise InputError(f"--product: {error}") from None
