import click
import msgspec

from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator import CONFIGS
from feedhandler.simulator.bench import figures_table, measure

BENCH_FEEDS = ("emdi", "eobi")


@click.command()
@click.option("--transactions", type=click.IntRange(1000), default=20_000, show_default=True, help="In each stream.")
@click.option("--rounds", type=click.IntRange(1), default=15, show_default=True, help="Timed runs of each stream.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def bench(transactions: int, rounds: int, as_json: bool) -> None:
    """Time the decoder and the whole engine on simulated EMDI and EOBI."""
    config = load_config(CONFIGS / "simulator.toml")
    formats, rows = load_message_formats(config), []
    for feed in BENCH_FEEDS:
        click.echo(f"simulating {transactions:,} transactions on {feed}", err=True)
        rows.append(measure(config, feed, formats[feed], transactions, rounds))
    click.echo(msgspec.json.encode(rows) if as_json else figures_table(rows))
