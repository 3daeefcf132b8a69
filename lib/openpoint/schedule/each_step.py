"""Section III of the paper: reconfigure in every step, whatever switching that takes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.evidence import rival_loss_kw
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import by_configuration, load_flow, masks_by_step
from openpoint.flow.solve import solve
from openpoint.flow.topology import require_supply
from openpoint.model.arguments import check_effort, limits_from_network
from openpoint.model.errors import listing, warn
from openpoint.model.exit_check import confirm_bound, confirm_no_worse
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.optimize.paper import check_size
from openpoint.optimize.problem import Problem
from openpoint.optimize.reconfigure import choose
from openpoint.schedule.plan import Plan, make_plan


@limits_from_network
def reconfigure_each_step(
    net: Network, profiles: Profiles, method: str = "paper", *, effort: float = 1.0, seed: int = 0
) -> Plan:
    """Reconfigure each step on its own, as Section III of the paper does.

    Args:
        net: The network.
        profiles: The steps to study.
        method: How each step is reconfigured: "paper", "search" or "exact", as in `reconfigure`.
        effort: The work that may be spent, as a multiple of the default. With "exact", each step
            has all of it.
        seed: The seed of the random numbers. The same seed gives the same answer.

    Returns:
        The plan. With "exact" it has `lower_bound_kwh` and `gap`.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    >>> op.reconfigure_each_step(net, day).loss_kwh < op.load_flow(net, day).loss_kwh
    True
    """
    problem = Problem.over(net, profiles)
    if method == "paper":
        check_size(problem)
        check_effort(effort)
        effort = max(effort / len(profiles), 0.01)  # it only repairs limits, so the steps share it
    answers = [
        choose(problem.during([t]), method, effort, seed)[0]
        for t in tracked(range(len(profiles)), "Each step")
    ]
    closed, proven = np.array([a.closed for a in answers]), np.array([a.proven for a in answers])
    if method == "exact" and not proven.all():
        warn(
            f"the answer is the best found, and not proven optimal, at step "
            f"{listing(profiles.time[~proven], most=5)}: the proof used up its effort, or found no "
            "configuration that keeps the limits"
        )
    if (fallbacks := np.array([answer.is_fallback for answer in answers])).any():
        warn(
            "the paper's algorithm ends on a worse configuration than the base case at step "
            f"{listing(profiles.time[fallbacks], most=5)}, so the base case is kept there"
        )
    plan = make_plan(net, profiles, closed, proven=bool(proven.all()))
    loss_kw, feasible = plan.flow.loss_kw.to_numpy(), plan.flow.within_limits.to_numpy()
    confirm_no_worse(loss_kw, feasible, rival_loss_kw(net, profiles, net.closed), "the base case")
    if not plan.feasible:
        return plan
    confirm_bound(np.array([answer.bound for answer in answers]) * BASE_KVA, loss_kw)
    bounds_kw = [answer.bound_kw(kw) for answer, kw in zip(answers, loss_kw, strict=True)]
    shortfall_kwh = float((loss_kw - bounds_kw) @ profiles.duration_h)
    return replace(plan, lower_bound_kwh=plan.loss_kwh - shortfall_kwh)


@limits_from_network
def held_losses(net: Network, profiles: Profiles, plan: Any) -> pd.Series:
    """For each step, the energy lost if its configuration were held through all steps.

    Args:
        net: The network.
        profiles: The steps to study.
        plan: A plan, or the open branches of each step.

    Returns:
        By step, the loss in kWh. It is infinite for a configuration that breaks a limit, or has no
        operating point, in any step. To see those losses too, give `net.without_limits()`.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
    """
    problem = Problem.over(net, profiles)
    grid, closed = grid_of(net), masks_by_step(net, profiles, plan)
    held = np.empty(len(profiles))
    for state, steps in tracked(by_configuration(closed), "Holding"):
        require_supply(net, grid, state)
        solution = solve(grid, problem.demand, state)
        kwh = solution.loss[0] @ problem.hours * BASE_KVA
        held[steps] = np.inf if solution.violation.any() else kwh
    return pd.Series(held, index=profiles.time, name="loss_kwh")


@limits_from_network
def generation_sweep(
    net: Network, profiles: Profiles, factors: Iterable[float], method: str = "paper"
) -> pd.DataFrame:
    """Study the horizon again for each size of the generators' output.

    Args:
        net: The network.
        profiles: The steps to study.
        factors: The factors on every generator's output.
        method: How each step is reconfigured: "paper", "search" or "exact", as in `reconfigure`.

    Returns:
        A row for each factor, with the energy generated, lost and bought in kWh. Columns that begin
        with `shipped` are for the base case, and those with `reconfigured` for reconfiguring each
        step. If the network states limits, `shipped_feasible` and `reconfigured_feasible` say
        whether they hold. `open_branches`, `feasible` and `proven_optimal` are those of the plan.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.
    """
    has_limits = Problem.over(net, profiles).has_limits
    warn_if_approximated(net)
    rows = {}
    for factor in tracked(list(factors), "Each factor"):
        scaled = net.scaled(generation=factor)
        base_case = load_flow(scaled, profiles)
        plan = reconfigure_each_step(scaled, profiles, method)
        rows[factor] = {
            "generation_kwh": base_case.generation_kw.sum(axis=1) @ profiles.duration_h,
            "shipped_loss_kwh": base_case.loss_kwh,
            "reconfigured_loss_kwh": plan.loss_kwh,
            "shipped_source_kwh": base_case.source_kw @ profiles.duration_h,
            "reconfigured_source_kwh": plan.flow.source_kw @ profiles.duration_h,
            "switchings": plan.switchings,
        }
        if has_limits:
            rows[factor]["shipped_feasible"] = base_case.feasible
            rows[factor]["reconfigured_feasible"] = plan.feasible
        for name in ("open_branches", "feasible", "proven_optimal"):
            rows[factor][name] = getattr(plan, name)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("factor")
