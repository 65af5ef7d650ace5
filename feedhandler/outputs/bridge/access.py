"""Where the servers are, and the files that let the bridge in. They are read afresh for each connection."""

import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from nats.aio.client import Client

from feedhandler.base.errors import InputError
from feedhandler.base.logs import LimitedLog
from feedhandler.base.textfile import read_text

SEED_LENGTH = 58


@dataclass(frozen=True)
class Access:
    servers: tuple[str, ...]
    credentials: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def check(self) -> None:
        for server in self.servers:
            if "@" in server:
                raise InputError("--server: other users can see a command line; put the secret in a --credentials file")
            try:
                address = urlsplit(server if "://" in server else f"nats://{server}")
                is_good = address.scheme in ("nats", "tls") and address.hostname and address.port != 0
            except ValueError:
                is_good = False
            if not is_good:
                raise InputError(f'--server: "{server}" is not like nats://127.0.0.1:4222 or tls://host:4222')
        self._login()
        self._tls()

    async def connect(self, server: str) -> Client:
        """The bridge reconnects by itself, since it must know what was lost in between."""
        client, errors, failures = Client(), LimitedLog(), list[Exception]()

        async def note(error: Exception) -> None:
            if client.is_connected:
                errors.warning("the NATS client reports an error", cause=str(error))
            else:
                failures[:] = [error]

        try:
            await client.connect(
                server,
                name="feedhandler",
                error_cb=note,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                connect_timeout=5,
                tls=self._tls(),
                **self._login(),
            )
        except Exception as error:
            with suppress(Exception):
                await client.close()
            raise (failures[0] if failures else error) from None
        return client

    def _login(self) -> dict[str, Any]:
        if not self.credentials:
            return {}
        text = read_text(self.credentials).strip()
        if "BEGIN NATS USER JWT" in text:
            return {"user_credentials": str(self.credentials)}
        if len(text.splitlines()) != 1:
            forms = "a .creds file, or one line with an NKey seed, USER:PASSWORD or a token"
            raise InputError(f"{self.credentials}: not credentials; it must be {forms}")
        if text.startswith("SU") and len(text) == SEED_LENGTH and text.isalnum():
            return {"nkeys_seed_str": text}
        user, has_password, password = text.partition(":")
        return {"user": user, "password": password} if has_password else {"token": text}

    def _tls(self) -> ssl.SSLContext | None:
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key: needs --tls-cert too")
        if not (self.tls_ca or self.tls_cert):
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except OSError as error:
            raise InputError(f"{self.tls_ca}: cannot be read as certificates in PEM: {error.strerror}") from None
        try:
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            files = ", ".join(map(str, filter(None, (self.tls_cert, self.tls_key))))
            raise InputError(f"{files}: not a certificate and its unencrypted key in PEM: {error.strerror}") from None
        return context
