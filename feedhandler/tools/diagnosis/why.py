"""`why`: finds what daemons have kept of their incidents, and tells it in words."""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from feedhandler.base.errors import InputError, one_line
from feedhandler.config.file import load_config
from feedhandler.daemon.incidents.answer import has_run_with
from feedhandler.daemon.incidents.store import FILE_NAME
from feedhandler.region.view import Json
from feedhandler.tools.diagnosis.figures import count_text, duration_text

SYSTEMD_FOLDER = Path("/var/lib/feedhandler")
CAUSES = {
    "loss": "messages were lost on both services",
    "gap": "datagrams were lost on both services, which made no further product stale",
    "joined": "the daemon joined the feed, and had no books yet",
    "silence": "nothing was heard of it for recovery.silence_timeout_ms",
    "failover": "another sender took over, and not seamlessly",
    "restart": "the exchange began its numbering again",
    "impossible_update": "an update did not fit its book",
    "inexact_value": "a value did not fit the units",
    "deeper_than_configured": "a book is deeper than the channel's depth",
    "wrong_release": "the messages are of another EOBI release",
    "out_of_room": "a limit on books or orders was reached",
    "out_of_memory": "held messages filled recovery.memory_mb",
    "failed_audit": "a snapshot showed that a book had been wrong",
    "audit_failed": "a book differed from its snapshot",
}
BLIND = {
    "deleted": "Older incidents have been deleted",
    "not_started": "No daemon is known to have run",
    "stopped": "The daemon was stopped",
    "ended_abruptly": "The daemon had ended abruptly",
}
ENDS = {"removed": ", when it was removed", "daemon_ended": ", when the daemon ended"}
COUNTS = {
    "kernel_drops": "its receive buffer overran by {}",
    "foreign_datagrams": "network.sources refused {}",
    "bad_datagrams": "{} did not decode",
}


def find_stores(config_path: Path | None, state: Path | None) -> list[Path]:
    """systemd's folders too, since a shell does not have the daemon's environment."""
    if state:
        roots = [state]
    elif given := os.environ.get("STATE_DIRECTORY"):
        roots = [Path(given.partition(":")[0])]
    else:
        roots = [Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "feedhandler").expanduser(), SYSTEMD_FOLDER]
    if config_path and not state:
        with suppress(InputError, OSError):  # it may have been broken or deleted since
            roots.append(load_config(config_path).state_folder)
    found = (path for root in roots for pattern in (FILE_NAME, f"*/{FILE_NAME}") for path in sorted(root.glob(pattern)))
    paths = list({path.resolve(): path for path in found}.values())
    if config_path:
        paths = [path for path in paths if has_run_with(path, config_path)]
    if not paths:
        whose = f" with {config_path}" if config_path else ""
        places = " or ".join(dict.fromkeys(map(str, roots)))
        cure = "give its folder as --state" + " or its --config" * (not config_path)
        raise InputError(f"{places}: no incidents of a daemon{whose} can be read here; {cure}")
    return paths


def lines_of(answer: Json, product: str | None, in_detail: bool) -> Iterator[str]:
    incidents = answer["incidents"]
    names_daemon = len({each["config"] for each in (*incidents, *answer["unknown"])}) > 1
    day, end = _time(answer["from_ns"]), _time(answer["until_ns"], answer["from_ns"])
    count = count_text(len(incidents) + answer["left_out"], "incident") if incidents else "No incident"
    lines = [f"{count}{f' of {product}' if product else ''} from {day} to {end} UTC"]
    if answer["left_out"]:
        lines.append(f"The first {answer['left_out']:,} are left out; choose a product or a time")
    for each in answer["unknown"]:
        ends = (
            f" {word} {_time(each[f'{word}_ns'], answer['from_ns'])}"
            for word in ("from", "until")
            if each[f"{word}_ns"]
        )
        lines.append(f"{BLIND[each['cause']]}{''.join(ends)}" + f" ({each['config']})" * names_daemon)
    if incidents and not in_detail:
        lines += ["", f"{'FROM':<24}{'FOR':>8}  {'FEED':<8}{'CAUSE':<23}{'LOST':>8}  PRODUCTS"]
    for each in incidents:
        lines += (
            ["", *_detail(each, names_daemon)] if in_detail else [_row(each) + f"  ({each['config']})" * names_daemon]
        )
    return map(one_line, lines)


def _time(time_ns: str, same_day_ns: str | None = None) -> str:
    """Without its date on that day."""
    text = datetime.fromtimestamp(int(time_ns) // 10**6 / 1e3, UTC).isoformat(" ", "milliseconds")[:23]
    return text[11:] if same_day_ns and _time(same_day_ns)[:10] == text[:10] else text


def _length(incident: Json) -> str:
    return duration_text(max(0, int(incident["until_ns"]) - int(incident["from_ns"])))


def _names(incident: Json) -> str:
    more = incident["products"] - len(incident["symbols"])
    return ", ".join(incident["symbols"]) + (f" and {more:,} more" if more else "")


def _row(incident: Json) -> str:
    length = "ongoing" if incident["until_ns"] is None else _length(incident) if incident["waited_for"] else "-"
    cause = incident["cause"] + (
        " on this host" if incident["dropped_here"] and incident["cause"] in ("loss", "gap") else ""
    )
    lost, names = f"{incident['lost_datagrams']:,}", _names(incident) or f"none ({incident['channel']})"
    return f"{_time(incident['from_ns']):<24}{length:>8}  {incident['feed']:<8}{cause:<23}{lost:>8}  {names}"


def _detail(incident: Json, names_daemon: bool) -> Iterator[str]:
    start, many = _time(incident["from_ns"]), incident["products"] > 1
    subject = f"{_names(incident) or incident['channel']} on {incident['feed'].upper()}"
    if not incident["waited_for"]:
        yield f"{subject} at {start}"
    elif incident["until_ns"] is None:
        yield f"{subject} {'have' if many else 'has'} been stale since {start}"
    else:
        end = _time(incident["until_ns"], incident["from_ns"]) + ENDS.get(incident["outcome"], "")
        yield f"{subject} {'were' if many else 'was'} stale for {_length(incident)}, from {start} to {end}"
    cause = f"{incident['cause']}: {CAUSES.get(incident['cause'], 'its event was overwritten before it was read')}"
    parts = {
        "daemon": [incident["config"]] * names_daemon,
        "times": ["only roughly known: events came faster than they were read"] * incident["is_inexact"],
        "cause": [cause + (f" ({incident['instrument']})" if incident["instrument"] else "")],
        "datagrams": list(_gaps(incident)),
        "this host": [_blame(incident)] if incident["gaps"] else [],
        "waited for": list(_waits(incident)) if incident["waited_for"] else [],
        "recording": _recordings(incident),
    }
    for heading, lines in parts.items():
        yield from (f"  {'' if index else heading:<12}{line}" for index, line in enumerate(lines))


def _numbers(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _gaps(incident: Json) -> Iterator[str]:
    for gap in incident["gaps"]:
        which = "" if gap["first"] is None else f": {_numbers(gap['first'], gap['last'])} of sender {gap['sender']}"
        yield f"{_time(gap['time_ns'], incident['from_ns'])}, {gap['lost']:,} lost on {gap['channel']}{which}"
        for name, service in gap["services"].items():
            if service["is_silent"]:
                lacked = f"all from {service['first']} on"
            else:
                lacked = "at least those" if service["first"] is None else _numbers(service["first"], service["last"])
            signs = [text.format(f"{service[key]:,}") for key, text in COUNTS.items() if service[key]]
            signs += ["its interface was down"] * service["was_down"]
            if service["interface_drops"]:
                signs.append(f"its interface dropped {count_text(service['interface_drops'], 'frame')} of any kind")
            yield "; ".join([f"  Service {name.upper()} lacked {lacked}", *signs])
    if more := incident["gap_count"] - len(incident["gaps"]):
        yield f"and {count_text(more, 'gap')} more"


def _blame(incident: Json) -> str:
    services = [service for gap in incident["gaps"] for service in gap["services"].values()]
    if incident["dropped_here"] is None:
        return "not known yet" if incident["until_ns"] is None else "not known"
    if incident["dropped_here"]:
        return "dropped datagrams"
    if any(service["interface_drops"] or service["was_down"] for service in services):
        return "may have dropped them, at its interface"
    return "dropped none, as far as its sockets and interfaces count"


def _waits(incident: Json) -> Iterator[str]:
    waited = incident["waited_for"]
    source = f" on {waited['snapshot_channel']}" if waited["snapshot_channel"] else ""
    source += f" (a cycle takes {duration_text(waited['cycle_ms'] * 1e6)})" if waited["cycle_ms"] else ""
    whose, books = f"{waited['symbol']}: " * (incident["products"] > 1), waited["loaded_books"]
    if incident["cause"] == "silence":
        yield f"{whose}its next message or beacon{f' on {channel}' if (channel := incident['channel']) else ''}"
    if books is None:
        yield f"{whose}snapshots{source}"
    elif incident["outcome"] != "recovered":
        yield f"{whose}snapshots{source}; {f'{books:,} had' if books else 'no usable one had'} come"
    elif books:
        yield f"{whose}{count_text(books, 'snapshot')}{source}; the last was of {waited['last_loaded']}"
    else:
        yield f"{whose}no snapshot: the incremental messages brought the books back"
    if lost := waited["lost_snapshot_datagrams"]:
        yield f"the snapshot channel lost {count_text(lost, 'datagram')} meanwhile, which can cost a cycle"
    if waited["was_out_of_memory"]:
        yield "later snapshots, since held messages filled recovery.memory_mb"


def _recordings(incident: Json) -> list[str]:
    if incident["recordings"] is None:
        return ["none: the recorder was off"]
    found = [
        each["path"] + (f" (incomplete: {each['incomplete']})" if each["incomplete"] else "")
        for each in incident["recordings"]
    ]
    if incident["gaps"] or incident["cause"] in ("loss", "audit_failed", "failed_audit"):
        return found or ["none: it has been deleted, has failed or is yet to be written"]
    return found or ["none: only a gap or a failed audit starts one"]
