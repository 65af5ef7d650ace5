"""The HTTP routes. They only read."""

import asyncio
from collections.abc import Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from feedhandler.core.queries import Unsettled
from feedhandler.daemon.link import Link
from feedhandler.outputs.files import books_json
from feedhandler.outputs.orders import parse_query
from feedhandler.outputs.view import RegionView


def make_application(
    view: RegionView, link: Link, other_problems: Callable[[], list[str]], collector: CollectorRegistry
) -> web.Application:
    """It is served only once the groups are joined."""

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

    # These two can take long with many products, and the ring must be followed meanwhile.
    async def books(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(lambda: books_json(view.books()))
        return web.Response(body=body, content_type="application/json")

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
    return application
