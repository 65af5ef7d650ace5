"""The FAST decoder and the whole engine, in one process, against a peer's decoder."""

import ctypes
import gc
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from benchmarks.corpora import BSE_EMDI, EMDI, EOBI, Corpus, trading_ns
from benchmarks.harness import SHARED, Row, Samples, alternate, check, compiled_library, cpu_ns, not_run, row
from benchmarks.peer import VARIABLE, body_of, start_peer
from feedhandler.fast.catalog import TemplateSet, load_template_sets
from feedhandler.fast.decoder import Decoder, compiled
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.feeds.depth import FREQUENT_MESSAGES
from feedhandler.simulator.bench import Bench
from feedhandler.sources.capture.reader import Captures

ROUNDS = 7
# Title, templates, captures, and how often these are repeated: RDI's has only 36 datagrams.
CAPTURED = {
    "rdi": ("Real RDI", "eurex-6.0/RDDFastTemplates-1.2.xml", "captures/rdi-6.0.pcap", 1000),
    "micex": ("Real MICEX", "other-fast/micex-templates.xml", "other-fast/micex-*.pcap.gz", 10),
    "complex": ("mFAST's benchmark", "other-fast/complex30000.xml", "other-fast/complex30000.pcap.gz", 10),
}
NO_PEER, NO_FILES = f"set {VARIABLE}", "the exchange's files are missing"


def run() -> Iterator[Row]:
    gc.disable()  # a million tuples would be walked again and again
    yield from emdi_rows(EMDI, EOBI.bench())
    yield from emdi_rows(BSE_EMDI) if BSE_EMDI.is_at_hand else [not_run(BSE_EMDI.title, NO_FILES)]
    for name, (title, templates, captures, repeats) in CAPTURED.items():
        if SHARED.is_dir():
            decoder, bodies = captured_bodies(templates, captures)
            yield from decoding_rows(title, race(name, bodies * repeats, decoder, {}))
        else:
            yield not_run(title, NO_FILES)


def emdi_rows(corpus: Corpus, eobi: Bench | None = None) -> Iterator[Row]:
    source, bench, title = corpus.source(), corpus.bench(), corpus.title
    assert isinstance(source, TemplateSet)
    decoder = compiled(source.templates, FREQUENT_MESSAGES)
    contenders = {"engine": lambda: trading_ns(bench, bench.joined_handler())}
    contenders |= {"singly": lambda: trading_ns(bench, bench.joined_handler(), batch=1)}
    if eobi:
        contenders |= {"eobi": lambda: trading_ns(eobi, eobi.joined_handler())}
    bodies = [body_of(payload, decoder) for _, _, payload, _ in bench.originals]
    times = race(corpus.name, bodies, decoder, contenders)
    yield from decoding_rows(title, times)
    yield row(f"{title}: whole engine, per unique datagram", times["engine"], "ns")
    yield row(f"{title}: one datagram at a time / in batches", times["singly"] / times["engine"], "x")
    if "peer" in times:
        yield row(f"{title}: whole engine / the peer's decoding", times["engine"] / times["peer"], "x", at_most=0.75)
    if eobi:
        yield from duplicate_rows(title, bench)
        per_message = times["eobi"] / eobi.messages_per_datagram
        yield row("EOBI: whole engine, per message", per_message, "ns")
        if "peer" in times:
            yield row("EOBI per message / the peer's EMDI datagram", per_message / times["peer"], "x", at_most=1)
        yield from duplicate_rows("EOBI", eobi)


def duplicate_rows(title: str, bench: Bench) -> Iterator[Row]:
    originals, duplicates = map(Samples, zip(*(bench.original_and_duplicate_ns() for _ in range(3)), strict=True))
    yield row(f"{title}: dropping a duplicate", duplicates, "ns")
    yield row(f"{title}: a duplicate / an original", duplicates / originals, "x", at_most=0.1)


def captured_bodies(templates: str, captures: str) -> tuple[Decoder, list[bytes]]:
    [source] = load_template_sets([SHARED / "exchange" / templates])
    decoder = Decoder(source.templates, tuned=[template.name for template in source.templates])
    with Captures(sorted((SHARED / "exchange").glob(captures))) as capture:
        datagrams = [datagram.payload for datagram in capture]
    return decoder, [body_of(d, decoder) if source.headers else d.removeprefix(RESET_MESSAGE) for d in datagrams]


def race(
    name: str, bodies: list[bytes], decoder: Decoder, others: Mapping[str, Callable[[], float]]
) -> dict[str, Samples]:
    sizes, records = (ctypes.c_int * len(bodies))(*map(len, bodies)), ctypes.create_string_buffer(decoder.capacity)
    decode_bodies = ctypes.CDLL(str(compiled_library("bodies"))).decode_bodies
    decode = partial(decode_bodies, decoder.function, b"".join(bodies), sizes, len(bodies), records, len(records))
    messages = decode()
    check(messages >= len(bodies), f"a datagram of {name} does not decode")
    contenders = {"decode": lambda: cpu_ns(decode) / len(bodies), **others}
    with start_peer(name, bodies, decoder, messages) as peer:
        return alternate(contenders | ({"peer": peer.decode_ns} if peer else {}), ROUNDS)


def decoding_rows(title: str, times: Mapping[str, Samples]) -> Iterator[Row]:
    yield row(f"{title}: decoding, per datagram", times["decode"], "ns")
    if "peer" not in times:
        yield not_run(f"{title}: against the peer", NO_PEER)
        return
    yield row(f"{title}: the peer's decoding", times["peer"], "ns")
    yield row(f"{title}: the peer's decoding / ours", times["peer"] / times["decode"], "x", at_least=3.5)
