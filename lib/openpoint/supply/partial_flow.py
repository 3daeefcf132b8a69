"""The AC load flow of states that leave some buses de-energised.

The engine's solvers want every bus supplied. So each de-energised bus is cut loose and made a
source of its own, at a voltage within its limits, where it burdens nothing.
"""

from typing import NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.flow.demand import Demand
from openpoint.flow.feeders import Memory
from openpoint.flow.grid import Grid
from openpoint.flow.lanes import Lanes, lanes_for
from openpoint.flow.radial import NO_MEMORY, TOLERANCE_PU, Solution, blank_solution, sweep
from openpoint.flow.solve import solve
from openpoint.flow.topology import PARENT, live_buses, orient


class Flows(NamedTuple):
    """Results by state. The violation is infinite where there is no operating point."""

    live: np.ndarray  # [state, bus]
    violation: np.ndarray
    loss: np.ndarray
    last: Solution  # with the details of the last state
    meshed: int  # the states that needed the slower, sparse solver


@compiled
def _own_sources(grid: Grid, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sources and the de-energised buses, with their voltages."""
    sources, volts = np.empty(len(live), dtype=np.int64), np.empty(len(live), dtype=np.complex128)
    count = len(grid.sources)
    for i in range(count):
        sources[i], volts[i] = grid.sources[i], grid.source_v[i]
    for bus in range(len(live)):
        if not live[bus]:
            sources[count], volts[count] = bus, min(max(1.0, grid.v_min[bus]), grid.v_max[bus])
            count += 1
    return sources[:count], volts[:count]


@compiled
def _sweep_live(
    grid: Grid,
    loop_y: np.ndarray,
    demand: Demand,
    closed: np.ndarray,
    lanes: Lanes,
    live: np.ndarray,
    scores: np.ndarray,
    out: Solution,
    memory: Memory,
) -> None:
    """Fill `live` and `scores`, but skip the states whose loops are not those of `grid.chords`."""
    tree = np.empty((3, live.shape[1]), dtype=np.int64)
    on = np.empty((1, closed.shape[1]), dtype=np.bool_)
    for state in range(len(closed)):
        misfits = len(grid.sources) - orient(grid, closed[state], tree)
        for bus in range(live.shape[1]):
            live[state, bus] = tree[PARENT, bus] >= 0
        for branch in range(closed.shape[1]):
            start, end = live[state, grid.ends[0, branch]], live[state, grid.ends[1, branch]]
            on[0, branch] = closed[state, branch] and (start or end)
            if on[0, branch] and (start != end or not grid.is_chord[branch]):
                misfits += 1
        if misfits:
            continue
        for c in range(len(loop_y)):  # a dead loop takes no current
            for other in range(len(loop_y)):
                grid.loop_y[c, other] = loop_y[c, other] if on[0, grid.chords[c]] else 0
        sources, volts = _own_sources(grid, live[state])
        sweep(Grid(sources, volts, *grid[2:]), demand, on, lanes, TOLERANCE_PU, out, memory)
        if np.isfinite(out.loss[0, 0]) or not len(loop_y):
            scores[0, state], scores[1, state] = out.violation[0, 0], out.loss[0, 0]


def with_own_sources(grid: Grid, live: np.ndarray) -> Grid:
    """`grid` with a source at each bus that is not `live`."""
    sources, volts = _own_sources(grid, live)
    return grid._replace(sources=sources, source_v=volts)


def solve_live(
    grid: Grid, demand: Demand, closed: np.ndarray, magnitudes: bool = False, phasors: bool = False
) -> Flows:
    """Solve one step for what is live in each state of `closed`, [state, branch]."""
    live = np.empty((len(closed), len(grid.shunt)), dtype=bool)
    scores, out = np.full((2, len(closed)), np.nan), blank_solution(grid, 1, 1, magnitudes, phasors)
    scratch = grid._replace(loop_y=grid.loop_y.copy()) if len(grid.chords) else grid
    _sweep_live(scratch, grid.loop_y, demand, closed, lanes_for(1), live, scores, out, NO_MEMORY)
    skipped = np.flatnonzero(np.isnan(scores[0]))
    for state in skipped:
        from openpoint.flow.mesh import solve_mesh  # radial work need not wait for scipy

        live[state] = live_buses(grid, closed[state])
        on = closed[state] & live[state, grid.ends[0]]
        solve_mesh(with_own_sources(grid, live[state]), demand, on, TOLERANCE_PU, out)
        scores[:, state] = out.violation[0, 0], out.loss[0, 0]
    return Flows(live, scores[0], scores[1], out, len(skipped))


def violation_by_step(
    grid: Grid, demand: Demand, closed: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """Solve every step for what is `live` in one state. `grid` must have its own fixed loops."""
    on = closed & live[grid.ends[0]]
    return solve(with_own_sources(grid, live), demand, on).violation[0]


def excesses(grid: Grid, solution: Solution) -> dict[str, np.ndarray]:
    """How far each bus or branch is beyond each kind of limit, in the units of the violation."""
    volts = solution.magnitude[:, 0]
    return {
        "v_min_pu": grid.v_min - volts,
        "v_max_pu": volts - grid.v_max,
        "max_a": solution.current_a[:, 0] / grid.max_a - 1,
    }


def worst_limit(grid: Grid, solution: Solution) -> tuple[str, int]:
    """The limit that is broken most: its column, and the position of its bus or branch."""
    column, excess = max(excesses(grid, solution).items(), key=lambda item: item[1].max())
    return column, int(excess.argmax())
