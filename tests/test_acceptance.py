"""The acceptance cases in ../shared, offline and with tcpreplay in a private network namespace."""

import os
import subprocess
import sys
import tomllib

import pytest
import tomli_w

FEEDS = ("emdi", "mdi", "eobi")


def check(shared, prefix, *options):
    cases = [path.name for path in (shared / "acceptance" / "cases").glob(f"{prefix}-*")]
    environment = os.environ | {"FEEDHANDLER": f"{sys.executable} -m feedhandler"}
    command = [sys.executable, shared / "acceptance" / "check", *options, *cases]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert cases and done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("prefix", ["decode", *FEEDS, "signals"])
def test_offline(shared, prefix):
    check(shared, prefix)


@pytest.mark.alone
@pytest.mark.parametrize("prefix", FEEDS)  # only cases with books can be played live
def test_live(shared, need, prefix):
    need("unshare", "ip", "tcpreplay")
    check(shared, prefix, "--live")


@pytest.mark.alone
@pytest.mark.parametrize("prefix", FEEDS)
def test_live_on_the_packet_ring(shared, need, tmp_path, prefix):
    """The same cases, in a tree of links in which only the configurations differ."""
    need("unshare", "ip", "tcpreplay")
    for path in (*shared.glob("exchange"), *shared.glob("acceptance/templates"), *shared.glob("acceptance/cases/*/*")):
        twin = tmp_path / path.relative_to(shared)
        twin.parent.mkdir(parents=True, exist_ok=True)
        if path.name == "config.toml":
            settings = tomllib.loads(path.read_text())
            settings["network"]["packet_ring"] = True
            twin.write_text(tomli_w.dumps(settings))
        else:
            twin.symlink_to(path.resolve())
    check(shared, prefix, "--live", "--cases", tmp_path / "acceptance" / "cases")
