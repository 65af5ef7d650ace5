import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click

from feedhandler.cli.common import PATH, source_options, with_progress
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.summary import summarize
from feedhandler.sources.findings import Rebuilt
from feedhandler.sources.registry import open_replay, source_of
from feedhandler.sources.source import Outputs
from feedhandler.tools.verification.readings import findings


@click.command()
@source_options
@click.option("--against", "csv_path", metavar="CSV", type=PATH, help="Another handler's books, to compare with.")
@click.option("--show-values", is_flag=True, help="Show the first difference in full. That is market data.")
def verify(csv_path: Path | None, show_values: bool, **sources: Any) -> None:
    """Check the books on your own captures: against the snapshots, EOBI against EMDI, and against another handler.

    History of other venues and from A7 is checked from its files alone. Of captures it also says whether they bear
    out each reading that is taken where the manuals leave a behaviour open.
    The summary holds no market data. The status is 1 if a check failed, or if nothing could be checked.
    """
    from feedhandler.api.streams import replay_stream
    from feedhandler.tools.verification.feeds import FeedComparison
    from feedhandler.tools.verification.peer import PeerComparison
    from feedhandler.tools.verification.rebuilt import RebuiltDay

    outputs = Outputs(with_order_events=issubclass(source_of(sources["paths"]), Rebuilt))
    with open_replay(**sources, outputs=outputs) as (replay, source):
        feeds = sorted(replay.config.feeds & set(BOOK_FEEDS))
        checks: dict[str, FeedComparison | PeerComparison] = {}
        own = source.findings if isinstance(source, Rebuilt) else None
        day = RebuiltDay(own) if own else None
        if own:
            own.is_thorough = True
        elif {"emdi", "eobi"} <= set(feeds):
            checks["EMDI, EOBI"] = FeedComparison()
        if csv_path:
            checks["against"] = PeerComparison(csv_path, feeds[0] if len(feeds) == 1 else None)
        takers = [*checks.values(), *filter(None, [day])]
        types = RebuiltDay.TYPES if day else ["book"] * bool(checks)
        for event in replay_stream(replay, with_progress(source), types=types):
            for taker in takers:
                taker.take(event)
    for taker in takers:
        taker.finish()
    summary = summarize(replay.view)
    lines = [f"feedhandler {version('feedhandler')} on {', '.join(feeds).upper()}", str(summary)]
    lines += own.lines() if own else []
    for title, check in checks.items():
        lines += check.tally.lines(title, show_values)
    readings = [] if own else list(findings(replay.view.totals()["readings"], feeds))
    lines += [f"{'reading':<12}{finding}" for finding in readings]
    tallies = [check.tally for check in checks.values()]
    is_contradicted = any(finding.is_contradicted for finding in readings)
    own_checks = own.checks.values() if own else []
    has_failed = any(tally.differ for tally in tallies) or any(each.failed for each in own_checks)
    if summary.audits_failed or summary.bad_updates or is_contradicted or has_failed or (own and source.warnings):
        verdict = "FAILED"
    elif csv_path and not checks["against"].tally.agree:
        verdict = "not proven: no row of the CSV file has the instrument and number of a good book"
    elif own:
        verdict = "passed" if any(each.held for each in own_checks) else "not proven: the files allow no check"
    elif not summary.audits_passed and not any(tally.agree for tally in tallies):
        verdict = "not proven: capture at least two snapshot cycles"
    else:
        verdict = "passed"
    click.echo("\n".join([*lines, f"{'result':<12}{verdict}"]))
    sys.exit(verdict != "passed" or replay.had_bad_input() or bool(source.warnings))
