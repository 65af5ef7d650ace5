"""The daemon's `/refdata`: what `feedhandler refdata` prints, with its options as query parameters."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from aiohttp import web

from feedhandler.errors import InputError, suggestion
from feedhandler.events import BOOK_FEEDS
from feedhandler.refdata.listing import KINDS, Listing, Query, split_values
from feedhandler.refdata.model import ReferenceData
from feedhandler.refdata.render import FORMATS, render

PARAMETERS = ("format", "product", "partition", "feed", "type", "expiry", "id", "all_fields")
CONTENT_TYPES = {"json": "application/json", "csv": "text/csv", "table": "text/plain"}
NO_SNIFFING = {"X-Content-Type-Options": "nosniff"}


def refdata_routes(get_data: Callable[[], ReferenceData | None]) -> list[web.RouteDef]:
    async def answer(request: web.Request) -> web.StreamResponse:
        if (data := get_data()) is None:
            return _refusal(404, "this daemon reads no reference data; add [rdi] or [rdf] to its configuration")
        try:
            form = _choices(request, "format", FORMATS, default="json")[-1]
            listing = Listing(data, _query(request))
        except InputError as error:
            return _refusal(400, str(error))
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


def _query(request: web.Request) -> Query:
    for name in request.query:
        if name not in PARAMETERS:
            raise InputError(f"{name}: unknown parameter ({suggestion(name, PARAMETERS)})")
    try:
        partitions = tuple(map(int, _values(request, "partition")))
    except ValueError:
        raise InputError("partition: must be a whole number") from None
    all_fields = _choices(request, "all_fields", ("true", "false", "1", "0"), default="true")[-1] in ("true", "1")
    return Query(
        _values(request, "product"),
        partitions,
        _choices(request, "feed", BOOK_FEEDS),
        _values(request, "type"),
        _values(request, "expiry"),
        _values(request, "id"),
        all_fields and "all_fields" in request.query,
    )


def _values(request: web.Request, name: str) -> tuple[str, ...]:
    return split_values(request.query.getall(name, []))


def _choices(request: web.Request, name: str, known: Sequence[str], default: str | None = None) -> tuple[str, ...]:
    words = tuple(word.lower() for word in _values(request, name))
    for word in words:
        if word not in known:
            raise InputError(f'{name}: cannot be "{word}" ({suggestion(word, known)})')
    return words or ((default,) if default else ())
