"""Every public solver is called in one way, and answers in one form."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from support import random_day, random_network

import openpoint as op
from openpoint import plot

PLAIN = random_network(3, 7, 2)
NET = PLAIN.replace(branches=PLAIN.branches.assign(failures_per_year=1, repair_h=4, switching_h=1))
DAY = random_day(3, 3)


def curve(net, **options):
    return op.Planner(net, DAY, **options).curve()


# Each solver, with what it needs beside the network, and its arguments that take a configuration.
OPTIMISERS = {
    op.reconfigure: ({"profiles": DAY, "method": "exact"}, ["start"]),
    op.alternatives: ({"profiles": DAY}, []),
    op.plan_switching: ({"profiles": DAY, "max_switchings": 2}, ["start"]),
    curve: ({}, ["start"]),
    op.reconfigure_each_step: ({"profiles": DAY, "method": "exact"}, []),
    op.generation_sweep: ({"profiles": DAY, "factors": [1]}, []),
    op.shift_demand: ({"profiles": DAY, "buses": [4], "reduction": 0.2}, ["plan"]),
    op.restore: ({"fault": 2}, ["open_branches"]),
    op.n_minus_1: ({}, ["open_branches"]),
    op.loss_against_supply: ({}, []),
}
SOLVERS = OPTIMISERS | {
    op.load_flow: ({"profiles": DAY}, ["open_branches"]),
    op.score: ({"configurations": []}, ["configurations"]),
    op.count_configurations: ({}, []),
    op.all_configurations: ({}, []),
    op.held_losses: ({"profiles": DAY, "plan": None}, ["plan"]),
    op.supply_reliability: ({}, ["open_branches"]),
    op.loss_uncertainty: ({"profiles": DAY}, ["plan"]),
    op.saving_uncertainty: ({"profiles": DAY, "plan": None, "samples": 100}, ["plan", "baseline"]),
}


def name_of(value):
    return getattr(value, "__name__", value)


def as_text(answer):
    return answer.to_csv() if isinstance(answer, pd.DataFrame | pd.Series) else repr(answer)


@pytest.fixture(scope="module")
def one_configuration():
    """As its labels, and then as each kind of result."""
    best = op.reconfigure(NET, DAY, "exact")
    assert best.to_open
    rows = op.alternatives(NET, DAY).iloc[0], op.all_configurations(NET, DAY).iloc[0]
    return list(best.open_branches), best, best.flow, *rows


def test_the_table_has_every_public_solver():
    takes_a_network = {
        call
        for name in op.__all__
        if inspect.isfunction(call := getattr(op, name))
        and "net" in inspect.signature(call).parameters
    }
    assert takes_a_network - set(SOLVERS) == {op.write_network, op.to_pandapower}
    for call, (_, listed) in SOLVERS.items():
        names = {"start", "plan", "baseline", "open_branches", "configurations"}
        assert names & set(inspect.signature(call).parameters) <= set(listed)


@pytest.mark.parametrize("call", OPTIMISERS, ids=name_of)
def test_an_answer_says_what_is_open_feasible_and_proven(call):
    answer = call(NET, **SOLVERS[call][0])
    row = answer.iloc[0] if isinstance(answer, pd.DataFrame) else answer
    assert set(np.ravel(row.open_branches)) <= set(NET.branch_labels) and len(row.open_branches)
    assert row.feasible and isinstance(row.proven_optimal, bool | np.bool_)


@pytest.mark.parametrize(
    ("call", "argument"),
    [(call, argument) for call, (_, arguments) in SOLVERS.items() for argument in arguments],
    ids=name_of,
)
def test_a_result_will_do_for_a_list_of_labels(call, argument, one_configuration):
    answers = [call(NET, **SOLVERS[call][0] | {argument: given}) for given in one_configuration]
    assert len(set(map(as_text, answers))) == 1


def test_so_it_will_in_a_sheet_and_a_drawing(one_configuration):
    labels, best, *_ = one_configuration
    plan = op.plan_switching(NET, DAY)
    assert plan.switching_sheet(best).equals(plan.switching_sheet(labels))
    figures = [plot.draw_feeder(NET, given) for given in (labels, best, None)]
    texts = [[text.get_text() for text in figure.axes[0].texts] for figure in figures]
    assert texts[0] == texts[1] != texts[2]


def test_a_plan_is_one_configuration_only_if_it_never_switches(reference):
    held = op.plan_switching(NET, DAY, max_switchings=0)
    assert op.restore(NET, 2, open_branches=held).open_before == held.open_branches[0]
    with pytest.raises(op.InputError, match=r"one configuration is needed.*open_branches\[0\]"):
        op.restore(reference[0], 2, open_branches=op.reconfigure_each_step(*reference))


@pytest.mark.parametrize("call", SOLVERS, ids=name_of)
@pytest.mark.parametrize("limit", [{"v_min_pu": 0.9}, {"locked": [2]}], ids=["v_min_pu", "locked"])
def test_a_limit_is_taken_or_else_sent_to_constrained(call, limit):
    options, (keyword,) = SOLVERS[call][0], limit
    if keyword in inspect.signature(call).parameters:
        expected = call(NET.constrained(**limit), **options)
        assert as_text(call(NET, **options, **limit)) == as_text(expected)
    else:
        with pytest.raises(op.InputError, match=rf"net\.constrained\({keyword}=") as refusal:
            call(NET, **options, **limit)
        assert isinstance(refusal.value, TypeError)


@pytest.mark.parametrize("method", ["exact", "pool"])
def test_a_planner_can_be_pickled(method):
    planner = op.Planner(NET, DAY, start=NET.open_branches, method=method)
    planner.plan(2, bound=True)
    copy = pickle.loads(pickle.dumps(planner))
    assert copy.curve(priced=True, bound=True).equals(planner.curve(priced=True, bound=True))


def test_each_row_of_a_curve_is_a_plan_with_that_loss():
    for _, row in curve(NET).iterrows():
        assert op.load_flow(NET, DAY, row).loss_kwh == pytest.approx(row.loss_kwh)


def test_a_warning_names_the_callers_own_line():
    with pytest.warns(UserWarning, match="the price is negative") as caught:
        op.plan_switching(NET, DAY.assign({"price_per_mwh": [1, -1, 1]}), switching_cost=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_ranking_is_no_plan_and_an_empty_one_is_no_mesh():
    top = op.alternatives(NET, DAY, count=len(DAY))
    for table in (top, top.iloc[:0], op.all_configurations(NET).iloc[:0]):
        with pytest.raises(op.InputError, match="one configuration is needed"):
            op.load_flow(NET, DAY, table)
        with pytest.raises(op.InputError, match="one configuration is needed"):
            op.restore(NET, 2, open_branches=table)
    backward = top.iloc[::-1]
    assert (op.score(NET, backward, DAY).loss_kw - top.loss_kw).abs().max() < 1e-6
    assert op.score(NET, {"today": NET.open_branches}).index.tolist() == ["today"]
    assert op.score(NET, op.all_configurations(NET).itertuples()).feasible.all()
