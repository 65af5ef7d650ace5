"""The demo, from the checkout and from an installed package."""

import os
import shutil
import subprocess
import sys

import pytest
from simulation import ROOT

VERDICT = "final books equal the simulator's"


@pytest.mark.alone
def test_the_demo_recovers_and_agrees_on_loopback_addresses(cli):
    output = cli("demo", "--loopback").stdout
    assert all(text in output for text in ("loopback addresses", "stale: withheld", "is live (recovered)", VERDICT))
    why = output.partition("$ feedhandler why FDAX --at ")[2]
    assert all(text in why for text in ("FDAX on EMDI was stale for", "Service B lacked", "Z-gap"))


@pytest.mark.alone
def test_a_wheel_built_from_the_git_url_runs_the_demo_and_builds_the_cpp_example_outside_the_checkout(need, tmp_path):
    """`pip install git+file://…` builds this same wheel and installs it."""
    need("git", "unshare", "cmake", "g++")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    unoptimized = os.environ | {"FEEDHANDLER_CFLAGS": "-O0"}  # what is tested here is the packaging
    build = [*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-cache-dir", f"git+file://{ROOT}"]
    subprocess.run(build, cwd=tmp_path, env=unoptimized, check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", "site", *tmp_path.glob("*.whl")], cwd=tmp_path, check=True
    )

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert run("-c", "import feedhandler.engine.engine as e; print(e.__file__)").stdout.startswith(str(tmp_path))
    output = run(tmp_path / "site" / "bin" / "feedhandler", "demo").stdout
    assert "private network namespace" in output and VERDICT in output

    package = run(tmp_path / "site" / "bin" / "feedhandler", "headers", "--cmake").stdout.strip()
    assert package.startswith(str(tmp_path))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for arguments in (["-S", "examples", "-B", "build", f"-Dfeedhandler_DIR={package}"], ["--build", "build"]):
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True)
    assert (
        "usage: market_maker"
        in subprocess.run(tmp_path / "build" / "market_maker", capture_output=True, text=True).stderr
    )
