"""The limits within which HTTP is served."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest
from aiohttp import web
from colocation import free_port

from feedhandler.daemon import server

REQUEST = b"GET / HTTP/1.1\r\nHost: here\r\n\r\n"


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def status_of(self, request=REQUEST):
        self.writer.write(request)
        return int((await asyncio.wait_for(self.reader.readuntil(b"\r\n\r\n"), 20)).split()[1])

    async def rest(self):
        """What comes until the server ends the connection, which it must."""
        with suppress(ConnectionResetError):
            return await asyncio.wait_for(self.reader.read(), 20)
        return b""


@asynccontextmanager
async def served():
    """Gives a function that connects a client."""

    async def answer(_):
        return web.Response()

    async def never_answer(_):
        await asyncio.Event().wait()

    async def connect():
        clients.append(Client(*await asyncio.open_connection("127.0.0.1", port)))
        return clients[-1]

    application, port, clients = web.Application(), free_port(), []
    application.add_routes([web.get("/", answer), web.get("/slow", never_answer)])
    async with server.serving(application, "127.0.0.1", port):
        yield connect
    for client in clients:
        await client.rest()
        client.writer.close()


async def test_one_connection_too_many_ends_the_one_that_has_been_quiet_longest():
    async with served() as connect:
        clients = [await connect() for _ in range(server.MAX_CONNECTIONS)]
        for client in (*clients, clients[0]):
            assert await client.status_of() == 200
        assert await (await connect()).status_of() == 200
        assert await clients.pop(1).rest() == b""
        assert {await client.status_of() for client in clients} == {200}


async def test_clients_that_stall_in_a_request_lock_nobody_out():
    async with served() as connect:
        for _ in range(2 * server.MAX_CONNECTIONS):
            (await connect()).writer.write(b"GET / HT")
        assert await (await connect()).status_of() == 200


@pytest.mark.parametrize("form", [b"GET /?%s HTTP/1.1\r\nHost: here\r\n\r\n", REQUEST[:-2] + b"Name: %s\r\n\r\n"])
async def test_a_line_that_is_too_long_is_refused_without_a_traceback(form, capfd):
    async with served() as connect:
        assert await (await connect()).status_of(form % (b"x" * (server.MAX_LINE_BYTES - 100))) == 200
        assert await (await connect()).status_of(form % (b"x" * (server.MAX_LINE_BYTES + 1))) == 400
    assert capfd.readouterr().err == ""


async def test_a_client_may_send_any_amount_but_only_so_much_without_an_answer():
    request = REQUEST[:-2] + b"Name: " + b"x" * 4000 + b"\r\n\r\n"
    count = server.MAX_REQUEST_BYTES // len(request) + 1
    async with served() as connect:
        client = await connect()
        assert {await client.status_of(request) for _ in range(2 * count)} == {200}
        client.writer.write(REQUEST.replace(b"/", b"/slow", 1) + count * request)
        assert await client.rest() == b""


async def test_an_idle_connection_is_closed(monkeypatch):
    monkeypatch.setattr(server, "IDLE_TIMEOUT_S", 0.1)
    async with served() as connect:
        client = await connect()
        assert await client.status_of() == 200
        assert await client.rest() == b""
