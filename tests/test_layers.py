import ast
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


def test_the_engine_imports_no_plotting_or_notebook_code():
    code = (
        "import sys, openpoint; print({'matplotlib', 'papermill', 'pandapower'} & {*sys.modules})"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "set()"
    )
