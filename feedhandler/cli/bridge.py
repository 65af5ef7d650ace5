import asyncio
import re
import signal
import sys
from importlib.util import find_spec
from typing import Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import configure_logging
from feedhandler.cli.common import PATH, require_linux


def check_name(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    """A dot, a space or a wildcard would change the meaning of a subject."""
    if text is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", text):
        raise click.BadParameter("must be 1 to 32 letters, digits, - or _")
    return text


@click.command()
@click.option("--name", default="default", callback=check_name, help="The daemon's shared_memory.name, or its market.")
@click.option(
    "--server",
    "servers",
    metavar="URL",
    multiple=True,
    default=["nats://127.0.0.1:4222"],
    show_default=True,
    help="Repeatable; they are tried in turn.",
)
@click.option("--market", callback=check_name, help="For the subjects, if not the daemon's market.")
@click.option(
    "--prefix", default="feedhandler", callback=check_name, show_default=True, help="Of subjects and streams."
)
@click.option("--replicas", type=click.IntRange(1, 5), default=1, help="Of the stream and buckets, if it creates them.")
@click.option("--credentials", type=PATH, help="A .creds file, or one with an NKey seed, USER:PASSWORD or a token.")
@click.option("--tls-ca", type=PATH, help="Trust these certificates, and insist on TLS.")
@click.option("--tls-cert", type=PATH, help="The bridge's own certificate.")
@click.option("--tls-key", type=PATH, help="Its key.")
def bridge(name: str, market: str | None, prefix: str, replicas: int, **access_options: Any) -> None:
    """Publish a daemon's events on NATS, with trades in JetStream and the latest books in a bucket.

    It waits for the daemon and for the server, and outlives restarts of both. SIGTERM or Ctrl-C ends it.
    """
    require_linux("bridge")
    if not find_spec("nats"):
        raise InputError("feedhandler bridge: needs nats-py; install feedhandler[nats]")
    from feedhandler.outputs.bridge.access import Access
    from feedhandler.outputs.bridge.bridge import Bridge, wait_for_daemon

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the bridge takes it over
    configure_logging(with_times=True)
    access = Access(**access_options)
    access.check()
    with wait_for_daemon(name) as stream:
        running = Bridge(stream, access, name, prefix, market or stream.market or "default", replicas)
        asyncio.run(running.run())
    sys.exit(running.has_lost_trades)
