"""A restored state as it is reported: its load flow under the stated limits, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openpoint.model.exit_check import (
    OperatingPoints,
    Outage,
    confirm_configurations,
    confirm_isolation,
    confirm_operating_points,
    require,
)
from openpoint.supply.inputs import Exposure
from openpoint.supply.partial_flow import Flows, excesses, solve_live
from openpoint.supply.search import Found


class Outcome(NamedTuple):
    """One restoration, which serves every fault in a zone."""

    faults: list[int]
    found: Found
    flows: Flows
    steps_broken: int = 0  # of the whole horizon, in which this state breaks a limit

    @classmethod
    def of(cls, faults: list[int], found: Found) -> Outcome:
        """The search may have eased a limit that was broken before the fault. This does not."""
        case, stated = found.isolation, found.isolation.operation.grid
        grid = case.grid._replace(v_min=stated.v_min, v_max=stated.v_max, max_a=stated.max_a)
        demand, closed = case.operation.exposure.demand, found.state.closed[None]
        return cls(faults, found, solve_live(grid, demand, closed, magnitudes=True, phasors=True))

    @property
    def feasible(self) -> bool:
        return not self.flows.violation[0]

    @property
    def exposure(self) -> Exposure:
        """With the loads of the step that was judged."""
        return self.found.isolation.operation.exposure

    @property
    def unserved_kw(self) -> float:
        return float(self.exposure.load_kw[~self.found.state.live].sum())

    @property
    def curtailed_kw(self) -> np.ndarray:
        """By generator. One that is left without supply is not counted."""
        exposure = self.exposure
        if (exposure.output == 1).all():
            return np.zeros(len(exposure.output))
        has_supply = self.found.state.live[exposure.generator_buses]
        return exposure.generation_kw * (1 - exposure.output) * has_supply

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.flows.violation[0]))

    @property
    def voltage_pu(self) -> np.ndarray:
        """By bus; 0 where it is de-energised."""
        solved = self.flows.last.magnitude[:, 0] if self.converged else np.nan
        return np.where(self.flows.live[0], solved, 0)

    @property
    def violations(self) -> list[str]:
        """Each broken limit, in words."""
        if not self.converged:
            return ["the load flow diverged"]
        if self.feasible:
            return []
        operation, volts = self.found.isolation.operation, self.voltage_pu
        net, broken = operation.exposure.net, []
        for column, excess in excesses(operation.grid, self.flows.last).items():
            for i in np.flatnonzero((excess > 0) & (column == "max_a" or volts > 0)):
                if column == "max_a":
                    broken.append(f"branch {net.branch_labels[i]}: {1 + excess[i]:.1%} of max_a")
                else:
                    broken.append(f"bus {net.bus_labels[i]}: {volts[i]:.4f} pu is beyond {column}")
        return broken

    def is_open(self, fault: int) -> np.ndarray:
        """By branch, at the end. The search held open the zone's first fault, and not this one."""
        case, closed = self.found.isolation, self.found.state.closed
        is_open = np.where(case.movable[case.lead], ~closed, ~case.operation.closed)
        is_open[fault] = True
        return is_open | case.opened

    @property
    def ends_opened(self) -> np.ndarray:
        """The switches that were closed before the fault and end up open, [from or to, branch]."""
        case = self.found.isolation
        is_moved = case.opened | (case.start & ~self.found.state.closed)
        return case.cut & case.operation.joined & is_moved

    @property
    def ends_closed(self) -> np.ndarray:
        """Likewise, those that were open and end up closed."""
        case = self.found.isolation
        return ~case.operation.joined & self.found.state.closed


def confirm_outcomes(outcomes: Sequence[Outcome]) -> None:
    """The check at the exit, for restorations from one state before the fault."""
    cases = [outcome.found.isolation for outcome in outcomes]
    exposure, before = cases[0].operation.exposure, cases[0].operation.closed
    closed = ~np.array([outcome.is_open(outcome.faults[0]) for outcome in outcomes])
    supplied = np.array([outcome.found.state.live for outcome in outcomes])
    isolated = np.array([case.zone.branches | case.opened for case in cases])
    outage = Outage(np.broadcast_to(before, closed.shape), isolated, supplied)
    confirm_configurations(exposure.net, closed, outage)
    require(
        ~(supplied & [case.zone.buses for case in cases]), "a bus in the fault's zone has supply"
    )
    for outcome, live in zip(outcomes, supplied, strict=True):
        joined = (cases[0].operation.joined & ~outcome.ends_opened) | outcome.ends_closed
        confirm_isolation(exposure.net, outcome.faults[0], joined, live)
        restored, only_isolated = outcome.found.state, outcome.found.only_isolated
        no_worse = not restored.violation and restored.cost <= only_isolated.cost
        require(no_worse or only_isolated.violation > 0, "it is worse than isolating the fault")

    rows = [row for row, outcome in enumerate(outcomes) if outcome.converged]
    if not rows:
        return
    solved = [outcomes[row] for row in rows]
    voltage = np.array([outcome.flows.last.voltage[:, 0] for outcome in solved])
    points = OperatingPoints(
        step=np.array([outcome.exposure.step for outcome in solved]),
        closed=closed[rows],
        voltage=voltage * supplied[rows],
        current=np.array([outcome.flows.last.series[:, 0] for outcome in solved]),
        reported_pu=np.array([outcome.voltage_pu for outcome in solved]),
        reported_loss_kw=np.full(len(rows), np.nan),
        reported_feasible=np.array([outcome.feasible for outcome in solved]),
        charged=np.stack([cases[row].charged for row in rows], axis=1),
        output=np.array([outcome.exposure.output for outcome in solved]),
    )
    confirm_operating_points(exposure.net, exposure.profiles, points)
