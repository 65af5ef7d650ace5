"""`feedhandler reload`, in a network namespace of its own, where it can find no other daemon."""

import subprocess
import sys
from contextlib import closing

from colocation import CHANNELS, CONFIG, Daemon, Host, write_config

from feedhandler.config.file import load_config


def test_reload_says_whether_the_daemon_took_the_file(need, tmp_path):
    need("unshare", "nsenter", "ip")
    text, link = CONFIG + CHANNELS, tmp_path / "current.toml"
    link.symlink_to(write_config(tmp_path, text).path)

    def reload(new_text, *arguments):
        link.write_text(new_text)
        command = [*host.prefix, sys.executable, "-m", "feedhandler", "reload", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        return done.returncode, done.stdout + done.stderr

    with closing(Host()) as host:
        assert reload(text) == (2, "feedhandler reload: no daemon runs in this network namespace\n")
        with Daemon(host, load_config(link)) as daemon:
            without_eobi = text[: text.rindex("[[channel]]")]
            assert reload(without_eobi, "--config=config.toml") == (0, f"{link}: reloaded\n")
            assert daemon.metric("service_joined") == 4

            link.unlink()  # as a deployment swaps it
            status, said = reload("[[subscribe", f"--config={link}")
            assert status == 2 and said.startswith(f"refused, and the old configuration stays: {link}: not valid TOML")
            assert daemon.metric("service_joined") == 4

            status, said = reload(text.replace("100000", "200000"))
            assert (status, said) == (1, f"{link}: reloaded, but changes to network wait for a restart\n")
            assert daemon.metric("service_joined") == 8

            assert "no daemon runs with this file" in reload(text, "--config=other.toml")[1]
            assert (daemon.metric("reloads_total"), daemon.metric("failed_reloads_total")) == (2, 1)
