"""Datagrams that are well-formed but wrong: a true one with one field replaced by a value that no venue sends."""

import random
import re
from dataclasses import replace
from functools import lru_cache

from seeds import NETWORKS_PER_MARKET, deliver, play, random_market, record_market

from feedhandler.base.frames import Datagram
from feedhandler.base.layout import Kind
from feedhandler.eobi.decoder import LENGTH_AND_ID
from feedhandler.fast.model import RESET_MESSAGE
from feedhandler.simulator.truth import differences

NUMBERS = (0, 1, 2, 3, 11, 63, 64, 99, 255, 10**9, 2**31, 2**32 - 1, 2**62, 2**63 - 1, 2**64 - 1)
STOP_BIT_ENTITY = re.compile(rb"[\x00-\x7f]*[\x80-\xff]")
SEQ_AND_TIME = re.compile(rb"\x84(.{4})\x88(.{8})", re.DOTALL)
NO_UPSETS = dict.fromkeys(("failover_at", "restart_at", "silence_at", "new_day_at"), ())
FALSE_UNTIL_S = 0.3


@lru_cache(maxsize=1)
def false_tape_of(market):
    """The calm lasts over a second, which is how long a false time can make true packets pass for stragglers."""
    scenario = replace(
        random_market(market, True), seconds=1.8, rate=300, cycle_ms=90, snapshot_skew_ms=0, near_wrap=False
    )
    return record_market(market, scenario if market % 2 else replace(scenario, **NO_UPSETS))


def false_datagrams(seed):
    tape, draw = false_tape_of(seed // NETWORKS_PER_MARKET), random.Random(f"false {seed}")
    sent = with_false_datagrams(draw, tape, draw.choice((1, 2, 5, 40)), FALSE_UNTIL_S)
    return tape, deliver(sent, replace(tape.exchange.scenario, seed=seed, loss_both=draw.choice((0, 0, 0.02))))[0]


def check_false_values(seed):
    """A wrong message can make a wrong book, but after the next snapshots nothing is left of it."""
    tape, datagrams = false_datagrams(seed)
    true_products = {product.id for product in tape.exchange.market.products}
    with play(tape, datagrams) as run:
        books = [book for book in run.replay.books() if book["product"] in true_products]
        assert not (problems := differences(books, tape.exchange.final_books())), f"at the end, {problems}"
        live = {product["product"] for product in run.replay.view.products() if product["is_live"]}
        assert true_products <= live, "a product is not live at the end"
        for minutes in (11, 12):
            for address in tape.config.channels:
                run.replay.receive(
                    Datagram(datagrams[-1].time_ns + minutes * 60 * 10**9, address.addresses[0], RESET_MESSAGE)
                )
        assert {product["product"] for product in run.replay.view.products()} == true_products, "a product was invented"
    return run


def with_false_datagrams(draw, tape, count, until_s):
    """What the exchange sent, with false datagrams beside, or in place of, their originals."""
    sent = list(tape.sent)
    early = [place for place, each in enumerate(sent) if each.elapsed_s < until_s]
    for place in sorted(draw.sample(early, min(count, len(early))), reverse=True):
        true = sent[place]
        forged = replace(true, payload=false_copy(draw, tape, true.payload))
        sent[place : place + 1] = draw.choice(([forged], [forged, true], [true, forged]))
    return sent


def false_copy(draw, tape, payload):
    if tape.feed == "eobi":
        return _false_eobi(draw, payload, tape.exchange.publishers["eobi"].builder.release)
    return _false_fast(draw, payload)


def _false_fast(draw, payload):
    header, body_start = SEQ_AND_TIME.search(payload), payload.rindex(b"\xc0\xf8", 0, 32) + 2
    if draw.random() < 0.2:
        start, end = header.span(draw.choice((1, 2)))
        return payload[:start] + _false_bytes(draw, payload[start:end], "big") + payload[end:]
    in_header = list(STOP_BIT_ENTITY.finditer(payload, 1, header.start()))[1:]
    in_body = list(STOP_BIT_ENTITY.finditer(payload, body_start))
    start, end = draw.choice(draw.choice((in_header, in_body[:8], in_body, in_body))).span()
    number = draw.choice(NUMBERS)
    groups = [number >> shift & 0x7F for shift in reversed(range(0, number.bit_length() + 1, 7))]
    return payload[:start] + bytes([*groups[:-1], groups[-1] | 0x80]) + payload[end:]


def _false_eobi(draw, payload, release):
    messages, start = [], 0
    while start < len(payload):
        length, template_id = LENGTH_AND_ID.unpack_from(payload, start)
        messages.append((start, release.layouts[template_id]))
        start += length
    start, layout = draw.choice(draw.choice((messages[:2], messages)))
    slot = draw.choice([slot for slot in layout.slots[2:] if slot.kind not in (Kind.CHARACTERS, Kind.ARRAY)])
    start, end = start + slot.offset, start + slot.offset + slot.size
    return payload[:start] + _false_bytes(draw, payload[start:end], "little") + payload[end:]


def _false_bytes(draw, true, order):
    near = int.from_bytes(true, order) + draw.choice((-1, 1)) * draw.choice((1, 40, 5000, 10**8, 10**13))
    return (draw.choice((near, draw.choice(NUMBERS))) % 256 ** len(true)).to_bytes(len(true), order)
