"""The public call that chooses one configuration, and its result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.evidence import confirm_flow, rival_loss_kw
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_choice, check_effort, check_number
from openpoint.model.configurations import Configuration
from openpoint.model.errors import ConvergenceError, InputError, UnsuppliedError, listing, warn
from openpoint.model.exit_check import confirm_bound, confirm_no_worse, require
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.answer import Answer, shortfall
from openpoint.optimize.budget import fewest_switchings, search_within
from openpoint.optimize.paper import VARIANTS, paper
from openpoint.optimize.problem import Problem
from openpoint.optimize.search.chains import search

METHODS = ("search", "paper", "exact")


@dataclass(frozen=True, repr=False, eq=False)
class Reconfiguration(Immutable):
    """One configuration for all steps, with the full AC load flow that scores it.

    Attributes:
        method: The method that found it.
        open_branches: Every branch that is open, in table order.
        to_open: The switches to open, from the base case.
        to_close: The switches to close.
        loss_kw: The loss; with profiles, its mean over time.
        loss_kwh: The energy lost over all steps; without profiles, in one hour.
        initial_loss_kw: The loss in the base case; NaN if that state has no load flow.
        proven_optimal: True only if every configuration was accounted for and this is feasible.
        feasible: Whether every limit holds. If not, this is the least violating one found.
        violations: Each broken limit, in words.
        flow: The load flow.
        trace: The moves of the paper's algorithm; None for the other methods.
        lower_bound_kw: No configuration that keeps the limits has a lower `loss_kw`. NaN unless
            the method is "exact" and the answer is feasible.
        gap: 1 - lower_bound_kw / loss_kw. Under one in a million, the answer is proven optimal.
        bound_history: `nodes`, `lower_bound_kw` and `loss_kw` as the proof went; None without one.
    """

    method: str
    open_branches: list[Label]
    to_open: list[Label]
    to_close: list[Label]
    loss_kw: float
    loss_kwh: float
    initial_loss_kw: float
    proven_optimal: bool
    feasible: bool
    violations: list[str]
    flow: LoadFlow
    trace: pd.DataFrame | None
    lower_bound_kw: float = np.nan
    gap: float = np.nan
    bound_history: pd.DataFrame | None = None

    def _summary(self) -> dict[str, str]:
        bound = f"{self.lower_bound_kw:,.3f} kW, a gap of {100 * self.gap:.3g} %"
        return {
            "method": f"{self.method} ({'optimal' if self.proven_optimal else 'best found'})",
            "loss": f"{self.loss_kw:,.3f} kW, from {self.initial_loss_kw:,.3f} kW in the base case",
            **({} if self.proven_optimal or np.isnan(self.gap) else {"lower bound": bound}),
            "close": listing(self.to_close, most=30) or "nothing",
            "open": listing(self.to_open, most=30) or "nothing",
            "limits": "kept" if self.feasible else f"BROKEN: {listing(self.violations, most=3)}",
        }


def _radial(problem: Problem, open_branches: Configuration) -> np.ndarray:
    """The mask of a configuration that the problem allows."""
    net = problem.net
    given = net.closed_mask(open_branches)
    closed = spanning_tree(problem.grid, given)
    if wrong := net.labels_of(closed[net.lead] != given):
        raise InputError(
            "start must list the open branches of a radial configuration that supplies every bus "
            f"and keeps the locks. It would be one if branch {listing(wrong)} changed state"
        )
    return closed


def choose(
    problem: Problem,
    method: str,
    effort: float,
    seed: int,
    variant: str = "I",
    passes: int = 2,
    start: Configuration | None = None,
    budget: int | None = None,
) -> tuple[Answer, pd.DataFrame | None]:
    """Run one method. Returns its answer, and the trace if the method keeps one."""
    check_choice("method", method, METHODS)
    check_choice("variant", variant, VARIANTS)
    check_effort(effort, seed)
    check_number("passes", passes, 0, 100, whole=True)
    if start is not None and method != "exact":
        raise InputError(f'start is for method="exact", and method="{method}" cannot use it')
    if budget is not None and method == "paper":
        raise InputError('max_switchings is for method="search" or "exact", and not for "paper"')
    if method == "paper":
        closed, trace, keeps_base_case = paper(problem, variant, passes, effort, seed)
        return Answer(closed, is_fallback=keeps_base_case), trace
    if method == "exact":
        from openpoint.optimize.exact import exact, exact_within  # only this loads the proof

        in_hand = None if start is None else _radial(problem, start)
        if budget is not None:
            return exact_within(problem, budget, effort, seed, in_hand), None
        return exact(problem, effort, seed, in_hand), None
    closed = search(problem, effort, seed)
    if budget is not None:
        closed = search_within(problem, budget, closed[None], effort)
    return Answer(closed), None


def _switchings(net: Network, closed: np.ndarray) -> int:
    """From the base case. A double circuit is one switch."""
    return len(set(net.lead[closed != net.closed]))


def _budget(problem: Problem, base_case: Network, max_switchings: int) -> int:
    """What is left once the branches that were given as out of service are open."""
    check_number("max_switchings", max_switchings, 0, whole=True)
    outages = _switchings(base_case, problem.net.closed)
    if max_switchings < (least := outages + fewest_switchings(problem)):
        raise InputError(f"max_switchings must be at least {least}, to make the base case radial")
    return int(max_switchings) - outages


def _history_table(history: np.ndarray) -> pd.DataFrame:
    nodes, bound, loss = history.T
    columns = {"lower_bound_kw": np.fmin(bound, loss) * BASE_KVA, "loss_kw": loss * BASE_KVA}
    return pd.DataFrame({"nodes": nodes.astype(int), **columns})


def _confirm(
    flow: LoadFlow, answer: Answer, hours: np.ndarray, start: Configuration | None
) -> None:
    """The check at the exit."""
    net, loss_kw = flow.network, flow.loss_kwh / hours.sum()
    confirm_flow(flow)
    if flow.feasible:
        earlier_bounds = np.zeros(0) if answer.history is None else answer.history[:, 1]
        confirm_bound(np.append(earlier_bounds, answer.bound) * BASE_KVA, loss_kw)
    rivals = {"the base case": net.closed}
    if start is not None:
        rivals["the start"] = net.closed_mask(start)
    for name, closed in rivals.items():
        rival_kwh = rival_loss_kw(net, flow.profiles, closed) @ hours
        confirm_no_worse(flow.loss_kwh, flow.feasible, rival_kwh, name)


def reconfigure(
    net: Network,
    profiles: Profiles | None = None,
    method: str = "search",
    *,
    locked: Iterable[Label] | None = None,
    out_of_service: Iterable[Label] | None = None,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_a: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
    variant: str = "I",
    passes: int = 2,
    start: Configuration | None = None,
    max_switchings: int | None = None,
) -> Reconfiguration:
    """Find the radial configuration with the least loss that is feasible in every step.

    If "exact" cannot finish its proof, it warns, and gives the best found with its `gap`.

    Args:
        net: The network.
        profiles: The steps through which the one configuration is held. Without them, there is one
            step at nominal power.
        method: "search" gives the best found, "exact" proves the optimum, and "paper" is the
            algorithm of the paper's Section II.
        locked: Branches that keep the state of the base case.
        out_of_service: Branches that stay open.
        v_min_pu: The lowest voltage allowed at any bus, in per unit, beside the network's own
            limits.
        v_max_pu: The highest voltage allowed, likewise.
        max_a: The largest current allowed in any branch, in amperes, likewise.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answer.
        threads: How many threads to use; by default, one for each core. It changes no answer.
        variant: For "paper": step 2 takes the chords by falling ("I") or rising ("II") current.
        passes: For "paper": how often step 2 is run.
        start: For "exact": a configuration in hand. Without it, a search finds one.
        max_switchings: For "search" and "exact": the most switches to open or close, from the base
            case. Moving an open point takes two. "Optimal" then means within this budget.

    Returns:
        The configuration, with its loss in kW, its load flow, and whether it is proven optimal.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If no configuration that was tried has an operating point.

    >>> best = op.reconfigure(op.read_network("baranwu33"))
    >>> best.to_close, best.to_open, round(best.loss_kw, 3)
    ([33, 34, 35, 36], [7, 9, 14, 32], 139.551)
    """
    check_inputs(net, profiles)
    base_case = net
    start = list(start) if isinstance(start, Iterator) else start  # it is read twice
    net = net.constrained(
        locked=locked,
        out_of_service=out_of_service,
        v_min_pu=v_min_pu,
        v_max_pu=v_max_pu,
        max_a=max_a,
    )
    problem = Problem.of(net, profiles, threads)
    budget = None if max_switchings is None else _budget(problem, base_case, max_switchings)
    answer, trace = choose(problem, method, effort, seed, variant, passes, start, budget)
    closed = answer.closed[net.lead]
    if budget is not None:
        require(_switchings(net, closed) <= budget, "it has more switchings than the budget")
        if _switchings(net, net.closed_mask(start)) > budget:
            start = None  # out of reach, and so no rival
    flow = load_flow(net, profiles, net.labels_of(~closed))
    _confirm(flow, answer, problem.hours, start)
    hours = float(problem.hours.sum())
    loss_kw = flow.loss_kwh / hours
    if answer.is_fallback:
        warn(
            "the paper's algorithm ends on a worse configuration than the base case, so the base "
            "case is kept. The trace has the algorithm's own result, before step 3"
        )
    if method == "exact" and not answer.proven:
        warn(shortfall(answer, loss_kw, flow.feasible))
    bound_kw = answer.bound_kw(loss_kw) if flow.feasible else np.nan
    try:
        initial_loss_kw = load_flow(base_case, profiles).loss_kwh / hours
    except (ConvergenceError, InputError, UnsuppliedError):
        initial_loss_kw = np.nan
    return Reconfiguration(
        method=method,
        open_branches=flow.open_branches,
        to_open=net.labels_of(base_case.closed & ~closed),
        to_close=net.labels_of(~base_case.closed & closed),
        loss_kw=loss_kw,
        loss_kwh=flow.loss_kwh,
        initial_loss_kw=initial_loss_kw,
        proven_optimal=answer.proven and flow.feasible,
        feasible=flow.feasible,
        violations=FrozenList(flow.violations),
        flow=flow,
        trace=trace,
        lower_bound_kw=bound_kw,
        gap=(loss_kw - bound_kw) / (loss_kw or 1.0),
        bound_history=None if answer.history is None else _history_table(answer.history),
    )
