import ctypes
import json
import mmap
import os
import random
import subprocess
import sys
from decimal import Decimal

import pytest
from plain_decoder import PlainDecoder, Refused, TooLarge
from random_templates import random_template_file, random_values

from feedhandler.base.errors import DecodeError
from feedhandler.fast.catalog import load_template_sets
from feedhandler.fast.decoder import Decoder
from feedhandler.fast.encoder import Encoder
from feedhandler.fast.records import Message
from feedhandler.fast.templates import load_template_file

pytestmark = pytest.mark.patient

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))


def templates_of(tmp_path, xml):
    (tmp_path / "templates.xml").write_text(xml if xml.startswith("<templates") else f"<templates>{xml}</templates>")
    return load_template_file(tmp_path / "templates.xml").templates


def plain(value):
    if isinstance(value, Message):
        return value.layout.name, plain(value.fields)
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else value


def encoded_streams(draw, templates):
    """Shared keys make some random messages impossible to encode; those are passed over."""
    for _ in range(40):
        encoder, chosen = Encoder(templates), draw.choices(templates, k=3)
        messages = [(template.name, random_values(draw, template.fields)) for template in chosen]
        try:
            yield messages, b"".join(encoder.encode(*message) for message in messages)
        except (ValueError, TypeError, IndexError):
            continue


def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw.randint(1, 3)):
        place = draw.randrange(len(data))
        data[place : place + draw.randrange(2)] = draw.choice(
            [draw.randbytes(1), b"\x80", b"\x00", b"\x7f" * 9, b"\xc0\xf8"]
        )
    return bytes(data[: draw.randint(1, len(data))] if draw.random() < 0.2 else data)


@pytest.mark.parametrize("seed", range(29 + ROUNDS))
def test_compiled_and_plain_decoder_agree_on_random_templates_and_bytes(tmp_path, seed):
    draw = random.Random(seed)
    templates = templates_of(tmp_path, random_template_file(draw))
    decoder = Decoder(templates, tuned=("Leaf", "One", "Two") if seed % 3 else ())
    outcomes = set()
    for _, good in encoded_streams(draw, templates):
        for data in (good, *(damaged(draw, good) for _ in range(15))):
            try:
                expected = PlainDecoder(templates, data).messages()
            except TooLarge:
                continue
            except Refused:
                outcomes.add("refused")
                with pytest.raises(DecodeError):
                    decoder.decode(data)
            else:
                outcomes.add("decoded")
                assert plain(decoder.decode(data)) == expected
    assert outcomes == {"decoded", "refused"}


@pytest.mark.parametrize("seed", range(100, 115))
def test_what_is_encoded_decodes_to_the_same_values(tmp_path, seed):
    draw = random.Random(seed)
    templates = templates_of(tmp_path, random_template_file(draw).replace(" key=", " unused="))
    decoder, streams = Decoder(templates), list(encoded_streams(draw, templates))
    assert len(streams) == 40
    for messages, data in streams:
        assert plain(decoder.decode(data)) == messages


def fenced(size):
    """Memory that ends where an unreadable page begins. Returns it and the address of that page."""
    memory = mmap.mmap(-1, size + mmap.PAGESIZE)
    fence = ctypes.addressof(ctypes.c_char.from_buffer(memory)) + size
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(fence), mmap.PAGESIZE, 0) == 0
    return memory, fence


@pytest.mark.parametrize("seed", range(200, 204))
def test_generated_code_stays_inside_its_input_and_output(tmp_path, seed):
    draw = random.Random(seed)
    templates = templates_of(tmp_path, random_template_file(draw))
    decoder = Decoder(templates, tuned=("Leaf", "One", "Two"))
    (_input, input_end), (_output, output_end) = fenced(1 << 16), fenced(1 << 16)
    results = []
    for _, good in encoded_streams(draw, templates):
        for data in (good, *(good[:size] for size in range(len(good))), *(damaged(draw, good) for _ in range(30))):
            ctypes.memmove(input_end - len(data), data, len(data))
            capacity = 8 * draw.choice((2, 30, 100, 8192))
            results.append(decoder.function(input_end - len(data), len(data), output_end - capacity, capacity))
            assert results[-1] <= capacity
    assert min(results) < 0 < max(results)


def test_the_operator_vectors_of_another_decoder(shared, tmp_path):
    vectors = json.loads((shared / "exchange" / "fast-operator-vectors.json").read_text())["vectors"]
    tags = {"uint64": "uInt64", "decimal": "decimal", "ascii": "string", "unicode": 'string charset="unicode"'}

    def number(value):
        return Decimal(f"{value['mantissa']}E{value['exponent']}") if isinstance(value, dict) else value

    xml = ""
    for index, vector in enumerate(vectors):
        tag, name = tags[vector["type"]], f'name="F{index}"'
        value = "" if vector["initial"] is None else f' value="{number(vector["initial"])}"'
        operator = "" if vector["operator"] == "none" else f"<{vector['operator']}{value}/>"
        start, end = f"<{tag} {name} presence=", f"</{tag.split()[0]}></template>"
        xml += f'<template id="{index}" name="T{index}">{start}"{vector["presence"]}">{operator}{end}'
        xml += f'<template id="{index + 200}" name="Before{index}">{start}"optional"><copy value="9"/>{end}'
    templates = templates_of(tmp_path, xml)
    decoder = Decoder(templates)
    for index, vector in enumerate(vectors):
        data, expected, previous = bytes.fromhex(vector["input"]), vector["expect"], vector.get("prevValue")
        before = b""
        if previous or vector.get("prevState") == "empty":
            value = int(previous) if previous and vector["type"] == "uint64" else previous
            before = Encoder(templates).encode(f"Before{index}", {f"F{index}": value})
        is_set = vector["hasPmapBit"] and data[0] & 0x40
        is_sent = vector["operator"] in ("none", "delta") or (is_set and vector["operator"] != "constant")
        body = data[1:2] if expected.get("absent") else data[1:]
        message = before + bytes([0xE0 if is_set else 0xC0, 0x80 | index]) + (body if is_sent else b"")
        if expected.get("error"):
            with pytest.raises(DecodeError):
                decoder.decode(message)
        else:
            found = decoder.decode(message)[-1].fields[f"F{index}"]
            assert (str(found) if isinstance(found, int) else found) == number(expected.get("value")), vector["name"]


def test_a_bit_group_packs_its_fields_from_the_left(tmp_path):
    members = '<uInt5 name="A"/><uInt6 name="B"/><uInt3 name="C"/>'
    templates = templates_of(tmp_path, f'<template id="1" name="T"><bitGroup name="G">{members}</bitGroup></template>')
    values = {"G": {"A": 0, "B": 0b001011, "C": 0b110}}
    data = bytes([0xC0, 0x81, 0b0_00000_00, 0b1_1011_110])
    assert Decoder(templates).decode(data)[0].fields == values
    assert Encoder(templates).encode("T", values) == data


@pytest.mark.parametrize(
    ("data", "error"),
    [
        ("C0 81 81 10 00 00 00 80", "T.S.V: the value is out of range"),
        ("C0 81 82 81", "T.S.V: the datagram ends here"),
        ("C0 81 0F 7F 7F 7F FF", "T.S: the decoded datagram is too large"),
        ("E0 81 80", "T: a bit is set that no field uses"),
        ("C0 83", "template id: not in the template files"),
        ("80", "template id: no previous value to use"),
        ("C0 82" + " 80" * 40, "Again.templateRef0: templates are nested too deeply"),
    ],
)
def test_an_error_names_its_field_and_cause(tmp_path, data, error):
    xml = """<template id="1" name="T"><sequence name="S"><uInt32 name="V"/></sequence></template>
        <template id="2" name="Again"><templateRef/></template>"""
    with pytest.raises(DecodeError, match=f"^{error}$"):
        Decoder(templates_of(tmp_path, xml)).decode(bytes.fromhex(data))


def test_every_fast_file_of_the_exchanges_loads_and_compiles(shared):
    paths = sorted((shared / "exchange").glob("*/*FastTemplates*.xml"))
    assert len(paths) == 10
    for path in paths:
        (template_set,) = load_template_sets([path])
        assert Decoder(template_set.templates).decode(b"\xc0\xf8") == []


SCATTERED_MEMORY = """
import ctypes, mmap, sys
from pathlib import Path
from feedhandler.fast.decoder import Decoder
from feedhandler.fast.templates import load_template_file

def address(memory):
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))

templates = load_template_file(Path(sys.argv[1])).templates
first, pages = Decoder(templates), []
wall = mmap.mmap(-1, 2 << 30, mmap.MAP_PRIVATE)
while not pages or address(pages[-1]) > address(wall):
    pages.append(mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE))
pages[0].close()
print(Decoder(templates).decode(bytes([0xC0, 0x81, 0x85]))[0].fields)
"""


def test_a_decoder_compiles_where_the_free_pages_are_far_apart(tmp_path):
    """One lies above 2 GB that are taken, and the rest below. LLVM aborts if its sections are parted so."""
    templates_of(tmp_path, '<template id="1" name="T"><uInt32 name="F"/></template>')
    command = [sys.executable, "-c", SCATTERED_MEMORY, tmp_path / "templates.xml"]
    assert subprocess.check_output(command, text=True) == "{'F': 5}\n"
