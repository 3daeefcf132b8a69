"""A few typical steps that stand in for a long horizon while searching."""

from dataclasses import replace

import numpy as np

from openpoint.optimize.problem import Problem


def similar_steps(problem: Problem, most: int) -> list[np.ndarray]:
    """Up to `most` groups of steps, by halving the most varied group along its main direction."""
    demand = problem.demand
    if demand.steps <= most:
        return list(np.arange(demand.steps)[:, None])
    size = np.bincount(demand.row, abs(demand.power), minlength=len(demand.factor))
    points = demand.factor.T * size

    def spread(steps: np.ndarray) -> float:
        return float(points[steps].var(axis=0).sum() * len(steps))

    groups = [np.arange(demand.steps)]
    spreads = [spread(groups[0])]
    while len(groups) < most and max(spreads) > 1e-18:
        widest = int(np.argmax(spreads))
        steps = groups.pop(widest)
        spreads.pop(widest)
        centred = points[steps] - points[steps].mean(axis=0)
        side = centred @ np.linalg.svd(centred, full_matrices=False)[2][0] > 0
        for half in (steps[side], steps[~side]):
            if len(half):
                groups.append(half)
                spreads.append(spread(half) if len(half) < len(steps) else 0.0)
    return groups


def condensed(problem: Problem, groups: list[np.ndarray]) -> Problem:
    """The problem with each group of steps replaced by its mean."""
    hours = np.array([problem.hours[steps].sum() for steps in groups])
    totals = [problem.demand.factor[:, steps] @ problem.hours[steps] for steps in groups]
    factor = np.ascontiguousarray(np.transpose(totals) / hours)
    return replace(problem, demand=problem.demand._replace(factor=factor), hours=hours)
