"""The linear programme of Golub et al. (2018), Section IV.

    minimise    the sum of cost * load
    subject to  each consumer's energy within each day stays what it was,
                low <= load <= high,
                and any further rows, each on the loads of one step.

The variables are the moves up and down from `start`, so that moving can have a small cost.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from openpoint.model.errors import ConvergenceError
from openpoint.model.profiles import Profiles

_TIGHT = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}
_INFEASIBLE = 2  # a status of `linprog`
_BEYOND_THE_MARGIN = 1000.0  # what a kW counts there, where one within the margin counts 1


class Rows(NamedTuple):
    """Each row says: slope @ load[:, step] <= bound."""

    slope: np.ndarray  # [row, consumer]
    step: np.ndarray
    bound: np.ndarray  # in kW

    def eased(self, kw: float | np.ndarray) -> Rows:
        return self._replace(bound=self.bound + kw)


@dataclass(frozen=True)
class Programme:
    """Arrays are [consumer, step]. `cost` is that of one kW held through the step."""

    profiles: Profiles
    cost: np.ndarray
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    reluctance: np.ndarray | float = 0.0  # the cost of a kW moved up, where the dearest kW costs 1

    def bill(self, load: np.ndarray) -> float:
        return float((self.cost * load).sum())

    def cheapest(self, rows: Rows | None = None) -> np.ndarray | None:
        """The loads that cost least; None if none satisfy the constraints."""
        if rows is None:
            rows = Rows(np.zeros((0, len(self.start))), np.zeros(0, dtype=int), np.zeros(0))
        cost = self.cost / (abs(self.cost).max() or 1.0)
        objective = np.r_[(cost + self.reluctance).ravel(), -cost.ravel()]
        no_easing = sparse.coo_array((len(rows.bound), 0))
        solution = self._solve(objective, rows, no_easing, np.zeros(0))
        return None if solution is None else self._loads(solution)

    def nearest(self, rows: Rows, margin_kw: float) -> tuple[np.ndarray, np.ndarray]:
        """Where no loads satisfy `rows`: those that come nearest, and by how much each step's rows
        must be eased for them. Easing within the margin is much preferred to easing beyond it."""
        steps, count = self.start.shape[1], len(rows.bound)
        in_its_step = sparse.coo_array((np.ones(count), (range(count), rows.step)), (count, steps))
        objective = np.r_[np.zeros(2 * self.start.size), np.repeat([1, _BEYOND_THE_MARGIN], steps)]
        most_easing = np.repeat([margin_kw, np.inf], steps)
        solution = self._solve(objective, rows, sparse.hstack([in_its_step] * 2), most_easing)
        if solution is None:
            raise ConvergenceError("the solver of the linear programme found no loads at all")
        return self._loads(solution), solution[-2 * steps :].reshape(2, steps).sum(axis=0)

    def _loads(self, solution: np.ndarray) -> np.ndarray:
        up, down = solution[: 2 * self.start.size].reshape(2, *self.start.shape)
        return (self.start + up - down).clip(self.low, self.high)

    def _solve(
        self, objective: np.ndarray, rows: Rows, easing: sparse.coo_array, most_easing: np.ndarray
    ) -> np.ndarray | None:
        """The moves up, the moves down, and any variables that ease the rows."""
        start, (consumers, steps) = self.start, self.start.shape
        day = np.unique(self.profiles.day, return_inverse=True)[1]
        hours_by_day = sparse.coo_array((self.profiles.duration_h, (day, range(steps))))
        energy = sparse.kron(sparse.eye_array(consumers), hours_by_day)
        no_energy = sparse.coo_array((energy.shape[0], len(most_easing)))

        row, consumer = np.nonzero(rows.slope)
        entries = rows.slope[row, consumer], (row, consumer * steps + rows.step[row])
        slopes = sparse.csr_array(entries, shape=(len(rows.bound), start.size))

        least = np.r_[
            (self.low - start).ravel(), (start - self.high).ravel(), np.zeros(len(most_easing))
        ]
        most = np.r_[(self.high - start).ravel(), (start - self.low).ravel(), most_easing]
        for options in (_TIGHT, {}):
            result = linprog(
                objective,
                A_ub=sparse.hstack([slopes, -slopes, -easing]),
                b_ub=rows.bound - slopes @ start.ravel(),
                A_eq=sparse.hstack([energy, -energy, no_energy]),
                b_eq=np.zeros(energy.shape[0]),
                bounds=np.column_stack([least, most]).clip(min=0),
                method="highs",
                options=options,
            )
            if result.success:
                return result.x
            if result.status == _INFEASIBLE:
                return None
        raise ConvergenceError(f"the solver of the linear programme failed: {result.message}")
