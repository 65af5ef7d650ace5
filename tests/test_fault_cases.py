"""The fault cases in ../shared: small inputs that each cite a rule of the manuals."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import SHARED

CASES = sorted(path.parent.name for path in SHARED.glob("faults/cases/*/check.py"))


@pytest.mark.parametrize("case", CASES or ["none found"])  # so that CI fails without them
def test_fault_case(shared, case):
    environment = os.environ | {"FEEDHANDLER": str(Path(sys.executable).with_name("feedhandler"))}
    command = [sys.executable, shared / "faults" / "check", case]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
