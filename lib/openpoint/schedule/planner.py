"""Switching plans under a budget of operations, or at a price for each."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_choice, check_effort, check_number, limits_from_network
from openpoint.model.configurations import Configuration
from openpoint.model.errors import InputError, warn
from openpoint.model.exit_check import confirm_bound, require
from openpoint.model.labels import Label
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.optimize.answer import Answer, none_feasible
from openpoint.optimize.exact import exact, step_bounds
from openpoint.optimize.problem import Problem
from openpoint.schedule.path_finder import PathFinder
from openpoint.schedule.plan import Plan, make_plan, starting_state
from openpoint.schedule.plan_check import PlanCheck


class Planner:
    """Answers many planning questions about one network and horizon from the same load flows.

    Where it plans over a pool of configurations, that pool grows with each question. A question
    that is asked again can therefore get a better answer. A planner can be pickled, with its pool.

    Args:
        net: The network.
        profiles: The steps to study.
        start: The configuration before the first step. Without it, the first one is free.
        method: "exact" plans over every configuration, and is proven. "pool" plans over good ones,
            and gives the best found. "auto" is exact where that fits.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answers to the same
            questions in the same order.
        threads: How many threads to use; by default, one for each core. It changes no answer.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.

    >>> planner = op.Planner(op.read_network("example"), op.read_profiles("example"))
    >>> planner.curve(max_switchings=4).loss_kwh.round(1).to_dict()
    {0: 408.8, 2: 373.4, 4: 366.3}
    """

    @limits_from_network
    def __init__(
        self,
        net: Network,
        profiles: Profiles,
        *,
        start: Configuration | None = None,
        method: str = "auto",
        effort: float = 1.0,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        check_choice("method", method, ("auto", "exact", "pool"))
        check_effort(effort, seed)
        problem = Problem.over(net, profiles, threads)
        self._net, self._profiles, self._hours = net, profiles, problem.hours
        self._start = None if start is None else starting_state(net, start)
        self._owed = 0  # switchings that no plan avoids, since the start has a loop or a dead area
        if self._start is not None:
            self._owed = int((spanning_tree(problem.grid, self._start) != self._start).sum())
        self._problem, self._effort, self._seed = problem, effort, seed
        self._finder = PathFinder(problem, profiles, self._start, method, effort, seed)

    @limits_from_network
    def plan(
        self,
        max_switchings: int | None = None,
        switching_cost: float | None = None,
        periods: Iterable[Any] | None = None,
        *,
        repeat: bool = False,
        bound: bool = False,
    ) -> Plan:
        """The plan with the least loss, or with the least cost of loss and switching.

        Args:
            max_switchings: The most switch operations that the plan may make. Moving an open point
                takes two.
            switching_cost: The cost of one operation, in the currency of the profiles'
                `price_per_mwh`. Losses are then valued at those prices, but never below zero.
            periods: A name for each step. The plan may switch only where the name changes.
            repeat: Whether to count the way back to the first step's configuration, as a day that
                comes round again needs.
            bound: Whether to give a plan that is not proven a `gap`, from a lower bound on its
                loss. With `max_switchings=0` that bound can close, and so prove the plan. With a
                `switching_cost`, the gap is still that of the loss, and not of the cost.

        Returns:
            The plan, with a configuration for each step, its loss in kWh and its switchings.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.
            ConvergenceError: If a load flow that is needed has no solution.
        """
        budget = _exchanges(max_switchings, self._owed)
        prices, price = None, None
        if switching_cost is not None:
            check_number("switching_cost", switching_cost, 0)
            prices = self._finder.prices(priced=True), float(switching_cost)
            price = 2.0 * switching_cost
        firsts = None if periods is None else self._first_steps(periods)
        closed = self._finder.plan(budget, price, firsts, repeat)
        proven = self._finder.candidates.is_complete
        is_least_loss, bound_kwh = proven and prices is None, math.nan
        if bound and not is_least_loss:
            if budget == 0 and not self._owed:
                held, is_least, bound_kwh = self._best_held(closed[0])
                if prices is None:  # or else the plan of least cost is wanted, and not this one
                    closed[:], proven = held, is_least
            else:
                bound_kwh = self._bound_kwh()
        plan = make_plan(
            self._net, self._profiles, closed, proven, self._start, prices, repeat, bound_kwh
        )
        if max_switchings is not None:
            require(plan.switchings <= max_switchings, "it has more switchings than the budget")
        self._check(priced=prices is not None).confirm_no_worse(
            plan.flow.loss_kw.to_numpy(),
            plan.feasible,
            switching_cost=plan.switchings * (switching_cost or 0),
            unbudgeted=budget is None and not price,
        )
        if is_least_loss and plan.feasible:
            plan = replace(plan, lower_bound_kwh=plan.loss_kwh)
        return plan if firsts is None else replace(plan, periods=len(firsts))

    @limits_from_network
    def curve(
        self,
        max_switchings: int | None = None,
        priced: bool = False,
        *,
        repeat: bool = False,
        bound: bool = False,
    ) -> pd.DataFrame:
        """The least loss for every budget of switch operations.

        Args:
            max_switchings: The largest budget. By default, the one beyond which nothing is gained.
            priced: Whether to ask for the least `loss_cost` instead, at the profiles' prices.
            repeat: Whether to count the way back to the first step's configuration, as a day that
                comes round again needs.
            bound: Whether to add each row's `gap`, as in `Plan`.

        Returns:
            A table indexed by `max_switchings`, with `loss_kwh`, `switchings`, `feasible`,
            `proven_optimal`, and the `open_branches` of each step.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.
            ConvergenceError: If a load flow that is needed has no solution.
        """
        warn_if_approximated(self._net)
        most = _exchanges(max_switchings, self._owed)
        paths = self._finder.curve(most, priced, repeat)
        found, steps = self._finder.candidates, np.arange(len(self._hours))
        exchanges = np.array([self._finder.moves(path, repeat) for path in paths])
        kwh = found.loss[paths, steps] * self._hours * BASE_KVA
        table = pd.DataFrame(
            {
                "loss_kwh": kwh.sum(axis=1),
                "switchings": self._owed + 2 * exchanges,
                "feasible": ~found.violation[paths, steps].any(axis=1),
            },
            index=pd.Index(self._owed + 2 * np.arange(len(paths)), name="max_switchings"),
        )
        if priced:
            table.insert(0, "loss_cost", kwh @ self._finder.prices(priced))
        table["proven_optimal"] = table.feasible & found.is_complete
        self._check(priced).confirm_curve(table, found, paths)
        if bound:
            least = table.loss_kwh if found.is_complete and not priced else self._bound_kwh()
            confirm_bound(least, table.loss_kwh.where(table.feasible))
            table["gap"] = (1 - least / table.loss_kwh).clip(lower=0).where(table.feasible)
        return table.assign(open_branches=self._open_branches(paths))

    def _open_branches(self, paths: np.ndarray) -> list[list[list[Label]]]:
        """For each path, the open branches of each step."""
        distinct, places = np.unique(paths, return_inverse=True)
        masks = self._finder.candidates.masks(distinct)[:, self._net.lead]
        labels = [self._net.labels_of(~closed) for closed in masks]
        return [[labels[i] for i in path] for path in places.reshape(paths.shape)]

    def _best_held(self, closed: np.ndarray) -> tuple[np.ndarray, bool, float]:
        """Prove or better a configuration that is held throughout. Also returns a bound in kWh."""
        problem = self._problem
        # From a start, a plan that may not switch has no choice.
        answer = Answer(closed, proven=True)
        if self._start is None:
            answer = exact(problem, self._effort, self._seed, closed)
        violation, loss = problem.score(answer.closed)
        if violation:
            if not answer.proven:
                warn(none_feasible(answer.bound * BASE_KVA))
            return closed, False, math.nan
        hours = self._hours.sum()
        return answer.closed, answer.proven, answer.bound_kw(loss * BASE_KVA / hours) * hours

    def _bound_kwh(self) -> float:
        """No plan loses less than the best of every step together."""
        found = self._finder.candidates
        if found.is_complete:
            least = np.where(found.violation == 0, found.loss, np.inf).min(axis=0)
        else:
            least = self._step_bounds
        return float(least @ self._hours * BASE_KVA)

    @cached_property
    def _step_bounds(self) -> np.ndarray:
        return step_bounds(self._problem, self._effort, self._seed)

    def _check(self, priced: bool) -> PlanCheck:
        return PlanCheck(self._net, self._profiles, self._start, self._finder.prices(priced))

    def _first_steps(self, periods: Iterable[Any]) -> np.ndarray:
        names = np.array(list(periods)) if isinstance(periods, Iterable) else np.array([])
        if names.shape != self._hours.shape:
            raise InputError(f"periods needs a name for each of the {len(self._hours):,} steps")
        return np.flatnonzero(np.r_[True, names[1:] != names[:-1]])


def _exchanges(max_switchings: int | None, owed: int = 0) -> int | None:
    if max_switchings is None:
        return None
    check_number("max_switchings", max_switchings, 0, whole=True)
    if max_switchings < owed:
        raise InputError(
            f"max_switchings must be at least {owed}, to make the starting state radial"
        )
    return int(max_switchings - owed) // 2


def plan_switching(
    net: Network,
    profiles: Profiles,
    max_switchings: int | None = None,
    switching_cost: float | None = None,
    *,
    start: Configuration | None = None,
    periods: Iterable[Any] | None = None,
    repeat: bool = False,
    bound: bool = False,
    locked: Iterable[Label] | None = None,
    out_of_service: Iterable[Label] | None = None,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_a: float | None = None,
    method: str = "auto",
    effort: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
) -> Plan:
    """Plan the switching through time, within a budget of operations or at a cost for each.

    Args:
        net: The network.
        profiles: The steps to study.
        max_switchings: The most switch operations that the plan may make. Moving an open point
            takes two.
        switching_cost: The cost of one operation, in the currency of the profiles' `price_per_mwh`.
            Losses are then valued at those prices, but never below zero.
        start: The configuration before the first step. Without it, the first one is free.
        periods: A name for each step. The plan may switch only where the name changes.
        repeat: Whether to count the way back to the first step's configuration, as a day that comes
            round again needs.
        bound: Whether to give a plan that is not proven a `gap`, from a lower bound on its loss.
            With `max_switchings=0` that bound can close, and so prove the plan. With a
            `switching_cost`, the gap is still that of the loss, and not of the cost.
        locked: Branches that keep the state of the base case.
        out_of_service: Branches that stay open.
        v_min_pu: The lowest voltage allowed at any bus, in per unit, beside the network's own
            limits.
        v_max_pu: The highest voltage allowed, likewise.
        max_a: The largest current allowed in any branch, in amperes, likewise.
        method: "exact" plans over every configuration, and is proven. "pool" plans over good ones,
            and gives the best found. "auto" is exact where that fits.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answer.
        threads: How many threads to use; by default, one for each core. It changes no answer.

    Returns:
        The plan, with a configuration for each step, its loss in kWh and its switchings.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    >>> plan = op.plan_switching(net, day, max_switchings=4)
    >>> round(plan.loss_kwh, 3), plan.switchings, plan.proven_optimal
    (881.545, 4, True)
    """
    check_inputs(net, profiles)
    _exchanges(max_switchings)  # refuse a bad budget before the load flows, not after
    net = net.constrained(
        locked=locked,
        out_of_service=out_of_service,
        v_min_pu=v_min_pu,
        v_max_pu=v_max_pu,
        max_a=max_a,
    )
    planner = Planner(
        net, profiles, start=start, method=method, effort=effort, seed=seed, threads=threads
    )
    return planner.plan(max_switchings, switching_cost, periods, repeat=repeat, bound=bound)
