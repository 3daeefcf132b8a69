import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeResult, brentq, minimize
from support import newton, random_day, random_network

import openpoint as op


@pytest.fixture
def line():
    """One flexible load of 1,000 kW at the end of 5 ohms, and another of 500 kW beside it."""
    return op.Network(
        {
            "bus": ["s", "f", "o"],
            "base_kv": 10,
            "p_kw": [0, 1000, 500],
            "q_kvar": [0, 300, 0],
            "source_v_pu": [1, None, None],
            "profile": ["", "flex", "other"],
        },
        {
            "branch": [1, 2],
            "from_bus": ["s", "f"],
            "to_bus": ["f", "o"],
            "r_ohm": [5, 0.1],
            "x_ohm": 1,
            "closed": 1,
        },
    )


def four_hours(prices, flex=(0.2, 0.4, 1, 0.8), other=(1.5, 0, 0, 0)):
    return op.Profiles(
        {"hour": [1, 2, 3, 4], "flex": flex, "other": other, "price_per_mwh": prices}
    )


def test_load_goes_to_the_cheapest_steps_within_its_bounds(line):
    shift = op.shift_demand(line, four_hours([10, 20, 90, 80]), ["f"], 0.5, hours=[3, 4])
    np.testing.assert_allclose(shift.load_kw.f, [1000, 500, 500, 400], atol=1e-6)
    assert shift.cost == pytest.approx(10 + 10 + 45 + 32)
    assert shift.corrections == 0
    assert shift.network.buses.q_kvar.f / shift.network.buses.p_kw.f == 0.3
    assert op.load_flow(shift.network, shift.profiles).loss_kwh == pytest.approx(shift.loss_kwh)


def test_negative_prices_draw_load_but_no_extra_energy(line):
    shift = op.shift_demand(line, four_hours([-10, -50, -5, -1]), ["f"], 0.5)
    np.testing.assert_allclose(shift.load_kw.f, [500, 1000, 500, 400], atol=1e-6)


@pytest.mark.parametrize("objective", ["cost", "cost_and_losses"])
def test_the_correction_stops_at_the_voltage_limit(line, objective):
    net, day = line.constrained(v_min_pu=0.93), four_hours([10, 20, 90, 80])
    assert op.shift_demand(line, day, ["f"], 0.5).flow.voltage_pu.to_numpy().min() < 0.93
    shift = op.shift_demand(net, day, ["f"], 0.5, objective=objective)
    assert shift.corrections >= 1
    assert shift.flow.feasible
    assert shift.flow.voltage_pu.iloc[0].min() == pytest.approx(0.93, abs=1e-6)
    assert shift.load_kw.f.sum() == pytest.approx(2400)


def test_a_source_bound_holds_with_the_losses(line):
    shift = op.shift_demand(line, four_hours([10, 20, 90, 80]), ["f"], 0.5, source_max_kw=1300)
    assert shift.corrections >= 1
    assert 1299.99 < shift.flow.source_kw.max() <= 1300 + 1e-5


def test_shifting_can_mend_an_infeasible_day(line):
    net, day = line.constrained(max_a=56), four_hours([50, 50, 10, 50], other=[0] * 4)
    shift = op.shift_demand(net, day, ["f"], 0.3)
    assert not shift.initial_flow.feasible
    assert shift.flow.feasible


@pytest.mark.parametrize("limits", [{"source_max_kw": 500}, {"source_min_kvar": 400}])
def test_source_bounds_with_no_answer(line, limits):
    with pytest.raises(op.InfeasibleError):
        op.shift_demand(line, four_hours([10, 20, 90, 80]), ["f"], 0.5, **limits)


def test_a_step_that_no_load_can_mend_is_named(line):
    with pytest.raises(op.InfeasibleError, match="limits at 1"):
        op.shift_demand(line.constrained(v_min_pu=0.96), four_hours([10, 20, 90, 80]), ["f"], 0.5)


def test_a_flat_price_moves_nothing(line):
    shift = op.shift_demand(line, four_hours([50] * 4), ["f"], 0.5)
    np.testing.assert_allclose(shift.load_kw, shift.initial_load_kw)


def test_energy_is_kept_within_each_day(line):
    random = np.random.default_rng(0)
    time = pd.date_range("2024-01-01", periods=192, freq="15min")
    prices = np.r_[random.uniform(10, 20, 96), random.uniform(80, 90, 96)]
    days = op.Profiles(
        {"time": time, "flex": random.uniform(0.2, 1, 192), "other": 0, "price_per_mwh": prices}
    )
    shift = op.shift_demand(line, days, ["f"], 0.3)
    np.testing.assert_allclose(
        shift.load_kw.resample("D").sum(), shift.initial_load_kw.resample("D").sum()
    )
    assert shift.cost < shift.initial_cost


def test_paying_for_losses_matches_a_nonlinear_solve():
    net, buses = random_network(0, 6, 0).scaled(load=3), [4, 5]
    day = random_day(0).assign({"price_per_mwh": [100, 101, 103, 99]})
    shift = op.shift_demand(net, day, buses, 0.8, increase=3, objective="cost_and_losses")
    start = shift.initial_load_kw.to_numpy()

    def total(x):
        load, cost = x.reshape(start.shape) * 1000, 0
        for step, (_, factor) in enumerate(day.table.iterrows()):
            table, units = net.buses, net.generators
            scale = pd.Series(factor[table.profile].to_numpy(), table.index)
            scale[buses] = load[step] / table.p_kw[buses]
            table[["p_kw", "q_kvar"]] *= scale.to_numpy()[:, None]
            moment = Tables(table, net.branches, units.assign(p_kw=units.p_kw * factor.sun))
            cost += factor.price_per_mwh * (load[step].sum() + newton(moment, [])[1]) / 1000
        return cost

    x = start.ravel() / 1000
    kept = {"type": "eq", "fun": lambda y: (y - x).reshape(start.shape).sum(axis=0)}
    options = {"ftol": 1e-8, "eps": 1e-6}
    peer = minimize(
        total, x, method="SLSQP", bounds=np.c_[0.2 * x, 4 * x], constraints=kept, options=options
    )
    by_price = op.shift_demand(net, day, buses, 0.8, increase=3)
    assert shift.cost + shift.loss_cost == pytest.approx(peer.fun, rel=1e-6)
    assert by_price.cost + by_price.loss_cost > peer.fun * (1 + 1e-4)


class Tables:
    """What `newton` reads of a network, without the cost of checking one."""

    def __init__(self, buses, branches, generators):
        self.buses, self.branches, self.generators = buses, branches, generators


def test_alternation_ends_where_neither_improves():
    net, day = (
        random_network(4, 10, 3).scaled(load=2),
        random_day(4, 6).assign({"price_per_mwh": 100}),
    )
    options = {"buses": [7, 8, 9], "reduction": 0.9, "increase": 3, "objective": "cost_and_losses"}
    shift = op.shift_demand(net, day, reconfigure=True, **options)
    once = op.shift_demand(net, day, plan=op.plan_switching(net, day), **options)
    again = op.shift_demand(net, day, plan=shift.open_branches, **options)
    assert shift.rounds >= 1
    assert shift.loss_kwh < once.loss_kwh
    assert shift.loss_kwh == pytest.approx(again.loss_kwh, rel=1e-5)
    assert shift.loss_kwh == pytest.approx(
        op.plan_switching(shift.network, shift.profiles).loss_kwh
    )


@pytest.mark.parametrize(
    ("buses", "reduction", "words"),
    [(["s"], 0.2, "bus s has no load"), (["x"], 0.2, "unknown bus"), (["f"], 26, "from 0 to 1")],
)
def test_bad_requests_are_refused(line, buses, reduction, words):
    with pytest.raises(op.InputError, match=words):
        op.shift_demand(line, four_hours([1, 2, 3, 4]), buses, reduction)


def test_a_cap_that_the_answer_keeps_anyway_changes_nothing(reference):
    free = op.shift_demand(*reference, [18, 32], 0.3)
    capped = op.shift_demand(*reference, [18, 32], 0.3, source_max_kw=2525)
    assert free.flow.source_kw.max() == pytest.approx(2524, abs=1)
    assert capped.cost == pytest.approx(free.cost)


def test_a_cap_counts_on_the_losses_that_leave_with_the_load():
    net = op.Network(
        {"bus": [1, 2], "base_kv": 11, "p_kw": [0, 1000], "q_kvar": [0, 300]}
        | {"source_v_pu": [1, None], "profile": "load"},
        {"branch": [1], "from_bus": 1, "to_bus": 2, "r_ohm": 6, "x_ohm": 4, "closed": 1},
    )
    day = op.Profiles({"hour": [1, 2], "load": [2, 0.5], "price_per_mwh": [10, 100]})
    shift = op.shift_demand(net, day, [2], 0.5, source_max_kw=1600)
    most = brentq(lambda kw: kw + newton(net.scaled(load=kw / 1000), [])[1] - 1600, 1000, 1600)
    assert shift.cost == pytest.approx(0.01 * most + 0.1 * (2500 - most))
    assert shift.cost <= 119.05
    assert shift.flow.source_kw.max() == pytest.approx(1600, abs=1e-4)


def test_a_failure_of_the_solver_is_not_infeasibility(line, monkeypatch):
    failure = OptimizeResult(success=False, status=4, message="numerical trouble")
    monkeypatch.setattr("openpoint.shift.programme.linprog", lambda *_, **__: failure)
    with pytest.raises(op.ConvergenceError, match="solver.*numerical trouble"):
        op.shift_demand(line, four_hours([10, 20, 90, 80]), ["f"], 0.5)


@pytest.mark.parametrize("reconfigure", [False, True])
def test_a_negative_price_pays_the_consumer_but_not_for_losses(line, reconfigure):
    """Were losses paid for too, the load would join the other one in the first hour."""
    day = four_hours([-50, -51, 90, 80], flex=(0.1, 0.1, 1, 0.6), other=(3, 0, 0, 0))
    with pytest.warns(UserWarning, match="negative") as caught:
        shift = op.shift_demand(
            line, day, ["f"], 0.5, objective="cost_and_losses", reconfigure=reconfigure
        )
    assert len(caught) == 1
    np.testing.assert_allclose(shift.load_kw.f, [50, 950, 500, 300], atol=1e-5)
    assert shift.cost == pytest.approx(-2.5 - 48.45 + 45 + 24)
    assert shift.loss_cost == pytest.approx(shift.flow.loss_kw @ [0, 0, 0.09, 0.08])
