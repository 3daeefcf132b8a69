"""Finding a plan as a path through the candidates: all configurations, or a pool that grows."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from openpoint.flow.solve import require_convergence
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.optimize.problem import Problem
from openpoint.schedule.costs import Costs, loss_prices
from openpoint.schedule.dynamic_programme import TooLargeError
from openpoint.schedule.loss_table import Candidates, can_enumerate
from openpoint.schedule.paths import cheapest_paths

Paths = list[np.ndarray]  # for each plan, the candidate in each step

_MOST_ROUNDS = 12
_LANDMARKS = 10
_WIDE_BUDGET = 16  # exchanges
_MOST_STEPS_SETTLED = 100


class PathFinder:
    """Budgets and prices are for exchanges here, each of which is two switchings."""

    def __init__(
        self,
        problem: Problem,
        profiles: Profiles,
        start: np.ndarray | None,
        method: str,
        effort: float,
        seed: int,
    ) -> None:
        self._problem, self._profiles, self._start, self._method = problem, profiles, start, method
        self._steps = np.arange(len(profiles))
        self._settled: set[tuple[bool, bool]] = set()
        self._new_pool = partial(Candidates.pool, problem, start, effort, seed)
        complete = method == "exact" or (method == "auto" and can_enumerate(problem))
        self.candidates = Candidates.complete(problem) if complete else self._new_pool()

    @cached_property
    def _loss_prices(self) -> np.ndarray:
        return loss_prices(self._profiles)

    def prices(self, priced: bool) -> np.ndarray:
        """What a kWh lost in each step adds to the objective."""
        return self._loss_prices if priced else np.ones(len(self._steps))

    def plan(
        self, budget: int | None, price: float | None, firsts: np.ndarray | None, repeat: bool
    ) -> np.ndarray:
        """The best plan found, [step, branch]. It may switch at the steps `firsts`, or at all."""
        on_the_curve = budget is not None and price is None and firsts is None
        firsts = self._steps if firsts is None else firsts
        lengths = np.diff(np.r_[firsts, len(self._steps)])

        def solve() -> Paths:
            costs = self._costs(price is not None, price or 0.0).by_period(firsts)
            return [np.repeat(self._best_path(costs, budget, repeat), lengths)]

        complete = self._if_exact(solve)
        settled = self._settle(False, repeat) if on_the_curve and not complete else None
        if settled:  # what this plan adds to the pool would make the curve beat an earlier plan
            self.candidates = copy.copy(settled)
        try:
            path = (complete or self._refined(solve))[0]
            return self.candidates.masks(path)
        finally:
            self.candidates = settled or self.candidates

    def curve(self, most: int | None, priced: bool, repeat: bool) -> np.ndarray:
        """The best path found for each budget up to `most`, [budget, step]."""

        def solve() -> Paths:
            costs = self._costs(priced)
            enough = self.moves(self._paths(costs, None, repeat)[0], repeat)
            top = enough if most is None else min(most, enough)
            return self._paths(costs, range(top + 1), repeat)

        if complete := self._if_exact(solve):
            return np.array(complete)
        return np.array(solve() if self._settle(priced, repeat) else self._refined(solve))

    def moves(self, path: np.ndarray, repeat: bool) -> int:
        """The exchanges of a path, with those from the start."""
        entry = self._entry()
        moves = self.candidates.space.moves(np.r_[path, path[0]] if repeat else path)
        return moves if entry is None else moves + int(entry[path[0]])

    def _entry(self) -> np.ndarray | None:
        return None if self._start is None else self.candidates.exchanges_from(self._start)

    def _costs(self, priced: bool, price: float = 0.0) -> Costs:
        require_convergence(self._problem.net, self._profiles, self.candidates.loss.min(axis=0))
        return Costs.of(self.candidates, self._problem.hours, self.prices(priced), price)

    def _paths(self, costs: Costs, budgets: Sequence[int] | None, repeat: bool) -> Paths:
        space, entry = self.candidates.space, self._entry()
        return costs.cheapest(
            partial(
                cheapest_paths,
                space,
                price=costs.price,
                budgets=budgets,
                entry=entry,
                repeat=repeat,
            ),
            lambda path: self.moves(path, repeat),
        )

    def _best_path(self, costs: Costs, budget: int | None, repeat: bool) -> np.ndarray:
        if budget == 0:
            held = costs.by_period(self._steps[:1])
            return np.repeat(self._paths(held, [0], False)[0], len(costs.real))
        path = self._paths(costs, None, repeat)[0]
        if budget is None or self.moves(path, repeat) <= budget:
            return path
        try:
            return self._paths(costs, [budget], repeat)[0]
        except TooLargeError:
            if self.candidates.is_complete:
                raise
        # Too many budgets to track, so raise the price of switching until the plan is within it.
        path = self._best_path(costs, 0, repeat)
        high = np.ptp(costs.real, axis=1).sum()
        low = 1e-9 * costs.real.min(axis=1).mean() + 1e-300
        for _ in range(16):
            surcharge = np.sqrt(low * high)
            trial = self._paths(costs._replace(price=costs.price + surcharge), None, repeat)[0]
            if self.moves(trial, repeat) <= budget:
                path, high = trial, surcharge
            else:
                low = surcharge
        return path

    def _landmarks(self, priced: bool, repeat: bool) -> Paths:
        """A few plans along the whole curve, which show what a pool lacks. The far ones come from
        a price on switching, which is much quicker than a wide budget."""
        costs = self._costs(priced)
        free = self._paths(costs, None, repeat)[0]
        enough = self.moves(free, repeat)
        budgets = _spaced(enough + 1, _LANDMARKS)
        paths = self._paths(costs, [b for b in budgets if b <= _WIDE_BUDGET], repeat)
        # Gains fall off about as 1 / budget, so worth / budget buys roughly that many exchanges.
        gain = costs.real[self._steps, paths[0]] - costs.real[self._steps, free]
        worth = abs(gain.sum()) / np.log(enough + 2)
        for budget in budgets[len(paths) :]:
            paths += self._paths(
                costs._replace(price=worth / budget - worth / enough), None, repeat
            )
        return paths

    def _settle(self, priced: bool, repeat: bool) -> Candidates | None:
        """Over a day or so, grow a pool once for the whole curve, so that no plan falls behind it.
        Returns that pool, and None where there is none."""
        if len(self._steps) > _MOST_STEPS_SETTLED:
            return None
        if (priced, repeat) not in self._settled:
            try:
                self._refined(partial(self._landmarks, priced, repeat), _LANDMARKS)
            except TooLargeError:
                return None
            self._settled.add((priced, repeat))
        return self.candidates

    def _if_exact(self, solve: Callable[[], Paths]) -> Paths | None:
        """Solve over every configuration. None if a pool stands in for them, or now has to."""
        if not self.candidates.is_complete:
            return None
        try:
            return solve()
        except TooLargeError:
            if self._method != "auto":
                raise
        self.candidates = self._new_pool()
        return None

    def _refined(self, solve: Callable[[], Paths], most: int = 6) -> Paths:
        """Solve over the pool, add what would improve `most` of the plans, and solve again."""
        paths = solve()
        for _ in tracked(range(_MOST_ROUNDS), "Planning"):
            if not self.candidates.grow([paths[i] for i in _spaced(len(paths), most)]):
                break
            paths = solve()
        return paths


def _spaced(count: int, most: int) -> list[int]:
    """Up to `most` of the numbers below `count`, with the first and the last, and ever sparser."""
    spaced = np.geomspace(1, count, most).round() - 1 if count > most else np.arange(count)
    return np.unique(spaced).astype(int).tolist()
