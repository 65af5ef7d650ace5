"""Writes a first configuration, once the daemon's own checks have passed it."""

import time

from feedhandler.base.errors import InputError
from feedhandler.config.draft import Draft, can_be_written
from feedhandler.config.file import Config, parse_config
from feedhandler.daemon.interfaces import find_interface
from feedhandler.refdata.discovery import unmet
from feedhandler.refdata.rdf import load_rdf
from feedhandler.tools.diagnosis.offline import check_configuration, check_configured_releases


def write_configuration(draft: Draft) -> Config:
    for name in draft.interfaces:
        try:
            find_interface(name)
        except LookupError as error:
            raise InputError(f"--interfaces: {error}") from None
    text = draft.text()
    if not can_be_written(parse_config(draft.path, text).state_folder):
        text = draft.text(draft.path.with_name(f"{draft.path.stem}-state"))
    config = parse_config(draft.path, text)
    draft.path.parent.mkdir(parents=True, exist_ok=True)
    for problem in _problems(config):
        raise InputError(f"{problem}. Nothing was written")
    draft.path.write_text(text, encoding="utf-8")
    return config


def _problems(config: Config) -> list[str]:
    findings = (*check_configuration(config), *check_configured_releases(config, time.time_ns()))
    problems = [finding.text.removeprefix("now: ") for finding in findings if finding.level == "fault"]
    if rdf := config.settings.rdf:
        data = load_rdf([config.resolve(path) for path in rdf.paths], market=config.settings.market)
        problems += unmet(data, config.subscriptions)
    return problems
