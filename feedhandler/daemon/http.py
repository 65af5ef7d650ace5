"""The HTTP routes. They only read."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from feedhandler.base.errors import InputError, one_line
from feedhandler.daemon.incidents.answer import answer, window_of
from feedhandler.daemon.incidents.store import FILE_NAME
from feedhandler.daemon.link import Link
from feedhandler.daemon.parameters import (
    BookParameters,
    BooksParameters,
    IdPath,
    IncidentsParameters,
    convert,
    order_query,
)
from feedhandler.daemon.refdata_routes import NO_SNIFFING, refdata_routes
from feedhandler.feeds.queries import Unsettled
from feedhandler.handler.references import References
from feedhandler.refdata.listing import Listing, Query
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.names import product_ids
from feedhandler.region.files import books_json_pieces
from feedhandler.region.view import BookChoice, Json, RegionView

BOOKS_IN_TURN = 32


def make_application(
    view: RegionView,
    link: Link,
    other_problems: Callable[[], list[str]],
    scrape: Callable[[], bytes],
    references: References,
) -> web.Application:
    """It is served only once the groups are joined."""
    for_lists, for_one_book = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
    for_incidents = ThreadPoolExecutor(1)

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        products = view.products()
        problems = other_problems() + [not_live(product) for product in products if not product["is_live"]]
        if not products and not problems and not references.director.expects_no_product:
            problems.append("no product has been heard yet")
        text = "".join(f"{one_line(line)}\n" for line in problems or ["ok"])
        return web.Response(text=text, status=503 if problems else 200)

    def not_live(product: Json) -> str:
        known = references.data.products.get(product["product"])
        symbol = f" ({known.symbol})" if known else ""
        return f"{product['feed']} product {product['product']} is not live: {product['reason']}{symbol}"

    # Many books take long, and the rings must be followed meanwhile. Lists take short turns on one thread, each
    # only when its client has taken what came before.
    async def in_turns(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
        loop = asyncio.get_running_loop()
        while text := await loop.run_in_executor(for_lists, lambda: b"".join(islice(pieces, BOOKS_IN_TURN))):
            yield text

    async def books(request: web.Request) -> web.Response:
        choice = _book_choice(convert(request.query.items(), BooksParameters), references.data)
        return web.Response(body=in_turns(books_json_pieces(view.each_book(choice))), content_type="application/json")

    async def book(request: web.Request) -> web.Response:
        given = convert(request.query.items(), BookParameters)
        choice = BookChoice(None, frozenset({_id_in(request)}), _feeds(given), depth=int(given.depth[0]))
        found = await asyncio.get_running_loop().run_in_executor(for_one_book, view.books, choice)
        return web.Response(body=_best_book(found), content_type="application/json")

    async def instrument(request: web.Request) -> web.Response:
        if not (found := references.data.instruments.get(_id_in(request))):
            raise web.HTTPNotFound(text="the reference data has no instrument with this security id\n")
        return web.json_response(Listing(references.data, Query()).instrument_row(found))

    async def metrics(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(scrape)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def incidents(request: web.Request) -> web.Response:
        given, path = (
            convert(request.query.items(), IncidentsParameters),
            references.director.config.state_folder / FILE_NAME,
        )
        window = window_of(given.at or None)
        if not path.is_file():
            raise web.HTTPServiceUnavailable(text="no incidents are on the disk; the log says why, if that lasts\n")
        config_path = references.director.config.path
        found = await asyncio.get_running_loop().run_in_executor(
            for_incidents, answer, [path], given.product or None, window, config_path
        )
        return web.Response(body=msgspec.json.encode(found) + b"\n", content_type="application/json")

    async def orders(request: web.Request) -> web.Response:
        try:
            return web.json_response(await asyncio.to_thread(link.ask, order_query(request.query.items())))
        except KeyError:
            raise web.HTTPNotFound(text="no EOBI book has this security_id\n") from None
        except Unsettled as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

    application = web.Application(middlewares=[_refusing_bad_input])
    application.add_routes(web.get(f"/{route.__name__}", route) for route in (healthz, readyz, books, metrics, orders))
    application.add_routes([web.get("/books/{id}", book), web.get("/instruments/{id}", instrument)])
    application.add_routes([web.get("/incidents", incidents)])
    application.add_routes(refdata_routes(lambda: references.data if references.rdi or references.rdf else None))
    return application


@web.middleware
async def _refusing_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}\n", headers=NO_SNIFFING) from None


def _id_in(request: web.Request) -> int:
    return int(convert(request.match_info.items(), IdPath).id)


def _best_book(books: list[Json]) -> bytes:
    """Where several feeds have the instrument: a good book before a stale one, then EOBI, EMDI, MDI."""
    if not books:
        raise web.HTTPNotFound(text="no book has this security id\n")
    return msgspec.json.encode(min(books, key=lambda book: (book["stale"], book["feed"] != "eobi"))) + b"\n"


def _book_choice(given: BooksParameters, data: ReferenceData) -> BookChoice:
    return BookChoice(
        products=frozenset(product_ids(data, given.product)) or None,
        security_ids=frozenset(map(int, given.security_id)) or None,
        feeds=_feeds(given),
        is_stale=given.stale[0].lower() == "true" if given.stale else None,
        depth=int(given.depth[0]),
    )


def _feeds(given: BookParameters) -> tuple[str, ...]:
    return tuple(map(str.lower, given.feed))
