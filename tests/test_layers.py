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


def modules_loaded_by(code):
    """In a new process: the name of each module, and for ours its number of lines."""
    report = (
        "\nimport json, pathlib, sys\n"
        "print(json.dumps({name: pathlib.Path(module.__file__).read_bytes().count(10)"
        " if name.startswith('openpoint') else 0 for name, module in list(sys.modules.items())}))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", code + report]))


def test_the_engine_imports_no_plotting_or_notebook_code():
    loaded = modules_loaded_by("from openpoint import *")
    assert "openpoint.supply.restoration" in loaded
    assert not {"matplotlib", "papermill", "pandapower"} & set(loaded)


def test_the_papers_method_loads_only_the_core():
    loaded = modules_loaded_by(
        "import openpoint as op; op.reconfigure(op.read_network('zhang118'), method='paper')"
    )
    beyond = ("networkx", "importer", "importing", "matpower", "pandapower", "proof", "supply")
    assert [name for name in loaded if set(beyond) & set(name.split("."))] == []
    assert 1000 < sum(loaded.values()) < 9000


def test_a_name_is_seen_before_it_is_imported():
    code = (
        "import openpoint as op, pydoc\n"
        "assert set(op.__all__) <= set(dir(op)) and 'restore' not in vars(op)\n"
        "assert not hasattr(op, 'restored') and op.optimize.reconfigure.METHODS\n"
        "text = pydoc.render_doc(op, renderer=pydoc.plaintext)\n"
        "assert all(f'{name}(' in text for name in op.__all__)"
    )
    assert "openpoint.supply.restoration" in modules_loaded_by(code)
