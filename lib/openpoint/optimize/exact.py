"""The exact method: enumeration where that is quick or is all there is, and otherwise the proof."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from openpoint.model.progress import tracked
from openpoint.optimize.answer import Answer
from openpoint.optimize.budget import search_within, within_reach
from openpoint.optimize.enumeration import count, in_listed_order
from openpoint.optimize.exhaustive import (
    best_enumerated,
    best_few_enumerated,
    best_of,
    least_losses,
    most_enumerable,
    too_many,
)
from openpoint.optimize.problem import Problem, better
from openpoint.optimize.proof.conditions import obstacle
from openpoint.optimize.proof.prove import Proof, best_few, prove
from openpoint.optimize.proof.ranking import TOLERANCE
from openpoint.optimize.search.chains import repair, search
from openpoint.optimize.search.descent import descend, undo_idle_changes

_QUICK = 3_000_000  # configurations x buses that are enumerated sooner than proven
_QUICK_STEPS = 256  # the proof takes no longer for more steps than this, and enumeration does
_PER_EFFORT = 2e9  # configurations x buses x steps, in the time of one unit of effort
_MOST_EQUALS = 100_000


@dataclass(frozen=True)
class Shortlist:
    """The best feasible configurations found, [rank, branch]."""

    closed: np.ndarray
    others: float  # a feasible one with a lower mean loss is listed, or ranks after the last

    def proves(self, loss: np.ndarray) -> np.ndarray:
        """Whether each mean loss is one that nothing missing from the list beats."""
        return loss * (1 - 2 * TOLERANCE) <= self.others


def _enumerates(problem: Problem, number: int, each_step: bool = False) -> bool:
    """Whether to enumerate rather than bound, for all steps together or for `each_step` alone. If
    neither can be done, the error says why."""
    enumerable = number <= most_enumerable(problem)
    slower = 1 if each_step else max(1, len(problem.hours) // _QUICK_STEPS)
    if enumerable and number * len(problem.grid.shunt) * slower <= _QUICK:
        return True
    reason = obstacle(problem)
    if reason and not enumerable:
        raise too_many(problem, number, f"; nor can the loss be bounded, since {reason}")
    return bool(reason)


def _polished(problem: Problem, closed: np.ndarray, effort: float, seed: int) -> np.ndarray:
    return repair(problem, descend(problem, closed, 4, 200), min(effort, 1.0), seed)


def _first_of_equals(problem: Problem, proof: Proof) -> np.ndarray | None:
    """What enumeration would choose, if the proof has listed all that it could."""
    if not (proof.proven and 0 < prod(map(len, proof.equals)) <= _MOST_EQUALS):
        return None
    grid = problem.grid
    joins_sources = np.flatnonzero(grid.switchable & np.isin(grid.ends, grid.sources).all(axis=0))
    open_sets = [
        np.sort(np.concatenate([joins_sources, *parts])) for parts in product(*proof.equals)
    ]
    return best_of(problem, in_listed_order(problem, np.array(open_sets)))


def exact(problem: Problem, effort: float, seed: int, start: np.ndarray | None = None) -> Answer:
    """The optimum for all steps together, or the best found with a bound. A radial `start` takes
    the place of the search."""
    number = count(problem)
    if _enumerates(problem, number):
        return Answer(best_enumerated(problem), proven=True)

    if start is None or not np.isfinite(problem.score(start)[1]):
        start = search(problem, min(effort, 1.0), seed)
    else:
        start = _polished(problem, start, effort, seed)
        base_case = problem.nearest_radial()
        if better(problem.score(base_case), problem.score(start)):
            start = _polished(problem, base_case, effort, seed)
    if number > most_enumerable(problem):
        proof = prove(problem, start, effort)
        closed = undo_idle_changes(problem, proof.closed, problem.nearest_radial())
        return Answer(closed, proof.proven, proof.bound, proof.history)
    proof = prove(
        problem, start, min(effort, number * problem.size / _PER_EFFORT), keep_equals=True
    )
    if (first := _first_of_equals(problem, proof)) is None:
        return Answer(best_enumerated(problem), proven=True)
    return Answer(first, proven=True, history=proof.history)


def exact_within(
    problem: Problem, budget: int, effort: float, seed: int, start: np.ndarray | None
) -> Answer:
    """As `exact`, with at most `budget` switchings. What is within reach is listed if that is
    affordable. Otherwise there is only the bound on all configurations."""
    most = most_enumerable(problem) * min(effort, 1.0)
    quick = most if obstacle(problem) else min(most, _QUICK / problem.size)
    levels, is_all = within_reach(problem, budget, quick)
    if not is_all:
        free = exact(problem, effort, seed, start)
        if free.proven and problem.switchings(free.closed[None])[0] <= budget:
            return free
        levels, is_all = within_reach(problem, budget, most)
    if is_all:
        return Answer(best_enumerated(problem, np.vstack(levels)), proven=True)
    starts = np.array([free.closed] if start is None else [start, free.closed])
    closed = search_within(problem, budget, starts, effort)
    least, loss = problem.scores(np.array([free.closed, closed]))[:, 1] / problem.hours.sum()
    bound = least if np.isnan(free.bound) else free.bound  # enumeration leaves no other bound
    return Answer(closed, bool(loss * (1 - 2 * TOLERANCE) <= bound), bound)


def shortlist(problem: Problem, wanted: int, effort: float, seed: int) -> Shortlist:
    """The `wanted` best configurations for all steps together, as far as they can be proven."""
    number = count(problem)
    if not _enumerates(problem, number):
        enumerable = number <= most_enumerable(problem)
        work = min(effort, number * problem.size / _PER_EFFORT) if enumerable else effort
        starts = np.array([search(problem, min(effort, 1.0), seed), problem.nearest_radial()])
        found = Shortlist(*best_few(problem, starts, work, wanted))
        mean_loss = problem.scores(found.closed)[:, 1] / problem.hours.sum()
        if not enumerable or found.proves(mean_loss).sum() == wanted:
            return found
    return Shortlist(best_few_enumerated(problem, wanted), others=np.inf)


def step_bounds(problem: Problem, effort: float, seed: int) -> np.ndarray:
    """By step, a loss in per unit that no configuration undercuts while it keeps that step's
    limits; NaN where enumeration shows that none keeps them. The steps share `effort`."""
    if _enumerates(problem, count(problem), each_step=True):
        return least_losses(problem)
    _, steps, repeats = np.unique(
        problem.demand.factor, axis=1, return_index=True, return_inverse=True
    )
    closed = search(problem, min(effort, 1.0), seed)
    bounds, share = [], effort / len(steps)
    for step in tracked(steps.tolist(), "Bounding each step"):
        alone = problem.during([step])
        bounds.append(prove(alone, _polished(alone, closed, share, seed), share).bound)
    return np.array(bounds)[repeats.ravel()]
