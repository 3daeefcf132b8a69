"""Generation gives way before load does. pandapower solves the states that come of it."""

import pandapower as pp
import pytest
from support import pandapower_grid, random_day, random_network

import openpoint as op


@pytest.fixture(scope="module")
def grid():
    """Two feeders with a long tie. The solar park on the first is too much for the way round."""
    grid = pandapower_grid("empty")
    source, a, b = pp.create_buses(grid, 3, 10, max_vm_pu=1.04)
    pp.create_ext_grid(grid, source)
    for start, end, km in ((source, a, 1), (source, b, 2), (a, b, 2)):
        pp.create_line_from_parameters(grid, start, end, km, 0.5, 0.3, 0, 1, in_service=start != a)
    pp.create_loads(grid, [a, b], 0.2)
    pp.create_sgens(grid, [a, b], [4, 0.5])
    return grid


def test_the_interrupted_generator_keeps_the_largest_tenth_that_fits(grid):
    net = op.read_network(grid)
    assert op.restore(net, 0).unserved_kw == 200
    back = op.restore(net, 0, curtail=True)
    assert (back.unserved_kw, back.feasible, back.output.index.tolist()) == (0, True, [0])
    assert back.curtailed_kw == pytest.approx(4000 * (1 - back.output[0]))
    assert back.switching_sheet().action[0] == "curtail" and "curtailed" in repr(back)

    restored = op.to_pandapower(back)
    pp.runpp(restored, numba=False)
    assert restored.res_bus.vm_pu.tolist() == pytest.approx(back.voltage_pu.tolist())
    restored.sgen.loc[0, "scaling"] += 0.1
    pp.runpp(restored, numba=False)
    assert back.voltage_pu.max() <= 1.04 < restored.res_bus.vm_pu.max()


def test_the_step_that_needs_curtailing_is_the_one_reported(grid):
    net = op.read_network(grid).with_profiles("load", generators="sun")
    day = op.Profiles({"hour": [1, 2], "load": [1, 0.5], "sun": [0, 1]})
    row = op.n_minus_1(net, day, curtail=True).loc[0]
    assert (row.step, row.unserved_kw) == (2, 0) and row.curtailed_kw > 1000


@pytest.mark.parametrize("seed", range(6))
def test_it_never_serves_less_and_curtails_only_to_serve_more(seed):
    net, day = random_network(seed, 10, 3).scaled(generation=4), random_day(seed, 1)
    net = net.constrained(v_max_pu=op.load_flow(net, day).voltage_pu.max(axis=None) + 0.002)
    plain, curtailed = (op.n_minus_1(net, day, curtail=curtail) for curtail in (False, True))
    assert (curtailed.unserved_kw <= plain.unserved_kw).all() and curtailed.feasible.all()
    assert curtailed.unserved_kw.tolist() == pytest.approx(curtailed.out_of_reach_kw.tolist())
    serves_more = (curtailed.unserved_kw < plain.unserved_kw) | ~plain.feasible
    assert serves_more.equals(curtailed.curtailed_kw > 0) and not plain.curtailed_kw.any()
