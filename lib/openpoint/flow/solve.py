"""Choose the solver that a configuration needs, and turn its failures into errors.

The sweep has the last word on a tree. Where it fails with a loop closed, the sparse solver has.
"""

from contextlib import suppress

import numpy as np

from openpoint.flow.demand import Demand
from openpoint.flow.feeders import Memory
from openpoint.flow.grid import Grid
from openpoint.flow.lanes import lanes_for
from openpoint.flow.radial import NO_MEMORY, TOLERANCE_PU, Solution, blank_solution, sweep
from openpoint.flow.topology import PARENT, is_radial, tree_of
from openpoint.model.errors import ConvergenceError, InputError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked

_STRETCH_CELLS = 10_000_000  # buses x steps: a fraction of a second


def _sweep_in_stretches(
    grid: Grid, demand: Demand, closed: np.ndarray, tolerance: float, out: Solution
) -> None:
    """Progress is shown, and Ctrl-C heard, between two stretches."""
    lanes = lanes_for(demand.steps)
    width = max(_STRETCH_CELLS // len(grid.shunt), len(lanes))
    if demand.steps <= width:
        return sweep(grid, demand, closed, lanes, tolerance, out, NO_MEMORY)
    part = Solution(*(np.zeros((len(array), width), array.dtype) for array in out))
    for first in tracked(range(0, demand.steps, width), "Solving"):
        beyond = min(first + width, demand.steps)
        steps = slice(beyond - width, beyond)  # the last one overlaps, so that all are full
        sweep(grid, demand.select(steps), closed, lanes, tolerance, part, NO_MEMORY)
        for whole, piece in zip(out, part, strict=True):
            whole[:, steps] = piece


def solve(
    grid: Grid,
    demand: Demand,
    closed: np.ndarray,
    *,
    magnitudes: bool = False,
    phasors: bool = False,
    tolerance: float = TOLERANCE_PU,
) -> Solution:
    """Solve one configuration that supplies every bus. A diverged step has an infinite loss."""
    closed = closed[grid.lead]
    out = blank_solution(grid, 1, demand.steps, magnitudes, phasors)
    loops = len(grid.chords)
    loops_intact = not loops or closed[grid.fixed].all()
    if loops_intact and is_radial(grid, closed):
        _sweep_in_stretches(grid, demand, closed[None].copy(), tolerance, out)
        if not loops or np.isfinite(out.loss).all():
            return out
    from openpoint.flow.mesh import solve_mesh  # radial work need not wait for scipy to import

    solve_mesh(grid, demand, closed, tolerance, out)
    return out


def solve_radial(
    grid: Grid, demand: Demand, closed: np.ndarray, tolerance: float, out: Solution, memory: Memory
) -> None:
    """Fill in the loss and the violation of each configuration in `closed`, [configuration,
    branch]. They are infinite if it is not radial, and in a step with no operating point."""
    sweep(grid, demand, closed, lanes_for(demand.steps), tolerance, out, memory)
    if not len(grid.chords):
        return
    from openpoint.flow.mesh import solve_mesh

    failed = np.isinf(out.loss)
    for row in np.flatnonzero(failed.any(axis=1)):
        supplied = (tree_of(grid, closed[row])[PARENT] >= 0).all()
        if supplied and is_radial(grid, closed[row]):
            steps = np.flatnonzero(failed[row])
            again = blank_solution(grid, 1, len(steps))
            with suppress(InputError):  # a singular circuit has no operating point either
                solve_mesh(grid, demand.select(steps), closed[row, grid.lead], tolerance, again)
                out.loss[row, steps] = again.loss[0]
                out.violation[row, steps] = again.violation[0]


def require_convergence(net: Network, profiles: Profiles | None, loss: np.ndarray) -> None:
    """Raise an error that names the steps whose `loss` is not finite, if there are any."""
    failed = ~np.isfinite(loss)
    if failed.any():
        when = "" if profiles is None else f" at step {listing(profiles.time[failed], most=5)}"
        cure = (
            "The load may be more than the network can carry. Check the units: kW and kvar "
            "(not W), ohms (not per unit), kV (not V), and profiles as multipliers near 1."
        )
        raise ConvergenceError(f"the load flow diverged{when}", cure, net.name)
