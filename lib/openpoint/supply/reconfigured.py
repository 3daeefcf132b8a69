"""A fault handed to the engine's own search, which may move any switch in the network.

An operator's moves stay near the fault, and can miss a state that supplies everything by shifting
load from feeder to feeder far away. Unserved load is not reported until this has been tried.
"""

import numpy as np

from openpoint.flow.grid import joined
from openpoint.flow.topology import spanning_tree
from openpoint.optimize.problem import Problem
from openpoint.optimize.search.chains import search_for_feasible
from openpoint.supply.isolation import Isolation
from openpoint.supply.partial_flow import with_own_sources

# Each round has an effort, and is tried only if the violation that is left is below some size.
_ROUNDS = ((0.01, np.inf), (0.1, 0.15), (0.5, 0.003))
# A round that leaves this share of a violation of this size has met a floor, such as a lone tie.
_STALLED_SHARE, _STALLED_SIZE = 0.97, 0.04


def _problem_after(isolation: Isolation) -> Problem:
    """To supply every bus that a tie leads to, within the limits, with the zone left out."""
    grid, exposure = isolation.grid, isolation.operation.exposure
    in_reach = isolation.reachable[grid.ends].all(axis=0)
    may_move = isolation.movable[isolation.lead]
    grid = with_own_sources(grid, isolation.reachable)._replace(
        switchable=may_move & in_reach, fixed=isolation.start & ~may_move & in_reach
    )
    return Problem(exposure.net, joined(grid, isolation.lead), exposure.demand, np.ones(1), 1)


def reconfigured(isolation: Isolation, near: np.ndarray, effort: float) -> np.ndarray:
    """The least violating state found that supplies all within reach, starting from `near`."""
    problem = _problem_after(isolation)
    closed = spanning_tree(problem.grid, near)
    violation = problem.score(closed)[0]
    for seed, (share, tried_up_to) in enumerate(_ROUNDS):
        if not 0 < violation <= tried_up_to * effort:
            break
        closed = search_for_feasible(problem, closed, share * effort, seed)
        before, violation = violation, problem.score(closed)[0]
        if violation > max(_STALLED_SHARE * before, _STALLED_SIZE * effort):
            break
    return np.where(problem.grid.switchable, closed, isolation.start)
