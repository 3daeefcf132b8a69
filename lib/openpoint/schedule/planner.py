"""Switching plans under a budget of operations, or at a price for each."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.solve import require_convergence
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_choice, check_number
from openpoint.model.errors import InputError
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.problem import Problem
from openpoint.schedule.dynamic_programme import Programme, TooLargeError
from openpoint.schedule.loss_table import Candidates, can_enumerate
from openpoint.schedule.plan import Plan, make_plan, starting_state

_MOST_ROUNDS = 12


class Planner:
    """Answers many planning questions about one network and horizon from the same load flows.

    The arguments are those of `plan_switching`. A pool grows with each question asked.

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
        check_number("effort", effort, 0.01, 1000)
        check_number("seed", seed, 0, whole=True)
        problem = Problem.over(net, profiles, threads)
        self._net, self._profiles, self._hours, self._method = net, profiles, problem.hours, method
        self._start = None if start is None else starting_state(net, start)
        self._owed = 0  # switchings that no plan avoids, since the start has a loop or a dead area
        if self._start is not None:
            self._owed = int((spanning_tree(problem.grid, self._start) != self._start).sum())
        self._new_pool = lambda: Candidates.pool(problem, self._start, effort, seed)
        complete = method == "exact" or (method == "auto" and can_enumerate(problem))
        self._candidates = Candidates.complete(problem) if complete else self._new_pool()

    def plan(
        self,
        max_switchings: int | None = None,
        switching_cost: float | None = None,
        periods: Iterable[Any] | None = None,
    ) -> Plan:
        """The best plan, as `plan_switching` describes it."""
        budget = _exchanges(max_switchings, self._owed)
        prices = None if switching_cost is None else self._prices(switching_cost)
        firsts = self._first_steps(periods)
        lengths = np.diff(np.r_[firsts, len(self._hours)])
        weight = self._hours * BASE_KVA * (1 if prices is None else prices[0])
        price = 0.0 if prices is None else 2 * prices[1]

        def solve() -> list[np.ndarray]:
            cost = np.add.reduceat(self._cost(weight, price), firsts)
            return [np.repeat(self._best_path(cost, price, budget), lengths)]

        return self._plan_of(self._refined(solve)[0], prices)

    def curve(self, max_switchings: int | None = None, priced: bool = False) -> pd.DataFrame:
        """The least loss for every budget, up to `max_switchings` or to where more gains nothing.

        Indexed by `max_switchings`, with `loss_kwh`, `switchings`, `feasible`, `proven_optimal`.
        `priced` asks for the least `loss_cost` instead, at the profiles' prices.
        """
        most = _exchanges(max_switchings, self._owed)
        weight = self._hours * BASE_KVA * (self._prices(0)[0] if priced else 1)

        def solve() -> list[np.ndarray]:
            cost = self._cost(weight, 0.0)
            enough = self._moves(self._programme(cost, 0.0, None).path())
            top = enough if most is None else min(most, enough)
            programme = self._programme(cost, 0.0, top)
            return [programme.path(budget) for budget in range(top + 1)]

        paths = self._refined(solve)
        found, steps = self._candidates, np.arange(len(self._hours))
        table = pd.DataFrame(
            {
                "loss_kwh": [found.loss[path, steps] @ self._hours * BASE_KVA for path in paths],
                "switchings": [self._owed + 2 * self._moves(path) for path in paths],
                "feasible": [not found.violation[path, steps].any() for path in paths],
            },
            index=pd.Index(self._owed + 2 * np.arange(len(paths)), name="max_switchings"),
        )
        if priced:
            table.insert(0, "loss_cost", [found.loss[path, steps] @ weight for path in paths])
        return table.assign(proven_optimal=table.feasible & found.is_complete)

    def _prices(self, switching_cost: float) -> tuple[np.ndarray, float]:
        check_number("switching_cost", switching_cost, 0)
        if self._profiles.price_per_mwh is not None:
            return self._profiles.price_per_mwh / 1000, float(switching_cost)
        warnings.warn(
            "the profiles have no price_per_mwh, so switching_cost and cost are counted in kWh",
            stacklevel=4,
        )
        return np.ones(len(self._hours)), float(switching_cost)

    def _first_steps(self, periods: Iterable[Any] | None) -> np.ndarray:
        if periods is None:
            return np.arange(len(self._hours))
        names = np.array(list(periods)) if isinstance(periods, Iterable) else np.array([])
        if names.shape != self._hours.shape:
            raise InputError(f"periods needs a name for each of the {len(self._hours):,} steps")
        return np.flatnonzero(np.r_[True, names[1:] != names[:-1]])

    def _cost(self, weight: np.ndarray, price: float) -> np.ndarray:
        """[step, configuration], where a broken limit outweighs all losses and switching."""
        loss, violation = self._candidates.loss.T, self._candidates.violation.T
        require_convergence(self._net, self._profiles, loss.min(axis=1))
        cost = np.where(np.isfinite(loss), loss, 0) * weight[:, None]
        most_moves = len(cost) * self._candidates.space.open_sets.shape[1]
        penalty = 2 * abs(cost).max(axis=1).sum() + price * most_moves + 1e-9
        cost += penalty * ((violation > 0) + 1e3 * np.minimum(violation, 1e3))
        return np.ascontiguousarray(cost)

    def _programme(self, cost: np.ndarray, price: float, budget: int | None) -> Programme:
        entry = None if self._start is None else self._candidates.exchanges_from(self._start)
        return Programme(self._candidates.space, cost, price, budget, entry)

    def _moves(self, path: np.ndarray) -> int:
        changes = path[np.r_[True, path[1:] != path[:-1]]]
        states = self._candidates.masks(changes)
        states = states if self._start is None else np.vstack([self._start, states])
        return (int((states[1:] != states[:-1]).sum()) - self._owed) // 2

    def _best_path(self, cost: np.ndarray, price: float, budget: int | None) -> np.ndarray:
        if budget == 0:
            held = cost.sum(axis=0, keepdims=True)
            return np.repeat(self._programme(held, price, 0).path(), len(cost))
        path = self._programme(cost, price, None).path()
        if budget is None or self._moves(path) <= budget:
            return path
        try:
            return self._programme(cost, price, budget).path(budget)
        except TooLargeError:
            if self._candidates.is_complete:
                raise
        # Too many budgets to track, so raise the price of switching until the plan is within it.
        path = self._best_path(cost, price, 0)
        high = np.ptp(cost, axis=1).sum()
        low = 1e-9 * abs(cost.min(axis=1)).mean() + 1e-300
        for _ in range(16):
            surcharge = np.sqrt(low * high)
            trial = self._programme(cost, price + surcharge, None).path()
            if self._moves(trial) <= budget:
                path, high = trial, surcharge
            else:
                low = surcharge
        return path

    def _refined(self, solve: Callable[[], list[np.ndarray]]) -> list[np.ndarray]:
        """Solve; over a pool, add what would improve the plans, and solve again."""
        try:
            paths = solve()
        except TooLargeError:
            if self._method != "auto" or not self._candidates.is_complete:
                raise
            self._candidates = self._new_pool()
            paths = solve()
        for _ in range(0 if self._candidates.is_complete else _MOST_ROUNDS):
            sample = np.unique(np.geomspace(1, len(paths), 6).round().astype(int)) - 1
            if not self._candidates.grow([paths[i] for i in sample]):
                break
            paths = solve()
        return paths

    def _plan_of(self, path: np.ndarray, prices: tuple[np.ndarray, float] | None) -> Plan:
        closed, proven = self._candidates.masks(path), self._candidates.is_complete
        return make_plan(self._net, self._profiles, closed, proven, self._start, prices)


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
    """The least-loss plan within `max_switchings`, or the least-cost one at `switching_cost` each.

    Losses are priced by the profiles' `price_per_mwh`, whose currency `switching_cost` shares.
    `start` lists the branches open before the first step, which is otherwise free. `periods` gives
    each step a name, and allows switching only where the name changes. `method` is "exact" (over
    every configuration; proven), "pool" (over good ones; best found), or "auto", which is exact
    where that fits. The constraints are those of `Network.constrained`.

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
    return planner.plan(max_switchings, switching_cost, periods)
