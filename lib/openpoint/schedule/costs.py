"""What a plan pays for the energy that it loses, and how a tie between plans is broken."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from openpoint.flow.grid import BASE_KVA
from openpoint.model.errors import warn
from openpoint.model.profiles import Profiles
from openpoint.schedule.loss_table import Candidates

_TOKEN_SHARES = (1e-3, 1e-6, 1e-8)  # of a plan's cost, which the free losses are given in turn
_TRIFLE = 1e-9  # of a step's cost: what an exchange must gain
_SAME_COST = 1e-10


def warn_of_negative_prices(profiles: Profiles) -> None:
    """Say that losses are not valued below zero, if these prices would have them so."""
    if profiles.price_per_mwh is not None and (steps := (profiles.price_per_mwh < 0).sum()):
        warn(
            f"the price is negative in {steps:,} of {len(profiles):,} steps. Losses are valued at "
            "zero there, since burning energy is no gain"
        )


def loss_prices(profiles: Profiles) -> np.ndarray:
    """What a kWh lost costs in each step."""
    if profiles.price_per_mwh is None:
        warn("the profiles have no price_per_mwh, so switching_cost and cost are counted in kWh")
        return np.ones(len(profiles))
    warn_of_negative_prices(profiles)
    return profiles.price_per_mwh.clip(min=0) / 1000


class Costs(NamedTuple):
    """Arrays are [step, configuration]."""

    real: np.ndarray  # in which a broken limit outweighs all losses and switching
    free_kwh: np.ndarray | None  # lost in the steps in which that costs nothing, if there are any
    price: float  # of an exchange

    @classmethod
    def of(cls, found: Candidates, hours: np.ndarray, prices: np.ndarray, price: float) -> Costs:
        """`prices` are for a kWh in each step."""
        loss, violation = found.loss.T, found.violation.T
        kwh = np.where(np.isfinite(loss), loss, 0) * (hours * BASE_KVA)[:, None]
        free_kwh = None if prices.all() else kwh * (prices == 0)[:, None]
        real = np.ascontiguousarray(kwh * prices[:, None])
        most_moves = (len(real) + 1) * found.space.open_sets.shape[1]
        penalty = 2 * real.max(axis=1).sum() + price * most_moves + 1e-9
        real += penalty * ((violation > 0) + 1e3 * np.minimum(violation, 1e3))
        return cls(real, free_kwh, price)

    def by_period(self, firsts: np.ndarray) -> Costs:
        """With each run of steps from one of `firsts` to the next made one step."""
        free_kwh = None if self.free_kwh is None else np.add.reduceat(self.free_kwh, firsts)
        return Costs(np.add.reduceat(self.real, firsts), free_kwh, self.price)

    def cheapest(
        self, solve: Callable[..., list[np.ndarray]], moves: Callable[[np.ndarray], int]
    ) -> list[np.ndarray]:
        """The paths that `solve` finds for the real costs; among equals, those that lose less.

        The free losses get a token price, and the paths are found again. One of those is taken
        only if its real cost is no higher, so that the token can never outweigh a real price.
        """
        best, steps = solve(self.real, trifle=_TRIFLE), np.arange(len(self.real))
        if self.free_kwh is None:
            return best

        def paid(path: np.ndarray) -> float:
            return self.real[steps, path].sum() + self.price * moves(path)

        least = [paid(path) for path in best]
        payments = np.r_[self.real.ravel(), self.price]
        scale = min(least) or payments[payments > 0].min(initial=1.0)
        free_kwh = max(self.free_kwh[steps, path].sum() for path in best)
        tied = set(range(len(best))) if free_kwh else set()
        for share in _TOKEN_SHARES:
            if not tied:
                break
            token = share * scale / free_kwh * self.free_kwh
            trials = solve(self.real + token, trifle=_TRIFLE * share / _TOKEN_SHARES[0])
            for i in [i for i in tied if paid(trials[i]) <= least[i] * (1 + _SAME_COST)]:
                best[i] = trials[i]
                tied.remove(i)
        return best
