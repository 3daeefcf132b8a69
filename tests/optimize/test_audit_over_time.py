"""One configuration for many steps, and the runners-up, against the brute force.

PROOF_NETWORKS=3000 pytest tests/optimize/test_audit_over_time.py audits that many random networks.
"""

import os
import re
import warnings
from contextlib import contextmanager

import pytest
from hard_days import hard_day
from hard_networks import BEYOND_THE_PROOF, hard_network
from support import search_briefly

import openpoint as op
from openpoint.optimize import exact
from openpoint.optimize.proof import bounding, groups, tree

QUICK_SHARE = 20
SEEDS = range(int(os.environ.get("PROOF_NETWORKS", QUICK_SHARE)))
PATHS = ["as it is", "bounds and lists", "bounds alone", "grouped steps"]

pytestmark = pytest.mark.xdist_group("hard days")  # so that each is solved once


@contextmanager
def taking(path, case):
    """Make a small network go the way of a large one. That way may refuse some networks."""
    with pytest.MonkeyPatch.context() as patch:
        if path != "as it is":
            search_briefly(patch)
            patch.setattr(exact, "most_enumerable", lambda problem: 0)
            patch.setattr(tree, "_LISTED", 0 if path == "bounds alone" else 15)
            patch.setattr(tree, "descend", lambda _, closed, *__: closed)
        if path == "grouped steps":
            patch.setattr(groups, "_MOST_GROUPS", 2)
        try:
            yield
        except op.InputError as refusal:
            may_refuse = path != "as it is" and case.hazards & BEYOND_THE_PROOF
            if not (may_refuse and "nor can the loss be bounded" in str(refusal)):
                raise


def same_loss(loss_kw):
    return pytest.approx(loss_kw, rel=1e-8, abs=1e-9)


def must_be_found(case):
    """The losses of the feasible configurations that the engine has no excuse to miss."""
    return {key: kw for key, kw in case.loss_kw.items() if key not in case.near_collapse}


def audit_the_best(case, path):
    if not (rivals := must_be_found(case)):
        return
    optimum_kw = min(rivals.values())
    runner_up = sorted([*rivals][:2][-1])  # the start from which a bold bound misses the optimum
    with taking(path, case), pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "_polished", lambda _, closed, *__: closed)
        best = op.reconfigure(case.net, case.profiles, "exact", start=runner_up, threads=1)
        assert best.loss_kw == same_loss(case.loss_kw[frozenset(best.open_branches)])
        assert best.proven_optimal, "no proof"
        assert best.loss_kw <= optimum_kw * (1 + 1e-6) + 1e-9, "a false proof"
        bounds_kw = [] if best.bound_history is None else best.bound_history.lower_bound_kw
        highest_kw = max([best.lower_bound_kw, *bounds_kw])
        assert highest_kw <= optimum_kw * (1 + 1e-8) + 1e-9, "a bound above the optimum"


def audit_the_top_five(case, net, profiles, losses_kw, rivals, path):
    with taking(path, case), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = op.alternatives(net, profiles, count=5, threads=1)
        listed = list(map(frozenset, table.open_branches))
        assert len(set(listed)) == len(listed)
        assert table.loss_kw.tolist() == same_loss([losses_kw[each] for each in listed])
        assert table.loss_kw.tolist() == same_loss(sorted(table.loss_kw))

        missing_kw = min((kw for key, kw in rivals.items() if key not in listed), default=1e300)
        assert (table.loss_kw[table.proven] <= missing_kw * (1 + 1e-6) + 1e-9).all()
        # Where too few keep the limits, the search ends at ten times the loss in hand, and says so.
        said = re.search(r"loses at least ([\d,.e+-]+) kW", str([w.message for w in caught]))
        if said:
            assert path != "as it is"
            assert float(said[1].replace(",", "")) <= missing_kw * (1 + 1e-5)
        else:
            assert table.proven.all()
            assert len(table) == 5 or missing_kw == 1e300


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", SEEDS)
def test_one_configuration_is_proven_for_all_steps(seed, path):
    audit_the_best(hard_day(seed), path)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_top_five_for_all_steps(seed, path):
    day = hard_day(seed)
    audit_the_top_five(day, day.net, day.profiles, day.loss_kw, must_be_found(day), path)


@pytest.mark.parametrize("path", PATHS[:3])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_top_five_for_one_step(seed, path):
    case = hard_network(seed)
    feasible = [each for each in case.configurations if each.feasible]
    losses_kw = {each.open_branches: each.loss_kw for each in feasible}
    rivals = {each.open_branches: each.loss_kw for each in feasible if not each.near_collapse}
    audit_the_top_five(case, case.net, None, losses_kw, rivals, path)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_plan_that_may_not_switch_is_proven(seed):
    case = hard_day(seed)
    if rivals := must_be_found(case):
        with taking("bounds and lists", case):
            plan = op.plan_switching(case.net, case.profiles, 0, bound=True, method="pool")
            optimum_kwh = min(rivals.values()) * case.profiles.duration_h.sum()
            assert (plan.proven_optimal, plan.switchings) == (True, 0)
            assert plan.loss_kwh == pytest.approx(optimum_kwh, rel=1e-6)
            assert plan.lower_bound_kwh == pytest.approx(optimum_kwh, rel=1e-6)


def test_the_quick_share_has_generation_and_a_limit_that_binds_in_one_step():
    days = [hard_day(seed) for seed in range(QUICK_SHARE)]
    provable = [day for day in days if day.loss_kw and not day.hazards & BEYOND_THE_PROOF]
    assert sum(day.steps_that_bind == 1 for day in provable) >= 2
    assert sum(len(day.net.generators) > 0 for day in provable) >= 5


def test_the_audit_fails_if_the_shared_bound_is_slightly_too_bold(monkeypatch):
    shared = bounding.shared

    def bold(*arguments):
        proof = shared(*arguments)
        return proof and proof._replace(bound=proof.bound * 1.001)

    def audit():
        for seed in range(QUICK_SHARE):
            audit_the_best(hard_day(seed), "bounds alone")

    monkeypatch.setattr(bounding, "shared", bold)
    # The check at the exit would stop the answer before the audit saw it.
    monkeypatch.setattr("openpoint.optimize.reconfigure.confirm_bound", lambda *_: None)
    with pytest.raises(AssertionError, match="a false proof|a bound above"):
        audit()
