import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from feedhandler.cli.common import PATH, books_option, events_option, require_linux, source_options, with_progress
from feedhandler.region.files import books_json, books_json_pieces, output_file, refuse_overwriting
from feedhandler.region.summary import summarize
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs


@click.command()
@source_options
@books_option
@events_option
@click.option("--orders", "orders_path", type=PATH, help="Write the final EOBI books here, order by order.")
@click.option("--shared-memory", metavar="NAME", help="Feed the readers that attach to this name.")
@click.option(
    "--speed",
    type=click.FloatRange(0, min_open=True),
    help="With --shared-memory: keep the pace of the capture, times this. Without it no reader loses an event.",
)
@click.option(
    "--readers",
    type=click.IntRange(0, 256),
    help="With --shared-memory: start when this many have attached  [default: 1; with --speed, 0]",
)
def replay(
    books_path: Path | None,
    events_path: Path | None,
    orders_path: Path | None,
    shared_memory: str | None,
    speed: float | None,
    readers: int | None,
    **sources: Any,
) -> None:
    """Run captures or BEDOFIH folders through the daemon's engine, on their own clock."""
    if shared_memory is None and (speed, readers) != (None, None):
        raise click.UsageError("--speed and --readers need --shared-memory")
    with ExitStack() as stack:
        playback = None if shared_memory is None else stack.enter_context(_playback(shared_memory, speed, readers))
        outputs = Outputs(playback.make_region) if playback else Outputs()
        player, source = stack.enter_context(open_replay(**sources, outputs=outputs))
        refuse_overwriting((books_path, events_path, orders_path), (*source.input_paths, *player.config.input_paths))
        datagrams = playback.pace(player, with_progress(source)) if playback else with_progress(source)
        with output_file(books_path) as books_file, output_file(orders_path) as orders_file:
            with output_file(events_path) as events_file:
                player.run(datagrams, events_file)
            if books_file:
                books_file.writelines(books_json_pieces(player.each_book()))
            if orders_file:
                orders_file.write(books_json(player.orders()))
        summary = summarize(player.view)
    click.echo(summary, err=True)
    sys.exit(player.had_bad_input() or bool(source.warnings))


def _playback(name: str, speed: float | None, readers: int | None) -> Any:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
        raise click.BadParameter("needs up to 32 letters, digits, - or _", param_hint="--shared-memory")
    require_linux("replay --shared-memory")
    from feedhandler.outputs.playback import Playback

    return Playback(name, speed, readers)
