import json

from aiohttp.test_utils import TestClient, TestServer
from simulation import setup

from feedhandler.daemon.http import make_application
from feedhandler.region.files import books_json
from feedhandler.sources.replay import Replay


async def test_the_route_streams_what_the_file_would_hold(emdi):
    emdi.go_live(*range(100, 0, -1))
    references = Replay(setup(("emdi",))[0]).references
    async with TestClient(TestServer(make_application(emdi.view, None, list, bytes, references))) as http:
        assert await (await http.head("/books")).read() == b""
        answer = await http.get("/books")
        assert (answer.headers["Transfer-Encoding"], answer.content_type) == ("chunked", "application/json")
        assert await answer.read() == books_json(emdi.view.books())
        assert json.loads(await (await http.get("/books?product=1")).read()) == []
