import sys
from pathlib import Path

import click

from feedhandler.cli.common import PATH, books_option, captures_argument, config_option, events_option, with_progress
from feedhandler.outputs.files import books_json, output_file, refuse_overwriting
from feedhandler.outputs.summary import summarize
from feedhandler.replay import open_replay


@click.command()
@captures_argument
@config_option
@books_option
@events_option
@click.option("--orders", "orders_path", type=PATH, help="Write the final EOBI books here, order by order.")
def replay(
    capture_paths: tuple[Path, ...],
    config_path: Path,
    books_path: Path | None,
    events_path: Path | None,
    orders_path: Path | None,
) -> None:
    """Run captures through the daemon's engine, on their own clock."""
    with open_replay(capture_paths, config_path) as (player, captures):
        inputs = (*capture_paths, player.config.path, *player.config.template_paths)
        refuse_overwriting((books_path, events_path, orders_path), inputs)
        with output_file(books_path) as books_file, output_file(orders_path) as orders_file:
            with output_file(events_path) as events_file:
                player.run(with_progress(captures), events_file)
            if books_file:
                books_file.write(books_json(player.books()))
            if orders_file:
                orders_file.write(books_json(player.orders()))
    summary = summarize(player.view)
    click.echo(summary, err=True)
    sys.exit(bool(summary.bad_datagrams or summary.bad_updates or player.references.bad_datagrams or captures.warnings))
