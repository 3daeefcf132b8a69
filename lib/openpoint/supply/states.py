"""Trying states of the switches after a fault, and listing all those that could be better."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.supply.isolation import Isolation
from openpoint.supply.partial_flow import solve_live, worst_limit

# Work is counted in buses solved. These are what a call and a meshed state cost on top.
CALL_WORK, _MESH_WORK = 2000, 40_000
_BATCH, _MOST_STATES = 200, 5_000_000
_OUT, _UNDECIDED, _IN = -1, 0, 1


class State(NamedTuple):
    """A state of the switches, with its load flow's verdict."""

    closed: np.ndarray
    live: np.ndarray
    violation: float
    # Lower is better, in this order: healthy load dropped, load left dark, switchings.
    cost: tuple[float, float, int]
    loss: float


class Trials:
    """Solves states, counts the work, and keeps the `best` that is within the limits."""

    def __init__(self, isolation: Isolation) -> None:
        self.isolation, self.work = isolation, 3 * CALL_WORK  # for the isolation itself
        self.best: State | None = None
        self._load, self._peak = isolation.operation.load, isolation.operation.exposure.peak
        self._healthy_load = self._load * isolation.healthy

    def solve(self, masks: np.ndarray) -> list[State]:
        """The states of `masks`, [state, branch], with the switches in dark areas put back."""
        case = self.isolation
        closed = np.ascontiguousarray(masks[:, case.lead])
        flows = solve_live(case.grid, self._peak, closed)
        self.work += flows.live.size + CALL_WORK + _MESH_WORK * flows.meshed
        dark, ends = ~flows.live, case.grid.ends
        closed = np.where(dark[:, ends[0]] & dark[:, ends[1]], case.start, closed)
        costs = zip(
            (dark @ self._healthy_load).tolist(),
            (dark @ self._load).tolist(),
            ((closed != case.start) & case.movable).sum(axis=1).tolist(),
            strict=True,
        )
        rows = closed, flows.live, flows.violation.tolist(), costs, flows.loss.tolist()
        states = [State(*row) for row in zip(*rows, strict=True)]
        within = [state for state in (self.best, *states) if state and not state.violation]
        self.best = min(within, key=lambda state: (state.cost, state.loss), default=None)
        return states

    def worst_limit(self, state: State) -> tuple[str, int]:
        """The limit that `state` breaks most. It must have an operating point."""
        grid = self.isolation.grid
        flows = solve_live(grid, self._peak, state.closed[None], magnitudes=True)
        self.work += flows.live.size + CALL_WORK + _MESH_WORK * flows.meshed
        return worst_limit(grid, flows.last)

    @property
    def is_ideal(self) -> bool:
        """Whether the best state is as good as if ties carried anything."""
        case = self.isolation
        ideal = 0, self._load[~case.reachable].sum(), case.fewest_switchings
        return self.best is not None and self.best.cost <= ideal

    def exhaust(self, work: float) -> bool:
        """Solve every state that would beat the best, best first, until one is within the limits.
        False if that takes more than `work`."""
        case, switches = self.isolation, np.flatnonzero(self.isolation.movable)
        most, cell = min(int(work / len(case.cell)), _MOST_STATES), case.cell
        healthy, load = (np.bincount(cell, kw) for kw in (self._healthy_load, self._load))
        bound = np.inf, 0
        if self.best and not self.best.cost[0]:
            bound = self.best.cost[1:]
        ends = np.ascontiguousarray(cell[case.grid.ends[:, switches]])
        choices, costs = np.empty((most, len(switches)), dtype=bool), np.empty((3, most))
        found = _list_states(ends, case.start[switches], healthy, load, *bound, choices, costs)
        if found < 0:
            self.work += int(work)
            return False
        order, limit = np.lexsort(costs[::-1, :found]), self.work + 3 * work
        for first in range(0, found, _BATCH):
            if self.best and self.best.cost <= tuple(costs[:, order[first]]):
                break
            if self.work > limit:
                return False
            chosen = choices[order[first : first + _BATCH]]
            masks = np.tile(case.start, (len(chosen), 1))
            masks[:, switches] = chosen
            self.solve(masks)
        return True


@compiled
def _list_states(
    ends: np.ndarray,
    was_closed: np.ndarray,
    healthy: np.ndarray,
    load: np.ndarray,
    most_dark: float,
    most_switchings: int,
    choices: np.ndarray,
    costs: np.ndarray,
) -> int:
    """List the trees that grow from cell 0 and cost less than the bound, unless that is infinite.

    Each switch between a live cell and a dark one is tried closed, and then open, so each tree
    comes once. Returns their number, or -1 if they outgrow `choices`.
    """
    switches, cells = len(was_closed), len(load)
    verdict, live = np.full(switches, _UNDECIDED), np.zeros(cells, dtype=np.bool_)
    decided, fed = np.full(switches, 0), np.full(switches, 0)
    live[0], depth, found = True, 0, 0
    for _ in range(8 * len(choices)):
        reach, growing = live.copy(), True
        while growing:
            growing = False
            for s in range(switches):
                if verdict[s] == _UNDECIDED and reach[ends[0, s]] != reach[ends[1, s]]:
                    reach[ends[0, s]] = reach[ends[1, s]] = growing = True
        dropped, dark, changes, border = 0.0, 0.0, 0, -1
        for cell in range(cells):
            if not reach[cell]:
                dropped, dark = dropped + healthy[cell], dark + load[cell]
        for s in range(switches):
            a, b = live[ends[0, s]], live[ends[1, s]]
            if verdict[s] == _UNDECIDED and a != b:
                border = s
            elif (a or b) and was_closed[s] != (verdict[s] == _IN):
                changes += 1
        beats = dark < most_dark or (dark == most_dark and changes < most_switchings)
        hopeful = most_dark == np.inf or (beats and dropped == 0)
        if hopeful and border >= 0:
            cell = ends[1, border] if live[ends[0, border]] else ends[0, border]
            verdict[border], live[cell], decided[depth], fed[depth] = _IN, True, border, cell
            depth += 1
            continue
        if hopeful:
            if found == len(choices):
                break
            for s in range(switches):
                choices[found, s] = verdict[s] == _IN
            costs[0, found], costs[1, found], costs[2, found] = dropped, dark, changes
            found += 1
        while depth and verdict[decided[depth - 1]] == _OUT:
            depth -= 1
            verdict[decided[depth]] = _UNDECIDED
        if not depth:
            return found
        verdict[decided[depth - 1]], live[fed[depth - 1]] = _OUT, False
    return -1
