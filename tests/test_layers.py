"""import-linter reads only Python. This holds Cython and the stubs to its contract."""

import re
import tomllib

from simulation import ROOT

CONTRACT, *_ = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
IMPORTED_LAYER = re.compile(r"^\s*(?:from|c?import) feedhandler(?:\.| c?import )(\w+)", re.MULTILINE)


def test_compiled_modules_import_only_from_the_layers_below():
    layers = CONTRACT["layers"]
    upward = [
        f"{path.relative_to(ROOT)} imports from {imported}"
        for place, layer in enumerate(layers)
        for path in (ROOT / "feedhandler" / layer).rglob("*.p[xy][dix]")
        for imported in IMPORTED_LAYER.findall(path.read_text())
        if imported not in layers[place:]
    ]
    assert upward == []
