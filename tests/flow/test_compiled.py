import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

import openpoint as op
from openpoint.flow import compiled
from openpoint.io.bundled import PACKAGE
from openpoint.model.sources import file_of, modules_behind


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


def compiled_into(function):
    """The modules of the functions that numba follows from this one, as the running code has it."""
    functions, named = [function], set()
    for each in functions:
        for name in each.__code__.co_names:
            value = each.__globals__.get(name)
            value = getattr(value, "py_func", value)
            if inspect.isfunction(value) and value.__module__.startswith("openpoint"):
                functions += [] if value in functions else [value]
                named.add(value.__module__)
    return named


def test_each_kernels_key_covers_all_that_it_calls():
    names = [found.name for found in pkgutil.walk_packages(op.__path__, "openpoint.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    kernels = {x.py_func for m in modules for x in vars(m).values() if hasattr(x, "py_func")}
    assert len(kernels) > 30
    for kernel in kernels:
        assert compiled_into(kernel) <= set(modules_behind(kernel.__module__, kernel.__name__))


@pytest.mark.parametrize(
    ("edited", "changes"),
    [
        ("optimize/proof/certify/draws.py", True),  # a function from another folder
        ("optimize/proof/certify/certificate.py", True),
        ("optimize/proof/tune/layout.py", True),  # constants
        ("optimize/proof/certify/model.py", True),  # the order of an argument's fields
        ("flow/compiled.py", True),  # the rules of arithmetic
        ("flow/radial.py", False),
    ],
)
def test_an_edit_renames_a_kernel_only_if_it_is_compiled_in(edited, changes, tmp_path, monkeypatch):
    from openpoint.optimize.proof.tune.newton import ascend

    before = compiled._checksum(ascend.py_func)
    source = PACKAGE / edited
    (copy := tmp_path / "edited.py").write_bytes(source.read_bytes() + b"# changed\n")
    monkeypatch.setattr(compiled, "file_of", lambda m: copy if file_of(m) == source else file_of(m))
    assert ascend.py_func.__qualname__ == f"ascend_{before:08x}"
    assert (compiled._checksum(ascend.py_func) != before) == changes
