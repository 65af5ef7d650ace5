"""A configuration for a capture that comes without one, and what was assumed in making it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.base.layout import Layout
from feedhandler.config.settings import ChannelPair, Rdi, Services, Settings, Templates
from feedhandler.eobi.model import Release
from feedhandler.refdata.rdi import RdiReader
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.sources.hints import Hints
from feedhandler.sources.survey.content import Content
from feedhandler.sources.survey.headers import eobi_shapes
from feedhandler.sources.survey.survey import Survey
from feedhandler.sources.survey.traffic import Stream

DEPTH_FEEDS = ("emdi", "mdi")
USUAL_DEPTHS = (1, 3, 5, 10, 15, 20)
ONLY_RDI = "it is reference data, which `feedhandler refdata` lists"
NO_SNAPSHOTS = (
    "the capture has no snapshots for it. Incrementals only change a book, so books stay stale unless the capture"
    " starts at MsgSeqNum 1, before the day's first order, and loses nothing. Trades are still reported."
    " Capture the snapshot channel too, for at least one cycle"
)


@dataclass(frozen=True)
class Inference:
    settings: Settings
    assumptions: list[str]
    warnings: list[str]

    def as_toml(self) -> str:
        lines = [f"# {note}" for note in (*self.assumptions, *self.warnings)]
        tables = [("[templates]", self.settings.templates), ("[rdi]", self.settings.rdi)]
        for heading, table in (*tables, *(("[[channel]]", pair) for pair in self.settings.channel)):
            lines += ["", heading, *_toml_keys(table)] if table else []
        return "\n".join(lines) + "\n"


def infer(survey: Survey, place: str) -> Inference:
    usable: list[tuple[Stream, Content]] = []
    warnings: list[str] = []
    for stream, content in survey.channels:
        if obstacle := _obstacle(content):
            warnings.append(f"{stream.name} is left out: {obstacle}")
        else:
            usable.append((stream, content))
    reference_streams = [(stream, content) for stream, content in usable if content.feed == "rdi"]
    usable = [(stream, content) for stream, content in usable if content.feed != "rdi"]
    snapshots = [(stream, content) for stream, content in usable if content.is_snapshot]
    pairs, assumptions, taken = [], [], set()
    for stream, content in usable:
        if content.is_snapshot or not content.feed:
            continue
        snapshot, shown = _snapshot_channel(content, snapshots)
        text = f"{content.feed.upper()} on {_names(stream)}"
        if snapshot:
            text += f", {'snapshots' if content.feed in BOOK_FEEDS else 'reference data'} on {_names(snapshot)}"
            taken.add(snapshot.name)
        elif content.feed in BOOK_FEEDS and not content.has_snapshots:
            warnings.append(f"{stream.name}: {NO_SNAPSHOTS}")
        depth = None
        if content.feed in DEPTH_FEEDS:
            # Incremental channels that share a snapshot channel must agree on the depth.
            sharing = [c for _, c in usable if snapshot and _snapshot_channel(c, snapshots)[0] is snapshot]
            levels = sum((each.levels for each in sharing or [content]), shown.levels)
            depth = likely_depth(levels)
            text += f", depth {depth} (the deepest level seen is {max(levels, default='none')})"
        assumptions.append(text)
        pairs.append(ChannelPair(content.feed, _services(stream), _services(snapshot) if snapshot else None, depth))
    warnings += [
        f"{stream.name} is left out: it has snapshots, but the capture has no incrementals for them"
        for stream, _ in snapshots
        if stream.name not in taken
    ]
    rdi, has_use = None, pairs or survey.hints.takes_rdi_alone
    if reference_streams and (obstacle := _obstacle_of_rdi(reference_streams, survey.hints) if has_use else ONLY_RDI):
        warnings += [f"{stream.name} is left out: {obstacle}" for stream, _ in reference_streams]
    elif reference_streams:
        snapshot = next(stream for stream, content in reference_streams if content.is_snapshot)
        incrementals = [stream for stream, content in reference_streams if not content.is_snapshot]
        rdi = Rdi(_services(snapshot), _services(incrementals[0]) if len(incrementals) == 1 else None)
        assumptions.append(f"RDI on {_names(snapshot)}; a depth that it gives a product replaces the channel's")
    if not pairs and not rdi:
        cause = warnings[0] if warnings else "it has no T7 packet header in any UDP datagram"
        raise InputError(f"{place}: nothing to replay: {cause}")
    hints, release = survey.hints, survey.hints.eobi_release
    if any(pair.feed == "eobi" for pair in pairs) and not release and not hints.eobi_layouts:
        release = _newest_release(survey, place).name
        others = ", ".join(other.name for other in survey.eobi_releases[:-1])
        assumptions.append(f"EOBI release {release} ({f'{others} would read alike' if others else 'no other fits'})")
    templates = Templates(
        paths=tuple(str(path.absolute()) for path in hints.template_paths),
        meanings=tuple(str(path.absolute()) for path in hints.meaning_paths),
        eobi_release=release,
        eobi_layouts=str(hints.eobi_layouts.absolute()) if hints.eobi_layouts else None,
    )
    return Inference(Settings(templates=templates, rdi=rdi, channel=tuple(pairs)), assumptions, warnings)


def _obstacle(content: Content) -> str | None:
    if not content.checked:
        if content.feed == "eobi":
            return "none of its datagrams is whole; raise the capture's snap length"
        return f"it is {(content.feed or 'FAST').upper()}, which needs the exchange's templates; give --templates"
    if content.is_misfit:
        cure = "--eobi-layouts with the exchange's XML" if content.feed == "eobi" else "--templates"
        return f"it does not decode ({content.error}); give {cure} for the capture's release"
    return None if content.feed and content.role else "its messages do not tell which feed it is"


def _obstacle_of_rdi(streams: list[tuple[Stream, Content]], hints: Hints) -> str | None:
    if (count := sum(bool(content.is_snapshot) for _, content in streams)) != 1:  # ids are unique only in a market
        return f"the capture has {count} snapshot channels of RDI; name the market's own under [rdi] in --config"
    try:
        RdiReader(hints.template_sets())
    except InputError as error:
        return str(error)
    return None


def _snapshot_channel(content: Content, snapshots: list[tuple[Stream, Content]]) -> tuple[Stream | None, Content]:
    """The one with most products in common. Of a large channel only some were sampled, so a sole one needs none."""
    candidates = [(stream, shown) for stream, shown in snapshots if shown.feed == content.feed]
    best = max(candidates, key=lambda candidate: len(candidate[1].products & content.products), default=None)
    return best if best and (len(candidates) == 1 or best[1].products & content.products) else (None, Content())


def likely_depth(levels: Counter[int]) -> int:
    """Books that are cut off use their last level about as often as the one before. Shallower books thin out."""
    deepest = max(levels, default=10)
    is_cut_off = levels[deepest] >= max(30, levels[deepest - 1] / 2)
    usual = next((depth for depth in USUAL_DEPTHS if depth >= deepest), deepest)
    return min(deepest if is_cut_off else usual, BOOK_DEPTH_LIMIT)


def _newest_release(survey: Survey, place: str) -> Release:
    if not survey.eobi_releases:
        raise InputError(f"{place}: no one EOBI release fits all its channels; replay one release at a time")
    samples = (sample for stream, _ in survey.channels if stream.is_eobi for sample in stream.samples)
    seen_ids = {int.from_bytes(shape[2:], "little") for sample in samples for shape in eobi_shapes(sample)}
    *others, newest = survey.eobi_releases
    for other in others:
        for template_id in seen_ids & other.layouts.keys() & newest.layouts.keys():
            if not _read_alike(other.layouts[template_id], newest.layouts[template_id]):
                raise InputError(
                    f"{place}: EOBI releases {other.name} and {newest.name} both fit, but read"
                    f" {newest.layouts[template_id].name} differently; choose with --eobi-release"
                )
    return newest


def _read_alike(one: Layout, other: Layout) -> bool:
    """Fields that both have lie in the same place. A later release may have turned padding into fields."""
    return all(
        (slot.offset, slot.size, slot.decimals) == (twin.offset, twin.size, twin.decimals)
        and (not slot.members or not twin.members or _read_alike(slot.members, twin.members))
        for slot in one.slots
        if (twin := other.find(slot.name))
    )


def _names(stream: Stream) -> str:
    names = [str(line.address) for line in stream.lines]
    return f"{names[0]} (A) and {names[1]} (B)" if len(names) == 2 else f"{names[0]} (one service)"


def _services(stream: Stream) -> Services:
    return Services(*(str(line.address) for line in stream.lines))


def _toml_keys(table: msgspec.Struct) -> Iterator[str]:
    for key, value in msgspec.structs.asdict(table).items():
        if isinstance(value, msgspec.Struct):
            yield f"{key} = {{ {', '.join(_toml_keys(value))} }}"
        elif value:
            yield f"{key} = {msgspec.json.encode(value).decode()}"
