"""Switching plans under a budget of operations, or at a price for each."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.evidence import confirm_scores, rival_loss_kw
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.solve import require_convergence
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_choice, check_effort, check_number
from openpoint.model.errors import InputError
from openpoint.model.exit_check import confirm_bound, confirm_no_worse, require
from openpoint.model.labels import Label
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.optimize.exact import Answer, exact, none_feasible, step_bounds
from openpoint.optimize.problem import Problem
from openpoint.schedule.dynamic_programme import TooLargeError
from openpoint.schedule.loss_table import Candidates, can_enumerate
from openpoint.schedule.paths import cheapest_paths
from openpoint.schedule.plan import Plan, make_plan, starting_state

_MOST_ROUNDS = 12
_LANDMARKS = 10
_WIDE_BUDGET = 16  # exchanges
_MOST_STEPS_SETTLED = 100
_TOKEN_PRICE = 1e-6  # of the dearest step's: where losses are free, the least of them still wins


def warn_of_negative_prices(profiles: Profiles) -> None:
    """Say that losses are not valued below zero, if these prices would have them so."""
    if profiles.price_per_mwh is not None and (steps := (profiles.price_per_mwh < 0).sum()):
        warnings.warn(
            f"the price is negative in {steps:,} of {len(profiles):,} steps. Losses are valued at "
            "zero there, since burning energy is no gain",
            stacklevel=4,
        )


class Planner:
    """Answers many planning questions about one network and horizon from the same load flows.

    A pool of configurations grows with each question asked.

    Args:
        net: The network.
        profiles: The steps to study.
        start: The branches that are open before the first step. Without it, the first configuration
            is free.
        method: "exact" plans over every configuration, and is proven. "pool" plans over good ones,
            and gives the best found. "auto" is exact where that fits.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answer.
        threads: How many threads to use; by default, one for each core. It changes no answer.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.

    >>> planner = op.Planner(op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day"))
    >>> planner.curve(max_switchings=4).loss_kwh.round(1).to_dict()
    {0: 926.8, 2: 897.5, 4: 881.5}
    """

    def __init__(
        self,
        net: Network,
        profiles: Profiles,
        *,
        start: Iterable[Label] | None = None,
        method: str = "auto",
        effort: float = 1.0,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        check_choice("method", method, ("auto", "exact", "pool"))
        check_effort(effort, seed)
        problem = Problem.over(net, profiles, threads)
        self._net, self._profiles, self._hours, self._method = net, profiles, problem.hours, method
        self._start = None if start is None else starting_state(net, start)
        self._owed = 0  # switchings that no plan avoids, since the start has a loop or a dead area
        if self._start is not None:
            self._owed = int((spanning_tree(problem.grid, self._start) != self._start).sum())
        self._step_bounds = cache(lambda: step_bounds(problem, effort, seed))
        self._problem, self._prove_held = problem, partial(exact, problem, effort, seed)
        self._settled: set[tuple[bool, bool]] = set()
        self._new_pool = lambda: Candidates.pool(problem, self._start, effort, seed)
        complete = method == "exact" or (method == "auto" and can_enumerate(problem))
        self._candidates = Candidates.complete(problem) if complete else self._new_pool()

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
        prices, price = None, 0.0
        if switching_cost is not None:
            check_number("switching_cost", switching_cost, 0)
            prices, price = (self._loss_prices, float(switching_cost)), 2.0 * switching_cost
        firsts = self._first_steps(periods)
        lengths = np.diff(np.r_[firsts, len(self._hours)])

        def solve() -> list[np.ndarray]:
            cost = np.add.reduceat(self._cost(prices is not None, price), firsts)
            return [np.repeat(self._best_path(cost, price, budget, repeat), lengths)]

        complete = self._if_exact(solve)
        on_the_curve = budget is not None and prices is None and periods is None
        settled = self._settle(False, repeat) if on_the_curve and not complete else None
        if settled:  # what this plan adds to the pool would make the curve beat an earlier plan
            self._candidates = copy.copy(settled)
        try:
            path = (complete or self._refined(solve))[0]
            closed, proven = self._candidates.masks(path), self._candidates.is_complete
        finally:
            self._candidates = settled or self._candidates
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
        self._confirm_no_worse(
            plan.flow.loss_kw.to_numpy(),
            plan.feasible,
            priced=prices is not None,
            switching_cost=plan.switchings * price / 2,
            unbudgeted=budget is None and not price,
        )
        if is_least_loss and plan.feasible:
            plan = replace(plan, lower_bound_kwh=plan.loss_kwh)
        return plan if periods is None else replace(plan, periods=len(firsts))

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
            A table indexed by `max_switchings`, with `loss_kwh`, `switchings`, `feasible` and
            `proven_optimal`.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.
            ConvergenceError: If a load flow that is needed has no solution.
        """
        warn_if_approximated(self._net)
        most = _exchanges(max_switchings, self._owed)
        solve = partial(self._curve_paths, most, priced, repeat)
        complete = self._if_exact(solve)
        paths = np.array(
            complete or (solve() if self._settle(priced, repeat) else self._refined(solve))
        )
        found, steps = self._candidates, np.arange(len(self._hours))
        kwh = found.loss[paths, steps] * self._hours * BASE_KVA
        table = pd.DataFrame(
            {
                "loss_kwh": kwh.sum(axis=1),
                "switchings": [self._owed + 2 * self._moves(path, repeat) for path in paths],
                "feasible": ~found.violation[paths, steps].any(axis=1),
            },
            index=pd.Index(self._owed + 2 * np.arange(len(paths)), name="max_switchings"),
        )
        if priced:
            table.insert(0, "loss_cost", kwh @ self._loss_prices)
        table["proven_optimal"] = table.feasible & found.is_complete
        self._confirm_curve(table, paths, priced)
        if bound:
            least = table.loss_kwh if found.is_complete and not priced else self._bound_kwh()
            confirm_bound(least, table.loss_kwh.where(table.feasible))
            table["gap"] = (1 - least / table.loss_kwh).clip(lower=0).where(table.feasible)
        return table

    def _confirm_curve(self, table: pd.DataFrame, paths: np.ndarray, priced: bool) -> None:
        """The check at the exit. `paths` has each row's configurations, [row, step]."""
        found, steps = self._candidates, np.arange(len(self._hours))
        distinct, places = np.unique(paths, return_inverse=True)
        used = np.zeros((len(distinct), len(steps)), dtype=bool)
        used[places.reshape(paths.shape), steps] = True
        closed = found.masks(distinct)[:, self._net.lead]
        scores = found.loss[distinct], found.violation[distinct]
        confirm_scores(self._net, self._profiles, closed, used, *scores)
        require(table.switchings <= table.index, "it has more switchings than the budget")
        loss_kw = found.loss[paths, steps] * BASE_KVA
        self._confirm_no_worse(loss_kw, table.feasible.to_numpy(), priced)

    def _confirm_no_worse(
        self,
        loss_kw: np.ndarray,
        feasible: bool | np.ndarray,
        priced: bool,
        switching_cost: float = 0.0,
        unbudgeted: bool = False,
    ) -> None:
        """Hold plans against one that never switches. `loss_kw` has the step as its last axis."""
        rivals = {}
        if self._start is not None:
            rivals["holding the start"] = self._start[self._net.lead]
        if self._start is None or unbudgeted:  # or else the base case may be out of reach
            rivals["holding the base case"] = self._net.closed
        weight = self._weights(priced)
        for name, closed in rivals.items():
            rival_cost = rival_loss_kw(self._net, self._profiles, closed) @ weight
            confirm_no_worse(loss_kw @ weight + switching_cost, feasible, rival_cost, name)

    def _curve_paths(self, most: int | None, priced: bool, repeat: bool) -> list[np.ndarray]:
        cost = self._cost(priced, 0.0)
        enough = self._moves(self._paths(cost, 0.0, None, repeat)[0], repeat)
        top = enough if most is None else min(most, enough)
        return self._paths(cost, 0.0, range(top + 1), repeat)

    def _landmarks(self, priced: bool, repeat: bool) -> list[np.ndarray]:
        """A few plans along the whole curve, which show what a pool lacks. The far ones come from
        a price on switching, which is much quicker than a wide budget."""
        cost, steps = self._cost(priced, 0.0), np.arange(len(self._hours))
        free = self._paths(cost, 0.0, None, repeat)[0]
        enough = self._moves(free, repeat)
        budgets = _spaced(enough + 1, _LANDMARKS)
        paths = self._paths(cost, 0.0, [b for b in budgets if b <= _WIDE_BUDGET], repeat)
        # Gains fall off about as 1 / budget, so worth / budget buys roughly that many exchanges.
        worth = abs((cost[steps, paths[0]] - cost[steps, free]).sum()) / np.log(enough + 2)
        for budget in budgets[len(paths) :]:
            paths += self._paths(cost, worth / budget - worth / enough, None, repeat)
        return paths

    def _settle(self, priced: bool, repeat: bool) -> Candidates | None:
        """Over a day or so, grow a pool once for the whole curve, so that no plan falls behind it.
        Returns that pool, and None where there is none."""
        if len(self._hours) > _MOST_STEPS_SETTLED:
            return None
        if (priced, repeat) not in self._settled:
            try:
                self._refined(partial(self._landmarks, priced, repeat), _LANDMARKS)
            except TooLargeError:
                return None
            self._settled.add((priced, repeat))
        return self._candidates

    def _best_held(self, closed: np.ndarray) -> tuple[np.ndarray, bool, float]:
        """Prove or better a configuration that is held throughout. Also returns a bound in kWh."""
        problem = self._problem
        # From a start, a plan that may not switch has no choice.
        answer = self._prove_held(closed) if self._start is None else Answer(closed, proven=True)
        violation, loss = problem.score(answer.closed)
        if violation:
            if not answer.proven:
                warnings.warn(none_feasible(answer.bound * BASE_KVA), stacklevel=4)
            return closed, False, math.nan
        hours = self._hours.sum()
        return answer.closed, answer.proven, answer.bound_kw(loss * BASE_KVA / hours) * hours

    def _bound_kwh(self) -> float:
        """No plan loses less than the best of every step together."""
        found = self._candidates
        if found.is_complete:
            least = np.where(found.violation == 0, found.loss, np.inf).min(axis=0)
        else:
            least = self._step_bounds()
        return float(least @ self._hours * BASE_KVA)

    @cached_property
    def _loss_prices(self) -> np.ndarray:
        """What a kWh lost costs in each step."""
        if self._profiles.price_per_mwh is None:
            warnings.warn(
                "the profiles have no price_per_mwh, so switching_cost and cost are counted in kWh",
                stacklevel=5,
            )
            return np.ones(len(self._hours))
        warn_of_negative_prices(self._profiles)
        return self._profiles.price_per_mwh.clip(min=0) / 1000

    def _first_steps(self, periods: Iterable[Any] | None) -> np.ndarray:
        if periods is None:
            return np.arange(len(self._hours))
        names = np.array(list(periods)) if isinstance(periods, Iterable) else np.array([])
        if names.shape != self._hours.shape:
            raise InputError(f"periods needs a name for each of the {len(self._hours):,} steps")
        return np.flatnonzero(np.r_[True, names[1:] != names[:-1]])

    def _weights(self, priced: bool) -> np.ndarray:
        """What a kW lost through each step adds to the objective."""
        if not priced:
            return self._hours
        prices = self._loss_prices
        return self._hours * np.where(prices, prices, _TOKEN_PRICE * (prices.max() or 1e-3))

    def _cost(self, priced: bool, price: float) -> np.ndarray:
        """[step, configuration], where a broken limit outweighs all losses and switching."""
        loss, violation = self._candidates.loss.T, self._candidates.violation.T
        require_convergence(self._net, self._profiles, loss.min(axis=1))
        weight = self._weights(priced) * BASE_KVA
        cost = np.where(np.isfinite(loss), loss, 0) * weight[:, None]
        most_moves = (len(cost) + 1) * self._candidates.space.open_sets.shape[1]
        penalty = 2 * abs(cost).max(axis=1).sum() + price * most_moves + 1e-9
        cost += penalty * ((violation > 0) + 1e3 * np.minimum(violation, 1e3))
        return np.ascontiguousarray(cost)

    def _entry(self) -> np.ndarray | None:
        return None if self._start is None else self._candidates.exchanges_from(self._start)

    def _paths(
        self, cost: np.ndarray, price: float, budgets: Sequence[int] | None, repeat: bool
    ) -> list[np.ndarray]:
        return cheapest_paths(self._candidates.space, cost, price, budgets, self._entry(), repeat)

    def _moves(self, path: np.ndarray, repeat: bool) -> int:
        entry = self._entry()
        moves = self._candidates.space.moves(np.r_[path, path[0]] if repeat else path)
        return moves if entry is None else moves + int(entry[path[0]])

    def _best_path(
        self, cost: np.ndarray, price: float, budget: int | None, repeat: bool
    ) -> np.ndarray:
        if budget == 0:
            held = cost.sum(axis=0, keepdims=True)
            return np.repeat(self._paths(held, price, [0], False)[0], len(cost))
        path = self._paths(cost, price, None, repeat)[0]
        if budget is None or self._moves(path, repeat) <= budget:
            return path
        try:
            return self._paths(cost, price, [budget], repeat)[0]
        except TooLargeError:
            if self._candidates.is_complete:
                raise
        # Too many budgets to track, so raise the price of switching until the plan is within it.
        path = self._best_path(cost, price, 0, repeat)
        high = np.ptp(cost, axis=1).sum()
        low = 1e-9 * abs(cost.min(axis=1)).mean() + 1e-300
        for _ in range(16):
            surcharge = np.sqrt(low * high)
            trial = self._paths(cost, price + surcharge, None, repeat)[0]
            if self._moves(trial, repeat) <= budget:
                path, high = trial, surcharge
            else:
                low = surcharge
        return path

    def _if_exact(self, solve: Callable[[], list[np.ndarray]]) -> list[np.ndarray] | None:
        """Solve over every configuration. None if a pool stands in for them, or now has to."""
        if not self._candidates.is_complete:
            return None
        try:
            return solve()
        except TooLargeError:
            if self._method != "auto":
                raise
        self._candidates = self._new_pool()
        return None

    def _refined(self, solve: Callable[[], list[np.ndarray]], most: int = 6) -> list[np.ndarray]:
        """Solve over the pool, add what would improve `most` of the plans, and solve again."""
        paths = solve()
        for _ in tracked(range(_MOST_ROUNDS), "Planning"):
            if not self._candidates.grow([paths[i] for i in _spaced(len(paths), most)]):
                break
            paths = solve()
        return paths


def _spaced(count: int, most: int) -> list[int]:
    """Up to `most` of the numbers below `count`, with the first and the last, and ever sparser."""
    spaced = np.geomspace(1, count, most).round() - 1 if count > most else np.arange(count)
    return np.unique(spaced).astype(int).tolist()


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
    start: Iterable[Label] | None = None,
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
        start: The branches that are open before the first step. Without it, the first configuration
            is free.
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
