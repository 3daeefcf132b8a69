"""Sharing a fixed amount of work among the pieces' trees, and adding up what they prove."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from openpoint.model.progress import tracked
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof.pieces import split
from openpoint.optimize.proof.tree import Tree

_WORK = 1.5e8  # at an effort of 1: a minute or two


@dataclass(frozen=True)
class Proof:
    """The best configuration found, and a `bound` on the loss of all that keep the limits.

    `history` is [row, (nodes, bound, loss)], in which the loss is NaN while a limit is broken.
    `equals` lists for each piece the open sets that may be as good, if they were asked for.
    """

    closed: np.ndarray
    bound: float
    proven: bool
    history: np.ndarray
    equals: list[list[np.ndarray]]


def prove(problem: Problem, closed: np.ndarray, effort: float, keep_equals: bool = False) -> Proof:
    """Prove `closed` optimal or better it, in one step. There must be no `obstacle`."""
    # The bound is on power, so the scores must be too, however long the step is.
    pieces, rest = split(replace(problem, hours=np.ones(1)), closed)
    rest_violation, rest_loss = rest.score(closed)
    trees = [Tree(piece, closed, keep_equals) for piece in pieces]
    history = []
    for _ in tracked(count(), "Proving"):
        feasible = rest_violation == 0 and all(tree.score[0] == 0 for tree in trees)
        loss = rest_loss + sum(tree.score[1] for tree in trees) if feasible else np.nan
        bound = (rest_loss if np.isfinite(rest_loss) else 0) + sum(tree.bound for tree in trees)
        history.append((sum(tree.nodes for tree in trees), bound, loss))
        unfinished = [tree for tree in trees if not tree.finished]
        if not unfinished or rest_violation or sum(tree.work for tree in trees) >= effort * _WORK:
            break
        max(unfinished, key=lambda tree: tree.cutoff - tree.bound).advance()

    for tree in trees:
        closed = np.where(tree.piece.circuits, tree.closed, closed)
    equals = [
        [np.flatnonzero(tree.piece.problem.grid.switchable & ~state) for state in tree.equals]
        for tree in trees
    ]
    proven = bool(feasible and not unfinished)
    return Proof(closed, bound, proven, np.array(history), equals)
