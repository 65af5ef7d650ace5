import sys
from pathlib import Path
from typing import Any

import click

from feedhandler.cli.common import PATH, source_options, with_progress
from feedhandler.outputs.export.query import Query
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.files import output_file, refuse_overwriting
from feedhandler.sources.cursor import Opener

FORMATS = ("png", "svg", "pdf")


@click.command()
@source_options
@click.argument("instrument")
@click.option("--out", "path", metavar="FILE", type=PATH, required=True, help="The picture: .png, .svg or .pdf.")
@click.option("--from", "start", metavar="TIME", help="ISO 8601, nanoseconds, or a time of day such as 08:00.")
@click.option("--to", "end", metavar="TIME", help="The end of the picture, in the same way.")
@click.option("--feed", type=click.Choice(BOOK_FEEDS, False), help="[default: the first of EMDI, EOBI and MDI]")
def plot(instrument: str, path: Path, start: str | None, end: str | None, feed: str | None, **sources: Any) -> None:
    """Draw an instrument's depth over time, with its trades, auctions and stale periods.

    SOURCE can also be a Parquet export. INSTRUMENT is a security id, or with reference data an ISIN or a name.
    """
    from feedhandler.research.table import extra

    if (form := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise click.BadParameter(f"must end in .{', .'.join(FORMATS)}", param_hint="--out")
    refuse_overwriting([path], sources["paths"])
    extra("matplotlib", "plot")
    from feedhandler.research.picture.drawing import draw
    from feedhandler.research.picture.grid import SCHEMA, Grid

    query = Query(SCHEMA.name, (instrument,), (), (feed,) if feed else (), start, end)
    grid = Grid(Opener(**sources, datagrams_of=with_progress), query)
    with output_file(path) as file:
        assert file
        draw(grid, file, form)
    sys.exit(grid.had_bad_input)
