"""Annealing on the full AC load flow. Slower than on frozen currents, but it sees the limits.

A random exchange is taken by the rule of Metropolis (Kirkpatrick et al., 1983), which is if

    rise of loss / T_loss + rise of violation / T_violation < -log(u),   u uniform from 0 to 1.

Both temperatures fall geometrically. Losses are in per unit times hours, summed over the steps.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.lanes import Lanes
from openpoint.flow.radial import Solution, sweep
from openpoint.optimize.search.branch_exchange import Frozen, exchange, price_loop

if TYPE_CHECKING:
    from openpoint.flow.demand import Demand
    from openpoint.flow.feeders import Memory
    from openpoint.flow.grid import Grid

_TOLERANCE_PU = 1e-8
_MOST_PROPOSALS_PER_FLOW = 40


@compiled_within
def _propose(change: np.ndarray, first_side: int, length: int) -> int:
    """A place on the priced loop: mostly a few switches from the tie, at times anywhere."""
    if np.random.random() < 0.2:
        return int(np.random.random() * length) if length else -1
    near, far = (0, first_side) if np.random.random() < 0.5 else (first_side, length)
    for i in range(near, far):
        if change[i] < np.inf and np.random.random() < 0.6:
            return i
    return -1


@compiled_within
def _score(out: Solution, hours: np.ndarray) -> tuple[float, float]:
    """The violation and the energy lost, over all steps."""
    violation = loss = 0.0
    for step in range(len(hours)):
        violation += out.violation[0, step]
        loss += out.loss[0, step] * hours[step]
    return violation, loss


@compiled_within
def _coldness(heat: tuple[float, float], progress: float) -> float:
    """One over a temperature that falls geometrically, from the first value to the second."""
    return (heat[0] / heat[1]) ** progress / heat[0]


@compiled
def walk(
    grid: Grid,
    demand: Demand,
    hours: np.ndarray,
    lanes: Lanes,
    out: Solution,
    memory: Memory,
    state: Frozen,
    loss_heat: tuple[float, float],
    violation_heat: tuple[float, float],
    flows: int,
    seed: int,
) -> np.ndarray:
    """The best configuration met in `flows` load flows.

    Loss and violation each have a temperature, which falls from the first value to the second.
    """
    np.random.seed(seed)
    trial = state.closed.reshape(1, -1).copy()
    best = state.closed.copy()
    loss = violation = best_loss = best_violation = per_loss = per_violation = cooled_to = np.inf
    slot = first_side = length = cut = opened = solved = 0
    for proposal in range(flows * _MOST_PROPOSALS_PER_FLOW):
        progress = max(solved / flows, proposal / (flows * _MOST_PROPOSALS_PER_FLOW))
        if progress >= 1 or state.halt[0]:
            break
        if progress != cooled_to:
            per_loss = _coldness(loss_heat, progress)
            per_violation = _coldness(violation_heat, progress)
            cooled_to = progress
        allowance = -np.log(1 - np.random.random())
        if proposal:  # the first load flow scores the start
            slot = int(np.random.random() * len(state.ties))
            first_side, length = price_loop(state, state.ties[slot])
            cut = _propose(state.change, first_side, length)
            estimate = state.change[cut] if cut >= 0 else np.inf
            # Spare the load flow where even half the estimate could not be made good.
            if (
                estimate == np.inf
                or 0.5 * estimate * per_loss - violation * per_violation > allowance
            ):
                continue
            opened = state.via[state.loop[cut]]
            trial[0, state.ties[slot]], trial[0, opened] = True, False
        sweep(grid, demand, trial, lanes, _TOLERANCE_PU, out, memory)
        solved += 1
        new_violation, new_loss = _score(out, hours)
        if new_violation < best_violation or (
            new_violation == best_violation and new_loss < best_loss
        ):
            best_loss, best_violation = new_loss, new_violation
            for branch in range(len(best)):
                best[branch] = trial[0, branch]
        rise = (new_loss - loss) * per_loss + (new_violation - violation) * per_violation
        if loss == np.inf or rise < allowance:
            loss, violation = new_loss, new_violation
            if proposal:
                exchange(state, slot, first_side, length, cut)
        else:
            trial[0, state.ties[slot]], trial[0, opened] = False, True
    return best
