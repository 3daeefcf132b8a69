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
