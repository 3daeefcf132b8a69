"""A call that grows faster than the network refuses, before any work, a size that takes hours."""

import numpy as np
import pandas as pd
import pytest

import openpoint as op


@pytest.fixture(scope="module")
def vast():
    """A thousand feeders of fifty buses, each with three ties to the next."""
    bus = np.arange(50_001)
    fed, tied = bus[1:], bus[50:-50].reshape(-1, 1)[::50] - np.arange(3)
    starts = np.r_[np.where(fed % 50 == 1, 0, fed - 1), tied.ravel()]
    ends = np.r_[fed, tied.ravel() + 50]
    buses = pd.DataFrame({"bus": bus, "source_v_pu": np.where(bus, np.nan, 1)})
    branches = pd.DataFrame({"branch": range(len(ends)), "from_bus": starts, "to_bus": ends})
    return op.Network(
        buses.assign(base_kv=10, p_kw=1, q_kvar=0, customers=1),
        branches.assign(
            r_ohm=0.1, x_ohm=0.1, closed=branches.branch < len(fed), switchable=True
        ).assign(failures_per_year=0.1, repair_h=4, switching_h=1),
    )


WEEK = op.Profiles({"hour": range(168), "price_per_mwh": 50})


@pytest.mark.parametrize(
    ("call", "measure"),
    [
        (lambda net: op.reconfigure(net, WEEK, "paper"), r"ties x buses x \(steps"),
        (lambda net: op.reconfigure_each_step(net, WEEK), r"ties x buses x \(steps"),
        (op.n_minus_1, "zones x buses, and this has 2,500,"),
        (op.loss_against_supply, "ties x buses, and this has 149,"),
    ],
)
def test_a_size_that_would_take_hours_is_refused(vast, call, measure):
    with pytest.raises(op.InputError, match=f"is limited to [0-9,]+ for {measure}"):
        call(vast)
