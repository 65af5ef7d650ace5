import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.cli.common import PATH, source_options, with_progress
from feedhandler.outputs.export.csv import CsvWriter
from feedhandler.outputs.export.staging import staged
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.region.summary import summarize
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

if TYPE_CHECKING:
    from feedhandler.outputs.export.tables import Writer

TABLES = ("books", "trades", "reversals", "orders", "states", "instruments")
DBN_TABLES = ("books", "trades", "orders", "instruments")
FORMATS_OF_OPTION = {
    "depth": ("parquet", "csv"),
    "table": ("parquet", "csv", "dbn"),
    "feed": ("parquet", "csv", "dbn"),
    "compress": ("csv", "dbn", "bedofih"),
    "spreadsheet": ("csv",),
}


@click.command()
@source_options
@click.option("--format", "form", type=click.Choice(("parquet", "dbn", "csv", "bedofih"), False), required=True)
@click.option("--out", "folder", metavar="FOLDER", type=PATH, required=True, help="Gets one file for each table.")
@click.option("--depth", type=click.IntRange(1, BOOK_DEPTH_LIMIT), help="Levels on each side of a book  [default: 10]")
@click.option("--table", type=click.Choice(TABLES, False), multiple=True, help="Only this table; repeatable.")
@click.option("--feed", type=click.Choice(BOOK_FEEDS, False), multiple=True, help="Only this feed; repeatable.")
@click.option("--product", "patterns", multiple=True, help="Only this symbol, id or wildcard; repeatable.")
@click.option("--compress", is_flag=True, help="Write .zst files. NautilusTrader needs DBN so.")
@click.option("--spreadsheet", is_flag=True, help="CSV: an apostrophe keeps numbers of over 15 digits from rounding.")
def export(form: str, folder: Path, patterns: tuple[str, ...], **options: Any) -> None:
    """Write the books, trades, orders, states and instruments of captures or BEDOFIH folders as files."""
    from feedhandler.outputs.export.run import Products, TableExport, export_bedofih

    chosen = {name: options.pop(name) for name in FORMATS_OF_OPTION}
    for name in (name for name, formats in FORMATS_OF_OPTION.items() if chosen[name] and form not in formats):
        raise click.UsageError(f"--{name} does not apply to --format {form}")
    names, depth, suffix = _table_names(form, chosen["table"]), chosen["depth"] or 10, ".zst" * chosen["compress"]
    products, counts = Products(patterns), Counter[str]()
    outputs = Outputs(with_order_events="orders" in names, eobi_depth=depth)
    with (
        open_replay(**options, outputs=outputs) as (replay, source),
        staged(folder, (*source.input_paths, *replay.config.input_paths)) as staging,
    ):
        for feed in sorted(set(chosen["feed"]) - replay.config.feeds):
            raise InputError(f"{replay.config.path}: has no {feed.upper()} channel")
        source.narrow(products.select)
        if form == "bedofih":
            files = export_bedofih(replay, source, with_progress(source), staging, products, suffix)
            counts, problems = files.counts, files.problems()
        else:
            market = replay.config.settings.market
            with (
                closing(_writer(form, staging, suffix, market, chosen["spreadsheet"])) as writer,
                closing(TableExport(replay, writer, names, depth, chosen["feed"], products)) as tables,
            ):
                replay.run(with_progress(source))
                tables.finish()
            counts, problems = tables.counts, writer.problems
    for problem in problems:
        log.warning(problem)
    click.echo(summarize(replay.view), err=True)
    click.echo(f"rows        {', '.join(f'{count:,} {name}' for name, count in counts.items()) or 'none'}", err=True)
    sys.exit(replay.had_bad_input() or bool(source.warnings or problems))


def _table_names(form: str, wanted: tuple[str, ...]) -> tuple[str, ...]:
    if form != "dbn":
        return () if form == "bedofih" else wanted or TABLES
    for name in set(wanted) - set(DBN_TABLES):
        raise click.UsageError(f"--format dbn has no table {name}")
    return (*(wanted or DBN_TABLES), "instruments")  # they give the symbols


def _writer(form: str, folder: Path, suffix: str, market: str | None, for_spreadsheet: bool) -> "Writer":
    if form == "parquet":
        from feedhandler.outputs.export.parquet import ParquetWriter

        return ParquetWriter(folder, market)
    if form == "dbn":
        try:
            from feedhandler.outputs.export.dbn import DbnWriter
        except ModuleNotFoundError as error:
            raise InputError(
                f"--format dbn: needs {error.name}; install it with: pip install 'feedhandler[dbn]'"
            ) from None
        return DbnWriter(folder, suffix, market)
    return CsvWriter(folder, suffix, for_spreadsheet)
