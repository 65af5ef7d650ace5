from pathlib import Path

import click
import msgspec

from feedhandler.cli.common import PATH, format_option, require_linux


@click.command()
@click.argument("product", required=False)
@click.option("--at", metavar="TIME", help="A minute, a second, a moment or a day  [default: today]")
@click.option("--config", "config_path", type=PATH, help="Only the daemon that has this configuration.")
@click.option("--state", type=PATH, help="Its state folder  [default: this user's and systemd's]")
@format_option("text", "json")
def why(product: str | None, at: str | None, config_path: Path | None, state: Path | None, form: str) -> None:
    """Say when and why a product was stale, from what the daemon keeps on disk. It need not be running.

    PRODUCT is a symbol, a wildcard or an id. TIME is like 09:02, 09:02:15, 2026-07-01T09:02+02:00 or 2026-07-01, and
    UTC unless it names a zone. Without one, the day's incidents are listed.
    """
    require_linux("why")
    from feedhandler.daemon.incidents.answer import DAY_NS, answer, window_of
    from feedhandler.tools.diagnosis.why import find_stores, lines_of

    window = window_of(at)
    found = answer(find_stores(config_path, state), product, window, config_path)
    in_detail = product is not None or window.until_ns - window.from_ns < DAY_NS
    click.echo(msgspec.json.encode(found) if form == "json" else "\n".join(lines_of(found, product, in_detail)))
