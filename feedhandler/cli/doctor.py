import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec

from feedhandler.base.logs import set_level
from feedhandler.cli.common import PATH, WIRE_HINTS, format_option, hint_options, require_linux
from feedhandler.config.file import load_config
from feedhandler.sources.hints import Hints
from feedhandler.tools.diagnosis.findings import Finding, finding_text, verdict_text
from feedhandler.tools.diagnosis.offline import check_configuration, check_configured_releases, check_given_release


@click.command()
@click.option("--config", "config_path", type=PATH, help="The daemon's configuration.")
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 3600),
    default=12,
    show_default=True,
    help="How long a silent group is awaited.",
)
@click.option("--offline", is_flag=True, help="Check only the configuration and its releases' templates.")
@hint_options(*WIRE_HINTS)
@format_option("text", "json")
def doctor(config_path: Path | None, seconds: float, offline: bool, hints: Hints, form: str) -> None:
    """Check the configuration, this host and the traffic, and print the cure for each finding.

    It sends nothing but joins, and can run beside the daemon. The status is 1 if it finds a fault.
    With --templates, --eobi-release or --eobi-layouts it only checks, offline, that these bind.
    """
    set_level("error")  # what the daemon would warn of is among the findings
    findings = []
    for finding in _findings(config_path, hints, offline, seconds):
        findings.append(finding)
        if form == "text":
            click.echo(finding_text(finding))
    click.echo(verdict_text(findings) if form == "text" else msgspec.json.format(msgspec.json.encode(findings)))
    sys.exit(any(finding.level == "fault" for finding in findings))


def _findings(config_path: Path | None, hints: Hints, offline: bool, seconds: float) -> Iterator[Finding]:
    config = load_config(config_path) if config_path else None
    if hints.meaning_paths and not hints.template_paths:
        raise click.UsageError("--meanings needs --templates")
    if hints.names_wire_formats:
        yield from check_given_release(hints, config)
        return
    if not config:
        raise click.UsageError("give --config, or the next release's --templates, --eobi-release or --eobi-layouts")
    yield from check_configuration(config)
    yield from check_configured_releases(config, time.time_ns())
    if not offline:
        require_linux("doctor without --offline")
        from feedhandler.tools.diagnosis.checkup import check_host

        yield from check_host(config, seconds)
