"""The acceptance cases in ../shared, offline and with tcpreplay in a private network namespace."""

import os
import subprocess
import sys

import pytest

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
