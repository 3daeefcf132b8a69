"""The cheapest path through the configurations, open-ended or repeating.

A repeating path ends where it began, so it takes a programme for each configuration that one step
may have. It is also an open-ended path, and so costs at least as much as the best of those through
the same states. That bound leaves few configurations, and the step with the fewest is taken.
"""

from collections.abc import Sequence

import numpy as np

from openpoint.model.progress import tracked
from openpoint.schedule.dynamic_programme import Programme, Space

_MOST_PAIRED = 4000  # configurations, in a table of their distances
_MOST_TOGETHER = 16  # budgets, which share their programmes since they need much the same ones
_MOST_BOUNDS = 2_000_000  # budgets x steps x configurations


def cheapest_paths(
    space: Space,
    cost: np.ndarray,
    price: float,
    budgets: Sequence[int] | None,
    entry: np.ndarray | None,
    repeat: bool,
    trifle: float,
) -> list[np.ndarray]:
    """Each step's configuration, for each of the rising `budgets` of exchanges, or with none.

    `cost` is [step, configuration], and `price` is that of an exchange. `entry` is the exchanges
    that each configuration needs before the first step, if any count. A `trifle`, as a share of
    a step's cost, is added to the price, to keep out exchanges that gain nothing.
    """
    floor = cost.min(axis=1, keepdims=True)
    regret = cost - floor
    price += trifle * abs(floor).mean() + 1e-300
    entry = np.zeros(cost.shape[1], dtype=int) if entry is None else entry
    # Holding one configuration is always allowed. One that loses more in a single step than that
    # does in all of them is in no best path, and need not be remembered.
    held = np.where(entry == 0, regret.sum(axis=0), np.inf)
    regret[regret > held.min() * (1 + 1e-9)] = np.inf
    if budgets is None:
        _forget_dearer_than_a_detour(space, regret, price)
    top = None if budgets is None else budgets[-1]
    forward = Programme(space, regret, price, top, entry)
    if not repeat or len(cost) == 1:
        return [forward.path(budget) for budget in budgets or [0]]
    cycles = _Cycles(space, regret, price, top, entry, forward)
    cycles.offer(np.full(len(cost), held.argmin()))
    wanted = np.array(budgets or [0])
    together = int(np.clip(_MOST_BOUNDS // cost.size, 1, _MOST_TOGETHER))
    for first in tracked(range(0, len(wanted), together), "Closing the day"):
        cycles.settle(wanted[first : first + together])
    return list(cycles.paths[wanted])


def _forget_dearer_than_a_detour(space: Space, regret: np.ndarray, price: float) -> None:
    """With no budget, any path may go to a step's best configuration for that step alone, and come
    back. So no best path has one that loses more there than those exchanges cost."""
    best, everyone = regret.argmin(axis=1), np.arange(regret.shape[1])
    for winner in np.unique(best):
        there_and_back = 2 * price * space.distance(winner, everyone)
        own = regret[best == winner]
        regret[best == winner] = np.where(own > there_and_back * (1 + 1e-9), np.inf, own)


class _Cycles:
    """The best repeating path found for each budget, and the means to prove or to better it."""

    def __init__(
        self,
        space: Space,
        regret: np.ndarray,
        price: float,
        top: int | None,
        entry: np.ndarray,
        forward: Programme,
    ) -> None:
        self._space, self._regret, self._price, self._entry = space, regret, price, entry
        self._budgeted, self._forward = top is not None, forward
        self._backward = Programme(space, regret[::-1], price, top, np.zeros_like(entry))
        self._totals = np.full((top or 0) + 1, np.inf)
        self.paths = np.zeros((len(self._totals), len(regret)), dtype=np.int64)
        for budget in range(len(self._totals)):
            self.offer(forward.path(budget))

    def offer(self, path: np.ndarray) -> None:
        moves = self._entry[path[0]] + self._space.moves(np.r_[path, path[0]])
        total = self._regret[np.arange(len(path)), path].sum() + self._price * moves
        improved = total < self._totals
        improved[: moves * self._budgeted] = False
        self._totals[improved], self.paths[improved] = total, path

    def _bounds(self, budget: int) -> np.ndarray:
        """The cheapest open-ended path through each [step, configuration] that could matter."""
        bounds = np.full(self._regret.shape, np.inf)
        both = zip(self._forward.history, self._backward.history[::-1], strict=True)
        for step, ((kept, before), (_, after)) in enumerate(both):
            twice = self._regret[step, kept]
            hopeful = np.flatnonzero(before[budget] + after[budget] - twice < self._totals[budget])
            splits = before[: budget + 1, hopeful] + after[budget::-1, hopeful]
            bounds[step, kept[hopeful]] = splits.min(axis=0) - twice[hopeful]
        return bounds

    def settle(self, budgets: np.ndarray) -> None:
        """Find the best repeating path for each of these rising budgets."""
        bounds, space = np.array([self._bounds(budget) for budget in budgets]), self._space
        used = np.arange(bounds.shape[2])
        while True:
            with np.errstate(invalid="ignore"):  # a budget may have no path yet
                room = np.fmax.reduce(self._totals[budgets, None, None] * (1 - 1e-12) - bounds)
            hopeful = room > 0  # [step, configuration]
            if not hopeful.any(axis=1).all():
                return
            if (needed := hopeful.any(axis=0)).sum() <= min(_MOST_PAIRED, len(used) / 2):
                used, bounds = used[needed], bounds[:, :, needed]
                space = Space(self._space.open_sets[used])
                continue
            step = int(hopeful.sum(axis=1).argmin())
            anchor = int(room[step].argmax())
            regret = np.where(hopeful, self._regret[:, used], np.inf)
            regret[step, np.arange(len(used)) != anchor] = np.inf
            if self._budgeted:  # the way out and the way back must both fit the budget
                regret[:, 2 * space.distance(anchor, np.arange(len(used))) > budgets[-1]] = np.inf
            self._go_round(space, used, regret, step, budgets)
            bounds[:, step, anchor] = np.inf  # every path through it is now accounted for

    def _go_round(
        self, space: Space, used: np.ndarray, regret: np.ndarray, step: int, budgets: np.ndarray
    ) -> None:
        """Offer the best paths from the one configuration that `step` may have, and back to it."""
        rolled = np.roll(regret, -step, axis=0)
        back_again = np.where(np.isfinite(rolled[0]), 0, np.inf)
        programme = Programme(
            space,
            np.vstack([rolled, back_again]),
            self._price,
            budgets[-1] if self._budgeted else None,
            self._entry[used],
            entry_step=-step % len(regret),
        )
        totals = programme.history[-1][1][:, 0]
        for budget in budgets:
            if totals[budget] < self._totals[budget]:
                self.offer(np.roll(used[programme.path(budget)[:-1]], step))
