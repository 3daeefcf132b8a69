"""The linear programme of Section IV, and the correction of its bounds by the AC load flow.

Loads are in kW, [consumer, step]. Each keeps its power factor, and its energy within each day.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from openpoint.flow.branches import network_power
from openpoint.flow.demand import Demand, demand_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import by_configuration
from openpoint.flow.sensitivity import linearise
from openpoint.flow.solve import solve
from openpoint.model.errors import Fault, InfeasibleError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles

_MOST_CORRECTIONS = 100
_MOST_LINEARISATIONS = 150
_SLACK_KW = 1e-6


@dataclass(frozen=True)
class Curves:
    """The flexible loads of a network that is operated as `closed`, [step, branch], says."""

    net: Network
    profiles: Profiles
    closed: np.ndarray
    consumers: np.ndarray  # positions among the elements of a `Demand`
    source_limits: np.ndarray  # [(kW, kvar), (least, most)]

    @property
    def price(self) -> np.ndarray:
        """The cost of one kW held through each step."""
        assert self.profiles.price_per_mwh is not None
        return self.profiles.price_per_mwh * self.profiles.duration_h / 1000

    @property
    def kva_per_kw(self) -> np.ndarray:
        power = demand_of(self.net, None).power[self.consumers]
        return power / power.real

    def demand(self, load: np.ndarray) -> Demand:
        base = demand_of(self.net, self.profiles)
        row = base.row.copy()
        row[self.consumers] = len(base.factor) + np.arange(len(load))
        factor = load / (base.power[self.consumers, None].real * BASE_KVA)
        return base._replace(row=row, factor=np.vstack([base.factor, factor]))

    def check(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each step of the AC load flow: is it feasible, its loss, and the kVA drawn."""
        grid, demand = grid_of(self.net), self.demand(load)
        loss, violation = np.empty((2, demand.steps))
        drawn = np.empty(demand.steps, dtype=complex)
        for state, steps in by_configuration(self.closed):
            part = demand.select(steps)
            solution = solve(grid, part, state, phasors=True)
            loss[steps], violation[steps] = solution.loss[0], solution.violation[0]
            with np.errstate(all="ignore"):  # a diverged step is infeasible anyway
                drawn[steps] = network_power(grid, state, solution.voltage, solution.series)
            drawn[steps] += part.by_element().sum(axis=0)
        drawn *= BASE_KVA
        feasible = violation == 0
        for power, (least, most) in zip((drawn.real, drawn.imag), self.source_limits, strict=True):
            feasible &= (power >= least - _SLACK_KW) & (power <= most + _SLACK_KW)
        return feasible, loss * BASE_KVA, drawn

    def total_cost(self, load: np.ndarray) -> float:
        """The flexible consumers' energy and the network's losses, at the same prices."""
        return float((load.sum(axis=0) + self.check(load)[1]) @ self.price)

    def cheapest(
        self,
        cost: np.ndarray,
        start: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        drawn: np.ndarray,
        reluctance: np.ndarray | float,
    ) -> np.ndarray:
        """Solve the programme for the moves up and down from `start`, at which `drawn` is drawn."""
        consumers, steps = start.shape
        hours, day = self.profiles.duration_h, self.profiles.day
        by_day = sparse.coo_array((hours, (np.unique(day, return_inverse=True)[1], range(steps))))
        energy = sparse.kron(sparse.eye_array(consumers), by_day)
        rows, room = [sparse.coo_array((0, start.size))], [np.zeros(0)]
        for part, limits in zip((np.real, np.imag), self.source_limits, strict=True):
            for sign, limit in zip((-1, 1), limits, strict=True):
                if np.isfinite(limit):
                    share = sign * part(self.kva_per_kw)[None]
                    rows.append(sparse.kron(share, sparse.eye_array(steps)))
                    room.append(sign * (limit - part(drawn)))
        balance, scale = sparse.vstack(rows), abs(cost).max() or 1.0
        ranges = [(low - start, high - start), (start - high, start - low)]
        result = linprog(
            np.r_[(cost / scale + reluctance).ravel(), (-cost / scale).ravel()],
            A_ub=sparse.hstack([balance, -balance]),
            b_ub=np.concatenate(room),
            A_eq=sparse.hstack([energy, -energy]),
            b_eq=np.zeros(energy.shape[0]),
            bounds=np.hstack([np.reshape(pair, (2, -1)) for pair in ranges]).T.clip(min=0),
            method="highs",
            options={"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9},
        )
        if not result.success:
            raise InfeasibleError(
                "found no load curves that keep each consumer's daily energy within the bounds on "
                "consumers, sources and the network. Allow a larger reduction, or ease a limit"
            )
        up, down = result.x.reshape(2, consumers, steps)
        return (start + up - down).clip(low, high)

    def cheapest_feasible(
        self,
        cost: np.ndarray,
        start: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        reluctance: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, int]:
        """Solve, check by AC load flow, and pull in the bounds of the steps that fail, until none
        does. Returns the loads and the number of corrections."""
        drawn = self.check(start)[2]
        for corrections in range(_MOST_CORRECTIONS):
            load = self.cheapest(cost, start, low, high, drawn, reluctance)
            failed = ~self.check(load)[0]
            if not failed.any():
                return load, corrections
            anchor = self._feasible_loads(failed, [start.clip(low, high), low, high])
            reach = np.zeros(len(failed))
            for halving in range(1, 31):  # the longest feasible step from the anchor
                further = reach + 0.5**halving
                reach = np.where(self.check(anchor + further * (load - anchor))[0], further, reach)
            edge = anchor + reach * (1 - 1e-7) * (load - anchor)
            high = np.where(failed & (load > anchor), edge, high)
            low = np.where(failed & (load < anchor), edge, low)
        raise InfeasibleError(f"the bounds did not settle in {_MOST_CORRECTIONS} corrections")

    def _feasible_loads(self, needed: np.ndarray, guesses: list[np.ndarray]) -> np.ndarray:
        anchor, missing = guesses[0].copy(), needed.copy()
        for guess in guesses:
            works = missing & self.check(guess)[0]
            anchor[:, works] = guess[:, works]
            missing &= ~works
        if missing.any():
            when = listing(self.profiles.time[missing], most=5)
            problem = f"found no load within the consumers' bounds that keeps the limits at {when}"
            raise InfeasibleError(Fault(problem, "Allow a larger reduction, or ease a limit."))
        return anchor

    def marginal_loss(self, load: np.ndarray) -> np.ndarray:
        """The kW lost for one more kW at each consumer in each step."""
        demand = self.demand(load)
        points = linearise(grid_of(self.net), demand, self.closed)
        by_bus = np.transpose([point.marginal_loss[demand.bus[self.consumers]] for point in points])
        return (by_bus * self.kva_per_kw[:, None]).real

    def paying_for_losses(self, load: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Lower `total_cost` from a feasible `load` by successive linear programmes.

        Each prices a kW with its marginal loss. That holds only nearby, so moves are limited, and
        the limit is halved where a load turns back or the true cost fails to fall.
        """
        best, reach, last_move = self.total_cost(load), (high - low) / 2, np.zeros_like(load)
        cost = self.price * (1 + self.marginal_loss(load))
        enough = 1e-10 * (abs(self.price) @ load.sum(axis=0))
        for _ in range(_MOST_LINEARISATIONS):
            near = np.maximum(low, load - reach), np.minimum(high, load + reach)
            try:
                trial = self.cheapest_feasible(cost, load, *near)[0]
            except InfeasibleError:
                break  # the last feasible curves stand
            move = trial - load
            if -(cost * move).sum() <= enough:
                break
            if (trial_cost := self.total_cost(trial)) < best:
                reach = reach * np.where(move * last_move < 0, 0.5, 1.2)
                load, best, last_move = trial, trial_cost, move
                cost = self.price * (1 + self.marginal_loss(load))
            else:
                reach = reach / 2
        return load
