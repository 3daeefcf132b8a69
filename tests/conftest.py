import contextlib
import gc
import io
import sys
from types import SimpleNamespace

import pytest

import openpoint as op

gc.set_threshold(100_000)  # the libraries hold millions of objects, which each search goes through


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes a whole file, or the files of one group, so that what they share is made
    only once."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            uses_grids = "pandapower" in item.path.stem or hasattr(item.module, "pandapower_grid")
            item.add_marker(pytest.mark.xdist_group("grids" if uses_grids else item.path.stem))


@pytest.fixture(scope="session")
def feeder():
    return op.read_network("baranwu33")


@pytest.fixture(scope="session")
def reference():
    """The 33-bus feeder with generators, and the day that goes with it."""
    return op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")


@pytest.fixture
def opendss_here(monkeypatch, tmp_path_factory):
    """Run OpenDSS's worker in this process, for tests whose point is not that it runs apart."""
    import opendssdirect

    from openpoint.io.importer.opendss.worker.__main__ import main

    def run_here(worker, script, limits, seconds, cure, task):
        script, scratch = script.resolve(), tmp_path_factory.mktemp("opendss")
        opendssdirect.Basic.AllowChangeDir(False)  # or a new engine goes where the first began
        with contextlib.chdir(scratch), pytest.MonkeyPatch.context() as patch:
            engine = opendssdirect.NewContext()
            engine.Basic.DataPath(str(scratch))
            patch.setitem(sys.modules, "opendssdirect", engine)
            patch.setitem(sys.modules, "pandas", None)  # as the worker will, so that it is undone
            patch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(task)))
            main(str(script))
        return (scratch / "result").read_bytes()

    monkeypatch.setattr("openpoint.io.importer.opendss.compile.run_apart", run_here)
