"""The acceptance cases in ../shared, offline and with tcpreplay in a private network namespace."""

import os
import subprocess
import sys

import pytest

# Discovery needs reference data, and Market Signals are not read yet.
LEFT_OUT = ("emdi-discovery", "eobi-discovery", "signals")


def check(shared, prefix, *options):
    cases = [
        path.name
        for path in (shared / "acceptance" / "cases").glob(f"{prefix}-*")
        if not path.name.startswith(LEFT_OUT)
    ]
    environment = os.environ | {"FEEDHANDLER": f"{sys.executable} -m feedhandler"}
    command = [sys.executable, shared / "acceptance" / "check", *options, *cases]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert cases and done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("prefix", ["decode", "emdi", "mdi", "eobi"])
def test_offline(shared, prefix):
    check(shared, prefix)


@pytest.mark.alone
@pytest.mark.parametrize("prefix", ["emdi", "mdi", "eobi"])
def test_live(shared, need, prefix):
    need("unshare", "ip", "tcpreplay")
    check(shared, prefix, "--live")
