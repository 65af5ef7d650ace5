import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from simulation import ROOT


@pytest.mark.alone
def test_the_commands_on_the_page_give_the_books_of_an_offline_replay(need, tmp_path):
    need("unshare", "ip", "tcpreplay", "curl")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tcpreplay.md").read_text(), re.DOTALL)
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "".join(blocks)
    variables = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        ["unshare", "--map-root-user", "--net", "bash", "-ec", script],
        cwd=ROOT,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.stdout.endswith("the books are equal\n"), done.stderr
    assert "3 of 3 products live" in done.stdout
    assert '"stale":false' in next(tmp_path.glob("*/live.json")).read_text().replace(" ", "")
