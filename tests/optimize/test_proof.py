"""PROOF_NETWORKS=3000 pytest tests/optimize/test_proof.py audits that many random networks."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from proof_audit import audited_proof, hard_network
from support import radial_sets, random_day, random_network

import openpoint as op
from openpoint.optimize import exact
from openpoint.optimize.enumeration import all_open_sets, in_listed_order
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof import bounding, tree
from openpoint.optimize.proof.certify import model
from openpoint.optimize.proof.tune import tuner

NETWORKS = int(os.environ.get("PROOF_NETWORKS", 40))


@pytest.fixture
def never_enumerable(monkeypatch):
    """Small networks are treated as large ones are."""
    monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)


@pytest.mark.parametrize("seed", range(NETWORKS))
def test_no_node_claims_more_than_enumeration_finds(seed, monkeypatch):
    assert audited_proof(seed, monkeypatch)[0] == []


@pytest.mark.parametrize("seed", range(NETWORKS // 2))
def test_nor_does_a_node_over_several_steps(seed, monkeypatch):
    groups = [[0], [1], [2]] if seed % 3 else [[0, 2, 3], [1, 4]]
    assert audited_proof(seed, monkeypatch, groups)[0] == []


def bolder_bound(certify):
    def bold(*arguments):
        proof = certify(*arguments)
        return proof and proof._replace(bound=proof.bound * (1 + 1e-4))

    return bold


def bolder_ceilings(narrow):
    return lambda *arguments: narrow(*arguments[:-2], arguments[-2] / 2, arguments[-1])


def bolder_floors(raise_floors):
    def bold(model, box, *arguments):
        raise_floors(model, box, *arguments)
        box.floor[~model.source] *= 1.001

    return bold


def bolder_flows(least_flows):
    def bold(*arguments):
        flows = least_flows(*arguments)
        flows["least"] += 0.01 * abs(flows["least"])
        return flows

    return bold


def bolder_reduced_costs(certify):
    def bold(*arguments):
        proof = certify(*arguments)
        return proof and proof._replace(reduced_cost=proof.reduced_cost * 1.5)

    return bold


def no_voltage_rise(highest_voltages):
    def bold(piece, chains, budget):
        return highest_voltages(piece, chains, budget).clip(max=abs(piece.grid.source_v).max() ** 2)

    return bold


def bolder_draws(folded):
    def bold(tree):
        result = folded(tree)
        result["c0"] += 0.01 * (result["c0"] - tree["c0"])
        return result

    return bold


def bolder_most(most_drawn):
    return lambda *arguments: most_drawn(*arguments) / 10


def one_more_pruned(propagate):
    def bold(model, allowed):
        allowed[1] = False
        return propagate(model, allowed)

    return bold


def repeats_despite_loads(repeated_states):
    def bold(piece, chains):
        demand = piece.problem.demand
        unloaded = replace(piece.problem, demand=demand._replace(power=0 * demand.power))
        return repeated_states(replace(piece, problem=unloaded), chains)

    return bold


def bolder_voltage_needs(prune_too_low):
    def bold(model, box, flows):
        return prune_too_low(model, box._replace(ceiling=box.ceiling * 0.995), flows)

    return bold


@pytest.mark.parametrize(
    ("module", "name", "bolder"),
    [
        (bounding, "certify", bolder_bound),
        (bounding, "certify", bolder_reduced_costs),
        (bounding, "highest_voltages", no_voltage_rise),
        (model, "folded", bolder_draws),
        (model, "most_drawn", bolder_most),
        (bounding, "propagate", one_more_pruned),
        (tree, "repeated_states", repeats_despite_loads),
        (bounding, "prune_too_low", bolder_voltage_needs),
        (bounding, "lower_ceilings", bolder_ceilings),
        (bounding, "raise_floors", bolder_floors),
        (bounding, "least_flows", bolder_flows),
    ],
)
def test_the_audit_catches_a_claim_that_is_slightly_too_bold(module, name, bolder, monkeypatch):
    monkeypatch.setattr(module, name, bolder(getattr(module, name)))
    assert any(set(audited_proof(seed, monkeypatch)[0]) - {"no proof"} for seed in range(40))


def gap_of_one_step(narrow_step):
    """As if a step could spend only its own share of the gap."""

    def bold(bounder, step, *arguments):
        narrow_step(bounder, step, *arguments[:-1], arguments[-1] * bounder.share[step])

    return bold


@pytest.mark.parametrize(
    ("owner", "name", "bolder"),
    [
        (bounding, "shared", bolder_bound),
        (bounding, "shared", bolder_reduced_costs),
        (bounding.Bounder, "_narrow_step", gap_of_one_step),
    ],
)
def test_the_audit_catches_a_shared_claim_that_is_too_bold(owner, name, bolder, monkeypatch):
    monkeypatch.setattr(owner, name, bolder(getattr(owner, name)))
    audits = (audited_proof(seed, monkeypatch, [[0], [1], [2]])[0] for seed in range(12, 40))
    assert any(set(faults) - {"no proof"} for faults in audits)


@pytest.mark.parametrize("noise", [1e-3, 1.0, np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_wrong_multipliers_cost_only_time(noise, monkeypatch):
    random, tuned = np.random.default_rng(0), tuner.Tuner._for_certificates

    def spoiled(self, multipliers):
        [given] = tuned(self, multipliers)
        name = random.choice([field for field in given._fields if field != "limiting_section"])
        values = getattr(given, name).copy()
        values.flat[random.integers(values.size)] += noise * random.normal()
        return [given._replace(**{name: values})]

    monkeypatch.setattr(tuner.Tuner, "_for_certificates", spoiled)
    for seed in range(3):
        assert audited_proof(seed, monkeypatch)[0] == []


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("das70", 301.645),
        ("zhang118", 869.730),
        ("mantovani136", 280.193),
        ("kraftringen533_hi", 431.670),
    ],
)
def test_the_published_optima_are_proven(name, optimum):
    best = op.reconfigure(op.read_network(name), method="exact")
    assert best.proven_optimal
    assert best.loss_kw == pytest.approx(optimum, abs=1e-3)
    assert 0 < best.gap < 1e-6
    assert best.lower_bound_kw == pytest.approx(best.loss_kw * (1 - best.gap), rel=1e-12)
    history = best.bound_history
    assert history.nodes.is_monotonic_increasing
    assert history.lower_bound_kw.is_monotonic_increasing
    assert history.iloc[-1, 1:].tolist() == pytest.approx([best.lower_bound_kw, best.loss_kw])


def test_a_start_takes_the_place_of_the_search(monkeypatch):
    net = op.read_network("zhang118")
    monkeypatch.setattr(exact, "search", None)
    best = op.reconfigure(net, method="exact", start=net.open_branches)
    assert (best.proven_optimal, round(best.loss_kw, 3)) == (True, 869.730)
    with pytest.raises(op.InputError, match="radial.*if branch 1 changed"):
        op.reconfigure(net, method="exact", start=[1, *net.open_branches], locked=[1])
    with pytest.raises(op.InputError, match='start is for method="exact"'):
        op.reconfigure(net, start=net.open_branches)


def test_only_the_exact_method_has_a_bound(feeder):
    best = op.reconfigure(feeder, method="exact")
    assert (best.lower_bound_kw, best.gap, best.bound_history) == (best.loss_kw, 0, None)
    for method in ("search", "paper"):
        best = op.reconfigure(feeder, method=method)
        assert np.isnan([best.lower_bound_kw, best.gap]).all()


def test_out_of_effort_is_best_found_with_a_gap(monkeypatch):
    monkeypatch.setattr("openpoint.optimize.proof.prove._WORK", 1)
    with pytest.warns(UserWarning, match="not proven optimal, since the proof used up its effort"):
        best = op.reconfigure(op.read_network("zhang118"), method="exact")
    assert not best.proven_optimal
    assert 0.9 * 869.73 < best.lower_bound_kw < 0.999 * 869.73
    assert "a gap of" in repr(best)


def test_limits_that_nothing_keeps_are_never_called_proven():
    with pytest.warns(UserWarning, match="no configuration was found that keeps the limits"):
        best = op.reconfigure(op.read_network("das70"), method="exact", v_min_pu=0.99, effort=0.1)
    assert not (best.proven_optimal or best.feasible)
    assert np.isnan([best.lower_bound_kw, best.gap]).all()


@pytest.mark.parametrize("seed", range(100, 112))
def test_the_proof_breaks_ties_as_enumeration_does(seed, monkeypatch):
    net = hard_network(seed)
    buses = net.buses
    buses.loc[buses.index % 3 > 0, ["p_kw", "q_kvar"]] = 0
    net = net.replace(buses=buses)
    enumerated = op.reconfigure(net, method="exact")
    monkeypatch.setattr(exact, "_QUICK", 0)
    monkeypatch.setattr(exact, "_PER_EFFORT", 1)
    proven = op.reconfigure(net, method="exact")
    assert proven.open_branches == enumerated.open_branches
    assert proven.proven_optimal == enumerated.proven_optimal


def test_the_order_of_enumeration_can_be_restored():
    problem = Problem.of(random_network(0, 14, 4), None)
    listed = all_open_sets(problem)
    assert (in_listed_order(problem, np.random.default_rng(0).permutation(listed)) == listed).all()


@pytest.mark.usefixtures("never_enumerable")
def test_nothing_to_choose_or_nothing_to_lose_is_proven(feeder):
    for net in (feeder.scaled(load=0), feeder.constrained(locked=feeder.open_branches)):
        best = op.reconfigure(net, method="exact")
        assert (best.proven_optimal, best.to_open) == (True, [])
        assert best.gap == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("table", "rows", "change", "reason"),
    [
        ("branches", 5, {"x_ohm": -0.01}, "branch 5 has a negative reactance"),
        ("buses", 5, {"shunt_kw": 1.0}, "bus 5 has a shunt_kw"),
        ("branches", 5, {"r_ohm": 0.0, "b_us": 1.0}, "branch 5 has reactance but no resistance"),
        ("branches", [*range(1, 47), 118], {"switchable": False, "closed": True}, "closes a loop"),
    ],
)
def test_where_the_bound_does_not_apply_the_refusal_says_why(table, rows, change, reason):
    net = op.read_network("zhang118")
    changed = getattr(net, table)
    for column, value in change.items():
        changed.loc[rows, column] = value
    with pytest.raises(op.InputError, match=f"radial configurations.*{reason}"):
        op.reconfigure(net.replace(**{table: changed}), method="exact")


@pytest.mark.parametrize(("seed", "step"), [(0, "1h"), (1, "15min"), (2, "3h")])
def test_the_steps_bounds_are_the_steps_optima(seed, step, monkeypatch):
    net, shapes = random_network(seed, 12, 4, 1 + seed % 2), random_day(seed, 3).table
    times = pd.date_range("2024-01-01", periods=3, freq=step)
    day = op.Profiles(
        {"time": times, **{name: shapes[name].to_numpy() for name in ("a", "b", "sun")}}
    )
    optima = op.reconfigure_each_step(net, day, "exact").flow.loss_kw.to_numpy()
    assert 1000 * exact.step_bounds(Problem.of(net, day), 1, 0) == pytest.approx(optima)

    monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)
    bounds = 1000 * exact.step_bounds(Problem.of(net, day), 1, 0)
    assert (bounds <= optima).all()
    assert bounds == pytest.approx(optima, rel=1e-6)
    plan = op.reconfigure_each_step(net, day, "exact")
    assert plan.proven_optimal
    assert plan.lower_bound_kwh == pytest.approx(bounds @ day.duration_h, rel=1e-6)
    assert plan.flow.loss_kw.to_numpy() == pytest.approx(optima, rel=1e-6)


def test_a_day_is_proven_as_enumeration_proves_it(reference, monkeypatch):
    net, day = reference[0], reference[1].select(slice(None, None, 4))
    enumerated = op.reconfigure(net, day, "exact")
    monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)
    bounded = op.reconfigure(net, day, "exact")
    assert (bounded.proven_optimal, bounded.open_branches) == (True, enumerated.open_branches)
    assert bounded.bound_history is not None


def test_a_plan_from_a_start_that_may_not_switch_is_the_only_one():
    net, day = op.read_network("das70").with_profiles("a"), random_day(0, 3)
    plan = op.plan_switching(net, day, 0, start=net.open_branches, bound=True, method="pool")
    assert (plan.proven_optimal, plan.open_branches[0]) == (True, net.open_branches)
    assert plan.lower_bound_kwh == pytest.approx(plan.loss_kwh)


def test_a_priced_plan_that_may_not_switch_is_bounded_by_the_least_held_loss():
    net, day = random_network(3, 12, 4), random_day(3, 6)
    plan = op.plan_switching(net, day, 0, switching_cost=1.0, bound=True, method="pool")
    least_kwh = min(op.load_flow(net, day, opened).loss_kwh for opened in radial_sets(net))
    assert plan.lower_bound_kwh == pytest.approx(least_kwh, rel=2e-6)


def test_a_plan_that_may_not_switch_says_if_nothing_keeps_the_limits():
    net, day = op.read_network("das70").with_profiles("a"), random_day(0, 2)
    with pytest.warns(UserWarning, match="If there is one, it loses at least"):
        plan = op.plan_switching(net, day, 0, bound=True, v_min_pu=0.9999, effort=0.1)
    assert not (plan.feasible or plan.proven_optimal)


@pytest.mark.filterwarnings("error")
def test_steps_whose_mean_is_no_load_are_proven():
    day = op.Profiles({"time": ["2024-01-01 00:00", "2024-01-01 01:00"], "a": [0.5, -0.5]})
    best = op.reconfigure(op.read_network("das70").with_profiles("a"), day, "exact")
    assert best.proven_optimal


def test_steps_that_run_out_of_effort_share_one_warning(monkeypatch):
    monkeypatch.setattr("openpoint.optimize.proof.prove._WORK", 1)
    net = op.read_network("das70").with_profiles("a")
    with pytest.warns(UserWarning, match="at step 1, 2") as caught:
        plan = op.reconfigure_each_step(net, random_day(0, 2), "exact")
    assert len(caught) == 1
    assert not plan.proven_optimal
    assert 1e-4 < plan.gap < 0.1


def long_lines(length, steps):
    """Four lines from one source, with three ties between their far ends."""
    fed, random = np.arange(1, 4 * length + 1), np.random.default_rng(0)
    far = length * np.arange(1, 5)
    buses = pd.DataFrame({"bus": np.r_[0, fed], "source_v_pu": [1] + [None] * len(fed)})
    buses = buses.assign(base_kv=11, p_kw=random.uniform(0, 4000 / length, len(buses)), q_kvar=0)
    starts = np.r_[np.where(fed % length == 1, 0, fed - 1), far[:-1]]
    branches = pd.DataFrame({"from_bus": starts, "to_bus": np.r_[fed, far[1:]]})
    branches = branches.assign(r_ohm=3 / length, x_ohm=0, closed=branches.index < len(fed))
    net = op.Network(buses, branches.rename_axis("branch"))
    kinds = dict(zip(fed, np.where(fed % 3, "a", "b"), strict=True))
    return net.with_profiles(kinds), random_day(0, steps)


@pytest.mark.parametrize(("length", "most_models"), [(1000, 0), (200, 12)])
def test_effort_bounds_the_set_up(length, most_models, monkeypatch):
    built, model_of = [], bounding.model_of
    monkeypatch.setattr(bounding, "model_of", lambda *given: built.append(1) or model_of(*given))
    net, day = long_lines(length, 24)
    with pytest.warns(UserWarning, match="used up its effort"):
        best = op.reconfigure(net, day, "exact", effort=0.01)
    assert len(built) <= most_models and not best.proven_optimal
    assert (best.lower_bound_kw > 0.9 * best.loss_kw) == bool(most_models)


def test_a_tree_that_can_afford_no_model_proves_nothing(feeder, never_enumerable, monkeypatch):
    monkeypatch.setattr("openpoint.optimize.proof.prove.set_up_work", lambda chains: 10**12)
    with pytest.warns(UserWarning, match="0 of the 3 rows are proven"):
        op.alternatives(op.read_network("das70"), count=3)


def test_pausing_to_hear_ctrl_c_changes_no_bound(monkeypatch):
    net, calls, ascend = op.read_network("das70"), [], tuner.ascend
    monkeypatch.setattr(tuner, "ascend", lambda *given: calls.append(1) or ascend(*given))
    unbroken, usual_calls = op.reconfigure(net, method="exact").bound_history, len(calls)
    monkeypatch.setattr(tuner, "_WORK_UNHEARD", 0)
    assert op.reconfigure(net, method="exact").bound_history.equals(unbroken)
    assert len(calls) > 3 * usual_calls
