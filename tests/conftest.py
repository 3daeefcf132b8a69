import gc

import pytest

import openpoint as op

gc.set_threshold(100_000)  # the libraries hold millions of objects, which each search goes through


@pytest.fixture(scope="session")
def feeder():
    return op.read_network("baranwu33")


@pytest.fixture(scope="session")
def reference():
    """The 33-bus feeder with generators, and the day that goes with it."""
    return op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
