"""A long horizon is bounded on the means of groups of steps. Any grouping gives a true bound.

The means hide the loss that comes from the steps' differences within a group, so they weaken it.
"""

import numpy as np

from openpoint.optimize.problem import Problem
from openpoint.optimize.typical_steps import condensed, similar_steps

_MOST_GROUPS = 64


def grouped(problem: Problem, affordable: int) -> Problem:
    """The problem on which to bound: itself if it has few steps, and otherwise their means."""
    most = int(np.clip(affordable, 1, _MOST_GROUPS))
    if len(problem.hours) <= most:
        return problem
    groups = similar_steps(problem, most)
    if problem.has_limits and affordable >= most + 2:
        # A mean hides a limit that binds in one step, so the likeliest two stand alone.
        demand = problem.demand
        load = np.bincount(demand.row, demand.power.real, len(demand.factor)) @ demand.factor
        extremes = np.unique([load.argmin(), load.argmax()])
        groups = [*(np.setdiff1d(steps, extremes) for steps in groups), *extremes[:, None]]
    return condensed(problem, [steps for steps in groups if len(steps)])
