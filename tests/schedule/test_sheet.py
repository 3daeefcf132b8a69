import functools
import itertools

import networkx as nx
import numpy as np
import pytest
from support import as_pandapower, random_network, supply_graph, with_double_circuits

import openpoint as op

HOUR = op.Profiles({"hour": [1], "a": 1, "b": 1, "sun": 1})


def replay(sheet, opened):
    """Each row, with what is open while its loop is closed and afterwards."""
    for row in sheet.itertuples():
        looped = set(opened) - {row.close}
        opened = (looped | {row.open}) - {None}
        yield row, looped, opened


def test_each_row_agrees_with_pandapower(feeder):
    net = feeder.constrained(v_min_pu=0.925)
    sheet = op.plan_switching(net, HOUR, start=net.open_branches).switching_sheet(check=True)
    assert len(sheet) == 4
    for row, looped, opened in replay(sheet, net.open_branches):
        during, after = as_pandapower(net, looped), as_pandapower(net, opened)
        assert row.loop_a == pytest.approx(1000 * during.res_line.i_ka[row.close], rel=1e-6)
        lowest = min(during.res_bus.vm_pu.min(), after.res_bus.vm_pu.min())
        assert row.within_limits == (lowest >= 0.925)


@pytest.mark.parametrize("limit", [0.93, 0.935, 0.9375])
def test_the_order_breaks_as_few_limits_as_any(feeder, limit):
    net, start = feeder.constrained(v_min_pu=limit), {7, 11, 28, 34, 36}

    @functools.cache
    def holds(opened):
        return op.load_flow(net, None, opened).feasible

    @functools.cache
    def is_tree(opened):
        return nx.is_tree(supply_graph(net, opened))

    def breaches(closing, opening):
        count, opened = 0, frozenset(start)
        for close, then_open in zip(closing, opening, strict=True):
            looped, opened = opened - {close}, opened - {close} | {then_open}
            if not is_tree(opened):
                return np.inf
            count += not (holds(looped) and holds(opened))
        return count

    plan = op.reconfigure_each_step(net, HOUR)
    plain, checked = plan.switching_sheet(start), plan.switching_sheet(start, check=True)
    orders = itertools.product(*map(itertools.permutations, (plain.close, plain.open)))
    fewest = min(breaches(*order) for order in orders)
    assert breaches(checked.close, checked.open) == (~checked.within_limits).sum() == fewest
    assert (breaches(plain.close, plain.open) > fewest) == (limit > 0.93)


def test_a_double_circuit_has_a_row_for_each_branch():
    net = with_double_circuits(random_network(2, 8, 3), 2, count=7)
    plan = op.plan_switching(net, HOUR, start=net.open_branches)
    sheet = plan.switching_sheet(check=True)
    assert 2 * sheet.close.count() == plan.switchings == sheet.open.count() > 0
    for row, looped, opened in replay(sheet, net.open_branches):
        assert nx.is_connected(supply_graph(net, opened))
        if row.close is not None:
            assert row.loop_a == pytest.approx(op.load_flow(net, None, looped).current_a[row.close])
    assert opened == set(plan.open_branches[0])


def test_a_dead_area_is_not_within_limits():
    net = random_network(1, 7, 0)
    sheet = op.plan_switching(net, HOUR, start=[0, 5]).switching_sheet(check=True)
    assert sheet.within_limits.tolist() == [False, True]
