"""Improving a configuration on the full AC score: by single exchanges, and from another one."""

import numpy as np

from openpoint.flow.topology import loop_branches, tree_of
from openpoint.model.graph import components
from openpoint.optimize.problem import Problem, better
from openpoint.optimize.search.branch_exchange import exchanged, promising_exchanges


def _take_improvements(problem: Problem, start: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Apply, best first, each trial's changes that still help on top of those before it."""
    scores = problem.scores(np.vstack([trials, start]))
    closed, score = start, tuple(scores[-1])
    for i in np.lexsort(scores.T[::-1]):
        if not better(tuple(scores[i]), tuple(scores[-1])):
            continue
        changed = trials[i] != start
        if not (changed & (closed != start)).any():
            # Changes that clash cut some bus off, which scores as infinite.
            trial = closed ^ changed
            trial_score = tuple(scores[i]) if closed is start else problem.score(trial)
            if better(trial_score, score):
                closed, score = trial, trial_score
    return closed


def descend(problem: Problem, closed: np.ndarray, each: int, most: int) -> np.ndarray:
    """Exchange until none helps among the `most` promising, `each` at most on one loop."""
    while True:
        trials = exchanged(closed, promising_exchanges(problem, closed, each, most))
        before, closed = closed, _take_improvements(problem, closed, trials)
        if closed is before:
            return closed


def steps_toward(problem: Problem, closed: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`closed` with each self-contained part of its difference from `other`, [part, branch].

    A branch to close and one to open belong together if the first one's loop holds the second.
    """
    tree, differs = tree_of(problem.grid, closed), closed != other
    together = []
    for tie in np.flatnonzero(differs & other).tolist():
        loop = loop_branches(problem.grid, tree, tie)[0]
        together += [(tie, branch) for branch in loop[differs[loop]].tolist()]
    branches = np.flatnonzero(differs)
    pairs = np.searchsorted(branches, np.array(together, dtype=int).reshape(-1, 2))
    names, part = np.unique(components(len(branches), *pairs.T), return_inverse=True)
    trials = np.tile(closed, (len(names), 1))
    trials[part, branches] ^= True
    return trials


def merge(problem: Problem, closed: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The better of two configurations, with those parts of the other that improve it."""
    if (closed == other).all():
        return closed
    score, other_score = map(tuple, problem.scores(np.array([closed, other])))
    if better(other_score, score):
        closed, other = other, closed
    return _take_improvements(problem, closed, steps_toward(problem, closed, other))


def undo_idle_changes(problem: Problem, closed: np.ndarray, base_case: np.ndarray) -> np.ndarray:
    """Take back the switching that gains nothing, such as round a bus with no load."""
    score, start = problem.score(closed), closed
    trials = steps_toward(problem, start, base_case)
    for trial, alone in zip(trials, problem.scores(trials), strict=True):
        undone = closed ^ (trial != start)
        if not better(score, tuple(alone)) and not better(score, problem.score(undone)):
            closed = undone
    return closed
