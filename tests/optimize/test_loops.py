"""Loops, parallel circuits and substations, where a wrong score would make a false proof."""

import numpy as np
import pandapower as pp
import pytest
from support import newton, pandapower_grid, radial_sets, random_day, runpp_loss_kw

import openpoint as op
from openpoint.flow import radial
from openpoint.optimize import exact
from openpoint.optimize.problem import Problem


def test_a_closed_loop_has_no_score(feeder):
    closed = feeder.closed_mask([33, 34, 35, 36])
    assert Problem.of(feeder, None).score(closed) == (np.inf, np.inf)


def test_branches_of_no_impedance_leave_no_loop_closed():
    net = op.read_network("mantovani136")
    branches = net.branches
    branches.loc[np.random.default_rng(6).random(156) < 0.25, ["r_ohm", "x_ohm"]] = 0
    best = op.reconfigure(net.replace(branches=branches), method="exact", start=net.open_branches)
    assert best.proven_optimal
    assert (round(best.loss_kw, 3), len(best.open_branches)) == (142.981, 21)


@pytest.mark.parametrize("method", ["search", "exact"])
def test_a_feeder_behind_four_transformers_in_parallel(method):
    grid = pandapower_grid("case33bw")
    grid.bus = grid.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    high = pp.create_bus(grid, 110)
    grid.ext_grid["bus"] = high
    for _ in range(4):
        pp.create_transformer_from_parameters(grid, high, 0, 40, 110, 12.66, 0.34, 16.2, 31, 0.05)
    pp.create_load(grid, 0, 130, 20)
    best = op.reconfigure(op.read_network(grid).without_limits(), method=method)
    assert best.open_branches == [6, 8, 13, 31, 36]
    assert best.loss_kw == pytest.approx(692.32, abs=0.005)
    assert best.loss_kw == pytest.approx(runpp_loss_kw(op.to_pandapower(best)), rel=1e-7)


def test_the_sparse_solver_decides_where_the_loop_correction_fails():
    """Taps this unequal make the correction overshoot more in each iteration."""
    buses = {"bus": [0, 1, 2], "base_kv": 20, "p_kw": [0, 500, 500], "q_kvar": 0}
    branches = {
        "branch": ["a", "b", "line", "tie"],
        "from_bus": [1, 1, 1, 0],
        "to_bus": [0, 0, 2, 2],
        "r_ohm": [0.01, 0.02, 1, 5],
        "x_ohm": [40, 41, 1, 5],
        "tap_ratio": [2.0, 1.0, 1, 1],
        "closed": [1, 1, 1, 0],
    }
    net = op.Network(buses | {"source_v_pu": [1, None, None]}, branches)
    problem = Problem.of(net, None)
    swept = radial.blank_solution(problem.grid, 1, 1)
    mask, one_lane = net.closed[None].copy(), (False,)
    radial.sweep(problem.grid, problem.demand, mask, one_lane, 1e-10, swept, radial.NO_MEMORY)
    assert np.isinf(swept.loss).all()

    expected = sorted(newton(net, opened)[1] for opened in radial_sets(net))
    assert op.all_configurations(net).loss_kw.tolist() == pytest.approx(expected)
    day = random_day(0, 2)
    assert op.plan_switching(net, day).loss_kwh == pytest.approx(2 * expected[0])


def test_a_shunt_too_large_to_iterate_on_is_solved():
    """The reactor draws more at 1 pu than the line could carry. It is a voltage divider."""
    buses = {"bus": [0, 1], "base_kv": 10, "p_kw": 0, "q_kvar": 0, "source_v_pu": [1, None]}
    line = {"branch": [1], "from_bus": 0, "to_bus": 1, "r_ohm": 0, "x_ohm": 20, "closed": 1}
    net = op.Network(buses | {"shunt_kvar": [0, 10_000]}, line)
    assert op.load_flow(net).voltage_pu[1] == pytest.approx(10 / (10 + 20))


def test_transformers_in_parallel_through_couplers_are_proven():
    net = op.read_network(pandapower_grid("1-MV-comm--2-sw"))
    assert op.count_configurations(net) > exact.most_enumerable(Problem.of(net, None))
    best = op.reconfigure(net, method="exact")
    assert best.proven_optimal
    assert best.loss_kw < best.initial_loss_kw
    assert best.loss_kw == pytest.approx(runpp_loss_kw(op.to_pandapower(best)), rel=1e-7)


def behind_a_pair(pair):
    """Two loads behind the two branches `pair`, with a long tie round them."""
    buses = {"bus": [0, 1, 2], "base_kv": 10, "p_kw": [0, 100, 500], "q_kvar": 0}
    rest = [
        {"from_bus": 1, "to_bus": 2, "r_ohm": 1, "x_ohm": 1, "closed": 1},
        {"from_bus": 0, "to_bus": 2, "r_ohm": 5, "x_ohm": 5, "closed": 0},
    ]
    rows = [{"from_bus": 0, "to_bus": 1, "r_ohm": 0, "closed": 1} | row for row in pair] + rest
    branches = [row | {"branch": label} for label, row in enumerate(rows)]
    return op.Network(buses | {"source_v_pu": [1, None, None]}, branches)


def test_a_rating_in_a_loop_of_no_impedance_is_warned_of_once():
    with pytest.warns(UserWarning, match="branch 0, 1 has a rating") as caught:
        net = behind_a_pair([{"x_ohm": 0, "max_a": 100}] * 2)
        best = op.reconfigure(net, v_min_pu=0.9)
    assert len(caught) == 1
    assert best.flow.current_a[1] == 0


def test_a_base_case_that_resonates_is_no_rival():
    net = behind_a_pair([{"x_ohm": 1}, {"x_ohm": -1}])
    assert op.reconfigure(net, method="exact").open_branches == [0, 1]


def test_the_papers_method_keeps_a_base_case_that_is_better():
    net = op.read_network("zhang118")
    optimum = op.reconfigure(net).open_branches
    net = net.replace(branches=net.branches.assign(closed=net.closed_mask(optimum)))
    with pytest.warns(UserWarning, match="the base case is kept"):
        kept = op.reconfigure(net, method="paper", variant="II")
    assert (kept.to_open, kept.to_close) == ([], [])
    assert kept.trace.query("step == 2").loss_kw.iloc[-1] == pytest.approx(878.21, abs=0.005)
