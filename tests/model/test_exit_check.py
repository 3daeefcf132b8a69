"""Each fault is planted in the engine, and the public call must refuse to return the result."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import random_day, random_network

import openpoint as op
from openpoint.flow import evidence, loadflow
from openpoint.flow.grid import grid_of
from openpoint.flow.topology import VIA, tree_of
from openpoint.optimize import exact
from openpoint.optimize.problem import Problem
from openpoint.schedule import each_step, planner
from openpoint.schedule.loss_table import Candidates
from openpoint.schedule.path_finder import PathFinder
from openpoint.supply import restoration, trade_off, worst_step

choosing = import_module("openpoint.optimize.reconfigure")
CASES = Path(__file__).parents[1] / "cases"
OPTIMUM = [7, 9, 14, 32, 37]


def stopped(reason):
    return pytest.raises(op.EngineError, match=f"{reason}.*a fault in openpoint")


def plant(monkeypatch, owner, name, spoil):
    """Pass what a function returns through `spoil`."""
    true = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **options: spoil(true(*args, **options)))


def search_ends_on(monkeypatch, net, open_branches):
    closed = ~net.branch_labels.isin(open_branches)
    monkeypatch.setattr(choosing, "search", lambda *_: closed)


@pytest.fixture
def small():
    return random_network(3, 9, 3), random_day(3, 4)


def test_an_engine_error_is_not_blamed_on_the_input():
    assert not issubclass(op.EngineError, op.InputError)


def test_a_loop_that_scores_as_finite(monkeypatch):
    evaluate = Problem.evaluate

    def passing_over_loops(problem, closed, *tolerance):
        results = []
        for state in closed:
            grid = problem.grid
            spare = state & ~np.isin(np.arange(len(state)), tree_of(grid, state)[VIA])
            blind = replace(problem, grid=grid._replace(is_chord=grid.is_chord | spare))
            results.append(evaluate(blind, state[None], *tolerance))
        return tuple(np.vstack(part) for part in zip(*results, strict=True))

    monkeypatch.setattr(Problem, "evaluate", passing_over_loops)
    with stopped("a loop is left closed"):
        op.reconfigure(op.read_network(CASES / "light_cables"), method="exact")


@pytest.mark.parametrize("case", ["four_circuits", "locked_ring"])
@pytest.mark.parametrize("method", ["search", "exact"])
def test_a_failed_sweep_taken_for_no_operating_point(case, method, monkeypatch):
    evaluate = Problem.evaluate

    def failing_where_the_tree_alone_collapses(problem, closed, *tolerance):
        grid = problem.grid
        tree_alone = grid._replace(chords=grid.chords[:0], share=np.ones_like(grid.share))
        fails = np.isinf(evaluate(replace(problem, grid=tree_alone), closed)[0])
        return tuple(np.where(fails, np.inf, x) for x in evaluate(problem, closed, *tolerance))

    monkeypatch.setattr(Problem, "evaluate", failing_where_the_tree_alone_collapses)
    with stopped("worse than the base case"):
        op.reconfigure(op.read_network(CASES / case), method=method)


def test_a_lock_that_is_ignored(feeder, monkeypatch):
    search_ends_on(monkeypatch, feeder, OPTIMUM)
    with stopped("branch 7 is locked"):
        op.reconfigure(feeder, locked=[7])


@pytest.mark.parametrize(
    ("constraints", "opened", "reason"),
    [
        ({"out_of_service": [33]}, OPTIMUM, "branch 33 is locked or out of service"),
        ({}, [33, 34, 35, 36, 37, 38], "branch 2 was parted from the rest of its double circuit"),
        ({}, [17, 33, 34, 35, 36], "the supply of bus 18 is not as claimed"),
    ],
)
def test_an_outage_a_double_circuit_and_a_supply(feeder, constraints, opened, reason):
    """The load flow would refuse or mend these by itself, so they go straight to the check."""
    branches = feeder.branches
    net = feeder.replace(branches=pd.concat([branches, branches.loc[[2]].rename({2: 38})]))
    with stopped(reason):
        closed = ~net.branch_labels.isin(opened)
        evidence.confirm_configurations(net.constrained(**constraints), closed[None])


@pytest.mark.parametrize(
    ("field", "factor", "reason"),
    [
        ("loss", 0.9999, "the loss is not the one that the voltages give"),
        ("magnitude", 1.00001, "a voltage is not the one solved"),
        ("violation", 0, "a limit that it calls kept is broken"),
    ],
)
def test_a_result_that_its_voltages_do_not_bear_out(feeder, field, factor, reason, monkeypatch):
    plant(
        monkeypatch, loadflow, "solve", lambda x: x._replace(**{field: getattr(x, field) * factor})
    )
    with stopped(reason):
        op.reconfigure(feeder, method="paper", v_min_pu=0.95, effort=0.01)


@pytest.mark.parametrize(
    ("field", "reason"),
    [
        ("z", "a branch's current does not follow from its voltages"),
        ("half_y", "the power at a bus does not balance"),
        ("open_y", "the power at a bus does not balance"),
        ("shunt", "the power at a bus does not balance"),
        ("source_v", "a source is not at its set voltage"),
    ],
)
def test_a_load_flow_on_a_slightly_wrong_circuit(field, reason):
    net = random_network(1, 9, 3, rich=True)
    getattr(grid_of(net), field)[...] *= 1.01
    with stopped(reason):
        op.reconfigure(net)


def test_a_bound_above_the_loss(monkeypatch):
    plant(monkeypatch, exact, "prove", lambda proof: replace(proof, bound=proof.bound * 1.0001))
    with stopped("a lower bound lies above"):
        op.reconfigure(op.read_network("das70"), method="exact")


def test_an_answer_worse_than_the_start(feeder, monkeypatch):
    second_best = feeder.closed_mask([7, 9, 14, 28, 32])
    monkeypatch.setattr(exact, "best_enumerated", lambda _: second_best)
    with stopped("worse than the start"):
        op.reconfigure(feeder, method="exact", start=iter(OPTIMUM))


def test_a_broken_limit_that_the_base_case_keeps(feeder, monkeypatch):
    search_ends_on(monkeypatch, feeder, OPTIMUM)
    rated_tie = feeder.branches.assign(max_a=pd.Series({33: 1.0}))
    with stopped("it breaks a limit, though the base case keeps them all"):
        op.reconfigure(feeder.replace(branches=rated_tie))


def test_each_step_is_held_against_the_base_case_and_its_bound(small, monkeypatch):
    net, day = small
    worst = op.all_configurations(net, day).filter(like="open_").iloc[-1]
    with monkeypatch.context() as patch, stopped("worse than the base case"):
        search_ends_on(patch, net, worst)
        op.reconfigure_each_step(net, day, "search")
    plant(monkeypatch, each_step, "choose", lambda found: (replace(found[0], bound=1.0), None))
    with stopped("a lower bound lies above"):
        op.reconfigure_each_step(net, day, "exact")


@pytest.mark.parametrize("ask", [op.Planner.plan, op.Planner.curve])
def test_plans_and_curves(small, ask, monkeypatch):
    net, day = small
    with monkeypatch.context() as patch, stopped("a loop is left closed"):
        plant(patch, Candidates, "masks", np.ones_like)
        ask(op.Planner(net, day))
    with monkeypatch.context() as patch, stopped("a lower bound lies above"):
        plant(patch, planner, "step_bounds", lambda bounds: bounds * 1.001)
        ask(op.Planner(net, day, method="pool"), bound=True)
    with monkeypatch.context() as patch, stopped("more switchings than the budget"):
        patch.setattr(PathFinder, "_entry", lambda _: None)
        patch.setattr(PathFinder, "moves", lambda *_: 1)
        ask(op.Planner(net, day, start=net.open_branches), 0)
    plant(monkeypatch, PathFinder, "_costs", lambda costs: costs._replace(real=-costs.real))
    with stopped("worse than holding the base case"):
        ask(op.Planner(net, day))
    with stopped("worse than holding the start"):
        ask(op.Planner(net, day, start=net.open_branches), 4)


def test_a_curve_and_a_front_from_wrong_scores(small, monkeypatch):
    plant(monkeypatch, Problem, "evaluate", lambda scores: (scores[0] * 0.999, scores[1]))
    with stopped("the loss is not the one that the voltages give"):
        op.Planner(*small).curve()
    with stopped("the loss is not the one that the voltages give"):
        op.loss_against_supply(op.read_network("rbts2"))


def test_a_front_with_a_loop(monkeypatch):
    plant(monkeypatch, trade_off, "open_only", np.ones_like)
    monkeypatch.setattr(
        trade_off._Scorer, "score", lambda _, __, closed: np.zeros((len(closed), 3))
    )
    with stopped("a loop is left closed"):
        op.loss_against_supply(op.read_network("rbts2"))


def test_a_long_horizon_is_sampled_and_every_configuration_is_checked(small, monkeypatch):
    net, year, seen = small[0], random_day(0, 1000), []
    monkeypatch.setattr(evidence, "confirm_operating_points", lambda *args: seen.append(args[2]))
    plan = op.plan_switching(net, year)
    checked = {tuple(net.labels_of(~state)) for points in seen for state in points.closed}
    assert checked == set(map(tuple, plan.open_branches))
    steps = np.concatenate([points.step for points in seen])
    assert 100 <= len(steps) <= 100 + len(checked)
    assert np.diff(steps).max() <= 11


def with_state(**changes):
    def spoil(found):
        state = found.state
        spoiled = {name: change(getattr(state, name)) for name, change in changes.items()}
        return found._replace(state=state._replace(**spoiled))

    return spoil


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (with_state(closed=np.ones_like), "a loop is left closed"),
        (
            with_state(live=lambda live: np.r_[live[:-1], False]),
            "the supply of bus .* is not as claimed",
        ),
        (
            with_state(cost=lambda cost: cost._replace(healthy_dropped=1e12)),
            "worse than isolating the fault",
        ),
    ],
)
@pytest.mark.parametrize("study", [lambda net: op.restore(net, 6), op.n_minus_1])
def test_restorations(spoil, reason, study, monkeypatch):
    plant(monkeypatch, worst_step, "best_restoration", spoil)
    with stopped(reason):
        study(op.read_network("civanlar16"))


def test_a_restoration_that_recloses_on_the_fault(monkeypatch):
    def unisolated(case):
        return replace(case, zone=case.zone._replace(border=case.zone.border & False))

    net = op.read_network("civanlar16")
    at_one_end = net.replace(branches=net.branches.assign(disconnector="from"))
    plant(monkeypatch, restoration.Operation, "isolate", unisolated)
    with stopped("feeds the fault|is not as claimed"):
        op.restore(at_one_end, 5)


def test_a_plan_that_opens_the_faulted_branch_at_the_wrong_end(monkeypatch):
    plant(monkeypatch, restoration.Operation, "isolate", lambda x: replace(x, cut=x.cut[::-1]))
    net = op.read_network("civanlar16")
    with stopped("the faulted branch is left live"):
        op.restore(net.replace(branches=net.branches.assign(disconnector="from")), 6)


def test_a_restoration_judged_at_another_load(monkeypatch):
    def lighter(exposure):
        return replace(
            exposure, demand=exposure.demand._replace(power=exposure.demand.power * 0.99)
        )

    plant(monkeypatch, restoration.Exposure, "of", lighter)
    with stopped("the power at a bus does not balance"):
        op.restore(op.read_network("civanlar16"), 6)


def test_shifted_demand(small, monkeypatch):
    plant(monkeypatch, loadflow, "solve", lambda x: x._replace(loss=x.loss * 0.999))
    with stopped("the loss is not the one that the voltages give"):
        op.shift_demand(*small, [4], 0.5)
