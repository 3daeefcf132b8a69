"""One configuration within a budget of switchings, against brute force and listed values."""

import brute_force
import pytest
from support import random_day, random_network, with_double_circuits

import openpoint as op
from openpoint.optimize import exact


def counter_of_switchings(net):
    """A double circuit moves as one."""
    base_case = brute_force.base_case(net)
    switches = {group[0].Index for group in brute_force.switch_groups(net.branches)}
    return lambda opened: len(switches & (base_case ^ set(opened)))


def varied(seed):
    net = random_network(seed, 9, 4, sources=1 + seed % 2, rich=seed % 4 == 1)
    branches = net.branches
    if seed % 4 == 2:  # a base case with a loop closed
        branches.loc[branches.index[-1], "closed"] = True
    net = with_double_circuits(net, seed) if seed % 4 == 3 else net.replace(branches=branches)
    return net.constrained(v_min_pu=0.985) if seed % 3 == 0 else net


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_each_budget_gets_the_least_loss_within_it(seed):
    net = varied(seed)
    switchings = counter_of_switchings(net)
    everything = [(switchings(x.open_branches), x) for x in brute_force.all_configurations(net)]
    for budget in range(min(count for count, _ in everything), 8):
        losses = [x.loss_kw for count, x in everything if count <= budget and x.feasible]
        for method in ("exact", "search"):
            best = op.reconfigure(net, method=method, max_switchings=budget, effort=0.1)
            assert switchings(best.open_branches) <= budget
            assert best.feasible == bool(losses)
            assert best.proven_optimal == (best.feasible and method == "exact")
            assert not losses or best.loss_kw == pytest.approx(losses[0], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "budget", "loss_kw", "opened"),
    [
        ("baranwu33", 2, 153.493, [8]),
        ("baranwu33", 5, 144.537, [7, 11]),
        ("baranwu33", 6, 142.165, [7, 9, 14]),
        ("zhang118", 2, 1142.411, [72]),
        ("mantovani136", 2, 286.779, [106]),
    ],
)
@pytest.mark.parametrize("method", ["search", "exact"])
def test_the_benchmarks(name, budget, loss_kw, opened, method):
    best = op.reconfigure(op.read_network(name), method=method, max_switchings=budget)
    assert (round(best.loss_kw, 3), best.to_open) == (loss_kw, opened)


def test_beyond_listing_there_is_only_the_bound_on_all_configurations(monkeypatch):
    net = op.read_network("das70")
    listed, free = (op.reconfigure(net, method="exact", max_switchings=n) for n in (4, None))
    monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)
    with pytest.warns(UserWarning, match="best found"):
        best = op.reconfigure(net, method="exact", max_switchings=4, start=free)
    assert best.loss_kw == pytest.approx(listed.loss_kw) and not best.proven_optimal
    assert best.lower_bound_kw == pytest.approx(free.loss_kw)
    assert op.reconfigure(net, method="exact", max_switchings=2 * len(free.to_open)).proven_optimal


def test_a_search_on_typical_steps_keeps_a_limit_that_binds_in_one():
    net, year = random_network(4, 12, 4), random_day(4, 300)
    free = op.reconfigure(net, year, "exact", max_switchings=4)
    net = net.constrained(v_min_pu=free.flow.voltage_pu.min(axis=None) + 1e-6)
    best, found = (op.reconfigure(net, year, m, max_switchings=4) for m in ("exact", "search"))
    assert found.feasible == best.feasible and found.loss_kw == pytest.approx(best.loss_kw)


def test_an_outage_uses_up_the_budget_too(feeder):
    best = op.reconfigure(feeder, method="exact", out_of_service=[20], max_switchings=3)
    assert (best.to_open, len(best.to_close)) == ([20], 1)
    with pytest.raises(op.InputError, match="max_switchings must be at least 2"):
        op.reconfigure(feeder, out_of_service=[20], max_switchings=1)
    with pytest.raises(op.InputError, match='not for "paper"'):
        op.reconfigure(feeder, method="paper", max_switchings=2)
