import sys

import click

from feedhandler.cli.common import require_linux
from feedhandler.simulator.demo import run_demo
from feedhandler.simulator.listings import SYMBOLS


@click.command()
@click.argument("product", type=click.Choice(SYMBOLS, False), default=SYMBOLS[0])
@click.option("--loopback", is_flag=True, help="Use 127.x addresses, even where a private namespace is allowed.")
def demo(product: str, loopback: bool) -> None:
    """Watch the daemon find a simulated product by its name, lose packets and recover."""
    require_linux("demo")
    from feedhandler.daemon.namespace import enter_private_network

    sys.exit(0 if run_demo(product, use_multicast=not loopback and enter_private_network()) else 1)
