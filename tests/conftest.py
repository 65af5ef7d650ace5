import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from feedhandler.base.logs import set_level

pytest.register_assert_rewrite("simulation", "seeds", "false_values")

SHARED = Path(__file__).parent.parent.parent / "shared"


def skip_unless(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def private_state(tmp_path_factory):
    """Caches and recordings stay out of the user's home."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
    os.environ.pop("STATE_DIRECTORY", None)


@pytest.fixture(autouse=True)
def usual_log_level():
    """A command that an earlier test ran in this process may have changed it."""
    set_level("info")


@pytest.fixture
def shared():
    """The exchange's files and the acceptance cases, which belong to others and are read in place."""
    skip_unless(SHARED.is_dir(), "../shared is missing")
    return SHARED


@pytest.fixture
def need():
    def need(*programs):
        for program in programs:
            skip_unless(shutil.which(program), f"{program} is not installed")
        if "unshare" in programs:
            probe = subprocess.run(["unshare", "--map-root-user", "--net", "true"], capture_output=True)
            skip_unless(probe.returncode == 0, "this host allows no private network namespace")

    return need


@pytest.fixture
def cli(tmp_path):
    def run(*arguments, status=0):
        command = [sys.executable, "-m", "feedhandler", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def emdi():
    from story import DepthStory

    return DepthStory("emdi")


@pytest.fixture
def live(emdi):
    """EMDI with the empty book of one instrument, live."""
    return emdi.go_live()


@pytest.fixture
def mdi():
    from story import DepthStory

    return DepthStory("mdi")


@pytest.fixture
def eobi():
    from story import EobiStory

    return EobiStory().go_live()
