"""Trying states of the switches after a fault, and listing all those that could be better."""

from typing import NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.supply.isolation import Isolation
from openpoint.supply.partial_flow import solve_live, worst_limit

# Work is counted in buses solved. These are what a call and a meshed state cost on top.
CALL_WORK, _MESH_WORK = 2000, 40_000
_BATCH, _MOST_STATES = 200, 5_000_000
_OPEN, _UNDECIDED, _CLOSED = -1, 0, 1


class Cost(NamedTuple):
    """What ranks the states that keep the limits. Lower is better, in this order."""

    healthy_dropped: float  # load that never lost its supply, and is shed
    unserved: float
    switchings: int

    @property
    def load(self) -> tuple[float, float]:
        return self.healthy_dropped, self.unserved


class State(NamedTuple):
    """A state of the switches, with its load flow's verdict."""

    closed: np.ndarray
    live: np.ndarray
    violation: float
    cost: Cost
    loss: float


class _Cells(NamedTuple):
    """The network with each area that no switch can part shrunk to a point. Cell 0 has supply."""

    ends: np.ndarray  # [from or to, switch]
    was_closed: np.ndarray
    healthy_load: np.ndarray  # by cell, like the next
    load: np.ndarray


class Trials:
    """Solves states, counts the work, and keeps the `best` that is within the limits."""

    def __init__(self, isolation: Isolation) -> None:
        self.isolation, self.work = isolation, 3 * CALL_WORK  # for the isolation itself
        self.best: State | None = None
        self._load, self._demand = isolation.operation.load, isolation.operation.exposure.demand
        self._healthy_load = self._load * isolation.healthy

    def solve(self, masks: np.ndarray) -> list[State]:
        """The states of `masks`, [state, branch], with the switches in unserved areas put back."""
        case = self.isolation
        closed = np.ascontiguousarray(masks[:, case.lead])
        flows = solve_live(case.grid, self._demand, closed)
        self.work += flows.live.size + CALL_WORK + _MESH_WORK * flows.meshed
        unserved, ends = ~flows.live, case.grid.ends
        closed = np.where(unserved[:, ends[0]] & unserved[:, ends[1]], case.start, closed)
        healthy_dropped = (unserved @ self._healthy_load).tolist()
        unserved_load = (unserved @ self._load).tolist()
        switchings = ((closed != case.start) & case.movable).sum(axis=1).tolist()
        costs = map(Cost, healthy_dropped, unserved_load, switchings)
        violations, losses = flows.violation.tolist(), flows.loss.tolist()
        states = list(map(State, closed, flows.live, violations, costs, losses))
        within = [state for state in (self.best, *states) if state and not state.violation]
        self.best = min(within, key=lambda state: (state.cost, state.loss), default=None)
        return states

    def worst_limit(self, state: State) -> tuple[str, int]:
        """The limit that `state` breaks most. It must have an operating point."""
        grid = self.isolation.grid
        flows = solve_live(grid, self._demand, state.closed[None], magnitudes=True)
        self.work += flows.live.size + CALL_WORK + _MESH_WORK * flows.meshed
        return worst_limit(grid, flows.last)

    @property
    def is_ideal(self) -> bool:
        """Whether the best state is as good as if ties carried anything."""
        return self.best is not None and self.best.cost <= self.isolation.ideal

    def exhaust(self, work: float) -> bool:
        """Solve every state that would beat the best, best first, until one is within the limits.
        False if that takes more than `work`."""
        case, switches = self.isolation, np.flatnonzero(self.isolation.movable)
        cells = _Cells(
            ends=np.ascontiguousarray(case.cell[case.grid.ends[:, switches]]),
            was_closed=case.start[switches],
            healthy_load=np.bincount(case.cell, self._healthy_load),
            load=np.bincount(case.cell, self._load),
        )
        to_beat = np.inf, 0
        if self.best and not self.best.cost.healthy_dropped:
            to_beat = self.best.cost.unserved, self.best.cost.switchings
        most = min(int(work / len(case.cell)), _MOST_STATES)
        choices, costs = np.empty((most, len(switches)), dtype=bool), np.empty((3, most))
        found = _list_states(cells, to_beat, choices, costs)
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
def _still_in_reach(ends: np.ndarray, verdict: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The cells that have supply, or could get it over the switches that are undecided."""
    reach, is_growing = live.copy(), True
    while is_growing:
        is_growing = False
        for switch in range(len(verdict)):
            a, b = ends[0, switch], ends[1, switch]
            if verdict[switch] == _UNDECIDED and reach[a] != reach[b]:
                reach[a] = reach[b] = is_growing = True
    return reach


@compiled_within
def _least_cost(
    cells: _Cells, verdict: np.ndarray, live: np.ndarray
) -> tuple[float, float, int, int]:
    """The three parts of a `Cost` that no way to finish this tree can beat; and a switch that is
    next to decide, or -1 if the tree is finished."""
    reach = _still_in_reach(cells.ends, verdict, live)
    dropped, unserved, switchings, next_switch = 0.0, 0.0, 0, -1
    for cell in range(len(live)):
        if not reach[cell]:
            dropped += cells.healthy_load[cell]
            unserved += cells.load[cell]
    for switch in range(len(verdict)):
        from_live, to_live = live[cells.ends[0, switch]], live[cells.ends[1, switch]]
        if verdict[switch] == _UNDECIDED and from_live != to_live:
            next_switch = switch
        elif (from_live or to_live) and cells.was_closed[switch] != (verdict[switch] == _CLOSED):
            switchings += 1
    return dropped, unserved, switchings, next_switch


@compiled
def _list_states(
    cells: _Cells, to_beat: tuple[float, int], choices: np.ndarray, costs: np.ndarray
) -> int:
    """List the trees that grow from cell 0, drop no healthy load, and beat this unserved load and
    these switchings. If that load is infinite, list all.

    Each switch between a live cell and an unserved one is tried closed, and then open, so each tree
    comes once. Returns their number, or -1 if they outgrow `choices`.
    """
    switches = len(cells.was_closed)
    verdict = np.full(switches, _UNDECIDED)
    live = np.zeros(len(cells.load), dtype=np.bool_)
    live[0] = True
    # The decisions so far: each one's switch, and the cell that it feeds when it is closed.
    decided, fed = np.full(switches, 0), np.full(switches, 0)
    depth = found = 0
    for _ in range(8 * len(choices)):
        dropped, unserved, switchings, switch = _least_cost(cells, verdict, live)
        hopeful = to_beat[0] == np.inf or (dropped == 0 and (unserved, switchings) < to_beat)
        if hopeful and switch >= 0:
            a, b = cells.ends[0, switch], cells.ends[1, switch]
            decided[depth] = switch
            fed[depth] = b if live[a] else a
            verdict[switch] = _CLOSED
            live[fed[depth]] = True
            depth += 1
            continue
        if hopeful:
            if found == len(choices):
                break
            for switch in range(switches):
                choices[found, switch] = verdict[switch] == _CLOSED
            costs[0, found], costs[1, found], costs[2, found] = dropped, unserved, switchings
            found += 1
        # Go back to the last switch that was tried closed, and try it open.
        while depth and verdict[decided[depth - 1]] == _OPEN:
            depth -= 1
            verdict[decided[depth]] = _UNDECIDED
        if not depth:
            return found
        verdict[decided[depth - 1]] = _OPEN
        live[fed[depth - 1]] = False
    return -1
