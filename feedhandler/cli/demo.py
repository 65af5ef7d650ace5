import sys

import click

from feedhandler.cli.common import require_linux
from feedhandler.simulator.demo import run_demo


@click.command()
@click.option("--loopback", is_flag=True, help="Use 127.x addresses, even where a private namespace is allowed.")
def demo(loopback: bool) -> None:
    """Watch the daemon follow a simulated market, lose packets and recover."""
    require_linux("demo")
    from feedhandler.daemon.namespace import enter_private_network

    sys.exit(0 if run_demo(use_multicast=not loopback and enter_private_network()) else 1)
