"""A survey as `inspect` prints it: as JSON, and from that as text."""

from collections.abc import Iterator
from datetime import UTC, datetime

from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.view import Json
from feedhandler.sources.survey.content import Content
from feedhandler.sources.survey.survey import Survey
from feedhandler.sources.survey.traffic import Durations, Line, Stream
from feedhandler.tools.diagnosis.figures import count_text, duration_text, share_text, some_of

SERVICE_ROW = "  {:<2}{:<22}{:>10}{:>8}{:>8}{:>8}{:>15}{:>8}{:>6}"
MAX_OTHER_ROWS = 10
LISTED = ("header_ids", "partitions", "senders", "products")


def survey_json(survey: Survey) -> Json:
    traffic = survey.traffic
    return {
        "datagrams": traffic.datagrams,
        "first_time_ns": str(traffic.first_ns) if traffic.datagrams else None,
        "last_time_ns": str(traffic.last_ns) if traffic.datagrams else None,
        "eobi_releases": [release.name for release in survey.eobi_releases],
        "channels": [_channel(stream, content) for stream, content in survey.channels],
        "other": [
            {"address": str(line.address), "datagrams": line.datagrams, "technical_heartbeats": line.heartbeats}
            for line in survey.other_lines
        ],
        "notes": list(_notes(survey)),
    }


def _channel(stream: Stream, content: Content) -> Json:
    origins, loss = stream.origins, stream.loss
    return {
        "feed": content.feed,
        "role": content.role,
        "header_ids": sorted({header_id for _, header_id, _, _ in origins}),
        "partitions": sorted({partition for _, _, partition, _ in origins if partition is not None}),
        "senders": sorted({sender for *_, sender in origins if sender is not None}),
        "products": sorted(content.products),
        "deepest_level": max(content.levels, default=None),
        "eobi_releases": [release.name for release in content.releases],
        "sent": loss.sent,
        "lost": loss.lost,
        "gaps": loss.gaps,
        "restarts": loss.restarts,
        "services": [_service(*each) for each in zip(stream.lines, loss.distinct, loss.missed, strict=True)],
        "leads": [
            _lead(partition, stream.leads[partition]) for partition in sorted(stream.leads, key=lambda p: p or 0)
        ],
    }


def _service(line: Line, distinct: int, missed: int) -> Json:
    repeated = line.numbered - distinct
    return {
        "address": str(line.address),
        "datagrams": line.datagrams,
        "bytes": line.bytes,
        "peak_per_second": line.per_second.highest,
        "peak_per_millisecond": line.per_millisecond.highest,
        "missed": missed,
        "repeated": repeated,
        "late": max(0, line.late - repeated),
        "incomplete": line.incomplete,
        "median_delay_ns": line.delays.quantile(0.5),
    }


def _lead(partition: int | None, leads: Durations) -> Json:
    return {
        "partition": partition,
        "a_first": sum(count for lead_ns, count in leads.counts.items() if lead_ns > 0),
        "b_first": sum(count for lead_ns, count in leads.counts.items() if lead_ns < 0),
        "p01_ns": leads.quantile(0.01),
        "median_ns": leads.quantile(0.5),
        "p99_ns": leads.quantile(0.99),
    }


def _notes(survey: Survey) -> Iterator[str]:
    contents = [content for _, content in survey.channels]
    if not contents:
        yield "No UDP datagram has a T7 packet header."
    if any(content.feed != "eobi" for content in contents) and not survey.hints.template_paths:
        yield "FAST feeds and roles go by the usual ids and ports. Give --templates to see products and depth."
    for feed in BOOK_FEEDS:
        own = [content for content in contents if content.feed == feed]
        if own and not any(content.is_snapshot or content.has_snapshots for content in own):
            yield f"There are no {feed.upper()} snapshots, so books can be built only from MsgSeqNum 1 on."
    for stream, content in survey.channels:
        if content.errors:
            yield f"{stream.name}: {content.errors.total()} of {content.checked} samples do not decode: {content.error}"
        for line in stream.lines:
            if line.incomplete:
                yield f"{line.address}: {line.incomplete:,} not whole: {line.problem}"


def survey_text(report: Json) -> str:
    if not report["datagrams"]:
        return "No UDP datagrams.\n"
    first_ns, last_ns = int(report["first_time_ns"]), int(report["last_time_ns"])
    start = f"{datetime.fromtimestamp(first_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S} UTC"
    lines = [f"{count_text(report['datagrams'], 'UDP datagram')} in {duration_text(last_ns - first_ns)} from {start}"]
    for channel in report["channels"]:
        lines += ["", *_channel_lines(channel, (last_ns - first_ns) / 10**9)]
    if others := sorted(report["other"], key=lambda other: -other["datagrams"]):
        lines += ["", f"Other addresses ({len(others):,})"]
    for other in others[:MAX_OTHER_ROWS]:
        kind = "technical heartbeats" if other["technical_heartbeats"] == other["datagrams"] else "not T7 market data"
        lines.append(f"    {other['address']:<22}{other['datagrams']:>10,}  {kind}")
    fitting = [f"EOBI releases that fit: {', '.join(report['eobi_releases'])}"] if report["eobi_releases"] else []
    if closing := fitting + report["notes"]:
        lines += ["", *closing]
    return "\n".join(lines) + "\n"


def _channel_lines(channel: Json, seconds: float) -> Iterator[str]:
    yield f"{(channel['feed'] or 'FAST').upper()} {channel['role'] or '(role unknown)'}"
    facts = [f"{key.replace('_', ' ')} {some_of(channel[key])}" for key in LISTED if channel[key]]
    if channel["deepest_level"]:
        facts.append(f"deepest level {channel['deepest_level']}")
    yield "  " + "; ".join(facts)
    yield SERVICE_ROW.format("", "", "datagrams", "mean/s", "peak/s", "peak/ms", "missed alone", "twice", "late")
    is_pair = len(channel["services"]) == 2
    for name, service in zip("AB" if is_pair else " ", channel["services"], strict=True):
        missed = f"{service['missed']:,} ({share_text(service['missed'], channel['sent'])})"
        yield SERVICE_ROW.format(
            name,
            service["address"],
            f"{service['datagrams']:,}",
            f"{service['datagrams'] / seconds:,.0f}" if seconds else "-",
            f"{service['peak_per_second']:,}" if seconds >= 2 else "-",
            f"{service['peak_per_millisecond']:,}",
            missed if service["missed"] else 0 if is_pair else "-",
            f"{service['repeated']:,}",
            f"{service['late']:,}",
        )
    lost = (
        f"{channel['lost']:,} ({share_text(channel['lost'], channel['sent'])}) in {count_text(channel['gaps'], 'gap')}"
    )
    yield f"  {'lost on both' if is_pair else 'one service only; lost'}: {lost if channel['lost'] else 'none'}"
    if channel["restarts"]:
        yield f"  the numbering started again {count_text(channel['restarts'], 'time')}"
    for lead in channel["leads"]:
        where = "" if lead["partition"] is None else f"partition {lead['partition']}: "
        low, median, high = (duration_text(lead[key]) for key in ("p01_ns", "median_ns", "p99_ns"))
        first = share_text(lead["a_first"], lead["a_first"] + lead["b_first"])
        yield f"  {where}A first {first}; lead of A over B {median} (1st to 99th percentile: {low} to {high})"
