"""Shifting where a limit binds. SHIFT_DAYS=500 holds that many random days against SLSQP."""

import os
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from shift_reference import KINDS, Day

import openpoint as op
from openpoint.shift import cuts, rounds
from openpoint.shift.load_curves import Curves
from openpoint.study.standin import StandIn

CASES = Path(__file__).parent / "cases"
MIXES = [[kind] for kind in KINDS] + [["v_min_pu", "max_a"], ["v_min_pu", "v_max_pu"], list(KINDS)]
LOCAL_OPTIMUM = 144  # the first start ends 0.03 % too dear here
SEEDS = sorted({LOCAL_OPTIMUM, *range(int(os.environ.get("SHIFT_DAYS", 20)))})
NINE = [6, 7, 13, 23, 24, 28, 29, 30, 31]


def case(name):
    return op.read_network(CASES / name), op.read_profiles(CASES / name / "profiles.csv")


@pytest.fixture(scope="module")
def golub():
    stand_in = StandIn()
    return stand_in.net, next(stand_in.eligible()).day


@cache
def shifted_by_price(seed):
    day = Day(seed, MIXES[seed % len(MIXES)])
    return day, day.shift()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bill_is_that_of_a_nonlinear_solve(seed):
    day, shift = shifted_by_price(seed)
    least = min(day.least_cost(day.witness)[0], day.cost(day.witness))
    load = shift.load_kw.to_numpy() / 1000
    assert day.room(load).min() > -1e-6
    assert day.hours @ load == pytest.approx(day.hours @ day.start)
    assert shift.cost == pytest.approx(day.cost(load))
    assert shift.cost <= least * (1 + (2e-6 if shift.proven_optimal else 1e-4))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_bill_and_losses_are_those_of_a_nonlinear_solve(seed):
    day, by_price = shifted_by_price(seed)
    least = min(day.least_cost(day.witness, True)[0], day.cost(day.witness, True))
    with_losses = day.shift(objective="cost_and_losses")
    total = with_losses.cost + with_losses.loss_cost
    assert day.room(with_losses.load_kw.to_numpy() / 1000).min() > -1e-6
    assert total <= least * (1 + 1e-4)
    assert total <= (by_price.cost + by_price.loss_cost) * (1 + 1e-12)
    assert not with_losses.proven_optimal


def test_a_day_that_the_papers_correction_gives_up_on():
    shift = op.shift_demand(*case("three_buses"), [2, 3], 0.5)
    assert (round(shift.cost, 3), shift.proven_optimal) == (84.957, True)
    with pytest.raises(op.InfeasibleError, match="paper's correction found no") as refusal:
        op.shift_demand(*case("three_buses"), [2, 3], 0.5, method="paper")
    assert not refusal.value.proven


def test_the_papers_correction_holds_back_a_consumer_on_another_feeder():
    least, paper = (
        op.shift_demand(*case("four_buses"), [2, 3], 0.5, method=m) for m in ("cuts", "paper")
    )
    assert (round(least.cost, 3), least.proven_optimal) == (82.285, True)
    assert (round(paper.cost, 3), paper.proven_optimal) == (92.202, False)
    assert "best found" in repr(paper)


@pytest.mark.parametrize(
    ("v_min_pu", "buses", "bill"), [(0.973, [6, 13, 16, 29], 691.04), (0.97, NINE, 2456.74)]
)
def test_the_books_day_under_a_limit(golub, v_min_pu, buses, bill):
    net, day = golub
    shift = op.shift_demand(net.constrained(v_min_pu=v_min_pu), day, buses, 0.8)
    assert shift.cost == pytest.approx(bill, abs=0.01)
    assert not shift.proven_optimal  # the generators turn some flows back


def test_no_curves_exist_only_where_that_can_be_argued():
    net, day = case("four_buses")
    tight = net.constrained(v_min_pu=0.9985)
    with pytest.raises(op.InfeasibleError, match="no load curves exist") as refusal:
        op.shift_demand(tight, day, [2, 3], 0.5)
    assert pickle.loads(pickle.dumps(refusal.value)).proven

    exporting = tight.with_generators([{"generator": "g", "bus": 3, "p_kw": 300}])
    for network, options in ((exporting, {}), (tight, {"reconfigure": True})):
        with pytest.raises(op.InfeasibleError, match="were found|Another plan") as refusal:
            op.shift_demand(network, day, [2, 3], 0.5, **options)
        assert not refusal.value.proven


@pytest.mark.parametrize("seed", range(8))
def test_what_is_called_convex_is_convex(seed):
    """Midway between two sets of loads, no excess is above the mean of theirs."""
    day = Day(seed, ["v_min_pu", "max_a", "source_max_kw"])
    shift = day.shift()
    net, profiles = shift.initial_flow.network, shift.initial_flow.profiles
    closed = np.tile(net.closed, (len(profiles), 1))
    source_limits = np.array([[-np.inf, 0], [-np.inf, 0]])
    curves = Curves(net, profiles, closed, np.array(day.buses), source_limits)
    low, high = 1000 * day.low.T, 1000 * day.high.T
    convex, random = curves.convex_steps(low, high), np.random.default_rng(seed)
    assert convex.all() or len(net.generators) or net.branches.b_us.any()
    for _ in range(10):
        one, other = random.uniform(low, high), random.uniform(low, high)
        ends = (curves.check(one).excess + curves.check(other).excess) / 2
        assert (curves.check((one + other) / 2).excess <= ends + 1e-9)[:, convex].all()


def test_a_floor_that_only_uneven_loads_keep():
    """Each hour has the energy for 2,000 kW, and needs the loss of all that on one line."""
    buses = {"bus": [0, 1, 2], "base_kv": 10, "p_kw": [0, 1000, 1000], "q_kvar": 0}
    buses |= {"source_v_pu": [1, None, None], "profile": [None, "a", "b"]}
    lines = {"branch": [1, 2], "from_bus": 0, "to_bus": [1, 2], "r_ohm": 3, "x_ohm": 0, "closed": 1}
    day = op.Profiles({"hour": [1, 2], "a": [1.3, 0.7], "b": 1, "price_per_mwh": [50, 100]})
    shift = op.shift_demand(
        op.Network(buses, lines), day, [1, 2], 1, increase=1, source_min_kw=2107
    )
    assert shift.flow.source_kw.min() >= 2107 - 1e-5
    assert shift.cost <= 298.72


def test_load_is_kept_short_of_voltage_collapse():
    """The line can deliver 2,500 kW at most, and the price alone would put 3,800 on it."""
    buses = {"bus": [0, 1], "base_kv": 10, "p_kw": [0, 2000], "q_kvar": 0, "source_v_pu": [1, None]}
    line = {"branch": [1], "from_bus": 0, "to_bus": 1, "r_ohm": 10, "x_ohm": 0, "closed": 1}
    day = op.Profiles({"hour": [1, 2], "price_per_mwh": [10, 100]})
    shift = op.shift_demand(op.Network(buses, line), day, [1], 0.9, increase=1)
    assert shift.load_kw[1].iloc[0] == pytest.approx(2500, rel=1e-3)
    assert not shift.proven_optimal


def test_paying_for_losses_keeps_its_curves_when_the_solver_fails(monkeypatch):
    by_price = op.shift_demand(*case("four_buses"), [2, 3], 0.5)
    solve = cuts.TangentCuts.cheapest_feasible

    def failing_after_the_first(self, programme):
        if not np.any(programme.reluctance):
            raise op.ConvergenceError("numerical trouble")
        return solve(self, programme)

    monkeypatch.setattr(cuts.TangentCuts, "cheapest_feasible", failing_after_the_first)
    shift = op.shift_demand(*case("four_buses"), [2, 3], 0.5, objective="cost_and_losses")
    assert shift.cost == by_price.cost


@pytest.mark.parametrize(
    ("spoil", "options", "reason"),
    [
        (lambda load, programme: programme.cheapest(), {}, "break a limit"),
        (lambda load, programme: programme.start, {"source_max_kw": 560}, "a source limit is"),
        (lambda load, programme: load * 0.3, {}, "beyond its bounds"),
        (lambda load, programme: np.maximum(load * 0.99, programme.low), {}, "daily energy"),
        (
            lambda load, programme: programme.start + 0.01 * (programme.start - load),
            {"increase": 0.5},
            "worse than shifting nothing",
        ),
    ],
)
def test_the_exit_check_stops_wrong_curves(spoil, options, reason, monkeypatch):
    def spoiled(curves, goal):
        found = true(curves, goal)
        return found._replace(load=spoil(found.load, goal.programme))

    true = rounds.shifted
    monkeypatch.setattr(rounds, "shifted", spoiled)
    net, day = case("four_buses")
    with pytest.raises(op.EngineError, match=reason):
        op.shift_demand(net.without_limits() if options else net, day, [2, 3], 0.5, **options)


def test_a_configuration_that_breaks_a_limit_cannot_be_held(golub):
    net, day = golub[0].constrained(v_min_pu=0.966), golub[1]
    plan = op.reconfigure_each_step(net, day)
    held = op.held_losses(net, day, plan)
    assert held.min() == pytest.approx(683.9, abs=0.05)
    assert op.held_losses(net.without_limits(), day, plan).min() == pytest.approx(678.6, abs=0.05)
    holds = [op.load_flow(net, day, opened).feasible for opened in plan.open_branches]
    assert np.isfinite(held).tolist() == holds


def test_a_proof_is_to_a_millionth_of_a_bill_that_negative_prices_nearly_cancel(
    reference,
):
    net, day = reference
    price = day.price_per_mwh
    load = op.load_flow(net, day).load_kw[24]
    day = day.assign({"price_per_mwh": price - 0.999 * (load @ price) / load.sum()})
    least = op.shift_demand(net, day, [24], 0.001)
    assert least.proven_optimal

    def a_little_dearer(solver, programme):
        cheapest = programme.cheapest()
        excess = 1e-5 * abs(least.cost) / (least.initial_cost - least.cost)
        return cheapest + excess * (programme.start - cheapest), 0

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("openpoint.shift.cuts.TangentCuts.least_cost", a_little_dearer)
        assert not op.shift_demand(net, day, [24], 0.001).proven_optimal
