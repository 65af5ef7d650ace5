import sys
from pathlib import Path

import click

from feedhandler.base.errors import InputError, one_line
from feedhandler.cli.common import PATH, require_linux


@click.command()
@click.option("--config", "config_path", type=PATH, help="The file that the daemon runs with  [default: the only one]")
def reload(config_path: Path | None) -> None:
    """Have a running daemon read its configuration again, and say whether it took it.

    The status is 0 if all of it is in force, 1 if some changes wait for a restart, and 2 if it was refused or no
    daemon answered.
    """
    require_linux("reload")
    from feedhandler.daemon.reloading import ask_to_reload

    outcome = ask_to_reload(config_path)
    if outcome.refusal:
        raise InputError(f"refused, and the old configuration stays: {outcome.refusal}")
    waiting = f", but changes to {', '.join(outcome.waiting)} wait for a restart" if outcome.waiting else ""
    click.echo(one_line(f"{outcome.config}: reloaded{waiting}"))
    sys.exit(bool(waiting))
