import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.cli.common import PATH, source_options, with_progress
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.staging import staged
from feedhandler.outputs.export.tables import TABLE_NAMES
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.region.summary import summarize
from feedhandler.research.schemas import SCHEMAS
from feedhandler.sources.cursor import Opener
from feedhandler.sources.registry import open_replay

if TYPE_CHECKING:
    from feedhandler.research.writing import Order

DBN_TABLES = ("books", "trades", "orders", "instruments")
FORMATS_OF_OPTION = {
    **dict.fromkeys(("depth", "schema"), ("parquet", "csv")),
    **dict.fromkeys(("table", "feed", "instrument", "from", "to"), ("parquet", "csv", "dbn")),
    **dict.fromkeys(("prices", "partitioned", "jobs", "scheduler"), ("parquet",)),
    "compress": ("csv", "dbn", "bedofih"),
    "spreadsheet": ("csv",),
}
TIME_HELP = "ISO 8601, nanoseconds, or a time of day such as 08:00"


@click.command()
@source_options
@click.option("--format", "form", type=click.Choice(("parquet", "dbn", "csv", "bedofih"), False), required=True)
@click.option("--out", "folder", metavar="FOLDER", type=PATH, required=True, help="Gets one file for each table.")
@click.option("--schema", type=click.Choice(SCHEMAS, False), help="These rows, as `fh.load` gives them, and no tables.")
@click.option("--depth", type=click.IntRange(1, BOOK_DEPTH_LIMIT), help="Levels on each side of a book  [default: 10]")
@click.option("--table", type=click.Choice(TABLE_NAMES, False), multiple=True, help="Only this table; repeatable.")
@click.option("--feed", type=click.Choice(BOOK_FEEDS, False), multiple=True, help="Only this feed; repeatable.")
@click.option("--product", multiple=True, help="Only this symbol, id or wildcard; repeatable.")
@click.option("--instrument", multiple=True, help="Only this security id, ISIN or name; repeatable.")
@click.option("--from", metavar="TIME", help=f"Only what was received from then on: {TIME_HELP}.")
@click.option("--to", metavar="TIME", help="Only what was received before then.")
@click.option("--off-book", is_flag=True, help="With --schema: keep off-book trades.")
@click.option("--reversed", is_flag=True, help="With --schema: keep trades that were reversed.")
@click.option(
    "--prices",
    type=click.Choice(("float", "decimal", "integer"), False),
    help="Parquet's type for prices and quantities  [default: decimal; float with --schema]",
)
@click.option("--compress", is_flag=True, help="Write .zst files. NautilusTrader needs DBN so.")
@click.option("--spreadsheet", is_flag=True, help="CSV: an apostrophe keeps numbers of over 15 digits from rounding.")
@click.option("--partitioned", is_flag=True, help="Write a dataset by date and product. A second run goes on with it.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Write a dataset with this many processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Write a dataset on this Dask cluster, such as tcp://host:8786.")
def export(form: str, folder: Path, **options: Any) -> None:
    """Write the books, trades, orders, states and instruments of any source as files, or the rows of a schema."""
    order = _order(form, options)
    opener = Opener(options["paths"], options["config_path"], options["hints"], with_progress)
    if options["partitioned"] or options["jobs"] or options["scheduler"]:
        from feedhandler.research.dataset.job import export_dataset

        counts, is_bad = export_dataset(opener, order, folder, options["jobs"] or 1, options["scheduler"])
    else:
        counts, is_bad = (_export_bedofih if form == "bedofih" else _export_files)(opener, order, folder)
    click.echo(f"rows        {', '.join(f'{count:,} {name}' for name, count in counts.items()) or 'none'}", err=True)
    sys.exit(is_bad)


def _order(form: str, options: dict[str, Any]) -> "Order":
    from feedhandler.research.writing import Order

    for name in (name for name, formats in FORMATS_OF_OPTION.items() if options[name] and form not in formats):
        raise click.UsageError(f"--{name} does not apply to --format {form}")
    schema, tables = options["schema"], options["table"]
    for name in filter(options.get, ("table", "depth") if schema else ("off_book", "reversed")):
        raise click.UsageError(f"--{name.replace('_', '-')} {'does not apply to' if schema else 'needs'} --schema")
    if options["jobs"] and options["scheduler"]:
        raise click.UsageError("give either --jobs or --scheduler")
    if form == "dbn":
        for name in set(tables) - set(DBN_TABLES):
            raise click.UsageError(f"--format dbn has no table {name}")
        tables = (*(tables or DBN_TABLES), "instruments")  # they give the symbols
    keys = ("schema", "instrument", "product", "feed", "from", "to", "off_book", "reversed")
    query = Query(*(options[key] for key in keys))
    prices: Any = options["prices"] or ("float" if schema else "decimal")
    Scope(query)  # a mistake shows before any file is read
    suffix = ".zst" * options["compress"]
    return Order(query, form, tables or TABLE_NAMES, options["depth"] or 10, prices, suffix, options["spreadsheet"])


def _export_files(opener: Opener, order: "Order", folder: Path) -> tuple[Counter[str], bool]:
    from feedhandler.research.gather import wish_for
    from feedhandler.research.regather import regather
    from feedhandler.research.stored import is_export
    from feedhandler.research.writing import write_from, write_schema

    scope = Scope(order.query)
    if is_export(opener.paths):
        if not order.schema:
            raise InputError(f"{opener.paths[0]}: is an export already; --schema makes other rows of it")
        gathered = regather(opener.paths, order.schema, scope)
        inputs = [each for path in opener.paths for each in (path, *path.glob("*.parquet"))]
        with staged(folder, inputs) as staging, closing(order.writer(staging, None)) as writer:
            return write_schema(writer, order.schema, order.query, gathered), _warn(writer.problems)
    wish = wish_for(order.schema, scope)
    if not order.schema:
        scope.instruments.find_ahead(opener, wish)
    with (
        opener.open(order.outputs, wish) as cursor,
        staged(folder, (*cursor.source.input_paths, *cursor.replay.config.input_paths)) as staging,
        closing(order.writer(staging, cursor.replay.config.settings.market)) as writer,
    ):
        counts, _ = write_from(cursor, writer, order, scope)
    has_problems = _warn(writer.problems)
    click.echo(summarize(cursor.replay.view), err=True)
    return counts, has_problems or cursor.had_bad_input()


def _export_bedofih(opener: Opener, order: "Order", folder: Path) -> tuple[Counter[str], bool]:
    from feedhandler.outputs.export.run import export_bedofih

    products = Scope(order.query).products
    with (
        open_replay(opener.paths, opener.config_path, opener.hints) as (replay, source),
        staged(folder, (*source.input_paths, *replay.config.input_paths)) as staging,
    ):
        source.narrow(products.select)
        files = export_bedofih(replay, source, with_progress(source), staging, products, order.suffix)
    has_problems = _warn(files.problems())
    click.echo(summarize(replay.view), err=True)
    return files.counts, has_problems or replay.had_bad_input() or bool(source.warnings)


def _warn(problems: list[str]) -> bool:
    for problem in problems:
        log.warning(problem)
    return bool(problems)
