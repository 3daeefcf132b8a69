import ast
import json
import subprocess
import sys

import pytest

from openpoint.io.bundled import PACKAGE

MAY_IMPORT = {
    "model": set(),
    "io": {"model"},
    "flow": {"model"},
    "optimize": {"model", "flow"},
    "schedule": {"model", "flow", "optimize"},
    "shift": {"model", "flow", "schedule"},
    "supply": {"model", "flow", "optimize"},
    "uncertainty": {"model", "flow"},
    "plot": {"model"},
}
MAY_IMPORT["study"] = {*MAY_IMPORT, "verifying"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_arrows_point_one_way(layer):
    imported = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        body = ast.parse(path.read_text("utf-8")).body
        at_run_time = [node for node in body if not isinstance(node, ast.If)]  # not TYPE_CHECKING
        for node in (inner for outer in at_run_time for inner in ast.walk(outer)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("openpoint."):
                imported.add(node.module.split(".")[1])
    assert imported <= MAY_IMPORT[layer] | {layer}


# One new process takes these steps in turn, since each start takes seconds.
STEPS = {
    "import": """import openpoint as op
assert set(op.__all__) <= set(dir(op)) and "restore" not in vars(op)""",
    "paper": 'op.reconfigure(op.read_network("zhang118"), method="paper")',
    "search": """op.reconfigure(op.read_network("das70"))
from openpoint.optimize.proof.certify import draws
assert not draws._fold.signatures, "the default method compiled a part of the proof" """,
    "help": """import pydoc
assert not hasattr(op, "restored") and op.optimize.reconfigure.METHODS
text = pydoc.render_doc(op, renderer=pydoc.plaintext)
assert all(f"{name}(" in text for name in op.__all__)""",
    "all": "from openpoint import *",
}
REPORT = """import json, pathlib, sys
lines = dict.fromkeys(sys.modules, 0)
for name in (name for name in lines if name.startswith("openpoint")):
    lines[name] = pathlib.Path(sys.modules[name].__file__).read_bytes().count(10)
print(json.dumps(lines))"""


def test_a_name_is_seen_at_once_and_loads_only_what_it_needs():
    code = "".join(f"{step}\n{REPORT}\n" for step in STEPS.values())
    reports = subprocess.check_output([sys.executable, "-c", code]).splitlines()
    loaded = dict(zip(STEPS, map(json.loads, reports), strict=True))

    beyond = ("networkx", "importer", "importing", "matpower", "pandapower", "proof", "supply")
    assert [name for name in loaded["paper"] if set(beyond) & set(name.split("."))] == []
    assert 1000 < sum(loaded["paper"].values()) < 9000
    assert "openpoint.supply.restoration" in loaded["help"]
    assert not {"matplotlib", "papermill", "pandapower"} & set(loaded["all"])
