import signal
import sys
from pathlib import Path

import click

from feedhandler.base.logs import configure_logging, set_level
from feedhandler.cli.common import books_option, config_option, events_option, require_linux
from feedhandler.config.file import load_config
from feedhandler.region.files import books_json, output_file, refuse_overwriting
from feedhandler.region.summary import summarize


@click.command()
@config_option
@books_option
@events_option
def run(config_path: Path, books_path: Path | None, events_path: Path | None) -> None:
    """Run the daemon: join the channels, keep the books, serve them over HTTP.

    SIGTERM or Ctrl-C ends it, and SIGHUP reloads the subscriptions and the log level.
    The events file is appended to, so that a restart loses nothing.
    """
    require_linux("run")
    from feedhandler.daemon.lifecycle import Daemon

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes it over
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    configure_logging(with_times=True)
    config = load_config(config_path)
    set_level(config.settings.log.level)
    refuse_overwriting((books_path, events_path), config.input_paths)
    daemon = Daemon(config)
    with output_file(books_path) as books_file:
        with output_file(events_path, append=True) as events_file:
            was_stopped = daemon.run(events_file)
        if books_file and was_stopped:
            books_file.write(books_json(daemon.view.books()))
    click.echo(summarize(daemon.view), err=True)
    sys.exit(0 if was_stopped else 2)
