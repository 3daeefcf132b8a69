"""The linear programme of Section IV, and the correction of its bounds by the AC load flow.

Loads are in kW, [consumer, step]. Each keeps its power factor, and its energy within each day.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from openpoint.flow.branches import network_power
from openpoint.flow.demand import Demand, demand_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import by_configuration
from openpoint.flow.sensitivity import linearise
from openpoint.flow.solve import solve
from openpoint.model.errors import ConvergenceError, Fault, InfeasibleError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.shift.source_limits import SLACK_KW, Tangents, excess

_MOST_CORRECTIONS = 100
_MOST_LINEARISATIONS = 150
_FINE = 1e5  # for a kW beyond a source's limit, where the dearest kW costs 1
_TIGHT = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}
_LP_INFEASIBLE = 2
_NO_CURVES = Fault(
    "found no load curves that keep each consumer's daily energy within the bounds on consumers, "
    "sources and the network",
    "Allow a larger reduction, or ease a limit.",
)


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
    def loss_price(self) -> np.ndarray:
        """As `price`, but never below zero: burning energy earns nothing."""
        return self.price.clip(min=0)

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
        """By step, from the AC load flow: if the network's limits hold, loss, and kVA drawn."""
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
        return violation == 0, loss * BASE_KVA, drawn * BASE_KVA

    def is_feasible(self, load: np.ndarray) -> bool:
        holds, _, drawn = self.check(load)
        return bool(holds.all() and (excess(self.source_limits, drawn) <= SLACK_KW).all())

    def total_cost(self, load: np.ndarray) -> float:
        """The flexible consumers' energy and the network's losses."""
        return float(load.sum(axis=0) @ self.price + self.check(load)[1] @ self.loss_price)

    def cheapest(
        self,
        cost: np.ndarray,
        start: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        tangents: Tangents,
        reluctance: np.ndarray | float,
    ) -> tuple[np.ndarray, float]:
        """Solve the programme for the moves up and down from `start`. Tangents may be passed at a
        fine, so it returns the loads and the total by which they pass them."""
        consumers, steps = start.shape
        hours, day = self.profiles.duration_h, self.profiles.day
        by_day = sparse.coo_array((hours, (np.unique(day, return_inverse=True)[1], range(steps))))
        energy = sparse.kron(sparse.eye_array(consumers), by_day)
        rows, bound = tangents.rows()
        scale, fines = abs(cost).max() or 1.0, np.full(len(bound), _FINE)
        least = np.r_[(low - start).ravel(), (start - high).ravel(), 0 * fines]
        most = np.r_[(high - start).ravel(), (start - low).ravel(), np.inf * fines]
        for options in (_TIGHT, {}):
            result = linprog(
                np.r_[(cost / scale + reluctance).ravel(), (-cost / scale).ravel(), fines],
                A_ub=sparse.hstack([rows, -rows, -sparse.eye_array(len(bound))]),
                b_ub=bound - rows.tocsr() @ start.ravel(),
                A_eq=sparse.hstack(
                    [energy, -energy, sparse.coo_array((energy.shape[0], len(bound)))]
                ),
                b_eq=np.zeros(energy.shape[0]),
                bounds=np.column_stack([least, most]).clip(min=0),
                method="highs",
                options=options,
            )
            if result.success:
                up, down = result.x[: 2 * start.size].reshape(2, consumers, steps)
                return (start + up - down).clip(low, high), result.x[2 * start.size :].sum()
        if result.status == _LP_INFEASIBLE:
            raise InfeasibleError(_NO_CURVES)
        raise ConvergenceError(f"the solver of the linear programme failed: {result.message}")

    def cheapest_feasible(
        self,
        cost: np.ndarray,
        start: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        reluctance: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, int]:
        """Solve, check by AC load flow, and correct the programme, until nothing fails. Returns
        the loads and the number of corrections."""
        tangents = Tangents(self.source_limits, *start.shape)
        last_passed = last_cost = np.inf
        for corrections in tracked(range(_MOST_CORRECTIONS), "Shifting"):
            load, passed = self.cheapest(cost, start, low, high, tangents, reluctance)
            if passed > SLACK_KW and passed > last_passed * (1 - 1e-6):
                raise InfeasibleError(_NO_CURVES)
            last_passed = passed if passed > SLACK_KW else np.inf
            holds, loss, drawn = self.check(load)
            solved = np.isfinite(loss)
            if solved.all():
                within = (excess(self.source_limits, drawn) <= SLACK_KW).all()
                paid = (cost * load).sum()
                settled = not tangents.has_floors or abs(paid - last_cost) <= 1e-9 * abs(paid)
                last_cost = paid
                if not (within and settled):
                    # Tangents only close in on a cap. A margin that grows makes them get there.
                    margin = SLACK_KW * 1.25**corrections if corrections > 5 else 0.0
                    tangents.renew(load, drawn, partial(self._source_slopes, load), margin)
                    continue
                if holds.all():
                    return load, corrections
            low, high = self._pulled_in(~holds if solved.all() else ~solved, load, start, low, high)
        raise ConvergenceError(f"the bounds did not settle in {_MOST_CORRECTIONS} corrections")

    def _pulled_in(
        self,
        failed: np.ndarray,
        load: np.ndarray,
        start: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paper's correction: bounds at the longest feasible step from a feasible load."""
        anchor = self._feasible_loads(failed, [start.clip(low, high), low, high])
        reach = np.zeros(len(failed))
        for halving in range(1, 31):
            further = reach + 0.5**halving
            reach = np.where(self.check(anchor + further * (load - anchor))[0], further, reach)
        edge = anchor + reach * (1 - 1e-7) * (load - anchor)
        return (
            np.where(failed & (load < anchor), edge, low),
            np.where(failed & (load > anchor), edge, high),
        )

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

    def _source_slopes(self, load: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """What the sources give for one more kW, [kW or kvar, step, consumer]."""
        demand = self.demand(load).select(steps)
        points = linearise(grid_of(self.net), demand, self.closed[steps])
        by_bus = [point.marginal_source()[:, demand.bus[self.consumers]] for point in points]
        return (np.stack(by_bus, axis=1) * self.kva_per_kw).real

    def marginal_cost(self, load: np.ndarray) -> np.ndarray:
        """The cost of one more kW at each consumer in each step, with the loss that it causes."""
        demand = self.demand(load)
        points = linearise(grid_of(self.net), demand, self.closed)
        by_bus = np.transpose([point.marginal_loss[demand.bus[self.consumers]] for point in points])
        return self.price + self.loss_price * (by_bus * self.kva_per_kw[:, None]).real

    def paying_for_losses(self, load: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Lower `total_cost` from a feasible `load` by successive linear programmes.

        Each prices a kW with its marginal loss. That holds only nearby, so moves are limited, and
        the limit is halved where a load turns back or the true cost fails to fall.
        """
        best, reach, last_move = self.total_cost(load), (high - low) / 2, np.zeros_like(load)
        cost = self.marginal_cost(load)
        enough = 1e-10 * (abs(self.price) @ load.sum(axis=0))
        for _ in tracked(range(_MOST_LINEARISATIONS), "Shifting"):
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
                cost = self.marginal_cost(load)
            else:
                reach = reach / 2
        return load
