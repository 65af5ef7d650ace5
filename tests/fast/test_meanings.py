"""FAST 1.1 files that borrow the meanings of their integers from another release's FAST 1.2 files."""

import json
import shutil
import subprocess
from contextlib import closing

import pytest
from colocation import Daemon, Host, eventually, write_config
from simulation import ROOT

from feedhandler.base.errors import DecodeError, InputError
from feedhandler.config.file import load_config
from feedhandler.fast.catalog import load_template_sets, with_enum_meanings
from feedhandler.fast.decoder import Decoder
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.recording.recording import config_file, format_files
from feedhandler.sources.replay import Replay

REAL_BOOK = ("72057611217797240", [["0.3225", "25", 1], ["0.0975", "200", 1]], [["0.52", "200", 1]])
OLD = '<uInt32 name="MDEntryType"/><uInt64 name="TradeCondition"/><int64 name="Time"/><uInt32 name="Count"/>'


def coded(name, elements, kind="enum"):
    return f'<{kind} name="{name}">' + "".join(f'<element name="{each}"/>' for each in elements) + f"</{kind}>"


def new(entry_types="01J"):
    time = '<timestamp name="Time" unit="nanosecond"/>'
    return coded("MDEntryType", entry_types) + coded("TradeCondition", "UR", "set") + time


def write(folder, fields, header="EMDPacketHeader", message="Depth"):
    folder.mkdir(exist_ok=True)
    path = folder / f"{len(list(folder.iterdir()))}.xml"
    path.write_text(f"""<templates><template id="9" name="{header}"><byteVector name="PacketSeqNum"/></template>
        <template id="1" name="{message}">{fields}</template></templates>""")
    return path


def decoded(old, lenders, *numbers):
    (template_set,) = load_template_sets([old], lenders)
    datagram = b"\xc0\x81" + bytes(0x80 | number for number in numbers or (2, 3, 7, 5))
    return Decoder(with_enum_meanings(template_set).templates).decode(datagram)[0].fields


@pytest.fixture
def old(tmp_path):
    return write(tmp_path / "old", OLD)


@pytest.fixture
def later(tmp_path):
    return tmp_path / "later"


def test_shared_names_take_the_meanings_and_others_stay_numbers(old, later):
    fields = decoded(old, [write(later, new())])
    assert fields == {"MDEntryType": "J", "TradeCondition": ["U", "R"], "Time": 7, "Count": 5}


@pytest.mark.parametrize("numbers", [(3, 0, 0, 0), (0, 4, 0, 0)])
def test_a_number_beyond_a_borrowed_enum_or_set_does_not_decode(old, later, numbers):
    with pytest.raises(DecodeError):
        decoded(old, [write(later, new())], *numbers)


def test_a_twin_wins(old, later):
    write(old.parent, new("J10") + '<uInt32 name="Count"/>')
    assert decoded(old, [write(later, new())])["MDEntryType"] == "0"


def test_the_same_feed_counts_first_and_then_the_same_message(old, later):
    write(later, new("abc"), header="MDPacketHeader")
    assert decoded(old, [later])["MDEntryType"] == "c"
    write(later, new("def"), message="Other")
    assert decoded(old, [later])["MDEntryType"] == "f"
    write(later, new("ghi"))
    assert decoded(old, [later])["MDEntryType"] == "i"


@pytest.mark.parametrize(
    ("fields", "lent", "cause"),
    [
        (OLD, [new(), new("10J")], "MDEntryType has one meaning at .* and another at"),
        (OLD, [coded("MDEntryType", "01")], "TradeCondition is in no file of the meanings"),
        ('<int32 name="MDEntryType"/>', [new()], "MDEntryType does not fit the enum"),
        ('<uInt32 name="MDEntryType"><default value="3"/></uInt32>', [new()], "MDEntryType does not fit the enum"),
        (OLD, [OLD], "has no enums, so it cannot give meanings"),
        (OLD, [], r"templates\.meanings or --meanings"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, later, fields, lent, cause):
    with pytest.raises(InputError, match=cause):
        decoded(write(tmp_path / "old", fields), [write(later, each) for each in lent])


def test_rdi_of_fast_11_gives_the_same_products_with_borrowed_meanings(shared, tmp_path, cli):
    folder, capture = shared / "exchange" / "eurex-6.0", shared / "exchange" / "captures" / "rdi-6.0.pcap"
    alone, twin = shutil.copy(folder / "RDDFastTemplates-1.1.xml", tmp_path), folder / "RDDFastTemplates-1.2.xml"
    listing = ("refdata", capture, "--format", "json", "--all-fields", "--templates")
    assert cli(*listing, alone, "--meanings", twin).stdout == cli(*listing, twin).stdout


@pytest.fixture
def case(shared):
    return shared / "faults" / "cases" / "real-snapshots-give-books"


def has_real_book(books):
    return REAL_BOOK in [(book["security_id"], book["bids"], book["asks"]) for book in books if not book["stale"]]


def test_a_dated_release_borrows_too_and_the_log_says_so_once(case, tmp_path, cli):
    text = (case / "config.toml").read_text().replace("../../..", str(case.parents[2]))
    write_config(tmp_path, text.replace("[templates]", "[[templates.release]]\nfrom = 2014-01-01"))
    done = cli("replay", case / "capture.pcap", "--config", "config.toml", "--books", "-")
    assert has_real_book(json.loads(done.stdout))
    assert done.stderr.count("borrowed") == 1


def test_the_flag_reaches_an_inferred_configuration(shared, cli):
    exchange = shared / "exchange"
    flags = ("--templates", exchange / "bse-2014", "--meanings", exchange / "bse-2026")
    assert "EMDI binds" in cli("doctor", *flags, status=1).stdout  # no file there has RDI's enums
    assert '"MDEntryType":"J"' in cli("decode", exchange / "captures" / "emdi-bse-2014.pcap", *flags).stdout
    cli("simulate", "--out", "day.pcap", "--seconds", "0.2")
    flags = ("--templates", ROOT / "templates", "--meanings", exchange / "bse-2026")
    assert f'meanings = ["{exchange / "bse-2026"}"]' in cli("inspect", "day.pcap", *flags, "--format", "toml").stdout


def test_a_recording_carries_the_meanings(case, tmp_path):
    config = load_config(case / "config.toml")
    files = format_files(config, config.periods[0])
    for name, content in (files | {"config.toml": config_file(config, config.periods[0], files)}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    replay = Replay(load_config(tmp_path / "config.toml"))
    assert all(tmp_path in path.parents for path in replay.config.input_paths)
    with Captures([case / "capture.pcap"]) as captures:
        replay.run(captures)
    assert has_real_book(replay.books())


@pytest.mark.alone
def test_real_snapshots_sent_by_tcpreplay_show_their_book_on_the_daemons_route(case, need, tmp_path):
    need("unshare", "nsenter", "ip", "tcpreplay")
    text = (case / "config.toml").read_text().replace("../../..", str(case.parents[2]))
    config = write_config(tmp_path, text + '[network]\ninterface_a = "md_a"\n[shared_memory]\nenabled = false\n')
    with closing(Host()) as host, Daemon(host, config) as daemon:
        command = [*host.prefix, "tcpreplay", "--quiet", "--topspeed", "--intf1", "ex_a", case / "capture.pcap"]
        subprocess.run(command, check=True, capture_output=True, timeout=60)
        eventually(lambda: has_real_book(daemon.books()))
        assert len(daemon.logged("borrowed")) == 1
