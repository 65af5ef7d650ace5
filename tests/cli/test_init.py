"""`init`, and the README's way from it to live books."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from exporting import run
from simulation import ROOT

from feedhandler.config.file import load_config

TEMPLATES = "--templates", ROOT / "templates"
USUAL = "--interfaces", "127.0.0.1", "--products", "FDAX,688", *TEMPLATES


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments, status=0: run("init", *arguments, status=status)


def written():
    return load_config(Path("feedhandler.toml"))


def test_it_says_which_groups_it_assumes(init):
    assert "Network Access Guide" in init(*USUAL, "--environment", "simulation").stdout
    assert str(written().rdi_snapshot_address) == "224.0.50.96:59598"
    assert [(each.feed, each.products) for each in written().subscriptions] == [("emdi", ("FDAX", 688))]


def test_another_market_brings_its_groups(init):
    groups = "--rdi-snapshot", "239.1.0.1:59098, 239.1.1.1:59098"
    assert "Network Access Guide" not in init(*USUAL, "--market", "xetr", *groups, "--eobi-release", "14.1").stdout
    assert [str(address) for address in written().rdi_channels[0].addresses] == ["239.1.0.1:59098", "239.1.1.1:59098"]
    assert (written().settings.market, written().feeds) == ("XETR", {"eobi"})


def test_paths_hold_wherever_the_file_lies_and_whatever_they_contain(init):
    shutil.copytree(ROOT / "templates", odd := Path('r "15.0" \\ März'))
    init(*USUAL[:4], "--templates", odd, "--config", "etc/eurex.toml")
    assert load_config(Path("etc/eurex.toml")).template_paths[0].samefile(odd)


def test_without_a_home_the_daemon_writes_beside_the_file(init, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/dev/null/state")
    assert "feedhandler-state" in init(*USUAL).stdout
    assert written().rdi_cache_path.parent == written().state_folder == Path("feedhandler-state")


def test_a_file_is_replaced_only_on_request(init):
    Path("feedhandler.toml").write_text("mine")
    assert "--force" in init(*USUAL, status=2).stderr and Path("feedhandler.toml").read_text() == "mine"
    init(*USUAL, "--force")
    assert written().feeds == {"emdi"}


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ((*USUAL, "--interface", "ens9f9"), 'no interface "ens9f9"'),
        (USUAL[:4], "give --templates"),
        ((*USUAL[:4], "--templates", ROOT / "templates" / "simulator-emdi.xml"), "no RDI templates"),
        ((*USUAL, "--feed", "eobi"), "needs --eobi-release"),
        ((*USUAL, "--market", "XETR"), "--rdi-snapshot: is needed for XETR"),
        ((*USUAL, "--rdi-snapshot", "224.0.50.0"), "rdi.snapshot.a"),
    ],
)
def test_what_would_not_work_is_not_written(init, arguments, error):
    assert error in init(*arguments, status=2).stderr and not Path("feedhandler.toml").exists()


def test_a_list_of_one_may_be_a_string(init):
    init(*USUAL[:2], "--products", "FDAX", *TEMPLATES)
    path, with_lists = Path("feedhandler.toml"), written().settings
    text, count = re.subn(r'= \[(".*")\]', r"= \1", path.read_text())
    path.write_text(text)
    assert count == 2 and written().settings == with_lists


@pytest.mark.alone
def test_the_rehearsal_in_the_readme_gives_live_books(need, tmp_path):
    need("unshare", "ip", "curl")
    block = re.search(r"^    unshare .*\n(    .*\n)+", (ROOT / "README.md").read_text(), re.MULTILINE)[0]
    shell, *commands, top = (line.strip() for line in block.splitlines())
    assert top.startswith("feedhandler top")
    ask = "curl --silent --fail --noproxy '*' --retry 60 --retry-delay 1 --retry-all-errors 127.0.0.1:9107"
    script = [*commands, f"{ask}/readyz", f"{ask}/books >books.json", "kill %1 %2", "wait"]
    (tmp_path / "templates").symlink_to(ROOT / "templates")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"}
    command = [*shell.split(), "bash", "-ec", "\n".join(script)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True) as process:
        try:
            assert process.wait(120) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
    books = json.loads((tmp_path / "books.json").read_text())
    assert {book["product"] for book in books if book["bids"] and not book["stale"]} == {101, 102}
