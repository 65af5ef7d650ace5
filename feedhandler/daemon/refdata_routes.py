"""The daemon's `/refdata`: what `feedhandler refdata` prints, with its options as query parameters."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from feedhandler.base.errors import InputError
from feedhandler.daemon.parameters import RefdataParameters, convert
from feedhandler.refdata.listing import KINDS, Listing, Query
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.render import render

CONTENT_TYPES = {"json": "application/json", "csv": "text/csv", "table": "text/plain"}
NO_SNIFFING = {"X-Content-Type-Options": "nosniff"}


def refdata_routes(get_data: Callable[[], ReferenceData | None]) -> list[web.RouteDef]:
    async def answer(request: web.Request) -> web.StreamResponse:
        if (data := get_data()) is None:
            return _refusal(404, "this daemon reads no reference data; add [rdi] or [rdf] to its configuration")
        try:
            given = convert(request.query.items(), RefdataParameters)
            listing = Listing(data, _query(given))
        except InputError as error:
            return _refusal(400, str(error))
        form = given.format[-1].lower() if given.format else "json"
        response = web.StreamResponse(headers=NO_SNIFFING)
        response.content_type, response.charset = CONTENT_TYPES[form], "utf-8"
        with suppress(ConnectionError):
            await response.prepare(request)
            for piece in render(listing, form, request.match_info.get("kind")) if request.method != "HEAD" else ():
                await response.write(piece.encode())
                await asyncio.sleep(0)  # a whole market takes many seconds, and the daemon has other work
        return response

    return [web.get("/refdata", answer), web.get(f"/refdata/{{kind:{'|'.join(KINDS)}}}", answer)]


def _refusal(status: int, cause: str) -> web.Response:
    return web.json_response({"error": cause}, status=status, headers=NO_SNIFFING)


def _query(given: RefdataParameters) -> Query:
    partitions, feeds = tuple(map(int, given.partition)), tuple(map(str.lower, given.feed))
    all_fields = not given.all_fields or given.all_fields[-1].lower() in ("true", "1")  # the bare name says yes
    return Query(given.product, partitions, feeds, given.type, given.expiry, given.id, all_fields)
