import sys
from pathlib import Path

import click
import msgspec

from feedhandler.cli.common import PATH, captures_argument, meanings_option, with_progress
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.survey.inference import infer
from feedhandler.sources.survey.survey import Hints, Survey
from feedhandler.tools.diagnosis.report import survey_json, survey_text


@click.command()
@captures_argument
@click.option("--templates", type=PATH, multiple=True, help="FAST: a template file or folder; repeatable.")
@meanings_option
@click.option("--eobi-release", metavar="RELEASE", help="EOBI: check against this release, such as 14.1.")
@click.option("--eobi-layouts", type=PATH, help="EOBI: check against the exchange's layout file.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(("text", "json", "toml"), False),
    default="text",
    help="toml prints the configuration that replay would assume.",
)
def inspect(
    capture_paths: tuple[Path, ...],
    templates: tuple[Path, ...],
    meaning_paths: tuple[Path, ...],
    eobi_release: str | None,
    eobi_layouts: Path | None,
    output_format: str,
) -> None:
    """Show what a capture holds: channels, feeds, rates, loss, and the lead of A over B.

    It needs no configuration. With --templates it also finds the products and the depth of FAST feeds.
    """
    with Captures(capture_paths) as captures:
        survey = Survey(with_progress(captures), Hints(templates, eobi_release, eobi_layouts, meaning_paths))
    if output_format == "toml":
        click.echo(infer(survey, str(capture_paths[0])).as_toml(), nl=False)
    elif output_format == "json":
        click.echo(msgspec.json.format(msgspec.json.encode(survey_json(survey))))
    else:
        click.echo(survey_text(survey_json(survey)), nl=False)
    sys.exit(bool(captures.warnings or any(content.errors for _, content in survey.channels)))
