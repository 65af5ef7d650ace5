"""`load`: from any source to a table."""

import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from feedhandler.api.arguments import PathLike, Paths, configure_python_logs, hints_of, python_errors
from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.logs import log
from feedhandler.outputs.export.arrow import Prices
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.research.gather import Gathered, gather, outputs_for, wish_for
from feedhandler.research.regather import regather
from feedhandler.research.sampler import Doubt
from feedhandler.research.schemas import Schema, schema_named
from feedhandler.research.stored import is_export
from feedhandler.research.table import Table, gaps_of, table_of
from feedhandler.sources.cursor import Opener


def load(
    source: Paths,
    config: PathLike | None = None,
    schema: str = "trades",
    instruments: Iterable[int | str] | int | str | None = None,
    start: Any = None,
    end: Any = None,
    *,
    products: Iterable[int | str] | int | str | None = None,
    feeds: Iterable[str] | None = None,
    prices: Prices = "float",
    off_book: bool = False,
    reversed: bool = False,
    **formats: Any,
) -> Table:
    """Reads captures, recordings, history files or Parquet exports. docs/research.md has the schemas.

    The rows are those from `start` and before `end`. `feeds` takes all of these, and not the best for each product.
    `off_book` and `reversed` also keep such trades. Without `config`, `templates=` and the like name the formats.
    """
    with python_errors():
        if prices not in get_args(Prices):
            raise InputError(f'prices: there is no "{prices}" ({suggestion(str(prices), get_args(Prices))})')
        chosen, names = schema_named(schema), (texts_of("instruments", instruments), texts_of("products", products))
        start, end = (None if each is None else str(each) for each in (start, end))
        query = Query(chosen.name, *names, feeds_named(feeds), start, end, bool(off_book), bool(reversed))
        gathered = gather_from(opener_of(source, config, formats), chosen, Scope(query))
    for problem in gathered.problems:
        log.warning(problem)
    if losses := sum(int((gaps["kind"] == Doubt.MISSING_TRADES).sum()) for gaps in gaps_of(gathered)):
        log.warning(
            f"trades may be missing in {losses:,} periods; see the column may_lack_trades, and the table's gaps"
        )
    return table_of(chosen, query, gathered, prices)


def gather_from(opener: Opener, schema: Schema, scope: Scope) -> Gathered:
    if is_export(opener.paths):
        return regather(opener.paths, schema, scope)
    with opener.open(outputs_for(schema), wish_for(schema, scope)) as cursor:
        gathered = gather(cursor, schema, scope)
    scope.refuse_unmet()
    return gathered


def opener_of(source: Paths, config: PathLike | None, formats: dict[str, Any]) -> Opener:
    paths = [Path(each).expanduser() for each in ([source] if isinstance(source, str | os.PathLike) else source)]
    if not paths:
        raise InputError("source: is empty; give at least one file or folder")
    for name in formats.keys() - hints_of.__annotations__.keys():
        raise TypeError(
            f'no argument "{name}" ({suggestion(name, {*load.__annotations__, *hints_of.__annotations__})})'
        )
    configure_python_logs()
    return Opener(paths, None if config is None else Path(config), hints_of(**formats))


def feeds_named(given: Iterable[str] | None) -> tuple[str, ...]:
    feeds = tuple(name.lower() for name in texts_of("feeds", given))
    for name in set(feeds) - set(BOOK_FEEDS):
        raise InputError(f'feeds: there is no "{name}" ({suggestion(name, BOOK_FEEDS)})')
    return feeds


def texts_of(argument: str, given: Any) -> tuple[str, ...]:
    """One item stands for a list of it, and a Definition for its id."""
    if given is None:
        return ()
    items = [given] if isinstance(given, str | numbers.Number) or hasattr(given, "security_id") else list(given)
    if not items:
        raise InputError(f"{argument}: is empty; None stands for all")
    return tuple(str(getattr(each, "security_id", each)).strip() for each in items)
