import gc
import time
from collections.abc import Iterator
from dataclasses import fields
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from feedhandler.base.compressed import open_compressed
from feedhandler.base.frames import Datagram
from feedhandler.cli.common import PATH, Command
from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.region.events import FEEDS
from feedhandler.region.files import books_json, output_file, refuse_overwriting
from feedhandler.simulator import CONFIGS
from feedhandler.simulator.exchange import START_NS, Exchange
from feedhandler.simulator.scenario import PROFILES, Scenario, scenario_of
from feedhandler.simulator.sending import require_harmless_addresses, send_datagrams
from feedhandler.sources.capture.writer import write_capture

HEAD_START_NS = 500_000_000  # in which the exchange is set up
PACING_ERROR_NS = 200_000  # none must leave before its sending time


def scenario_options(command: Command) -> Command:
    for field in reversed(fields(Scenario)):
        default, limits = field.default, (field.metadata["low"], field.metadata["high"])
        flag = f"--{field.name.replace('_', '-')}"
        settings: dict[str, Any] = {
            "type": click.FloatRange(*limits),
            "default": default,
            "show_default": bool(default),
        }
        if isinstance(default, bool):
            settings = {"is_flag": True}
            if any(field.name in defaults for defaults in PROFILES.values()):
                flag += f"/--no-{flag[2:]}"
        elif isinstance(default, int):
            settings["type"] = click.IntRange(*limits)
        elif isinstance(default, str):
            settings = {"type": click.Choice(field.metadata["choices"], case_sensitive=False)}
        elif isinstance(default, tuple):
            settings |= {"multiple": True, "metavar": "SECONDS"}
        command = click.option(flag, help=field.metadata["help"], **settings)(command)
    return command


@click.command()
@click.option("--out", "out_path", type=PATH, help="Write a capture here; .gz and .zst compress it.")
@click.option("--send", is_flag=True, help="Send to sockets: on 127.x, or inside a private network namespace.")
@click.option("--config", "config_path", type=PATH, help="Channels and templates  [default: config/simulator.toml]")
@click.option("--feed", "feeds", type=click.Choice(FEEDS, False), multiple=True, help="Only this feed; repeatable.")
@click.option("--books", "books_path", type=PATH, help="Write the true final books here, as JSON.")
@scenario_options
def simulate(
    out_path: Path | None,
    send: bool,
    config_path: Path | None,
    feeds: tuple[str, ...],
    books_path: Path | None,
    **switches: Any,
) -> None:
    """Play a seeded market, with faults, to a capture or to sockets.

    Times are seconds from the start, and shares are from 0 to 1.
    """
    if bool(out_path) == send:
        raise click.UsageError("give either --out FILE or --send")
    config = load_config(config_path or CONFIGS / "simulator.toml")
    refuse_overwriting((out_path, books_path), config.input_paths)
    formats = {feed: source for feed, source in load_message_formats(config).items() if not feeds or feed in feeds}
    sent_feeds = formats.keys() | {channel.feed for channel in config.rdi_channels}
    for missing in sorted(set(feeds) - sent_feeds):
        raise config.error("channel", f"none is for {missing}")
    context = click.get_current_context()
    source_of = context.get_parameter_source
    given = {name: value for name, value in switches.items() if source_of(name) is not ParameterSource.DEFAULT}
    gc.disable()  # a market makes no cyclic garbage, and each search for it would walk through every book
    context.call_on_close(gc.enable)
    with output_file(books_path) as books_file:
        start_ns = time.time_ns() + HEAD_START_NS if send else START_NS
        exchange = Exchange(scenario_of(**given), config, formats, start_ns=start_ns)
        if send:
            require_harmless_addresses(config)
            count = send_datagrams(_from_their_own_time(exchange.datagrams()), exchange.pause_ns)
        with output_file(out_path) as file:
            if file:
                with open_compressed(file, out_path.suffix if out_path else "") as capture:
                    count = write_capture(capture, exchange.datagrams())
        if books_file:
            books_file.write(books_json(exchange.final_books()))
    click.echo(f"{count:,} datagrams on {', '.join(sorted(sent_feeds))}", err=True)


def _from_their_own_time(datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
    """Waits for the first one's time, so that the daemon's latencies do not show the set-up."""
    first = list(islice(datagrams, 1))
    for datagram in first:
        time.sleep(max(0, datagram.time_ns + PACING_ERROR_NS - time.time_ns()) / 10**9)
    return chain(first, datagrams)
