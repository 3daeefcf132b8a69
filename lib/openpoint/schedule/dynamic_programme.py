"""The cheapest sequence of configurations, by dynamic programming over time (Bellman, 1957).

Let f[t][x, k] be the least cost up to step t of a plan that ends in the configuration x, after at
most k exchanges. An exchange is two switchings, and d(x, y) of them lead from y to x. Then

    f[t][x, k] = cost[x, t] + min over y of (f[t - 1][y, k - d(x, y)] + price * d(x, y))

A cost is an energy or its worth in money, and `price` is in the same unit. Values are arrays of
[configuration, budget]. Over all configurations they spread from neighbour to neighbour, one
exchange at a time. Over a pool, they spread between all pairs.
"""

from functools import cached_property

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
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


@compiled_within
def _budgets_not_reached(own: np.ndarray, spread: np.ndarray, row: int) -> tuple[int, int]:
    """The range of budgets in which an origin has anything to add. In the others, a better one
    reaches it as cheaply. It has that `row` of `spread`, or -1 if it is no target."""
    first, beyond = len(own), 0
    for k in range(len(own)):
        if own[k] < (spread[row, k] if row >= 0 else np.inf):
            first, beyond = min(first, k), k + 1
    return first, beyond


@compiled
def _spread_pairs(
    value: np.ndarray,
    origins: np.ndarray,
    targets: np.ndarray,
    distance: np.ndarray,
    price: float,
    budgeted: bool,
) -> np.ndarray:
    """From `value`, [origin, budget], to [target, budget]. If `budgeted`, an exchange uses one of
    the budget. The `origins` and `targets` are configurations, and the best origins come first."""
    budgets = value.shape[1]
    spread, moves_to = np.full((len(targets), budgets), np.inf), np.zeros(len(targets))
    flat, place = spread.reshape(-1), np.full(len(distance), -1)
    for target in range(len(targets)):
        place[targets[target]] = target
    for origin in range(len(origins)):
        own, away = value[origin], distance[origins[origin]]
        first, beyond = _budgets_not_reached(own, spread, place[origins[origin]])
        if beyond and not budgeted:  # one budget, so the loop to vectorise is that over the targets
            for target in range(len(targets)):
                moves_to[target] = away[np.uint64(targets[target])]
            for target in range(len(targets)):
                flat[target] = min(flat[target], own[0] + price * moves_to[target])
        elif beyond:
            for target in range(len(targets)):
                moves, reached = away[targets[target]], spread[target]
                used, fee = np.uint64(moves), price * moves
                for k in range(np.uint64(first), np.uint64(max(min(beyond, budgets - moves), 0))):
                    reached[k + used] = min(reached[k + used], own[k] + fee)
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

    def spread(
        self,
        value: np.ndarray,
        origins: np.ndarray,
        targets: np.ndarray,
        price: float,
        budgeted: bool,
    ) -> np.ndarray:
        """The least cost, [budget, target], after any switching from `value`, [budget, origin]."""
        order = value[-1].argsort(kind="stable")
        by_origin = np.ascontiguousarray(value.T[order])
        return _spread_pairs(by_origin, origins[order], targets, self._distances, price, budgeted).T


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

    def spread(
        self,
        value: np.ndarray,
        origins: np.ndarray,
        targets: np.ndarray,
        price: float,
        budgeted: bool,
    ) -> np.ndarray:
        everywhere = np.full((len(value), len(self.open_sets)), np.inf)
        everywhere[:, origins] = value
        if budgeted:
            for k in range(1, len(value)):
                _relax(everywhere[k - 1], everywhere[k], self._cliques, price)
        else:
            for _ in range(self.open_sets.shape[1]):  # no two trees are further apart
                _relax(everywhere[0], everywhere[0], self._cliques, price)
        return everywhere[:, targets]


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
        self.history: list[tuple[np.ndarray, np.ndarray]] = []
        for step, is_kept in enumerate(tracked(possible, "Planning")):
            kept = is_kept.nonzero()[0]
            if step:
                origins, value = self.history[-1]
                value = space.spread(value, origins, kept, price, self._budgeted)
            else:
                value = np.zeros((budgets, len(kept)))
            if step == entry_step and entry.any():
                left = np.arange(budgets)[:, None] - self._entry[kept]
                value = np.take_along_axis(value, left.clip(min=0), axis=0) + price * entry[kept]
                value[left < 0] = np.inf
            self.history.append((kept, value + cost[step, kept]))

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
