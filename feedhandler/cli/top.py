import signal
import sys
from pathlib import Path

import click

from feedhandler.config.file import load_config
from feedhandler.config.settings import Http

PATH = click.Path(path_type=Path, readable=False)  # importing cli.common would load the engine, for 0.2 s


@click.command()
@click.option("--config", "config_path", type=PATH, help="Ask the daemon that has this configuration.")
@click.option("--http", metavar="HOST:PORT", help=f"Ask the daemon at this address.  [default: {Http().listen}]")
@click.option("--product", metavar="NAME", help="Start with the ladder of this symbol, id, ISIN or mnemonic.")
@click.option("--interval", type=click.FloatRange(0.1, 3600), default=1, show_default=True, help="Seconds a frame.")
@click.option("--once", is_flag=True, help="Print one frame, as in a pipe. The status is 1 unless all is live.")
def top(config_path: Path | None, http: str | None, product: str | None, interval: float, once: bool) -> None:
    """Watch a running daemon: channels, A/B health, products, latency and a price ladder.

    The up and down keys choose the product, left and right the instrument, and q quits.
    """
    from feedhandler.tools.diagnosis.top import Top

    if config_path and http:
        raise click.UsageError("give either --config or --http")
    view = Top(load_config(config_path).http_address if config_path else _address(http or Http().listen), product)
    if once or not sys.stdout.isatty():
        sys.exit(not view.print_once(interval))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the terminal is put back
    view.run(interval)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 1 << 16):
        raise click.BadParameter(f'"{text}" is not a host and port, such as {Http().listen}', param_hint="--http")
    return host.strip("[]") or "127.0.0.1", int(port)
