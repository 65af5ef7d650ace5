"""The HTTP routes. They only read."""

import asyncio
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from feedhandler.core.queries import Unsettled
from feedhandler.daemon.link import Link
from feedhandler.errors import suggestion
from feedhandler.events import BOOK_FEEDS
from feedhandler.outputs.files import books_json
from feedhandler.outputs.orders import parse_query
from feedhandler.outputs.view import BookChoice, Json, RegionView
from feedhandler.refdata.listing import Listing, Query, split_values
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.routes import refdata_routes
from feedhandler.references import References

BOOK_FILTERS = ("product", "security_id", "feed", "stale", "depth")
WHOLE_NUMBER = "-?[0-9]{1,20}"


def make_application(
    view: RegionView,
    link: Link,
    other_problems: Callable[[], list[str]],
    collector: CollectorRegistry,
    references: References,
) -> web.Application:
    """It is served only once the groups are joined."""
    for_all_books, for_some_books = ThreadPoolExecutor(1), ThreadPoolExecutor(2)

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        products = view.products()
        problems = [
            f"{p['feed']} product {p['product']} is not live: {p['reason']}" for p in products if not p["is_live"]
        ]
        problems += other_problems()
        if not products and not problems:
            problems.append("no product has been heard yet")
        return web.Response(text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200)

    # Many books take long, and the ring must be followed meanwhile. Whole lists take turns on a thread of their
    # own, so that they keep no other route waiting.
    async def choose_books(choice: BookChoice, render: Callable[[list[Json]], bytes]) -> web.Response:
        threads = for_all_books if choice.products is None and choice.security_ids is None else for_some_books
        body = await asyncio.get_running_loop().run_in_executor(threads, lambda: render(view.books(choice)))
        return web.Response(body=body, content_type="application/json")

    async def books(request: web.Request) -> web.Response:
        return await choose_books(_book_choice(request, references.data, BOOK_FILTERS), books_json)

    async def book(request: web.Request) -> web.Response:
        choice = _book_choice(request, references.data, ("feed", "depth"))
        return await choose_books(replace(choice, security_ids=frozenset({_id_in(request)})), _best_book)

    async def instrument(request: web.Request) -> web.Response:
        if not (found := references.data.instruments.get(_id_in(request))):
            raise web.HTTPNotFound(text="the reference data has no instrument with this security id\n")
        return web.json_response(Listing(references.data, Query()).instrument_row(found))

    async def metrics(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, collector)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def orders(request: web.Request) -> web.Response:
        try:
            return web.json_response(await asyncio.to_thread(link.ask, parse_query(request.query)))
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        except KeyError:
            raise web.HTTPNotFound(text="no EOBI book has this security_id\n") from None
        except Unsettled as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

    application = web.Application()
    application.add_routes(web.get(f"/{route.__name__}", route) for route in (healthz, readyz, books, metrics, orders))
    application.add_routes([web.get("/books/{id}", book), web.get("/instruments/{id}", instrument)])
    application.add_routes(refdata_routes(lambda: references.data if references.rdi or references.rdf else None))
    return application


def _id_in(request: web.Request) -> int:
    return _number("the security id", request.match_info["id"])


def _best_book(books: list[Json]) -> bytes:
    """Where several feeds have the instrument: a good book before a stale one, then EOBI, EMDI, MDI."""
    if not books:
        raise web.HTTPNotFound(text="no book has this security id\n")
    return msgspec.json.encode(min(books, key=lambda book: (book["stale"], book["feed"] != "eobi"))) + b"\n"


def _book_choice(request: web.Request, data: ReferenceData, known: tuple[str, ...]) -> BookChoice:
    given = {name: split_values(request.query.getall(name)) for name in request.query}
    for name, values in given.items():
        _word("parameter", name, known)
        if not values or (name in ("stale", "depth") and len(values) > 1):
            raise _bad(f"{name} needs {'one' if values else 'a'} value")
    choice = BookChoice()
    if values := given.get("product", ()):
        choice = replace(choice, products=frozenset(_product(value, data) for value in values))
    if values := given.get("security_id", ()):
        choice = replace(choice, security_ids=frozenset(_number("security_id", value) for value in values))
    if values := given.get("feed", ()):
        choice = replace(choice, feeds=tuple(_word("feed", value.lower(), BOOK_FEEDS) for value in values))
    if values := given.get("stale", ()):
        choice = replace(choice, is_stale=_word("stale", values[0].lower(), ("true", "false")) == "true")
    if values := given.get("depth", ()):
        choice = replace(choice, depth=_number("depth", values[0], "[0-9]{1,9}"))
    return choice


def _product(text: str, data: ReferenceData) -> int:
    if re.fullmatch(WHOLE_NUMBER, text):
        return int(text)
    if not (product := data.product(text)):
        symbols = [each.symbol for each in data.products.values()]
        cure = suggestion(text, symbols) if symbols else "without reference data, give its id"
        raise _bad(f"no product has the symbol {text!r} ({cure})")
    return product.id


def _number(name: str, text: str, syntax: str = WHOLE_NUMBER) -> int:
    if not re.fullmatch(syntax, text):
        raise _bad(f"{name} must be a whole number{'' if syntax == WHOLE_NUMBER else ', 0 or more'}")
    return int(text)


def _word(name: str, text: str, known: tuple[str, ...]) -> str:
    if text not in known:
        raise _bad(f"{name}: cannot be {text!r} ({suggestion(text, known)})")
    return text


def _bad(cause: str) -> web.HTTPBadRequest:
    return web.HTTPBadRequest(text=f"{cause}\n", headers={"X-Content-Type-Options": "nosniff"})
