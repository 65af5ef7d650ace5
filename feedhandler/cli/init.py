import shlex
from pathlib import Path
from typing import Any

import click

from feedhandler.base.errors import InputError
from feedhandler.base.logs import set_level
from feedhandler.cli.common import PATH, hint_options, require_linux
from feedhandler.config.draft import ASSUMED_GROUPS, EUREX_RDI, Draft
from feedhandler.config.settings import Services
from feedhandler.refdata.listing import split_values
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.hints import Hints


def words(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    if not (found := split_values(texts)) and parameter.required:
        raise click.MissingParameter(ctx=context, param=parameter)
    return found


def a_and_b(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    if len(found := words(context, parameter, texts)) > 2:
        raise click.BadParameter("takes one for Service A, and one for Service B")
    return found


def services(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> Services | None:
    return Services(*found) if (found := a_and_b(context, parameter, texts)) else None


@click.command()
@click.option(
    "--interfaces",
    "--interface",
    metavar="A,B",
    multiple=True,
    required=True,
    callback=a_and_b,
    help="Of Service A and B, or one for both.",
)
@click.option(
    "--products",
    "--product",
    metavar="FDAX,FGBL",
    multiple=True,
    required=True,
    callback=words,
    help="Symbols, ids or wildcards.",
)
@hint_options("template_paths", "eobi_release", "eobi_layouts")
@click.option(
    "--feed",
    "feeds",
    type=click.Choice(BOOK_FEEDS, False),
    multiple=True,
    help="Repeatable  [default: emdi; eobi with its release or layouts]",
)
@click.option("--market", default="XEUR", show_default=True, help="Any other needs --rdi-snapshot or --rdf.")
@click.option("--environment", type=click.Choice(tuple(EUREX_RDI), False), default="production", show_default=True)
@click.option("--rdi-snapshot", metavar="A,B", multiple=True, callback=services, help="RDI's groups, as HOST:PORT.")
@click.option("--rdi-incremental", metavar="A,B", multiple=True, callback=services, help="Those of its changes.")
@click.option("--rdf", type=PATH, multiple=True, help="In place of RDI: reference data files, or their folder.")
@click.option("--config", "path", type=PATH, default="feedhandler.toml", show_default=True, help="The file to write.")
@click.option("--force", is_flag=True, help="Replace that file.")
def init(path: Path, force: bool, hints: Hints, feeds: tuple[str, ...], market: str, **choices: Any) -> None:
    """Write a configuration from interfaces, products and the exchange's templates.

    It first checks that the interfaces exist and that the templates fit. It joins no group.
    """
    require_linux("init")
    from feedhandler.tools.setup import write_configuration

    if path.exists() and not force:
        raise InputError(f"{path}: exists; give --force to replace it, or another name with --config")
    has_eobi = bool(hints.release())
    feeds = tuple(dict.fromkeys(feeds)) or ("eobi" if has_eobi else "emdi",)
    if "eobi" in feeds and not has_eobi:
        raise click.UsageError("--feed eobi needs --eobi-release or --eobi-layouts")
    if not hints.template_paths and (feeds != ("eobi",) or not choices["rdf"]):
        raise click.UsageError("give --templates: the exchange's FAST 1.2 files, as a zip or a folder")
    formats: dict[str, Any] = {"eobi_release": hints.eobi_release, "eobi_layouts": hints.eobi_layouts}
    draft = Draft(path, market.upper(), templates=tuple(hints.template_paths), feeds=feeds, **formats, **choices)
    set_level("error")
    config = write_configuration(draft)
    click.echo(f"Wrote {path}. The daemon will keep its files in {config.state_folder}.")
    if draft.assumes_groups:
        click.echo(ASSUMED_GROUPS)
    for command in ("doctor", "run"):
        click.echo(f"    feedhandler {command} --config {shlex.quote(str(path))}")
