import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import radial_sets, random_day, random_network, supply_graph

import openpoint as op
from openpoint.schedule import dynamic_programme as dynamic

# Exact over all 50,751 configurations, from a load flow that shares no code with this project.
LEAST_LOSS = pd.read_csv(
    Path(__file__).parents[1] / "cases/baranwu33_day_least_loss.csv", index_col=0
).least_loss_kwh


@pytest.fixture(scope="module")
def planner(reference):
    return op.Planner(*reference)


def test_the_exact_curve_matches_the_reference(planner):
    curve = planner.curve()
    np.testing.assert_allclose(curve.loss_kwh.loc[LEAST_LOSS.index], LEAST_LOSS, atol=0.002, rtol=0)
    assert curve.proven_optimal.all()
    assert (curve.switchings <= curve.index).all()


def test_a_pool_comes_close_and_claims_no_proof(reference):
    curve = op.Planner(*reference, method="pool").curve()
    np.testing.assert_allclose(
        curve.loss_kwh.reindex(LEAST_LOSS.index).ffill(), LEAST_LOSS, rtol=0.005
    )
    plan = op.plan_switching(*reference, max_switchings=5, method="pool")
    assert plan.loss_kwh == pytest.approx(LEAST_LOSS[4], rel=0.005)
    assert plan.switchings <= 4
    assert not plan.proven_optimal
    assert not curve.proven_optimal.any()


def every_plan(net, day, start):
    """Loss, its cost, switchings and feasibility of every sequence of configurations, by whether
    the day repeats."""
    sets = radial_sets(net)
    flows = [[op.load_flow(net, day.select([t]), s) for s in sets] for t in range(len(day))]
    table = np.array([[(flow.loss_kwh, flow.feasible) for flow in row] for row in flows])
    apart = np.array([[len(set(a) ^ set(b)) for b in sets] for a in sets])
    paths = np.array(list(itertools.product(range(len(sets)), repeat=len(day))))
    loss, feasible = table[np.arange(len(day)), paths].transpose(2, 0, 1)
    moves = apart[paths[:, 1:], paths[:, :-1]].sum(axis=1)
    back = apart[paths[:, -1], paths[:, 0]]
    if start is not None:
        moves += np.array([len(set(start) ^ set(s)) for s in sets])[paths[:, 0]]
    cost = loss @ day.price_per_mwh / 1000
    return {
        repeat: (loss.sum(axis=1), cost, moves + repeat * back, feasible.all(axis=1))
        for repeat in (False, True)
    }


@pytest.mark.parametrize("method", ["exact", "pool"])
@pytest.mark.parametrize("seed", range(4))
def test_plans_match_brute_force(seed, method):
    net, day = random_network(seed, 7, 2 + seed % 2), random_day(seed, 3)
    if seed % 4 > 1:
        peak = op.load_flow(net, day).current_a.max()
        net = net.replace(
            branches=net.branches.assign(max_a=(0.8 * peak).where(peak == peak.nlargest(2).iloc[1]))
        )
    start = net.open_branches if seed % 3 == 0 else None
    plans = every_plan(net, day, start)
    planner = op.Planner(net, day, start=start, method=method)
    for repeat, budget, price in itertools.product(plans, [0, 2, 5, None], [None, 0.0, 0.01, 5.0]):
        loss, cost, moves, feasible = plans[repeat]
        allowed = feasible & (moves <= (99 if budget is None else budget))
        plan = planner.plan(budget, price, repeat=repeat)
        assert plan.switchings <= (99 if budget is None else budget)
        assert plan.feasible == allowed.any()
        assert plan.proven_optimal == (plan.feasible and method == "exact")
        if plan.feasible:
            found, best = (
                (plan.loss_kwh, loss) if price is None else (plan.cost, cost + price * moves)
            )
            assert found == pytest.approx(
                best[allowed].min(), rel=1e-7 if method == "exact" else 0.005
            )


def test_the_sheet_never_cuts_anyone_off(reference):
    net, day = reference
    plan = op.reconfigure_each_step(net, day)
    sheet, opened = plan.switching_sheet(start=net.open_branches), set(net.open_branches)
    assert 2 * len(plan.switching_sheet()) == plan.switchings
    for time, wanted in zip(day.time, plan.open_branches, strict=True):
        for row in sheet[sheet.time == time].itertuples():
            opened.remove(row.close)
            opened.add(row.open)
            assert nx.is_tree(supply_graph(net, opened))
        assert opened == set(wanted)


def test_periods_switch_only_at_their_borders():
    net, day = random_network(3, 12, 4), random_day(3, 12)
    plan = op.plan_switching(net, day, periods=np.arange(12) // 4)
    parts = [
        op.reconfigure(net, day.select(slice(first, first + 4)), "exact") for first in (0, 4, 8)
    ]
    assert plan.open_branches == [part.open_branches for part in parts for _ in range(4)]


def test_a_budget_too_large_to_track_is_still_kept(monkeypatch):
    net, day = random_network(3, 12, 4), random_day(3, 60)
    proven = op.plan_switching(net, day, 20)
    monkeypatch.setattr(dynamic, "_MOST_STORED", 1000)
    plan = op.plan_switching(net, day, 20)
    assert proven.proven_optimal
    assert not plan.proven_optimal
    assert 0 < plan.switchings <= 20
    assert plan.loss_kwh == pytest.approx(proven.loss_kwh, rel=0.02)


def test_a_price_without_a_tariff_is_in_kwh_and_says_so():
    net, day = random_network(3), random_day(3)
    day = op.Profiles(day.table.drop(columns="price_per_mwh"))
    with pytest.warns(UserWarning, match="in kWh"):
        plan = op.plan_switching(net, day, switching_cost=0.1)
    assert plan.cost == pytest.approx(plan.loss_kwh + 0.1 * plan.switchings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_switchings": -2}, "max_switchings"),
        ({"switching_cost": -1}, "switching_cost"),
        ({"start": [33], "max_switchings": 3}, "at least 4"),
        ({"start": [7, 9, 14, 32, 37], "locked": [7]}, "locked closed"),
    ],
)
def test_bad_requests_are_refused(reference, options, words):
    with pytest.raises(op.InputError, match=words):
        op.plan_switching(reference[0], reference[1].select(0), method="pool", **options)


def test_hourly_reconfiguration_and_constant_configurations(reference):
    net, day = reference
    plan = op.reconfigure_each_step(net, day)
    assert LEAST_LOSS.iloc[-1] - 0.002 <= plan.loss_kwh < 1.002 * LEAST_LOSS.iloc[-1]
    held = op.held_losses(net, day, plan)
    assert held.iloc[11] == pytest.approx(op.load_flow(net, day, plan.open_branches[11]).loss_kwh)
    assert held.min() >= LEAST_LOSS[0] - 0.002


def test_the_generation_sweep_balances_energy(reference):
    net, day = reference
    sweep = op.generation_sweep(net, day, [0, 1.5])
    demand = op.load_flow(net, day).load_kw.to_numpy().sum()
    supplied = sweep.reconfigured_source_kwh + sweep.generation_kwh
    np.testing.assert_allclose(supplied - sweep.reconfigured_loss_kwh, demand, rtol=1e-8)
    assert sweep.generation_kwh[1.5] == pytest.approx(
        1.5 * (800 * day.table.pv + 900 * day.table.wind).sum()
    )


@pytest.mark.parametrize("method", ["exact", "pool"])
@pytest.mark.parametrize("start", [[], [8], [2, 6, 7, 8], [3, 4, 6]])
def test_a_start_with_loops_or_dead_areas(start, method):
    net, day = random_network(1, 7, 3), random_day(1, 3)
    loss, _, moves, _ = every_plan(net, day, start)[False]
    planner = op.Planner(net, day, start=start, method=method)
    curve = planner.curve()
    assert curve.index[0] == moves.min()
    for budget, least in curve.loss_kwh.items():
        assert least == pytest.approx(
            loss[moves <= budget].min(), rel=0.005 if method == "pool" else 1e-8
        )
    plan = planner.plan(moves.min() + 3)
    sheet, opened = plan.switching_sheet(), set(start)
    assert sheet[["close", "open"]].count().sum() == plan.switchings <= moves.min() + 3
    for row in sheet.itertuples():
        supplied = nx.node_connected_component(supply_graph(net, opened), "grid")
        opened = (opened - {row.close} | {row.open}) - {None}
        assert supplied <= nx.node_connected_component(supply_graph(net, opened), "grid")
    assert opened == set(plan.open_branches[-1])


def test_a_day_that_repeats(planner):
    curve = planner.curve(8, repeat=True)
    expected = [926.832, 926.832, 897.537, 895.007, 876.010]
    np.testing.assert_allclose(curve.loss_kwh, expected, atol=0.002, rtol=0)
    assert curve.proven_optimal.all()
    plan = planner.plan(4, repeat=True)
    assert (plan.switchings, plan.loss_kwh) == (4, pytest.approx(897.537, abs=0.002))
    sheet = plan.switching_sheet()
    assert (sheet.close.tolist(), len(sheet)) == (sheet.open.tolist()[::-1], 2)


@pytest.mark.parametrize("steps", [479, 480, 731])
def test_a_long_horizon_is_scored_right_in_each_of_its_stretches(steps):
    net, days = random_network(3, 9, 2, sources=2), random_day(3, steps)
    loss_kw = np.array([op.load_flow(net, days, opened).loss_kw for opened in radial_sets(net)])
    plan = op.plan_switching(net, days, method="exact")
    np.testing.assert_allclose(plan.flow.loss_kw, loss_kw.min(axis=0), rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_repeating_curves_match_a_programme_for_every_start(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("openpoint.schedule.paths._MOST_PAIRED", 0)
    net, day = random_network(seed, 9, 3).scaled(generation=2), random_day(seed, 8)
    sets = radial_sets(net)
    loss = np.array([op.load_flow(net, day, opened).loss_kw for opened in sets]).T
    apart = np.array([[len(set(a) ^ set(b)) // 2 for b in sets] for a in sets])
    curve = op.Planner(net, day).curve(repeat=True)
    budgets = np.arange(len(curve) + 1)
    value = np.tile(np.where(apart == 0, loss[0], np.inf), (len(budgets), 1, 1))  # [k, first, last]
    for step in [*loss[1:], 0]:
        left = budgets[:, None, None] - apart
        before = value[left.clip(min=0), :, np.arange(len(sets))[:, None]]  # [k, from, to, first]
        value = np.where(left[..., None] >= 0, before, np.inf).min(axis=1).transpose(0, 2, 1) + step
    least = value.diagonal(axis1=1, axis2=2).min(axis=1)
    np.testing.assert_allclose([*curve.loss_kwh, loss.min(axis=1).sum()], least, rtol=1e-7)


@pytest.mark.parametrize("method", ["exact", "pool"])
def test_negative_prices_buy_no_losses(feeder, method):
    net = feeder.with_profiles("load").constrained(locked=[*range(1, 7), *range(18, 25)])
    table = {"hour": [1, 2, 3, 4], "load": [0.6, 0.6, 1, 0.6], "price_per_mwh": [50, -80, 120, -10]}
    planner = op.Planner(net, op.Profiles(table), method=method)
    with pytest.warns(UserWarning, match="negative in 2 of 4 steps") as caught:
        plans = [planner.plan(switching_cost=price) for price in (0.01, 0)]
        curve = planner.curve(priced=True)
    assert len(caught) == 1
    losses = [*(plan.loss_kwh for plan in plans), *curve.loss_kwh]
    np.testing.assert_allclose(losses, 284.601, atol=5e-4)
    assert plans[0].cost == pytest.approx(plans[0].flow.loss_kw @ [0.05, 0, 0.12, 0])


def test_where_every_price_is_negative_the_least_loss_still_wins():
    net, day = random_network(2), random_day(2).assign({"price_per_mwh": -5})
    with pytest.warns(UserWarning, match="negative"):
        plan = op.plan_switching(net, day, switching_cost=0)
    assert (plan.cost, plan.loss_kwh) == (0, pytest.approx(op.plan_switching(net, day).loss_kwh))


def test_a_pool_reports_its_gap_on_request():
    net, day = random_network(3, 12, 4), random_day(3, 4)
    proven, planner = op.plan_switching(net, day), op.Planner(net, day, method="pool", effort=0.1)
    assert (proven.gap, proven.lower_bound_kwh) == (0, proven.loss_kwh)
    assert np.isnan(planner.plan(0).gap)
    plan, curve = planner.plan(2, bound=True), planner.curve(bound=True)
    assert plan.lower_bound_kwh == pytest.approx(proven.loss_kwh, rel=2e-6)
    assert plan.gap == pytest.approx(curve.gap[2]) and plan.gap > 1e-4
    assert not plan.proven_optimal
    held = planner.plan(0, bound=True)
    assert held.proven_optimal
    assert held.lower_bound_kwh == pytest.approx(op.plan_switching(net, day, 0).loss_kwh, rel=2e-6)


@pytest.mark.parametrize("repeat", [False, True])
def test_no_plan_from_a_pool_is_worse_than_the_curve(repeat):
    net, day = random_network(5, 40, 10).scaled(load=0.2), random_day(5, 8)
    options = {"method": "pool", "effort": 0.01}
    curve = op.Planner(net, day, **options).curve(repeat=repeat).loss_kwh
    plan = op.plan_switching(net, day, 6, repeat=repeat, **options)
    assert plan.loss_kwh <= curve[6] * (1 + 1e-9)


def test_a_plan_with_periods_says_what_its_bound_is_for():
    net, day = random_network(1, 9, 3), random_day(1, 6)
    halves = op.plan_switching(net, day, periods="aaabbb")
    free = op.plan_switching(net, day)
    assert free.loss_kwh < halves.lower_bound_kwh
    assert "optimal, among plans with these 2 periods" in repr(halves)
    assert "periods" not in repr(free)


def ring(factors, prices):
    """Four branches of one ohm round three loads. `factors` are [step, load]."""
    buses = {"bus": range(4), "base_kv": 11, "p_kw": [0, 1000, 1000, 1000], "q_kvar": 0}
    buses |= {"source_v_pu": [1, None, None, None], "profile": ["", "a", "b", "c"]}
    branches = {"branch": [1, 2, 3, 4], "from_bus": range(4), "to_bus": [1, 2, 3, 0]}
    net = op.Network(buses, branches | {"r_ohm": 1, "x_ohm": 0, "closed": [1, 1, 1, 0]})
    steps = pd.DataFrame(factors, columns=list("abc")).rename_axis("hour")
    return net, op.Profiles(steps.assign(price_per_mwh=prices))


@pytest.mark.filterwarnings("ignore:the price is negative")
@pytest.mark.parametrize("scale", [1, 1e-3])
def test_losses_that_are_free_never_outweigh_a_real_price(scale):
    net, day = ring([(0, 0, 0), (3, 3, 0), (0, 0.1 * scale, 0.1 * scale)], [4000, -5, 1])
    plan = op.plan_switching(net, day, max_switchings=0, switching_cost=0)
    assert plan.open_branches == [[3]] * 3 and plan.proven_optimal
    assert op.Planner(net, day).curve(priced=True).open_branches[0] == [[3]] * 3


@pytest.mark.filterwarnings("ignore:the price is negative")
@pytest.mark.parametrize("prices", [[4000, -5, 1], [0, 0, 0], [4000, 0, 0]])
def test_but_they_break_a_tie(prices):
    net, day = ring([(0, 0, 0), (3, 3, 0), (0, 0.1, 0.1)], prices)
    assert op.plan_switching(net, day, switching_cost=0).open_branches[1:] == [[2], [3]]


def test_however_little_a_free_step_has_to_gain(reference):
    net, day = reference[0].constrained(locked=[*range(1, 7), *range(18, 25)]), reference[1]
    day = day.select(slice(6))
    free = day.assign({"price_per_mwh": [4000, 0.01] + [0] * 4})
    least_kwh = op.reconfigure_each_step(net, day, "exact").loss_kwh
    assert op.plan_switching(net, free, switching_cost=0).loss_kwh == pytest.approx(least_kwh)


def test_no_price_of_switching_makes_it_worth_breaking_a_limit():
    net = op.read_network("example").constrained(v_min_pu=0.995)
    day = op.read_profiles("example")
    assert not op.load_flow(net, day).feasible
    plan = op.plan_switching(net, day, switching_cost=1e9, start=op.load_flow(net).open_branches)
    assert plan.feasible and plan.switchings > 0
