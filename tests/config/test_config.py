import re

import pytest
from simulation import ROOT

from feedhandler.base.errors import InputError
from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats

GOOD = (ROOT / "config" / "loopback.toml").read_text().replace("../templates", str(ROOT / "templates"))


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "c.toml")
    load_message_formats(config)
    return config


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("depth =", "dept =", 'channel[0].dept: unknown key (did you mean "depth"?)'),
        (
            "[templates]",
            "[recovery]\ngap_timeout = 1\n[templates]",
            'recovery.gap_timeout: unknown key (did you mean "gap_timeout_ms"?)',
        ),
        ("depth = 10", 'depth = "ten"', "channel[0].depth: expected `int`, got `str`"),
        ("depth = 10", "depth = 0", "channel[0].depth: expected `int` >= 1"),
        ("depth = 10", "", "channel[0].depth: is missing"),
        ('"emdi"', '"edmi"', 'channel[0].feed: no feed "edmi" (did you mean "emdi"?)'),
        ('"emdi"', '"mdi"', "channel[0].snapshot: MDI sends its snapshots among its incrementals"),
        ('"emdi"', '"eobi"', "templates: an EOBI channel needs either eobi_release or eobi_layouts"),
        ("snapshot =", "# snapshot =", "channel[0].snapshot: is missing"),
        ("0.1:59001", "0.1", 'channel[0].incremental.a: "127.77.0.1" is not an IPv4 address and port'),
        ("1.1:59001", "0.1:59001", "channel[0].incremental: 127.77.0.1:59001 is used twice"),
        ("[templates]", '[http]\nlisten = "9107"\n[templates]', 'http.listen: "9107" is not a host and port'),
        ('templates"]', 'templates/simulator-mdi.xml"]', "templates.paths: no EMDI templates"),
        ("[templates]", '[shared_memory]\nname = "Börse"\n[templates]', "shared_memory.name: takes 1 to 32 of"),
        ("[[channel]]", "[[channel]", "not valid TOML: "),
        ("[[channel]]", "[[subscribe]]", "subscribe[0].incremental: unknown key"),
        ("[templates]", '[[subscribe]]\nfeed = "emdi"\n[templates]', "subscribe[0]: needs reference data"),
        ("[templates]", '[log]\nlevel = "warn"\n[templates]', 'log.level: cannot be "warn" (did you mean "warning"?)'),
        ("[templates]", '[network]\nsources = ["10.1"]\n[templates]', 'network.sources[0]: "10.1" is not an IPv4'),
        ("[templates]", "[[templates.release]]", "templates.release[0]: missing required field `from`"),
    ],
)
def test_an_error_names_file_key_and_cause(tmp_path, old, new, error):
    assert old in GOOD
    with pytest.raises(InputError, match=re.escape(f"c.toml: {error}")):
        load(tmp_path, GOOD.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_as_people_save_it_reads_the_same(tmp_path, encoding):
    typed = ("# Börse\n" + GOOD.replace('"emdi"', '"EMDI"')).replace("\n", "\r\n")
    assert load(tmp_path, typed, encoding).channels == load(tmp_path, GOOD).channels


def test_a_release_need_not_be_quoted(tmp_path):
    config = load(tmp_path, GOOD.replace('"emdi"', '"eobi"').replace("[templates]", "[templates]\neobi_release = 14.1"))
    assert load_message_formats(config)["eobi"].name == "14.1"


def test_the_example_is_valid():
    assert len(load_config(ROOT / "config" / "example.toml").channels) == 4
