"""The command line: one file per command."""

import importlib
import os
import pkgutil
import signal
import sys
from typing import Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import configure_logging

COMMANDS = tuple(module.name for module in pkgutil.iter_modules(__path__) if module.name != "common")


class Commands(click.Group):
    """Imports a command only when it is called, and turns unusable input into one line and status 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name) if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # as in `feedhandler decode … | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(0)
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except InputError as error:
            click.echo(error, err=True)
        except OSError as error:
            click.echo(f"{error.filename or 'feedhandler'}: {error.strerror or error}", err=True)
        sys.exit(2)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(package_name="feedhandler")
def main() -> None:
    """Correct order books from Deutsche Börse's T7 multicast market data."""
    configure_logging()
