import os
import subprocess
import sys

import numba

from openpoint.flow.compiled import lacks_cache
from openpoint.flow.radial import sweep
from openpoint.publish import warm_up


def test_the_warm_up_fills_the_cache_that_it_looks_for():
    warm_up._solve(24)
    assert not lacks_cache(sweep)


def test_a_kernel_that_never_ran_lacks_a_cache_unless_it_can_have_none():
    def never_run():
        pass

    assert lacks_cache(numba.njit(cache=True)(never_run))
    assert not lacks_cache(numba.njit(never_run))


def test_a_fault_in_a_file_is_reported_before_anything_is_compiled(tmp_path):
    (tmp_path / "faulty.csv").write_text("hour,load\n1,0.5\n2,much\n", "utf-8")
    cache = tmp_path / "cache"
    done = subprocess.run(
        [sys.executable, "-m", "openpoint", "build", "-p", "year_profiles", "faulty.csv"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode and "faulty.csv" in done.stderr
    assert not list(cache.rglob("*.nbi"))
