"""The long simulated streams. Simulating one takes minutes, so each is kept under build/ until its templates change."""

import hashlib
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.harness import CACHE, ROOT, SHARED, cpu_ns
from feedhandler.config.file import Config, load_config
from feedhandler.eobi.releases import find_release
from feedhandler.fast.catalog import load_template_sets
from feedhandler.feeds.depth import choose_templates
from feedhandler.handler.handler import Handler, MessageFormat
from feedhandler.simulator.bench import Bench, Recording, record
from feedhandler.simulator.benchmark import Stream
from feedhandler.simulator.scenario import scenario_of

# About a million datagrams on the two services, in continuous trading, with snapshots at their real rate.
SCENARIO = scenario_of("eurex", whole_day=False, seconds=21.5)
EOBI_RELEASE = "14.1"


def simulator_config() -> Config:
    return load_config(ROOT / "config" / "simulator.toml")


def trading_ns(bench: Bench, handler: Handler, **batching: int) -> float:
    """For each unique datagram. Both services come in their order of arrival, so this includes dropping the twin."""
    duration_ns = cpu_ns(partial(Stream(bench.recording.trading).run, handler.engine, **batching))
    bench.check(handler)
    return duration_ns / len(bench.originals)


@dataclass(frozen=True)
class Corpus:
    name: str
    title: str
    feed: str
    template_paths: tuple[Path, ...] = ()

    @property
    def is_at_hand(self) -> bool:
        return all(path.exists() for path in self.template_paths)

    def source(self) -> MessageFormat:
        if self.feed == "eobi":
            return find_release(EOBI_RELEASE)
        template_set = choose_templates(self.feed, load_template_sets(list(self.template_paths)))
        assert template_set
        return template_set

    def recording(self) -> Recording:
        made_from = repr((SCENARIO, EOBI_RELEASE)).encode()
        made_from += b"".join(path.read_bytes() for path in self.template_paths)
        path = CACHE / f"{self.name}-{hashlib.sha256(made_from).hexdigest()[:8]}.msgpack"
        if not path.exists():
            print(f"simulating {self.title}, once", file=sys.stderr)
            recording = record(simulator_config(), self.feed, self.source(), SCENARIO)
            CACHE.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_bytes(msgspec.msgpack.encode(recording))
            path.with_suffix(".part").rename(path)
        return msgspec.msgpack.decode(path.read_bytes(), type=Recording)

    def bench(self) -> Bench:
        return Bench(simulator_config(), self.source(), self.recording())


BSE = SHARED / "exchange" / "bse-2026"
EMDI = Corpus("emdi", "EMDI", "emdi", (ROOT / "templates" / "simulator-emdi.xml",))
BSE_EMDI = Corpus(
    "bse", "EMDI on BSE's templates", "emdi", (BSE / "EMDIFastTemplates-1.2.xml", BSE / "EMDSFastTemplates-1.2.xml")
)
EOBI = Corpus("eobi", "EOBI", "eobi")
