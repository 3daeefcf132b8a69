"""The cheapest sequence of configurations, by dynamic programming over time (Bellman, 1957).

Let f[t][x, k] be the least cost up to step t of a plan that ends in the configuration x, after at
most k exchanges. An exchange is two switchings, and d(x, y) of them lead from y to x. Then

    f[t][x, k] = cost[x, t] + min over y of (f[t - 1][y, k - d(x, y)] + price * d(x, y))

A cost is an energy or its worth in money, and `price` is in the same unit. Values are arrays of
[configuration, budget]. Over all configurations they spread from neighbour to neighbour, one
exchange at a time. Over a pool, they spread between all pairs.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.model.errors import InputError
from openpoint.model.progress import tracked

_MOST_STORED = 100_000_000


class TooLargeError(InputError):
    """The dynamic programme would not fit in memory."""


@compiled
def _relax(source: np.ndarray, target: np.ndarray, cliques: np.ndarray, price: float) -> None:
    """Let each configuration in `target` come from any neighbour in `source`."""
    lowest = np.full(cliques.size, np.inf)
    for c in range(len(source)):
        if source[c] < np.inf:
            for i in range(cliques.shape[1]):
                lowest[cliques[c, i]] = min(lowest[cliques[c, i]], source[c])
    for c in range(len(source)):
        best = np.inf
        for i in range(cliques.shape[1]):
            best = min(best, lowest[cliques[c, i]])
        target[c] = min(target[c], best + price)


@compiled
def _spread_pairs(
    value: np.ndarray, order: np.ndarray, distance: np.ndarray, price: float, budgeted: bool
) -> np.ndarray:
    """`value` is [configuration, budget]; if `budgeted`, an exchange uses one of the budget.

    `order` has the best configurations first.
    """
    budgets = value.shape[1]
    spread = np.full(value.shape, np.inf)
    flat = spread.reshape(-1)
    for origin in order:
        # Where a better configuration already reaches this one as cheaply, it has nothing to add.
        first, beyond = budgets, 0
        for k in range(budgets):
            if value[origin, k] < spread[origin, k]:
                first, beyond = min(first, k), k + 1
        if beyond and not budgeted:  # one budget, so the loop to vectorise is that over the targets
            own = value[origin, 0]
            for c in range(len(flat)):
                flat[c] = min(flat[c], own + price * distance[origin, c])
        elif beyond:
            for c in range(len(value)):
                moves = distance[origin, c]
                used, fee = np.uint64(moves), price * moves
                for k in range(np.uint64(first), np.uint64(max(min(beyond, budgets - moves), 0))):
                    spread[c, k + used] = min(spread[c, k + used], value[origin, k] + fee)
    return spread


@compiled
def _differences(is_open: np.ndarray) -> np.ndarray:
    """For each pair of rows, how many columns are set in the first alone."""
    counts = np.empty((len(is_open), len(is_open)), dtype=np.int32)
    for a in range(len(is_open)):
        for b in range(a + 1):
            count = 0
            for column in range(is_open.shape[1]):
                count += is_open[a, column] > is_open[b, column]
            counts[a, b] = counts[b, a] = count
    return counts


class Space:
    """Some configurations, given by their open sets, [configuration, tie]."""

    def __init__(self, open_sets: np.ndarray) -> None:
        self.open_sets = open_sets

    def distance(self, origin: int, others: np.ndarray) -> np.ndarray:
        """The exchanges from one configuration to each of `others`."""
        return self._distances[origin, others]

    def moves(self, path: np.ndarray) -> int:
        """The exchanges along a sequence of configurations."""
        changes = np.flatnonzero(path[1:] != path[:-1])
        before, after = self.open_sets[path[changes]], self.open_sets[path[changes + 1]]
        both = np.sort(np.hstack([before, after]), axis=1)
        return before.size - int((both[:, 1:] == both[:, :-1]).sum())

    @cached_property
    def _distances(self) -> np.ndarray:
        branches, column = np.unique(self.open_sets, return_inverse=True)
        is_open = np.zeros((len(self.open_sets), len(branches)), dtype=np.uint8)
        np.put_along_axis(is_open, column.reshape(self.open_sets.shape), 1, axis=1)
        return _differences(is_open)

    def spread(self, value: np.ndarray, price: float, budgeted: bool) -> np.ndarray:
        """The least cost of each state, [budget, configuration], after any switching."""
        by_configuration = np.ascontiguousarray(value.T)
        order = np.argsort(value[-1], kind="stable")
        return _spread_pairs(by_configuration, order, self._distances, price, budgeted).T


class CompleteSpace(Space):
    """Every configuration. The distance between two is then the length of a shortest path of
    single exchanges, so values spread along the exchange graph with no table of pairs."""

    def distance(self, origin: int, others: np.ndarray) -> np.ndarray:
        stays_open = np.zeros(self._branches, dtype=bool)
        stays_open[self.open_sets[origin]] = True
        return (~stays_open[self.open_sets[others]]).sum(axis=1)

    @cached_property
    def _branches(self) -> int:
        return int(self.open_sets.max(initial=0)) + 1

    @cached_property
    def _cliques(self) -> np.ndarray:
        """Configurations that differ only in one open branch are all neighbours. Number these
        groups: [configuration, tie] is the group that shares all of its other open branches."""
        count, ties = self.open_sets.shape
        group = np.zeros(count * ties, dtype=np.int64)
        for i in range(ties - 1):
            kept = self.open_sets[:, i + (np.arange(ties) <= i)].ravel()
            group = np.unique(group * self._branches + kept, return_inverse=True)[1]
        return group.reshape(count, ties).astype(np.uint32)

    def spread(self, value: np.ndarray, price: float, budgeted: bool) -> np.ndarray:
        value = value.copy()
        if budgeted:
            for k in range(1, len(value)):
                _relax(value[k - 1], value[k], self._cliques, price)
        else:
            for _ in range(self.open_sets.shape[1]):  # no two trees are further apart
                _relax(value[0], value[0], self._cliques, price)
        return value


class Programme:
    """The solved programme for `cost`, [step, configuration], and every budget up to `budget`.

    `entry` is the exchanges that each configuration needs before `entry_step`. `history` holds,
    for each step, the configurations of finite cost and the least cost of reaching each of them,
    [budget, configuration].
    """

    def __init__(
        self,
        space: Space,
        cost: np.ndarray,
        price: float,
        budget: int | None,
        entry: np.ndarray,
        entry_step: int = 0,
    ) -> None:
        self._space, self._price, self._budgeted = space, price, budget is not None
        self._entry, self._entry_step = entry * self._budgeted, entry_step
        possible, budgets = np.isfinite(cost), (budget or 0) + 1
        if int(possible.sum()) * budgets > _MOST_STORED:
            raise TooLargeError(
                "there are too many steps, configurations and budgets to plan over at once. "
                "Give fewer steps or a smaller max_switchings"
            )
        value = np.zeros((budgets, cost.shape[1]))
        self.history = []
        for step, kept in enumerate(tracked(possible, "Planning")):
            if step:
                value = space.spread(value, price, self._budgeted)
            if step == entry_step:
                left = np.arange(budgets)[:, None] - self._entry
                value = np.take_along_axis(value, left.clip(min=0), axis=0) + price * entry
                value[left < 0] = np.inf
            value = value + cost[step]
            self.history.append((np.flatnonzero(kept), value[:, kept]))

    def path(self, budget: int = 0) -> np.ndarray:
        """The configuration of each step in the best plan of at most `budget` exchanges."""
        kept, value = self.history[-1]
        path = [kept[value[budget].argmin()]]
        for step in range(len(self.history) - 1, 0, -1):
            if step == self._entry_step:
                budget -= self._entry[path[-1]]
            kept, value = self.history[step - 1]
            moves = self._space.distance(path[-1], kept)
            left = budget - moves * self._budgeted
            total = value[left.clip(min=0), np.arange(len(kept))] + self._price * moves
            choice = np.where(left >= 0, total, np.inf).argmin()
            path.append(kept[choice])
            budget = left[choice]
        return np.array(path[::-1])
