import os
import shutil
import subprocess
import sys

from openpoint.io.bundled import PACKAGE


def test_with_nowhere_to_cache_it_runs_and_hints_once(tmp_path):
    """Files stand where the folders would go, since root may write to a read-only one."""
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(PACKAGE, tmp_path / "openpoint", ignore=ignore)
    for marker in list(copy.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home")}
    code = (
        "import openpoint as op\n"
        "from openpoint.flow.topology import tree_of\n"
        "from openpoint.flow.grid import grid_of\n"
        "net = op.Network(dict(bus=[1, 2], base_kv=1, p_kw=1, q_kvar=0, source_v_pu=[1, None]),\n"
        "    dict(branch=[1], from_bus=1, to_bus=2, r_ohm=1, x_ohm=1, closed=1))\n"
        "import gc\n"
        "print(tree_of(grid_of(net), net.closed)[0], gc.isenabled())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.stdout.strip() == "[0 1] True", done.stderr  # the collector is at work again
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
