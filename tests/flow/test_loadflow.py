import numpy as np
import pytest
from support import as_pandapower, newton, random_day, random_network

import openpoint as op


@pytest.mark.parametrize("meshed", [False, True], ids=["radial", "meshed"])
@pytest.mark.parametrize(
    "name", ["civanlar16", "baranwu33", "das70", "zhang118", "kraftringen533_lo", 1, 2]
)
def test_agrees_with_pandapower(name, meshed):
    if isinstance(name, str):
        net = op.read_network(name)
    else:  # several sources, each at its own voltage
        net = random_network(name, 20, 5, sources=3, generation=False)
    flow = op.load_flow(net, open_branches=[] if meshed else None)
    peer = as_pandapower(net, flow.open_branches)
    assert flow.loss_kw == pytest.approx(1000 * peer.res_line.pl_mw.sum(), rel=1e-6)
    assert flow.source_kw == pytest.approx(1000 * peer.res_ext_grid.p_mw.sum(), rel=1e-6)
    assert flow.source_kvar == pytest.approx(1000 * peer.res_ext_grid.q_mvar.sum(), rel=1e-6)
    np.testing.assert_allclose(flow.voltage_pu, peer.res_bus.vm_pu, atol=1e-7, rtol=0)
    np.testing.assert_allclose(flow.angle_deg, peer.res_bus.va_degree, atol=1e-5)
    np.testing.assert_allclose(flow.current_a, 1000 * peer.res_line.i_ka.fillna(0), atol=1e-4)
    np.testing.assert_allclose(flow.p_kw, 1000 * peer.res_line.p_from_mw, atol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_taps_shunts_open_ends_and_fixed_loops_agree_with_the_nodal_equations(seed):
    net = random_network(seed, sources=1 + seed % 2, rich=True)
    if seed % 3 == 0:  # a phase shifter in the fixed loop
        branches = net.branches
        branches.loc[branches.index[-1], "shift_deg"] = 1.0
        net = net.replace(branches=branches)
    for wanted in (None, [], op.reconfigure(net, method="paper").open_branches):
        flow = op.load_flow(net, open_branches=wanted)
        voltage, loss = newton(net, flow.open_branches)
        assert flow.loss_kw == pytest.approx(loss, rel=1e-6)
        assert flow.branch_loss_kw.sum() == pytest.approx(loss, rel=1e-6)
        np.testing.assert_allclose(flow.voltage_pu, abs(voltage), atol=1e-7, rtol=0)


@pytest.mark.parametrize("steps", [2, 24, 61])
@pytest.mark.parametrize("wanted", [None, []], ids=["radial", "meshed"])
def test_each_step_of_a_batch_equals_that_step_alone(steps, wanted):
    net, day = random_network(steps, rich=True), random_day(steps, steps)
    flow = op.load_flow(net, day, wanted)
    for step in {0, steps // 2, steps - 1}:
        factor, buses, units = day.table.iloc[step], net.buses, net.generators
        for table in (buses, units):
            table[["p_kw", "q_kvar"]] *= factor[table.profile].to_numpy()[:, None]
        alone = op.load_flow(net.replace(buses=buses, generators=units), open_branches=wanted)
        assert flow.loss_kw.iloc[step] == pytest.approx(alone.loss_kw, rel=1e-8)
        np.testing.assert_allclose(flow.current_a.iloc[step], alone.current_a, atol=1e-6)


def test_both_solvers_give_the_same_currents():
    from openpoint.flow.demand import demand_of
    from openpoint.flow.grid import grid_of
    from openpoint.flow.mesh import solve_mesh
    from openpoint.flow.radial import blank_solution

    net = random_network(5, rich=True)
    out = blank_solution(grid_of(net), 1, 1, magnitudes=True)
    solve_mesh(grid_of(net), demand_of(net, None), net.closed, 1e-11, out)
    np.testing.assert_allclose(op.load_flow(net).current_a, out.current_a[:, 0], atol=1e-6)


def test_the_reference_day(reference):
    assert op.load_flow(*reference).loss_kwh == pytest.approx(1190.735, abs=5e-4)


def test_a_plan_gives_each_step_its_own_configuration(reference):
    net, day = reference
    states = [net.open_branches, [7, 9, 14, 32, 37], []]
    flow = op.load_flow(net, day, [states[step % 3] for step in range(24)])
    for first, state in enumerate(states):
        held = op.load_flow(net, day, state)
        for quantity in ("loss_kw", "voltage_pu", "p_kw", "source_kw"):
            mine, theirs = (getattr(each, quantity).iloc[first::3] for each in (flow, held))
            np.testing.assert_allclose(mine, theirs, atol=1e-5)


@pytest.mark.parametrize("wanted", [None, []], ids=["radial", "meshed"])
def test_a_diverged_step_is_named(feeder, wanted):
    day = op.Profiles({"hour": range(1, 31), "a": [1.0] * 16 + [50.0] + [1.0] * 13})
    with pytest.raises(op.ConvergenceError, match=r"at step 17\. .*units"):
        op.load_flow(feeder.with_profiles("a"), day, wanted)


def test_violations_are_named(feeder):
    flow = op.load_flow(feeder.constrained(v_min_pu=0.9135, max_a=200))
    assert not flow.feasible
    assert flow.violations == [
        "bus 18: 0.9131 pu is below v_min_pu 0.9135",
        "branch 1: 210.4 A is above max_a 200",
    ]
