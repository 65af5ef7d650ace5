import sys
from pathlib import Path

import click
import msgspec

from feedhandler.base.errors import InputError
from feedhandler.cli.common import PATH, WIRE_HINTS, format_option, hint_options, with_progress
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import source_of
from feedhandler.sources.survey.inference import infer
from feedhandler.sources.survey.survey import Survey
from feedhandler.tools.diagnosis.report import survey_json, survey_text


@click.command()
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=PATH)
@hint_options(*WIRE_HINTS, "tap_time")
@format_option("text", "json", "toml", help="toml prints the configuration that replay would assume.")
def inspect(paths: tuple[Path, ...], hints: Hints, form: str) -> None:
    """Show what captures or recordings hold: channels, feeds, rates, loss, and the lead of A over B.

    It needs no configuration. With --templates it also finds the products and the depth of FAST feeds.
    """
    with source_of(paths)(paths, hints) as captures:
        if captures.own_format():
            raise InputError(f"{paths[0]}: holds no datagrams; inspect takes captures and recordings")
        survey = Survey(with_progress(captures), captures.wire_formats())
    if form == "toml":
        click.echo(infer(survey, str(paths[0])).as_toml(), nl=False)
    elif form == "json":
        click.echo(msgspec.json.format(msgspec.json.encode(survey_json(survey))))
    else:
        click.echo(survey_text(survey_json(survey)), nl=False)
    sys.exit(bool(captures.warnings or any(content.errors for _, content in survey.channels)))
